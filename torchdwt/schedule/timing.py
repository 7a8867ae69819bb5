"""Decides at which tick, and on which filter, each pair of a block is filtered."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


@dataclass(eq=False)
class Net:
    """A value in memory, from the tick that writes it to the last that reads it."""

    born: int
    ready: int  # the first tick at which a filter can read it
    last: int


class FilterUse(NamedTuple):
    """One use of a filter. A port with no net reads zero, or has its result thrown away."""

    tick: int
    filter: int
    reads: list[Net | None]
    writes: list[Net | None]


class Reach(NamedTuple):
    """A filter that reads the pair at position `2i + source` writes the pair at `2i + sink`."""

    source: int
    sink: int
    delays: int


class Timetable:
    """The passes of one block. Those of the next come `block` ticks later, so ticks wrap around."""

    def __init__(self, block: int, level: int, reach: Reach) -> None:
        self.block, self.reach = block, reach
        work = sum((block >> depth) + reach.delays for depth in range(1, level + 1))
        self.filters = -(-work // block)
        self.busy = [0] * block
        self.passes: list[FilterUse] = []

    def _book(self, tick: int) -> tuple[int, int]:
        """The first filter that is free, at this tick or later."""
        while self.busy[tick % self.block] == self.filters:
            tick += 1
        self.busy[tick % self.block] += 1
        return tick, self.busy[tick % self.block] - 1

    def _first_pair(self, pairs: list[list[Net]]) -> int:
        """A circle can be entered anywhere. This is the place from which it is done soonest."""
        count = len(pairs) + self.reach.delays
        ready = np.resize(
            [max(net.ready for net in pair) for pair in pairs], len(pairs) + count - 1
        )
        return int((sliding_window_view(ready, count) - np.arange(count)).max(1).argmin())

    def transform(self, values: list[Net]) -> list[Net]:
        """One circular level. The first pairs go through twice: once only to fill the delays."""
        source, sink, delays = self.reach
        n = len(values)
        pairs = [[values[(i + source + k) % n] for k in (0, 1)] for i in range(0, n, 2)]
        first, count = self._first_pair(pairs), len(pairs) + delays
        results: dict[int, Net] = {}
        state: list[Net | None] = [None] * delays
        for turn in range(count):
            i = (first + turn) % len(pairs)
            reads = [*pairs[i], *state]
            previous = self.passes[-1].tick if turn else 0
            tick, unit = self._book(max(previous, *(net.ready for net in reads if net)))
            for net in filter(None, reads):
                net.last = max(net.last, tick)
            # Delay k holds nothing of use until the k before it are full.
            wanted = [turn >= delays] * 2 + [k <= turn < count - 1 for k in range(delays)]
            writes = [Net(tick, tick + 1, tick) if used else None for used in wanted]
            results |= {(2 * i + sink + k) % n: net for k, net in enumerate(writes[:2]) if net}
            state = writes[2:]
            self.passes.append(FilterUse(tick, unit, reads, writes))
        return [results[position] for position in range(n)]

    def analyze(self, samples: list[Net], level: int) -> list[Net]:
        low, details = samples, list[Net]()
        for _ in range(level):
            both = self.transform(low)
            low, details = both[::2], both[1::2] + details
        return low + details

    def synthesize(self, packed: list[Net], level: int) -> list[Net]:
        low = packed[: self.block >> level]
        for _ in range(level):
            high = packed[len(low) : 2 * len(low)]
            low = self.transform([net for pair in zip(low, high) for net in pair])
        return low
