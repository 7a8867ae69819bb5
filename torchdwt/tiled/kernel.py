"""Transforms a window, rounding as the transform of the whole array would."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchdwt.engine import linear, native, reference
from torchdwt.engine.packed import Packed, apply_in_place, apply_into, corner
from torchdwt.wavelets import Definition
from torchdwt.wavelets.bank import Bank
from torchdwt.wavelets.program import lower

_REFERENCE_COPIES = 12  # of a window, that the reference engine's temporaries add up to


class Sweep(NamedTuple):
    depth: int  # it covers the corner of a window that so many levels leave
    packed: Packed


class Kernel:
    """Windows have the dtype `wide`: half precision is held as float32, and rounded here."""

    def __init__(
        self, packed: Packed, wavelet: Definition, dtype: torch.dtype, device: torch.device
    ) -> None:
        self.packed, self.wavelet, self.dtype = packed, wavelet, dtype
        self.stage = wavelet.stage(packed.synthesis, adjoint=False)
        probe = torch.empty(0, dtype=dtype, device=device)
        self.wide = reference.widen(probe).dtype
        self.compiled = not linear.needs_reference(probe, [wavelet])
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

    def workspace(self, elements: int) -> int:
        """The bytes that the engine allocates for a window of so many elements."""
        size = elements * max(self.wide.itemsize, 4)
        if self.compiled:
            return torch.get_num_threads() * min(size, native.SLAB_BYTES) + size * self.rounds
        unfolded = len(self.stage.rows[0]) if isinstance(self.stage, Bank) else 0
        return size * (_REFERENCE_COPIES + unfolded)

    def sweeps(self, shape: Sequence[int], order: Sequence[int], depths: range) -> list[Sweep]:
        """The levels at `depths` as they run, for an array of `shape` laid out in `order`."""
        whole = torch.empty_permuted(shape, list(order), dtype=self.dtype, device="meta")
        return [
            Sweep(depth - depths.start, self.packed._replace(level=1, dims=dims))
            for depth in depths[:: -1 if self.packed.synthesis else 1]
            for dims in self._groups(corner(whole, self.packed.dims, depth))
        ]

    def _groups(self, x: Tensor) -> list[tuple[int, ...]]:
        """The dims that the whole level `x` would take between two roundings."""
        if not self.rounds:
            return [self.packed.dims]
        groups = native.groups(x, self.packed.axes(x.shape, self.wavelet))
        if self.packed.synthesis and self.packed.level > 1:  # the order of `Packed.fill`
            groups.reverse()
        return [tuple(axis.dim for axis in group) for group in groups]

    def transform(self, sweeps: Sequence[Sweep], window: Tensor, result: Tensor) -> None:
        """Overwrites `window` too: only the first sweep over all of it moves it to `result`."""
        if not sweeps:
            result.copy_(window)
        for depth, packed in sweeps:
            if depth == 0 and window is not result:
                apply_into(packed, window, result, self.wavelet)
                part = window = result
            else:
                part = corner(window, self.packed.dims, depth)
                apply_in_place(packed, part, self.wavelet)
            if self.rounds:
                part.copy_(part.to(self.dtype))
