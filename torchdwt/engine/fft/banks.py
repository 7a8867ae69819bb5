"""The filters of `cwt` and `scalogram`, sampled in float64, which only the CPU is sure to have."""

import math
import sys
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchdwt.engine.fft.overlap_save import Filter, Filtering
from torchdwt.memory import check_fits
from torchdwt.wavelets.formulas import Formula

MORLET = "morlet"
EXPONENTS = {"l2": -0.5, "l1": -1.0}  # of the scale, for each norm of `cwt`

_CPU = torch.device("cpu")
_BYTES_PER_TAP = 128  # while a filter is sampled and transformed
_MORLET_REACH = 8.6  # standard deviations, where a Gaussian is below the rounding of float64
_FEWEST_CYCLES = 1e-70  # a wavelet's energy goes as their fourth power, which must not underflow


class Bank(NamedTuple):
    """A kind of wavelet, in terms that an operator's schema can hold.

    Beside it go its *values*: the scales of a formula, or the frequencies and cycles of `MORLET`.
    """

    family: str
    parameters: tuple[float, ...]  # the other fields of a formula, or the sample rate
    norm: str


def stretched(formula: Formula, norm: str) -> Bank:
    numbers = formula.lower, formula.upper, formula.order, formula.bandwidth, formula.centre
    return Bank(formula.family, tuple(float(number) for number in numbers), norm)


def morlets(sample_rate: float, norm: str) -> Bank:
    return Bank(MORLET, (sample_rate,), norm)


def check_positive(numbers: Sequence[float], name: str) -> None:
    if bad := [number for number in numbers if not 0 < number < math.inf]:
        raise ValueError(f"{name} must be positive and finite, got {bad[0]:g}")


def check_frequencies(frequencies: Sequence[float], sample_rate: float) -> None:
    limit = sample_rate / 2
    # One that was computed for the limit may be rounded.
    if bad := [one for one in frequencies if not 0 < one <= limit * (1 + 1e-6)]:
        hint = ". For hertz, pass sample_rate." * (sample_rate == 1 and 1 <= bad[0] < math.inf)
        raise ValueError(
            f"frequencies must be above 0 and at most {limit:g}, half the sample rate, "
            f"got {bad[0]:g}{hint}"
        )


def check_cycles(cycles: Sequence[float]) -> None:
    check_positive(cycles, "cycles")
    if bad := [count for count in cycles if count < _FEWEST_CYCLES]:
        raise ValueError(f"cycles must be at least {_FEWEST_CYCLES:g}, got {bad[0]:g}")


def filters(bank: Bank, values: Sequence[Sequence[float]], job: Filtering) -> Iterator[Filter]:
    """It checks the values, which in a compiled graph nothing has seen before."""
    if bank.family == MORLET:
        frequencies, cycles = values
        check_frequencies(frequencies, *bank.parameters)
        check_cycles(cycles)
        yield from _morlet_filters(bank, frequencies, cycles)
    else:
        check_positive(values[0], "scales")
        yield from scaled_filters(bank, torch.tensor(values[0], dtype=torch.float64), job)


def scaled_filters(bank: Bank, scales: Tensor, job: Filtering) -> Iterator[Filter]:
    """A formula at each scale, differentiably."""
    lower, upper, order, bandwidth, centre = bank.parameters
    formula = Formula(bank.family, lower, upper, int(order), bandwidth, centre)
    reach = job.length - 1 if job.mode == "zero" else sys.maxsize  # further taps meet only zeros
    for value, scale in zip(scales.tolist(), scales.cpu().double()):
        first = math.ceil(max(lower * value, -reach))
        last = math.floor(min(upper * value, reach))
        what, advice = f"the wavelet at scale {value:g}", "Use smaller scales, or mode='zero'."
        check_fits(_BYTES_PER_TAP * (last - first), _CPU, what, advice)
        t = torch.arange(first, last + 1, dtype=torch.float64, device=_CPU) / scale
        yield Filter(first, formula(t).conj() * scale ** EXPONENTS[bank.norm])


def _morlet_filters(
    bank: Bank, frequencies: Sequence[float], cycles: Sequence[float]
) -> Iterator[Filter]:
    (sample_rate,) = bank.parameters
    pairs = list(zip(frequencies, [*cycles] * (len(frequencies) // len(cycles))))
    lowest, count = max(pairs, key=lambda pair: pair[1] / pair[0])
    taps = 2 * _MORLET_REACH * count / lowest * sample_rate / math.tau
    what = f"the wavelet of {count:g} cycles at frequency {lowest:g}"
    advice = "Use higher frequencies, or fewer cycles."
    check_fits(int(min(_BYTES_PER_TAP * taps, 2.0**64)), _CPU, what, advice)
    for frequency, count in pairs:
        yield _morlet(math.tau * frequency / sample_rate, count, bank.norm)


def _morlet(angle: float, cycles: float, norm: str) -> Filter:
    """The wavelet that turns by `angle` at each sample."""
    deviation = cycles / angle
    reach = math.floor(_MORLET_REACH * deviation)
    k = torch.arange(reach, -reach - 1, -1, dtype=torch.float64)  # reversed, as for a convolution
    turn = torch.expm1(1j * angle * k)  # less 1, so that few cycles lose no digits
    taps = (turn - math.expm1(-cycles * cycles / 2)) * torch.exp(-0.5 * (k / deviation) ** 2)
    # Half of a real tone is at the negative frequency, where the wavelet does not respond.
    size = torch.vdot(turn + 1, taps).real / 2 if norm == "amplitude" else taps.norm() / 2**0.5
    return Filter(-reach, taps / size)
