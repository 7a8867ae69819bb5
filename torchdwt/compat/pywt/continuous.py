"""PyWavelets' kind of continuous transform, whose filters difference a sampled integral of ψ.

It is not `torchdwt.cwt`, which samples ψ itself: docs/continuous.md compares the two.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchdwt.arguments import as_dims
from torchdwt.compat.pywt.conversion import tensor
from torchdwt.compat.pywt.wavelet_objects import DiscreteContinuousWavelet
from torchdwt.engine.fft import overlap_save
from torchdwt.engine.fft.overlap_save import Filter, Filtering
from torchdwt.memory import check_fits

# Where the taps of a scale fall, in steps of the integral's grid. Each package rounds this in its
# own way for float32 data, and so picks other samples, which changes the result by percents.
Place = Callable[[np.ndarray, Any], np.ndarray]


def as_any_wavelet(wavelet: Any) -> Any:
    return wavelet if hasattr(wavelet, "wavefun") else DiscreteContinuousWavelet(wavelet)


def integrate_wavelet(wavelet: Any, precision: int = 8) -> tuple[np.ndarray, ...]:
    """The running integral of ψ and its grid `x`. A biorthogonal wavelet has two integrals.

    >>> [values.shape for values in integrate_wavelet("mexh")]
    [(256,), (256,)]
    """
    *functions, x = as_any_wavelet(wavelet).wavefun(precision)
    psis = functions[1::2] or functions  # a continuous wavelet has no φ before its ψ
    return *[np.cumsum(psi) * (x[1] - x[0]) for psi in psis], x


def central_frequency(wavelet: Any, precision: int = 8) -> float:
    """The frequency of the largest bin, but for the mean, in the FFT of `wavefun(precision)`.

    >>> float(central_frequency("morl"))
    0.8125
    """
    *functions, x = as_any_wavelet(wavelet).wavefun(precision)
    psi = functions[:2][-1]
    peak = 1 + np.abs(np.fft.fft(psi)[1:]).argmax()
    return min(peak, len(psi) - peak) / np.float64(x[-1] - x[0])


def scale2frequency(wavelet: Any, scale: Any, precision: int = 8) -> Any:
    """`central_frequency` at each scale, in cycles per sample.

    >>> float(scale2frequency("mexh", 2))
    0.125
    """
    return central_frequency(wavelet, precision) / scale


def frequency2scale(wavelet: Any, freq: Any, precision: int = 8) -> Any:
    """The inverse of `scale2frequency`.

    >>> float(frequency2scale("mexh", 0.125))
    2.0
    """
    return central_frequency(wavelet, precision) / freq


def _filters(wavelet: Any, scales: np.ndarray, precision: int, place: Place) -> Iterator[Filter]:
    integral, grid = integrate_wavelet(wavelet, precision)
    for scale in scales:
        picks = place(grid, scale).astype(int)
        samples = integral[picks[picks < len(integral)]].conj()
        if len(samples) < 2:
            raise ValueError(f"scale {scale} is too small: the wavelet falls between two samples")
        taps = math.sqrt(scale) * np.diff(samples, prepend=0, append=0)
        yield Filter(-((len(samples) + 1) // 2), torch.from_numpy(taps))


def scalogram(x: Tensor, scales: np.ndarray, wavelet: Any, precision: int, place: Place) -> Tensor:
    """`(len(scales), *x.shape)` along the last dim, differentiably."""
    if not hasattr(wavelet, "complex_cwt"):
        raise ValueError(f"cwt needs a continuous wavelet, got {wavelet.name!r}")
    if scales.ndim != 1 or not (np.isfinite(scales) & (scales > 0)).all():
        raise ValueError(f"scales must be a flat sequence of positive numbers, got {scales}")
    dtype = torch.promote_types(x.dtype, torch.complex64) if wavelet.complex_cwt else x.dtype
    nbytes = len(scales) * x.numel() * dtype.itemsize
    check_fits(nbytes, x.device, f"a result of {len(scales):,} scales", "Use fewer scales.")
    if not nbytes:
        return x.new_empty((len(scales), *x.shape), dtype=dtype)
    job = Filtering(x.shape[-1], "zero", 1, dtype, x.device)
    groups = overlap_save.grouped(_filters(wavelet, scales, precision, place), job)
    rows = x.reshape(-1, job.length)
    if rows.requires_grad:
        y = overlap_save.correlate(rows, groups, job)
    else:
        y = rows.new_empty((len(scales), *rows.shape), dtype=dtype)
        overlap_save.correlate_into(y, rows, groups, job)
    return y.reshape(len(scales), *x.shape)


def cwt(
    data: Any,
    scales: Any,
    wavelet: Any,
    sampling_period: float = 1.0,
    method: str = "conv",
    axis: int = -1,
    *,
    precision: int = 12,
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients, of shape `(len(scales), *data.shape)`, and the frequency of each scale.

    Both methods, "conv" and "fft", run by FFT. ψ is sampled at `2**precision` points.

    >>> from torchdwt.compat import pywt
    >>> coefficients, frequencies = pywt.cwt([0, 0, 1, 0, 0], [1, 2], "mexh")
    >>> coefficients.shape, frequencies
    ((2, 5), array([0.25 , 0.125]))
    """
    if method not in ("conv", "fft"):
        raise ValueError(f"method must be 'conv' or 'fft', got {method!r}")
    if not np.isscalar(axis):
        raise np.exceptions.AxisError(f"axis must be one axis, got {axis!r}")
    x, scales, wavelet = tensor(data), np.atleast_1d(scales), as_any_wavelet(wavelet)
    (dim,) = as_dims(axis, x.shape, "axis")

    def place(grid: np.ndarray, scale: Any) -> np.ndarray:
        first, second, last = grid[[0, 1, -1]].astype(x.numpy().real.dtype)
        return np.arange(scale * (last - first) + 1) / (scale * (second - first))

    y = scalogram(x.movedim(dim, -1), scales, wavelet, precision, place)
    frequencies = scale2frequency(wavelet, scales, precision) / sampling_period
    return y.movedim(-1, dim).numpy(), frequencies
