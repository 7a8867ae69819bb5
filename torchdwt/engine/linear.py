"""Makes a linear map work everywhere in torch: autograd, torch.func, torch.compile and export.

A linear map's derivative is itself and its gradient is its transpose, so nothing is saved. No one
mechanism serves every caller. A registered operator gives silent zeros under `torch.func.jvp`, and
`torch.compile` rejects an `autograd.Function` that has a `jvp`; so `apply` chooses for each call.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import torch
from torch import Tensor
from torch.autograd import forward_ad

from torchdwt.engine.library import has_kernels
from torchdwt.wavelets import Definition
from torchdwt.wavelets.bank import Bank
from torchdwt.wavelets.catalogue import by_key


class LinearMap(Protocol):
    """A named tuple of an operator's arguments, which acts on the last dims of its tensors."""

    @property
    def keys(self) -> Sequence[str]: ...
    def __iter__(self) -> Iterator[Any]: ...
    def operator(self) -> Any: ...
    def transposed(self) -> LinearMap: ...
    def allocate(self, inputs: Sequence[Tensor]) -> list[Tensor]: ...
    def fill(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> None: ...
    def reference(
        self, inputs: Sequence[Tensor], wavelets: Sequence[Definition]
    ) -> list[Tensor]: ...


def transformed() -> bool:
    """Whether forward-mode AD or a torch.func transform may be watching."""
    return forward_ad._current_level >= 0 or torch._C._are_functorch_transforms_active()


def needs_derivative(tensors: Sequence[Tensor]) -> bool:
    return transformed() or (torch.is_grad_enabled() and any(t.requires_grad for t in tensors))


def is_plain(tensor: Tensor) -> bool:
    """Whether the kernels can take this tensor's memory as it is."""
    return (
        type(tensor) in (Tensor, torch.nn.Parameter)
        and not (tensor.is_meta or tensor.is_conj() or tensor.is_neg())
        and not torch._C._functorch.is_legacy_batchedtensor(tensor)
    )


def needs_reference(tensor: Tensor, wavelets: Sequence[Definition]) -> bool:
    for wavelet in wavelets:
        if wavelet.key is None or isinstance(wavelet.analysis, Bank):
            return True
    if not has_kernels(tensor):
        return True
    if torch.compiler.is_dynamo_compiling():
        return transformed()
    if torch.compiler.is_compiling():
        return transformed() or torch.onnx.is_in_onnx_export()
    return torch.jit.is_tracing()


def _run(linear: LinearMap, inputs: Sequence[Tensor]) -> list[Tensor]:
    outputs = linear.allocate(inputs)
    linear.fill(inputs, outputs)
    return outputs


def _evaluate(linear: LinearMap, inputs: Sequence[Tensor]) -> list[Tensor]:
    if all(map(is_plain, inputs)):
        return _run(linear, inputs)
    # The dispatcher knows what to do with fake, meta and lazily conjugated tensors.
    return linear.operator()([tensor.resolve_conj().resolve_neg() for tensor in inputs], *linear)


def apply(
    linear: LinearMap, inputs: Sequence[Tensor], wavelets: Sequence[Definition] | None = None
) -> list[Tensor]:
    if wavelets is None:
        wavelets = [by_key(key) for key in linear.keys]
    if needs_reference(inputs[0], wavelets):
        return linear.reference(inputs, wavelets)
    if torch.compiler.is_compiling():
        return linear.operator()(list(inputs), *linear)
    if any(map(torch._C._functorch.is_legacy_batchedtensor, inputs)):
        return linear.reference(inputs, wavelets)
    if needs_derivative(inputs):  # a Function costs more than a small transform
        return list(_Function.apply(_Opaque(linear), *inputs))
    return _evaluate(linear, inputs)


class _Opaque:
    """Keeps torch.func from taking a named tuple apart on every call."""

    def __init__(self, linear: LinearMap) -> None:
        self.linear = linear


def _batch_first(inputs: Sequence[Tensor], dims: Sequence[int | None], size: int) -> list[Tensor]:
    return [
        tensor.expand(size, *tensor.shape) if dim is None else tensor.movedim(dim, 0)
        for tensor, dim in zip(inputs, dims)
    ]


class _Function(torch.autograd.Function):
    @staticmethod
    def forward(opaque: _Opaque, *inputs: Tensor) -> tuple[Tensor, ...]:
        return tuple(_evaluate(opaque.linear, inputs))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        ctx.linear = inputs[0].linear

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        return None, *apply(ctx.linear.transposed(), gradients)

    @staticmethod
    def jvp(ctx: Any, _: None, *tangents: Tensor) -> tuple[Tensor, ...]:
        return tuple(apply(ctx.linear, tangents))

    @staticmethod
    def vmap(info: Any, dims: Any, opaque: _Opaque, *inputs: Tensor) -> tuple[Any, Any]:
        outputs = apply(opaque.linear, _batch_first(inputs, dims[1:], info.batch_size))
        return tuple(outputs), (0,) * len(outputs)


def register(name: str, arguments: str, make: Any) -> None:
    """Defines `torchdwt::name(Tensor[], arguments) -> Tensor[]` for the map `make(*arguments)`."""

    def read(values: Sequence[Any]) -> LinearMap:
        return make(*(tuple(value) if isinstance(value, list) else value for value in values))

    def kernel(inputs: list[Tensor], *values: Any) -> list[Tensor]:
        if forward_ad._current_level >= 0 and torch._C._is_fwd_grad_enabled():
            raise RuntimeError(
                f"torchdwt::{name} is in a captured graph, where forward-mode AD would take its "
                "derivative as zero. Differentiate the original function or module instead."
            )
        linear = read(values)
        outputs = linear.allocate(inputs)
        wavelets = [by_key(key) for key in linear.keys]
        if needs_reference(inputs[0], wavelets):  # an exported program, moved to another device
            return [out.copy_(x) for out, x in zip(outputs, linear.reference(inputs, wavelets))]
        linear.fill(inputs, outputs)
        return outputs

    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        ctx.linear = read(inputs[1:])

    def backward(ctx: Any, gradients: list[Tensor]) -> tuple[Any, ...]:
        return operator(gradients, *ctx.linear.transposed()), *[None] * len(ctx.linear)

    def vmap(info: Any, dims: Any, inputs: list[Tensor], *values: Any) -> tuple[Any, Any]:
        outputs = operator(_batch_first(inputs, dims[0], info.batch_size), *values)
        return outputs, [0] * len(outputs)

    qualified = f"torchdwt::{name}"
    # The outputs' strides follow the input's, so a compiler must pass the strides that it traced.
    tags = (torch.Tag.pt2_compliant_tag, torch.Tag.needs_exact_strides)
    torch.library.define(qualified, f"(Tensor[] inputs, {arguments}) -> Tensor[]", tags=tags)
    operator = getattr(torch.ops.torchdwt, name).default
    torch.library.impl(qualified, "default", kernel)
    torch.library.register_fake(qualified, lambda inputs, *values: read(values).allocate(inputs))
    torch.library.register_autograd(qualified, backward, setup_context=setup_context)
    torch.library.register_vmap(qualified, vmap)
