"""The three ways to describe a wavelet of one's own, checked and turned into a definition."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
import torch

from torchdwt.wavelets.bank import (
    FilterBank,
    filter_bank_of,
    multiply_out,
    reconstruction_error,
    shortest_length,
)
from torchdwt.wavelets.completion import Given, complete
from torchdwt.wavelets.custom import MAX_TAPS, checked_filter, checked_taps, define_filters
from torchdwt.wavelets.definition import Definition, define, record_of
from torchdwt.wavelets.factorise import RECONSTRUCTS, fits_engine, is_symmetric
from torchdwt.wavelets.gammas import exact_low_pass_of, low_pass_of
from torchdwt.wavelets.program import MAX_INSTRUCTIONS
from torchdwt.wavelets.steps import Lift, Scale, Scheme

MAX_STEPS = 32
_TARGETS = ("update", "predict")  # by the half that each changes


def _check_constant(values: Any, name: str) -> None:
    if isinstance(values, list | tuple):
        for value in values:
            _check_constant(value, name)
    elif getattr(values, "requires_grad", False) and torch.is_grad_enabled():
        raise ValueError(
            f"a Wavelet is fixed, so {name} would get no gradient. To learn a wavelet, pass the "
            "transforms an object whose filter_bank holds the four tensors, or a "
            "torchdwt.nn.LearnableWavelet. To fix it, detach the tensors."
        )


def from_filters(name: str, dec_lo: Any, *others: Any) -> Definition:
    _check_constant((dec_lo, *others), "its filters")
    optional = [
        None if taps is None else np.array(checked_filter(taps, label))
        for taps, label in zip(others, Given._fields[1:])
    ]
    given = Given(np.array(checked_filter(dec_lo, "dec_lo")), *optional)
    return define_filters(name, complete(given))


def _gain(gammas: list[float], beta: Any) -> float:
    """What `beta` is, as a multiple of the one that preserves energy."""
    beta = beta.item() if getattr(beta, "ndim", None) == 0 else beta
    if not (isinstance(beta, Real) and math.isfinite(beta) and beta):
        raise ValueError(f"beta must be a finite, nonzero number, got {beta!r:.80}")
    gain = math.prod([math.hypot(1, gamma) for gamma in gammas], start=float(beta))
    if not 1e-30 < abs(gain) < 1e30:
        raise ValueError(f"beta {beta} gives these gammas a gain of {gain:g}; it should be near 1")
    return math.copysign(1, gain) if abs(abs(gain) - 1) < RECONSTRUCTS else gain


def _amplified(wavelet: Definition, gain: float) -> Scheme | FilterBank:
    """With both bands multiplied by `gain`, which synthesis undoes."""
    if isinstance(wavelet.analysis, Scheme):
        *steps, scale = wavelet.analysis.steps
        assert isinstance(scale, Scale)
        return wavelet.analysis._replace(steps=(*steps, Scale(gain * scale.low, gain * scale.high)))
    bank = np.array(wavelet.filter_bank()) * [[gain], [gain], [1 / gain], [1 / gain]]
    return tuple(bank.tolist())


def from_lattice(name: str, gammas: Any, beta: Any) -> Definition:
    _check_constant((gammas, beta), "its lattice")
    gammas = checked_taps(gammas, "gammas", MAX_TAPS // 2)
    while len(gammas) > 1 and gammas[-1] == 0:  # tables fill unused rungs with zeros
        gammas.pop()
    low = low_pass_of(gammas)
    gain = math.copysign(1, low.sum()) if beta is None else _gain(gammas, beta)
    sign = math.copysign(1, gain)
    filters = complete(Given(sign * low, None, None, None))
    unit = define_filters(name, filters, exact_low_pass_of(gammas, sign)[::-1])
    if abs(gain) == 1:
        return unit
    return define(name, record_of(_amplified(unit, abs(gain)), unit.length, unit.symmetric))


def _lift(step: Any, where: str) -> Lift:
    if not (
        isinstance(step, list | tuple)
        and len(step) in (2, 3)
        and isinstance(step[0], str)
        and step[0] in _TARGETS
    ):
        raise ValueError(
            f"{where} must be ('predict' or 'update', taps) or (..., taps, offset), "
            f"got {step!r:.80}"
        )
    target = _TARGETS.index(step[0])
    taps = checked_taps(step[1], f"the taps of {where}", MAX_TAPS // 2)
    offset = step[2] if len(step) == 3 else -((len(taps) - target) // 2)
    if isinstance(offset, bool) or not isinstance(offset, Integral):
        raise TypeError(f"the offset of {where} must be an integer, got {offset!r}")
    if abs(int(offset)) > MAX_TAPS // 2:
        raise ValueError(f"the offset of {where} must be within ±{MAX_TAPS // 2}, got {offset}")
    return Lift(target, int(offset), tuple(taps))


def _scheme(steps: Any, scale: Any) -> Scheme:
    if not isinstance(steps, list | tuple):
        raise TypeError(f"steps must be a list of lifting steps, got {steps!r:.80}")
    if not 1 <= len(steps) <= MAX_STEPS:
        raise ValueError(f"steps must have 1 to {MAX_STEPS} steps, got {len(steps)}")
    factors = checked_taps(scale, "scale")
    if len(factors) != 2 or 0 in factors:
        raise ValueError(f"scale must be two nonzero factors, (low, high), got {factors}")
    return Scheme((*(_lift(step, f"steps[{k}]") for k, step in enumerate(steps)), Scale(*factors)))


def from_lifting(name: str, steps: Any, scale: Any) -> Definition:
    _check_constant((steps, scale), "its steps")
    scheme = _scheme(steps, scale)
    if not fits_engine(scheme):
        raise ValueError(
            f"the steps have too many taps, or offsets too far apart: the kernels take under "
            f"{MAX_INSTRUCTIONS} taps and delays in all"
        )
    length = shortest_length(scheme)
    if length > MAX_TAPS:
        raise ValueError(f"the steps make filters of {length} taps, and the limit is {MAX_TAPS}")
    filters = filter_bank_of(scheme, scheme.inverse(), length)
    error = reconstruction_error(multiply_out(scheme), multiply_out(scheme.inverse()))
    if not (np.isfinite(filters).all() and error <= RECONSTRUCTS):
        raise ValueError("the steps are so large that rounding errors would swamp the signal")
    return define(name, record_of(scheme, length, is_symmetric(filters)))
