"""Loads the compiled kernels, and says which devices have them."""

from __future__ import annotations

import importlib.machinery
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


_load_cpu()


def has_kernels(tensor: torch.Tensor) -> bool:
    return tensor.device.type in ("cpu", "meta")


def instruction_set() -> str:
    return torch.ops.torchdwt.instruction_set()


for _name in ("analyze", "synthesize", "lift", "fold", "advise_huge_pages"):
    torch.library.register_fake(f"torchdwt::{_name}", lambda *arguments: None)
