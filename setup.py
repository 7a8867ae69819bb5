"""Builds the kernels. The package's metadata is in pyproject.toml.

With no C++ compiler, the package is installed without kernels and runs on its reference engine.
The CUDA library is built when torch has CUDA and a matching nvcc is found. TORCHDWT_CUDA=1 makes
its absence an error, and TORCHDWT_CUDA=0 skips it. TORCH_CUDA_ARCH_LIST chooses the architectures.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import torch
from setuptools import Extension, setup
from setuptools.command.build_py import build_py
from setuptools.errors import CompileError, PlatformError
from torch.utils import cpp_extension

ROOT = Path(__file__).parent.resolve()
MSVC = sys.platform == "win32"

# Only torch's stable ABI, as of 2.10: one binary serves that release and all later ones.
STABLE_ABI = "-DTORCH_TARGET_VERSION=0x020a000000000000"
STANDARD = "-std=c++20"  # older releases of torch would choose C++17
# With no GPU to ask. Machine code serves the later GPUs of its major version too. PTX serves all
# later ones, but only if the driver is as new as nvcc.
ARCHITECTURES = "7.0", "7.5", "8.0", "9.0+PTX", "10.0", "12.0"


def files(*patterns: str) -> list[str]:
    found = (path for pattern in patterns for path in (ROOT / "csrc").glob(pattern))
    return sorted(path.relative_to(ROOT).as_posix() for path in found)


def find_compiler() -> str | None:
    """The C++ compiler's command, if there is one. Whether it works is for the build to say."""
    if MSVC:
        from distutils.ccompiler import new_compiler  # setuptools' own, which finds Visual Studio

        try:
            new_compiler().initialize()
        except PlatformError:
            return None
        return "cl"
    chosen = os.environ.get("CXX", "").strip()
    if sys.platform == "darwin" and not chosen:  # until Xcode's tools come, its c++ is only a stub
        return None if subprocess.getstatusoutput("xcode-select -p")[0] else "c++"
    candidates = [chosen] if chosen else ["c++", "g++", "clang++"]
    return next((name for name in candidates if shutil.which(shlex.split(name)[0])), None)


def compiler_flags() -> list[str]:
    if MSVC:
        return [STABLE_ABI, "/O2", "/permissive-", "/DNOMINMAX", "/std:c++20"]
    # Vectors cross no call boundary, so the warning about their calling convention is noise.
    flags = [STABLE_ABI, "-O3", "-g0", "-ffp-contract=fast", "-fvisibility=hidden", "-Wno-psabi"]
    flags.append(STANDARD)
    if sys.platform == "darwin":
        flags.append("-mmacosx-version-min=11.0")  # for aligned `new`
    return flags + os.environ.get("TORCHDWT_FLAGS", "").split()  # as tools/sanitize.sh does


def cpu_extension() -> Extension:
    return cpp_extension.CppExtension(
        "torchdwt._cpu",
        files("operators.cpp", "core/*.cpp", "maps/*.cpp", "cpu/**/*.cpp"),
        depends=files("*.h", "core/*.h", "maps/*.h", "cpu/**/*.h"),
        include_dirs=[str(ROOT / "csrc")],
        extra_compile_args={"cxx": compiler_flags()},
        py_limited_api=True,
    )


def ask_nvcc(pattern: str, *arguments: str) -> str | None:
    command = [Path(cpp_extension.CUDA_HOME, "bin", "nvcc"), *arguments]
    try:
        answer = subprocess.run(command, capture_output=True, text=True)
    except OSError:
        return None
    found = re.search(pattern, answer.stdout + answer.stderr)
    return found[1] if found else None


def cuda_obstacle() -> str | None:
    if torch.version.cuda is None:
        return f"torch {torch.__version__} has no CUDA"
    release = cpp_extension.CUDA_HOME and ask_nvcc(r"release (\d+)", "--version")
    if not release:
        return "nvcc was not found; set CUDA_HOME to the CUDA toolkit"
    if release != torch.version.cuda.partition(".")[0]:
        return f"nvcc is of CUDA {release}, but torch is of CUDA {torch.version.cuda}"
    return None


