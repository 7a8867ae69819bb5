"""One level whose taps are being learned, so that they are tensors with gradients.

A level is linear in its input, and also in the taps of each axis. So it has two maps, whose
derivatives are each other: the level, and the correlation that is the gradient for its taps. The
kernels read the taps where they are, and autograd saves only them and the level's input.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchdwt.engine.axis import is_inverse, is_synthesis
from torchdwt.engine.maps.description import (
    Run,
    Shapes,
    Sizes,
    Tensors,
    Wavelets,
    gradients_by_reference,
    named,
)
from torchdwt.engine.symbolic import always_holds
from torchdwt.wavelets import Definition


@named("learned_level")
class LearnedLevel(NamedTuple):
    """Its inputs are the pyramid's, and then the taps of each axis."""

    pyramid: Any  # or a `Modwt`: of one level, with a `key_for_taps` for each axis

    def shapes(self, inputs: Shapes, sizes: Sizes) -> list[list[int]]:
        return self.pyramid.shapes(inputs, sizes)

    def reference(self, inputs: Tensors, sizes: Sizes, wavelets: Wavelets = ()) -> list[Tensor]:
        rank = len(self.pyramid.dims)
        wavelets = [Definition.of_taps("learned", taps, taps) for taps in inputs[-rank:]]
        return self.pyramid.reference(inputs[:-rank], sizes, wavelets)

    def gradients(
        self, saved: Tensors, gradients: Tensors, needed: Sequence[bool], run: Run
    ) -> list[Any]:
        pyramid, rank = self.pyramid, len(self.pyramid.dims)
        inputs, taps, transposed = saved[:-rank], saved[-rank:], pyramid.transposed()
        synthesis = is_synthesis(pyramid.direction)
        to_inputs: list[Any] = [None] * len(inputs)
        if any(needed[:-rank]):
            sizes = () if synthesis else [inputs[0].shape[dim] for dim in pyramid.dims]
            to_inputs = run(LearnedLevel(transposed), [*gradients, *taps], sizes)
        # Axes that share their taps share one gradient, which saves a fill and an addition.
        summed = rank > 1 and all(own is taps[0] for own in taps)
        if synthesis:
            to_taps = correlate(transposed, gradients[0], inputs, taps, run, summed)
        else:
            to_taps = correlate(pyramid, inputs[0], gradients, taps, run, summed)
        return to_inputs + to_taps + [None] * (rank - len(to_taps))


@named("correlation")
class Correlation(NamedTuple):
    """From a signal, its bands and the taps, `sizes[0]` partial sums of each axis's gradient."""

    analysis: Any
    summed: bool = False  # over the axes, into one result: for axes that share their taps

    def shapes(self, inputs: Shapes, sizes: Sizes) -> list[list[int]]:
        results = 1 if self.summed else len(self.analysis.dims)
        return [[sizes[0], *taps] for taps in inputs[-results:]]

    def empty(self, inputs: Tensors, shapes: Shapes) -> list[Tensor]:
        return [inputs[-1].new_empty(shape) for shape in shapes]

    def reference(self, inputs: Tensors, sizes: Sizes, wavelets: Wavelets = ()) -> list[Tensor]:
        rank, level = len(self.analysis.dims), LearnedLevel(self.analysis)
        _, *sums = gradients_by_reference(level, [inputs[0], *inputs[-rank:]], (), inputs[1:-rank])
        if self.summed:
            sums = [torch.stack(sums).sum(0)]
        return [torch.stack([own / sizes[0]] * sizes[0]) for own in sums]

    def gradients(
        self, saved: Tensors, gradients: Tensors, needed: Sequence[bool], run: Run
    ) -> list[Any]:
        """Each term is the level with one axis's taps replaced. The partial sums share one."""
        pyramid, rank = self.analysis, len(self.analysis.dims)
        signal, bands, taps = saved[0], saved[1:-rank], saved[-rank:]
        sizes = [signal.shape[dim] for dim in pyramid.dims]
        totals: list[Any] = [0] * len(saved)
        for k, gradient in enumerate([*gradients] * rank if self.summed else gradients):
            mixed = [*taps[:k], gradient[0].contiguous(), *taps[k + 1 :]]
            sums = correlate(pyramid, signal, bands, mixed, run)
            terms = [
                *run(LearnedLevel(pyramid.transposed()), [*bands, *mixed], sizes),
                *run(LearnedLevel(pyramid), [signal, *mixed]),
                *[term * (other != k) for other, term in enumerate(sums)],
            ]
            totals = [total + term for total, term in zip(totals, terms)]
        return totals


def correlate(
    analysis: Any, signal: Tensor, bands: Tensors, taps: Tensors, run: Run, summed: bool = False
) -> list[Tensor]:
    """The gradient for each axis's taps of the product of `bands` and the analysis of `signal`."""
    for k, dim in enumerate(analysis.dims):
        if is_inverse(analysis.direction) and analysis.modes[k] == "periodization":
            # The sample that an odd period dropped counts as a zero. Inductor cannot compile
            # what `extend` makes of it at a dynamic size.
            dropped = 2 * bands[0].shape[dim] - signal.shape[dim]
            if not always_holds(dropped == 0):
                signal = pad(signal, [0, 0] * (-1 - dim) + [0, dropped])
    threads = torch.get_num_threads() if signal.is_cpu else 1
    sums = run(Correlation(analysis, summed), [signal, *bands, *taps], [threads])
    return [rows.squeeze(0) if threads == 1 else rows.sum(0) for rows in sums]
