"""The CUDA library, built by the machine's nvcc or else by the one that NVIDIA has on PyPI."""

import os
import re
import shlex
import subprocess
from pathlib import Path

import torch
from setuptools import Extension
from torch.utils import cpp_extension

from builder import UnavailableError, compiler, packages, sources

# With no GPU to ask. Machine code serves the later GPUs of its major version too. PTX serves all
# later ones, but only if the driver is as new as nvcc.
ARCHITECTURES = "7.0", "7.5", "8.0", "9.0+PTX", "10.0", "12.0"
FIRST_ON_PYPI = 13  # the packages of CUDA 12 have only a part of the compiler
LAUNCHERS = "ccache", "sccache", "distcc"


def _major() -> int:
    return int(torch.version.cuda.partition(".")[0])


def _ask_nvcc(toolkit: str | Path, pattern: str, *arguments: str) -> str | None:
    command = [Path(toolkit, "bin", "nvcc"), *arguments]
    try:
        answer = subprocess.run(command, capture_output=True, text=True)
    except OSError:
        return None
    found = re.search(pattern, answer.stdout + answer.stderr)
    return found[1] if found else None


def _own_toolkit() -> Path | None:
    """The machine's toolkit, if it is of torch's major version."""
    guess = cpp_extension.CUDA_HOME
    if not guess or _ask_nvcc(guess, r"release (\d+)", "--version") != str(_major()):
        return None
    # Torch guesses the folder from the path of nvcc, which may be a link or a wrapper.
    top = _ask_nvcc(guess, r"#\$ TOP=(.*)", "--dryrun", "-E", "-x", "cu", os.devnull)
    is_whole = top and Path(top, "include", "cuda_runtime.h").exists()
    return Path(top).resolve() if is_whole else Path(guess)


def requirement(insisted: bool) -> str | None:
    """What to ask pip for, if the machine has no toolkit and a GPU or the user calls for one."""
    if torch.version.cuda is None or _major() < FIRST_ON_PYPI or _own_toolkit():
        return None
    if not insisted and not torch.cuda.is_available():
        return None
    return f"cuda-toolkit[nvcc,cudart,crt,nvvm,cccl]=={torch.version.cuda}.*"


def _toolkit(insisted: bool) -> Path:
    version = torch.version.cuda
    if version is None:
        raise UnavailableError(f"torch {torch.__version__} has no CUDA")
    if wanted := requirement(insisted):
        folder = packages.installed("nvidia-cuda-nvcc", version) or packages.fetch(wanted)
        return folder / "nvidia" / f"cu{_major()}"
    if own := _own_toolkit():
        return own
    absence = f"no nvcc of CUDA {_major()} was found"
    if _major() >= FIRST_ON_PYPI:
        raise UnavailableError(f"{absence}, and torch saw no GPU, so pip was not asked for one")
    raise UnavailableError(
        f"{absence}, and pip has none. Install NVIDIA's CUDA Toolkit {version} and set CUDA_HOME "
        f"to its folder, or install a torch for CUDA {FIRST_ON_PYPI} or newer"
    )


def _default_architectures(toolkit: Path) -> str:
    """Those that this nvcc knows: CUDA 12.8 brought 10.0 and 12.0, and CUDA 13 dropped 7.0."""
    known = (_ask_nvcc(toolkit, r"(?s)(sm_.*)", "--list-gpu-code") or "").split()
    return ";".join(name for name in ARCHITECTURES if "sm_" + re.sub(r"\D", "", name) in known)


def library(host: str | None, insisted: bool) -> Extension:
    """`host` is the command of the machine's C++ compiler, to which nvcc leaves the host's code."""
    if host is None and torch.version.cuda is not None:
        needed = "Visual Studio's C++ tools" if compiler.WINDOWS else "g++"
        raise UnavailableError(f"no C++ compiler was found, and nvcc needs one. Install {needed}")
    toolkit = _toolkit(insisted)
    cpp_extension.CUDA_HOME = str(toolkit)
    if not os.environ.get("TORCH_CUDA_ARCH_LIST") and not torch.cuda.is_available():
        os.environ["TORCH_CUDA_ARCH_LIST"] = _default_architectures(toolkit)
    nvcc_flags = ["-O3", sources.STANDARD]
    if not compiler.WINDOWS:
        program = next(word for word in shlex.split(host) if Path(word).name not in LAUNCHERS)
        nvcc_flags += [f"-ccbin={program}", "-Xcompiler=-fvisibility=hidden"]  # torch would take CC
    extension = cpp_extension.CUDAExtension(
        "torchdwt._cuda",
        sources.CUDA,
        include_dirs=[str(sources.CSRC)],
        extra_compile_args={"cxx": [*compiler.flags(), "-DUSE_CUDA"], "nvcc": nvcc_flags},
        optional=not insisted,
        py_limited_api=compiler.LIMITED_API,
    )
    if not compiler.WINDOWS:  # the toolkit from pip has no plain libcudart.so
        extension.libraries[extension.libraries.index("cudart")] = f":libcudart.so.{_major()}"
    return extension
