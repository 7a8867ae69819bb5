"""Mallat's pyramid as a linear map: each level filters the approximation of the one before.

It serves PyWavelets' functions, the stationary transform and the layers.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchdwt.engine import linear, symbolic
from torchdwt.engine.axis import (
    Axis,
    Direction,
    direction_of,
    is_adjoint,
    is_inverse,
    is_synthesis,
    transpose,
)
from torchdwt.engine.description import Band, Description, Level, View
from torchdwt.engine.reference import levels as reference
from torchdwt.wavelets import Definition
from torchdwt.wavelets.catalogue import by_key

# Besides PyWavelets' nine, a pyramid has two modes of its own.
STATIONARY = "stationary"  # periodic, and not decimated
TRUNCATED = "truncated"  # as periodization, but zero beyond the ends


def band_length(samples: int, filter_length: int, mode: str) -> int:
    if mode == STATIONARY:
        return samples
    return (samples + (1 if mode in ("periodization", TRUNCATED) else filter_length - 1)) // 2


def resized(shape: Sequence[int], dims: Sequence[int], sizes: Sequence[int]) -> list[int]:
    result = list(shape)
    for dim, size in zip(dims, sizes):
        result[dim] = size
    return result


def axis_of(dim: int, wavelet: Definition, mode: str, samples: int, inverse: bool) -> Axis:
    """One decimated level. Every padded mode has the same inverse."""
    coefficients = 2 * band_length(samples, wavelet.length, mode)
    if mode == "periodization":
        return Axis(dim, wavelet, "periodic" if inverse else mode, samples, coefficients)
    if mode == TRUNCATED:
        return Axis(dim, wavelet, "zero", samples, coefficients)
    shift = 1 - wavelet.length // 2
    return Axis(dim, wavelet, "zero" if inverse else mode, samples, coefficients, shift)


class Pyramid(NamedTuple):
    keys: tuple[str, ...]  # a wavelet and a mode for each dim
    modes: tuple[str, ...]
    dims: tuple[int, ...]
    sizes: tuple[int, ...]  # of the signal along the dims
    # The bands that exist, in the order of their tensors, as `depth * 2**rank + band`. Depth 0 is
    # the finest level, and only the coarsest has a band 0.
    bands: tuple[int, ...]
    gains: tuple[float, ...]  # multiply the bands, whichever way they go
    # "separate", or how bands share the channel dim that precedes `dims`. In "band_major" and
    # "channel_major" they all do. In "by_level" the details of each level do, channel major.
    layout: str
    direction: Direction
    start_level: int = 0  # a stationary transform dilates its finest level by 2**start_level
    scale: float = 1.0  # and multiplies its taps by this

    def arguments(self) -> tuple[Any, ...]:
        """Those of its operator."""
        flags = is_synthesis(self.direction), is_adjoint(self.direction)
        return *self[:7], *flags, self.start_level, self.scale

    def operator(self, inputs: list[Tensor]) -> list[Tensor]:
        return torch.ops.torchdwt.pyramid.default(inputs, *self.arguments())

    def groups(self) -> list[list[int]]:
        """For each tensor, the places in `bands` of those that it holds."""
        if self.layout == "separate":
            return [[k] for k in range(len(self.bands))]
        if self.layout != "by_level":
            return [list(range(len(self.bands)))]
        count = 2 ** len(self.dims)
        groups: dict[int, list[int]] = {}
        for k, band in enumerate(self.bands):
            groups.setdefault(band // count if band % count else -1, []).append(k)
        return list(groups.values())

    def transposed(self, present: Sequence[bool] | None = None) -> Pyramid:
        bands, gains = self.bands, self.gains
        if present is not None:
            kept = [k for group, used in zip(self.groups(), present) if used for k in group]
            bands, gains = zip(*[(bands[k], gains[k]) for k in kept])
        direction = transpose(self.direction)
        return Pyramid(*self[:4], bands, gains, self.layout, direction, *self[8:])

    def levels(self, wavelets: Sequence[Definition]) -> list[list[Axis]]:
        """The axes of each level, finest first."""
        levels, sizes, inverse = [], self.sizes, is_inverse(self.direction)
        for depth in range(max(self.bands) // 2 ** len(self.dims) + 1):
            axes = [
                self._dilated(dim, wavelet, n, depth)
                if mode == STATIONARY
                else axis_of(dim, wavelet, mode, n, inverse)
                for dim, wavelet, mode, n in zip(self.dims, wavelets, self.modes, sizes)
            ]
            levels.append(axes)
            sizes = tuple(axis.band_length(0) for axis in axes)
        return levels

    def _dilated(self, dim: int, wavelet: Definition, n: int, depth: int) -> Axis:
        dilation = 2 ** (self.start_level + depth)
        if symbolic.are_fixed(n):
            dilation = (dilation - 1) % n + 1  # whole periods change nothing
        return Axis(dim, wavelet, "periodic", n, 2 * n, dilation=dilation, scale=self.scale)

    def shapes(self, inputs: Sequence[Sequence[int]]) -> list[list[int]]:
        channel, groups = self.dims[0] - 1, self.groups()
        if is_synthesis(self.direction):
            shape = resized(inputs[0], self.dims, self.sizes)
            if len(groups[0]) > 1:
                shape[channel] //= len(groups[0])
            return [shape]
        levels, shapes = self.levels([by_key(key) for key in self.keys]), []
        for group in groups:
            axes = levels[self.bands[group[0]] >> len(self.dims)]
            shapes.append(resized(inputs[0], self.dims, [axis.band_length(0) for axis in axes]))
            if len(group) > 1:
                shapes[-1][channel] *= len(group)
        return shapes

    def views(self, description: Description, signal: int, first_band: int) -> list[View]:
        """Where each band lies, given the buffers of the signal and of the first band."""
        channel, views = self.dims[0] - 1, []
        for buffer, group in enumerate(self.groups(), first_band):
            whole, count = View(buffer), len(group)
            if count == 1:
                views.append(whole)
                continue
            channels = description.tensors[signal][0][channel]
            if self.layout == "band_major":
                views += [whole.sliced(channel, k * channels, channels) for k in range(count)]
            else:
                starts = range(count) if channels else [0] * count
                views += [whole.sliced(channel, start, channels, count) for start in starts]
        return views

    def describe(self, description: Description, inputs: int, taps: Sequence[int] = ()) -> None:
        synthesis, count = is_synthesis(self.direction), 2 ** len(self.dims)
        buffer, first_band = (inputs, 0) if synthesis else (0, inputs)
        views = self.views(description, buffer, first_band)
        levels = self.levels([by_key(key) for key in self.keys])
        bands: list[list[Band]] = [[] for _ in levels]
        for band, view, gain in zip(self.bands, views, self.gains):
            bands[band // count].append(Band(band % count, view, gain))
        signal, described = View(buffer), []
        for axes, own in zip(levels, bands):
            described.append(Level(self.direction, axes, signal, own, taps))
            if axes is not levels[-1]:
                shape = resized(
                    description.tensors[buffer][0], self.dims, [a.band_length(0) for a in axes]
                )
                signal = description.temporary(shape)
                own.append(Band(0, signal))
        description.levels += described[::-1] if synthesis else described

    def unstack(self, tensors: Sequence[Tensor]) -> Sequence[Tensor]:
        pairs = zip(tensors, self.groups())
        return [band for tensor, group in pairs for band in self._unstacked(tensor, len(group))]

    def _unstacked(self, tensor: Tensor, count: int) -> Sequence[Tensor]:
        if count == 1:
            return [tensor]
        channel, shape = self.dims[0] - 1, tensor.shape
        channels = shape[channel] // count
        if self.layout == "band_major":
            return tensor.split_with_sizes([channels] * count, channel)
        split = tensor.reshape(*shape[:channel], channels, count, *shape[channel + 1 :])
        return split.unbind(channel)

    def stack(self, bands: list[Tensor]) -> list[Tensor]:
        return [self._stacked([bands[k] for k in group]) for group in self.groups()]

    def _stacked(self, bands: list[Tensor]) -> Tensor:
        if len(bands) == 1:
            return bands[0]
        channel = self.dims[0] - 1
        stacked = torch.stack(bands, channel - 1 if self.layout == "band_major" else channel)
        shape = list(bands[0].shape)
        shape[channel] = shape[channel] * len(bands)
        return stacked.reshape(shape)

    def _faults(self, inputs: Sequence[Tensor], levels: list[list[Axis]]) -> list[Tensor]:
        """What the public functions refuse, for a graph to check at the sizes that it is given."""
        device = inputs[0].device
        if not is_synthesis(self.direction):
            mirrored = [a for axes in levels for a in axes if a.mode in ("reflect", "antireflect")]
            return [symbolic.in_graph(axis.samples, device) == 1 for axis in mirrored]
        empty = [symbolic.in_graph(size, device) < 1 for size in self.sizes]
        return empty + [
            symbolic.in_graph(x.shape[axis.dim], device) != axis.band_length(0)
            for group, x in zip(self.groups(), inputs)
            for axis in levels[self.bands[group[0]] >> len(self.dims)]
        ]

    def reference(self, inputs: Sequence[Tensor], wavelets: Sequence[Definition]) -> list[Tensor]:
        dtype, inputs = inputs[0].dtype, [reference.widen(tensor) for tensor in inputs]
        levels, count = self.levels(wavelets), 2 ** len(self.dims)
        if symbolic.is_unguarded():
            inputs[0] = symbolic.refusing(inputs[0], self._faults(inputs, levels))
        if not is_synthesis(self.direction):
            x, bands = inputs[0], []
            for axes in levels:
                bands += reference.analyze(x, axes, self.direction)
                x = bands[-count]
            # The product also gives a band memory of its own.
            return self.stack(
                [(gain * bands[b]).to(dtype) for b, gain in zip(self.bands, self.gains)]
            )
        given = {
            band: tensor if gain == 1 else gain * tensor
            for band, gain, tensor in zip(self.bands, self.gains, self.unstack(inputs))
        }
        for depth in reversed(range(len(levels))):
            own = [given.get(depth * count + band) for band in range(count)]
            given[(depth - 1) * count] = reference.synthesize(own, levels[depth], self.direction)
        return [given[-count].to(dtype)]


def from_arguments(*values: Any) -> Pyramid:
    return Pyramid(*values[:7], direction_of(*values[7:9]), *values[9:])  # type: ignore[call-arg]


SCHEMA = (
    "str[] wavelets, str[] modes, int[] dims, SymInt[] sizes, int[] bands, float[] gains, "
    "str layout, bool synthesis, bool adjoint, int start_level, float scale"
)
linear.register("pyramid", SCHEMA, from_arguments)
# Programs exported by version 1 have one of these for each level.
linear.register(
    "level",
    "str[] wavelets, str[] modes, int[] dims, SymInt[] sizes, int[] slots, float[] gains, "
    "str layout, bool synthesis, bool adjoint",
    from_arguments,
)
