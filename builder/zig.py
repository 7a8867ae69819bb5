"""Builds the CPU library with zig, which is a whole Clang that can link for any platform.

The library then has a C++ runtime of its own. That is safe because torch's stable ABI is plain C,
and no exception crosses it.
"""

import os
import platform
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import torch
from setuptools import Extension
from setuptools.errors import CompileError
from torch.utils import cpp_extension

from builder import UnavailableError, compiler, packages, sources

SERIES = "0.17"  # each series of zig may change its command line
REQUIREMENT = f"ziglang=={SERIES}.*"

# Zig's name for each platform tag of a wheel. These are the platforms of torch's own wheels.
TARGETS = {
    "manylinux_2_28_x86_64": "x86_64-linux-gnu.2.28",
    "manylinux_2_28_aarch64": "aarch64-linux-gnu.2.28",
    "win_amd64": "x86_64-windows-gnu",
    "macosx_14_0_arm64": "aarch64-macos.14.0",
}
THIS_PLATFORM = {
    ("linux", "x86_64"): "manylinux_2_28_x86_64",
    ("linux", "aarch64"): "manylinux_2_28_aarch64",
    ("win32", "AMD64"): "win_amd64",
    ("darwin", "arm64"): "macosx_14_0_arm64",
}.get((sys.platform, platform.machine()))


class Library(Extension):
    """The CPU library for a platform of TARGETS. Making one fetches what its build needs."""

    def __init__(self, tag: str | None) -> None:
        if tag not in TARGETS:
            raise UnavailableError(f"zig builds only for {', '.join(TARGETS)}")
        super().__init__("torchdwt._cpu", sources.CPU, py_limited_api=compiler.LIMITED_API)
        self.target = TARGETS[tag]
        folder = packages.installed("ziglang", SERIES) or packages.fetch(REQUIREMENT)
        self.zig = folder / "ziglang"
        if tag == THIS_PLATFORM:
            self.include_dirs = cpp_extension.include_paths()
            self.library_dirs = cpp_extension.library_paths()
        else:
            release = torch.__version__.partition("+")[0]
            theirs = packages.fetch(f"torch=={release}", "--no-deps", f"--platform={tag}") / "torch"
            self.include_dirs, self.library_dirs = [theirs / "include"], [theirs / "lib"]

    def build(self, output: Path, temporaries: Path) -> None:
        """Zig has a cache of its own, so it compiles only what has changed."""
        flags = [*sources.gnu_flags(), "-fPIC", "-fomit-frame-pointer", "-Icsrc"]
        # Only where they are needed: pip moves torch for each build, which defeats the cache.
        torch_flags = [f"-isystem{folder}" for folder in self.include_dirs]

        def compile_one(source: str) -> Path:
            result = temporaries / self.target / f"{source}.o"
            self._run(
                result, *flags, *(torch_flags if source in sources.ON_TORCH else []), "-c", source
            )
            return result

        with ThreadPoolExecutor(int(os.environ.get("MAX_JOBS") or os.cpu_count() or 1)) as pool:
            objects = list(pool.map(compile_one, self.sources))
        linked = temporaries / self.target / output.name  # on Windows, other files come beside it
        folders = [f"-L{folder}" for folder in self.library_dirs]
        # Or Linux would let a symbol be missing, and give us the `new` of torch's C++ runtime.
        binding = ["-Wl,-z,defs", "-Wl,-Bsymbolic"] if "linux" in self.target else []
        self._run(linked, "-shared", "-O3", "-s", *binding, *objects, *folders, "-ltorch_cpu")
        output.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(linked, output)

    def _run(self, output: Path, *arguments: str | Path) -> None:
        print(f"zig c++ -target {self.target} -o {output}", flush=True)
        output.parent.mkdir(parents=True, exist_ok=True)
        command = [sys.executable, self.zig, "c++", "-target", self.target, *arguments]
        if subprocess.run([*command, "-o", output]).returncode:
            raise CompileError(f"zig could not build {output.name}; see its messages above")
