"""The packed transform as a linear map: every level in one tensor of the signal's shape."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchdwt.engine import linear, native, reference
from torchdwt.engine.axis import Axis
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
    """The bands of one packed level, in the order of their slots."""
    views = [x]
    for dim in dims:
        low = (x.shape[dim] + 1) // 2
        views = [
            v.narrow(dim, *span) for v in views for span in ((0, low), (low, x.shape[dim] - low))
        ]
    return views


def _bands(x: Tensor, axes: Sequence[Axis]) -> list[native.Band]:
    """`band_views` for the kernels, in fewer calls. Autograd would not let users change these."""
    views = [x]
    for axis in axes:
        sizes = axis.band_length(0), axis.band_length(1)
        views = [half for view in views for half in view.split_with_sizes(sizes, axis.dim)]
    return [native.Band(*pair) for pair in enumerate(views)]


class Packed(NamedTuple):
    key: str
    level: int
    dims: tuple[int, ...]
    mode: str
    synthesis: bool  # maps coefficients to a signal
    adjoint: bool  # is the transpose of the map that goes the other way

    @property
    def keys(self) -> tuple[str]:
        return (self.key,)

    def operator(self) -> Any:
        return torch.ops.torchdwt.packed.default

    def transposed(self) -> Packed:
        return self._replace(synthesis=not self.synthesis, adjoint=not self.adjoint)

    def axes(self, shape: Sequence[int], wavelet: Definition) -> list[Axis]:
        stage = wavelet.stage(self.synthesis, self.adjoint)
        carry = wavelet.carry if self.synthesis == self.adjoint else 1 / wavelet.carry
        axes = []
        for dim in self.dims:
            n = shape[dim]
            if self.mode == "reflect" and n > 1:
                axes.append(Axis(dim, stage, "reflect", n, n))
            else:
                axes.append(Axis(dim, stage, "periodic", n, n, carry if n % 2 == 1 else 0.0))
        return axes

    @property
    def _weighs_ends(self) -> bool:
        return self.adjoint and self.mode == "reflect"

    def _weigh_ends(self, x: Tensor, axes: Sequence[Axis], output: bool) -> None:
        """Under a mirror, all but the two end samples count twice.

        So the adjoint is the mirrored transform by the transposed steps, with the ends of its input
        doubled and those of its output halved.
        """
        for axis in axes if self._weighs_ends else ():
            n, packed = axis.samples, output != self.synthesis
            for index in (0, n // 2 if packed and n % 2 == 1 else n - 1) if n > 1 else ():
                x.narrow(axis.dim, index, 1).mul_(0.5 if output else 2.0)

    def _levels(self) -> list[int]:
        return list(range(self.level))[:: -1 if self.synthesis else 1]

    def reference(self, inputs: Sequence[Tensor], wavelets: Sequence[Definition]) -> list[Tensor]:
        y = reference.widen(inputs[0]).clone()
        for level in self._levels():
            x = corner(y, self.dims, level)
            axes = self.axes(x.shape, wavelets[0])
            self._weigh_ends(x, axes, output=False)
            if self.synthesis:
                result = reference.synthesize(band_views(x.clone(), self.dims), axes)
            else:
                bands = reference.analyze(x.clone(), axes)
                for dim in self.dims[::-1]:
                    bands = [torch.cat(pair, dim) for pair in zip(bands[::2], bands[1::2])]
                result = bands[0]
            self._weigh_ends(result, axes, output=True)
            y = _with_corner(y, result, self.dims) if level else result
        return [y.to(inputs[0].dtype)]

    def allocate(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [native.allocate(inputs[0], inputs[0].shape)]

    def fill(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> None:
        """The finest level goes straight from `x` to `out` where it can; the rest is in place."""
        (x,), (out,) = inputs, outputs
        axes = self.axes(x.shape, by_key(self.key))
        first, *others = native.groups(x, axes)
        coarser = self._replace(level=self.level - 1)
        staged = self.synthesis and others and (self.level > 1 or not reference.is_inexact(x))
        if self.level == 0 or self._weighs_ends or staged:
            self.lift(out.copy_(x))
        elif self.synthesis:
            bands = _bands(x, first)
            if coarser.level:
                (approximation,) = coarser.allocate([bands[0].tensor])
                coarser.fill([bands[0].tensor], [approximation])
                bands[0] = native.Band(0, approximation)
            native.transform(out, bands, first, synthesis=True)
            for group in others:  # out of order, which only integers would mind
                native.lift(out, group, synthesis=True)
        else:
            native.transform(x, _bands(out, first), first, synthesis=False)
            for group in others:
                native.lift(out, group, synthesis=False)
            coarser.lift(corner(out, self.dims, 1))

    def lift(self, y: Tensor) -> None:
        """Runs the kernels in place."""
        for level in self._levels():
            x = corner(y, self.dims, level)
            axes = self.axes(x.shape, by_key(self.key))
            self._weigh_ends(x, axes, output=False)
            native.lift(x, axes, self.synthesis)
            self._weigh_ends(x, axes, output=True)


def _with_corner(y: Tensor, new: Tensor, dims: Sequence[int]) -> Tensor:
    """`y` with its first corner replaced, and not in place, so that vmap may batch only `new`."""
    if not dims:
        return new
    dim, n = dims[0], new.shape[dims[0]]
    head = _with_corner(y.narrow(dim, 0, n), new, dims[1:])
    return torch.cat([head, y.narrow(dim, n, y.shape[dim] - n)], dim)


linear.register(
    "packed", "str wavelet, int level, int[] dims, str mode, bool synthesis, bool adjoint", Packed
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


def _takes_kernels(tensors: Sequence[Tensor], wavelet: Definition) -> bool:
    if torch.compiler.is_compiling() or linear.transformed():
        return False
    return all(map(linear.is_plain, tensors)) and not linear.needs_reference(tensors[0], [wavelet])


def apply_in_place(packed: Packed, x: Tensor, wavelet: Definition) -> None:
    if not _takes_kernels([x], wavelet):
        x.copy_(linear.apply(packed, [x], [wavelet])[0])
        return
    if linear.needs_derivative([x]):
        _Overwrite.apply(x, packed)
    else:  # an operator's `Tensor(a!)` does not tell autograd that saved values changed
        torch.autograd.graph.increment_version(x)
    packed.lift(x.data)


def apply_into(packed: Packed, x: Tensor, out: Tensor, wavelet: Definition) -> None:
    if not _takes_kernels([x, out], wavelet) or linear.needs_derivative([x, out]):
        out.copy_(linear.apply(packed, [x], [wavelet])[0])
        return
    torch.autograd.graph.increment_version(out)
    packed.fill([x], [out])
