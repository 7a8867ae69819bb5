"""Finds the copies, fills and other operators of torch that would each be a launch on a GPU.

It uses the profiler, because a dispatch mode would change the path that a call takes.
"""

import contextlib
import math
import os
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch.autograd.profiler import profile
from torch.autograd.profiler_util import FunctionEvent

_ONLY_METADATA = ("empty", "new_empty", "resize", "set_", "as_strided", "_unsafe_view", "detach")
_ONLY_WRITE = ("copy_", "fill_", "zero_")


class TorchKernel(NamedTuple):
    name: str
    elements: int  # read plus written; estimated from the shapes of its arguments


def _moves_data(name: str) -> bool:
    if name.startswith(_ONLY_METADATA) or not hasattr(torch.ops.aten, name):
        return False
    operator = getattr(torch.ops.aten, name)
    overloads = [getattr(operator, overload) for overload in operator.overloads()]
    results = [str(result.type) for overload in overloads for result in overload._schema.returns]
    return "Tensor" in "".join(results) and not any(overload.is_view for overload in overloads)


def _sizes(shapes: list) -> Iterator[int]:
    for shape in filter(None, shapes):
        yield from _sizes(shape) if isinstance(shape[0], list) else [math.prod(shape)]


def _kernels_of(event: FunctionEvent) -> list[TorchKernel]:
    """The innermost operators that move data: `clone` counts as the `copy_` that it calls."""
    inner = [kernel for child in event.cpu_children for kernel in _kernels_of(child)]
    namespace, _, name = event.name.partition("::")
    sizes = list(_sizes(event.input_shapes or []))
    # `new_zeros` and its kin take only the dtype and the device from their argument.
    if namespace != "aten" or name.startswith("new_") or not _moves_data(name):
        return inner
    # An operator may fill its result, or convert a scalar, before it does its own work.
    if sum(kernel.elements for kernel in inner) >= max(sizes, default=0) and inner:
        return inner
    result = 0 if name in _ONLY_WRITE else max(sizes, default=1)
    return [TorchKernel(name, sum(sizes) + result)]


@contextlib.contextmanager
def recorded() -> Iterator[list[TorchKernel]]:
    """Yields a list, which is filled on leaving."""
    os.environ.setdefault("KINETO_LOG_LEVEL", "6")  # or it reports each start and stop
    kernels: list[TorchKernel] = []
    with profile(record_shapes=True) as session:
        yield kernels
    for event in session.function_events:
        if event.cpu_parent is None:
            kernels += _kernels_of(event)
