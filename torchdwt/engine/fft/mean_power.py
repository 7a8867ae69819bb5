"""The mean of |y|² over each hop, for a bank of filters, and its gradient. y is never held whole.

A filter with a narrow band has a smooth |y|², so only every few of its samples are computed: the
inverse FFT takes just the bins around the band, and is shorter by that *stride*. Then `pooling`
gives the means. The work goes a chunk at a time: some rows, some tiles of time, and some filters.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor
from torch.fft import fft, ifft, rfft
from torch.nn.functional import pad

from torchdwt.engine.fft import overlap_save, pooling
from torchdwt.engine.fft.overlap_save import Filter, Filtering, overlap_add


class _Accuracy(NamedTuple):
    floor: float  # a filter's band is where it responds with more than this fraction of its peak
    oversampling: float  # the rate of |y|², over the width of that band
    neighbours: int  # of the interpolation


# For a Gaussian band, these keep the error of the interpolation near the rounding of |y|².
_ACCURACY = {torch.complex64: _Accuracy(2e-7, 2.1, 16), torch.complex128: _Accuracy(1e-13, 3.2, 24)}
_LONG_HOP = 16  # torch sums shorter runs slowly


class _Band(NamedTuple):
    filter: Filter
    low: float  # in cycles per sample
    high: float
    stride: int


class Group(NamedTuple):
    """Neighbouring filters that share a stride. Lengths count strides, but for `first`."""

    spectra: Tensor  # (filters, block), with the inverse FFT's factor
    weights: Tensor  # (tile and margins, columns of a tile)
    kernel: Tensor  # of the interpolation
    lowest: int  # the first of the spectra's bins, in the spectrum of a block of the signal
    stride: int
    tile: int
    first: int  # the sample at which the first block starts
    block: int
    step: int  # the outputs of a block that its wrapping around does not spoil


class _Chunk(NamedTuple):
    rows: slice
    columns: slice
    tiles: int
    begin: int  # the samples that its blocks cover
    end: int
    last: Tensor | None  # the weights of the signal's last column, if that is here and is short


def grouped(filters: Iterable[Filter], job: Filtering) -> Iterator[Group]:
    """Prepares a bank a group at a time, so that a vast one is never held.

    The groups also serve any shorter signal.
    """
    members: list[_Band] = []
    for band in (_band(one, job) for one in filters):
        if members and not _go_together([*members, band], job):
            yield _group(members, job)
            members = []
        members.append(band)
    yield _group(members, job)


def _band(one: Filter, job: Filtering) -> _Band:
    """It is measured, so a filter that had to be cut for a short signal counts as broad."""
    one, accuracy = overlap_save.trimmed(one, job.dtype), _ACCURACY[job.dtype]
    if job.mode == "zero":  # in the other modes, that would tie the filter to one length
        one = overlap_save.shortened(one, job)
    size = 2 << len(one.taps).bit_length()
    response = fft(one.taps.flip(0), size).abs()
    lowest = int(response.argmax()) - size // 2  # the spectrum is a circle, cut opposite its peak
    inside = (response.roll(-lowest) >= accuracy.floor * response.max()).nonzero()
    low, high = (lowest + int(inside[0]) - 1) / size, (lowest + int(inside[-1]) + 1) / size
    stride = pooling.stride_for(1 / (accuracy.oversampling * (high - low)), job.hop)
    return _Band(Filter(one.first, one.taps.to(job.dtype)), low, high, stride)


def _go_together(bands: list[_Band], job: Filtering) -> bool:
    stride, lengths = bands[0].stride, [len(band.filter.taps) for band in bands]
    width = max(band.high for band in bands) - min(band.low for band in bands)
    return (
        bands[-1].stride == stride
        and (stride == 1 or width <= 1 / stride)
        and max(lengths) <= 4 * min(lengths)
        and sum(lengths) <= 4 * job.chunk
    )


def _group(bands: list[_Band], job: Filtering) -> Group:
    stride, hop = bands[0].stride, job.hop
    tile = pooling.tile_for(stride, hop, job.length)
    neighbours = _ACCURACY[job.dtype].neighbours if stride > 1 else 1
    kernel = pooling.lagrange(stride, neighbours)
    columns = [pooling.weights(kernel, tile, start, start + hop) for start in range(0, tile, hop)]

    filters = [band.filter for band in bands]
    first = min(one.first for one in filters)
    extent = max(one.first + len(one.taps) for one in filters) - first
    outputs, span = -(-job.length // tile) * tile // stride + neighbours - 1, -(-extent // stride)
    block, step = overlap_save.blocking(outputs, span, outputs + span - 1, stride)
    size = block * stride
    # Any `block` neighbouring bins that hold the band will do. They turn y, but leave |y|.
    lowest = math.ceil(min(band.low for band in bands) * size) % size if stride > 1 else 0
    spectra = [
        _bins(ifft(pad(taps, (start - first, 0)), size), lowest, block).clone()
        for start, taps in filters
    ]
    return Group(
        spectra=torch.stack(spectra).to(job.device),
        weights=torch.stack(columns, 1).to(job.dtype.to_real()).to(job.device),
        kernel=kernel.to(job.dtype.to_real()).to(job.device),
        lowest=lowest,
        stride=stride,
        tile=tile // stride,
        first=first - (neighbours - 1) // 2 * stride,
        block=block,
        step=step,
    )


def _bins(spectrum: Tensor, lowest: int, count: int) -> Tensor:
    """Neighbouring bins, around the end if need be."""
    part = spectrum[..., lowest : lowest + count]
    rest = count - part.shape[-1]
    return torch.cat([part, spectrum[..., :rest]], -1) if rest else part


def _chunks(rows: int, group: Group, job: Filtering) -> Iterator[_Chunk]:
    (window, columns), size = group.weights.shape, group.block * group.stride
    margins, total = window - group.tile, -(-job.outputs // columns)
    across = max((max(job.chunk // size, 1) * group.step - margins) // group.tile, 1)

    def blocks(tiles: int) -> int:
        return -(-(tiles * group.tile + margins) // group.step)

    samples = group.tile * group.stride
    start, stop = (job.outputs - 1) * job.hop % samples, (job.length - 1) % samples + 1
    last = pooling.weights(group.kernel, samples, start, stop) if job.length % job.hop else None
    down = max(job.chunk // 2 // (blocks(min(across, total)) * size), 1)
    for row, tile in itertools.product(range(0, rows, down), range(0, total, across)):
        tiles = min(across, total - tile)
        begin = group.first + tile * samples
        end = begin + (blocks(tiles) - 1) * group.step * group.stride + size
        span = slice(tile * columns, (tile + tiles) * columns)
        ending = last if tile + tiles == total else None
        yield _Chunk(slice(row, row + down), span, tiles, begin, end, ending)


def _spectrum(x: Tensor, chunk: _Chunk, group: Group, job: Filtering) -> Tensor:
    """(rows, 1, blocks, block): the group's bins of each block of the signal."""
    samples = overlap_save.stretch(x[chunk.rows], job.mode, chunk.begin, chunk.end)
    blocks = samples.unfold(-1, group.block * group.stride, group.step * group.stride)
    half_will_do = group.lowest + group.block <= blocks.shape[-1] // 2 + 1 and not x.is_complex()
    return _bins((rfft if half_will_do else fft)(blocks), group.lowest, group.block)[:, None]


