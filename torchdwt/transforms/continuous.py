"""The continuous wavelet transform: a filter for each scale, sampled from the wavelet's formula."""

import math
import warnings
from collections.abc import Iterator
from numbers import Real
from typing import Any, Literal

import torch
from torch import Tensor
from torch.compiler import is_dynamo_compiling

from torchdwt.arguments import as_dims, as_int, as_operand, as_tensor
from torchdwt.capture import leaf, leaf_returning
from torchdwt.engine.dispatch.route import transformed
from torchdwt.engine.fft import banks, dual_frame, operator, overlap_save
from torchdwt.engine.fft.banks import Bank
from torchdwt.engine.fft.operator import numbers_in
from torchdwt.engine.fft.overlap_save import Filtering
from torchdwt.engine.fft.spectra_cache import cached, is_capturing, unwatched
from torchdwt.engine.symbolic import are_fixed, is_recorded
from torchdwt.memory import check_fits
from torchdwt.wavelets.formulas import Formula, formula_of, truncation

ContinuousMode = Literal["zero", "periodic", "symmetric", "reflect"]
Norm = Literal["l2", "l1"]

_ALIKE = 0.9  # a correlation
_HARMFUL = 0.05  # of the signal's standard deviation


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
    x, rounding = as_operand(data, "data")
    (dim,) = as_dims(as_int(axis, "axis"), x.shape, "axis")
    formula, scales = formula_of(wavelet), as_vector(scales, "scales")
    frequencies = _reciprocal(formula, scales, sampling_period)
    bank, hop = _as_bank(formula, norm), as_hop(hop)
    check_mode(mode)
    if (numbers := numbers_in(scales)) is not None:
        banks.check_positive(numbers, "scales")
        for doubt in filter(None, (_aliasing(formula, min(numbers)), truncation(formula))):
            warnings.warn(doubt, stacklevel=3)

    dtype = rounding or x.dtype
    if formula.is_complex or x.is_complex():
        dtype = torch.promote_types(dtype, torch.complex64)
    y = filtered(x.movedim(dim, -1), bank, [scales], mode, hop, dtype)
    return y if dim == -1 else y.movedim(-1, dim), frequencies


