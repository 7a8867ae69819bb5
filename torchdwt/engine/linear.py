"""Makes a linear map work everywhere in torch: autograd, torch.func, torch.compile and export.

A linear map's derivative is itself and its gradient is its transpose, so nothing is saved. No one
mechanism serves every caller. A registered operator gives silent zeros under `torch.func.jvp`, and
`torch.compile` rejects an `autograd.Function` that has a `jvp`; so `apply` chooses for each call.
"""

from __future__ import annotations

import contextlib
from collections.abc import Hashable, Sequence
from typing import Any, Protocol

import torch
from torch import Tensor
from torch.compiler import is_compiling, is_dynamo_compiling

from torchdwt.engine import native
from torchdwt.engine.dispatch import library
from torchdwt.engine.dispatch.library import has_kernels
from torchdwt.torch_private import (
    forward_grad_enabled,
    in_dual_level,
    in_functorch,
    is_legacy_batched,
)
from torchdwt.wavelets import Definition
from torchdwt.wavelets.catalogue import by_key

_PLAIN_TYPES = (Tensor, torch.nn.Parameter)


class LinearMap(native.Describable, Protocol):
    """A transform of the last dims of its tensors, as a value.

    The maps are named tuples with no properties, which torch.compile cannot read in torch 2.10.
    """

    @property
    def keys(self) -> Sequence[str]:
        """Those of its wavelets; empty for one that is being learned."""

    def operator(self, inputs: list[Tensor]) -> list[Tensor]:
        """Calls the operator that stands for it in a graph."""

    def transposed(self, present: Sequence[bool] | None = None) -> LinearMap:
        """Its transpose, which takes only those of its outputs that are `present`."""

    def reference(self, inputs: Sequence[Tensor], wavelets: Sequence[Definition]) -> list[Tensor]:
        """The same in torch ops."""


def transformed() -> bool:
    """Whether forward-mode AD or a torch.func transform may be watching."""
    return in_dual_level() or in_functorch()


def is_recorded() -> bool:
    """Whether a graph is being captured, so that sizes may be symbolic."""
    return is_compiling() or torch.jit.is_tracing()


def needs_derivative(tensors: Sequence[Tensor]) -> bool:
    return in_dual_level() or in_functorch() or _needs_gradient(tensors)


def _needs_gradient(tensors: Sequence[Tensor]) -> bool:
    if torch.is_grad_enabled():
        for tensor in tensors:
            if tensor.requires_grad:
                return True
    return False


def are_plain(tensors: Sequence[Tensor]) -> bool:
    """Whether the kernels can take these tensors' memory as it is."""
    for x in tensors:
        if type(x) not in _PLAIN_TYPES or x.is_conj() or x.is_neg() or is_legacy_batched(x):
            return False
    return not tensors[0].is_meta


def needs_reference(tensor: Tensor) -> bool:
    if not has_kernels(tensor):
        return True
    if not is_compiling():
        return torch.jit.is_tracing()
    return transformed() or (not is_dynamo_compiling() and torch.onnx.is_in_onnx_export())


def takes_kernels(tensors: Sequence[Tensor]) -> bool:
    """Whether `native` may run on these tensors, with no graph or transform to see it."""
    if is_compiling() or transformed():
        return False
    return are_plain(tensors) and not needs_reference(tensors[0])


def by_reference(linear: LinearMap, inputs: Sequence[Tensor]) -> list[Tensor]:
    return linear.reference(inputs, [by_key(key) for key in linear.keys])


def repeat(call: Hashable, inputs: Sequence[Any]) -> list[Tensor]:
    """`native.repeat`, unless torch has to see the call."""
    if is_compiling() or torch.jit.is_tracing() or in_dual_level() or in_functorch():
        return []
    return native.repeat(call, inputs, torch.is_grad_enabled()) if library.enabled else []


def alias(call: Hashable, linear: LinearMap, x: Tensor) -> None:
    """Lets `repeat` find under `call` the plan with which `linear` has just run from `x`."""
    if type(x) is Tensor and not (is_recorded() or needs_derivative([x])):
        with contextlib.suppress(TypeError):  # a tuple in `call` may hold a list
            native.latest(call, x)[:] = native.latest(linear, x)


def apply(
    linear: LinearMap, inputs: Sequence[Tensor], wavelets: Sequence[Definition] | None = None
) -> list[Tensor]:
    """`wavelets` are needed if one is being learned, or if torch.compile is tracing the call."""
    if needs_reference(inputs[0]) or "" in linear.keys:
        return (
            by_reference(linear, inputs) if wavelets is None else linear.reference(inputs, wavelets)
        )
    if is_compiling():
        return linear.operator(list(inputs))
    if outputs := repeat(linear, inputs):
        return outputs
    if not are_plain(inputs):
        if any(map(is_legacy_batched, inputs)):
            return by_reference(linear, inputs)
        inputs = [tensor.resolve_conj().resolve_neg() for tensor in inputs]
        if not are_plain(inputs):  # the dispatcher knows what to do with fake and meta tensors
            return by_reference(linear, inputs) if transformed() else linear.operator(inputs)
    if transformed():
        return list(_Transformable.apply(_Opaque(linear), *inputs))
    if _needs_gradient(inputs):
        return list(_Node.apply(linear, *inputs))
    return native.run(linear, inputs)


