"""ptwt's functions. Coefficients start with the approximation, and then the coarsest details."""

from collections.abc import Iterable, Sequence
from types import SimpleNamespace
from typing import Any, get_args

import numpy as np
import torch
from torch import Tensor

import torchdwt
from torchdwt.compat.ptwt.constants import SUPPORTED_DTYPES, BoundaryMode, WaveletDetailTuple2d
from torchdwt.compat.pywt import continuous, swt_max_level, wavelet_objects
from torchdwt.transforms.decomposition import decompose, keyed_details
from torchdwt.transforms.multilevel import as_list, triples

NO_MATRICES = (
    "ptwt's sparse-matrix transforms are not in torchdwt. For as many coefficients as samples, "
    "and an orthogonal transform, use torchdwt.wavedec, wavedec2, wavedecn or wpt with "
    "mode='periodization', or torchdwt.lwt at any size."
)

_MODES = get_args(BoundaryMode)
Axes = int | Sequence[int] | None  # None is the last ones
Coefficients = tuple[Any, ...]


def native(wavelet: Any) -> Any:
    """The `wavelet` argument of torchdwt's own functions."""
    if isinstance(wavelet, tuple):  # four filters here, but a wavelet for each axis in torchdwt
        return SimpleNamespace(filter_bank=wavelet)
    if isinstance(wavelet, str | wavelet_objects.Wavelet):
        return wavelet_objects.native(wavelet)
    return wavelet


def _checked(data: Any) -> Tensor:
    if not isinstance(data, Tensor) or data.dtype not in SUPPORTED_DTYPES:
        raise ValueError(
            f"ptwt takes float32 and float64 tensors, got {type(data).__name__} of "
            f"{getattr(data, 'dtype', 'numbers')}. torchdwt's own functions take the rest."
        )
    return data


def as_axes(axes: Axes, count: int) -> tuple[int, ...]:
    if axes is None:
        return tuple(range(-count, 0))
    given = tuple(axes) if isinstance(axes, Iterable) else (axes,)
    if len(given) != count or len(set(given)) != count:
        raise ValueError(f"expected {count} different axes, got {axes!r}")
    return given


def bands_of(data: Tensor, wavelet: Any, mode: Any, level: int | None, axes: Axes) -> list[Tensor]:
    """All the bands in one list. As in ptwt, a high level gets no warning; a negative one is 0."""
    if mode == "boundary":
        raise NotImplementedError(NO_MATRICES)
    if mode is not None and mode not in _MODES:
        raise ValueError(f"mode must be one of {_MODES}, got {mode!r}")
    level = level and max(level, 0)
    return decompose(_checked(data), native(wavelet), mode or "reflect", level, axes, False)[0]


def _signal(inverse: Any, coeffs: Any, wavelet: Any, axes: Any) -> Tensor:
    _checked(as_list(coeffs)[0])
    return inverse(coeffs, native(wavelet), "zero", axes)  # the padded modes share one inverse


def wavedec(
    data: Tensor, wavelet: Any, *, mode: str = "reflect", level: int | None = None, axis: Axes = -1
) -> list[Tensor]:
    """`[cA, cD_level, ..., cD_1]` along `axis`.

    >>> [band.shape[-1] for band in wavedec(torch.ones(2, 100), "db4", level=2)]
    [30, 30, 53]
    """
    return bands_of(data, wavelet, mode, level, as_axes(axis, 1))


def waverec(coeffs: Sequence[Tensor], wavelet: Any, axis: Axes = None) -> Tensor:
    """The inverse of `wavedec`. An odd length comes back one longer."""
    return _signal(torchdwt.waverec, coeffs, wavelet, *as_axes(axis, 1))


def wavedec2(
    data: Tensor,
    wavelet: Any,
    *,
    mode: str = "reflect",
    level: int | None = None,
    axes: Axes = (-2, -1),
) -> Coefficients:
    """`(cA, (horizontal, vertical, diagonal), ...)` along two axes."""
    approximation, *details = bands_of(data, wavelet, mode, level, as_axes(axes, 2))
    return approximation, *[WaveletDetailTuple2d(*level) for level in triples(details)]


def waverec2(coeffs: Coefficients, wavelet: Any, axes: Axes = None) -> Tensor:
    """The inverse of `wavedec2`."""
    return _signal(torchdwt.waverec2, coeffs, wavelet, as_axes(axes, 2))


