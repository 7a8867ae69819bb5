"""One push of a running stream, through all its levels, as a map.

Its first input and its last output are the stream's state: the values that each level holds, end to
end along the last dim. `sizes` are their counts.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchdwt.engine.maps.description import Shapes, Sizes, Tensors, Wavelets, named, taps_of
from torchdwt.engine.maps.pyramid import Pyramid, all_bands
from torchdwt.wavelets.catalogue import by_key


def concatenated(parts: Tensors) -> Tensor:
    """The parts end to end, always in fresh memory."""
    if parts[0].itemsize != 2:
        return torch.cat(list(parts), -1)
    lengths = [part.shape[-1] for part in parts]
    whole = parts[0].new_empty(*parts[0].shape[:-1], sum(lengths))
    for place, part in zip(whole.split_with_sizes(lengths, -1), parts):
        place.copy_(part)  # under autocast, torch.cat refuses the other half-precision dtype
    return whole


@named("split")
class Split(NamedTuple):
    """`(state, block) -> (cA, cD_level, ..., cD_1, state)`. The finest level's count is first."""

    keys: tuple[str]
    last: bool  # zeros follow, so every window that has begun is finished

    def filters(self) -> dict[str, Any]:
        return {"wavelet": taps_of(self.keys[0], "forward")}

    def counts(self, held: Sizes, arriving: int) -> tuple[list[int], list[int]]:
        """The coefficients that each level makes, and the samples that it then holds."""
        overlap, made, left = by_key(self.keys[0]).length - 2, [], []
        for count in held:
            total = count + arriving
            arriving = (total + 1) // 2 if self.last else (total - overlap) // 2
            made.append(arriving)
            left.append(0 if self.last else total - 2 * arriving)
        return made, left

    def shapes(self, inputs: Shapes, sizes: Sizes) -> list[list[int]]:
        made, left = self.counts(sizes, inputs[1][-1])
        return [[*inputs[0][:-1], n] for n in (made[-1], *made[::-1], sum(left))]

    def reference(self, inputs: Tensors, sizes: Sizes, wavelets: Wavelets) -> list[Tensor]:
        (state, x), details, kept = inputs, [], []
        level = Pyramid(self.keys, ("zero",), (-1,), all_bands(1, 1), "forward")
        first = wavelets[0].length // 2 - 1  # earlier windows start before the queue
        counts = self.counts(sizes, x.shape[-1])
        for old, count, left in zip(state.split_with_sizes(sizes, -1), *counts):
            queue = concatenated([old, x])
            x, high = level.reference([queue], (), wavelets) if count else (queue, queue)
            x = x[..., first : first + count]
            details.append(concatenated([high[..., first : first + count]]))
            kept.append(queue[..., 2 * count : 2 * count + left])
        return [concatenated([x]), *details[::-1], concatenated(kept)]


@named("merge")
class Merge(NamedTuple):
    """`(state, cA, cD_level, ..., cD_1) -> (samples, state)`. A band may run ahead.

    The counts are those of the approximation and then of the details at each level, coarsest first.
    """

    keys: tuple[str]

    def filters(self) -> dict[str, Any]:
        return {"wavelet": taps_of(self.keys[0], "inverse")}

    def counts(self, held: Sizes, bands: Sizes) -> tuple[list[int], list[int]]:
        """The pairs of samples that each level makes, and the coefficients that it then holds."""
        overlap, arriving, made = by_key(self.keys[0]).length // 2 - 1, bands[0], []
        left: list[int] = []
        for low, high, details in zip(held[::2], held[1::2], bands[1:]):
            made.append(max(min(low + arriving, high + details) - overlap, 0))
            left += low + arriving - made[-1], high + details - made[-1]
            arriving = 2 * made[-1]
        return made, left

    def shapes(self, inputs: Shapes, sizes: Sizes) -> list[list[int]]:
        made, left = self.counts(sizes, [shape[-1] for shape in inputs[1:]])
        return [[*inputs[0][:-1], n] for n in (2 * made[-1], sum(left))]

    def reference(self, inputs: Tensors, sizes: Sizes, wavelets: Wavelets) -> list[Tensor]:
        state, x, *details = inputs
        level = Pyramid(self.keys, ("zero",), (-1,), all_bands(1, 1), "inverse")
        held, kept = state.split_with_sizes(sizes, -1), []
        for k, count in enumerate(self.counts(sizes, [band.shape[-1] for band in inputs[1:]])[0]):
            queues = concatenated([held[2 * k], x]), concatenated([held[2 * k + 1], details[k]])
            bands = [queue[..., : count + wavelets[0].length // 2 - 1] for queue in queues]
            x = level.reference(bands, [2 * count], wavelets)[0] if count else x[..., :0]
            kept += [queue[..., count:] for queue in queues]
        return [concatenated([x]), concatenated(kept)]
