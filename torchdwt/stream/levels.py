"""One level of a stream: it holds what it cannot use yet, and filters the rest.

A running level also holds the values that its next window overlaps. A level with fixed blocks
extends each block instead.
"""

from __future__ import annotations

from typing import NamedTuple

from torchdwt.stream.arrays import Array, flattened, joined, tail, zeros
from torchdwt.stream.filters import Filters


class Framing(NamedTuple):
    block: int  # in samples of this level; 0 for a running stream
    circular: bool

    def frames(self, x: Array, count: int, size: int, margin: int) -> Array:
        """`count` runs of `size` values, extended: `(..., count, margin + size + margin)`."""
        x = x[..., : count * size].reshape(*x.shape[:-1], count, size)
        if not self.circular:
            return joined(zeros(x, margin), x, zeros(x, margin))
        turns = x if margin <= size else joined(*[x] * (margin // size + 1))
        return joined(turns[..., turns.shape[-1] - margin :], x, turns[..., :margin])


class Splitter:
    """Turns samples into a low and a high band."""

    def __init__(self, filters: Filters, framing: Framing, empty: Array) -> None:
        self.filters, self.framing = filters, framing
        self.overlap = 0 if framing.block else 2 * filters.reach
        self.held = zeros(empty, self.overlap)

    def push(self, samples: Array, last: bool) -> list[Array]:
        x, block = joined(self.held, samples), self.framing.block
        if last:
            x = joined(x, zeros(x, -x.shape[-1] % block if block else self.overlap + 1))
        hop = block or 2
        count = (x.shape[-1] - self.overlap) // hop
        if count == 0:
            bands = [zeros(x, 0), zeros(x, 0)]
        elif block:
            frames = self.framing.frames(x, count, block, self.filters.reach)
            bands = [flattened(band) for band in self.filters.split(frames, block // 2)]
        else:
            bands = self.filters.split(x, count)
        self.held = tail(x, count * hop)
        return bands


class Merger:
    """Turns a low and a high band into samples. Either band may run ahead of the other."""

    def __init__(self, filters: Filters, framing: Framing, empty: Array) -> None:
        self.filters, self.framing = filters, framing
        self.overlap = 0 if framing.block else filters.reach
        self.low = self.high = empty

    def push(self, low: Array, high: Array) -> Array:
        low, high, block = joined(self.low, low), joined(self.high, high), self.framing.block
        hop = block // 2 or 1
        count = max(min(low.shape[-1], high.shape[-1]) - self.overlap, 0) // hop
        if count == 0:
            x = zeros(low, 0)
        elif block:
            spare = self.filters.reach % 2  # an odd reach gives a sample too many at each end
            margin = (self.filters.reach + spare) // 2
            lows, highs = (self.framing.frames(band, count, hop, margin) for band in (low, high))
            x = flattened(self.filters.merge(lows, highs, hop + spare)[..., spare : spare + block])
        else:
            x = self.filters.merge(low, high, count)
        self.low, self.high = tail(low, count * hop), tail(high, count * hop)
        return x
