"""Builds the kernels. The package's metadata is in pyproject.toml."""

import sys
from pathlib import Path

from setuptools import Extension, setup
from torch.utils import cpp_extension

ROOT = Path(__file__).parent.resolve()
MSVC = sys.platform == "win32"

# Only torch's stable ABI, as of 2.10: one binary serves that release and all later ones.
STABLE_ABI = "-DTORCH_TARGET_VERSION=0x020a000000000000"


def files(*patterns: str) -> list[str]:
    found = (path for pattern in patterns for path in (ROOT / "csrc").glob(pattern))
    return sorted(path.relative_to(ROOT).as_posix() for path in found)


def compiler_flags() -> list[str]:
    if MSVC:
        return [STABLE_ABI, "/O2", "/permissive-", "/DNOMINMAX"]
    # Vectors cross no call boundary, so the warning about their calling convention is noise.
    flags = [STABLE_ABI, "-O3", "-g0", "-ffp-contract=fast", "-fvisibility=hidden", "-Wno-psabi"]
    if sys.platform == "darwin":
        flags.append("-mmacosx-version-min=11.0")  # for aligned `new`
    return flags


def cpu_extension() -> Extension:
    return cpp_extension.CppExtension(
        "torchdwt._cpu",
        files("operators.cpp", "core/*.cpp", "cpu/*.cpp"),
        depends=files("*.h", "core/*.h", "cpu/*.h"),
        include_dirs=[str(ROOT / "csrc")],
        extra_compile_args={"cxx": compiler_flags()},
        py_limited_api=True,
    )


class Build(cpp_extension.BuildExtension):
    def get_export_symbols(self, ext: Extension) -> list[str]:
        return []  # torch loads the libraries; they are not Python modules


setup(
    ext_modules=[cpu_extension()],
    cmdclass={"build_ext": Build},
    options={"bdist_wheel": {"py_limited_api": "cp310"}},
)
