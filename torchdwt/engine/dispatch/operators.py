"""The operators of csrc/schemas.h, called below autograd, and their shapes for compilers."""

from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

import torch
from torch import Tensor

from torchdwt.engine.dispatch import library
from torchdwt.engine.layout import Layout, allocate
from torchdwt.engine.maps.description import Map, Sizes, Tensors, by_reference, describe, parse
from torchdwt.memory import describe_room
from torchdwt.torch_private import below_autograd

kernels = torch.ops.torchdwt  # the tests put other builds of the kernels here


def _raise_again(error: RuntimeError, like: Tensor) -> NoReturn:
    """The stable ABI has only one class of error."""
    if "out of memory" in str(error) or "DefaultCPUAllocator" in str(error):
        raise torch.OutOfMemoryError(f"{error}. {describe_room(like.device)}") from None
    raise error


def run(transform: Map, inputs: Tensors, sizes: Sizes) -> list[Tensor]:
    try:
        with below_autograd():
            return kernels.transform.default(inputs, sizes, describe(transform))
    except RuntimeError as error:
        _raise_again(error, inputs[0])


def run_into(transform: Map, inputs: Tensors, out: Tensor, scratch: Tensors = ()) -> None:
    """With no inputs, in place. It tells autograd nothing, not even that `out` has changed."""
    try:
        with below_autograd():
            kernels.transform_.default(inputs, out, scratch, describe(transform))
    except RuntimeError as error:
        _raise_again(error, out)


class Plan(NamedTuple):
    scratch: int  # bytes
    passes: list[tuple[int, ...]]  # the dims that each one filters


def plan(
    transform: Map,
    like: Tensor,
    inputs: Sequence[Layout],
    outputs: Sequence[Layout] = (),
    sizes: Sizes = (),
) -> Plan:
    """What a call would do with tensors of these layouts, and the dtype and device of `like`."""
    listed = [[n for x in side for n in (len(x[0]), *x[0], *x[1])] for side in (inputs, outputs)]
    scratch, *masks = kernels.plan.default(like.detach(), *listed, sizes, describe(transform))
    passes = [tuple([d for d in range(-m.bit_length(), 0) if m >> (-1 - d) & 1]) for m in masks]
    return Plan(scratch, passes)


def scratch_in_place(transform: Map, x: Tensor) -> Tensor:
    nbytes = plan(transform, x, [], [(x.shape, x.stride())]).scratch
    try:
        return x.new_empty(nbytes, dtype=torch.uint8)
    except RuntimeError as error:
        _raise_again(error, x)


def empty_outputs(inputs: Tensors, sizes: Sizes, description: str) -> list[Tensor]:
    transform: Any = parse(description)
    shapes = transform.shapes([x.shape for x in inputs], sizes)
    if hasattr(transform, "empty"):  # its outputs are not like its first input
        return transform.empty(inputs, shapes)
    return [allocate(inputs[0], shape, inputs[0].dtype) for shape in shapes]


def without_kernels(inputs: Tensors, sizes: Sizes, description: str) -> list[Tensor]:
    """For a graph that has moved to a device with no kernels. It expects the same strides."""
    results = by_reference(parse(description), inputs, sizes)
    return [out.copy_(y) for out, y in zip(empty_outputs(inputs, sizes, description), results)]


if library.CPU_OBSTACLE:
    torch.library.define(
        "torchdwt::transform", "(Tensor[] inputs, SymInt[] sizes, str description) -> Tensor[]"
    )
else:
    torch.library.register_fake("torchdwt::transform_", lambda *arguments: None)
    torch.library.register_fake("torchdwt::plan", lambda *arguments: [0])
torch.library.impl("torchdwt::transform", "default", without_kernels)
torch.library.register_fake("torchdwt::transform", empty_outputs)
