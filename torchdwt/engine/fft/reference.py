"""A bank's outputs or their mean power, at the full rate, in ops that any tracer can follow.

The length may be symbolic, so samples are picked by index: a view would make an exporter assume
something of the sizes. Complex numbers are pairs wherever they can be, as ONNX has few ops on them.
"""

from collections.abc import Iterable

import torch
from torch import Tensor
from torch.fft import fft, ifft

from torchdwt.engine.fft.overlap_save import Group
from torchdwt.engine.reference.boundary import sample
from torchdwt.engine.symbolic import in_graph


def columns(outputs: Iterable[Tensor], x: Tensor, hop: int, power: int) -> Tensor:
    """(rows, filters, columns), from parts of y. A `power` of 0 gives y itself, as pairs."""
    length = x.shape[-1]
    starts = torch.arange((length + hop - 1) // hop, device=x.device) * hop
    if not power:
        return torch.cat([y.index_select(2, starts) for y in outputs], 1)
    positions = starts[:, None] + torch.arange(hop, device=x.device)
    last = in_graph(length, x.device) - 1
    inside, positions = positions <= last, torch.minimum(positions, last)
    sums = [(y.square().sum(-1)[:, :, positions] * inside).sum(-1) for y in outputs]
    means = torch.cat(sums, 1) / inside.sum(-1)
    if power == 2:
        return means
    return torch.where(means == 0, 0, torch.where(means == 0, 1, means).sqrt())  # no NaN slope


def by_blocks(x: Tensor, group: Group, mode: str) -> Tensor:
    """y as (rows, filters, samples or more, 2), for a complex group with a hop of 1."""
    # There is a spare block, as an exporter treats a size of 1 as special.
    starts = torch.arange(x.shape[-1] // group.step + 2, device=x.device) * group.step
    positions = starts[:, None] + torch.arange(group.block, device=x.device) + group.first
    blocks = sample(x, -1, mode, positions.flatten()).unflatten(-1, (-1, group.block))
    y = ifft(fft(blocks[:, None]) * group.spectra, norm="forward")
    return torch.view_as_real(y)[:, :, :, : group.step].flatten(2, 3)


def by_period(x: Tensor, spectra: Tensor, mode: str) -> Tensor:
    """The same by one FFT of a whole period, for (filters, period) of conj(H)."""
    period = sample(x, -1, mode, torch.arange(spectra.shape[-1], device=x.device))
    return torch.view_as_real(ifft(fft(period[:, None]) * spectra.conj()))
