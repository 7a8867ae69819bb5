"""Lets old pickles find the functions and classes whose modules have moved since."""

import importlib
import sys
import types
from typing import Any

_MOVED = {
    "packed": "transforms.packed",
    "multilevel": "transforms.multilevel",
    "multilevel.functions": "transforms.multilevel",
    "multilevel.arrays": "transforms.coefficients",
    "multilevel.shrinkage": "transforms.shrinkage",
    "multilevel.sizes": "transforms.sizes",
    "tiled.functions": "tiled.entry",
    "distributed.functions": "distributed.dtensors",
    "stream.transformers": "stream.ends",
    "stream.levels": "stream.migration",
    "stream.filters": "stream.migration",
    "nn.undecimated": "nn.stationary",
    "compat.pywt.redundant": "compat.pywt.stationary",
    "compat.pywt.integrated": "compat.pywt.continuous",
}


class _Forwarder(types.ModuleType):
    """Imports its successor only when a name is asked of it."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # tools that scan every module ask for these
            raise AttributeError(name)
        successor = _MOVED[self.__name__.removeprefix("torchdwt.")]
        return getattr(importlib.import_module(f"torchdwt.{successor}"), name)


sys.modules.update({f"torchdwt.{old}": _Forwarder(f"torchdwt.{old}") for old in _MOVED})
