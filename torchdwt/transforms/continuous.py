"""The continuous wavelet transform: a filter for each scale, sampled from the wavelet's formula."""

from __future__ import annotations

import math
import sys
import warnings
from collections.abc import Iterator
from numbers import Real
from typing import Any, Literal

import torch
from torch import Tensor
from torch.autograd import forward_ad

from torchdwt.arguments import as_dims, as_int, as_operand, as_tensor
from torchdwt.capture import leaf, leaf_returning
from torchdwt.engine.fft import dual_frame, overlap_save
from torchdwt.engine.fft.overlap_save import Filter, Filtering
from torchdwt.engine.fft.spectra_cache import cached
from torchdwt.memory import check_fits, on_large_pages
from torchdwt.wavelets.formulas import Formula, formula_of

ContinuousMode = Literal["zero", "periodic", "symmetric", "reflect"]
Norm = Literal["l2", "l1"]

_EXPONENTS = {"l2": -0.5, "l1": -1.0}
_BYTES_PER_TAP = 64  # while a formula is evaluated
_CPU = torch.device("cpu")


@leaf_returning(lambda _: (None, None))
def cwt(
    data: Any,
    scales: Any,
    wavelet: Any,
    sampling_period: float = 1.0,
    *,
    axis: int = -1,
    mode: ContinuousMode = "zero",
    hop: int = 1,
    norm: Norm = "l2",
) -> tuple[Tensor, Tensor]:
    """The continuous wavelet transform, `W[s, n] = sum(x[k] * conj(ψ((k - n) / s))) / sqrt(s)`.

    Args:
        data: real or complex, of any shape.
        scales: one or more, in samples. A tensor of them may need a gradient.
        wavelet: a name from `wavelist(kind="continuous")`, with any parameters after it as in
            "cmor1.5-1.0", or a `pywt.ContinuousWavelet`.
        sampling_period: the time between samples. It changes only the frequencies.
        mode: how the signal continues past its ends.
        hop: computes only every hop-th `n`, from 0 on.
        norm: "l1" divides by `s` instead, so that equal tones have equal magnitudes.

    Returns:
        The coefficients, of shape `(len(scales), *data.shape)` with `axis` shortened by `hop`,
        and the frequency of each scale, as from `scale2frequency`.

    >>> x = torch.cos(2 * torch.pi * torch.arange(512) / 16)
    >>> coefficients, frequencies = cwt(x, [8, 16, 32], "cmor1.5-1.0")
    >>> coefficients[:, 256].abs().round(decimals=2), frequencies.tolist()
    (tensor([0.0300, 2.0000, 0.0000]), [0.125, 0.0625, 0.03125])
    """
    if torch.compiler.is_dynamo_compiling():  # the filters' lengths depend on the scales' values
        options = {"axis": axis, "mode": mode, "hop": hop, "norm": norm}
        return torch.compiler.disable(cwt)(data, scales, wavelet, sampling_period, **options)
    x, rounding = as_operand(data, "data")
    (dim,) = as_dims(as_int(axis, "axis"), x.shape, "axis")
    formula, scales = formula_of(wavelet), _as_scales(scales)
    frequencies = _reciprocal(formula, scales, sampling_period)
    _check_options(mode, norm)
    if (hop := as_int(hop, "hop")) < 1:
        raise ValueError(f"hop must be at least 1, got {hop}")
    _warn_of_aliasing(formula, scales)

    x = x.movedim(dim, -1)
    precision = torch.promote_types(x.dtype, torch.float32)
    dtype = torch.promote_types(precision, torch.complex64) if formula.is_complex else precision
    job = Filtering(x.shape[-1], mode, min(hop, x.shape[-1]), dtype, x.device)
    shape = (len(scales), *x.shape[:-1], job.outputs)
    result_dtype = dtype if dtype.is_complex else x.dtype
    if rounding is not None:
        result_dtype = (
            torch.promote_types(rounding, torch.complex64) if dtype.is_complex else rounding
        )
    check_fits(
        math.prod(shape) * result_dtype.itemsize,
        x.device,
        f"the result, {len(scales):,} scales of {math.prod(shape[1:]):,} coefficients,",
        "Pass hop= to compute only every hop-th of them, or use fewer scales.",
    )

    groups = overlap_save.grouped(_filters(formula, scales, norm, job), job)
    if not _is_varying(scales):
        groups = cached(("cwt", formula, tuple(scales.tolist()), norm, job), groups)
    rows = x.reshape(-1, job.length).to(precision)
    if not len(rows):  # the FFT refuses an empty batch
        y = rows[:, :: job.hop].expand(len(scales), -1, -1).to(result_dtype)
    elif _is_varying(rows) or _is_varying(scales):
        y = overlap_save.correlate(rows, groups, job).to(result_dtype)
    else:
        y = rows.new_empty((len(scales), len(rows), job.outputs), dtype=result_dtype)
        overlap_save.correlate_into(on_large_pages(y), rows, groups, job)
    return y.reshape(shape).movedim(-1, dim), frequencies


