"""Reads the streams that version 0.1 pickled, which had an object for each level.

The classes here stand in for those objects, so that `pickle` has somewhere to put their attributes.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchdwt.stream.blocks import concatenated


class Filters:
    pass


class Splitter:
    pass


class Merger:
    pass


class Framing(NamedTuple):
    block: int
    circular: bool


def compacted(held: list[Tensor]) -> list[Tensor]:
    """What a `Synthesizer` of fixed blocks holds, from an approximation and details for each level.

    That is `[cA, cD_level, ..., cD_1]`, unless a finer level still has an approximation. Version
    0.1 made those as soon as it could, and with truncated edges they cannot be turned back into
    bands. So the pairs stay as they are until those approximations have been used.
    """
    return held if any(low.shape[-1] for low in held[2::2]) else [held[0], *held[1::2]]


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes of an `Analyzer` or a `Synthesizer`, from those that it had in version 0.1."""
    levels, wavelet = state.pop("_levels"), state.pop("_wavelet")
    if levels and isinstance(levels[0], Merger):
        held = [torch.as_tensor(x) for level in levels[::-1] for x in (level.low, level.high)]
        held = compacted(held) if state["_block"] else held
    else:
        held = [torch.as_tensor(level.held) for level in levels[: 1 if state["_block"] else None]]
    counts = tuple(x.shape[-1] for x in held)
    held = held if state["_block"] or not held else [concatenated(held)]
    return state | {"_key": wavelet.key, "_held": held, "_counts": counts}
