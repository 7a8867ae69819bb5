"""A bank's outputs or their mean power, at the full rate, in ops that any tracer can follow.

The length may be symbolic, so samples are picked by index: a view would make an exporter assume
something of the sizes. Complex numbers are pairs wherever they can be, as ONNX has few ops on them.
"""

from __future__ import annotations

from collections.abc import Iterable

import torch
from torch import Tensor
from torch.fft import fft, ifft

from torchdwt.engine.fft.overlap_save import Group
from torchdwt.engine.reference.boundary import sample
from torchdwt.engine.symbolic import in_graph


def filtered(x: Tensor, groups: Iterable[Group], mode: str, hop: int, power: int) -> Tensor:
    """(rows, filters, outputs) from (rows, length). A `power` of 0 gives y itself, as pairs.

    The groups must be complex, and made for a hop of 1.
    """
    length = x.shape[-1]
    starts = torch.arange((length + hop - 1) // hop, device=x.device) * hop
    outputs = (_pairs(x, group, mode) for group in groups)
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


def _pairs(x: Tensor, group: Group, mode: str) -> Tensor:
    """(rows, filters, samples, 2), for at least the samples of `x`."""
    # There is a spare block, as an exporter treats a size of 1 as special.
    starts = torch.arange(x.shape[-1] // group.step + 2, device=x.device) * group.step
    positions = starts[:, None] + torch.arange(group.block, device=x.device) + group.first
    blocks = sample(x, -1, mode, positions.flatten()).unflatten(-1, (-1, group.block))
    y = ifft(fft(blocks[:, None]) * group.spectra, norm="forward")
    return torch.view_as_real(y)[:, :, :, : group.step].flatten(2, 3)
