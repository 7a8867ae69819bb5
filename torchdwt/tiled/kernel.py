"""Transforms a window by one level, rounding as the transform of the whole array would."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor

from torchdwt.engine import linear, native, reference
from torchdwt.engine.packed import Packed, apply_in_place, apply_into, corner
from torchdwt.wavelets import Definition
from torchdwt.wavelets.bank import Bank
from torchdwt.wavelets.program import lower

_REFERENCE_COPIES = 12  # of a window, that the reference engine's temporaries add up to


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
    def halo(self) -> int:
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

    def sweeps(self, shape: Sequence[int], order: Sequence[int], depth: int) -> list[Packed]:
        """The parts of the level below `depth` finer ones, for an array laid out in `order`."""
        packed = self.packed._replace(level=min(self.packed.level, 1))
        if not self.rounds:
            return [packed]
        whole = torch.empty_permuted(shape, list(order), dtype=self.dtype, device="meta")
        x = corner(whole, packed.dims, depth)
        groups = native.groups(x, packed.axes(x.shape, self.wavelet))
        if packed.synthesis and self.packed.level > 1:  # the order of `Packed.fill`
            groups.reverse()
        return [packed._replace(dims=tuple(axis.dim for axis in group)) for group in groups]

    def transform(self, sweeps: Sequence[Packed], window: Tensor, result: Tensor) -> None:
        for index, sweep in enumerate(sweeps):
            if index == 0:
                apply_into(sweep, window, result, self.wavelet)
            else:
                apply_in_place(sweep, result, self.wavelet)
            if self.rounds:
                result.copy_(result.to(self.dtype))
