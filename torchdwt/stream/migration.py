"""Reads the streams that earlier releases pickled.

Version 1 had an object for each level. The first classes here stand in for those, so that `pickle`
has somewhere to put their attributes. Version 2 had all its state in the stream itself.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchdwt.stream.blocks import BlockAnalysis, BlockSynthesis
from torchdwt.stream.pushes import concatenated
from torchdwt.stream.running import RunningAnalysis, RunningSynthesis


class Filters:
    pass


class Splitter:
    pass


class Merger:
    pass


class Framing(NamedTuple):
    block: int
    circular: bool


class BlockSynthesisByLevel:
    """For a stream that version 1 pickled in the middle of a block.

    It made approximations as soon as it could, and with truncated edges they cannot be turned back
    into bands. So each level goes on with its own approximation and details.
    """

    def __init__(
        self, key: str, level: int, block: int, circular: bool, held: list[Tensor]
    ) -> None:
        self.levels = [
            BlockSynthesis(key, 1, block >> (level - 1 - k), circular, held[2 * k : 2 * k + 2])
            for k in range(level)
        ]

    def push(self, bands: list[Tensor]) -> Tensor:
        x = bands[0]
        for level, detail in zip(self.levels, bands[1:]):
            x = level.push([x, detail])
        return x

    def unused(self) -> list[tuple[int, int] | None]:
        return [level.unused()[0] for level in self.levels]


def _from_version_1(state: dict[str, Any]) -> dict[str, Any]:
    levels, wavelet = state.pop("_levels"), state.pop("_wavelet")
    if levels and isinstance(levels[0], Merger):
        held = [torch.as_tensor(x) for level in levels[::-1] for x in (level.low, level.high)]
        if state["_block"] and not any(low.shape[-1] for low in held[2::2]):
            held = [held[0], *held[1::2]]
    else:
        held = [torch.as_tensor(level.held) for level in levels[: 1 if state["_block"] else None]]
    counts = tuple(x.shape[-1] for x in held)
    held = held if state["_block"] or not held else [concatenated(held)]
    return state | {"_key": wavelet.key, "_held": held, "_counts": counts}


def upgraded(state: dict[str, Any], synthesis: bool) -> dict[str, Any]:
    """The attributes of an `Analyzer` or a `Synthesizer`, from those of any version."""
    if "_levels" in state:
        state = _from_version_1(state)
    if "_held" not in state:
        return state
    key, level, held, counts = (
        state["_key"],
        state["_level"],
        state.pop("_held"),
        state.pop("_counts"),
    )
    state.pop("_size", None)
    filters: Any = None
    if held and not state["_block"]:
        filters = (RunningSynthesis if synthesis else RunningAnalysis)(key, held[0], counts)
    elif held:
        kind: Any = BlockSynthesis if synthesis else BlockAnalysis
        kind = BlockSynthesisByLevel if len(held) > level + 1 else kind
        filters = kind(key, level, state["_block"], state["_circular"], held)
    return state | {"_filters": filters}
