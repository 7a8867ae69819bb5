"""What one level does along one dim. Every engine takes a list of these."""

from __future__ import annotations

import enum
from typing import NamedTuple

from torchdwt.wavelets import Definition


class Direction(enum.IntEnum):
    """A transform, its inverse, and the transpose of each, which is its gradient."""

    FORWARD = 0
    INVERSE = 1
    INVERSE_ADJOINT = 2
    FORWARD_ADJOINT = 3


def direction_of(synthesis: bool, adjoint: bool) -> Direction:
    return _DIRECTIONS[synthesis + 2 * adjoint]


def is_synthesis(direction: Direction) -> bool:
    """Whether it maps coefficients to a signal."""
    return direction in (Direction.INVERSE, Direction.FORWARD_ADJOINT)


def is_adjoint(direction: Direction) -> bool:
    return direction in (Direction.INVERSE_ADJOINT, Direction.FORWARD_ADJOINT)


def is_inverse(direction: Direction) -> bool:
    """Whether it has the reconstruction filters."""
    return direction in (Direction.INVERSE, Direction.INVERSE_ADJOINT)


def transpose(direction: Direction) -> Direction:
    return _DIRECTIONS[3 - direction]


_DIRECTIONS = tuple(Direction)


class Axis(NamedTuple):
    dim: int  # negative, so that leading batch dims can come and go
    wavelet: Definition
    # Extends the side that is read. An adjoint folds its output back by the same rule instead.
    mode: str
    samples: int
    coefficients: int  # in both bands together; the low band has any odd one
    shift: int = 0  # of the filters along the signal, from where periodization has them
    carry: float = 0.0  # if not 0, the last sample skips the filters and is multiplied by this
    dilation: int = 0  # if not 0, the bands are not decimated, and the taps lie this far apart
    scale: float = 1.0  # multiplies the taps

    def band_length(self, half: int) -> int:
        return (self.coefficients + 1 - half) // 2

    def offset(self) -> int:
        """The sample that the first tap of the first coefficient meets."""
        return (1 - self.wavelet.length // 2) * (self.dilation or 1) + self.shift


def half_of(band: int, axis: int, rank: int) -> int:
    """0 or 1, for low or high. Bands are numbered with the first axis as the highest bit."""
    return band // 2 ** (rank - 1 - axis) % 2


def key_of(band: int, rank: int) -> str:
    """PyWavelets' name for a band, such as 'ad'."""
    return "".join(["ad"[half_of(band, axis, rank)] for axis in range(rank)])
