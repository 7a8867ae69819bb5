"""Applies a bank by the route that suits whatever is watching: one operator, or torch's own ops.

The operator works in chunks and keeps spectra, and torch sees none of that. ONNX and
`torch.jit.trace` need a graph that stands alone, and torch.func one that it can differentiate.
"""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.autograd import forward_ad
from torch.compiler import is_dynamo_compiling

from torchdwt.engine.dispatch.route import transformed
from torchdwt.engine.fft import banks, dual_frame, mean_power, overlap_save, reference
from torchdwt.engine.fft.banks import Bank
from torchdwt.engine.fft.overlap_save import Filtering, Group
from torchdwt.engine.fft.spectra_cache import cached, unwatched
from torchdwt.engine.symbolic import always_holds, is_recorded, is_unguarded, real_dtype
from torchdwt.memory import on_large_pages
from torchdwt.torch_private import forward_grad_enabled, in_dual_level, is_legacy_batched

_ANY_LENGTH = 1 << 40  # spectra that are made for this length serve every other


class Call(NamedTuple):
    """The operator's arguments after its tensors. Exported programs hold them, in this order."""

    family: str
    parameters: Sequence[float]
    norm: str
    mode: str
    hop: int
    power: int  # 2 for the mean of |y|² over each hop, 1 for its root, 0 for y at each hop's start
    dim: int  # of the filters in the result: 0 or -2
    dtype: torch.dtype  # of the result


def apply(x: Tensor, values: list[Tensor], call: Call) -> Tensor:
    """(filters, ..., outputs) or (..., filters, outputs), from (..., length).

    Args:
        x: in single or double precision.
        values: those of the bank, as vectors.
    """
    if not (transformed() or is_unguarded() or is_varying(values[0])):
        return torch.ops.torchdwt.filter_bank(x, values, *call)
    if is_dynamo_compiling() and is_varying(values[0]):  # the taps' number depends on the scales
        return torch.compiler.disable(_by_torch_ops)(x, values, call)
    return _by_torch_ops(x, values, call)


def is_varying(x: Tensor) -> bool:
    """Whether a derivative is being taken with respect to `x`."""
    backward = x.requires_grad and torch.is_grad_enabled()
    return backward or (in_dual_level() and forward_ad.unpack_dual(x).tangent is not None)


def numbers_in(values: Tensor) -> list[float] | None:
    """Its elements, unless it only stands for a tensor that a graph will have when it runs."""
    if is_dynamo_compiling() or type(values) not in (Tensor, torch.nn.Parameter):
        return None
    if is_recorded():
        return unwatched(lambda: values.flatten().tolist())
    return values.flatten().tolist()


def _bank(call: Call) -> Bank:
    return Bank(call.family, tuple(call.parameters), call.norm)


def _job(x: Tensor, length: int, call: Call) -> Filtering:
    is_complex = call.power or call.dtype.is_complex
    dtype = torch.promote_types(x.dtype, torch.complex64) if is_complex else x.dtype
    return Filtering(length, call.mode, min(call.hop, length), dtype, x.device)


def _kept[Part: tuple[Any, ...]](
    grouped: Callable[..., Iterator[Part]], numbers: list[list[float]], call: Call, job: Filtering
) -> Iterator[Part]:
    key = grouped, _bank(call), *map(tuple, numbers), job
    return cached(key, grouped(banks.filters(_bank(call), numbers, job), job), job.device)


def _kernel_groups(values: list[Tensor], call: Call, job: Filtering) -> Iterator[Any]:
    numbers = [vector.tolist() for vector in values]
    if not call.power:
        return _kept(overlap_save.grouped, numbers, call, job)
    # Clips of like length share them, since making them costs more than a short call.
    rounded = job._replace(length=overlap_save.round_size(job.length))
    return _kept(mean_power.grouped, numbers, call, rounded)


