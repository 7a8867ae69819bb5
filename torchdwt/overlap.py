"""Whether strided tensors share elements. Interleaved views, such as two colours, do not."""

import types

import numpy as np
from torch import Tensor

_MAX_WORK = 100_000  # the question is NP-hard; a layout that takes longer counts as overlapping


def _layout(address: int, shape: list[int], strides: list[int], itemsize: int) -> np.ndarray:
    """An array with this geometry. It is never read, so the address may be a device's."""
    interface = {
        "data": (address, True),
        "shape": tuple(shape),
        "strides": tuple(stride * itemsize for stride in strides),
        "typestr": f"|V{itemsize}",
        "version": 3,
    }
    return np.asarray(types.SimpleNamespace(__array_interface__=interface))


def layout_of(x: Tensor) -> np.ndarray:
    """A stand-in for `x` that `overlap` takes."""
    return _layout(x.data_ptr(), list(x.shape), list(x.stride()), x.element_size())


def overlap(a: np.ndarray, b: np.ndarray) -> bool:
    try:
        return np.shares_memory(a, b, max_work=_MAX_WORK)  # type: ignore[arg-type]
    except RuntimeError:  # NumPy's TooHardError
        return True


def overlaps_itself(x: Tensor) -> bool:
    if x.is_contiguous():
        return False
    # Two elements that coincide first differ along some dim, and one can be moved to index 0 there.
    rest = _layout(1 << 12, list(x.shape), list(x.stride()), x.element_size())
    while rest.ndim:
        if overlap(rest[:1], rest[1:]):
            return True
        rest = rest[0, ...]
    return False
