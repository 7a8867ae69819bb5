"""The packed transform as a linear map: every level in one tensor, in Mallat's layout."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchdwt.engine import linear, native, symbolic
from torchdwt.engine.axis import (
    Axis,
    Direction,
    direction_of,
    is_adjoint,
    is_inverse,
    is_synthesis,
    transpose,
)
from torchdwt.engine.description import Description, Level
from torchdwt.engine.reference import levels as reference
from torchdwt.wavelets import Definition
from torchdwt.wavelets.catalogue import LAZY, by_key
from torchdwt.wavelets.steps import Scheme

_BITS = {1: torch.int8, 2: torch.int16, 4: torch.int32, 8: torch.int64}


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


class Packed(NamedTuple):
    keys: tuple[str]  # its one wavelet
    level: int
    dims: tuple[int, ...]
    mode: str
    direction: Direction

    def operator(self, inputs: list[Tensor]) -> list[Tensor]:
        flags = is_synthesis(self.direction), is_adjoint(self.direction)
        return torch.ops.torchdwt.packed.default(inputs, *self.keys, *self[1:4], *flags)

    def transposed(self, present: Sequence[bool] | None = None) -> Packed:
        return Packed(self.keys, self.level, self.dims, self.mode, transpose(self.direction))

    def _axes(self, shape: Sequence[int], depth: int, wavelet: Definition) -> list[Axis]:
        carry = 1 / wavelet.carry if is_inverse(self.direction) else wavelet.carry
        axes = []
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

    def _depths(self) -> list[int]:
        return list(range(self.level))[:: -1 if is_synthesis(self.direction) else 1]

    def shapes(self, inputs: Sequence[Sequence[int]]) -> list[list[int]]:
        return [list(inputs[0])]

    def describe(self, description: Description, inputs: int) -> None:
        shape, wavelet = description.tensors[0][0], by_key(*self.keys)
        description.packed = True
        description.levels += [
            Level(self.direction, self._axes(shape, depth, wavelet)) for depth in self._depths()
        ]

    def reference(self, inputs: Sequence[Tensor], wavelets: Sequence[Definition]) -> list[Tensor]:
        y = reference.widen(inputs[0]).clone()
        if self.level > 1 and symbolic.is_unguarded():
            sizes = torch.cat([symbolic.in_graph(y.shape[dim], y.device) for dim in self.dims])
            y = symbolic.refusing(y, [sizes.amax(0, keepdim=True) <= 2 ** (self.level - 1)])
        for depth in self._depths():
            x, axes = corner(y, self.dims, depth), self._axes(inputs[0].shape, depth, wavelets[0])
            if is_synthesis(self.direction):
                result = reference.synthesize(band_views(x, self.dims), axes, self.direction)
            else:
                result = joined(reference.analyze(x, axes, self.direction), self.dims)
            y = _with_corner(y, result, self.dims) if depth else result
        return [y.to(inputs[0].dtype)]


def _with_corner(y: Tensor, new: Tensor, dims: Sequence[int]) -> Tensor:
    """`y` with its first corner replaced, and not in place, so that vmap may batch only `new`."""
    if not dims:
        return new
    dim, n = dims[0], new.shape[dims[0]]
    head = _with_corner(y.narrow(dim, 0, n), new, dims[1:])
    return torch.cat([head, y.narrow(dim, n, y.shape[dim] - n)], dim)


linear.register(
    "packed",
    "str wavelet, int level, int[] dims, str mode, bool synthesis, bool adjoint",
    lambda key, level, dims, mode, *flags: Packed((key,), level, dims, mode, direction_of(*flags)),
)


class _Overwrite(torch.autograd.Function):
    """Records an in-place transform but leaves the data alone.

    Autograd refuses a leaf or a forbidden view only after `forward`, too late to keep it intact.
    """

    @staticmethod
    def forward(ctx: Any, x: Tensor, packed: Packed) -> Tensor:
        ctx.packed = packed
        ctx.mark_dirty(x)
        return x

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return linear.apply(ctx.packed.transposed(), [gradient])[0], None


def _takes_kernels(packed: Packed, tensors: Sequence[Tensor]) -> bool:
    return packed.level != 0 and "" not in packed.keys and linear.takes_kernels(tensors)


def _as_bits(x: Tensor) -> Tensor:
    """Integers of the same size, for a transform that only moves its elements."""
    if x.is_complex():  # the two parts become a batch dim in front
        x = torch.view_as_real(x).movedim(-1, 0)
    return x.view(_BITS[x.element_size()])


def apply(packed: Packed, x: Tensor, wavelet: Definition) -> Tensor:
    return linear.apply(packed, [x], [wavelet])[0] if packed.level else x.clone()


def apply_in_place(packed: Packed, x: Tensor, wavelet: Definition) -> None:
    if not (_takes_kernels(packed, [x]) and isinstance(wavelet.analysis, Scheme)):
        x.copy_(apply(packed, x, wavelet) if packed.level else x)
        return
    # Memory comes first, so that running out of it changes neither the values nor their history.
    call = native.prepare(packed, [], [_as_bits(x.data) if wavelet is LAZY else x.data])
    if linear.needs_derivative([x]):
        _Overwrite.apply(x, packed)
    else:  # an operator's `Tensor(a!)` does not tell autograd that saved values changed
        torch.autograd.graph.increment_version(x)
    call.run()


def apply_into(packed: Packed, x: Tensor, out: Tensor, wavelet: Definition) -> None:
    if not _takes_kernels(packed, [x, out]) or linear.needs_derivative([x, out]):
        out.copy_(apply(packed, x, wavelet) if packed.level else x)
        return
    call = native.prepare(packed, [x], [out])
    torch.autograd.graph.increment_version(out)
    call.run()
