"""A wavelet as data: in-place steps on the two halves of a sequence.

Numbers here are floats, or zero-dim tensors when the wavelet is being learned.
"""

from typing import Any, NamedTuple

Number = Any


class Rounding(NamedTuple):
    """Makes a lifting step exact on integers: it adds `sign * ((sum + bias) >> shift)`."""

    sign: int
    bias: int
    shift: int


class Lift(NamedTuple):
    """`half[target][i] += sum(taps[k] * half[1 - target][i + offset + k])`."""

    target: int
    offset: int
    taps: tuple[Number, ...]
    rounding: Rounding | None = None

    def undone(self) -> Lift:
        if self.rounding is None:
            return Lift(self.target, self.offset, tuple(-tap for tap in self.taps))
        sign, bias, shift = self.rounding
        return Lift(self.target, self.offset, self.taps, Rounding(-sign, bias, shift))

    def transposed(self) -> Lift:
        return Lift(1 - self.target, 1 - len(self.taps) - self.offset, self.taps[::-1])


class Rung(NamedTuple):
    """`s, d = s + slope * d, d - slope * s`, on `s = half[0][i]` and `d = half[1][i + offset]`.

    This is a rotation without its cosine, which the scheme's `Scale` holds.
    """

    offset: int
    slope: Number

    def transposed(self) -> Rung:
        return Rung(self.offset, -self.slope)


class Scale(NamedTuple):
    """Multiplies each half by its own factor."""

    low: Number
    high: Number

    def transposed(self) -> Scale:
        return self


Step = Lift | Rung | Scale


class Scheme(NamedTuple):
    """A map between sequences: split into halves, run the steps, and merge.

    `half[h][i]` is read from position `2 * i + source[h]` and written to `2 * i + sink[h]`. A
    sequence of coefficients has the low-pass ones at its even positions.
    """

    steps: tuple[Step, ...]
    source: tuple[int, int] = (0, 1)
    sink: tuple[int, int] = (0, 1)

    def inverse(self) -> Scheme:
        growth = 1.0  # a rung followed by its transpose multiplies both halves by 1 + slope²
        for step in self.steps:
            if isinstance(step, Rung):
                growth = growth * (1 + step.slope * step.slope)
        steps: list[Step] = []
        for step in self.steps[::-1]:
            if isinstance(step, Scale):
                steps.append(Scale(1 / (step.low * growth), 1 / (step.high * growth)))
            else:
                steps.append(step.undone() if isinstance(step, Lift) else step.transposed())
        return Scheme(tuple(steps), self.sink, self.source)

    def transposed(self) -> Scheme:
        return Scheme(tuple(step.transposed() for step in self.steps[::-1]), self.sink, self.source)

    def shifted(self, source: int, sink: int) -> Scheme:
        """The same steps, reading and writing that many positions further on."""
        return Scheme(
            self.steps,
            (self.source[0] + source, self.source[1] + source),
            (self.sink[0] + sink, self.sink[1] + sink),
        )
