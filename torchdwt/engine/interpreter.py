"""Carries out a description on the reference engine, for transforms that have no other form."""

from __future__ import annotations

from collections.abc import Sequence

from torch import Tensor

from torchdwt.engine import linear, native, reference
from torchdwt.engine.axis import is_synthesis
from torchdwt.engine.description import Copy, Description, View


def interpret(transform: native.Describable, inputs: Sequence[Tensor]) -> list[Tensor]:
    """As `native.run`, for levels that have all their bands."""
    outputs = linear.allocate_outputs(transform, inputs)
    description = Description([(x.shape, x.stride()) for x in (*inputs, *outputs)])
    transform.describe(description, len(inputs))
    buffers = [*inputs, *outputs, *map(inputs[0].new_empty, description.temporaries)]

    def tensor(view: View) -> Tensor:
        index = [slice(None)] * inputs[0].ndim
        for dim, start, size, step in view.slices:
            index[dim] = slice(start, start + size * step, step)
        return buffers[view.buffer][tuple(index)]

    for level in description.levels:
        if isinstance(level, Copy):
            tensor(level.target).copy_(tensor(level.source))
            continue
        signal, bands = tensor(level.signal), [tensor(band.view) for band in level.bands]
        if is_synthesis(level.direction):
            wide = [reference.widen(band) for band in bands]
            signal.copy_(reference.synthesize(wide, level.axes, level.direction))
            continue
        results = reference.analyze(reference.widen(signal), level.axes, level.direction)
        for band, result in zip(bands, results):
            band.copy_(result)
    return outputs
