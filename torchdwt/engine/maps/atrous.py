"""The MODWT and the à trous transform as linear maps.

Both smooth a signal again and again, with taps twice as far apart each time. Their parts lie along
the dim before the first transformed one, which has size 1 on the signal's side: the smooth part,
and then the details from the coarsest. The direction is "forward" or "forward_adjoint".
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchdwt.engine import symbolic
from torchdwt.engine.axis import Direction, is_synthesis, resized, transpose
from torchdwt.engine.maps.description import Run, Shapes, Sizes, Tensors, Wavelets, named
from torchdwt.engine.maps.learned import LearnedLevel
from torchdwt.engine.reference.boundary import fold, with_margins
from torchdwt.engine.reference.convolution import Filters, correlate, plane_dim, shape_of, spread
from torchdwt.engine.reference.levels import widen
from torchdwt.wavelets import Definition
from torchdwt.wavelets.catalogue import by_key


def _dilation(depth: int, mode: str, n: Any) -> int:
    """The least that meets the same samples as `2**depth`. Its twin is in csrc/maps/atrous.cpp."""
    if mode in ("smooth", "antireflect") or not symbolic.are_fixed(n):
        return 2**depth
    if mode in ("zero", "constant"):
        return min(2**depth, n)
    periods = {"periodic": n, "periodization": n + n % 2, "reflect": max(2 * n - 2, 1)}
    return (2**depth - 1) % periods.get(mode, 2 * n) + 1


def _filtered(
    x: Tensor, dim: int, filters: Filters, centre: int, mode: str, depth: int
) -> Sequence[Tensor]:
    """`Σ taps[k] · x[t + 2**depth · (k - centre)]`, for the taps of each filter."""
    step, place = _dilation(depth, mode, x.shape[dim]), plane_dim(x, dim) - 1
    after = shape_of(filters)[1] - 1 - centre
    padded = with_margins(x, dim, mode, step * centre, step * after)
    return correlate(padded, filters, dim, place, dilation=step).unbind(place)


def _spread(
    bands: Tensors, dim: int, filters: Filters, centre: int, mode: str, depth: int
) -> Tensor:
    """The transpose of `_filtered`."""
    n = bands[0].shape[dim]
    step, place = _dilation(depth, mode, n), plane_dim(bands[0], dim) - 1
    padded = spread(torch.stack(list(bands), place), filters, dim, place, dilation=step)
    return fold(padded, dim, mode, step * centre, n)


def _unstacked(parts: Tensor, dim: int, level: int) -> list[Tensor]:
    return [parts.narrow(dim, k, 1) for k in range(level + 1)]


def for_modwt(wavelet: Definition) -> Definition:
    """A learned wavelet enters a `Modwt` with its taps ready, as the kernels read them in place."""
    if not wavelet.learned:
        return wavelet
    taps = wavelet.taps(inverse=True).flip(-1) * math.sqrt(0.5)
    return Definition.of_taps(wavelet.name, taps, taps)


def _modwt_taps(wavelet: Definition) -> Any:
    """The low-pass and the high-pass taps, from that of the oldest sample to the present one's."""
    rows = wavelet.taps(inverse=True)
    if wavelet.learned:
        return rows
    return tuple([tuple([tap * math.sqrt(0.5) for tap in row[::-1]]) for row in rows])


