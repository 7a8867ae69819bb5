"""Runs a transform as passes of tiles, each through as many levels as pay.

Every level doubles a tile's halo, so the coarse ones may be cheaper in a pass of their own. A pass
cannot work in place, because a tile's bands land on samples that later tiles need. So the
approximation between two passes lives in a temporary file.
"""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchdwt.engine.axis import is_synthesis
from torchdwt.engine.maps.packed import halved
from torchdwt.tiled import budget, disk
from torchdwt.tiled.kernel import Kernel
from torchdwt.tiled.route import Route
from torchdwt.tiled.stores import Store
from torchdwt.tiled.tiles import Cut, Tile, tiles

_TEMPORARY_COST = 4  # of a pass that needs a new file, against one that does not


class Traversal(NamedTuple):
    """One trip through the data, a tile at a time, which does one level or several."""

    depths: range  # of its levels; 0 is the finest
    cuts: list[Cut]

    @property
    def elements(self) -> int:
        return math.prod(cut.size for cut in self.cuts)


class Passes:
    """The passes of one transform, finest first, each chosen to move the fewest samples."""

    def __init__(self, source: Store, out: Store, kernel: Kernel, route: Route, memory: int):
        self.source, self.out, self.kernel, self.route = source, out, kernel, route
        self.packed, self.order, self.memory = kernel.packed, source.order, memory
        self.grains = list(map(max, source.grains, out.grains))
        self.plan = [self._cheapest(0)]
        while (depth := self.plan[-1].depths.stop) < self.packed.level:
            self.plan.append(self._cheapest(depth))

    @property
    def elements(self) -> int:
        """How many are written, by all the passes together."""
        return sum(one.elements for one in self.plan)

    def _cheapest(self, depth: int) -> Traversal:
        """The pass from `depth` that costs least, together with the levels that it leaves."""
        choices = list(self._choices(depth))
        later = _TEMPORARY_COST * budget.traffic(choices[0].cuts, self.grains)

        def cost(one: Traversal) -> float:
            left = math.prod(halved(cut.size, cut.levels) for cut in one.cuts) / one.elements
            unfinished = one.depths.stop < self.packed.level
            return budget.traffic(one.cuts, self.grains) + unfinished * left * later

        return min(choices, key=cost)

    def _choices(self, depth: int) -> Iterator[Traversal]:
        """The passes from `depth` that fit in memory. With no levels at all, one only copies."""
        yield self._fit(range(depth, min(depth + 1, self.packed.level)))
        with contextlib.suppress(ValueError):
            for stop in range(depth + 2, self.packed.level + 1):
                yield self._fit(range(depth, stop))

    def _fit(self, depths: range) -> Traversal:
        cuts = [Cut(n, n) for n in self.source.shape]
        for dim in self.packed.dims:
            n = halved(cuts[dim].size, depths.start)
            cuts[dim] = Cut(n, n, len(depths), self.kernel.reach, self.packed.mode != "reflect")
        return Traversal(depths, budget.fit(cuts, self.grains, self._footprint, self.memory))

    def _footprint(self, shape: list[int]) -> int:
        itemsize = self.kernel.wide.itemsize
        converts = not self.out.gives_views or self.out.dtype != self.kernel.wide
        copies = (not self.source.gives_views) + 2 * converts  # of a window, made by the stores
        stores = copies * max(itemsize, self.source.dtype.itemsize)
        buffers = math.prod(shape) * (self.route.copies * itemsize + stores)
        return buffers + self.kernel.workspace(shape, self.order)

    def _temporary(self, coarser: Traversal) -> Store:
        """A file for the approximation that the pass `coarser` splits, or in an inverse, makes."""
        shape = [coarser.cuts[dim].size for dim in self.order]
        dtype = torch.empty(0, dtype=self.kernel.wide, device="cpu").numpy().dtype
        array = disk.temporary(shape, dtype, self.out.folder)
        return Store(array.transpose(np.argsort(self.order).tolist()), "a temporary file")

    def _window(self, tile: Tile, buffer: Tensor) -> Tensor:
        """The start of `buffer`, with the tile's shape and the source's memory order."""
        shape: Sequence[int] = tile.shape
        dense = buffer[: math.prod(shape)].view([shape[dim] for dim in self.order])
        return dense.movedim(list(range(len(shape))), self.order)

    def run(self, advance: Callable[[int], object]) -> None:
        """Calls `advance` with the number of elements in each tile that is finished."""
        largest = max(budget.window_elements(one.cuts) for one in self.plan)
        self.route.reserve(largest, self.kernel.wide)
        current = self.source
        plan = self.plan[:: -1 if is_synthesis(self.packed.direction) else 1]
        for one, next_one in itertools.pairwise(plan):
            following = self._temporary(one if is_synthesis(self.packed.direction) else next_one)
            self._run_pass(one, current, following, advance)
            current = following
        self._run_pass(plan[-1], current, self.out, advance)

    def _run_pass(
        self, one: Traversal, current: Store, following: Store, advance: Callable[[int], object]
    ) -> None:
        """Details come from the source or go to `out`; the rest, from `current` to `following`."""
        synthesis = is_synthesis(self.packed.direction)
        part_levels = self.kernel.part_levels(self.source.shape, self.order, one.depths)

        def read(tile: Tile, _: None, buffer: Tensor) -> None:
            window = self._window(tile, buffer)
            for block in tile.blocks(writing=False, packed=synthesis):
                (self.source if block.detail else current).read(block.array, window[block.window])

        def transform(tile: Tile, buffer: Tensor, result: Tensor) -> None:
            self.kernel.transform(
                part_levels, self._window(tile, buffer), self._window(tile, result)
            )

        def write(tile: Tile, buffer: Tensor, _: None) -> None:
            window = self._window(tile, buffer)
            for block in tile.blocks(writing=True, packed=not synthesis):
                (self.out if block.detail else following).write(block.array, window[block.window])
            advance(tile.elements)

        with disk.large_pages(self.out.mapping), disk.large_pages(following.mapping):
            self.route.run(tiles(one.cuts, self.order), read, transform, write)
