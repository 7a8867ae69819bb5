"""What a stream keeps its values in: NumPy arrays where NumPy has the device and the dtype.

An audio block is so small that a call costs more than its arithmetic, and NumPy's calls are several
times cheaper than torch's. The conversions share memory.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from torch import Tensor

Array = Any  # an ndarray or a Tensor, with time as its last dim

_FEW = 2048  # values in an array that is cheaper to keep than to copy from
_NUMPY_DTYPES = (torch.float32, torch.float64, torch.complex64, torch.complex128)


def to_array(x: Tensor) -> Array:
    if not (x.is_cpu and x.dtype in _NUMPY_DTYPES):
        return x
    try:
        return x.numpy()  # forcing costs four more operators, which few tensors need
    except RuntimeError:
        return x.numpy(force=True)


def to_tensor(x: Array) -> Tensor:
    return (
        torch.from_numpy(np.ascontiguousarray(x)) if isinstance(x, np.ndarray) else x.contiguous()
    )


def joined(*parts: Array) -> Array:
    """The parts end to end, always in fresh memory."""
    if isinstance(parts[0], np.ndarray):
        return np.concatenate(parts, -1)
    lengths = [part.shape[-1] for part in parts]
    whole = parts[0].new_empty(*parts[0].shape[:-1], sum(lengths))
    for place, part in zip(whole.split(lengths, -1), parts):
        place.copy_(part)  # under autocast, torch.cat refuses the other half-precision dtype
    return whole


def tail(x: Array, start: int) -> Array:
    """`x[..., start:]`, to be kept. It is a copy if a view would keep a large array alive."""
    return (
        x[..., start:] if isinstance(x, np.ndarray) and x.size <= _FEW else joined(x[..., start:])
    )


def zeros(like: Array, count: int) -> Array:
    shape = (*like.shape[:-1], count)
    return np.zeros(shape, like.dtype) if isinstance(like, np.ndarray) else like.new_zeros(shape)


def flattened(x: Array) -> Array:
    """The last two dims as one."""
    return x.reshape(*x.shape[:-2], x.shape[-2] * x.shape[-1])


def windows(x: np.ndarray, count: int, width: int, hop: int) -> np.ndarray:
    """A view of shape `(..., count, width)`, without the checks of `sliding_window_view`."""
    x = np.ascontiguousarray(x)
    strides = (*x.strides[:-1], hop * x.itemsize, x.itemsize)
    return np.ndarray((*x.shape[:-1], count, width), x.dtype, x, 0, strides)
