"""Our versions of setuptools' commands."""

import copy
import sys
from pathlib import Path

from setuptools import Extension
from setuptools.command.build_py import build_py
from torch.utils import cpp_extension

from builder import libraries, zig
from builder.sources import ROOT


def build_python(notes: dict[str, str]) -> type[build_py]:
    """Adds a file to the package that says why a library was left out, and so is not lost."""

    class BuildPython(build_py):
        def run(self) -> None:
            super().run()
            package = Path(ROOT if self.editable_mode else self.build_lib, "torchdwt")
            for stale in package.glob("NO_*KERNELS"):
                stale.unlink()
            for name, reason in notes.items():
                (package / name).write_text(reason, encoding="utf-8")

    return BuildPython


class BuildKernels(cpp_extension.BuildExtension):
    def build_extensions(self) -> None:
        for library in self.extensions:
            if isinstance(library, zig.Library):
                library.build(Path(self.get_ext_fullpath(library.name)), Path(self.build_temp))
                continue
            try:
                self._build_with_torch(library)
            except RuntimeError as error:  # setuptools excuses only errors of its own
                if not library.optional:
                    raise
                print(f"torchdwt: building without {library.name}: {error}", file=sys.stderr)

    def _build_with_torch(self, library: Extension) -> None:
        """By a command of its own, as torch builds no library if nvcc and the compiler clash."""
        alone = copy.copy(self)
        alone.extensions, alone.compiler = [library], copy.copy(self.compiler)
        # Both libraries compile csrc/core, each with flags of its own.
        alone.build_temp = str(Path(self.build_temp, library.name))
        # Setuptools would keep a library that is newer than its sources, though it was built for
        # other architectures. Ninja compares the commands too, and compiles only what changed.
        alone.force = True
        cpp_extension.BuildExtension.build_extensions(alone)

    def get_ext_filename(self, ext_name: str) -> str:
        if not libraries.PLATFORM:
            return super().get_ext_filename(ext_name)
        suffix = ".pyd" if libraries.PLATFORM.startswith("win") else ".so"
        return str(Path(*ext_name.split("."))) + suffix

    def get_export_symbols(self, ext: Extension) -> list[str]:
        return []  # torch loads the libraries; they are not Python modules
