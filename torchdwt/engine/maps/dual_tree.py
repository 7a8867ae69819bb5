"""The dual-tree transform as a linear map between real tensors, along their last one or two dims.

Along each dim, two trees take turns in an approximation: one has the even samples, one the odd. So
a plane has four, numbered as bands are. The first level filters without decimating, which makes
the trees. Each later level is an ordinary decimated one in each tree, with a q-shift filter pair.

Real and imaginary parts alternate along the last dim of a detail. In 2-D the dim before the plane
holds the six orientations, and has size 1 in the signal and in the lowpass.
"""

from collections.abc import Sequence
from typing import NamedTuple

from torch import Tensor

from torchdwt.engine.axis import Direction, is_inverse, is_synthesis, transpose
from torchdwt.engine.maps.description import Shapes, Sizes, Tensors, Wavelets, named
from torchdwt.engine.reference.dual_tree import Filters, analyze, detail_length, synthesize
from torchdwt.engine.reference.levels import widen
from torchdwt.wavelets.tree_filters import Taps


@named("dual_tree")
class DualTree(NamedTuple):
    biort: tuple[Taps, Taps]
    qshift: tuple[Taps, Taps]
    mode: str  # of the first level: "symmetric" or "zero"
    dims: tuple[int, ...]
    levels: int
    # Those that exist, in the order of their tensors. The finest detail is 0, and the lowpass is
    # `levels`.
    bands: tuple[int, ...]
    direction: Direction

    def transposed(self, present: Sequence[bool] | None = None) -> DualTree:
        bands = self.bands
        if present is not None:
            bands = tuple([band for band, kept in zip(bands, present) if kept])
        return self._replace(bands=bands, direction=transpose(self.direction))

    def shapes(self, inputs: Shapes, sizes: Sizes) -> list[list[int]]:
        planar = len(self.dims) == 2
        batch = inputs[0][: -3 if planar else -1]
        if is_synthesis(self.direction):
            return [[*batch, *[1] * planar, *sizes]]
        shapes = []
        for band in self.bands:
            sizes = [detail_length(inputs[0][d], min(band, self.levels - 1)) for d in self.dims]
            if band == self.levels:
                shapes.append([*batch, *[1] * planar, *[2 * n for n in sizes]])
            else:
                shapes.append([*batch, *[6] * planar, *sizes[:-1], 2 * sizes[-1]])
        return shapes

    def empty(self, inputs: Tensors, shapes: Shapes) -> list[Tensor]:
        """They are contiguous, so that a detail can be viewed as complex."""
        return [inputs[0].new_empty(shape) for shape in shapes]

    def reference(self, inputs: Tensors, sizes: Sizes, wavelets: Wavelets = ()) -> list[Tensor]:
        dtype, inputs = inputs[0].dtype, [widen(tensor) for tensor in inputs]
        padding = "zero" if is_inverse(self.direction) else "symmetric"
        filters = Filters(self.biort, self.qshift, self.mode, padding)
        depths = min(max(self.bands) + 1, self.levels)
        if is_synthesis(self.direction):
            given = dict(zip(self.bands, inputs))
            details = [given.get(depth) for depth in range(depths)]
            outputs = [synthesize(given.get(self.levels), details, filters, sizes)]
        else:
            low, highs = analyze(inputs[0], filters, self.dims, depths)
            outputs = [low if band == self.levels else highs[band] for band in self.bands]
        return [y.to(dtype).contiguous() for y in outputs]
