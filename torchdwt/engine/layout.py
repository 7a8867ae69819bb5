"""Where the operator puts its results in memory, for what must know that without running it."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

Layout = tuple[Sequence[int], Sequence[int]]  # a tensor's shape and strides


def memory_order(x: Tensor) -> list[int]:
    """Its dims from the outermost. The twin of `order_like` in csrc/core/dataflow.cpp."""
    strides: Sequence[Any] = x.stride()
    if x.is_contiguous() or 0 in strides:
        return list(range(len(strides)))
    order: list[int] = []
    for dim, stride in enumerate(strides):  # an insertion sort: symbolic strides have no key
        order.insert(sum(bool(strides[d] >= stride) for d in order), dim)
    return order


def allocate(like: Tensor, shape: Sequence[int], dtype: torch.dtype) -> Tensor:
    """An empty tensor whose dims lie in memory in the same order as those of `like`."""
    return torch.empty_permuted(shape, memory_order(like), dtype=dtype, device=like.device)


def dense_layout(shape: Sequence[int], order: Sequence[int]) -> Layout:
    """That of `torch.empty_permuted(shape, order)`."""
    strides, stride = [0] * len(shape), 1
    for dim in reversed(order):
        strides[dim] = stride
        stride *= max(shape[dim], 1)
    return tuple(shape), tuple(strides)
