"""One push of a running stream, through all its levels, as a transform that the engine can plan.

A stream's state is one tensor, with the values that each level holds end to end along its last dim.
A push reads that state, and writes a new one.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

from torchdwt.engine.axis import Axis, Direction
from torchdwt.engine.description import Band, Copy, Description, Level, View
from torchdwt.wavelets.catalogue import by_key


class _Queues:
    """Describes queues: the values that a level held, and then those that arrive."""

    def __init__(self, description: Description, state: int, new_state: int) -> None:
        self.description, self.state, self.new_state = description, View(state), View(new_state)
        self.read = self.written = 0

    def copy(self, source: View, start: int, target: View, to: int, size: int) -> None:
        if size > 0:
            pair = source.sliced(-1, start, size), target.sliced(-1, to, size)
            self.description.levels.append(Copy(*pair, size))

    def open(self, held: int, arriving: int) -> View:
        """A temporary with the state's next `held` values, and room for the `arriving` ones."""
        queue = self.description.temporary([*self.description.tensors[0][0][:-1], held + arriving])
        self.copy(self.state, self.read, queue, 0, held)
        self.read += held
        return queue

    def keep(self, queue: View, used: int, left: int) -> None:
        """Appends to the new state the `left` values that follow the `used` ones."""
        self.copy(queue, used, self.new_state, self.written, left)
        self.written += left


class Split(NamedTuple):
    """`(block, state) -> (cA, cD_level, ..., cD_1, state)`."""

    key: str
    held: tuple[int, ...]  # samples at each level, finest first
    arriving: int
    last: bool  # zeros follow, so every window that has begun is finished

    def counts(self) -> tuple[list[int], tuple[int, ...]]:
        """The coefficients that each level makes, and the samples that it then holds."""
        overlap, arriving, made, left = by_key(self.key).length - 2, self.arriving, [], []
        for held in self.held:
            total = held + arriving
            arriving = (total + 1) // 2 if self.last else (total - overlap) // 2
            made.append(arriving)
            left.append(0 if self.last else total - 2 * arriving)
        return made, tuple(left)

    def shapes(self, inputs: Sequence[Sequence[int]]) -> list[list[int]]:
        made, left = self.counts()
        return [[*inputs[0][:-1], n] for n in (made[-1], *made[::-1], sum(left))]

    def describe(self, description: Description, inputs: int) -> None:
        wavelet, levels, (made, left) = by_key(self.key), len(self.held), self.counts()
        queues = _Queues(description, 1, inputs + levels + 1)
        queue = queues.open(self.held[0], self.arriving)
        queues.copy(View(0), 0, queue, self.held[0], self.arriving)
        for depth, (arrived, count) in enumerate(zip([self.arriving, *made], made)):
            low = following = View(inputs)
            if depth + 1 < levels:
                following = queues.open(self.held[depth + 1], count)
                low = following.sliced(-1, self.held[depth + 1], count)
            if count:
                shift = wavelet.length // 2 - 1  # the first window starts at the first sample
                axis = Axis(-1, wavelet, "zero", self.held[depth] + arrived, 2 * count, shift)
                bands = Band(0, low), Band(1, View(inputs + levels - depth))
                description.levels.append(Level(Direction.FORWARD, [axis], queue, bands))
            queues.keep(queue, 2 * count, left[depth])
            queue = following


class Merge(NamedTuple):
    """`(cA, cD_level, ..., cD_1, state) -> (samples, state)`. A band may run ahead."""

    key: str
    held: tuple[int, ...]  # the approximation and then the details at each level, coarsest first
    arriving: tuple[int, ...]

    def counts(self) -> tuple[list[int], tuple[int, ...]]:
        """The pairs of samples that each level makes, and the coefficients that it then holds."""
        overlap, arriving, made = by_key(self.key).length // 2 - 1, self.arriving[0], []
        left: list[int] = []
        for low, high, details in zip(self.held[::2], self.held[1::2], self.arriving[1:]):
            made.append(max(min(low + arriving, high + details) - overlap, 0))
            left += low + arriving - made[-1], high + details - made[-1]
            arriving = 2 * made[-1]
        return made, tuple(left)

    def shapes(self, inputs: Sequence[Sequence[int]]) -> list[list[int]]:
        made, left = self.counts()
        return [[*inputs[0][:-1], n] for n in (2 * made[-1], sum(left))]

    def describe(self, description: Description, inputs: int) -> None:
        wavelet, held, (made, left) = by_key(self.key), self.held, self.counts()
        overlap, queues = wavelet.length // 2 - 1, _Queues(description, inputs - 1, inputs + 1)
        low = queues.open(held[0], self.arriving[0])
        queues.copy(View(0), 0, low, held[0], self.arriving[0])
        for k, count in enumerate(made):
            high = queues.open(held[2 * k + 1], self.arriving[k + 1])
            queues.copy(View(k + 1), 0, high, held[2 * k + 1], self.arriving[k + 1])
            signal = following = View(inputs)
            if k + 1 < len(made):
                following = queues.open(held[2 * k + 2], 2 * count)
                signal = following.sliced(-1, held[2 * k + 2], 2 * count)
            if count:
                axis = Axis(-1, wavelet, "zero", 2 * count, 2 * (count + overlap), -overlap)
                bands = [
                    Band(h, q.sliced(-1, 0, count + overlap)) for h, q in enumerate((low, high))
                ]
                description.levels.append(Level(Direction.INVERSE, [axis], signal, bands))
            queues.keep(low, count, left[2 * k])
            queues.keep(high, count, left[2 * k + 1])
            low = following


@functools.lru_cache(maxsize=1024)
def held_after(push: Split | Merge) -> tuple[int, ...]:
    """The lengths of the parts of the new state."""
    return push.counts()[1]
