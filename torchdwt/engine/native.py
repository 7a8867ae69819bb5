"""Runs a linear map on the compiled kernels: plan it once, allocate, and make one call."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, Protocol

import torch
from torch import Tensor

from torchdwt.engine.description import Description, Layout
from torchdwt.engine.dispatch import library  # noqa: F401  (defines the operators)
from torchdwt.memory import LARGE_BYTES, on_large_pages

kernels = torch.ops.torchdwt


class Describable(Protocol):
    """A value that stands for a transform."""

    def __hash__(self) -> int: ...

    def shapes(self, inputs: Sequence[Sequence[int]]) -> list[list[int]]:
        """Those of its outputs, for those of its inputs."""

    def describe(self, description: Description, inputs: int) -> None:
        """Adds its levels, given how many of the description's tensors are inputs."""


class Plan(NamedTuple):
    """What Python keeps of a plan. The kernels find theirs by its text."""

    text: str
    outputs: list[Layout]
    scratch: int  # elements of the tensors' dtype
    large: bool  # enough for large pages to pay
    pass_dims: list[int]  # a bit for each dim that each pass transforms


def _memory_order(strides: Sequence[Any], contiguous: bool) -> list[int]:
    if contiguous or 0 in strides:
        return list(range(len(strides)))
    order: list[int] = []
    for dim, stride in enumerate(strides):  # an insertion sort: symbolic strides have no key
        order.insert(sum(bool(strides[d] >= stride) for d in order), dim)
    return order


def allocate(like: Tensor, shape: Sequence[int]) -> Tensor:
    """An empty tensor whose dims lie in memory in the same order as those of `like`."""
    order = _memory_order(like.stride(), like.is_contiguous())
    return on_large_pages(torch.empty_permuted(shape, order, dtype=like.dtype, device=like.device))


def dense_layout(shape: Sequence[int], order: Sequence[int]) -> Layout:
    """That of `torch.empty_permuted(shape, order)`."""
    strides, stride = [0] * len(shape), 1
    for dim in reversed(order):
        strides[dim] = stride
        stride *= max(shape[dim], 1)
    return tuple(shape), tuple(strides)


@functools.lru_cache(maxsize=1024)
def plans(
    transform: Describable,
    dtype: torch.dtype,
    device: torch.device,
    threads: int,
    inputs: tuple[Layout, ...],
    outputs: tuple[Layout, ...] | None = None,
    contiguous: bool = False,
) -> Plan:
    """The arguments are those of `prepare`, as layouts."""
    layouts = list(outputs or ())
    if outputs is None:
        order = _memory_order(inputs[0][1], contiguous)
        layouts = [dense_layout(shape, order) for shape in transform.shapes([i[0] for i in inputs])]
    description = Description([*inputs, *layouts])
    transform.describe(description, len(inputs))
    text = description.text(dtype.is_complex)
    like = torch.empty(0, dtype=dtype.to_real(), device=device)
    scratch, *pass_dims = kernels.plan.default(like, text)
    largest = max(scratch, *(torch.Size(shape).numel() * dtype.itemsize for shape, _ in layouts))
    large = largest >= LARGE_BYTES and device.type == "cpu"
    return Plan(text, layouts, scratch // dtype.itemsize, large, pass_dims)


class Call(NamedTuple):
    """A call that has all its memory, and has written nothing yet."""

    inputs: Sequence[Tensor]
    outputs: list[Tensor]  # and then the scratch, if there is any
    plan: Plan

    def run(self) -> list[Tensor]:
        inputs, outputs, plan = self
        if (inputs or outputs)[0].is_complex():
            kernels.run.default([*map(_real, inputs)], [*map(_real, outputs)], plan.text)
        else:
            kernels.run.default(inputs, outputs, plan.text)
        return outputs[:-1] if plan.scratch else outputs


def _real(x: Tensor) -> Tensor:
    return torch.view_as_real(x) if x.is_complex() else x


def prepare(
    transform: Describable,
    inputs: Sequence[Tensor],
    outputs: Sequence[Tensor] | None = None,
    contiguous: bool = False,
) -> Call:
    """Allocates the scratch, and the outputs unless they are given. In place there is no input.

    New outputs lie in memory in the order of the first input, unless they must be `contiguous`.
    """
    x = inputs[0] if inputs else outputs[0]  # type: ignore[index]
    layouts = tuple([(tensor.shape, tensor.stride()) for tensor in inputs])
    given = None if outputs is None else tuple([(out.shape, out.stride()) for out in outputs])
    threads = torch.get_num_threads()
    plan = plans(
        transform, x.dtype, x.device, threads, layouts, given, contiguous or x.is_contiguous()
    )
    try:
        fresh = [] if outputs else [x.new_empty_strided(*layout) for layout in plan.outputs]
        if plan.scratch:
            fresh.append(x.new_empty(plan.scratch))
    except RuntimeError as error:
        if "DefaultCPUAllocator" not in str(error):  # which alone has no error class of its own
            raise
        raise torch.OutOfMemoryError(str(error)) from None
    if plan.large:
        for tensor in fresh:
            on_large_pages(tensor)
    return Call(inputs, [*outputs, *fresh] if outputs else fresh, plan)


@functools.lru_cache(maxsize=2048)
def _latest(call: Hashable, *first_input: Any) -> list[str]:
    """A place for the text of the last plan that served such a call."""
    return []


def latest(call: Hashable, x: Tensor) -> list[str]:
    return _latest(call, x.shape, x.stride(), x.dtype, x.is_cpu)


def run(transform: Describable, inputs: Sequence[Tensor], contiguous: bool = False) -> list[Tensor]:
    """The outputs. The tensors must be plain: see `linear.are_plain`."""
    call = prepare(transform, inputs, contiguous=contiguous)
    if not (call.plan.large or inputs[0].is_complex()):
        latest(transform, inputs[0])[:] = [call.plan.text]
    return call.run()


def repeat(call: Hashable, inputs: Sequence[Any], with_gradients: bool = False) -> list[Tensor]:
    """As `run`, if that has had the same transform before. Otherwise it returns nothing.

    Reading every tensor and making the outputs in Python costs more than a small transform. So
    this guesses the plan from the first input, and leaves the rest to the operator.
    """
    for x in inputs:
        if type(x) is not Tensor or (with_gradients and x.requires_grad):
            return []
    try:
        for text in latest(call, inputs[0]):
            return kernels.compute.default(inputs, text)
    except (RuntimeError, TypeError, ValueError):  # the long way says what is wrong, if anything
        pass
    return []