def wavedec3(
    data: Tensor,
    wavelet: Any,
    *,
    mode: str = "zero",
    level: int | None = None,
    axes: Axes = (-3, -2, -1),
) -> Coefficients:
    """`(cA, {"aad": ..., ...}, ...)` along three axes.

    >>> wavedec3(torch.ones(8, 8, 8), "db2", level=1)[1]["aad"].shape
    torch.Size([5, 5, 5])
    """
    approximation, *details = bands_of(data, wavelet, mode, level, as_axes(axes, 3))
    return approximation, *keyed_details(details, 3)


def waverec3(coeffs: Coefficients, wavelet: Any, axes: Axes = None) -> Tensor:
    """The inverse of `wavedec3` and of `fswavedec3`."""
    return _signal(torchdwt.waverecn, coeffs, wavelet, as_axes(axes, 3))


def _separable(bands: list[Tensor], rank: int) -> Coefficients:
    """ptwt's separable transforms have the usual bands, with the first letter changing fastest."""
    levels = keyed_details(bands[1:], rank)
    return bands[0], *[{key[::-1]: level[key[::-1]] for key in level} for level in levels]


def fswavedec2(
    data: Tensor,
    wavelet: Any,
    *,
    mode: str = "reflect",
    level: int | None = None,
    axes: Axes = None,
) -> Coefficients:
    """The bands of `wavedec2` in dicts: `(cA, {"da": ..., "ad": ..., "dd": ...}, ...)`.

    >>> list(fswavedec2(torch.ones(8, 8), "haar", level=1)[1])
    ['da', 'ad', 'dd']
    """
    return _separable(bands_of(data, wavelet, mode, level, as_axes(axes, 2)), 2)


def fswaverec2(coeffs: Coefficients, wavelet: Any, axes: Axes = None) -> Tensor:
    """The inverse of `fswavedec2`."""
    return _signal(torchdwt.waverecn, coeffs, wavelet, as_axes(axes, 2))


def fswavedec3(
    data: Tensor,
    wavelet: Any,
    *,
    mode: str = "reflect",
    level: int | None = None,
    axes: Axes = None,
) -> Coefficients:
    """`wavedec3` with another default mode."""
    return _separable(bands_of(data, wavelet, mode, level, as_axes(axes, 3)), 3)


fswaverec3 = waverec3


def swt(data: Tensor, wavelet: Any, level: int | None = None, axis: Axes = None) -> list[Tensor]:
    """The stationary transform, `[cA, cD_level, ..., cD_1]`, each of the data's shape."""
    x, (axis,) = _checked(data), as_axes(axis, 1)
    level = swt_max_level(x.shape[axis]) if level is None else level
    return (
        torchdwt.swt(x, native(wavelet), level, axis=axis, trim_approx=True) if level > 0 else [x]
    )


def iswt(coeffs: Sequence[Tensor], wavelet: Any, axis: Axes = None) -> Tensor:
    """The inverse of `swt`."""
    _checked(as_list(coeffs)[0])
    return torchdwt.iswt(coeffs, native(wavelet), axis=as_axes(axis, 1)[0])


def cwt(
    data: Tensor, scales: Any, wavelet: Any, sampling_period: float = 1.0, precision: int = 12
) -> tuple[Tensor, np.ndarray]:
    """PyWavelets' `cwt` along the last dim, in float64: `(len(scales), *data.shape)`, and Hz.

    >>> cwt(torch.ones(3, 64), [2, 4], "mexh")[0].shape
    torch.Size([2, 3, 64])
    """
    scales = continuous.as_scales(
        scales.numpy(force=True) if isinstance(scales, Tensor) else scales
    )
    psi = continuous.sampled(wavelet, precision)
    x = data.to(torch.promote_types(data.dtype, torch.float64))

    def place(grid: np.ndarray, scale: Any) -> np.ndarray:
        taps = torch.arange(scale * (grid[-1] - grid[0]) + 1, dtype=data.real.dtype, device="cpu")
        return (taps / (scale * (grid[1] - grid[0]))).numpy()

    return continuous.scalogram(x, scales, psi, place), psi.frequency / scales / sampling_period
