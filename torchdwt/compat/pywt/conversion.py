"""From PyWavelets' arrays and modes to torchdwt's, and back, sharing memory where it can."""

import operator
import warnings
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchdwt.engine.reference.boundary import MODES, OLD_NAMES
from torchdwt.transforms import multilevel

_KEPT: frozenset[np.dtype] = frozenset(
    map(np.dtype, (np.float32, np.float64, np.complex64, np.complex128))
)


class Misuse(TypeError, ValueError):
    """A bad value, for which PyWavelets happens to raise a `TypeError`."""


class _Modes:
    """The nine modes as constants, such as `Modes.symmetric`. `modes` lists their names."""

    def __init__(self) -> None:
        first = ["zero", "constant", "symmetric", "periodic", "smooth"]  # not the constants' order
        self.modes = [*first, *MODES[len(first) :]]

    def __getattr__(self, name: str) -> int:
        if name not in MODES and name not in OLD_NAMES:
            raise AttributeError(f"there is no mode {name!r}")
        return self.from_object(name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *MODES]

    def from_object(self, mode: str | int) -> int:
        """The constant for a name or a constant."""
        return MODES.index(mode_name(mode))


Modes = _Modes()


def mode_name(mode: Any) -> Any:
    """A mode's name, with the warnings and exception classes of PyWavelets."""
    if not isinstance(mode, str):
        if not hasattr(mode, "__index__"):
            raise TypeError(f"mode must be a name or a constant of Modes, got {mode!r}")
        if 0 <= operator.index(mode) < len(MODES):
            return MODES[mode]
    elif mode in MODES:
        return mode
    elif mode in OLD_NAMES:
        warnings.warn(f"{mode} has been renamed to {OLD_NAMES[mode]}", DeprecationWarning, 3)
        return OLD_NAMES[mode]
    raise ValueError(f"mode must be one of {', '.join(MODES)}; got {mode!r}")


def two_axes(axes: Any) -> Any:
    if not hasattr(axes, "__len__"):
        raise Misuse(f"axes must be a pair, got {axes!r}")
    return multilevel.two_axes(axes)


def each(read: Callable[[Any], Any], value: Any) -> Any:
    """Reads an argument that may have an entry for each axis."""
    return tuple(map(read, value)) if isinstance(value, (list, tuple)) else read(value)


def floating(data: Any) -> np.ndarray:
    """`data` in the dtype that PyWavelets would compute in."""
    array = np.asarray(data)
    if array.dtype in _KEPT:
        return array
    if array.dtype == np.float16:
        return array.astype(np.float32)
    return array.astype(np.complex128 if array.dtype.kind == "c" else np.float64)


def tensor(data: Any) -> Tensor:
    """`floating(data)` as a tensor that must only be read."""
    array = floating(data)
    if not array.flags.writeable:  # torch has no read-only tensors; a writable alias saves a copy
        interface = array.__array_interface__ | {"data": (array.ctypes.data, False)}
        array = np.asarray(SimpleNamespace(__array_interface__=interface, owner=array))
    try:
        return torch.from_numpy(array if array.flags.aligned else array.copy())
    except ValueError:  # a stride is negative, or no multiple of an element
        return torch.from_numpy(array.copy())


def tensors(coeffs: Any, triples: bool = False) -> list[Any]:
    """A list of bands, dicts of bands and, if `triples`, tuples of bands, as tensors."""
    found: set[torch.dtype] = set()

    def band(data: Any) -> Tensor | None:
        if data is None:
            return None
        x = tensor(data)
        found.add(x.dtype)
        return x

    def level(details: Any) -> Any:
        if isinstance(details, Mapping):
            return {key: band(data) for key, data in details.items()}
        if triples and isinstance(details, list | tuple):
            return tuple(map(band, details))
        return band(details)

    first, *others = multilevel.as_list(coeffs)
    result = [level(first) if isinstance(first, Mapping) else band(first), *map(level, others)]
    if found == {torch.float32, torch.complex64}:  # the one mixture that torch promotes otherwise
        return _mapped(lambda x: x.to(torch.complex128), result)
    return result


def arrays(result: Any) -> Any:
    """Tensors in any lists, tuples and dicts, as arrays."""
    return _mapped(Tensor.numpy, result)


def _mapped(convert: Callable[[Tensor], Any], item: Any) -> Any:
    """`item` with each of its tensors converted. None stays None."""
    if isinstance(item, Tensor):
        return convert(item)
    if isinstance(item, dict):
        return {key: _mapped(convert, value) for key, value in item.items()}
    return item and type(item)([_mapped(convert, value) for value in item])
