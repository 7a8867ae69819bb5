"""Chooses tiles that fit in a memory budget."""

import math
import re
from collections.abc import Callable, Sequence

from torchdwt.arguments import as_int
from torchdwt.tiled.tiles import Cut, Tile

_UNITS = {"": 1, "b": 1} | {
    prefix + suffix: base**power
    for power, prefix in enumerate("kmgt", 1)
    for suffix, base in (("", 1024), ("ib", 1024), ("b", 1000))
}


def as_bytes(memory: int | str) -> int:
    """A size given as a number of bytes or as text such as '256MiB' or '1.5 GB'."""
    if not isinstance(memory, str):
        return as_int(memory, "memory")
    match = re.fullmatch(r"\s*(\d+(?:\.\d*)?|\.\d+)\s*([a-z]*)\s*", memory.lower())
    if match is None or match[2] not in _UNITS:
        raise ValueError(
            f"memory must be a number of bytes or a size such as '256MiB' or '2GB', got {memory!r}"
        )
    return int(float(match[1]) * _UNITS[match[2]])


def window_elements(cuts: Sequence[Cut]) -> int:
    return math.prod(cut.window for cut in cuts)


def _traffic(cut: Cut, grain: int) -> float:
    """Samples fetched for each one used: a cut costs its halos, and wastes part of a grain."""
    return 1.0 if cut.whole else 1 + (2 * cut.halo + grain - 1) / cut.step


def fit(
    cuts: Sequence[Cut], grains: Sequence[int], footprint: Callable[[list[int]], int], memory: int
) -> list[Cut]:
    """Divides `cuts` further, always where it costs least, until their windows fit in `memory`.

    Args:
        grains: for each dim, how many samples the storage fetches together.
        footprint: the bytes needed for windows of a shape.
    """
    cuts = list(cuts)
    while (needed := footprint([cut.window for cut in cuts])) > memory:
        choices = [
            (_traffic(finer, grain) / _traffic(cut, grain), dim, finer)
            for dim, (cut, grain) in enumerate(zip(cuts, grains))
            if (finer := cut.finer()) is not None
        ]
        if not choices:
            raise ValueError(
                f"memory of {memory} bytes is too small for one tile and its halos; "
                f"the smallest that works is {needed} bytes"
            )
        _, dim, cuts[dim] = min(choices)
    return cuts


def traffic(cuts: Sequence[Cut], grains: Sequence[int]) -> float:
    """Samples that a pass moves, in and out, for each one of its signal."""
    tile = Tile(cuts, [cut.span(cut.tiles // 2) for cut in cuts])
    wasted = [0 if cut.whole else grain - 1 for cut, grain in zip(cuts, grains)]
    blocks = [*tile.blocks(writing=False, packed=False), *tile.blocks(writing=True, packed=True)]
    boxes = ([s.stop - s.start + extra for s, extra in zip(b.array, wasted)] for b in blocks)
    return sum(map(math.prod, boxes)) / tile.elements
