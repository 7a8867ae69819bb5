"""Loads the compiled kernels, and says which devices have them."""

from __future__ import annotations

import functools
import importlib.machinery
import warnings
from pathlib import Path

import torch

PACKAGE = Path(__file__).parents[1]
_REBUILD = "pip install --no-build-isolation --force-reinstall --no-deps ."


def _find(name: str) -> Path | None:
    paths = (PACKAGE / (name + suffix) for suffix in importlib.machinery.EXTENSION_SUFFIXES)
    return next((path for path in paths if path.exists()), None)


def _load_cpu() -> None:
    path = _find("_cpu")
    if path is None and (PACKAGE.parent / "setup.py").exists():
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


def _load_cuda() -> str | None:
    """Returns why there are no CUDA kernels, if there are none."""
    if torch.version.cuda is None:
        return f"torch {torch.__version__} has no CUDA"
    path = _find("_cuda")
    if path is None:
        return "torchdwt was built without them"
    try:
        torch.ops.load_library(str(path))
    except OSError as error:
        return f"they did not load: {error.__cause__ or error}"
    return None


_load_cpu()
CUDA_OBSTACLE = _load_cuda()


@functools.cache
def _warn_of_cuda() -> None:
    warnings.warn(
        f"CUDA tensors will run on torchdwt's slow reference engine, and not in place, for lack of "
        f"CUDA kernels: {CUDA_OBSTACLE}. To build them, install the CUDA toolkit of your torch "
        f"and run `TORCHDWT_CUDA=1 {_REBUILD}` in torchdwt's source.",
        stacklevel=1,
    )


def has_kernels(tensor: torch.Tensor) -> bool:
    if not tensor.is_cuda:
        return tensor.is_cpu or tensor.is_meta
    if CUDA_OBSTACLE is not None and not torch.compiler.is_dynamo_compiling():
        _warn_of_cuda()
    return CUDA_OBSTACLE is None


def instruction_set() -> str:
    return torch.ops.torchdwt.instruction_set()


torch.library.register_fake("torchdwt::run", lambda *arguments: None)
