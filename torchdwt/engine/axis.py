"""The words that every map uses: directions, bands, and what one level does along one dim."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from torchdwt.wavelets import Definition

# A transform, its inverse, and the transpose of each, which is its gradient.
Direction = Literal["forward", "inverse", "inverse_adjoint", "forward_adjoint"]
DIRECTIONS: tuple[Direction, ...] = "forward", "inverse", "inverse_adjoint", "forward_adjoint"


def direction_of(synthesis: bool, adjoint: bool) -> Direction:
    return DIRECTIONS[synthesis + 2 * adjoint]


def is_synthesis(direction: Direction) -> bool:
    """Whether it maps coefficients to a signal."""
    return direction in ("inverse", "forward_adjoint")


def is_adjoint(direction: Direction) -> bool:
    return direction in ("inverse_adjoint", "forward_adjoint")


def is_inverse(direction: Direction) -> bool:
    """Whether it has the reconstruction filters."""
    return direction in ("inverse", "inverse_adjoint")


def transpose(direction: Direction) -> Direction:
    return direction_of(not is_synthesis(direction), not is_adjoint(direction))


class Band(NamedTuple):
    depth: int  # 0 for the finest level
    number: int  # see `half_of`; only the coarsest level has its approximation, number 0
    gain: float = 1.0  # multiplies the band, whichever way it goes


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


def resized(shape: Sequence[Any], dims: Sequence[int], sizes: Sequence[Any]) -> list[Any]:
    result = list(shape)
    for dim, size in zip(dims, sizes):
        result[dim] = size
    return result
