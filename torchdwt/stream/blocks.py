"""A stream of fixed blocks: whole blocks are a batch for an ordinary transform."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import torch
from torch import Tensor

from torchdwt.engine import linear
from torchdwt.engine.axis import Direction
from torchdwt.engine.maps.pyramid import TRUNCATED, Pyramid
from torchdwt.transforms.decomposition import all_bands


def concatenated(parts: list[Tensor]) -> Tensor:
    """The parts end to end, always in fresh memory."""
    if parts[0].itemsize != 2:
        return torch.cat(parts, -1)
    lengths = [part.shape[-1] for part in parts]
    whole = parts[0].new_empty(*parts[0].shape[:-1], sum(lengths))
    for place, part in zip(whole.split_with_sizes(lengths, -1), parts):
        place.copy_(part)  # under autocast, torch.cat refuses the other half-precision dtype
    return whole


@functools.lru_cache(maxsize=64)
def pyramid_of(key: str, level: int, block: int, circular: bool, direction: Direction) -> Pyramid:
    bands, mode = tuple(all_bands(level, 1)), "periodization" if circular else TRUNCATED
    return Pyramid(
        (key,), (mode,), (-1,), (block,), bands, (1.0,) * len(bands), "separate", direction
    )


def push(
    pyramid: Pyramid, held: Sequence[Tensor], arriving: Sequence[Tensor], sizes: Sequence[int]
) -> tuple[list[Tensor], list[Tensor]]:
    """The outputs of all the blocks that are complete, and what is left of each input.

    A block takes `sizes[k]` values of input `k`.
    """
    inputs = [
        concatenated([old, new]) if old.shape[-1] else new for old, new in zip(held, arriving)
    ]
    count = min([x.shape[-1] // size for x, size in zip(inputs, sizes)])
    channels, blocks, left = inputs[0].shape[:-1], [], list(held)
    for k, (x, size) in enumerate(zip(inputs, sizes)):
        # The usual push is whole blocks with nothing held, and it needs no slice and no copy.
        if x is not arriving[k] or x.shape[-1] > count * size:
            x, left[k] = x[..., : count * size], concatenated([x[..., count * size :]])
        blocks.append(x if count == 1 else x.reshape(*channels, count, size))
    outputs = linear.apply(pyramid, blocks)
    return [(out if count == 1 else out.flatten(-2)).contiguous() for out in outputs], left
