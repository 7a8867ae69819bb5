"""A bank of long filters applied by overlap-save, on `torch.fft` and so on any device.

    y[f, i] = sum(taps[j] * x[i * hop + first + j])    for the filter f = (first, taps)

Filters of like length form a group, which shares one block size and one FFT of the signal's
blocks. With a hop, signal and taps are dealt into `hop` phases, and y is the sum of the phases'
outputs. All of that runs at the rate of y, so no skipped sample is ever computed.
"""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchdwt.engine.reference.boundary import extend, fold, sample

MODES = ("zero", "periodic", "symmetric", "reflect")
_SMALL_SPECTRUM = 1 << 14  # elements, for one filter


class Filter(NamedTuple):
    first: int  # where the first tap lies, from the output's own sample; at most 0
    taps: Tensor


class Filtering(NamedTuple):
    """All that a bank's spectra depend on, apart from its filters."""

    length: int
    mode: str
    hop: int
    dtype: torch.dtype  # of the arithmetic: complex if the signal or the taps are
    device: torch.device

    @property
    def outputs(self) -> int:
        return -(-self.length // self.hop)

    @property
    def period(self) -> int:
        """After how many samples the extended signal repeats. That of "zero" never does."""
        n = self.length
        return {"periodic": n, "reflect": max(2 * n - 2, 1)}.get(self.mode, 2 * n)

    @property
    def chunk(self) -> int:
        """The elements to work on at once: few enough for a CPU's cache, or enough for a GPU."""
        return 3 << 16 if self.device.type == "cpu" else 1 << 23


class Group(NamedTuple):
    """Neighbouring filters of a bank, padded to one extent and transformed."""

    spectra: Tensor  # (filters, phases, bins), with the inverse FFT's 1 / block
    first: int
    block: int  # the length of the FFT
    step: int  # the outputs of a block that its wrapping around does not spoil


def grouped(filters: Iterable[Filter], job: Filtering) -> Iterator[Group]:
    """Prepares a bank for `correlate`, a group at a time, so that a vast one is never held."""
    fitted = (shortened(trimmed(one, job.dtype), job) for one in filters)
    for octave, run in itertools.groupby(fitted, lambda one: len(one.taps).bit_length()):
        while members := list(itertools.islice(run, max(8 * job.chunk >> octave, 1))):
            yield _group(members, job)


def wrapped(one: Filter, period: int, first: int) -> Tensor:
    """The `period` taps from `first` on that do the same to a signal with that period."""
    before = (one.first - first) % period
    after = -(before + len(one.taps)) % period
    return pad(one.taps, (before, after)).view(-1, period).sum(0)


def trimmed(one: Filter, dtype: torch.dtype) -> Filter:
    """Drops the tails that add up to less than the rounding of `dtype`, but never the centre."""
    sizes = one.taps.detach().abs()
    negligible = sizes.sum() * torch.finfo(dtype).eps / 8
    left, right = (int((tail.cumsum(0) < negligible).sum()) for tail in (sizes, sizes.flip(0)))
    start, stop = min(left, -one.first), max(len(sizes) - right, 1 - one.first)
    return Filter(one.first + start, one.taps[start:stop])


def shortened(one: Filter, job: Filtering) -> Filter:
    """The same filter for this signal, in no more than twice its length."""
    if job.mode == "zero":
        first = max(one.first, 1 - job.length)
        return Filter(first, one.taps[first - one.first : job.length - one.first])
    if len(one.taps) <= job.period:
        return one
    first = -(job.period // 2)
    return Filter(first, wrapped(one, job.period, first))


def _group(filters: list[Filter], job: Filtering) -> Group:
    first = min(one.first for one in filters)
    extent = max(one.first + len(one.taps) for one in filters) - first
    span = -(-extent // job.hop)  # the taps of one phase
    phases = min(job.hop, extent)
    rows = [
        pad(taps, (start - first, span * phases - (start - first) - len(taps)))
        for start, taps in filters
    ]
    taps = torch.stack(rows).to(job.dtype).to(job.device).unflatten(1, (span, phases)).mT
    whole = job.outputs + span - 1
    if job.mode == "zero" and job.hop == 1:  # the zeros before the signal also serve after it
        whole = job.length + max(-first, first + span - 1)
    block, step = blocking(job.outputs, span, whole, phases)
    # Reversing the taps, as a correlation does, conjugates the spectrum of their conjugate.
    spectra = _fft(taps.conj(), block, job).conj() / block
    if phases > 1:  # lay out a matrix for each bin, or every sum over the phases would copy them
        spectra = spectra.permute(2, 0, 1).contiguous().permute(1, 2, 0)
    return Group(spectra, first, block, step)


def blocking(outputs: int, span: int, whole: int, phases: int) -> tuple[int, int]:
    """The block and the step that cost least for `span` taps. One of `whole` gives all outputs."""
    sizes = (odd << power for odd in (1, 3, 5) for power in range(whole.bit_length() + 1))
    longest = max(3 * span, _SMALL_SPECTRUM // phases)  # more would cost memory for little gain
    choices = [(n, outputs if n >= whole else n - span + 1) for n in sizes if span <= n <= longest]

    def cost(choice: tuple[int, int]) -> float:
        """Fitted to a CPU, whose caches make long FFTs cost more than their arithmetic."""
        block, step = choice
        fft = block**0.25 * (1 if block.bit_count() == 1 else 1.15)
        return -(-outputs // step) * (block * (fft + 4) + 64)

    return min(choices, key=cost)


def round_size(n: int) -> int:
    """At most an eighth more than `n`, and with no large prime factor."""
    unit = 1 << max(n.bit_length() - 4, 0)
    return -(-n // unit) * unit


def _fft(x: Tensor, block: int, job: Filtering) -> Tensor:
    return torch.fft.fft(x, block) if job.dtype.is_complex else torch.fft.rfft(x, block)


def _inverse_fft(x: Tensor, block: int, job: Filtering) -> Tensor:
    return (torch.fft.ifft if job.dtype.is_complex else torch.fft.irfft)(x, block, norm="forward")


def _blocks(x: Tensor, group: Group, job: Filtering) -> Tensor:
    """Overlapping views of the extended signal: (rows, blocks, phases, block)."""
    phases = group.spectra.shape[1]
    samples = (job.outputs - 1) // group.step * group.step + group.block
    end = group.first + (samples - 1) * job.hop + phases
    extended = extend(x, -1, job.mode, group.first, end)
    return extended.unfold(-1, phases, job.hop).unfold(-2, group.block, group.step)


def _filtered(signal: Tensor, spectra: Tensor, group: Group, job: Filtering) -> Tensor:
    """(filters, rows, blocks, step), from the spectra of some blocks and of some filters."""
    if spectra.shape[1] == 1:
        product = spectra[:, None] * signal[:, :, 0]
    else:  # a matrix product for each bin, which is one call only if both sides are laid out for it
        columns = signal.permute(3, 2, 0, 1).contiguous()
        product = torch.einsum("fpk,kprb->frbk", spectra, columns)
    return _inverse_fft(product, group.block, job)[..., : group.step]


def correlate(x: Tensor, groups: Iterable[Group], job: Filtering) -> Tensor:
    """(filters, rows, outputs) from (rows, length), in few and large ops, as autograd likes."""
    parts = []
    for group in groups:
        signal = _fft(_blocks(x, group, job), group.block, job)
        parts.append(_filtered(signal, group.spectra, group, job).flatten(2)[..., : job.outputs])
    return torch.cat(parts)


def correlate_into(out: Tensor, x: Tensor, groups: Iterable[Group], job: Filtering) -> None:
    """The same a chunk at a time, which is faster and needs little memory besides `out`."""
    done = 0
    for group in groups:
        count, phases, _ = group.spectra.shape
        blocks = _blocks(x, group, job)
        across = max(job.chunk // (phases * group.block), 1)
        down = max(across // blocks.shape[1], 1)
        for row, block in itertools.product(
            range(0, len(x), down), range(0, blocks.shape[1], across)
        ):
            signal = _fft(blocks[row : row + down, block : block + across], group.block, job)
            target = out[done : done + count, row : row + down, block * group.step :]
            deep = max(job.chunk * phases // signal.numel(), 1)
            for f in range(0, count, deep):
                spectra = group.spectra[f : f + deep]
                _store(target[f : f + deep], _filtered(signal, spectra, group, job))
        done += count


def add_transposed(x: Tensor, y: Tensor, groups: Iterable[Group], job: Filtering) -> None:
    """Adds to (rows, length) the transpose of `correlate`, applied to (filters, rows, outputs)."""
    done = 0
    for group in groups:
        count, phases, _ = group.spectra.shape
        blocks = -(-job.outputs // group.step)
        samples = (blocks - 1) * group.step + group.block
        down = max(job.chunk // (phases * blocks * group.block), 1)
        for row in range(0, len(x), down):
            rows = x[row : row + down]
            total = group.spectra.new_zeros(len(rows), phases, blocks, group.spectra.shape[-1])
            for given, spectra in zip(y[done : done + count, row : row + down], group.spectra):
                padded = pad(given.to(job.dtype), (0, blocks * group.step - job.outputs))
                spectrum = _fft(padded.view(len(rows), 1, blocks, -1), group.block, job)
                total.addcmul_(spectrum, spectra[:, None].conj())
            pieces = _inverse_fft(total, group.block, job)
            dealt = x.new_zeros(len(rows), samples, job.hop)
            overlap_add(dealt.mT[:, :phases], pieces if x.is_complex() else pieces.real, group.step)
            add_stretch(rows, dealt.flatten(1), job.mode, group.first)
        done += count


def overlap_add(line: Tensor, pieces: Tensor, step: int) -> None:
    """The transpose of `unfold`: adds (..., count, size) to `line`, each `step` after the last."""
    count, size = pieces.shape[-2:]
    if count < size // step:
        for k in range(count):
            line[..., k * step : k * step + size] += pieces[..., k, :]
        return
    for start in range(0, size, step):  # parts no longer than a step do not overlap
        part = pieces[..., start : start + step]
        line[..., start:].unfold(-1, part.shape[-1], step)[..., :count, :].add_(part)


def stretch(x: Tensor, mode: str, begin: int, end: int) -> Tensor:
    """Samples `begin` to `end` of the extended rows. Unlike `extend`, it copies no others."""
    n = x.shape[-1]
    if begin >= 0 and end <= n:
        return x[:, begin:end]
    start, stop = min(max(begin, 0), end), max(min(end, n), begin)
    if mode == "zero":
        return pad(x[:, start:stop], (start - begin, end - stop))
    before, after = (
        sample(x, -1, mode, torch.arange(*span, device=x.device))
        for span in ((begin, start), (stop, end))
    )
    return torch.cat([before, x[:, start:stop], after], 1)


def add_stretch(x: Tensor, samples: Tensor, mode: str, begin: int) -> None:
    """The transpose of `stretch`, added to `x`."""
    n, end = x.shape[-1], begin + samples.shape[-1]
    start, stop = min(max(begin, 0), end), max(min(end, n), begin)
    if mode == "zero" or (start, stop) == (begin, end):
        x[:, start:stop] += samples[:, start - begin : stop - begin]
    else:
        before = max(-begin, 0)
        x += fold(pad(samples, (begin + before, max(n - end, 0))), -1, mode, before, n)


def _store(target: Tensor, y: Tensor) -> None:
    """Lays blocks end to end, as far as `target` goes. Flattening them would cost a copy."""
    blocks, step = y.shape[-2:]
    whole = min(blocks, target.shape[-1] // step)
    target[..., : whole * step].unflatten(-1, (whole, step)).copy_(y[..., :whole, :])
    if whole < blocks:
        target[..., whole * step :].copy_(y[..., whole, : target.shape[-1] - whole * step])
