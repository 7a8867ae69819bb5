"""`dwt`, `wavedec` and `swt` of one short line, as feature libraries call them by the million.

The checks, the wrapping in tensors and torch's dispatcher each cost more than such a transform. So
the outcome of the checks is kept, and the operator's plan runs on plain memory. An array
has no gradient and no tracer, so there is no route to choose.
"""

import ctypes
import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

from torchdwt.compat.pywt.conversion import floating, tensor
from torchdwt.compat.pywt.wavelet_objects import Wavelet, native
from torchdwt.engine.dispatch.library import cpu_function
from torchdwt.engine.dispatch.operators import kernels
from torchdwt.engine.maps.description import describe
from torchdwt.engine.maps.pyramid import Pyramid, all_bands
from torchdwt.engine.reference.boundary import MODES
from torchdwt.transforms.decomposition import set_up
from torchdwt.transforms.stationary import set_up_stationary, stationary, swt_max_level

_FEW = 1 << 14  # samples, which one thread would take anyway
_WAVELETS, _LEVELS = (str, Wavelet), (int, type(None))
_transform_line = cpu_function("torchdwt_transform_line")
_pointer_to: Any = (ctypes.c_char * 0).from_buffer


class _Call(NamedTuple):
    description: bytes
    bands: list[slice]  # of one array that holds them all
    total: int

    @staticmethod
    def of(pyramid: Pyramid, samples: int) -> _Call:
        ends = [0, *itertools.accumulate(n for (n,) in pyramid.shapes([[samples]], ()))]
        bands = [slice(*pair) for pair in itertools.pairwise(ends)]
        return _Call(describe(pyramid).encode(), bands, ends[-1])

    def run(self, x: np.ndarray) -> list[np.ndarray]:
        description, bands, total = self
        y = np.empty(total, x.dtype)
        if not _transform_line(description, x.tobytes(), len(x), x.itemsize, _pointer_to(y), total):
            # The operator runs the same plan, and can raise an error with its cause.
            results = kernels.transform([tensor(x)], (), description.decode())
            return [band.numpy() for band in results]
        return [y[band] for band in bands]


def _short_line(data: Any, wavelet: Any, level: Any, axis: Any) -> np.ndarray | None:
    """The data, if they are such a line and the other arguments can be the key of a cache."""
    is_key = type(wavelet) in _WAVELETS and type(level) in _LEVELS and type(axis) is int
    if not (is_key and -1 <= axis <= 0 and _transform_line and type(data) is np.ndarray):
        return None
    is_short = data.ndim == 1 and 0 < len(data) <= _FEW and data.dtype.kind != "c"
    return floating(data) if is_short else None


@functools.lru_cache(maxsize=1024)
def _decimated(samples: int, wavelet: Any, mode: str, level: int | None) -> _Call | None:
    """None if the call may end in a warning or an error."""
    if mode not in MODES:
        return None
    setup = set_up((samples,), native(wavelet), mode, -1)
    most = setup.max_level((samples,))
    level = most if level is None else level
    if not 0 < level <= most:
        return None
    return _Call.of(setup.transform(all_bands(level, 1), "forward").map, samples)


def wavedec(data: Any, wavelet: Any, mode: Any, level: Any, axis: Any) -> list[np.ndarray] | None:
    """`[cA, cD_level, ..., cD_1]`, or None if this is no short call."""
    if type(mode) is not str or (x := _short_line(data, wavelet, level, axis)) is None:
        return None
    call = _decimated(len(x), wavelet, mode, level)
    return None if call is None else call.run(x)


@functools.lru_cache(maxsize=256)
def _stationary(samples: int, wavelet: Any, level: int | None) -> list[_Call]:
    """One for each level, from the finest. There are none if the call may end in an error."""
    setup, most = set_up_stationary((samples,), native(wavelet), -1), swt_max_level(samples)
    level = most if level is None else level
    return [
        _Call.of(stationary(setup, all_bands(1, 1), "forward", False, start_level=k).map, samples)
        for k in range(level if level <= most else 0)
    ]


def swt(data: Any, wavelet: Any, level: Any, axis: Any) -> list[tuple[Any, Any]] | None:
    """`[(cA, cD), ...]`, coarsest first, or None if this is no short call."""
    if (low := _short_line(data, wavelet, level, axis)) is None:
        return None
    levels = []
    for call in _stationary(len(low), wavelet, level):
        low, high = call.run(low)
        levels.append((low, high))
    return levels[::-1] or None
