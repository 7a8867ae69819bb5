"""What one level does along one dim. Every engine takes a list of these."""

from __future__ import annotations

from typing import NamedTuple

from torchdwt.wavelets.bank import Bank
from torchdwt.wavelets.steps import Scheme


class Axis(NamedTuple):
    dim: int  # negative, so that leading batch dims can come and go
    stage: Scheme | Bank
    mode: str  # extends whichever side is read
    samples: int
    coefficients: int  # in both bands together; the low band has any odd one
    carry: float = 0.0  # if not 0, the last sample skips the stage and is multiplied by this

    def band_length(self, half: int) -> int:
        return (self.coefficients + 1 - half) // 2


def half_of(slot: int, axis: int, rank: int) -> int:
    """0 or 1, for low or high. Slots number the bands with the first axis as the highest bit."""
    return slot // 2 ** (rank - 1 - axis) % 2


def key_of(slot: int, rank: int) -> str:
    """PyWavelets' name for a band, such as 'ad'."""
    return "".join(["ad"[half_of(slot, axis, rank)] for axis in range(rank)])
