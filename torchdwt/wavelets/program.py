"""Turns a scheme into the causal program that the engines run (see csrc/core/program.h).

A step that reaches a neighbour becomes a delay of one half, then an operation on the pair in hand.
"""

from typing import NamedTuple

from torchdwt.wavelets.steps import Lift, Number, Rung, Scheme

MAX_INSTRUCTIONS = 128

# The values of Delay and Op in csrc/core/program.h. Add 1 to an `_EVEN` for its odd twin.
NO_DELAY, DELAY_EVEN, DELAY_ODD = range(3)
NO_OP, SWAP, LIFT_EVEN, LIFT_ODD, RUNG, SCALE = range(6)
ADD_EVEN, ADD_ODD, SUBTRACT_EVEN, SUBTRACT_ODD = range(6, 10)


class Instruction(NamedTuple):
    delay: int
    op: int
    a: Number = 0
    b: Number = 0


class Program(NamedTuple):
    """Outputs `2i` and `2i + 1` come from inputs `2i + phase - 2 * delays` to `2i + phase + 1`."""

    phase: int
    delays: int
    instructions: tuple[Instruction, ...]


class _Writer:
    """Tracks which index of each half is in hand: at time t, that of half h is `t - lag[h]`."""

    def __init__(self, scheme: Scheme, swap: bool) -> None:
        self.even = scheme.sink[0] % 2  # the half that ends at even positions
        self.first = 1 - self.even if swap else self.even  # the half read first in each pair
        self.lag = [0, 0]
        self.lag[1 - self.first] = (scheme.source[1 - self.first] - scheme.source[self.first]) // 2
        self.instructions = [Instruction(NO_DELAY, SWAP)] if swap else []

    def register(self, half: int) -> int:
        return 0 if half == self.even else 1

    def delay(self, half: int) -> None:
        self.lag[half] += 1
        self.instructions.append(Instruction(DELAY_EVEN + self.register(half), NO_OP))

    def gap(self, half: int) -> int:
        """The index of the other half that is in hand, relative to this half's."""
        return self.lag[half] - self.lag[1 - half]

    def align(self, half: int, offset: int) -> None:
        while self.gap(half) != offset:
            self.delay(half if self.gap(half) < offset else 1 - half)

    def write(self, op: int, a: Number, b: Number = 0) -> None:
        bare_delay = len(self.instructions) > 0 and self.instructions[-1].op == NO_OP
        delay = self.instructions.pop().delay if bare_delay else NO_DELAY
        self.instructions.append(Instruction(delay, op, a, b))

    def lift(self, step: Lift) -> None:
        taps = [(step.offset + k, tap) for k, tap in enumerate(step.taps)]
        gap = self.gap(step.target)
        # Start at the nearer end. An integer sum must wait beside its target, so it starts last.
        if step.rounding is not None or abs(taps[-1][0] - gap) <= abs(taps[0][0] - gap):
            taps = taps[::-1]
        for offset, tap in taps:
            self.align(step.target, offset)
            self.write(LIFT_EVEN + self.register(step.target), tap)
        if step.rounding is not None:
            op = ADD_EVEN if step.rounding.sign > 0 else SUBTRACT_EVEN
            self.write(op + self.register(step.target), step.rounding.bias, step.rounding.shift)


def lower(scheme: Scheme) -> Program:
    """The program with the fewest delays, which may start by swapping the two halves."""
    plain, swapped = _lower(scheme, False), _lower(scheme, True)
    return swapped if swapped.delays < plain.delays else plain


def _lower(scheme: Scheme, swap: bool) -> Program:
    writer = _Writer(scheme, swap)
    even = writer.even
    for step in scheme.steps:
        if isinstance(step, Lift):
            writer.lift(step)
        elif isinstance(step, Rung):
            writer.align(0, step.offset)
            writer.write(RUNG, -step.slope if even else step.slope)
        else:
            writer.write(SCALE, step[even], step[1 - even])
    writer.align(0, scheme.sink[0] // 2 - scheme.sink[1] // 2)
    phase = 2 * (writer.lag[even] - scheme.sink[even] // 2) + scheme.source[writer.first]
    while phase < 0:  # in place, a pair must be read before its output is written
        writer.delay(0)
        writer.delay(1)
        phase += 2
    delays = sum([step.delay != NO_DELAY for step in writer.instructions])
    return Program(phase, delays, tuple(writer.instructions))
