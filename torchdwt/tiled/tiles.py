"""Where the tiles of one level lie.

A tile is transformed as a small signal of its own, its *window*: the tile with a halo on each side
that was cut. The window's ends come out wrong, and are not written. A window starts at an even
position and ends as the signal does, so it has the signal's mirror and its unpaired last sample.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

Box = tuple[slice, ...]


class Run(NamedTuple):
    """`size` samples, from `start` in an array and from `offset` in a window."""

    start: int
    offset: int
    size: int


class Span(NamedTuple):
    """A tile along one dim."""

    length: int  # of its window
    reads: list[Run]
    writes: list[Run]


class Cut(NamedTuple):
    """How one dim is divided."""

    size: int
    step: int
    halo: int = 0  # even, as is `step` along a transformed dim that is cut
    mode: str | None = None  # None for a batch dim

    @property
    def window(self) -> int:
        """No window is longer."""
        return min(self.size, self.step + 2 * self.halo + (self.mode is not None))

    @property
    def whole(self) -> bool:
        return self.window == self.size

    @property
    def _period(self) -> int:
        return self.size - (self.size % 2 if self.mode == "periodization" else 0)

    @property
    def tiles(self) -> int:
        return 1 if self.whole else -(-self._period // self.step)

    def finer(self) -> Cut | None:
        """A cut with a shorter window, if there is one."""
        unit, cut = 1 if self.mode is None else 2, self
        while cut.step > unit:
            cut = cut._replace(step=-(-cut.step // (2 * unit)) * unit)
            if cut.window < self.window:
                return cut
        return None

    def span(self, index: int) -> Span:
        if self.whole:
            return Span(self.size, [Run(0, 0, self.size)], [Run(0, 0, self.size)])
        period, start = self._period, index * self.step
        stop = min(start + self.step, period)
        first, last = start - self.halo, stop + self.halo
        if self.mode != "periodization":
            first, last = max(first, 0), min(last, period)
        length = last - first
        before_wrap = min(length, period - first % period)
        reads = [Run(first % period, 0, before_wrap), Run(0, before_wrap, length - before_wrap)]
        writes = [Run(start, start - first, stop - start)]
        if stop == period < self.size:
            unpaired = Run(period, length, 1)
            return Span(length + 1, [*reads, unpaired], [*writes, unpaired])
        return Span(length, reads, writes)


class Block(NamedTuple):
    """A box of an array, and its place in a window."""

    array: Box
    window: Box
    detail: bool  # it belongs to a detail band


def _pieces(
    cut: Cut, length: int, runs: Sequence[Run], packed: bool
) -> list[tuple[slice, slice, bool]]:
    parts = [(run, False) for run in runs]
    if packed and cut.mode is not None:
        lows, window_lows = (cut.size + 1) // 2, (length + 1) // 2
        parts = [(Run(s // 2, o // 2, (n + 1) // 2), False) for s, o, n in runs]
        parts += [(Run(lows + s // 2, window_lows + o // 2, n // 2), True) for s, o, n in runs]
    return [(slice(s, s + n), slice(o, o + n), high) for (s, o, n), high in parts if n]


class Tile(NamedTuple):
    cuts: Sequence[Cut]
    spans: Sequence[Span]

    @property
    def shape(self) -> list[int]:
        """Of the window."""
        return [span.length for span in self.spans]

    @property
    def elements(self) -> int:
        """How many it writes."""
        return math.prod(sum(run.size for run in span.writes) for span in self.spans)

    def blocks(self, writing: bool, packed: bool) -> Iterator[Block]:
        """What to read or to write, where both array and window are signals or both are packed."""
        pieces = [
            _pieces(cut, span.length, span.writes if writing else span.reads, packed)
            for cut, span in zip(self.cuts, self.spans)
        ]
        for choice in itertools.product(*pieces):
            array, window, high = zip(*choice)
            yield Block(array, window, any(high))


def tiles(cuts: Sequence[Cut], order: Sequence[int]) -> Iterator[Tile]:
    """Every tile, with the last dim in `order` changing fastest."""
    for number in range(math.prod(cut.tiles for cut in cuts)):
        spans = {}
        for dim in reversed(order):
            number, index = divmod(number, cuts[dim].tiles)
            spans[dim] = cuts[dim].span(index)
        yield Tile(cuts, [spans[dim] for dim in range(len(cuts))])
