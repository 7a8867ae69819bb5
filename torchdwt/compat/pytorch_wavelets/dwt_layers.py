"""pytorch_wavelets' decimated transforms. Each call is one pyramid."""

from collections.abc import Sequence, Sized
from typing import Any

from torch import Tensor

from torchdwt.compat.pytorch_wavelets.fixed_filters import (
    FixedFilters,
    analyze,
    as_batch,
    as_filters,
    promoted,
    synthesize,
)
from torchdwt.engine.axis import Band, Direction
from torchdwt.engine.dispatch import route
from torchdwt.engine.maps.pyramid import Pyramid
from torchdwt.wavelets import Definition
from torchdwt.wavelets.catalogue import named
from torchdwt.wavelets.definition import define_bank

_MODES = ("zero", "symmetric", "reflect", "periodic", "periodization", "per")
_SIGNAL = {1: "N, C, L", 2: "N, C, H, W"}
_DETAIL = {1: "N, C, L", 2: "N, C, 3, H, W"}
_DETAIL_BANDS = {1: (1,), 2: (0b10, 0b01, 0b11)}


def as_mode(mode: str) -> Any:
    """torchdwt's name for a mode of the decimated transforms."""
    if mode not in _MODES:
        raise ValueError(f"mode must be one of {', '.join(_MODES)}, got {mode!r}")
    return "periodization" if mode == "per" else mode


def check_pair(low: Sized, high: Sized) -> None:
    if len(low) != len(high) or len(low) % 2 or not len(low):
        raise ValueError(
            f"the filters of a pair must have one even length, got {len(low)} and {len(high)}; "
            "pad them with zeros"
        )


def as_wavelets(wave: Any, rank: int, inverse: bool) -> list[Definition]:
    """One for each pair of filters in `wave`. Such a pair need not have an inverse."""
    if isinstance(wave, str):
        return [named(wave)]
    if hasattr(wave, "filter_bank"):
        wave = wave.filter_bank[2:] if inverse else wave.filter_bank[:2]
    filters, wavelets = as_filters(wave, "wave", (2, 4)[:rank]), []
    for low, high in zip(filters[::2], filters[1::2]):
        check_pair(low, high)
        given, mirrored = (low, high), (low[::-1], high[::-1])
        bank = (*mirrored, *given) if inverse else (*given, *mirrored)
        wavelets.append(define_bank("custom", bank))
    return wavelets


class _Decimated(FixedFilters):
    _rank: int
    _direction: Direction

    def __init__(self, wave: Any, mode: str) -> None:
        super().__init__()
        self.mode = mode
        inverse = self._direction == "inverse"
        wavelets = as_wavelets(wave, self._rank, inverse)
        places: list[tuple[str, Definition, Sequence[int]]] = [("", wavelets[0], (1, 1, -1))]
        if self._rank == 2:
            places = [("_col", wavelets[0], (1, 1, -1, 1)), ("_row", wavelets[-1], (1, 1, 1, -1))]
        for suffix, wavelet, shape in places:
            for half, taps in enumerate(wavelet.taps(inverse)):
                self._register_filter(f"{'hg'[inverse]}{half}{suffix}", tuple(taps), shape)
        # In spite of their names, pytorch_wavelets runs the "col" filters along the last dim.
        self._keys = tuple(wavelet.key for _, wavelet, _ in places[::-1])
        self._lengths = tuple(wavelet.length for _, wavelet, _ in places[::-1])

    def _mode(self) -> str:
        return as_mode(self.mode)

    def _pyramid(self, levels: int, depths: Sequence[int]) -> Pyramid:
        """Its tensors are the approximation, and then the details at each of `depths`."""
        rank = self._rank
        details = [Band(depth, band) for depth in depths for band in _DETAIL_BANDS[rank]]
        return Pyramid(
            keys=self._keys,
            modes=(self._mode(),) * rank,
            dims=tuple(range(-rank, 0)),
            bands=(Band(levels - 1, 0), *details),
            layout="by_level",
            direction=self._direction,
        )


