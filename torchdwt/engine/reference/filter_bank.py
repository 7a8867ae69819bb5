"""One level of a pyramid: an extension and a convolution for each axis, or one in all for Haar.

Its bands share a tensor, along a new dim just before the first one that is transformed.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchdwt.engine.axis import Axis, Band, Direction, half_of, is_inverse
from torchdwt.engine.reference.boundary import extend, fold, with_margins
from torchdwt.engine.reference.convolution import (
    Filters,
    can_convolve,
    correlate,
    on_blocks,
    spread,
)
from torchdwt.engine.symbolic import are_fixed, part
from torchdwt.torch_private import constant_when_compiled
from torchdwt.wavelets.catalogue import by_key


def band_dim(axes: Sequence[Axis]) -> int:
    return min([axis.dim for axis in axes]) - 1


@constant_when_compiled
def _fixed_taps(key: str, inverse: bool) -> tuple[tuple[float, ...], ...]:
    return tuple([tuple(row) for row in by_key(key).taps(inverse)])


def _filters(axis: Axis, direction: Direction) -> Filters:
    if axis.wavelet.learned:
        taps = axis.wavelet.taps(is_inverse(direction))
        return taps if axis.scale == 1 else axis.scale * taps
    rows = _fixed_taps(axis.wavelet.key, is_inverse(direction))
    return tuple([tuple([axis.scale * tap for tap in row]) for row in rows])


def _spacing(axis: Axis) -> tuple[int, int]:
    """The stride and the dilation."""
    return (1, axis.dilation) if axis.dilation else (2, 1)


def _reach(axis: Axis) -> int:
    """From the first tap to the last, in samples."""
    return (axis.wavelet.length - 1) * (axis.dilation or 1)


def _is_blockwise(x: Tensor, axes: Sequence[Axis]) -> bool:
    """Whether blocks of two samples a side do not overlap, so that one convolution does it all."""
    return (
        [axis.dim for axis in axes] in ([-1], [-2, -1], [-3, -2, -1])
        and all(_reach(a) == 1 and not (a.dilation or a.wavelet.learned) for a in axes)
        and can_convolve(x)
    )


def _block_filters(axes: Sequence[Axis], bands: Sequence[Band], direction: Direction) -> Filters:
    rank, rows = len(axes), []
    filters: list[Any] = [_filters(axis, direction) for axis in axes]
    for band in bands:
        row = [band.gain]
        for k in range(rank):
            row = [a * b for a in row for b in filters[k][half_of(band.number, k, rank)]]
        rows.append(tuple(row))
    return tuple(rows)


def _extended_signal(x: Tensor, axis: Axis, direction: Direction) -> Tensor:
    """The samples that the filters meet."""
    dim, first = axis.dim, axis.offset()
    if is_inverse(direction) and axis.mode == "periodic" and not axis.dilation:
        x = extend(x, dim, "zero", 0, axis.coefficients)  # the sample that an odd period dropped
    if not are_fixed(x.shape[dim]):  # enough for an odd length; the stride skips what is to spare
        return with_margins(x, dim, axis.mode, -first, first + _reach(axis) - 2 * axis.shift)
    last = first + _spacing(axis)[0] * (axis.band_length(0) - 1)
    return extend(x, dim, axis.mode, first, last + _reach(axis) + 1)


def _extended_bands(y: Tensor, axis: Axis, direction: Direction) -> tuple[Tensor, int]:
    """The coefficients that reach the signal, and how many samples they make before its first."""
    first, stride = axis.offset(), _spacing(axis)[0]
    if not _wraps_bands(axis, direction):
        return y, -first
    before, after = (first + _reach(axis)) // stride, (stride - 1 - first) // stride
    return with_margins(y, axis.dim, "periodic", before, after), stride * before - first


def _wraps_bands(axis: Axis, direction: Direction) -> bool:
    return axis.mode == "periodic" and (is_inverse(direction) or axis.dilation > 0)


def _folds(axis: Axis, direction: Direction) -> bool:
    """Whether what a synthesis makes beyond the ends is added back, and not dropped."""
    return axis.mode != "zero" and not _wraps_bands(axis, direction)


def _trimmed(x: Tensor, axis: Axis, direction: Direction, before: int) -> Tensor:
    if are_fixed(x.shape[axis.dim], axis.samples) and x.shape[axis.dim] == axis.samples:
        return x
    if _folds(axis, direction):
        return fold(x, axis.dim, axis.mode, before, axis.samples)
    return part(x, axis.dim, before, axis.samples)


def scaled(x: Tensor, gain: float) -> Tensor:
    return x if gain == 1 else gain * x


def _all_bands(x: Tensor, axes: Sequence[Axis], direction: Direction) -> Tensor:
    place = band_dim(axes)
    batch = x.shape[: place + 1]
    for axis in axes:
        x = _extended_signal(x, axis, direction)
        x = correlate(x, _filters(axis, direction), axis.dim, place, *_spacing(axis))
    return x.reshape(*batch, 2 ** len(axes), *x.shape[place + 1 :])


def analyze_stacked(
    x: Tensor,
    axes: Sequence[Axis],
    bands: Sequence[Band],
    direction: Direction,
    band_major: bool = False,
) -> Tensor:
    """These `bands` with their gains, along `band_dim`.

    With `band_major`, they lie before the channels in memory if that takes no copy.
    """
    if not _is_blockwise(x, axes):
        every = _all_bands(x, axes, direction).unbind(band_dim(axes))
        return torch.stack([scaled(every[b.number], b.gain) for b in bands], band_dim(axes))
    for axis in axes:
        x = _extended_signal(x, axis, direction)
    first, filters = axes[0].dim, _block_filters(axes, bands, direction)
    if not (band_major and are_fixed(*x.shape[first - 1 :])):
        return on_blocks(x, filters, len(axes))
    y = on_blocks(x.flatten(first - 1, first), filters, len(axes))  # no block spans two channels
    return y.unflatten(first, (x.shape[first - 1], -1)).transpose(first - 2, first - 1)


def analyze(x: Tensor, axes: Sequence[Axis], direction: Direction) -> Sequence[Tensor]:
    """Views of all the bands, in the order of their numbers."""
    if _is_blockwise(x, axes):
        every = [Band(0, number) for number in range(2 ** len(axes))]
        return analyze_stacked(x, axes, every, direction).unbind(band_dim(axes))
    return _all_bands(x, axes, direction).unbind(band_dim(axes))


def synthesize_stacked(
    y: Tensor, axes: Sequence[Axis], bands: Sequence[Band], direction: Direction
) -> Tensor:
    """The signal from these `bands`, which lie along `band_dim`. The others are zero."""
    if not _is_blockwise(y, axes):
        return synthesize(dict(zip(bands, y.unbind(band_dim(axes)))), axes, direction)
    x = on_blocks(y, _block_filters(axes, bands, direction), len(axes), transposed=True)
    for axis in axes:
        x = _trimmed(x, axis, direction, 0)
    return x


def synthesize(bands: dict[Band, Tensor], axes: Sequence[Axis], direction: Direction) -> Tensor:
    """The same from a tensor for each band."""
    place, tensors = band_dim(axes), list(bands.values())
    if _is_blockwise(tensors[0], axes):
        return synthesize_stacked(torch.stack(tensors, place), axes, list(bands), direction)
    given = {band.number: scaled(tensor, band.gain) for band, tensor in bands.items()}
    every = [
        given[k] if k in given else torch.zeros_like(tensors[0]) for k in range(2 ** len(axes))
    ]
    x = torch.stack(every, place)
    x = x.reshape(*x.shape[:place], *[2] * len(axes), *x.shape[place + 1 :])
    for axis in axes[::-1]:
        x, before = _extended_bands(x, axis, direction)
        stride, dilation = _spacing(axis)
        crop = 0 if _folds(axis, direction) else before // stride  # the other end can spare as much
        x = spread(x, _filters(axis, direction), axis.dim, place, stride, dilation, crop)
        x = _trimmed(x, axis, direction, before - stride * crop)
    return x
