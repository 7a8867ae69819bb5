"""Runs a transform one level after another, each as a pass of tiles.

A level cannot be rewritten in place a tile at a time, because a tile's bands land on samples that
later tiles need. So each approximation between two levels lives in a temporary file.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from torchdwt.tiled import budget, disk
from torchdwt.tiled.kernel import Kernel
from torchdwt.tiled.route import Route
from torchdwt.tiled.stores import Store
from torchdwt.tiled.tiles import Cut, Tile, tiles

_STORE_COPIES = 3  # of a window: what slicing the source returns, and two for `out` to convert


class Levels:
    """A planned transform. The level at `depth` 0 is the finest."""

    def __init__(self, source: Store, out: Store, kernel: Kernel, route: Route, memory: int):
        self.source, self.out, self.kernel, self.route = source, out, kernel, route
        self.packed, self.order = kernel.packed, source.order
        grains = list(map(max, source.grains, out.grains))
        self.cuts = [
            budget.fit(self._uncut(depth), grains, self._footprint, memory)
            for depth in range(max(self.packed.level, 1))  # level 0 is one pass that only copies
        ]

    @property
    def elements(self) -> int:
        """How many are written, by all the levels together."""
        return sum(math.prod(cut.size for cut in cuts) for cuts in self.cuts)

    def _uncut(self, depth: int) -> list[Cut]:
        cuts = [Cut(n, n) for n in self.source.shape]
        for dim in self.packed.dims if self.packed.level else ():
            n = -(-cuts[dim].size // 2**depth)
            cuts[dim] = Cut(n, n, self.kernel.halo, self.packed.mode)
        return cuts

    def _footprint(self, elements: int) -> int:
        itemsize = self.kernel.wide.itemsize
        stores = _STORE_COPIES * max(itemsize, self.source.dtype.itemsize)
        return elements * (self.route.copies * itemsize + stores) + self.kernel.workspace(elements)

    def _temporary(self, depth: int) -> Store:
        """For the signal of the level at `depth`."""
        shape = [self.cuts[depth][dim].size for dim in self.order]
        dtype = torch.empty(0, dtype=self.kernel.wide, device="cpu").numpy().dtype
        array = disk.temporary(shape, dtype, self.out.folder)
        return Store(array.transpose(np.argsort(self.order)), "a temporary file")

    def _window(self, tile: Tile, buffer: Tensor) -> Tensor:
        """The start of `buffer`, with the tile's shape and the source's memory order."""
        shape: Sequence[int] = tile.shape
        dense = buffer[: math.prod(shape)].view([shape[dim] for dim in self.order])
        return dense.movedim(list(range(len(shape))), self.order)

    def run(self, advance: Callable[[int], object]) -> None:
        """Calls `advance` with the number of elements in each tile that is finished."""
        self.route.reserve(max(map(budget.window_elements, self.cuts)), self.kernel.wide)
        depths = range(len(self.cuts))[:: -1 if self.packed.synthesis else 1]
        current = self.source
        for depth in depths:
            if depth == depths[-1]:
                following = self.out
            else:
                following = self._temporary(depth if self.packed.synthesis else depth + 1)
            self._run_level(depth, current, following, advance)
            current = following

    def _run_level(
        self, depth: int, current: Store, following: Store, advance: Callable[[int], object]
    ) -> None:
        """Details come from the source or go to `out`; the rest, from `current` to `following`."""
        synthesis = self.packed.synthesis
        sweeps = self.kernel.sweeps(self.source.shape, self.order, depth)

        def read(tile: Tile, _: None, buffer: Tensor) -> None:
            window = self._window(tile, buffer)
            for block in tile.blocks(writing=False, packed=synthesis):
                (self.source if block.detail else current).read(block.array, window[block.window])

        def transform(tile: Tile, buffer: Tensor, result: Tensor) -> None:
            self.kernel.transform(sweeps, self._window(tile, buffer), self._window(tile, result))

        def write(tile: Tile, buffer: Tensor, _: None) -> None:
            window = self._window(tile, buffer)
            for block in tile.blocks(writing=True, packed=not synthesis):
                (self.out if block.detail else following).write(block.array, window[block.window])
            advance(tile.elements)

        self.route.run(tiles(self.cuts[depth], self.order), read, transform, write)