@leaf
def icwt(
    coefficients: Any,
    scales: Any,
    wavelet: Any,
    *,
    axis: int = -1,
    mode: ContinuousMode = "zero",
    norm: Norm = "l2",
    real: bool = True,
) -> Tensor:
    """The least-squares inverse of `cwt` with `hop=1`, over the frequencies that the scales cover.

    Those come back exactly with "periodic", and away from the ends in the other modes. The rest
    are lost, the signal's mean among them.

    Args:
        coefficients: of shape `(len(scales), *signal.shape)`, which gives the result's shape.
        scales, wavelet, axis, mode, norm: as they were given to `cwt`.
        real: whether the signal is known to be real.

    >>> x = torch.cos(2 * torch.pi * torch.arange(512) / 16)
    >>> coefficients, _ = cwt(x, [8, 12, 18], "morl", mode="periodic")
    >>> torch.allclose(icwt(coefficients, [8, 12, 18], "morl", mode="periodic"), x, atol=1e-4)
    True
    """
    if torch.compiler.is_dynamo_compiling():
        options = {"axis": axis, "mode": mode, "norm": norm, "real": real}
        return torch.compiler.disable(icwt)(coefficients, scales, wavelet, **options)
    y, rounding = as_operand(coefficients, "coefficients")
    formula, scales = formula_of(wavelet), _as_scales(scales).detach()
    if y.ndim < 2 or len(y) != len(scales):
        raise ValueError(
            f"coefficients must have a first dim of {len(scales)}, one entry for each scale, and "
            f"then the signal's dims, got shape {tuple(y.shape)}"
        )
    (dim,) = as_dims(as_int(axis, "axis"), y.shape[1:], "axis")
    _check_options(mode, norm)

    y = y.movedim(dim, -1)
    dtype = torch.promote_types(y.dtype, torch.complex64)
    job = Filtering(y.shape[-1], mode, 1, dtype, y.device)
    rows = y.reshape(len(y), -1, job.length).to(torch.promote_types(y.dtype, torch.float32))

    def bank(period: int) -> Iterator[dual_frame.Responses]:
        key = "icwt", formula, tuple(scales.tolist()), norm, job, period, rows.shape[1]
        filters = _filters(formula, scales, norm, job)
        return cached(key, dual_frame.responses(filters, period, rows.shape[1], job))

    # Mirroring a wavelet conjugates it, up to a sign, which matters only to a complex signal.
    mirrors = formula.lower == -formula.upper and (real or not formula.is_complex)
    if not rows.numel():
        x = rows[0].real if real else rows[0]
    elif mode == "periodic" or (mode != "zero" and mirrors):
        x = dual_frame.invert_repeating(rows, bank, job, real)
    else:
        (longest,) = _filters(formula, scales.max()[None], norm, job)
        first, taps = overlap_save.trimmed(longest, dtype)
        x = dual_frame.invert_with_gap(rows, bank, job, real, reach=max(-first, first + len(taps)))
    if real:
        dtype = dtype.to_real() if y.is_complex() else y.dtype
    if rounding is not None:
        dtype = rounding if real else torch.promote_types(rounding, torch.complex64)
    return x.to(dtype).reshape(y.shape[1:]).movedim(-1, dim).contiguous()


