"""The full tree of wavelet packets as a linear map: each level filters every node of the last.

Each transformed dim has a dim of nodes just before it, which has size 1 on the signal's side.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchdwt.engine import learning, linear
from torchdwt.engine.axis import (
    Axis,
    Direction,
    direction_of,
    half_of,
    is_adjoint,
    is_synthesis,
    transpose,
)
from torchdwt.engine.description import Band, Description, Level, View
from torchdwt.engine.maps.pyramid import Pyramid
from torchdwt.engine.reference import levels as reference
from torchdwt.wavelets import Definition
from torchdwt.wavelets.catalogue import by_key

RunLevel = Callable[[Pyramid, Sequence[Tensor], Sequence[Definition]], list[Tensor]]


class Tree(NamedTuple):
    keys: tuple[str, ...]
    modes: tuple[str, ...]
    dims: tuple[int, ...]  # those of the samples
    sizes: tuple[int, ...]  # of the signal along them
    level: int
    by_frequency: bool
    direction: Direction

    def operator(self, inputs: list[Tensor]) -> list[Tensor]:
        flags = is_synthesis(self.direction), is_adjoint(self.direction)
        return torch.ops.torchdwt.tree.default(inputs, *self[:6], *flags)

    def transposed(self, present: Sequence[bool] | None = None) -> Tree:
        return self._replace(direction=transpose(self.direction))

    def _pyramid(self, sizes: Sequence[int], bands: Sequence[int]) -> Pyramid:
        fields = tuple(sizes), tuple(bands), (1.0,) * len(bands), "separate", self.direction
        return Pyramid(self.keys, self.modes, self.dims, *fields)

    def _levels(self, wavelets: Sequence[Definition]) -> list[list[Axis]]:
        """Every node has the lengths of a pyramid's band at its depth."""
        return self._pyramid(self.sizes, [(self.level - 1) * 2 ** len(self.dims)]).levels(wavelets)

    def _shape(self, like: Sequence[int], depth: int) -> list[int]:
        shape, sizes = list(like), self.sizes
        if depth:
            axes = self._levels([by_key(key) for key in self.keys])[depth - 1]
            sizes = tuple([axis.band_length(0) for axis in axes])
        for dim, size in zip(self.dims, sizes):
            shape[dim - 1], shape[dim] = 2**depth, size
        return shape

    def shapes(self, inputs: Sequence[Sequence[int]]) -> list[list[int]]:
        return [self._shape(inputs[0], 0 if is_synthesis(self.direction) else self.level)]

    def describe(self, description: Description, inputs: int) -> None:
        synthesis, like, rank = (
            is_synthesis(self.direction),
            description.tensors[0][0],
            len(self.dims),
        )
        inner = [description.temporary(self._shape(like, depth)) for depth in range(1, self.level)]
        views, levels = [View(int(synthesis)), *inner, View(1 - synthesis)], []
        for depth, axes in enumerate(self._levels([by_key(key) for key in self.keys])):
            # Decimation mirrors a high band's spectrum, so an odd node's children swap places.
            step = 2 if self.by_frequency and depth > 0 else 1
            count = 2**depth // step
            for parities in itertools.product(range(step), repeat=rank):
                parents, bands = views[depth], [views[depth + 1]] * 2**rank
                for k, (dim, odd) in enumerate(zip(self.dims, parities)):
                    parents = parents.sliced(dim - 1, odd, count, step)
                    firsts = [2 * odd + (half_of(band, k, rank) ^ odd) for band in range(2**rank)]
                    bands = [
                        v.sliced(dim - 1, first, count, 2 * step) for v, first in zip(bands, firsts)
                    ]
                levels.append(
                    Level(self.direction, axes, parents, [*map(Band, itertools.count(), bands)])
                )
        description.levels += levels[::-1] if synthesis else levels

    def reference(self, inputs: Sequence[Tensor], wavelets: Sequence[Definition]) -> list[Tensor]:
        x = self.by_levels(reference.widen(inputs[0]), wavelets, Pyramid.reference)
        return [x.to(inputs[0].dtype)]

    def by_levels(self, x: Tensor, wavelets: Sequence[Definition], run: RunLevel) -> Tensor:
        """The same as a sequence of single levels, whose bands are then woven into the nodes."""
        every = range(2 ** len(self.dims))
        levels = [
            self._pyramid([axis.samples for axis in axes], every) for axes in self._levels(wavelets)
        ]
        if not is_synthesis(self.direction):
            for level in levels:
                bands = run(level, [x], wavelets)
                for dim in self.dims[::-1]:
                    bands = [
                        reference.interleave(*pair, dim - 1)
                        for pair in zip(bands[::2], bands[1::2])
                    ]
                (x,) = bands
            return self._reordered(x)
        x = self._reordered(x)
        for level in levels[::-1]:
            bands = [x]
            for dim in self.dims:
                bands = [
                    reference.cut(band, dim - 1, half, None, 2) for band in bands for half in (0, 1)
                ]
            (x,) = run(level, bands, wavelets)
        return x

    def _reordered(self, x: Tensor) -> Tensor:
        """Node `i` by frequency is node `i ^ (i >> 1)` in natural order."""
        if not self.by_frequency:
            return x
        order = [i ^ (i >> 1) for i in range(2**self.level)]
        if is_synthesis(self.direction):
            order = sorted(range(len(order)), key=order.__getitem__)
        for dim in self.dims:
            x = x.index_select(dim - 1, torch.tensor(order, device=x.device))
        return x


def apply(tree: Tree, x: Tensor, wavelets: Sequence[Definition]) -> Tensor:
    if "" in tree.keys:
        return tree.by_levels(x, wavelets, learning.apply)
    return linear.apply(tree, [x], wavelets)[0]


linear.register(
    "tree",
    "str[] wavelets, str[] modes, int[] dims, SymInt[] sizes, int level, bool by_frequency, "
    "bool synthesis, bool adjoint",
    lambda *values: Tree(*values[:6], direction_of(*values[6:])),  # type: ignore[call-arg]
)