def default_architectures() -> str:
    """Those that this nvcc knows: CUDA 12.8 brought 10.0 and 12.0, and CUDA 13 dropped 7.0."""
    known = (ask_nvcc(r"(?s)(sm_.*)", "--list-gpu-code") or "").split()
    return ";".join(name for name in ARCHITECTURES if "sm_" + re.sub(r"\D", "", name) in known)


def cuda_extension(optional: bool) -> Extension:
    # Torch guesses the toolkit's folder from the path of nvcc, which may be a link or a wrapper.
    toolkit = ask_nvcc(r"#\$ TOP=(.*)", "--dryrun", "-E", "-x", "cu", os.devnull)
    if toolkit and Path(toolkit, "include", "cuda_runtime.h").exists():
        cpp_extension.CUDA_HOME = str(Path(toolkit).resolve())
    if not os.environ.get("TORCH_CUDA_ARCH_LIST") and not torch.cuda.is_available():
        os.environ["TORCH_CUDA_ARCH_LIST"] = default_architectures()
    hidden = [] if MSVC else ["-Xcompiler=-fvisibility=hidden"]
    return cpp_extension.CUDAExtension(
        "torchdwt._cuda",
        files("core/*.cpp", "maps/*.cpp", "cuda/*.cpp", "cuda/*.cu"),
        depends=files("*.h", "core/*.h", "maps/*.h", "cuda/*.h", "cuda/*.cuh"),
        include_dirs=[str(ROOT / "csrc")],
        extra_compile_args={
            "cxx": [*compiler_flags(), "-DUSE_CUDA"],
            "nvcc": ["-O3", *hidden, STANDARD],
        },
        optional=optional,
        py_limited_api=True,
    )


def extensions() -> list[Extension]:
    wish = os.environ.get("TORCHDWT_CUDA", "")
    if wish not in ("", "0", "1"):
        sys.exit(f"TORCHDWT_CUDA must be 0, 1 or unset, got {wish!r}")
    compiler = find_compiler()
    if compiler is None:
        absence = f"no C++ compiler was found (CXX is {os.environ.get('CXX') or 'unset'})"
        if wish == "1":
            sys.exit(f"TORCHDWT_CUDA=1 insists on the CUDA kernels, but {absence}")
        print(f"torchdwt: installing only the slow reference engine: {absence}", file=sys.stderr)
        return []
    os.environ["CXX"] = compiler  # or setuptools would link with the one that built Python
    obstacle = "TORCHDWT_CUDA is 0" if wish == "0" else cuda_obstacle()
    if obstacle is None:
        return [cpu_extension(), cuda_extension(optional=wish != "1")]
    if wish == "1":
        sys.exit(f"TORCHDWT_CUDA=1 insists on the CUDA kernels, but {obstacle}")
    print(f"torchdwt: building without the CUDA kernels: {obstacle}", file=sys.stderr)
    return [cpu_extension()]


class BuildPython(build_py):
    def run(self) -> None:
        super().run()
        # This file tells the package that the kernels were left out, and not lost.
        marker = Path(ROOT if self.editable_mode else self.build_lib, "torchdwt", "NO_KERNELS")
        if self.distribution.ext_modules:
            marker.unlink(missing_ok=True)
        else:
            marker.write_text("No C++ compiler was found when torchdwt was built.\n")


class BuildKernels(cpp_extension.BuildExtension):
    def build_extension(self, ext: Extension) -> None:
        # Setuptools would keep a library that is newer than its sources, though it was built for
        # other architectures. Ninja compares the commands too, and compiles only what changed.
        self.force = True
        # Both libraries compile csrc/core, each with flags of its own.
        shared = self.build_temp
        self.build_temp = os.path.join(shared, ext.name)
        try:
            super().build_extension(ext)
        except RuntimeError as error:
            # Only after this kind of error does setuptools go on without an optional library.
            raise CompileError(error) from error
        finally:
            self.build_temp = shared

    def get_export_symbols(self, ext: Extension) -> list[str]:
        return []  # torch loads the libraries; they are not Python modules


setup(
    ext_modules=extensions(),
    cmdclass={"build_py": BuildPython, "build_ext": BuildKernels},
    options={"bdist_wheel": {"py_limited_api": "cp310"}},
)
