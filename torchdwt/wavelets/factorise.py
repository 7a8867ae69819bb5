"""From four filters to a record: steps where they are accurate, else the filters themselves."""

from collections.abc import Iterator

import numpy as np

from torchdwt.wavelets.bank import (
    FilterBank,
    banks_of,
    distance,
    filter_bank_of,
    reconstruction_error,
    shortest_length,
)
from torchdwt.wavelets.definition import Record, record_of
from torchdwt.wavelets.lattice import Exact, factorise_lattice
from torchdwt.wavelets.lifting import factorise_lifting, polished
from torchdwt.wavelets.program import MAX_INSTRUCTIONS, lower
from torchdwt.wavelets.steps import Scheme

# Taps typed to five or six digits reconstruct about this well; a wrong tap does not.
RECONSTRUCTS = 1e-4
_EXACT = 1e-10


def is_orthogonal(filters: FilterBank, tolerance: float = _EXACT) -> bool:
    return distance(filters[:2], [filters[2][::-1], filters[3][::-1]]) <= tolerance


def is_symmetric(filters: FilterBank) -> bool:
    """Whether the low-pass is symmetric about an even sample, and the high-pass an odd one."""
    dec_lo, dec_hi = filters[:2]
    padded = [[*dec_lo, 0.0], [0.0, *dec_hi]]
    return distance(padded, [taps[::-1] for taps in padded]) <= 10 * _EXACT


def fits_engine(scheme: Scheme) -> bool:
    stages = scheme, scheme.inverse(), scheme.transposed(), scheme.inverse().transposed()
    programs = (lower(stage.shifted(0, parity)) for stage in stages for parity in (0, 1))
    return all(len(program.instructions) < MAX_INSTRUCTIONS for program in programs)


def _reconstructing(filters: FilterBank) -> FilterBank:
    """Moves the analysis taps the least that makes their determinant a single term."""
    low, high = np.array(filters[0]), np.array(filters[1])
    signs = np.resize([1.0, -1.0], len(low))
    for _ in range(4):
        by_low = np.array([np.convolve(row * signs, high)[1::2] for row in np.eye(len(low))]).T
        by_high = np.array([np.convolve(low * signs, row)[1::2] for row in np.eye(len(low))]).T
        residual = by_low @ low
        others = np.arange(len(residual)) != np.argmax(abs(residual))
        movable = np.concatenate([low, high]) != 0
        slopes = np.hstack([by_low, by_high])[others] * movable
        change = np.linalg.lstsq(slopes, residual[others], rcond=1e-10)[0] * movable
        low, high = low - change[: len(low)], high - change[len(low) :]
    return low.tolist(), high.tolist(), filters[2], filters[3]


def _misfit(filters: FilterBank, scheme: Scheme) -> float:
    """How far the scheme is from the filters, counting any taps that it has beyond their ends."""
    margin = [0.0] * max((shortest_length(scheme) - len(filters[0])) // 2, 0)
    padded = [[*margin, *taps, *margin] for taps in filters]
    return distance(padded, filter_bank_of(scheme, scheme.inverse(), len(padded[0])))


def _candidates(filters: FilterBank, tolerance: float, exact: Exact) -> Iterator[Scheme]:
    if is_orthogonal(filters, tolerance):
        for rounded in (False, True):
            yield factorise_lattice(banks_of(filters)[0], rounded, exact)
    analysis = banks_of(_reconstructing(filters))[0]
    if is_symmetric(filters):  # symmetric steps let a learned wavelet stay symmetric
        yield from factorise_lifting(analysis, tolerance, symmetric=True)
    for noise in sorted({1e-12, _EXACT, tolerance / 10, tolerance}, reverse=True):
        yield from factorise_lifting(analysis, noise)
    # Many steps in a row blur the line between a small tap and an error. Search harder.
    for noise in (1e-14, 1e-11, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4):
        for scheme in factorise_lifting(analysis, noise, width=100)[:3]:
            if _misfit(filters, scheme) < 0.01:
                yield polished(scheme, analysis)


def factorise(filters: FilterBank, exact: Exact = ()) -> tuple[Record, float]:
    """The record for four filters of one even length, and their reconstruction error.

    A scheme is accepted if it multiplies out to the filters about as well as they reconstruct.
    `exact` is the first filter, reversed.
    """
    length = len(filters[0])
    error = reconstruction_error(*banks_of(filters))
    tolerance = max(_EXACT, 20 * error)
    if error <= RECONSTRUCTS:
        for scheme in _candidates(filters, tolerance, exact):
            found = filter_bank_of(scheme, scheme.inverse(), length)
            # Cut to this length, the scheme must still be exact: the padded modes cut it so.
            whole = all(map(any, found)) and _misfit(found, scheme) <= _EXACT
            if whole and distance(filters, found) <= tolerance and fits_engine(scheme):
                return record_of(scheme, length, is_symmetric(found)), error
    return record_of(filters, length, symmetric=False), error
