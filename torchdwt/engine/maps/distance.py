"""The weighted distance between the bands of two signals as one map, which holds no band whole."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchdwt.engine.axis import resized
from torchdwt.engine.layout import allocate
from torchdwt.engine.maps.description import (
    Run,
    Shapes,
    Sizes,
    Tensors,
    Wavelets,
    by_reference,
    gradients_by_reference,
    named,
)
from torchdwt.engine.maps.packed import Packed
from torchdwt.engine.reference.shrinkage import distance


@named("distance")
class Distance(NamedTuple):
    """`(a, b) ->` each band's weighted sum, side by side along the first transformed dim.

    With an `adjoint`, it is `(a, b, the gradient of those sums) -> the gradient for a`.
    """

    analysis: Packed
    weights: tuple[float, ...]  # in the order of `all_bands`
    distance: str
    delta: float
    adjoint: tuple[Packed, ...] = ()

    def shapes(self, inputs: Shapes, sizes: Sizes) -> list[list[int]]:
        dims = self.analysis.dims
        sums = resized(inputs[0], dims, [len(self.weights), *[1] * len(dims)])
        return [list(inputs[0]) if self.adjoint else sums]

    def empty(self, inputs: Tensors, shapes: Shapes) -> list[Tensor]:
        dtype = inputs[0].dtype
        return [allocate(inputs[0], shapes[0], dtype if self.adjoint else dtype.to_real())]

    def reference(
        self, inputs: Tensors, sizes: Sizes = (), wavelets: Wavelets = ()
    ) -> list[Tensor]:
        return self.in_parts(inputs, sizes, wavelets, by_reference)

    def in_parts(self, inputs: Tensors, sizes: Sizes, wavelets: Wavelets, run: Run) -> list[Tensor]:
        if self.adjoint:
            return gradients_by_reference(self._replace(adjoint=()), inputs[:2], (), inputs[2:])[:1]
        (y,) = run(self.analysis, [inputs[0] - inputs[1]], (), wavelets)
        dims, bands = (
            self.analysis.dims,
            self.analysis.bands(distance(y, self.distance, self.delta)),
        )
        sums = [w * band.sum(dims, keepdim=True) for w, band in zip(self.weights, bands)]
        return [torch.cat(sums, dims[0])]

    def gradients(
        self, saved: Tensors, gradients: Tensors, needed: Sequence[bool], run: Run
    ) -> list[Any]:
        if self.adjoint:
            return gradients_by_reference(self, saved, (), gradients)
        (to_a,) = run(self._replace(adjoint=(self.analysis.transposed(),)), [*saved, *gradients])
        return [to_a if needed[0] else None, -to_a if needed[1] else None]
