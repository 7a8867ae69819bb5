"""How the tensors of one call are spread over the ranks."""

from collections.abc import Sequence
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor
from torch.distributed.tensor import DTensor, Shard

from torchdwt.distributed.windows import shard


def as_dtensor(x: Any, name: str) -> DTensor:
    if not isinstance(x, DTensor):
        raise TypeError(
            f"{name} must be a DTensor, got {type(x).__name__}. "
            "For plain tensors, call torchdwt.wavedecn and torchdwt.waverecn."
        )
    return x


class Sharding:
    """The mesh and placements that `tensors` share. A refusal is raised on every rank."""

    def __init__(self, tensors: Sequence[DTensor], dims: Sequence[int]) -> None:
        self.mesh, self.placements = tensors[0].device_mesh, tensors[0].placements
        for x in tensors:
            if (x.device_mesh, x.placements) != (self.mesh, self.placements):
                raise ValueError(
                    f"the bands must be sharded alike, got {self.placements} on {self.mesh} "
                    f"and {x.placements} on {x.device_mesh}"
                )
        self.groups = self._groups(tensors[0].ndim, dims)
        if self.groups:
            self._check_shards(tensors)

    def _groups(self, ndim: int, dims: Sequence[int]) -> dict[int, dist.ProcessGroup]:
        """The ranks that share each transformed dim that is sharded."""
        groups = {}
        for index, placement in enumerate(self.placements):
            if placement.is_replicate():
                continue
            if type(placement) is not Shard:
                raise ValueError(
                    f"placements must be Shard or Replicate, got {placement!r}. Redistribute first."
                )
            dim = placement.dim % ndim - ndim
            if dim in groups:
                raise ValueError(
                    f"dim {placement.dim} is transformed, so only one mesh dim may shard it; "
                    f"got {self.placements}. Use a flattened mesh."
                )
            if dim in dims:
                groups[dim] = self.mesh.get_group(index)
        return groups

    def _check_shards(self, tensors: Sequence[DTensor]) -> None:
        """`from_local` takes any shards on trust, and a wrong one would hang the exchange."""
        misfit = any(
            x.to_local().shape[dim] != len(shard(x.shape[dim], group.size(), group.rank()))
            for x in tensors
            for dim, group in self.groups.items()
        )
        # One MAX tells every rank whether any shard is wrong, and whether all have the same global
        # shapes: it gives the highest hash of those, and by its negation the lowest.
        shapes = hash(tuple(tuple(x.shape) for x in tensors)) % 2**62
        votes = torch.tensor([misfit, shapes, -shapes], device=tensors[0].device)
        for group in self.mesh.get_all_groups():
            dist.all_reduce(votes, dist.ReduceOp.MAX, group)
        misfit, highest, negated_lowest = votes.tolist()
        if misfit or highest != -negated_lowest:
            raise ValueError(
                "the shards must be those that torch.chunk makes of one global shape. For uneven "
                "shards, give DTensor.from_local the shape and stride, or use distribute_tensor."
            )

    def wrap(self, local: Tensor, shape: Sequence[int]) -> DTensor:
        whole = torch.empty(tuple(shape), device="meta")
        return DTensor.from_local(
            local.contiguous(), self.mesh, self.placements, shape=whole.shape, stride=whole.stride()
        )
