"""Loads the compiled kernels, and says which devices have them."""

import contextlib
import ctypes
import functools
import importlib.machinery
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import torch

from torchdwt.torch_private import below_autograd, constant_when_compiled

PACKAGE = Path(__file__).parents[2]
_IN_CHECKOUT = (PACKAGE.parent / "setup.py").exists()
_REBUILD = f"pip install --no-build-isolation --force-reinstall --no-deps {'-e ' * _IN_CHECKOUT}."


def _find(name: str) -> Path | None:
    paths = (PACKAGE / (name + suffix) for suffix in importlib.machinery.EXTENSION_SUFFIXES)
    return next((path for path in paths if path.exists()), None)


def _note(name: str) -> str | None:
    """Why a library was left out, as the build wrote it down."""
    path = PACKAGE / name
    return path.read_text(encoding="utf-8") if path.exists() else None


def _load_cpu() -> str | None:
    """Returns why there are no kernels and how to get them, if the build left them out."""
    path = _find("_cpu")
    if path is None and (reason := _note("NO_KERNELS")):
        return (
            f"torchdwt was installed without a C++ compiler. When it was built, {reason}. To build "
            f"the kernels, mend either and run `{_REBUILD}` in torchdwt's source."
        )
    if path is None and _IN_CHECKOUT:
        raise ImportError(
            f"torchdwt was imported from the source checkout {PACKAGE.parent}, where its kernels "
            "are not built. If it is installed, the checkout hides it: run Python from another "
            "directory. To work in the checkout, build it with `pip install -e .`."
        )
    if path is None:
        raise ImportError(
            f"torchdwt's kernels are missing from {PACKAGE}. Run `{_REBUILD}` in its source."
        )
    try:
        torch.ops.load_library(str(path))
    except OSError as error:
        raise ImportError(
            f"torchdwt's kernels ({path}) did not load under torch {torch.__version__}: "
            f"{error.__cause__ or error}. They need torch 2.10 or newer, and the platform "
            f"that they were built for. To rebuild, run `{_REBUILD}` in torchdwt's source."
        ) from error
    return None


def _load_cuda() -> str | None:
    """Returns why there are no CUDA kernels, if there are none."""
    if torch.version.hip is not None:
        return "there are none for ROCm"
    if torch.version.cuda is None:
        return f"torch {torch.__version__} has no CUDA"
    path = _find("_cuda")
    if path is None or CPU_OBSTACLE:
        reason = _note("NO_CUDA_KERNELS")
        return "torchdwt was built without them" + (f", because {reason}" if reason else "")
    try:
        torch.ops.load_library(str(path))
    except OSError as error:
        return f"they did not load: {error.__cause__ or error}"
    return None


CPU_OBSTACLE = _load_cpu()
CUDA_OBSTACLE = _load_cuda()


def cpu_function(name: str) -> Any:
    """A C function of the CPU library, or None if there is no library."""
    return None if CPU_OBSTACLE else ctypes.CDLL(str(_find("_cpu")))[name]


def _probe(index: int) -> str:
    """Asks on a new thread, which no tracer watches, so that no graph records the question."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(torch.ops.torchdwt.probe_cuda, index).result()


@functools.cache
def gpu_obstacle(index: int) -> str | None:
    """Why this GPU cannot run the kernels, if it cannot, and the command that rebuilds them."""
    if torch.version.hip is not None:
        return "they are for NVIDIA's GPUs, and there are none to build for ROCm."
    if CUDA_OBSTACLE is not None:
        return (
            f"{CUDA_OBSTACLE}. To build them, run `TORCHDWT_CUDA=1 {_REBUILD}` in torchdwt's "
            "source."
        )
    if index >= torch.cuda.device_count():
        return None  # only a fake tensor is there, traced for another machine
    refusal = _probe(index)
    if not refusal:
        return None
    gpu = torch.cuda.get_device_properties(index)
    return (
        f"they hold no code that the {gpu.name} can run ({refusal}). To rebuild them, run "
        f"`TORCHDWT_CUDA=1 TORCH_CUDA_ARCH_LIST={gpu.major}.{gpu.minor} {_REBUILD}` in "
        "torchdwt's source."
    )


@functools.cache
def _warn_once(device: str, obstacle: str) -> None:
    warnings.warn(
        f"{device} tensors will run on torchdwt's slow reference engine, and not in place, for "
        f"lack of {device} kernels: {obstacle}",
        stacklevel=1,
    )


@constant_when_compiled
def _cpu_has_kernels() -> bool:
    if CPU_OBSTACLE is not None:
        _warn_once("CPU", CPU_OBSTACLE)
    return CPU_OBSTACLE is None


@constant_when_compiled
def _gpu_has_kernels(index: int) -> bool:
    obstacle = gpu_obstacle(index)
    if obstacle is not None and torch.version.hip is None:  # under ROCm there is nothing to mend
        _warn_once("CUDA", obstacle)
    return obstacle is None


enabled = below_autograd is not None


@contextlib.contextmanager
def without_kernels() -> Iterator[None]:
    """Sends every call, on every thread, to the reference engine."""
    global enabled
    before, enabled = enabled, False
    try:
        yield
    finally:
        enabled = before


def has_kernels(tensor: torch.Tensor) -> bool:
    if tensor.is_cpu:
        return enabled and (CPU_OBSTACLE is None or _cpu_has_kernels())
    return enabled and (_gpu_has_kernels(tensor.device.index) if tensor.is_cuda else tensor.is_meta)


def instruction_set() -> str:
    return torch.ops.torchdwt.instruction_set()
