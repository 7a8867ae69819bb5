"""The dtypes of samples and of their coefficients, and a view that converts a tile at a time."""

import math
from typing import Any

import numpy as np


def holds_numbers(dtype: np.dtype) -> bool:
    return dtype.kind in "biufc" and dtype.char not in "gG"


def coefficient_dtype(dtype: np.dtype, integer: bool) -> np.dtype:
    """Wide enough for the inverse to give samples of `dtype` back."""
    if integer:
        if dtype.kind not in "biu":
            raise TypeError(f"--integer needs integer samples, got {dtype.name}")
        return np.dtype("i8" if dtype.char in "LQ" else np.promote_types(dtype, np.int16))
    return np.promote_types(dtype, np.float32)


def _rounded(values: np.ndarray, dtype: np.dtype, maximum: int | None) -> np.ndarray:
    """The nearest values that the integer or bool `dtype` has, up to `maximum`."""
    if values.dtype.kind == "i" and dtype.itemsize == values.itemsize and maximum is None:
        return values  # the same bits: this is how uint64 came in
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    if maximum is not None:
        low, high = max(low, -maximum - 1), maximum
    if values.dtype.kind == "i":
        return values.clip(low, high)
    nearest = np.rint(values)
    # The largest 64-bit integers round up as floats, and would then wrap.
    ceiling = high if float(high) == high else math.nextafter(high, 0)
    return np.fmin(np.fmax(nearest, low, out=nearest), ceiling, out=nearest)


class Converted:
    """Shows `array` as having `dtype`. What is written into integers is rounded and clipped."""

    def __init__(self, array: Any, dtype: np.dtype, maximum: int | None = None) -> None:
        self.array, self.dtype, self.maximum = array, dtype, maximum
        self.shape, self.strides = array.shape, array.strides
        self.base = array  # as in a NumPy view: it leads `tiled` to the memory map

    def simplest(self) -> Converted | np.ndarray:
        """The array itself if nothing is converted: the memory budget then holds larger tiles."""
        return self.array if self.array.dtype == self.dtype and self.maximum is None else self

    def __getitem__(self, box: Any) -> np.ndarray:
        return self.array[box]  # a tile's buffer has `dtype`, so copying into it converts

    def __setitem__(self, box: Any, values: np.ndarray) -> None:
        whole = self.array.dtype.kind in "biu"
        self.array[box] = _rounded(values, self.array.dtype, self.maximum) if whole else values