def _batches(spectrum: Tensor, group: Group, job: Filtering) -> Iterator[slice]:
    """The filters to take at once. A batch is half a chunk, as it has many temporaries."""
    deep = max(job.chunk // 2 // spectrum.numel(), 1)
    return (slice(f, f + deep) for f in range(0, len(group.spectra), deep))


def _outputs(spectrum: Tensor, group: Group, batch: slice) -> Tensor:
    """(rows, filters, blocks, block), of which the first `step` of each block are y."""
    return ifft(spectrum * group.spectra[batch, None], norm="forward")


def _pooled(y: Tensor, chunk: _Chunk, group: Group, columns: int) -> Tensor:
    """(rows, filters, columns): the means of |y|²."""
    squares = torch.view_as_real(y)[..., : group.step, :].square()
    if group.stride == 1 and group.tile >= _LONG_HOP:  # a tile is a hop, and a plain sum will do
        windows = squares.flatten(2).unfold(-1, 2 * group.tile, 2 * group.tile)[:, :, :columns]
        means = windows.sum(-1).div_(group.tile)
        if chunk.last is not None:
            means[..., -1] = windows[:, :, -1] @ chunk.last.repeat_interleave(2)
        return means
    power = torch.add(*squares.unbind(-1)).flatten(2)
    if len(group.weights) == 1:
        return power[..., :columns]
    windows = power.unfold(-1, len(group.weights), group.tile)[:, :, : chunk.tiles].contiguous()
    means = (windows @ group.weights).flatten(2)[..., :columns]
    if chunk.last is not None:
        means[..., -1] = windows[:, :, -1] @ chunk.last
    return means.abs_()  # near a zero of y, rounding may have made it negative


def mean_power_into(
    out: Tensor, x: Tensor, groups: Iterable[Group], job: Filtering, power: int
) -> None:
    """Fills (rows, filters, outputs) from (rows, length). A `power` of 1 takes the square root."""
    done = 0
    for group in groups:
        for chunk in _chunks(len(x), group, job):
            spectrum = _spectrum(x, chunk, group, job)
            target = out[chunk.rows, done : done + len(group.spectra), chunk.columns]
            for batch in _batches(spectrum, group, job):
                means = _pooled(_outputs(spectrum, group, batch), chunk, group, target.shape[-1])
                target[:, batch] = means.sqrt_() if power == 1 else means
        done += len(group.spectra)


def add_gradient(
    sums: Tensor, gradient: Tensor, x: Tensor, groups: Iterable[Group], job: Filtering, power: int
) -> None:
    """Adds to `sums` the gradient of `x`, from that of the means. It computes y again."""
    done = 0
    for group in groups:
        adjoints = 2 * group.spectra.conj()
        for chunk in _chunks(len(x), group, job):
            spectrum = _spectrum(x, chunk, group, job)
            given = gradient[chunk.rows, done : done + len(group.spectra), chunk.columns]
            total = torch.zeros_like(spectrum[:, 0])
            for batch in _batches(spectrum, group, job):
                y = _outputs(spectrum, group, batch)
                slopes = given[:, batch].to(group.weights.dtype)
                if power == 1:  # the root has no slope at 0, where `abs` too takes it as 0
                    roots = _pooled(y, chunk, group, slopes.shape[-1]).sqrt_()
                    slopes = torch.where(roots == 0, 0, slopes / (2 * roots))
                y[..., : group.step] *= _spread(slopes, chunk, group, y.shape[2])
                y[..., group.step :] = 0
                for filtered, adjoint in zip(fft(y).unbind(1), adjoints[batch]):
                    total.addcmul_(filtered, adjoint)
            _add_samples(sums, total, chunk, group, job)
        done += len(group.spectra)


def _spread(slopes: Tensor, chunk: _Chunk, group: Group, blocks: int) -> Tensor:
    """The transpose of the pooling: (rows, filters, blocks, step) from the columns."""
    columns, count = group.weights.shape[1], slopes.shape[-1] - (chunk.last is not None)
    length = blocks * group.step
    whole = pad(slopes[..., :count], (0, -(-length // group.tile) * columns - count))
    if group.stride == 1:  # a tile is a hop, and has no margins
        windows = whole[..., None] * group.weights.T
    else:
        windows = whole.unflatten(-1, (-1, columns))[:, :, : chunk.tiles] @ group.weights.T
    if chunk.last is not None:
        windows[:, :, chunk.tiles - 1].addcmul_(slopes[..., -1:], chunk.last)
    if group.stride == 1:
        line = windows.flatten(2)[..., :length]
    else:
        line = windows.new_zeros(*windows.shape[:2], length)
        overlap_add(line, windows, group.tile)
    return line.unflatten(-1, (blocks, -1))


def _add_samples(x: Tensor, spectrum: Tensor, chunk: _Chunk, group: Group, job: Filtering) -> None:
    """The transpose of `_spectrum`, added to `x`."""
    size = group.block * group.stride
    if group.stride > 1:
        spectrum = pad(spectrum, (0, size - group.block)).roll(group.lowest, -1)
    blocks = ifft(spectrum, norm="forward")
    samples = x.new_zeros(len(blocks), chunk.end - chunk.begin)
    overlap_add(samples, blocks if x.is_complex() else blocks.real, group.step * group.stride)
    overlap_save.add_stretch(x[chunk.rows], samples, job.mode, chunk.begin)