def _traceable_groups(values: list[Tensor], call: Call, job: Filtering) -> Iterator[Group]:
    if is_varying(values[0]):
        return overlap_save.grouped(banks.scaled_filters(_bank(call), values[0], job), job)
    numbers = [known for known in map(numbers_in, values) if known is not None]
    if len(numbers) < len(values):
        raise RuntimeError(
            "the wavelets' lengths depend on the scales or frequencies, so this graph needs them "
            "as constants: a list or a NumPy array, not a buffer, parameter or input"
        )
    return _kept(overlap_save.grouped, numbers, call, job)


def _at_full_rate(x: Tensor, values: list[Tensor], call: Call, job: Filtering) -> Iterable[Tensor]:
    if is_dynamo_compiling():  # it cannot read the values, so no size may depend on them
        like = torch.empty(x.shape[-1], 0, dtype=x.dtype, device=x.device)
        spectra = torch.ops.torchdwt.filter_bank_spectra(like, values, *call)
        return [reference.by_period(x, spectra, call.mode)]
    return (reference.by_blocks(x, one, call.mode) for one in _traceable_groups(values, call, job))


def _by_torch_ops(x: Tensor, values: list[Tensor], call: Call) -> Tensor:
    rows = x.reshape(-1, x.shape[-1])
    job = _job(x, _ANY_LENGTH if is_unguarded() else x.shape[-1], call)
    if always_holds(rows.shape[0] == 0):  # the FFT refuses an empty batch
        y = rows[:, None, :: job.hop].expand(-1, len(values[0]), -1)
        y = y.abs() if call.power else y
    elif is_unguarded() or is_dynamo_compiling() or call.power:
        dtype = torch.promote_types(x.dtype, torch.complex64)
        outputs = _at_full_rate(rows, values, call, job._replace(hop=1, dtype=dtype))
        y = reference.columns(outputs, rows, job.hop, call.power)
        if not call.power:  # ONNX can rearrange pairs, but not complex numbers
            y = y.reshape(*x.shape[:-1], *y.shape[1:]).movedim(-3, -3 if call.dim else 0)
            y = y.to(real_dtype(call.dtype))
            return torch.view_as_complex(y) if call.dtype.is_complex else y[..., 0]
    else:
        y = overlap_save.correlate(rows, _traceable_groups(values, call, job), job).transpose(0, 1)
    return y.reshape(*x.shape[:-1], *y.shape[1:]).movedim(-2, call.dim).to(call.dtype)