@named("modwt")
class Modwt(NamedTuple):
    keys: tuple[str, ...]  # one, like `dims`
    dims: tuple[int, ...]
    mode: str
    level: int
    direction: Direction
    start_level: int = 0  # the finest level is dilated by 2**start_level

    def filters(self) -> dict[str, Any]:
        wavelet = by_key(self.keys[0])
        if wavelet.learned:
            return {"filters": {"length": wavelet.length}}
        low, high = _modwt_taps(wavelet)
        return {"filters": {"length": wavelet.length, "taps": low + high}}

    def transposed(self, present: Sequence[bool] | None = None) -> Modwt:
        return self._replace(direction=transpose(self.direction))

    def shapes(self, inputs: Shapes, sizes: Sizes) -> list[list[int]]:
        parts = 1 if is_synthesis(self.direction) else self.level + 1
        return [resized(inputs[0], [self.dims[0] - 1], [parts])]

    def reference(self, inputs: Tensors, sizes: Sizes, wavelets: Wavelets) -> list[Tensor]:
        x, dim = widen(inputs[0]), self.dims[0]
        depths = range(self.start_level, self.start_level + self.level)
        how = dim, _modwt_taps(wavelets[0]), wavelets[0].length - 1, self.mode
        if is_synthesis(self.direction):
            x, *details = _unstacked(x, dim - 1, self.level)
            for depth, detail in zip(reversed(depths), details):
                x = _spread([x, detail], *how, depth)
            return [x.to(inputs[0].dtype)]
        details = []
        for depth in depths:
            x, detail = _filtered(x, *how, depth)
            details.insert(0, detail)
        return [torch.cat([x, *details], dim - 1).to(inputs[0].dtype)]

    def by_level(
        self, inputs: Tensors, sizes: Sizes, wavelets: Wavelets, taps: Tensors, run: Run
    ) -> list[Tensor]:
        x, stack = inputs[0], self.dims[0] - 1
        levels = [LearnedLevel(self._replace(level=1, start_level=k)) for k in range(self.level)]
        if is_synthesis(self.direction):
            x, *details = _unstacked(x, stack, self.level)
            for level, detail in zip(reversed(levels), details):
                (x,) = run(level, [torch.cat([x, detail], stack), *taps], sizes)
            return [x]
        details = []
        for level in levels:
            x, detail = run(level, [x, *taps])[0].split(1, stack)
            details.insert(0, detail)
        return [torch.cat([x, *details], stack)]


@named("atrous")
class Atrous(NamedTuple):
    kernel: tuple[float, ...]
    centre: int  # the tap that meets the present sample
    dims: tuple[int, ...]
    mode: str
    level: int
    details: bool  # without them there is only the smooth part, and no dim for the parts
    direction: Direction

    def filters(self) -> dict[str, Any]:
        """The kernels take a pair of filters, and skip the one whose band is missing."""
        length = len(self.kernel)
        return {"filters": {"length": length, "taps": [*self.kernel, *[0.0] * length]}}

    def transposed(self, present: Sequence[bool] | None = None) -> Atrous:
        return self._replace(direction=transpose(self.direction))

    def shapes(self, inputs: Shapes, sizes: Sizes) -> list[list[int]]:
        if not self.details:
            return [list(inputs[0])]
        parts = 1 if is_synthesis(self.direction) else self.level + 1
        return [resized(inputs[0], [min(self.dims) - 1], [parts])]

    def reference(self, inputs: Tensors, sizes: Sizes, wavelets: Wavelets = ()) -> list[Tensor]:
        x = widen(inputs[0])
        y = self._adjoint(x) if is_synthesis(self.direction) else self._forward(x)
        return [y.to(inputs[0].dtype)]

    def _smoothed(self, x: Tensor, depth: int) -> Tensor:
        for dim in self.dims:
            how = dim, (self.kernel,), self.centre, self.mode, depth
            x = _spread([x], *how) if is_synthesis(self.direction) else _filtered(x, *how)[0]
        return x

    def _forward(self, x: Tensor) -> Tensor:
        details: list[Tensor] = []
        for depth in range(self.level):
            finer, x = x, self._smoothed(x, depth)
            if self.details:
                details.insert(0, finer - x)
        return torch.cat([x, *details], min(self.dims) - 1) if self.details else x

    def _adjoint(self, y: Tensor) -> Tensor:
        x, *details = _unstacked(y, min(self.dims) - 1, self.level) if self.details else [y]
        for k, depth in enumerate(reversed(range(self.level))):
            if details:
                x = self._smoothed(x - details[k], depth) + details[k]
            else:
                x = self._smoothed(x, depth)
        return x
