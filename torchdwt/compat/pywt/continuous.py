"""PyWavelets' kind of continuous transform, whose filters difference a sampled integral of ψ.

It is not `torchdwt.cwt`, which samples ψ itself: docs/continuous.md compares the two.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchdwt.arguments import as_dims
from torchdwt.compat.pywt.conversion import floating, tensor
from torchdwt.compat.pywt.wavelet_objects import ContinuousWavelet, DiscreteContinuousWavelet
from torchdwt.engine.fft import overlap_save
from torchdwt.engine.fft.overlap_save import Filter, Filtering
from torchdwt.memory import check_fits

# Where the taps of a scale fall, in steps of the integral's grid. Each package rounds this in its
# own way for float32 data, and so picks other samples, which changes the result by percents.
Place = Callable[[np.ndarray, Any], np.ndarray]

_KEPT_PRECISION = 14  # at most, so that a kept wavelet takes under 400 KB
# Measured, in multiplications: what a convolution costs for each output and for each row besides
# its taps, and what it costs to prepare a filter for the FFT.
_OUTPUT_COST, _ROW_COST, _FFT_COST = 100, 20_000, 1_500_000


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


class Sampled(NamedTuple):
    """All that the transform needs of a wavelet."""

    integral: np.ndarray
    grid: np.ndarray
    frequency: float


def _sample(wavelet: Any, precision: int) -> Sampled:
    integral, grid = integrate_wavelet(wavelet, precision)
    return Sampled(integral.conj(), grid, central_frequency(wavelet, precision))


_kept_sample = functools.lru_cache(maxsize=16)(_sample)


def sampled(wavelet: Any, precision: int) -> Sampled:
    """Sampling takes longer than the rest of a short transform, so the last few are kept."""
    wavelet = as_any_wavelet(wavelet)
    if not hasattr(wavelet, "complex_cwt"):
        raise ValueError(f"cwt needs a continuous wavelet, got {wavelet.name!r}")
    if type(wavelet) is ContinuousWavelet and precision <= _KEPT_PRECISION:
        return _kept_sample(wavelet._frozen(), precision)
    return _sample(wavelet, precision)


def as_scales(scales: Any) -> np.ndarray:
    scales = np.atleast_1d(scales)
    if scales.ndim != 1 or not (np.isfinite(scales) & (scales > 0)).all():
        raise ValueError(f"scales must be a flat sequence of positive numbers, got {scales}")
    return scales


def _filters(
    wavelet: Sampled, scales: np.ndarray, place: Place
) -> Iterator[tuple[int, np.ndarray]]:
    """For each scale, the fields of a `Filter`."""
    integral = wavelet.integral
    for scale in scales:
        picks = place(wavelet.grid, scale).astype(int)
        samples = math.sqrt(scale) * integral[picks[picks < len(integral)]]
        if len(samples) < 2:
            raise ValueError(f"scale {scale} is too small: the wavelet falls between two samples")
        taps = np.zeros(len(samples) + 1, samples.dtype)
        taps[:-1] = samples
        taps[1:] -= samples
        yield -(len(taps) // 2), taps


def _is_short(x: np.ndarray, scales: np.ndarray, wavelet: Sampled) -> bool:
    """Whether convolving costs less than preparing the FFTs would."""
    taps = scales.sum() / max(len(scales), 1) * (wavelet.grid[-1] - wavelet.grid[0])
    cost = x.size * (taps + _OUTPUT_COST) + x.size // x.shape[-1] * _ROW_COST
    return cost * (4 if wavelet.integral.dtype.kind == "c" else 1) < _FFT_COST


def _convolved(x: np.ndarray, scales: np.ndarray, wavelet: Sampled, place: Place) -> np.ndarray:
    """`scalogram` without the FFT, so that a NaN spreads only as far as each wavelet reaches."""
    dtype = np.promote_types(x.dtype, "c8") if wavelet.integral.dtype.kind == "c" else x.dtype
    length = x.shape[-1]
    rows = x.reshape(-1, length)
    y = np.empty((len(scales), *rows.shape), dtype)
    for outputs, (first, taps) in zip(y, _filters(wavelet, scales, place)):
        skipped = max(-first - length + 1, 0)  # these taps, and the last ones, meet no sample
        kernel = taps[skipped : length - first][::-1].astype(dtype)
        start = first + skipped + len(kernel) - 1
        for k, row in enumerate(rows):
            outputs[k] = np.convolve(row, kernel)[start : start + length]
    return y.reshape(len(scales), *x.shape)


def scalogram(x: Tensor, scales: np.ndarray, wavelet: Sampled, place: Place) -> Tensor:
    """`(len(scales), *x.shape)` along the last dim, differentiably."""
    is_complex = wavelet.integral.dtype.kind == "c"
    dtype = torch.promote_types(x.dtype, torch.complex64) if is_complex else x.dtype
    nbytes = len(scales) * x.numel() * dtype.itemsize
    check_fits(nbytes, x.device, f"a result of {len(scales):,} scales", "Use fewer scales.")
    if not nbytes:
        return x.new_empty((len(scales), *x.shape), dtype=dtype)
    job = Filtering(x.shape[-1], "zero", 1, dtype, x.device)
    filters = _filters(wavelet, scales, place)
    groups = overlap_save.grouped((Filter(k, torch.from_numpy(taps)) for k, taps in filters), job)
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

    Whatever the `method`, it convolves short signals and those with a NaN, and takes the FFT of the
    others. ψ is sampled at `2**precision` points.

    >>> from torchdwt.compat import pywt
    >>> coefficients, frequencies = pywt.cwt([0, 0, 1, 0, 0], [1, 2], "mexh")
    >>> coefficients.shape, frequencies
    ((2, 5), array([0.25 , 0.125]))
    """
    if method not in ("conv", "fft"):
        raise ValueError(f"method must be 'conv' or 'fft', got {method!r}")
    if not np.isscalar(axis):
        raise np.exceptions.AxisError(f"axis must be one axis, got {axis!r}")
    x, scales, psi = floating(data), as_scales(scales), sampled(wavelet, precision)
    (dim,) = as_dims(axis, x.shape, "axis")
    x = x.swapaxes(dim, -1)
    first, second, last = psi.grid[[0, 1, -1]].astype(x.real.dtype)

    def place(grid: np.ndarray, scale: Any) -> np.ndarray:
        return np.arange(scale * (last - first) + 1) / (scale * (second - first))

    if x.size and (_is_short(x, scales, psi) or not np.isfinite(x).all()):
        y = _convolved(x, scales, psi, place)
    else:
        y = scalogram(tensor(x), scales, psi, place).numpy()
    return y.swapaxes(dim, -1), psi.frequency / scales / sampling_period