def filtered(
    x: Tensor,
    bank: Bank,
    values: list[Tensor],
    mode: str,
    hop: int,
    dtype: torch.dtype,
    power: int = 0,
    dim: int = 0,
) -> Tensor:
    """The bank along the last dim of `x`. Its filters are a new `dim`, which is 0 or -2."""
    count = values[0].shape[0]
    if are_fixed(count, hop, *x.shape):
        each = math.prod(x.shape[:-1]) * -(-x.shape[-1] // hop)
        noun = "frequencies" if bank.family == banks.MORLET else "scales"
        what = f"the result, {count:,} {noun} of {each:,} values,"
        advice = f"Pass hop= for fewer columns, or use fewer {noun}."
        check_fits(count * each * dtype.itemsize, x.device, what, advice)
    x = x.to(torch.promote_types(x.dtype, torch.float32))
    return operator.apply(x, values, operator.Call(*bank, mode, hop, power, dim, dtype))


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
    if is_dynamo_compiling():  # the filters' lengths depend on the scales' values
        options = {"axis": axis, "mode": mode, "norm": norm, "real": real}
        return torch.compiler.disable(icwt)(coefficients, scales, wavelet, **options)
    y, rounding = as_operand(coefficients, "coefficients")
    if is_recorded():
        raise RuntimeError("icwt cannot be traced or exported. Call it outside the model.")
    formula, scales = formula_of(wavelet), as_vector(scales, "scales").tolist()
    banks.check_positive(scales, "scales")
    if y.ndim < 2 or len(y) != len(scales):
        raise ValueError(
            f"coefficients must have a first dim of {len(scales)}, one entry for each scale, and "
            f"then the signal's dims, got shape {tuple(y.shape)}"
        )
    (dim,) = as_dims(as_int(axis, "axis"), y.shape[1:], "axis")
    bank = _as_bank(formula, norm)
    check_mode(mode)

    y = y.movedim(dim, -1)
    dtype = torch.promote_types(y.dtype, torch.complex64)
    job = Filtering(y.shape[-1], mode, 1, dtype, y.device)
    rows = y.reshape(len(y), -1, job.length).to(torch.promote_types(y.dtype, torch.float32))

    def responses(period: int) -> Iterator[dual_frame.Responses]:
        key = "icwt", bank, tuple(scales), job, period, rows.shape[1]
        filters = banks.filters(bank, [scales], job)
        return cached(key, dual_frame.responses(filters, period, rows.shape[1], job), job.device)

    # Mirroring a wavelet conjugates it, up to a sign, which matters only to a complex signal.
    mirrors = formula.lower == -formula.upper and (real or not formula.is_complex)
    if not rows.numel():
        x = rows[0].real if real else rows[0]
    elif mode == "periodic" or (mode != "zero" and mirrors):
        x = dual_frame.invert_repeating(rows, responses, job, real)
    else:
        (longest,) = banks.filters(bank, [[max(scales)]], job)
        first, taps = overlap_save.trimmed(longest, dtype)
        reach = max(-first, first + len(taps))
        x = dual_frame.invert_with_gap(rows, responses, job, real, reach)
        if mode == "zero" and _has_harmful_mean(rows, x, formula, bank, scales):
            warnings.warn(
                "the signal seems to have a large mean. With mode='zero' that is a step at each "
                "end, which the largest scale spreads far into the result. Use mode='symmetric' "
                "in cwt and icwt, or subtract the mean first.",
                stacklevel=3,
            )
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
    return formula.peak / as_number(sampling_period, "sampling_period") / values


def _as_real(values: Any, name: str) -> Tensor:
    if is_dynamo_compiling() and not isinstance(values, Tensor):  # it cannot follow NumPy's dtypes
        return torch.as_tensor(values, dtype=torch.float64, device="cpu")
    tensor = as_tensor(values, name)
    if tensor.is_complex() or tensor.dtype == torch.bool:
        raise TypeError(f"{name} must be real numbers, got {tensor.dtype}")
    if not tensor.is_floating_point():
        return tensor.cpu().double()
    return tensor.to(torch.promote_types(tensor.dtype, torch.float32))


def _as_positive(values: Any, name: str) -> Tensor:
    tensor = _as_real(values, name)
    banks.check_positive(numbers_in(tensor) or [], name)
    return tensor


def as_number(value: Any, name: str) -> float:
    """One positive number."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        tensor = _as_real(value, name)
        if tensor.ndim:
            raise ValueError(f"{name} must be one number, got shape {tuple(tensor.shape)}")
        value = tensor.item()
    banks.check_positive([value], name)
    return float(value)


def as_vector(values: Any, name: str) -> Tensor:
    """One or more real numbers. Constants stay readable, whatever is tracing the call."""

    def convert(values: Any) -> Tensor:
        tensor = _as_real(values, name)
        if tensor.ndim > 1 or not tensor.numel():
            raise ValueError(
                f"{name} must be one number or a list of at least one, "
                f"got shape {tuple(tensor.shape)}"
            )
        return tensor if tensor.ndim else tensor[None]

    items = values if isinstance(values, list | tuple) else [values]
    if is_dynamo_compiling() or not (is_recorded() or transformed()):
        return convert(values)
    if not any(isinstance(item, Tensor) for item in items):
        return unwatched(lambda: convert(values))
    if torch.jit.is_tracing():
        raise RuntimeError(
            f"a trace would keep the present values of {name}, so give them as a list or a NumPy "
            "array, not as a tensor"
        )
    # An exporter leaves a module's plain attribute real, but would make fakes from it.
    is_real = is_recorded() and type(values) is Tensor
    return unwatched(lambda: convert(values)) if is_real else convert(values)


def as_hop(hop: Any) -> int:
    if (hop := as_int(hop, "hop")) < 1:
        raise ValueError(f"hop must be at least 1, got {hop}")
    return min(hop, 1 << 62)  # the operator takes 64 bits


def check_mode(mode: str) -> None:
    if mode not in overlap_save.MODES:
        raise ValueError(f"mode must be one of {overlap_save.MODES}, got {mode!r}")


def _as_bank(formula: Formula, norm: str) -> Bank:
    if norm not in tuple(banks.EXPONENTS):
        raise ValueError(f"norm must be 'l2' or 'l1', got {norm!r}")
    return banks.stretched(formula, norm)


def _aliasing(formula: Formula, smallest: float) -> str | None:
    limit = 2 * formula.peak
    if smallest >= limit * (1 - 1e-6):  # a scale that was computed for the limit may be rounded
        return None
    return (
        f"the wavelet aliases at scale {smallest:g}: below scale {limit:.4g}, its frequency "
        "is above half the sampling rate"
    )


def _has_harmful_mean(
    y: Tensor, x: Tensor, formula: Formula, bank: Bank, scales: list[float]
) -> bool:
    """Whether the largest scale of `y` shows mostly the steps at the ends of a constant.

    The harm to the middle of `x` is about that constant, times the longest period over the length.
    """
    if transformed() or type(x) is not Tensor or x.is_meta or is_capturing(x.device):
        return False  # there are no values to branch on
    scale = max(scales)
    coarsest, x = y[scales.index(scale)].detach(), x.detach()
    dtype = torch.promote_types(x.dtype, torch.complex64)
    values = [torch.tensor([scale], dtype=torch.float64, device="cpu")]
    (steps,) = filtered(torch.ones_like(x[0]), bank, values, "zero", 1, dtype)
    shown = (coarsest * steps.conj()).sum(-1).abs() / steps.norm()
    harm = shown / steps.norm() * min(scale / formula.peak / x.shape[-1], 1)
    are_steps = shown > _ALIKE * coarsest.norm(dim=-1)
    return bool((are_steps & (harm > _HARMFUL * x.std(-1, correction=0))).any())
