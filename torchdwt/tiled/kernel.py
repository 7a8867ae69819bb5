"""Transforms a window, rounding as the transform of the whole array would."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchdwt.engine.axis import is_synthesis
from torchdwt.engine.dispatch import operators, route
from torchdwt.engine.dispatch.in_place import apply_into
from torchdwt.engine.layout import Layout, dense_layout
from torchdwt.engine.maps.packed import Packed, corner, halved
from torchdwt.engine.reference.levels import widen
from torchdwt.wavelets import Definition
from torchdwt.wavelets.bank import Bank
from torchdwt.wavelets.program import lower
from torchdwt.wavelets.steps import Scheme

_FIXED_BYTES = 512 << 10  # that a kernel may reserve for a thread, however small its input
_REFERENCE_COPIES = 12  # of a window, that the reference engine's temporaries add up to


class PartLevel(NamedTuple):
    """One level along those of its dims that the kernels take between two roundings."""

    depth: int  # it covers the approximation that so many levels leave of a window
    packed: Packed


class Kernel:
    """Windows have the dtype `wide`: half precision is held as float32, and rounded here."""

    def __init__(
        self, packed: Packed, wavelet: Definition, dtype: torch.dtype, device: torch.device
    ) -> None:
        self.packed, self.wavelet, self.dtype, self.device = packed, wavelet, dtype, device
        self.stage: Any = wavelet.stage(is_synthesis(packed.direction), adjoint=False)
        probe = torch.empty(0, dtype=dtype, device=device)
        self.wide = widen(probe).dtype
        self.compiled = not route.needs_reference([probe])
        # The kernels store half precision after every sweep; the reference, only at the end.
        self.rounds = self.compiled and self.wide != dtype

    @property
    def reach(self) -> int:
        """How far a pair of outputs reaches on either side, in whole pairs of samples."""
        if isinstance(self.stage, Bank):
            reach = max(-self.stage.phase, self.stage.phase + len(self.stage.rows[0]) - 2)
        else:
            phase, delays, _ = lower(self.stage)
            reach = max(2 * delays - phase, phase)
        return reach + reach % 2

    def _plan(
        self, packed: Packed, dtype: torch.dtype, layout: Layout, in_place: bool
    ) -> operators.Plan:
        inputs = () if in_place else (layout,)
        like = torch.empty(0, dtype=dtype, device=self.device)
        return operators.plan(packed, like, inputs, (layout,))

    def workspace(self, shape: Sequence[int], order: Sequence[int]) -> int:
        """The bytes that the engine allocates for a window of `shape`, laid out in `order`."""
        size = math.prod(shape) * max(self.wide.itemsize, 4)
        if not self.compiled:
            unfolded = len(self.stage.rows[0]) if isinstance(self.stage, Bank) else 0
            return size * (_REFERENCE_COPIES + unfolded)
        finest, layout = self.packed._replace(level=1), dense_layout(shape, order)
        scratch = [self._plan(finest, self.wide, layout, False).scratch]
        if isinstance(self.stage, Scheme):
            scratch.append(self._plan(finest, self.wide, layout, True).scratch)
        else:  # filters cannot work in place, so coarser levels go through a copy
            scratch[0] += size
        needed, threads = max(scratch), torch.get_num_threads()
        if needed <= threads * _FIXED_BYTES:  # of which a small window touches about its own size
            needed = min(needed, threads * size)
        return needed + size * self.rounds

    def part_levels(
        self, shape: Sequence[int], order: Sequence[int], depths: range
    ) -> list[PartLevel]:
        """The levels at `depths` as they run, for an array of `shape` laid out in `order`."""
        return [
            PartLevel(depth - depths.start, self.packed._replace(level=1, dims=dims))
            for depth in depths[:: -1 if is_synthesis(self.packed.direction) else 1]
            for dims in self._groups(shape, order, depth)
        ]

    def _groups(
        self, shape: Sequence[int], order: Sequence[int], depth: int
    ) -> list[tuple[int, ...]]:
        """The dims that the whole array's level would take between two roundings."""
        dims, rank = self.packed.dims, len(shape)
        if not self.rounds:
            return [dims]
        level = [halved(n, depth) if dim - rank in dims else n for dim, n in enumerate(shape)]
        plan = self._plan(
            self.packed._replace(level=1), self.dtype, dense_layout(level, order), False
        )
        return [tuple(dim for dim in dims if dim in own) for own in dict.fromkeys(plan.passes)]

    def transform(self, part_levels: Sequence[PartLevel], window: Tensor, result: Tensor) -> None:
        """Leaves the transform in `result`, and may overwrite `window`.

        The first part that covers the whole window writes to `result`. The others work in place.
        """
        if not part_levels:
            result.copy_(window)
        for depth, packed in part_levels:
            transform = route.Transform(packed, (self.wavelet,))
            if depth == 0 and window is not result:
                apply_into(transform, window, result)
                part = window = result
            else:
                part = corner(window, self.packed.dims, depth)
                apply_into(transform, part, part)
            if self.rounds:
                part.copy_(part.to(self.dtype))
