"""The packed transform as a linear map: every level in one tensor, in Mallat's layout."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchdwt.engine import symbolic
from torchdwt.engine.axis import Axis, Direction, is_inverse, is_synthesis, transpose
from torchdwt.engine.maps.description import (
    Run,
    Shapes,
    Sizes,
    Tensors,
    Wavelets,
    named,
    steps_of,
    taps_of,
)
from torchdwt.engine.reference.levels import analyze, in_taps, synthesize, widen
from torchdwt.wavelets import Definition
from torchdwt.wavelets.catalogue import by_key


def halved(size: int, times: int) -> int:
    """The length of the approximation after so many levels."""
    return (size + 2**times - 1) // 2**times


def corner(x: Tensor, dims: Sequence[int], level: int) -> Tensor:
    """The view that `level` levels leave as the approximation."""
    for dim in dims if level else ():
        x = x.narrow(dim, 0, halved(x.shape[dim], level))
    return x


def band_views(x: Tensor, dims: Sequence[int]) -> list[Tensor]:
    """The bands of one packed level, in the order of their numbers."""
    views = [x]
    for dim in dims:
        low = (x.shape[dim] + 1) // 2
        views = [
            v.narrow(dim, *span) for v in views for span in ((0, low), (low, x.shape[dim] - low))
        ]
    return views


def joined(bands: Sequence[Tensor], dims: Sequence[int]) -> Tensor:
    """One packed level from its bands: the inverse of `band_views`."""
    for dim in dims[::-1]:
        bands = [torch.cat(pair, dim) for pair in zip(bands[::2], bands[1::2])]
    return bands[0]


@named("packed")
class Packed(NamedTuple):
    keys: tuple[str]  # its one wavelet
    level: int
    dims: tuple[int, ...]
    mode: str
    direction: Direction

    def filters(self) -> dict[str, Any]:
        (key,), direction = self.keys, self.direction
        wavelet = taps_of(key, direction) | steps_of(key, direction)
        return {"wavelet": wavelet, "carry": self._carry(by_key(key))}

    def transposed(self, present: Sequence[bool] | None = None) -> Packed:
        return self._replace(direction=transpose(self.direction))

    def bands(self, y: Tensor) -> list[Tensor]:
        """Views of the approximation, and then of each level's details from the coarsest."""
        depths = range(self.level - 1, -1, -1)
        levels = [band_views(corner(y, self.dims, depth), self.dims) for depth in depths]
        return [levels[0][0], *[band for level in levels for band in level[1:]]]

    def pack(self, bands: Tensors) -> Tensor:
        """The inverse of `bands`."""
        y, count = bands[0], 2 ** len(self.dims) - 1
        for first in range(1, len(bands), count):
            y = joined([y, *bands[first : first + count]], self.dims)
        return y

    def _carry(self, wavelet: Definition) -> float:
        """The gain for the last sample of an odd length. That of the low-pass filter is √2."""
        gain = 1.0 if wavelet.lossless or self.mode == "orthogonal" else math.sqrt(2)
        return 1 / gain if is_inverse(self.direction) else gain

    def _axes(self, shape: Sequence[int], depth: int, wavelet: Definition) -> list[Axis]:
        axes, carry = [], self._carry(wavelet)
        for dim in self.dims:
            n = halved(shape[dim], depth)
            if not symbolic.are_fixed(n):  # the graph decides whether there is a sample to carry
                mode = "reflect" if self.mode == "reflect" else "periodic"
                axes.append(Axis(dim, wavelet, mode, n, n, carry=carry))
            elif self.mode == "reflect" and n > 1:
                axes.append(Axis(dim, wavelet, "reflect", n, n))
            else:
                axes.append(
                    Axis(dim, wavelet, "periodic", n, n, carry=carry if n % 2 == 1 else 0.0)
                )
        return axes

    def shapes(self, inputs: Shapes, sizes: Sizes) -> list[list[int]]:
        return [list(inputs[0])]

    def in_parts(self, inputs: Tensors, sizes: Sizes, wavelets: Wavelets, run: Run) -> list[Tensor]:
        """The kernels take no learned steps."""
        return self.reference(inputs, sizes, wavelets)

    def reference(self, inputs: Tensors, sizes: Sizes, wavelets: Wavelets) -> list[Tensor]:
        y, wavelet = widen(inputs[0]), in_taps(wavelets[0], self.direction)
        if self.level > 1 and symbolic.is_unguarded():
            lengths = torch.cat([symbolic.in_graph(y.shape[dim], y.device) for dim in self.dims])
            y = symbolic.refusing(y, [lengths.amax(0, keepdim=True) <= 2 ** (self.level - 1)])
        for depth in range(self.level)[:: -1 if is_synthesis(self.direction) else 1]:
            x, axes = corner(y, self.dims, depth), self._axes(inputs[0].shape, depth, wavelet)
            if is_synthesis(self.direction):
                result = synthesize(band_views(x, self.dims), axes, self.direction)
            else:
                result = joined(analyze(x, axes, self.direction), self.dims)
            y = _with_corner(y, result, self.dims) if depth else result
        return [y.to(inputs[0].dtype, copy=self.level == 0)]


def _with_corner(y: Tensor, new: Tensor, dims: Sequence[int]) -> Tensor:
    """`y` with its first corner replaced, and not in place, so that vmap may batch only `new`."""
    if not dims:
        return new
    dim, n = dims[0], new.shape[dims[0]]
    head = _with_corner(y.narrow(dim, 0, n), new, dims[1:])
    return torch.cat([head, y.narrow(dim, n, y.shape[dim] - n)], dim)
