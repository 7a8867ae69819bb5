"""The sizes of coefficients, without computing any."""

import warnings
from collections.abc import Sequence
from typing import Any

from torchdwt.arguments import as_size
from torchdwt.capture import leaf
from torchdwt.engine.axis import key_of
from torchdwt.engine.maps.pyramid import band_length
from torchdwt.engine.symbolic import checking_the_example
from torchdwt.transforms.decomposition import as_mode, max_level, set_up
from torchdwt.transforms.multilevel import Axes, Modes
from torchdwt.wavelets import WaveletLike, resolve


def _at_least(value: Any, least: int, name: str) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    with checking_the_example():
        if isinstance(value, float) or as_size(value, name) < least:
            raise ValueError(f"{name} must be a whole number, at least {least}; got {value}")
    return as_size(value, name)


def _filter_length(filter_len: Any, least: int) -> int:
    if isinstance(filter_len, float) or hasattr(filter_len, "__index__"):
        return _at_least(filter_len, least, "filter_len")
    return resolve(filter_len).length


@leaf
def dwt_max_level(data_len: int, filter_len: int | WaveletLike) -> int:
    """The deepest level at which some coefficient does not depend on the boundary.

    >>> dwt_max_level(1000, "db4")
    7
    """
    return max_level(_at_least(data_len, 0, "data_len"), _filter_length(filter_len, 2))


@leaf
def dwtn_max_level(shape: Sequence[int], wavelet: WaveletLike, axes: Axes = None) -> int:
    """The least `dwt_max_level` along `axes`, by default all: the default level of `wavedecn`.

    >>> dwtn_max_level((8, 64, 64), "db2"), dwtn_max_level((8, 64, 64), "db2", axes=(1, 2))
    (1, 4)
    """
    if any(n < 0 for n in shape):
        raise ValueError(f"shape must have no negative size, got {tuple(shape)}")
    return set_up([max(n, 1) for n in shape], wavelet, "zero", axes).max_level(shape)


@leaf
def dwt_coeff_len(data_len: int, filter_len: int | WaveletLike, mode: str | int) -> int:
    """The length of each band of one level.

    >>> dwt_coeff_len(100, "db4", "symmetric"), dwt_coeff_len(100, "db4", "periodization")
    (53, 50)
    """
    return band_length(
        _at_least(data_len, 1, "data_len"), _filter_length(filter_len, 1), as_mode(mode)
    )


@leaf
def wavedecn_shapes(
    shape: Sequence[int],
    wavelet: WaveletLike,
    mode: Modes = "symmetric",
    level: int | None = None,
    axes: Axes = None,
) -> list[Any]:
    """The shapes of what `wavedecn` returns for a tensor of `shape`, in the same structure.

    >>> wavedecn_shapes((9, 8), "db2", level=1)
    [(6, 5), {'ad': (6, 5), 'da': (6, 5), 'dd': (6, 5)}]
    """
    shape = tuple(_at_least(n, 0, "shape") for n in shape)
    setup = set_up(shape, wavelet, mode, axes)
    rank, levels = len(setup.dims), []
    count, warning = setup.level(level, shape)
    if warning:
        warnings.warn(warning, stacklevel=2)
    for _ in range(count):
        shape = setup.with_sizes(shape, setup.band_sizes(setup.sizes(shape)))
        levels.append({key_of(band, rank): shape for band in range(1, 2**rank)})
    return [shape, *levels[::-1]]
