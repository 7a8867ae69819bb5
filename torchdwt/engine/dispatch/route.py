"""The one way from a map to its result, and its derivatives.

A linear map's derivative is itself and its gradient is its transpose, so nothing is saved. No one
mechanism of torch serves every caller: a registered formula gives silent zeros in forward mode,
`torch.compile` rejects a `Function` that has a `jvp`, and one that suits `torch.func` costs ten
times a small transform. So `apply` chooses, from the call and from what is watching it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.compiler import is_compiling, is_dynamo_compiling, is_exporting

from torchdwt.engine.axis import is_synthesis
from torchdwt.engine.dispatch import operators
from torchdwt.engine.dispatch.library import has_kernels
from torchdwt.engine.dispatch.taps import taps_of_axes
from torchdwt.engine.maps.description import (
    Map,
    Sizes,
    Tensors,
    Wavelets,
    by_reference,
    describe,
    gradients_by_reference,
    parse,
)
from torchdwt.engine.maps.shrinkage import Shrink
from torchdwt.engine.symbolic import is_recorded
from torchdwt.torch_private import (
    in_dual_level,
    in_functionalize,
    in_functorch,
    in_jit_trace,
    is_legacy_batched,
)


def transformed() -> bool:
    """Whether forward-mode AD or a torch.func transform may be watching."""
    return in_dual_level() or in_functorch()


def needs_gradient(tensors: Tensors) -> bool:
    for x in tensors:
        if x.requires_grad:
            return torch.is_grad_enabled()
    return False


def needs_derivative(tensors: Tensors) -> bool:
    return transformed() or needs_gradient(tensors)


def are_plain(tensors: Tensors) -> bool:
    """Whether their values lie in their own memory, just as they are."""
    return not any(
        type(x) not in (Tensor, torch.nn.Parameter) or x.is_conj() or x.is_neg() or x.is_meta
        for x in tensors
    )


def _is_sharded(x: Tensor) -> bool:
    return type(x) is not Tensor and hasattr(x, "placements")


def needs_reference(inputs: Tensors) -> bool:
    """Whether the device has no kernels, or torch must see its own ops to do its job."""
    x = inputs[0]
    if not has_kernels(x) or _is_sharded(x):
        return True
    if is_compiling():
        return transformed() or (not is_dynamo_compiling() and torch.onnx.is_in_onnx_export())
    return in_jit_trace() or any(map(is_legacy_batched, inputs))


def apply(
    transform: Any, inputs: Tensors, sizes: Sizes = (), wavelets: Wavelets = ()
) -> list[Tensor]:
    """A map's outputs. `wavelets` are needed if one is learned, or if torch.compile is tracing."""
    learned = False
    for wavelet in wavelets:
        learned = learned or wavelet.learned
    # An exported program may go on to any device or to torch.func, with its wavelet still learning.
    if needs_reference(inputs) or (learned and (is_exporting() or transformed())):
        if _is_sharded(inputs[0]) and not isinstance(transform, Shrink):
            raise TypeError(
                "this transform takes no DTensor. Pass `x.to_local()` if only its batch is "
                "sharded, or use the transforms of torchdwt.distributed."
            )
        if _is_linear(transform) and not learned and _is_plain_autograd(inputs):
            return list(_LinearByReference.apply(transform, sizes, *inputs))
        return by_reference(transform, inputs, sizes, wavelets)
    if learned and hasattr(transform, "by_level"):
        taps = taps_of_axes(transform, wavelets, inputs[0])
        return transform.by_level(inputs, sizes, wavelets, taps, apply)
    if learned:
        return transform.in_parts(inputs, sizes, wavelets, apply)
    if is_compiling():
        return torch.ops.torchdwt.transform.default(inputs, sizes, describe(transform))
    if not (in_dual_level() or in_functorch()):
        return _with_autograd(transform, inputs, sizes)
    if _is_linear(transform) and not in_functionalize():
        return list(_Transformable.apply(_Call(transform, sizes), *inputs))
    if not _is_linear(transform) and hasattr(transform, "in_parts"):
        return transform.in_parts(inputs, sizes, wavelets, apply)
    return torch.ops.torchdwt.transform.default(inputs, sizes, describe(transform))


class Transform(NamedTuple):
    """A map together with its wavelets."""

    map: Any
    wavelets: Wavelets = ()

    def apply(self, inputs: Tensors, sizes: Sizes = ()) -> list[Tensor]:
        return apply(self.map, inputs, sizes, self.wavelets)


def _is_linear(transform: Map) -> bool:
    return hasattr(transform, "transposed")


def _is_plain_autograd(inputs: Tensors) -> bool:
    """Whether a gradient is needed, and nothing but autograd is watching."""
    if is_recorded() or transformed() or any(map(is_legacy_batched, inputs)):
        return False
    return needs_gradient(inputs)


