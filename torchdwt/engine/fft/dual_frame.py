"""The least-squares inverse of a filter bank, over the frequencies that it covers.

A filter multiplies the spectrum of a periodic signal by its response H, so the signal that best
explains the outputs Y is sum(conj(H) * Y) / sum(|H|²), frequency by frequency. Where no filter
responds that would only amplify errors, so the result fades to zero there. It fades smoothly,
because a sharp edge in frequency would ring from the signal's ends all through it.

A signal that does not repeat is given a period all the same, with a gap after its end. The
outputs in the gap are unknown, and are filled in by iteration.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor
from torch.fft import fft, ifft

from torchdwt.engine.fft.overlap_save import Filter, Filtering, round_size, wrapped

# A frequency comes back whole if the filters respond to it with this fraction of their peaks,
# and not at all below the second.
_COVERED, _UNCOVERED = 0.1, 0.01
# A fixed number keeps the inverse linear. These cut the error that the gap causes about tenfold.
_ITERATIONS = 12


class Responses(NamedTuple):
    """Neighbouring filters of a bank, at the frequencies of some period."""

    spectra: Tensor  # (filters, period): conj(H)


Bank = Callable[[int], Iterable[Responses]]  # from the period


def responses(
    filters: Iterable[Filter], period: int, rows: int, job: Filtering
) -> Iterator[Responses]:
    """A bank in parts that are each a chunk of work on so many `rows`."""
    taps = (wrapped(one, period, 0) for one in filters)
    while part := list(itertools.islice(taps, max(job.chunk // (rows * period), 1))):
        yield Responses(fft(torch.stack(part).to(job.dtype).to(job.device).conj()))


def invert_repeating(y: Tensor, bank: Bank, job: Filtering, real: bool) -> Tensor:
    """The signal (rows, length) behind y (filters, rows, length), in a mode that repeats it.

    In a mode that mirrors it, the filters must treat a signal and its mirror image alike.
    """
    mirrored = job.mode != "periodic" and job.period > 1
    if mirrored and job.mode == "reflect":  # an end is its own mirror image, and would count twice
        y = torch.cat([y[..., :1] / 2, y[..., 1:-1], y[..., -1:] / 2], -1)
    spectrum, gain = _synthesis(y, bank(job.period), job.period, real)
    x = _signal(spectrum * gain, real)
    if mirrored:  # add what the mirror image of y would have given
        x = x + (x.flip(-1) if job.mode == "symmetric" else _negated(x))
    return x[:, : job.length]


def invert_with_gap(y: Tensor, bank: Bank, job: Filtering, real: bool, reach: int) -> Tensor:
    """The same in any mode, for filters that are negligible beyond `reach` of their centre."""
    period = round_size(job.length + 2 * reach + 1)
    spectrum, gain = _synthesis(y, bank(period), period, real)
    # Only the samples within reach of the gap take part in filling it.
    size = min(round_size(period - job.length + 2 * reach), period)
    near = (torch.arange(size, device=job.device) + job.length - reach) % period
    gap, near_bank = near >= job.length, list(bank(size))

    def refined(x: Tensor) -> Tensor:
        """The inverse of y, with the outputs of the estimate x in the gap."""
        local = fft(x[:, near])
        filling = sum(
            (spectra[:, None] * fft(ifft(spectra.conj()[:, None] * local) * gap)).sum(0)
            for (spectra,) in near_bank
        )
        placed = torch.zeros_like(spectrum).index_add(1, near, ifft(filling))
        return _signal((spectrum + fft(placed)) * gain, real)

    x = previous = _signal(spectrum * gain, real)
    for k in range(_ITERATIONS):  # with Nesterov's momentum
        x, previous = refined(x + k / (k + 3) * (x - previous)), x
    return x[:, : job.length]


def _synthesis(
    y: Tensor, bank: Iterable[Responses], period: int, real: bool
) -> tuple[Tensor, Tensor]:
    """sum(conj(H) * Y) for y padded with zeros, and the gain that makes that the signal's."""
    spectrum = power = coverage = torch.zeros((), device=y.device)
    parts: list[Tensor] = []
    for (spectra,) in bank:
        parts = parts or list(y.split(len(spectra)))  # slices would each have a whole gradient
        spectrum = spectrum + (spectra[:, None] * fft(parts.pop(0), period)).sum(0)
        squares = spectra.real.square() + spectra.imag.square()
        peaks = squares.amax(1, keepdim=True).clamp(min=torch.finfo(squares.dtype).tiny)
        power = power + squares.sum(0)
        coverage = coverage + (squares / peaks).sum(0)
    if real:  # a frequency and its negative are then one unknown
        power = (power + _negated(power)) / 2
        coverage = torch.maximum(coverage, _negated(coverage))
    return spectrum, torch.where(coverage > _UNCOVERED**2, _fade(coverage.sqrt()) / power, 0)


def _fade(response: Tensor) -> Tensor:
    """Rises from 0 to 1 between the two thresholds, with every derivative continuous."""
    u = (torch.log(response / _UNCOVERED) / math.log(_COVERED / _UNCOVERED)).clamp(0, 1)
    return torch.sigmoid(1 / (1 - u) - 1 / u)


def _signal(spectrum: Tensor, real: bool) -> Tensor:
    return ifft(spectrum).real if real else ifft(spectrum)


def _negated(x: Tensor) -> Tensor:
    """x[-k] for each k, around the period."""
    return x.flip(-1).roll(1, -1)
