"""Thresholding, its gradient, and the median of magnitudes: the maps that filter nothing.

Thresholds are real tensors with the data's rank, and a size of 1 wherever they are broadcast.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from torch import Tensor

from torchdwt.engine.layout import allocate
from torchdwt.engine.maps.description import (
    Run,
    Shapes,
    Sizes,
    Tensors,
    Wavelets,
    gradients_by_reference,
    named,
)
from torchdwt.engine.reference.shrinkage import median_above, shrink
from torchdwt.engine.symbolic import always_holds


@named("shrink")
class Shrink(NamedTuple):
    """`(x, low[, high]) -> y`. For every rule but "firm", `high` is a constant substitute."""

    rule: str

    def shapes(self, inputs: Shapes, sizes: Sizes) -> list[list[int]]:
        return [list(inputs[0])]

    def reference(
        self, inputs: Tensors, sizes: Sizes = (), wavelets: Wavelets = ()
    ) -> list[Tensor]:
        return [shrink(inputs[0], self.rule, *inputs[1:])]

    def gradients(
        self, saved: Tensors, gradients: Tensors, needed: Sequence[bool], run: Run
    ) -> list[Any]:
        x, *values = saved
        wanted = tuple([k for k, need in enumerate(needed) if need])
        summed = 0  # the kernel sums along the last dims, where that is fast, and torch the rest
        while summed < x.ndim and x.numel():
            if not all(always_holds(value.shape[-1 - summed] == 1) for value in values):
                break
            summed += 1
        results = run(ShrinkGradient(self.rule, wanted), [x, gradients[0], *values], [summed])
        found = {k: y.sum_to_size(saved[k].shape) for k, y in zip(wanted, results)}
        return [found.get(k) for k in range(len(saved))]


@named("shrink_gradient")
class ShrinkGradient(NamedTuple):
    """`(x, the gradient of y, low[, high]) ->` those of the `wanted` inputs of a `Shrink`.

    The thresholds' gradients are summed along the last `sizes[0]` dims, and no others.
    """

    rule: str
    wanted: tuple[int, ...]

    def shapes(self, inputs: Shapes, sizes: Sizes) -> list[list[int]]:
        summed = [*inputs[0][: len(inputs[0]) - sizes[0]], *[1] * sizes[0]]
        return [summed if k else list(inputs[0]) for k in self.wanted]

    def empty(self, inputs: Tensors, shapes: Shapes) -> list[Tensor]:
        x, _, low, *_ = inputs
        return [
            allocate(x, shape, (low if k else x).dtype) for k, shape in zip(self.wanted, shapes)
        ]

    def reference(self, inputs: Tensors, sizes: Sizes, wavelets: Wavelets = ()) -> list[Tensor]:
        x, gradient, *values = inputs
        (shape,) = self._replace(wanted=(1,)).shapes([x.shape], sizes)
        spread = [x, *[value.expand(shape) for value in values]]
        found = gradients_by_reference(Shrink(self.rule), spread, (), [gradient])
        return [found[k] for k in self.wanted]


@named("median")
class Median(NamedTuple):
    """`(magnitudes, floor) ->` the median along `dims` of those above the floor, or else 0."""

    dims: tuple[int, ...]

    def shapes(self, inputs: Shapes, sizes: Sizes) -> list[list[int]]:
        return [list(inputs[1])]

    def reference(
        self, inputs: Tensors, sizes: Sizes = (), wavelets: Wavelets = ()
    ) -> list[Tensor]:
        return [median_above(inputs[0], inputs[1], self.dims)]
