"""The dual-tree transform in plain torch ops: the twin of the levels that dual_trees.py lists.

Nothing here branches on a size, so a traced graph serves every size.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from torchdwt.engine.axis import is_inverse
from torchdwt.engine.symbolic import in_graph
from torchdwt.wavelets.tree_filters import Taps

if TYPE_CHECKING:
    from torchdwt.engine.maps.dual_tree import DualTree

# The two orientations that each band of a plane gives.
ORIENTATIONS = {0b10: (0, 5), 0b11: (1, 4), 0b01: (2, 3)}


def detail_length(samples: int, depth: int) -> int:
    """In complex numbers. Depth 0 is the finest level."""
    return (samples + 2 ** (depth + 1) - 1) // 2 ** (depth + 1)


def _positions(x: Tensor, before: int, length: int) -> Tensor:
    return torch.arange(length, device=x.device) - before


def _extend(x: Tensor, dim: int, mode: str, before: int, length: int) -> Tensor:
    n, positions = x.shape[dim], _positions(x, before, length)
    wrapped = positions % in_graph(2 * n, x.device)
    mirrored = x.index_select(dim, torch.minimum(wrapped, 2 * n - 1 - wrapped))
    if mode == "symmetric":
        return mirrored
    inside = (positions >= 0) & (positions < n)
    return torch.where(inside.reshape([-1] + [1] * (-1 - dim)), mirrored, 0)


def _unpad(x: Tensor, dim: int, mode: str, n: int) -> Tensor:
    """The transpose of an extension by at most one sample at each end."""
    before = (x.shape[dim] - n) // 2
    if mode == "zero":
        return x.narrow(dim, before, n)
    sources = _positions(x, before, x.shape[dim]).clamp(0, n - 1)
    return torch.zeros_like(x.narrow(dim, 0, n)).index_add(dim, sources, x)


def _every(x: Tensor, dim: int, start: int, step: int) -> Tensor:
    return torch.ops.aten.slice(x, dim, start, None, step)


def _interleave(even: Tensor, odd: Tensor, dim: int) -> Tensor:
    shape = list(even.shape)
    shape[dim] = 2 * shape[dim]
    return torch.stack([even, odd], dim).reshape(shape)


def _correlate(x: Tensor, dim: int, taps: Taps, start: int, step: int, count: int) -> Tensor:
    terms = [
        tap * _every(x, dim, start + k, step).narrow(dim, 0, count) for k, tap in enumerate(taps)
    ]
    return sum(terms[1:], terms[0])


def _filter(x: Tensor, dim: int, taps: Taps, mode: str) -> Tensor:
    """A filter of the first level. It is its own transpose."""
    n = x.shape[dim]
    return _correlate(_extend(x, dim, mode, len(taps) // 2, n + len(taps) - 1), dim, taps, 0, 1, n)


def _decimate(x: Tensor, dim: int, taps: Taps, half: int) -> Tensor:
    """A q-shift filter in both trees. The high-pass one changes which tree leads."""
    n, margin = x.shape[dim], len(taps) - 2
    x = _extend(x, dim, "symmetric", margin, n + 2 * margin)
    trees = [
        _correlate(_every(x, dim, tree, 2), dim, own, 0, 2, n // 4)
        for tree, own in enumerate([taps, taps[::-1]])
    ]
    return _interleave(trees[half], trees[1 - half], dim)


def _interpolate(x: Tensor, dim: int, taps: Taps, half: int) -> Tensor:
    """The transpose of `_decimate`."""
    n, margin = x.shape[dim], len(taps) // 2
    x = _extend(x, dim, "symmetric", 2 * margin, n + 4 * margin)
    trees = []
    for tree, own in enumerate([taps[::-1], taps]):
        band = _every(x, dim, (tree + half) % 2, 2)
        spread = _interleave(band, torch.zeros_like(band), dim)
        trees.append(_correlate(spread, dim, own, margin, 1, n))
    return _interleave(trees[0], trees[1], dim)


def _orient(bands: Sequence[Tensor]) -> Tensor:
    """The six orientations of a plane's four bands."""
    planes = {}
    for band, (first, second) in ORIENTATIONS.items():
        a, b, c, d = [bands[band][..., i::2, j::2] for i in (0, 1) for j in (0, 1)]
        planes[first] = _interleave(a - d, b + c, -1)
        planes[second] = _interleave(a + d, b - c, -1)
    return math.sqrt(0.5) * torch.cat([planes[k] for k in range(6)], -3)


def _unorient(detail: Tensor) -> dict[int, Tensor]:
    bands = {}
    for band, pair in ORIENTATIONS.items():
        first, second = [math.sqrt(0.5) * detail.narrow(-3, k, 1) for k in pair]
        top, bottom = first + second, first - second
        bands[band] = _interleave(top, _interleave(bottom[..., 1::2], -bottom[..., ::2], -1), -2)
    return bands


def _padding(tree: DualTree) -> str:
    return "zero" if is_inverse(tree.direction) else "symmetric"


def _filtered(tree: DualTree, x: Tensor, dim: int, depth: int, half: int, back: bool) -> Tensor:
    if depth == 0:
        return _filter(x, dim, tree.biort[half], tree.mode)
    return (_interpolate if back else _decimate)(x, dim, tree.qshift[half], half)


def analyze(tree: DualTree, inputs: Sequence[Tensor]) -> list[Tensor]:
    x, rank, results = inputs[0], len(tree.sizes), {}
    for depth in range(tree.depth()):
        bands = [x]
        for dim in range(-rank, 0):
            padded = (4 if depth else 2) * detail_length(tree.sizes[dim], depth)
            before = (padded - x.shape[dim]) // 2
            bands = [_extend(band, dim, _padding(tree), before, padded) for band in bands]
            bands = [_filtered(tree, b, dim, depth, half, False) for b in bands for half in (0, 1)]
        x = results[tree.levels] = bands[0]
        results[depth] = _orient(bands) if rank == 2 else bands[1]
    return [results[band] for band in tree.bands]


def synthesize(tree: DualTree, inputs: Sequence[Tensor]) -> list[Tensor]:
    given, rank = dict(zip(tree.bands, inputs)), len(tree.sizes)
    bands = {0: given[tree.levels]} if tree.levels in given else {}
    for depth in reversed(range(tree.depth())):
        if depth in given:
            bands.update(_unorient(given[depth]) if rank == 2 else {1: given[depth]})
        for dim in range(-1, -rank - 1, -1):
            n = 2 * detail_length(tree.sizes[dim], depth - 1) if depth else tree.sizes[dim]
            merged: dict[int, Tensor] = {}
            for number, band in bands.items():
                part = _filtered(tree, band, dim, depth, number % 2, True)
                merged[number // 2] = merged[number // 2] + part if number // 2 in merged else part
            bands = {number: _unpad(x, dim, _padding(tree), n) for number, x in merged.items()}
    return [bands[0]]
