"""Fetches each rank's window from the shards that hold it, differentiably.

Every rank works out all the transfers from the global sizes, so they always agree on them.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import torch
import torch.distributed as dist
from torch import Tensor

from torchdwt.distributed.windows import shard

Rows = tuple[int, int]  # the first, and how many


class Exchange(NamedTuple):
    """A linear map that moves rows between the ranks of a group, adding those that meet."""

    group: dist.ProcessGroup
    dim: int
    lengths: tuple[int, int]  # of this rank's input and output
    sends: list[list[Rows]]  # rows of the input, for each rank, this one included
    receives: list[list[Rows]]  # rows of the output, likewise
    silent: bool  # no rank needs another's rows

    def transposed(self) -> Exchange:
        return self._replace(lengths=self.lengths[::-1], sends=self.receives, receives=self.sends)

    def run(self, x: Tensor) -> Tensor:
        shape = list(x.shape)
        shape[self.dim] = self.lengths[1]
        out = x.new_zeros(shape)
        sources = [[x.narrow(self.dim, *rows) for rows in peer] for peer in self.sends]
        targets = [[out.narrow(self.dim, *rows) for rows in peer] for peer in self.receives]
        rank = self.group.rank()
        for target, source in zip(targets[rank], sources[rank]):
            target.add_(source)
        if not self.silent:
            sources[rank], targets[rank] = [], []
            self._swap(x, sources, targets)
        return out

    def _swap(self, like: Tensor, sources: list[list[Tensor]], targets: list[list[Tensor]]) -> None:
        sent, expected = ([sum(t.nbytes for t in peer) for peer in s] for s in (sources, targets))
        outbox = torch.cat([like.new_empty(0), *(t.flatten() for peer in sources for t in peer)])
        inbox = like.new_empty(sum(expected) // like.element_size())
        # As bytes, because back ends differ in the dtypes that they take.
        dist.all_to_all_single(
            inbox.view(torch.uint8), outbox.view(torch.uint8), expected, sent, self.group
        )
        flat = [target for peer in targets for target in peer]
        for target, part in zip(flat, inbox.split([target.numel() for target in flat])):
            target.add_(part.view(target.shape))


class _Apply(torch.autograd.Function):
    """One node on every rank, also one with nothing to receive, so that all join the backward."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, exchange: Exchange) -> Tensor:
        ctx.exchange = exchange
        return exchange.run(x)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return _Apply.apply(gradient, ctx.exchange.transposed()), None


def _overlaps(runs: Sequence[range], held: range) -> Iterator[tuple[Rows, Rows]]:
    """Each part of a window that a shard holds: where it is in the shard, and in the window."""
    offset = 0
    for run in runs:
        start, stop = max(run.start, held.start), min(run.stop, held.stop)
        if start < stop:
            yield (start - held.start, stop - start), (offset + start - run.start, stop - start)
        offset += len(run)


def fetch(
    x: Tensor, dim: int, size: int, wanted: Sequence[Sequence[range]], group: dist.ProcessGroup
) -> Tensor:
    """The rows `wanted[rank]` of a tensor with `size` rows along `dim`, whose shard here is `x`."""
    rank = group.rank()
    shards = [shard(size, len(wanted), peer) for peer in range(len(wanted))]
    exchange = Exchange(
        group,
        dim,
        lengths=(x.shape[dim], sum(map(len, wanted[rank]))),
        sends=[[rows for rows, _ in _overlaps(runs, shards[rank])] for runs in wanted],
        receives=[[rows for _, rows in _overlaps(wanted[rank], held)] for held in shards],
        silent=all(
            held.start <= run.start and run.stop <= held.stop
            for runs, held in zip(wanted, shards)
            for run in runs
        ),
    )
    return _Apply.apply(x, exchange)