def _with_autograd(transform: Any, inputs: Tensors, sizes: Sizes) -> list[Tensor]:
    if not needs_gradient(inputs):
        return operators.run(transform, inputs, sizes)
    if _is_linear(transform):
        return list(_Linear.apply(transform, sizes, *inputs))
    if hasattr(transform, "gradients") or not hasattr(transform, "in_parts"):
        return list(_Saving.apply(transform, sizes, *inputs))
    return transform.in_parts(inputs, sizes, (), apply)


def _pull_back(linear: Any, shape: Sizes, gradients: Sequence[Tensor | None]) -> list[Tensor]:
    """`shape` is the first input's. An output that nothing used is left out, and not zeroed."""
    present = [gradient for gradient in gradients if gradient is not None]
    used = None if len(present) == len(gradients) else [g is not None for g in gradients]
    sizes = () if is_synthesis(linear.direction) else [shape[dim] for dim in linear.dims]
    return apply(linear.transposed(used), present, sizes)


class _Linear(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, linear: Map, sizes: Sizes, *inputs: Tensor) -> tuple[Tensor, ...]:
        ctx.linear, ctx.shape = linear, inputs[0].shape
        ctx.set_materialize_grads(False)
        return tuple(operators.run(linear, inputs, sizes))

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor | None) -> tuple[Tensor | None, ...]:
        if all(gradient is None for gradient in gradients):
            return (None,) * len(ctx.needs_input_grad)
        return None, None, *_pull_back(ctx.linear, ctx.shape, gradients)


class _LinearByReference(_Linear):
    """Autograd would save the input of every convolution."""

    @staticmethod
    def forward(ctx: Any, linear: Map, sizes: Sizes, *inputs: Tensor) -> tuple[Tensor, ...]:
        ctx.linear, ctx.shape = linear, inputs[0].shape
        ctx.set_materialize_grads(False)
        # A view that a Function returns could not be changed in place.
        return tuple([y.detach() for y in by_reference(linear, inputs, sizes)])


class _Saving(torch.autograd.Function):
    """For a map that is not linear."""

    @staticmethod
    def forward(ctx: Any, transform: Map, sizes: Sizes, *inputs: Tensor) -> tuple[Tensor, ...]:
        ctx.transform, ctx.sizes = transform, sizes
        ctx.save_for_backward(*inputs)
        return tuple(operators.run(transform, inputs, sizes))

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        transform, inputs, needed = ctx.transform, ctx.saved_tensors, ctx.needs_input_grad[2:]
        if hasattr(transform, "gradients"):
            return None, None, *transform.gradients(inputs, gradients, needed, apply)
        return None, None, *gradients_by_reference(transform, inputs, ctx.sizes, gradients)


class _Call:
    """Keeps torch.func from taking a named tuple apart on every call."""

    def __init__(self, linear: Map, sizes: Sizes) -> None:
        self.linear, self.sizes = linear, sizes


class _Transformable(torch.autograd.Function):
    """A linear map for forward-mode AD and torch.func."""

    @staticmethod
    def forward(call: _Call, *inputs: Tensor) -> tuple[Tensor, ...]:
        if needs_reference(inputs):
            return tuple(by_reference(call.linear, inputs, call.sizes))
        return tuple(operators.run(call.linear, inputs, call.sizes))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        ctx.call, ctx.shape = inputs[0], inputs[1].shape

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        return None, *_pull_back(ctx.call.linear, ctx.shape, gradients)

    @staticmethod
    def jvp(ctx: Any, _: None, *tangents: Tensor) -> tuple[Tensor, ...]:
        return tuple(apply(ctx.call.linear, tangents, ctx.call.sizes))

    @staticmethod
    def vmap(info: Any, dims: Any, call: _Call, *inputs: Tensor) -> tuple[Any, Any]:
        batches = [
            x.expand(info.batch_size, *x.shape) if dim is None else x.movedim(dim, 0)
            for x, dim in zip(inputs, dims[1:])
        ]
        outputs = apply(call.linear, batches, call.sizes)
        return tuple(outputs), (0,) * len(outputs)


# A graph calls the operator itself. No `Function` can serve torch.func from inside an operator.


@torch.library.impl("torchdwt::transform", "FuncTorchBatchedDecomposition")
def _in_torch_ops(inputs: Tensors, sizes: Sizes, description: str) -> list[Tensor]:
    return by_reference(parse(description), inputs, sizes)


@torch.library.impl("torchdwt::transform", "Autograd")
def _in_a_graph(inputs: Tensors, sizes: Sizes, description: str) -> list[Tensor]:
    if transformed():
        return by_reference(parse(description), inputs, sizes)
    if not has_kernels(inputs[0]):
        return operators.without_kernels(inputs, sizes, description)
    return _with_autograd(parse(description), inputs, sizes)
