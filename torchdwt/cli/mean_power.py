"""The power of a long signal's `cwt`, averaged into the columns of a picture as it is read.

Computing only one coefficient for each column would miss whatever happens between them.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np
import torch

from torchdwt.transforms.continuous import cwt
from torchdwt.wavelets.formulas import Formula, formula_of

_STEP = 1 << 19  # samples at a time
_SCALES_AT_ONCE = 16


def mean_power(
    blocks: Iterable[np.ndarray], length: int, scales: np.ndarray, wavelet: str, columns: int
) -> np.ndarray:
    """(scales, columns): the mean of |W|² with `norm="l1"` and mirrored ends.

    Args:
        blocks: the signal, `length` samples in all, which must be at least `columns`.
    """
    formula = formula_of(wavelet)
    hops = [_hop(formula, scale, length // columns) for scale in scales]
    # Windows start on multiples of every hop, so that they all sample one grid.
    halo = math.ceil(formula.upper * scales.max() / max(hops)) * max(hops)
    step = max(_STEP, 4 * halo)
    sums, counts = np.zeros((2, len(scales), columns))
    for start, before, window in _windows(blocks, length, step, halo):
        for rows, hop in _batches(hops):
            y, _ = cwt(window, scales[rows], wavelet, mode="symmetric", hop=hop, norm="l1")
            column = np.arange(start, min(start + step, length), hop) * columns // length
            y = y[:, before // hop :][:, : len(column)]
            firsts = np.flatnonzero(np.diff(column, prepend=-1))
            sums[rows, column[firsts]] += np.add.reduceat(_squared(y).numpy(), firsts, axis=1)
            counts[rows, column[firsts]] += np.diff(firsts, append=len(column))
    return sums / counts


def _hop(formula: Formula, scale: float, limit: int) -> int:
    """The largest power of two that still follows the power, which for a real wavelet ripples."""
    spacing = scale if formula.is_complex else scale / formula.peak / 6
    return 1 << int(math.log2(max(min(spacing, limit), 1)))


def _batches(hops: list[int]) -> Iterator[tuple[slice, int]]:
    """A few neighbouring scales at a time, and the hop that they share."""
    start = 0
    for hop, run in itertools.groupby(hops):
        stop = start + len(list(run))
        for first in range(start, stop, _SCALES_AT_ONCE):
            yield slice(first, min(first + _SCALES_AT_ONCE, stop)), hop
        start = stop


def _windows(
    blocks: Iterable[np.ndarray], length: int, step: int, halo: int
) -> Iterator[tuple[int, int, np.ndarray]]:
    """For each `step` samples: where they start, how many come before them here, and the window.

    A window has `halo` more samples on each side, as far as the signal goes.
    """
    held: list[np.ndarray] = []
    start = begin = end = 0  # `held` is the samples from `begin` to `end`
    for block in blocks:
        held.append(block)
        end += len(block)
        while start < length and end >= min(start + step + halo, length):
            samples = np.concatenate(held)
            yield start, start - begin, samples[: start + step + halo - begin]
            start += step
            held, begin = [samples[start - halo - begin :]], start - halo


def _squared(y: torch.Tensor) -> torch.Tensor:
    return torch.addcmul(y.real.square(), y.imag, y.imag) if y.is_complex() else y.square()