def _allocate(x: Tensor, values: list[Tensor], *arguments: Any) -> Tensor:
    call = Call(*arguments)
    *batch, length = x.shape
    batch.insert(len(batch) if call.dim else 0, values[0].shape[0])
    return x.new_empty(*batch, (length + call.hop - 1) // call.hop, dtype=call.dtype)


def _by_filter(y: Tensor, call: Call) -> Tensor:
    """(filters, rows, outputs), which is a view of a result that `_allocate` made."""
    y = y.movedim(call.dim, 0)
    return y.reshape(len(y), -1, y.shape[-1])


def _without_autocast(x: Tensor) -> contextlib.AbstractContextManager[Any]:
    if torch.amp.is_autocast_available(x.device.type) and torch.is_autocast_enabled(x.device.type):
        return torch.autocast(x.device.type, enabled=False)
    return contextlib.nullcontext()


def _forward(x: Tensor, values: list[Tensor], *arguments: Any) -> Tensor:
    if in_dual_level() and forward_grad_enabled():
        raise RuntimeError(
            "torchdwt::filter_bank is in a captured graph, where forward-mode AD would take its "
            "derivative as zero. Differentiate the original function or module instead."
        )
    call = Call(*arguments)
    out = on_large_pages(_allocate(x, values, *call))
    if not x.numel():
        return out
    y, rows, job = _by_filter(out, call), x.reshape(-1, x.shape[-1]), _job(x, x.shape[-1], call)
    groups = _kernel_groups(values, call, job)
    with _without_autocast(x):
        if call.power:
            mean_power.mean_power_into(y.transpose(0, 1), rows, groups, job, call.power)
        else:
            overlap_save.correlate_into(y, rows, groups, job)
    return out


def _backward(gradient: Tensor, x: Tensor, values: list[Tensor], *arguments: Any) -> Tensor:
    call = Call(*arguments)
    out = x.new_zeros(x.shape)
    if not x.numel():
        return out
    y, sums, job = _by_filter(gradient, call), out.view(-1, x.shape[-1]), _job(x, x.shape[-1], call)
    groups = _kernel_groups(values, call, job)
    with _without_autocast(x):
        if call.power:
            rows = x.reshape(sums.shape)
            mean_power.add_gradient(sums, y.transpose(0, 1), rows, groups, job, call.power)
        else:
            overlap_save.add_transposed(sums, y, groups, job)
    return out


def _allocate_spectra(like: Tensor, values: list[Tensor], *arguments: Any) -> Tensor:
    """(filters, period). `like` is empty, and has the signal's length, dtype and device."""
    period = _job(like, like.shape[0], Call(*arguments)).period
    dtype = torch.promote_types(like.dtype, torch.complex64)
    return like.new_empty(values[0].shape[0], period, dtype=dtype)


def _spectra(like: Tensor, values: list[Tensor], *arguments: Any) -> Tensor:
    call, out = Call(*arguments), _allocate_spectra(like, values, *arguments)
    job = Filtering(len(like), call.mode, 1, out.dtype, out.device)
    filters = banks.filters(_bank(call), [vector.tolist() for vector in values], job)
    parts = dual_frame.responses(
        (overlap_save.shortened(one, job) for one in filters), job.period, 1, job
    )
    return torch.cat([part.spectra for part in parts], out=out)


def _save(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
    x, values, *arguments = inputs
    ctx.call = Call(*arguments)
    # Without a power the map is linear, and its gradient needs only the shape of x.
    ctx.save_for_backward(x if ctx.call.power else x.new_zeros(()).expand(x.shape), *values)


def _differentiate(ctx: Any, gradient: Tensor) -> tuple[Any, ...]:
    (x, *values), call = ctx.saved_tensors, ctx.call
    if torch.is_grad_enabled() or transformed() or is_legacy_batched(gradient):
        # The gradient is itself being differentiated or batched, which the operator cannot be.
        (result,) = torch.func.vjp(lambda x: _by_torch_ops(x, values, call), x)[1](gradient)
    else:
        result = torch.ops.torchdwt.filter_bank_backward(gradient, x, values, *call)
    return result, [None] * len(values), *[None] * len(call)


def _vmap(_: Any, dims: Any, x: Tensor, values: list[Tensor], *arguments: Any) -> tuple[Any, Any]:
    """For a captured graph."""
    if any(dim is not None for dim in dims[1]):
        raise ValueError("vmap cannot map over scales, frequencies or cycles")
    y = torch.ops.torchdwt.filter_bank(x.movedim(dims[0], 0), values, *arguments)
    return y, 0 if Call(*arguments).dim else 1


def _define(name: str, tensors: str, kernel: Callable[..., Tensor], fake: Any) -> None:
    schema = (
        f"({tensors}, Tensor[] values, str family, float[] parameters, str norm, str mode, "
        "int hop, int power, int dim, ScalarType dtype) -> Tensor"
    )
    # The spectra outlive a call, so they must not come from the pool of a compiler's CUDA graph.
    tags = torch.Tag.pt2_compliant_tag, torch.Tag.cudagraph_unsafe
    torch.library.define(f"torchdwt::{name}", schema, tags=tags)
    torch.library.impl(f"torchdwt::{name}", "default", kernel)
    torch.library.register_fake(f"torchdwt::{name}", fake)


_define("filter_bank", "Tensor x", _forward, _allocate)
_define(
    "filter_bank_backward",
    "Tensor gradient, Tensor x",
    _backward,
    lambda gradient, x, *_: x.new_empty(x.shape),
)
_define("filter_bank_spectra", "Tensor like", _spectra, _allocate_spectra)
torch.library.register_autograd("torchdwt::filter_bank", _differentiate, setup_context=_save)
torch.library.register_vmap("torchdwt::filter_bank", _vmap)
