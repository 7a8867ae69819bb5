"""Reads streams that version 1 pickled, with an object for each level."""

from __future__ import annotations

import pickle
from typing import Any, NamedTuple

import torch

from torchdwt.stream.blocks import joined


class Filters:
    pass


class Splitter:
    pass


class Merger:
    pass


class Framing(NamedTuple):
    block: int
    circular: bool


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """A stream's attributes, as they are today."""
    levels, wavelet = state.pop("_levels"), state.pop("_wavelet")
    if levels and isinstance(levels[0], Merger):
        held = [torch.as_tensor(x) for level in levels[::-1] for x in (level.low, level.high)]
        if state["_block"] and any(low.shape[-1] for low in held[2::2]):
            raise pickle.UnpicklingError(
                "this Synthesizer of fixed blocks was saved between the bands of one block. "
                "Load it with torchdwt 0.1, push the missing bands, and save it again."
            )
        held = [held[0], *held[1::2]] if state["_block"] else held
    else:
        held = [torch.as_tensor(level.held) for level in levels[: 1 if state["_block"] else None]]
    counts = tuple(x.shape[-1] for x in held)
    held = held if state["_block"] or not held else [joined(held)]
    return state | {"_key": wavelet.key, "_held": held, "_counts": counts}
