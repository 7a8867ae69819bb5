"""The dual-tree transform as a linear map between real tensors, along their last one or two dims.

Along each dim, two trees take turns in an approximation: one has the even samples, one the odd. So
a plane has four, numbered as bands are. The first level filters without decimating, which makes
the trees. Each later level is an ordinary decimated one in each tree, with a q-shift filter pair.

Real and imaginary parts alternate along the last dim of a detail. In 2-D the dim before the plane
holds the six orientations, and has size 1 in the signal and in the lowpass.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchdwt.engine import linear
from torchdwt.engine.axis import (
    Axis,
    Direction,
    direction_of,
    half_of,
    is_adjoint,
    is_inverse,
    is_synthesis,
    transpose,
)
from torchdwt.engine.description import Band, Description, Level, View
from torchdwt.engine.reference import dual_tree as dual_tree_reference
from torchdwt.engine.reference.dual_tree import ORIENTATIONS, detail_length
from torchdwt.engine.reference.levels import widen
from torchdwt.wavelets import Definition
from torchdwt.wavelets.definition import define_bank
from torchdwt.wavelets.tree_filters import Pair

_LAZY = Pair((1.0, 0.0), (0.0, 1.0))  # separates the even samples from the odd ones
_BUTTERFLY = Pair((math.sqrt(0.5), math.sqrt(0.5)), (math.sqrt(0.5), -math.sqrt(0.5)))


class DualTree(NamedTuple):
    biort: Pair
    qshift: Pair
    mode: str  # of the first level: "symmetric" or "zero"
    sizes: tuple[int, ...]  # of the signal
    levels: int
    # Those that exist, in the order of their tensors. The finest detail is 0, and the lowpass is
    # `levels`.
    bands: tuple[int, ...]
    direction: Direction
    keys: tuple[str, ...] = ()  # it names no wavelet

    def depth(self) -> int:
        """How many levels the bands need."""
        return min(max(self.bands) + 1, self.levels)

    def operator(self, inputs: list[Tensor]) -> list[Tensor]:
        flags = is_synthesis(self.direction), is_adjoint(self.direction)
        return torch.ops.torchdwt.dual_tree.default(
            inputs, *self.biort, *self.qshift, *self[2:6], *flags
        )

    def transposed(self, present: Sequence[bool] | None = None) -> DualTree:
        bands = self.bands
        if present is not None:
            bands = tuple([band for band, kept in zip(bands, present) if kept])
        return DualTree(*self[:5], bands, transpose(self.direction))

    def shapes(self, inputs: Sequence[Sequence[int]]) -> list[list[int]]:
        planar = len(self.sizes) == 2
        batch = inputs[0][: -3 if planar else -1]
        if is_synthesis(self.direction):
            return [[*batch, *[1] * planar, *self.sizes]]
        shapes = []
        for band in self.bands:
            sizes = [detail_length(n, min(band, self.levels - 1)) for n in self.sizes]
            if band == self.levels:
                shapes.append([*batch, *[1] * planar, *[2 * n for n in sizes]])
            else:
                shapes.append([*batch, *[6] * planar, *sizes[:-1], 2 * sizes[-1]])
        return shapes

    def describe(self, description: Description, inputs: int) -> None:
        synthesis = is_synthesis(self.direction)
        signal, first_band = (inputs, 0) if synthesis else (0, inputs)
        views = {band: View(first_band + k) for k, band in enumerate(self.bands)}
        levels = _Analysis(self, description, signal).levels_into(views)
        if synthesis:
            levels = [
                level._replace(direction=transpose(level.direction)) for level in levels[::-1]
            ]
        description.levels += levels

    def reference(self, inputs: Sequence[Tensor], wavelets: Sequence[Definition]) -> list[Tensor]:
        dtype, inputs = inputs[0].dtype, [widen(tensor) for tensor in inputs]
        run = (
            dual_tree_reference.synthesize
            if is_synthesis(self.direction)
            else dual_tree_reference.analyze
        )
        return [result.to(dtype) for result in run(self, inputs)]


@functools.lru_cache(maxsize=64)
def _definition(pair: Pair) -> Definition:
    """The pair as a wavelet. Its filters share their centre, and zeros make their length even."""
    width = max(map(len, pair))
    length = width + width % 2
    low, high = (([0.0] * ((width - len(t)) // 2) + [*t] + [0.0] * length)[:length] for t in pair)
    return define_bank("dual tree", (low[::-1], high[::-1], low, high))


def _axis(
    dim: int, pair: Pair, mode: str, samples: int, outputs: int, offset: int = 0, stride: int = 2
) -> Axis:
    """Makes `outputs` of each band. The first tap of the first one meets sample `offset`."""
    axis = Axis(dim, _definition(pair), mode, samples, 2 * outputs, dilation=int(stride == 1))
    return axis._replace(shift=offset - axis.offset())


class _Analysis:
    """Lists the levels from the signal to the bands. The other way is their transpose.

    That holds for the inverse too: the q-shift filters are orthonormal, and a symmetric filter with
    a symmetric extension is its own transpose.
    """

    def __init__(self, tree: DualTree, description: Description, signal: int) -> None:
        self.tree = tree
        self.description = description
        self.signal = signal
        self.dims = range(-len(tree.sizes), 0)
        self.corners = range(2 ** len(tree.sizes))  # numbers the trees, and also the bands
        self.levels: list[Level] = []

    def levels_into(self, views: dict[int, View]) -> list[Level]:
        x, sizes = View(self.signal), list(self.tree.sizes)
        for depth in range(self.tree.depth()):
            halves = [detail_length(n, depth) for n in self.tree.sizes]
            x = self._padded(x, sizes, [(4 if depth else 2) * n for n in halves])
            sizes = [2 * n for n in halves]
            last = depth == self.tree.depth() - 1
            low = views.get(self.tree.levels) if last else self._temporary(sizes)
            level = self._qshift_level if depth else self._first_level
            level(x, halves, low, views.get(depth))
            x = low or x
        return self.levels

    def _temporary(self, sizes: Sequence[int]) -> View:
        batch = self.description.tensors[self.signal][0][: -len(sizes)]
        return self.description.temporary([*batch, *sizes])

    def _split(self, axes: list[Axis], signal: View, bands: dict[int, View]) -> None:
        listed = [Band(*item) for item in bands.items()]
        self.levels.append(Level(Direction.FORWARD, axes, signal, listed))

    def _padded(self, x: View, sizes: list[int], padded: list[int]) -> View:
        """The transform repeats the samples at the ends. The inverse crops, so this adds zeros."""
        if sizes == padded:
            return x
        mode = "zero" if is_inverse(self.tree.direction) else "symmetric"
        axes = [
            _axis(dim, _LAZY, mode, n, m, -((m - n) // 2), stride=1)
            for dim, n, m in zip(self.dims, sizes, padded)
        ]
        result = self._temporary(padded)
        self._split(axes, x, {0: result})
        return result

    def _first_level(
        self, x: View, halves: list[int], low: View | None, detail: View | None
    ) -> None:
        biort, sizes = self.tree.biort, [2 * n for n in halves]
        reach = max(map(len, biort)) // 2
        axes = [
            _axis(dim, biort, self.tree.mode, n, n, -reach, stride=1)
            for dim, n in zip(self.dims, sizes)
        ]
        bands = {0: low} if low else {}
        if detail is None or len(sizes) == 1:
            self._split(axes, x, bands | ({1: detail} if detail else {}))
            return
        highs = {band: self._temporary(sizes) for band in ORIENTATIONS}
        self._split(axes, x, bands | highs)
        for band, high in highs.items():
            rows = [high.sliced(-2, start, halves[0], 2) for start in (0, 1)]
            trees = [row.sliced(-1, start, halves[1], 2) for row in rows for start in (0, 1)]
            self._orient(trees, halves, band, detail)

    def _qshift_level(
        self, x: View, halves: list[int], low: View | None, detail: View | None
    ) -> None:
        # Beyond an end, each tree continues as the other. So extend first, and then separate them.
        margin = len(self.tree.qshift.low) - 2
        extended = [2 * n + margin for n in halves]
        trees = {tree: self._temporary(extended) for tree in self.corners}
        axes = [
            _axis(dim, _LAZY, "symmetric", 4 * n, m, -margin)
            for dim, n, m in zip(self.dims, halves, extended)
        ]
        self._split(axes, x, trees)

        wanted = [band for band in self.corners if (detail if band else low)]
        parts = {band: [self._temporary(halves) for _ in trees] for band in wanted}
        pairs = self.tree.qshift, self.tree.qshift.mirrored()
        for tree, signal in trees.items():
            axes = [
                _axis(dim, pairs[half_of(tree, k, len(halves))], "zero", extended[k], halves[k])
                for k, dim in enumerate(self.dims)
            ]
            # A high-pass filter changes which tree leads.
            self._split(axes, signal, {band: parts[band][tree ^ band] for band in wanted})

        for band in wanted:
            target = detail if band else low
            assert target is not None
            if band and len(halves) == 2:
                self._orient(parts[band], halves, band, target)
            else:
                self._interleave(parts[band], halves, target)

    def _interleave(self, trees: list[View], halves: list[int], target: View) -> None:
        axes = [_axis(dim, _LAZY, "zero", 2 * n, n) for dim, n in zip(self.dims, halves)]
        bands = [Band(*item) for item in enumerate(trees)]
        self.levels.append(Level(Direction.FORWARD_ADJOINT, axes, target, bands))

    def _orient(self, trees: list[View], halves: list[int], band: int, detail: View) -> None:
        """Two orientations from one band of the four trees: ((a + ib) ± (-d + ic)) / √2."""
        a, b, c, d = trees
        height, width = halves
        first, second = ORIENTATIONS[band]
        axes = [
            _axis(-3, _BUTTERFLY, "zero", 2, 1),
            _axis(-2, _LAZY, "zero", height, height, stride=1),
            _axis(-1, _LAZY, "zero", 2 * width, width),
        ]
        bands = [Band(0b000, a), Band(0b001, b), Band(0b100, d, -1.0), Band(0b101, c)]
        target = detail.sliced(-3, first, 2, second - first)
        self.levels.append(Level(Direction.FORWARD_ADJOINT, axes, target, bands))


def _from_arguments(*values: Any) -> DualTree:
    biort, qshift = Pair(*values[:2]), Pair(*values[2:4])
    return DualTree(biort, qshift, *values[4:8], direction_of(*values[8:]))  # type: ignore[call-arg]


linear.register(
    "dual_tree",
    "float[] biort_low, float[] biort_high, float[] qshift_low, float[] qshift_high, str mode, "
    "SymInt[] sizes, int levels, int[] bands, bool synthesis, bool adjoint",
    _from_arguments,
)
