"""The dual-tree transform in plain torch ops, with its two trees interleaved throughout.

Nothing here branches on a size, so a traced graph serves every size.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchdwt.engine.reference.boundary import extend, fold, with_margins
from torchdwt.engine.reference.convolution import correlate, plane_dim
from torchdwt.engine.reference.levels import interleave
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


def _in_turn(x: Tensor, dim: int, rows: Sequence[Sequence[float]], stride: int) -> Tensor:
    """Correlates with each of `rows`, and interleaves their results."""
    place = plane_dim(x, dim) - 1
    y = correlate(x, tuple([tuple(row) for row in rows]), dim, place, stride)
    order = [k for k in range(y.ndim) if k != y.ndim + place]
    order.insert(y.ndim + dim, y.ndim + place)
    return y.permute(order).reshape(*x.shape[:dim], y.shape[dim] * len(rows), *x.shape[dim:][1:])


def _filter(x: Tensor, dim: int, taps: Taps, mode: str) -> Tensor:
    """A filter of the first level. It is its own transpose."""
    reach = len(taps) // 2
    return _in_turn(with_margins(x, dim, mode, reach, reach), dim, [taps], 1)


def _decimate(x: Tensor, dim: int, taps: Taps, half: int) -> Tensor:
    """A q-shift filter in both trees. The high-pass one changes which tree leads."""
    rows = [[0.0] * 2 * len(taps) for _ in range(2)]
    for tree, own in enumerate([taps, taps[::-1]]):
        for k, tap in enumerate(own):
            rows[(tree + half) % 2][2 * k + tree] = tap
    margin = len(taps) - 2
    return _in_turn(with_margins(x, dim, "symmetric", margin, margin), dim, rows, 4)


def _interpolate(x: Tensor, dim: int, taps: Taps, half: int) -> Tensor:
    """The transpose of `_decimate`. Each tree's even and odd samples meet every other tap."""
    margin = len(taps) // 2 - len(taps) // 2 % 2
    rows = [[0.0] * (2 * margin + 2) for _ in range(4)]
    for tree, own in enumerate([taps[::-1], taps]):
        for k, tap in enumerate(own):
            position = margin + k - len(taps) // 2
            odd = position % 2
            rows[2 * odd + tree][position + odd + (tree + half) % 2] = tap
    return _in_turn(with_margins(x, dim, "symmetric", margin, margin), dim, rows, 2)


def _orient(bands: Sequence[Tensor]) -> Tensor:
    """The six orientations of a plane's four bands."""
    planes = math.sqrt(0.5) * torch.cat([bands[band] for band in ORIENTATIONS], -3)
    a, b, c, d = [planes[..., i::2, j::2] for i in (0, 1) for j in (0, 1)]
    return torch.cat([interleave(a - d, b + c, -1), interleave(a + d, b - c, -1).flip(-3)], -3)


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
