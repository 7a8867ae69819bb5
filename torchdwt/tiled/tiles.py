"""Where the tiles of one pass lie.

A tile is transformed as a small signal of its own, its *window*: the signal with everything left
out but the tile and its halos. Values beside a gap come out wrong, and are not written. Gaps start
and stop at multiples of 2**levels, so at every level the window pairs its samples as the signal
does. If it holds the signal's ends, it wraps or mirrors them, and carries an odd one, alike.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from torchdwt.engine.maps.packed import halved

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
    """How one dim is divided. Unless it is whole, `step` and `halo` are multiples of `unit`."""

    size: int
    step: int
    levels: int = 0  # 0 for a batch dim
    reach: int = 0  # of one level, on either side
    wraps: bool = False

    @property
    def unit(self) -> int:
        return 2**self.levels

    @property
    def halo(self) -> int:
        """Each level reaches twice as far as the one before."""
        return halved(self.reach * (self.unit - 1), self.levels) * self.unit

    @property
    def window(self) -> int:
        """No window is longer."""
        return min(self.size, self.step + 2 * self.halo + self.unit - 1)

    @property
    def whole(self) -> bool:
        return self.window == self.size

    @property
    def _end(self) -> int:
        """Where the last whole unit ends. The samples after it belong to the same tile."""
        return self.size - self.size % self.unit

    @property
    def tiles(self) -> int:
        return 1 if self.whole else -(-self._end // self.step)

    def finer(self) -> Cut | None:
        """A cut with a shorter window, if there is one."""
        cut = self
        while cut.step > self.unit:
            cut = cut._replace(step=halved(cut.step, self.levels + 1) * self.unit)
            if cut.window < self.window:
                return cut
        return None

    def _run(self, start: int, stop: int, offset: int) -> Run:
        """A run that reaches the last whole unit goes on to the end of the dim."""
        return Run(start, offset, (stop if stop < self._end else self.size) - start)

    def span(self, index: int) -> Span:
        if self.whole:
            return Span(self.size, [Run(0, 0, self.size)], [Run(0, 0, self.size)])
        start, stop = index * self.step, min((index + 1) * self.step, self._end)
        first, last = start - self.halo, stop + self.halo
        # A halo that wraps around comes from the other end, and keeps its place in the signal's
        # order: `head` goes before the tile, and `wrapped` after it.
        head = [Run(0, 0, last - self._end)] if self.wraps and last > self._end else []
        body = self._run(max(first, 0), last, sum(run.size for run in head))
        wrapped = self._run(self._end + first, self._end, body.size)
        reads = [*head, body, wrapped] if self.wraps and first < 0 else [*head, body]
        own = self._run(start, stop, body.offset + start - body.start)
        return Span(sum(run.size for run in reads), reads, [own])


class Block(NamedTuple):
    """A box of an array, and its place in a window."""

    array: Box
    window: Box
    detail: bool  # it belongs to a detail band


def _pieces(
    cut: Cut, length: int, runs: Sequence[Run], level: int
) -> Iterator[tuple[slice, slice, bool]]:
    """Where `runs` lie in the low and the high half that `level` makes. Level 0 is the signal."""
    level = min(level, cut.levels)
    for start, offset, size in runs:
        at, into, lows = start >> level, offset >> level, halved(size, level)
        yield slice(at, at + lows), slice(into, into + lows), False
        if level and (highs := halved(size, level - 1) - lows):
            at, into = at + halved(cut.size, level), into + halved(length, level)
            yield slice(at, at + highs), slice(into, into + highs), True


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
        coarsest = max(cut.levels for cut in self.cuts) if packed else 0
        for level in range(min(coarsest, 1), coarsest + 1):
            pieces = [
                _pieces(cut, span.length, span.writes if writing else span.reads, level)
                for cut, span in zip(self.cuts, self.spans)
            ]
            for choice in itertools.product(*pieces):
                array, window, high = zip(*choice)
                if any(high) or level == coarsest:
                    yield Block(array, window, any(high))


def tiles(cuts: Sequence[Cut], order: Sequence[int]) -> Iterator[Tile]:
    """Every tile, with the last dim in `order` changing fastest."""
    for number in range(math.prod(cut.tiles for cut in cuts)):
        spans = {}
        for dim in reversed(order):
            number, index = divmod(number, cuts[dim].tiles)
            spans[dim] = cuts[dim].span(index)
        yield Tile(cuts, [spans[dim] for dim in range(len(cuts))])
