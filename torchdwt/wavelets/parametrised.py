"""A scheme whose numbers are the parameters of a wavelet that is being learned."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchdwt.wavelets.steps import Lift, Number, Rung, Scale, Scheme, Step

_ADD, _SUBTRACT, _ROTATE = range(3)


def numbers_of(scheme: Scheme, tied: bool) -> list[float]:
    """What the parameter holds for this scheme: the angle of each rung, or the lifting taps.

    If they are `tied`, each step is symmetric, and has only the first half of its taps.
    """
    numbers: list[float] = []
    for step in scheme.steps:
        if isinstance(step, Rung):
            numbers.append(math.atan(step.slope))
        elif isinstance(step, Lift):
            numbers += step.taps[: (len(step.taps) + 1) // 2 if tied else None]
    return numbers


def _places(step: Lift, tied: bool) -> list[int]:
    """Of each tap, among the step's numbers."""
    n = len(step.taps)
    return [min(k, n - 1 - k) if tied else k for k in range(n)]


def with_numbers(scheme: Scheme, tied: bool, numbers: Sequence[Number], maths: Any) -> Scheme:
    """The inverse of `numbers_of`. `maths` is `math` for floats, or `torch` for tensors."""
    steps: list[Step] = []
    used, cosines = 0, 1.0  # the rungs' product, over the one that the start's Scale already holds
    for step in scheme.steps:
        if isinstance(step, Rung):
            steps.append(Rung(step.offset, maths.tan(numbers[used])))
            cosines = cosines * maths.cos(numbers[used]) * (1 + step.slope**2) ** 0.5
            used += 1
        elif isinstance(step, Lift):
            places = _places(step, tied)
            steps.append(Lift(step.target, step.offset, tuple(numbers[used + k] for k in places)))
            used += max(places) + 1
        else:
            steps.append(Scale(cosines * step.low, cosines * step.high))
    return Scheme(tuple(steps), scheme.source, scheme.sink)


def scheme_at(start: Scheme, tied: bool, values: Tensor, narrow: bool = False) -> Scheme:
    """In float64 unless `narrow`, so that the inverse is exact for data of any dtype."""
    wide = values.float() if narrow and values.dtype != torch.float64 else values.double()
    return with_numbers(start, tied, wide.unbind(), torch)


class Recipe(NamedTuple):
    """How a kernel makes taps from parameters. csrc/core/taps_recipe.h says what these hold."""

    program: list[int]
    numbers: list[float]

    def fits(self) -> bool:
        return len(self.program) <= 4 * 128 and len(self.numbers) <= 2 + 2 * 128


class Parametrised:
    """The steps of `start` with `values` in them.

    Making the steps takes dozens of small operators, so it waits until something needs them. The
    kernels that filter need only the taps, which one launch makes by a `recipe`.
    """

    def __init__(self, start: Scheme, tied: bool, values: Tensor, narrow: bool) -> None:
        self.start, self.tied, self.values, self._narrow = start, tied, values, narrow

    @functools.cached_property
    def analysis(self) -> Scheme:
        return scheme_at(self.start, self.tied, self.values, self._narrow)

    @functools.cached_property
    def synthesis(self) -> Scheme:
        return self.analysis.inverse()

    def recipe(self, length: int, inverse: bool) -> Recipe:
        """For the taps of `Definition.taps`. A rung is a rotation there, with its own cosine."""
        program: list[int] = []
        used, growth, scales = 0, 1.0, [1.0, 1.0]
        for step in self.start.steps:
            if isinstance(step, Rung):
                program += [_ROTATE, 0, 2 * step.offset, used]
                growth *= math.hypot(1, step.slope)
                used += 1
            elif isinstance(step, Lift):
                places = _places(step, self.tied)
                lift = step._replace(taps=tuple(places))
                lift, kind = (lift.transposed(), _SUBTRACT) if inverse else (lift, _ADD)
                for k, place in enumerate(lift.taps):
                    program += [kind, lift.target, 2 * (lift.offset + k), used + place]
                used += max(places) + 1
            else:
                scales = [(growth * scale) ** (-1 if inverse else 1) for scale in step]
        ones = [(position + length // 2 - 1) % length for position in self.start.source]
        return Recipe(program, scales + [float(i == one) for one in ones for i in range(length)])
