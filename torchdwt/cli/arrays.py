"""`.npy` files as memory maps, and views that change an array's dtype a tile at a time."""

from __future__ import annotations

import math
import tokenize
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from torchdwt.tiled.disk import reserve_map


def is_npy(path: Path) -> bool:
    if path.suffix.lower() == ".npy":
        return True
    with path.open("rb") as file:
        return file.read(len(npy.MAGIC_PREFIX)) == npy.MAGIC_PREFIX


def holds_numbers(dtype: np.dtype) -> bool:
    return dtype.kind in "biufc" and dtype.char not in "gG"


def open_npy(path: Path) -> np.ndarray:
    """A read-only map. Only the header is parsed, so nothing is ever unpickled."""
    with path.open("rb") as file:
        try:
            old = npy.read_magic(file) == (1, 0)
            read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
            shape, fortran, dtype = read_header(file)
        except (ValueError, SyntaxError, tokenize.TokenError):
            raise ValueError(f"{path} is not a .npy file, or its header is damaged") from None
        start = file.tell()
    if not holds_numbers(dtype):
        raise TypeError(
            f"{path} must hold bools, integers, or floats or complex numbers of at most double "
            f"precision, got dtype {dtype}"
        )
    if not shape or min(shape) < 1:
        raise ValueError(f"{path} has shape {shape}, so there is nothing to transform")
    needed, present = math.prod(shape) * dtype.itemsize, path.stat().st_size - start
    if present < needed:
        raise ValueError(f"{path} is truncated: it has {present} of {needed} bytes of data")
    return np.memmap(path, dtype, "r", start, shape, "F" if fortran else "C")


def create_npy(path: Path, shape: tuple[int, ...], dtype: np.dtype, fortran: bool) -> np.memmap:
    """A writable map of a new file, with its space on the disk reserved."""
    array = npy.open_memmap(path, "w+", dtype, shape, fortran)
    reserve_map(array)
    return array


def coefficient_dtype(dtype: np.dtype, integer: bool) -> np.dtype:
    """Wide enough for the inverse to give samples of `dtype` back."""
    if integer:
        if dtype.kind not in "biu":
            raise TypeError(f"--integer needs integer samples, got {dtype.name}")
        return np.dtype("i8" if dtype.char in "LQ" else np.promote_types(dtype, np.int16))
    return np.promote_types(dtype, np.float32)


def _rounded(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The nearest values that the integer or bool `dtype` has."""
    if values.dtype.kind == "i" and dtype.itemsize == values.itemsize:
        return values  # the same bits: this is how uint64 came in
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    if values.dtype.kind == "i":
        return values.clip(low, high)
    nearest = np.rint(values)
    # The largest 64-bit integers round up as floats, and would then wrap.
    ceiling = high if float(high) == high else math.nextafter(high, 0)
    return np.fmin(np.fmax(nearest, low, out=nearest), ceiling, out=nearest)


class Converted:
    """Shows `array` as having `dtype`. What is written into integers is rounded and clipped."""

    def __init__(self, array: np.ndarray, dtype: np.dtype) -> None:
        self.array, self.dtype = array, dtype
        self.shape, self.strides = array.shape, array.strides
        self.base = array  # as in a NumPy view: it leads `tiled` to the memory map

    def simplest(self) -> Converted | np.ndarray:
        """The array itself if nothing is converted: the memory budget then holds larger tiles."""
        return self.array if self.array.dtype == self.dtype else self

    def __getitem__(self, box: Any) -> np.ndarray:
        return self.array[box]  # a tile's buffer has `dtype`, so copying into it converts

    def __setitem__(self, box: Any, values: np.ndarray) -> None:
        whole = self.array.dtype.kind in "biu"
        self.array[box] = _rounded(values, self.array.dtype) if whole else values
