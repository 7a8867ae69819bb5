"""One level of the PyWavelets family as a linear map, with the bands apart or on a channel axis."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchdwt.engine import boundary, linear, native, reference
from torchdwt.engine.axis import Axis
from torchdwt.wavelets import Definition
from torchdwt.wavelets.catalogue import by_key


def band_length(samples: int, filter_length: int, mode: str) -> int:
    return (samples + (1 if mode == "periodization" else filter_length - 1)) // 2


class Level(NamedTuple):
    keys: tuple[str, ...]  # a wavelet and a mode for each dim
    modes: tuple[str, ...]
    dims: tuple[int, ...]
    sizes: tuple[int, ...]  # of the signal along the dims
    slots: tuple[int, ...]  # the bands that exist, in order
    gains: tuple[float, ...]  # multiply the bands, whichever way they go
    layout: str  # "separate", or how the bands share the channel dim that precedes `dims`
    synthesis: bool  # maps coefficients to a signal
    adjoint: bool  # is the transpose of the map that goes the other way

    def operator(self) -> Any:
        return torch.ops.torchdwt.level.default

    def transposed(self) -> Level:
        return self._replace(synthesis=not self.synthesis, adjoint=not self.adjoint)

    def _axes(self, wavelets: Sequence[Definition]) -> tuple[list[Axis], list[int]]:
        """The axes, and how many extra samples precede the signal on each.

        Only adjoints have extra samples: the extension that analysis read, which is then folded
        back, or the last sample of an even period that synthesis dropped.
        """
        axes, extra = [], []
        for wavelet, mode, dim, n in zip(wavelets, self.modes, self.dims, self.sizes):
            coefficients = 2 * band_length(n, wavelet.length, mode)
            periodic = mode == "periodization"
            shift, before = 0 if periodic else 1 - wavelet.length // 2, 0
            if self.adjoint and (periodic or (self.synthesis and mode != "zero")):
                before = -2 * shift
                n = before + coefficients
            if self.synthesis or self.adjoint:
                mode = "periodic" if periodic else "zero"
            stage = wavelet.stage(self.synthesis, self.adjoint)
            if shift:
                stage = (
                    stage.shifted(0, shift + before) if self.synthesis else stage.shifted(shift, 0)
                )
            axes.append(Axis(dim, stage, mode, n, coefficients))
            extra.append(before)
        return axes, extra

    def _resized(self, x: Tensor, sizes: Sequence[int]) -> list[int]:
        shape = list(x.shape)
        for dim, size in zip(self.dims, sizes):
            shape[dim] = size
        return shape

    def _zero_padded(self, x: Tensor, axes: Sequence[Axis]) -> Tensor:
        for axis in axes if self.adjoint else ():
            x = boundary.extend(x, axis.dim, "zero", 0, axis.samples)
        return x

    def _unstack(self, tensors: Sequence[Tensor]) -> Sequence[Tensor]:
        if self.layout == "separate":
            return tensors
        channel, count = self.dims[0] - 1, len(self.slots)
        channels = tensors[0].shape[channel] // count
        if self.layout == "band_major":
            return tensors[0].split_with_sizes([channels] * count, channel)
        shape = tensors[0].shape
        return (
            tensors[0]
            .view(*shape[:channel], channels, count, *shape[channel + 1 :])
            .unbind(channel)
        )

    def _stack(self, bands: list[Tensor]) -> list[Tensor]:
        if self.layout == "separate":
            return bands
        channel = self.dims[0] - 1
        stacked = torch.stack(bands, channel - 1 if self.layout == "band_major" else channel)
        shape = list(bands[0].shape)
        shape[channel] *= len(bands)
        return [stacked.reshape(shape)]

    def reference(self, inputs: Sequence[Tensor], wavelets: Sequence[Definition]) -> list[Tensor]:
        axes, extra = self._axes(wavelets)
        dtype, inputs = inputs[0].dtype, [reference.widen(tensor) for tensor in inputs]
        if not self.synthesis:
            bands = reference.analyze(self._zero_padded(inputs[0], axes), axes)
            # The product also gives a band memory of its own.
            return self._stack(
                [(gain * bands[s]).to(dtype) for s, gain in zip(self.slots, self.gains)]
            )
        given = self._unstack(inputs)
        bands = [torch.zeros_like(given[0])] * 2 ** len(axes)
        for slot, gain, band in zip(self.slots, self.gains, given):
            bands[slot] = band if gain == 1 else gain * band
        x = reference.synthesize(bands, axes)
        for dim, mode, before, n in (
            zip(self.dims, self.modes, extra, self.sizes) if self.adjoint else ()
        ):
            x = boundary.fold(x, dim, mode, before, n)
        return [x.to(dtype)]

    def allocate(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        like, sizes = inputs[0], self.sizes
        if not self.synthesis:
            lengths = [by_key(key).length for key in self.keys]
            sizes = tuple(map(band_length, self.sizes, lengths, self.modes))
        shape = self._resized(like, sizes)
        if self.layout == "separate":
            return [
                native.allocate(like, shape)
                for _ in range(1 if self.synthesis else len(self.slots))
            ]
        channel, count = self.dims[0] - 1, len(self.slots)
        shape[channel] = shape[channel] // count if self.synthesis else shape[channel] * count
        return [native.allocate(like, shape)]

    def fill(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> None:
        axes, extra = _fixed_axes(self)
        tensors = self._unstack(inputs if self.synthesis else outputs)
        bands = list(map(native.Band, self.slots, tensors, self.gains))
        if not self.synthesis:
            native.transform(self._zero_padded(inputs[0], axes), bands, axes, synthesis=False)
            return
        out, sizes = outputs[0], tuple(axis.samples for axis in axes)
        if sizes == self.sizes:
            native.transform(out, bands, axes, synthesis=True)
            return
        x = native.allocate(out, self._resized(out, sizes))
        native.transform(x, bands, axes, synthesis=True)
        for dim, mode, before, n in zip(self.dims, self.modes, extra, self.sizes):
            x = native.fold(x, dim, mode, before, n)
        out.copy_(x)


@functools.lru_cache(maxsize=256)
def _fixed_axes(level: Level) -> tuple[list[Axis], list[int]]:
    return level._axes([by_key(key) for key in level.keys])


linear.register(
    "level",
    "str[] wavelets, str[] modes, int[] dims, SymInt[] sizes, int[] slots, float[] gains, "
    "str layout, bool synthesis, bool adjoint",
    Level,
)