class _Forward(_Decimated):
    _direction = "forward"

    def __init__(self, J: int = 1, wave: Any = "db1", mode: str = "zero") -> None:
        super().__init__(wave, mode)
        self.J = J

    def forward(self, x: Tensor) -> tuple[Tensor, list[Tensor]]:
        return analyze(self, x)

    def _analyze(self, x: Tensor) -> tuple[Tensor, list[Tensor]]:
        x, depths = as_batch(x, "x", _SIGNAL[self._rank]), range(self.J)
        if not depths:
            return x, []
        pyramid = self._pyramid(len(depths), depths)
        low, *highs = route.apply(pyramid, [x.contiguous()])
        if self._rank == 2:
            highs = [high.reshape(*x.shape[:2], 3, *high.shape[2:]) for high in highs]
        return low, highs


class _Inverse(_Decimated):
    _direction = "inverse"

    def __init__(self, wave: Any = "db1", mode: str = "zero") -> None:
        super().__init__(wave, mode)

    def forward(self, coeffs: tuple[Tensor, Sequence[Tensor | None]]) -> Tensor:
        return synthesize(self, coeffs)

    def _synthesize(self, coeffs: tuple[Tensor, Sequence[Tensor | None]]) -> Tensor:
        low, highs = coeffs
        low = as_batch(low, "the lowpass", _SIGNAL[self._rank])
        if len(highs) == 0:
            return low
        sizes, details = list(low.shape[2:]), {}
        for depth in reversed(range(len(highs))):
            if highs[depth] is not None:
                details[depth] = self._detail(highs[depth], depth, [*low.shape[:2], *sizes])
                sizes = list(details[depth].shape[2:])
            if depth == len(highs) - 1:
                low = low.narrow(2, 0, sizes[0]).narrow(-1, 0, sizes[-1])
            overlaps = [0 if self._mode() == "periodization" else n - 2 for n in self._lengths]
            sizes = [2 * n - overlap for n, overlap in zip(sizes, overlaps)]
            if any(n < 1 for n in sizes):
                raise RuntimeError(
                    f"the bands of level {depth + 1} are too short for filters of "
                    f"{max(self._lengths)} taps in mode {self.mode!r}"
                )
        pyramid = self._pyramid(len(highs), list(details))
        return route.apply(pyramid, promoted([low, *details.values()]), sizes)[0]

    def _detail(self, data: Any, depth: int, low: Sequence[int]) -> Tensor:
        """With its bands on the channel dim. `low` is the shape of the approximation beside it."""
        high = as_batch(data, f"highs[{depth}]", _DETAIL[self._rank])
        if self._rank == 2 and high.shape[2] != 3:
            raise ValueError(f"highs[{depth}] must have 3 bands, got shape {tuple(high.shape)}")
        sizes = high.shape[-self._rank :]
        if list(high.shape[:2]) != low[:2] or any(
            n > most or n < most - 1 for n, most in zip(sizes, low[2:])
        ):
            raise RuntimeError(
                f"highs[{depth}] of shape {tuple(high.shape)} does not fit an approximation of "
                f"shape {tuple(low)}. The finest level comes first."
            )
        return high.flatten(1, self._rank)


class DWTForward(_Forward):
    """`(N, C, H, W)` to `(low, highs)`: an `(N, C, 3, h, w)` for each of `J` levels, finest first.

    Args:
        wave: a name, an object with a `filter_bank`, `(dec_lo, dec_hi)`, or those two for the
            last dim and two more for the one before.
        mode: `zero`, `symmetric`, `reflect`, `periodic` or `periodization`.

    >>> DWTForward()(torch.randn(1, 2, 8, 8))[1][0].shape
    torch.Size([1, 2, 3, 4, 4])
    """

    _rank = 2


class DWTInverse(_Inverse):
    """The inverse of `DWTForward`. `None` stands for details of zero.

    Filters that are given as `wave` are those of reconstruction.

    >>> DWTInverse()((torch.ones(1, 1, 4, 4), [None])).shape
    torch.Size([1, 1, 8, 8])
    """

    _rank = 2


class DWT1DForward(_Forward):
    """As `DWTForward`, from `(N, C, L)` to `(low, highs)`, each of shape `(N, C, l)`.

    >>> DWT1DForward(J=2)(torch.randn(1, 3, 16))[0].shape
    torch.Size([1, 3, 4])
    """

    _rank = 1


class DWT1DInverse(_Inverse):
    """The inverse of `DWT1DForward`, with the arguments of `DWTInverse`.

    >>> DWT1DInverse()((torch.ones(1, 1, 4), [None])).shape
    torch.Size([1, 1, 8])
    """

    _rank = 1