def _pull_back(linear: LinearMap, gradients: Sequence[Tensor | None]) -> list[Tensor]:
    """An output that nothing used is left out, rather than filled with zeros."""
    present = [gradient for gradient in gradients if gradient is not None]
    if len(present) == len(gradients):
        return apply(linear.transposed(), present)
    return apply(linear.transposed([gradient is not None for gradient in gradients]), present)


class _Node(torch.autograd.Function):
    """For plain autograd. A `setup_context` would cost more than a small transform."""

    @staticmethod
    def forward(ctx: Any, linear: LinearMap, *inputs: Tensor) -> tuple[Tensor, ...]:
        ctx.linear = linear
        ctx.set_materialize_grads(False)
        return tuple(native.repeat(linear, inputs) or native.run(linear, inputs))

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor | None) -> tuple[Tensor | None, ...]:
        if all(gradient is None for gradient in gradients):
            return (None,) * len(ctx.needs_input_grad)
        return None, *_pull_back(ctx.linear, gradients)


class _Opaque:
    """Keeps torch.func from taking a named tuple apart on every call."""

    def __init__(self, linear: LinearMap) -> None:
        self.linear = linear


def _batch_first(inputs: Sequence[Tensor], dims: Sequence[int | None], size: int) -> list[Tensor]:
    return [
        tensor.expand(size, *tensor.shape) if dim is None else tensor.movedim(dim, 0)
        for tensor, dim in zip(inputs, dims)
    ]


class _Transformable(torch.autograd.Function):
    """For forward-mode AD and torch.func."""

    @staticmethod
    def forward(opaque: _Opaque, *inputs: Tensor) -> tuple[Tensor, ...]:
        if not are_plain(inputs):
            return tuple(by_reference(opaque.linear, inputs))
        return tuple(native.run(opaque.linear, inputs))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        ctx.linear = inputs[0].linear

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        return None, *_pull_back(ctx.linear, gradients)

    @staticmethod
    def jvp(ctx: Any, _: None, *tangents: Tensor) -> tuple[Tensor, ...]:
        return tuple(apply(ctx.linear, tangents))

    @staticmethod
    def vmap(info: Any, dims: Any, opaque: _Opaque, *inputs: Tensor) -> tuple[Any, Any]:
        outputs = apply(opaque.linear, _batch_first(inputs, dims[1:], info.batch_size))
        return tuple(outputs), (0,) * len(outputs)


def allocate_outputs(linear: native.Describable, inputs: Sequence[Tensor]) -> list[Tensor]:
    return [native.allocate(inputs[0], shape) for shape in linear.shapes([x.shape for x in inputs])]


def refuse_forward_mode(name: str) -> None:
    if in_dual_level() and forward_grad_enabled():
        raise RuntimeError(
            f"torchdwt::{name} is in a captured graph, where forward-mode AD would take its "
            "derivative as zero. Differentiate the original function or module instead."
        )


def define(name: str, arguments: str) -> str:
    """Declares `torchdwt::name(arguments) -> Tensor[]`, and returns that qualified name."""
    # The outputs' strides follow the input's, so a compiler must pass the strides that it traced.
    tags = (torch.Tag.pt2_compliant_tag, torch.Tag.needs_exact_strides)
    torch.library.define(f"torchdwt::{name}", f"({arguments}) -> Tensor[]", tags=tags)
    return f"torchdwt::{name}"


def hashable(values: Sequence[Any]) -> list[Any]:
    """An operator's arguments, with tuples for lists."""
    return [tuple(value) if isinstance(value, list) else value for value in values]


def register(name: str, arguments: str, make: Any) -> None:
    """Defines `torchdwt::name(Tensor[], arguments)` for the map `make(*arguments)`.

    Exported programs name the operator, so its schema never changes.
    """

    def kernel(inputs: list[Tensor], *values: Any) -> list[Tensor]:
        refuse_forward_mode(name)
        linear = make(*hashable(values))
        if has_kernels(inputs[0]):
            return native.run(linear, inputs)
        # An exported program, moved to another device.
        results = zip(allocate_outputs(linear, inputs), by_reference(linear, inputs))
        return [out.copy_(result) for out, result in results]

    def fake(inputs: list[Tensor], *values: Any) -> list[Tensor]:
        return allocate_outputs(make(*hashable(values)), inputs)

    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        ctx.linear = make(*hashable(inputs[1:]))
        ctx.constants = len(inputs) - 1

    def backward(ctx: Any, gradients: list[Tensor]) -> tuple[Any, ...]:
        return ctx.linear.transposed().operator(gradients), *[None] * ctx.constants

    def vmap(info: Any, dims: Any, inputs: list[Tensor], *values: Any) -> tuple[Any, Any]:
        outputs = make(*hashable(values)).operator(_batch_first(inputs, dims[0], info.batch_size))
        return outputs, [0] * len(outputs)

    qualified = define(name, f"Tensor[] inputs, {arguments}")
    torch.library.impl(qualified, "default", kernel)
    torch.library.register_fake(qualified, fake)
    torch.library.register_autograd(qualified, backward, setup_context=setup_context)
    torch.library.register_vmap(qualified, vmap)
