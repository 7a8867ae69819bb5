"""The full tree of wavelet packets as a linear map: each level filters every node of the last.

Each transformed dim has a dim of nodes just before it, which has size 1 on the signal's side.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchdwt.engine.axis import Direction, is_synthesis, transpose
from torchdwt.engine.maps.description import Run, Shapes, Sizes, Tensors, Wavelets, named, taps_of
from torchdwt.engine.maps.pyramid import Pyramid, all_bands, band_length
from torchdwt.engine.reference.levels import cut, interleave, widen
from torchdwt.wavelets.catalogue import by_key


@named("packet_tree")
class PacketTree(NamedTuple):
    keys: tuple[str, ...]
    modes: tuple[str, ...]
    dims: tuple[int, ...]  # those of the samples
    level: int
    by_frequency: bool
    direction: Direction

    def filters(self) -> dict[str, Any]:
        return {"wavelets": [taps_of(key, self.direction) for key in self.keys]}

    def transposed(self, present: Sequence[bool] | None = None) -> PacketTree:
        return self._replace(direction=transpose(self.direction))

    def _node_sizes(self, sizes: Sizes, wavelets: Wavelets) -> list[Sizes]:
        """At each depth, from the signal's."""
        result = [sizes]
        for _ in range(self.level):
            axes = zip(result[-1], wavelets, self.modes)
            result.append([band_length(n, wavelet.length, mode) for n, wavelet, mode in axes])
        return result

    def shapes(self, inputs: Shapes, sizes: Sizes) -> list[list[int]]:
        shape, nodes = list(inputs[0]), 1
        if not is_synthesis(self.direction):
            wavelets, nodes = [by_key(key) for key in self.keys], 2**self.level
            sizes = self._node_sizes([shape[dim] for dim in self.dims], wavelets)[-1]
        for dim, size in zip(self.dims, sizes):
            shape[dim - 1], shape[dim] = nodes, size
        return [shape]

    def reference(self, inputs: Tensors, sizes: Sizes, wavelets: Wavelets) -> list[Tensor]:
        (x,) = self.in_parts([widen(inputs[0])], sizes, wavelets, Pyramid.reference_views)
        return [x.to(inputs[0].dtype).contiguous()]

    def in_parts(self, inputs: Tensors, sizes: Sizes, wavelets: Wavelets, run: Run) -> list[Tensor]:
        """The same as a sequence of single levels, whose bands are then woven into the nodes."""
        x, every = inputs[0], all_bands(1, len(self.dims))
        level = Pyramid(self.keys, self.modes, self.dims, bands=every, direction=self.direction)
        if not is_synthesis(self.direction):
            for _ in range(self.level):
                bands = run(level, [x], (), wavelets)
                for dim in self.dims[::-1]:
                    bands = [interleave(*pair, dim - 1) for pair in zip(bands[::2], bands[1::2])]
                (x,) = bands
            return [self._reordered(x)]
        x = self._reordered(x)
        for own in self._node_sizes(sizes, wavelets)[-2::-1]:
            bands = [x]
            for dim in self.dims:
                bands = [cut(band, dim - 1, half, None, 2) for band in bands for half in (0, 1)]
            (x,) = run(level, bands, own, wavelets)
        return [x]

    def _reordered(self, x: Tensor) -> Tensor:
        """Node `i` by frequency is node `i ^ (i >> 1)` in natural order.

        The order is computed on the device, because a copy from the host would wait for it.
        """
        if not self.by_frequency:
            return x
        nodes = torch.arange(2**self.level, device=x.device)
        order = nodes ^ (nodes // 2)
        if is_synthesis(self.direction):
            order = nodes.scatter(0, order, nodes)
        for dim in self.dims:
            x = x.index_select(dim - 1, order)
        return x