def scale2frequency(wavelet: Any, scale: Any, *, sampling_period: float = 1.0) -> Any:
    """The frequency at which the spectrum of a continuous wavelet peaks, at each scale.

    It is in cycles per sample, or in hertz if `sampling_period` is in seconds. A number gives a
    float, and anything else a tensor of its shape.

    >>> scale2frequency("cmor1.5-1.0", 16), round(scale2frequency("mexh", 1), 4)
    (0.0625, 0.2251)
    """
    frequency = _reciprocal(formula_of(wavelet), _as_positive(scale, "scale"), sampling_period)
    return frequency.item() if isinstance(scale, Real) else frequency


def frequency2scale(wavelet: Any, freq: Any, *, sampling_period: float = 1.0) -> Any:
    """The scale for each frequency: the inverse of `scale2frequency`.

    >>> frequency2scale("cmor1.5-1.0", [50, 100], sampling_period=1 / 1000).tolist()
    [20.0, 10.0]
    """
    scale = _reciprocal(formula_of(wavelet), _as_positive(freq, "freq"), sampling_period)
    return scale.item() if isinstance(freq, Real) else scale


def _reciprocal(formula: Formula, values: Tensor, sampling_period: float) -> Tensor:
    """Frequencies from scales, and equally scales from frequencies."""
    period = _as_positive(sampling_period, "sampling_period")
    if period.ndim:
        raise ValueError(f"sampling_period must be one number, got shape {tuple(period.shape)}")
    return formula.peak / period.item() / values


def _as_positive(values: Any, name: str) -> Tensor:
    tensor = as_tensor(values, name)
    if tensor.is_complex() or tensor.dtype == torch.bool:
        raise TypeError(f"{name} must be real numbers, got {tensor.dtype}")
    if not tensor.is_floating_point():
        tensor = tensor.cpu().double()
    numbers = tensor.flatten().tolist()
    if bad := [number for number in numbers if not 0 < number < math.inf]:
        raise ValueError(f"{name} must be positive and finite, got {bad[0]:g}")
    return tensor.to(torch.promote_types(tensor.dtype, torch.float32))


def _as_scales(scales: Any) -> Tensor:
    if torch.jit.is_tracing() or torch.compiler.is_exporting():
        raise RuntimeError(
            "cwt and icwt cannot be traced or exported, because their filters depend on the "
            "values of the scales. Call them outside the model."
        )
    tensor = _as_positive(scales, "scales")
    if tensor.ndim > 1 or not tensor.numel():
        raise ValueError(
            f"scales must be one number or a list of at least one, got shape {tuple(tensor.shape)}"
        )
    return tensor.reshape(-1)


def _check_options(mode: str, norm: str) -> None:
    if mode not in overlap_save.MODES:
        raise ValueError(f"mode must be one of {overlap_save.MODES}, got {mode!r}")
    if norm not in tuple(_EXPONENTS):
        raise ValueError(f"norm must be 'l2' or 'l1', got {norm!r}")


def _warn_of_aliasing(formula: Formula, scales: Tensor) -> None:
    smallest, limit = min(scales.tolist()), 2 * formula.peak
    if smallest < limit * (1 - 1e-6):  # a scale that was computed for the limit may be rounded
        warnings.warn(
            f"the wavelet aliases at scale {smallest:g}: below scale {limit:.4g}, its frequency "
            "is above half the sampling rate",
            stacklevel=4,
        )


def _is_varying(x: Tensor) -> bool:
    """Whether a derivative is being taken with respect to `x`."""
    backward = x.requires_grad and torch.is_grad_enabled()
    return backward or forward_ad.unpack_dual(x).tangent is not None


def _filters(formula: Formula, scales: Tensor, norm: str, job: Filtering) -> Iterator[Filter]:
    """The taps of each scale. They are sampled in float64, which only the CPU is sure to have."""
    reach = job.length - 1 if job.mode == "zero" else sys.maxsize  # further taps meet only zeros
    for value, scale in zip(scales.tolist(), scales.cpu().double()):
        first = math.ceil(max(formula.lower * value, -reach))
        last = math.floor(min(formula.upper * value, reach))
        what, advice = f"the wavelet at scale {value:g}", "Use smaller scales, or mode='zero'."
        check_fits(_BYTES_PER_TAP * (last - first), _CPU, what, advice)
        t = torch.arange(first, last + 1, dtype=torch.float64, device=_CPU) / scale
        yield Filter(first, formula(t).conj() * scale ** _EXPONENTS[norm])
