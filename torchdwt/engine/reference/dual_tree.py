"""The dual-tree transform in plain torch ops, with its two trees interleaved throughout.

Nothing here branches on a size, so a traced graph serves every size.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchdwt.engine.reference.boundary import extend, fold
from torchdwt.engine.reference.levels import cut, interleave
from torchdwt.wavelets.tree_filters import Taps

# The two orientations that each band of a plane gives.
ORIENTATIONS = {0b10: (0, 5), 0b11: (1, 4), 0b01: (2, 3)}


def detail_length(samples: int, depth: int) -> int:
    """In complex numbers. Depth 0 is the finest level."""
    return (samples + 2 ** (depth + 1) - 1) // 2 ** (depth + 1)


class Filters(NamedTuple):
    biort: tuple[Taps, Taps]
    qshift: tuple[Taps, Taps]
    mode: str  # of the first level
    padding: str  # of a length that does not halve: "symmetric", or "zero" for the inverse


def _correlate(x: Tensor, dim: int, taps: Taps, start: int, step: int, count: int) -> Tensor:
    terms = [
        tap * cut(x, dim, start + k, None, step).narrow(dim, 0, count) for k, tap in enumerate(taps)
    ]
    return sum(terms[1:], terms[0])


def _filter(x: Tensor, dim: int, taps: Taps, mode: str) -> Tensor:
    """A filter of the first level. It is its own transpose."""
    n, reach = x.shape[dim], len(taps) // 2
    return _correlate(extend(x, dim, mode, -reach, n + reach), dim, taps, 0, 1, n)


def _decimate(x: Tensor, dim: int, taps: Taps, half: int) -> Tensor:
    """A q-shift filter in both trees. The high-pass one changes which tree leads."""
    n, margin = x.shape[dim], len(taps) - 2
    x = extend(x, dim, "symmetric", -margin, n + margin)
    trees = [
        _correlate(cut(x, dim, tree, None, 2), dim, own, 0, 2, n // 4)
        for tree, own in enumerate([taps, taps[::-1]])
    ]
    return interleave(trees[half], trees[1 - half], dim)


def _interpolate(x: Tensor, dim: int, taps: Taps, half: int) -> Tensor:
    """The transpose of `_decimate`."""
    n, margin = x.shape[dim], len(taps) // 2
    x = extend(x, dim, "symmetric", -2 * margin, n + 2 * margin)
    trees = []
    for tree, own in enumerate([taps[::-1], taps]):
        band = cut(x, dim, (tree + half) % 2, None, 2)
        spread = interleave(band, torch.zeros_like(band), dim)
        trees.append(_correlate(spread, dim, own, margin, 1, n))
    return interleave(trees[0], trees[1], dim)


def _orient(bands: Sequence[Tensor]) -> Tensor:
    """The six orientations of a plane's four bands."""
    planes = {}
    for band, (first, second) in ORIENTATIONS.items():
        a, b, c, d = [bands[band][..., i::2, j::2] for i in (0, 1) for j in (0, 1)]
        planes[first] = interleave(a - d, b + c, -1)
        planes[second] = interleave(a + d, b - c, -1)
    return math.sqrt(0.5) * torch.cat([planes[k] for k in range(6)], -3)


def _unorient(detail: Tensor) -> dict[int, Tensor]:
    bands = {}
    for band, pair in ORIENTATIONS.items():
        first, second = [math.sqrt(0.5) * detail.narrow(-3, k, 1) for k in pair]
        top, bottom = first + second, first - second
        bands[band] = interleave(top, interleave(bottom[..., 1::2], -bottom[..., ::2], -1), -2)
    return bands


def _filtered(filters: Filters, x: Tensor, dim: int, depth: int, half: int, back: bool) -> Tensor:
    if depth == 0:
        return _filter(x, dim, filters.biort[half], filters.mode)
    return (_interpolate if back else _decimate)(x, dim, filters.qshift[half], half)


def analyze(
    x: Tensor, filters: Filters, dims: Sequence[int], depths: int
) -> tuple[Tensor, list[Tensor]]:
    """The lowpass, and the details from the finest."""
    shape, details = x.shape, []
    for depth in range(depths):
        bands = [x]
        for dim in dims:
            padded = (4 if depth else 2) * detail_length(shape[dim], depth)
            before = (padded - x.shape[dim]) // 2
            bands = [extend(band, dim, filters.padding, -before, padded - before) for band in bands]
            bands = [_filtered(filters, b, dim, depth, h, False) for b in bands for h in (0, 1)]
        x = bands[0]
        details.append(_orient(bands) if len(dims) == 2 else bands[1])
    return x, details


def synthesize(
    low: Tensor | None, details: Sequence[Tensor | None], filters: Filters, sizes: Sequence[int]
) -> Tensor:
    """The transpose of `analyze`, for a signal of these `sizes` along its last dims."""
    bands = {} if low is None else {0: low}
    for depth, detail in reversed(list(enumerate(details))):
        if detail is not None:
            bands.update(_unorient(detail) if len(sizes) == 2 else {1: detail})
        for dim in range(-1, -len(sizes) - 1, -1):
            n = 2 * detail_length(sizes[dim], depth - 1) if depth else sizes[dim]
            merged: dict[int, Tensor] = {}
            for number, band in bands.items():
                part = _filtered(filters, band, dim, depth, number % 2, True)
                merged[number // 2] = merged[number // 2] + part if number // 2 in merged else part
            bands = {
                number: fold(x, dim, filters.padding, (x.shape[dim] - n) // 2, n)
                for number, x in merged.items()
            }
    return bands[0]
