"""From four filters to a record: steps where they are accurate, else the filters themselves."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from torchdwt.wavelets.bank import (
    FilterBank,
    banks_of,
    distance,
    filter_bank_of,
    reconstruction_error,
)
from torchdwt.wavelets.definition import Record, record_of
from torchdwt.wavelets.lattice import factorise_lattice
from torchdwt.wavelets.lifting import factorise_lifting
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


def _candidates(filters: FilterBank, tolerance: float) -> Iterator[Scheme]:
    if is_orthogonal(filters, tolerance):
        yield factorise_lattice(banks_of(filters)[0])
    analysis = banks_of(_reconstructing(filters))[0]
    for noise in sorted({1e-12, _EXACT, tolerance / 10, tolerance}, reverse=True):
        yield from factorise_lifting(analysis, noise)


def factorise(filters: FilterBank) -> tuple[Record, float]:
    """The record for four filters of one even length, and their reconstruction error.

    A scheme is accepted if it multiplies out to the filters about as well as they reconstruct.
    """
    length = len(filters[0])
    error = reconstruction_error(*banks_of(filters))
    tolerance = max(_EXACT, 20 * error)
    if error <= RECONSTRUCTS:
        for scheme in _candidates(filters, tolerance):
            found = filter_bank_of(scheme, scheme.inverse(), length)
            if distance(filters, found) <= tolerance and fits_engine(scheme):
                return record_of(scheme, length, is_symmetric(found)), error
    return record_of(filters, length, symmetric=False), error
