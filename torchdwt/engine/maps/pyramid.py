"""Mallat's pyramid as a linear map: each level filters the approximation of the one before.

It serves PyWavelets' functions, the stationary transform and the layers.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchdwt.engine import symbolic
from torchdwt.engine.axis import (
    Axis,
    Band,
    Direction,
    is_inverse,
    is_synthesis,
    resized,
    transpose,
)
from torchdwt.engine.maps.description import Run, Shapes, Sizes, Tensors, Wavelets, named, taps_of
from torchdwt.engine.maps.learned import LearnedLevel
from torchdwt.engine.reference import filter_bank
from torchdwt.engine.reference.levels import in_taps, widen
from torchdwt.wavelets import Definition
from torchdwt.wavelets.catalogue import by_key
from torchdwt.wavelets.definition import key_for_taps

# Besides PyWavelets' nine, a pyramid has two modes of its own.
STATIONARY = "stationary"  # periodic, and not decimated
TRUNCATED = "truncated"  # as periodization, but zero beyond the ends


def band_length(samples: int, filter_length: int, mode: str) -> int:
    if mode == STATIONARY:
        return samples
    # In the form that a convolution's size has, or an exporter could not prove the two equal.
    return (samples + (-1 if mode in ("periodization", TRUNCATED) else filter_length - 3)) // 2 + 1


def all_bands(levels: int, rank: int) -> tuple[Band, ...]:
    """The approximation, and then the details of each level from the coarsest."""
    depths, details = range(levels - 1, -1, -1), range(1, 2**rank)
    return Band(levels - 1, 0), *[Band(depth, number) for depth in depths for number in details]


def axis_of(dim: int, wavelet: Definition, mode: str, samples: int, inverse: bool) -> Axis:
    """One decimated level. Every padded mode has the same inverse."""
    coefficients = 2 * band_length(samples, wavelet.length, mode)
    if mode == "periodization":
        return Axis(dim, wavelet, "periodic" if inverse else mode, samples, coefficients)
    if mode == TRUNCATED:
        return Axis(dim, wavelet, "zero", samples, coefficients)
    shift = 1 - wavelet.length // 2
    return Axis(dim, wavelet, "zero" if inverse else mode, samples, coefficients, shift)


@named("pyramid")
class Pyramid(NamedTuple):
    keys: tuple[str, ...]  # a wavelet and a mode for each dim
    modes: tuple[str, ...]
    dims: tuple[int, ...]
    bands: tuple[Band, ...]  # those that exist, in the order of their tensors
    direction: Direction
    # "separate", or how bands share the channel dim that precedes `dims`. In "band_major" and
    # "channel_major" they all do. In "by_level" the details of each level do, channel major.
    layout: str = "separate"
    start_level: int = 0  # a stationary transform dilates its finest level by 2**start_level
    scale: float = 1.0  # and multiplies its taps by this

    def filters(self) -> dict[str, Any]:
        return {"wavelets": [taps_of(key, self.direction, self.scale) for key in self.keys]}

    def groups(self) -> list[list[Band]]:
        """The bands that each tensor holds."""
        if self.layout == "separate":
            return [[band] for band in self.bands]
        if self.layout != "by_level":
            return [list(self.bands)]
        groups: dict[int, list[Band]] = {}
        for band in self.bands:
            groups.setdefault(band.depth if band.number else -1, []).append(band)
        return list(groups.values())

    def transposed(self, present: Sequence[bool] | None = None) -> Pyramid:
        bands = self.bands
        if present is not None:
            bands = tuple([b for group, used in zip(self.groups(), present) if used for b in group])
        return self._replace(bands=bands, direction=transpose(self.direction))

    def levels(self, shape: Sizes, sizes: Sizes, wavelets: Wavelets) -> list[list[Axis]]:
        """The axes of each level, finest first. `shape` is that of the first input."""
        levels, inverse = [], is_inverse(self.direction)
        sizes = sizes if is_synthesis(self.direction) else [shape[dim] for dim in self.dims]
        for depth in range(max([band.depth for band in self.bands]) + 1):
            axes = [
                self._dilated(dim, wavelet, n, depth)
                if mode == STATIONARY
                else axis_of(dim, wavelet, mode, n, inverse)
                for dim, wavelet, mode, n in zip(self.dims, wavelets, self.modes, sizes)
            ]
            levels.append(axes)
            sizes = [axis.band_length(0) for axis in axes]
        return levels

    def _dilated(self, dim: int, wavelet: Definition, n: int, depth: int) -> Axis:
        dilation = 2 ** (self.start_level + depth)
        if symbolic.are_fixed(n):
            dilation = (dilation - 1) % n + 1  # whole periods change nothing
        return Axis(dim, wavelet, "periodic", n, 2 * n, dilation=dilation, scale=self.scale)

    def shapes(self, inputs: Shapes, sizes: Sizes) -> list[list[int]]:
        channel, groups = self.dims[0] - 1, self.groups()
        if is_synthesis(self.direction):
            shape = resized(inputs[0], self.dims, sizes)
            if len(groups[0]) > 1:
                shape[channel] //= len(groups[0])
            return [shape]
        levels, shapes = self.levels(inputs[0], sizes, [by_key(key) for key in self.keys]), []
        for group in groups:
            lengths = [axis.band_length(0) for axis in levels[group[0].depth]]
            shapes.append(resized(inputs[0], self.dims, lengths))
            if len(group) > 1:
                shapes[-1][channel] *= len(group)
        return shapes

    def _apart(self, x: Tensor, count: int) -> Tensor:
        """A view with the `count` bands in a dim of their own, after the channels."""
        channel, major = self.dims[0] - 1, self.layout == "band_major"
        split = (count, x.shape[channel] // count)[:: 1 if major else -1]
        x = x.reshape(*x.shape[:channel], *split, *x.shape[channel + 1 :])
        return x.transpose(channel - 1, channel) if major else x

    def _together(self, x: Tensor) -> Tensor:
        """The inverse of `_apart`."""
        channel = self.dims[0] - 1
        x = x.transpose(channel - 1, channel) if self.layout == "band_major" else x
        channels = x.shape[channel - 1] * x.shape[channel]
        return x.reshape(*x.shape[: channel - 1], channels, *x.shape[channel + 1 :])

    def unstack(self, tensors: Tensors) -> dict[Band, Tensor]:
        bands: dict[Band, Tensor] = {}
        for x, group in zip(tensors, self.groups()):
            parts = self._apart(x, len(group)).unbind(self.dims[0] - 1) if len(group) > 1 else (x,)
            bands.update(zip(group, parts))
        return bands

    def stack(self, bands: dict[Band, Tensor]) -> list[Tensor]:
        return [self._stacked([bands[band] for band in group]) for group in self.groups()]

    def _stacked(self, bands: list[Tensor]) -> Tensor:
        if len(bands) == 1:
            return bands[0]
        channel = self.dims[0] - 1
        stacked = torch.stack(bands, channel - 1 if self.layout == "band_major" else channel)
        shape = list(bands[0].shape)
        shape[channel] = shape[channel] * len(bands)
        return stacked.reshape(shape)

    def _faults(self, inputs: Tensors, sizes: Sizes, levels: list[list[Axis]]) -> list[Tensor]:
        """What the public functions refuse, for a graph to check at the sizes that it is given."""
        device = inputs[0].device
        if not is_synthesis(self.direction):
            mirrored = [a for axes in levels for a in axes if a.mode in ("reflect", "antireflect")]
            return [symbolic.in_graph(axis.samples, device) == 1 for axis in mirrored]
        return [symbolic.in_graph(size, device) < 1 for size in sizes] + [
            symbolic.in_graph(x.shape[axis.dim], device) != axis.band_length(0)
            for group, x in zip(self.groups(), inputs)
            for axis in levels[group[0].depth]
        ]

    def reference(self, inputs: Tensors, sizes: Sizes, wavelets: Wavelets) -> list[Tensor]:
        outputs = self.reference_views(inputs, sizes, wavelets)
        if torch.jit.is_tracing():
            return [symbolic.with_own_sizes(y) for y in outputs]
        if is_synthesis(self.direction):
            return [outputs[0].contiguous()]
        return [y if len(group) > 1 else y.clone() for y, group in zip(outputs, self.groups())]

    def reference_views(self, inputs: Tensors, sizes: Sizes, wavelets: Wavelets) -> list[Tensor]:
        """As `reference`, but the outputs may have gaps and share memory."""
        dtype, inputs = inputs[0].dtype, [widen(tensor) for tensor in inputs]
        in_use: list[Definition] = []
        for k, wavelet in enumerate(wavelets):
            shared = k > 0 and wavelet is wavelets[k - 1]
            in_use.append(in_use[-1] if shared else in_taps(wavelet, self.direction))
        levels = self.levels(inputs[0].shape, sizes, in_use)
        lengths = [*sizes, *[x.shape[dim] for x in inputs for dim in self.dims]]
        if symbolic.is_unguarded() and not symbolic.are_fixed(*lengths):
            inputs[0] = symbolic.refusing(inputs[0], self._faults(inputs, sizes, levels))
        if is_synthesis(self.direction):
            return [self._synthesized(inputs, levels).to(dtype)]
        return [y.to(dtype) for y in self._analyzed(inputs[0], levels)]

    def _is_layer(self, levels: list[list[Axis]]) -> bool:
        """Whether it is one level, whose bands share one tensor."""
        return len(levels) == 1 and len(self.groups()) == 1 and len(self.bands) > 1

    def _analyzed(self, x: Tensor, levels: list[list[Axis]]) -> list[Tensor]:
        if self._is_layer(levels):
            major = self.layout == "band_major"
            y = filter_bank.analyze_stacked(x, levels[0], self.bands, self.direction, major)
            return [self._together(y)]
        bands = {}
        for depth, axes in enumerate(levels):
            views = filter_bank.analyze(x, axes, self.direction)
            own = [band for band in self.bands if band.depth == depth]
            bands.update({b: filter_bank.scaled(views[b.number], b.gain) for b in own})
            x = views[0]
        return self.stack(bands)

    def _synthesized(self, inputs: Tensors, levels: list[list[Axis]]) -> Tensor:
        if self._is_layer(levels):
            y = self._apart(inputs[0], len(self.bands))
            return filter_bank.synthesize_stacked(y, levels[0], self.bands, self.direction)
        bands = self.unstack(inputs)
        for depth in reversed(range(len(levels))):
            own = {band: bands.pop(band) for band in list(bands) if band.depth == depth}
            bands[Band(depth - 1, 0)] = filter_bank.synthesize(own, levels[depth], self.direction)
        return bands[Band(-1, 0)]

    def by_level(
        self, inputs: Tensors, sizes: Sizes, wavelets: Wavelets, taps: Tensors, run: Run
    ) -> list[Tensor]:
        whole = self._replace(keys=tuple([key_for_taps(w.length) for w in wavelets]), scale=1.0)
        levels = self.levels(inputs[0].shape, sizes, wavelets)
        if len(levels) == 1:
            return run(LearnedLevel(whole), [*inputs, *taps], sizes)

        def level(depth: int, bands: Sequence[Band]) -> LearnedLevel:
            own, start = tuple([Band(0, b.number, b.gain) for b in bands]), self.start_level + depth
            return LearnedLevel(whole._replace(bands=own, layout="separate", start_level=start))

        if is_synthesis(self.direction):
            bands = self.unstack(inputs)
            for depth in reversed(range(len(levels))):
                own = [band for band in bands if band.depth == depth]
                lengths = [axis.samples for axis in levels[depth]]
                (x,) = run(level(depth, own), [*[bands[band] for band in own], *taps], lengths)
                bands[Band(depth - 1, 0)] = x
            return [x]
        x, bands = inputs[0], {}
        for depth in range(len(levels)):
            own = [Band(depth, 0)] * (depth + 1 < len(levels))
            own += [band for band in self.bands if band.depth == depth]
            bands.update(zip(own, run(level(depth, own), [x, *taps])))
            x = bands[own[0]]
        return self.stack(bands)
