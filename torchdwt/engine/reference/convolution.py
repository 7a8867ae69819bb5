"""Filters along any dim as one grouped convolution, in the full precision of its input.

The filters' outputs lie along a dim of their own, at `place`. That is negative, like `dim`, and
before it. Whatever precedes `place` is the convolution's batch and its groups.
"""

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchdwt.cache import Cache
from torchdwt.engine.axis import resized
from torchdwt.engine.reference.boundary import along
from torchdwt.engine.symbolic import (
    are_fixed,
    checking_the_example,
    is_recorded,
    is_unguarded,
    real_dtype,
)
from torchdwt.torch_private import constant_when_compiled, in_functorch

# A row of taps for each filter, in the order of the samples that they meet.
Filters = Tensor | tuple[tuple[float, ...], ...]

_CONVOLUTIONS = torch.conv1d, torch.conv2d, torch.conv3d
_TRANSPOSED = torch.conv_transpose1d, torch.conv_transpose2d, torch.conv_transpose3d
_uploaded = Cache(1 << 20)  # fixed filters by device, because a copy from the host waits for it


def shape_of(filters: Filters) -> tuple[int, int]:
    """How many there are, and their length."""
    if not isinstance(filters, Tensor):
        return len(filters), len(filters[0])
    with checking_the_example():  # no input changes them
        return int(filters.shape[0]), int(filters.shape[1])


def _weights(filters: Filters, dtype: torch.dtype, like: Tensor) -> Tensor:
    device = like.device
    if isinstance(filters, Tensor):
        return filters.to(dtype).to(device)  # in this order, as the device may have no float64
    if like.is_cpu or is_recorded() or in_functorch() or type(like) is not Tensor:
        return torch.tensor(filters, dtype=dtype, device=device)
    if like.is_cuda and torch.cuda.is_current_stream_capturing():  # the graph outlives the cache
        taps = [like.new_full((), tap, dtype=dtype) for row in filters for tap in row]
        return torch.stack(taps).reshape(len(filters), -1)
    if (weights := _uploaded.get((filters, dtype, device))) is None:
        with torch.inference_mode(False):
            weights = torch.tensor(filters, dtype=dtype, device=device)
        _uploaded.keep((filters, dtype, device), weights)
    return weights


@constant_when_compiled
def _rounds_float32(device: str) -> bool:
    """Whether torch's settings let a convolution round float32, as cuDNN's do by default."""
    backends: Any = torch.backends
    backend = backends.cudnn if device == "cuda" else backends.mkldnn
    return device in ("cpu", "cuda", "xpu") and backend.conv.fp32_precision in ("tf32", "bf16")


def _is_for_onnx() -> bool:
    return is_unguarded() and torch.onnx.is_in_onnx_export()


def can_convolve(x: Tensor) -> bool:
    """onnxruntime has no convolution in float64, and torch has none of an empty plane."""
    if x.dtype == torch.float64 and _is_for_onnx():
        return False
    return not any(are_fixed(n) and n == 0 for n in x.shape)


def _groups(batch: Sequence[Any]) -> int:
    """The channels, if their number is known. Without groups, oneDNN pads the filters to 16."""
    for n in batch[::-1]:
        if not are_fixed(n):  # to group across it, an exporter would ask what divides it
            break
        if n > 1:
            return n
    return 1


@constant_when_compiled
def _has_autocast(device: str) -> bool:
    return torch.amp.is_autocast_available(device)


def _dtype_for(x: Tensor) -> torch.dtype:
    """That of the convolution."""
    rounds = _rounds_float32(x.device.type) and not _is_for_onnx()
    return torch.float64 if rounds else real_dtype(x.dtype)


def _grouped(x: Tensor, weights: Tensor, transposed: bool = False, **spacing: Any) -> Tensor:
    """`(*batch, inputs, *sizes) -> (*batch, outputs, *sizes)`, by the weights of one group."""
    if x.is_complex():
        parts = torch.view_as_real(x.resolve_conj()).unbind(-1)
        return torch.complex(*[_grouped(part, weights, transposed, **spacing) for part in parts])
    rank, device = weights.ndim - 2, x.device.type
    batch, sizes = x.shape[: -rank - 1], x.shape[-rank:]
    with checking_the_example():
        outputs, inputs = [int(n) for n in weights.shape[:2]][:: -1 if transposed else 1]
    if (groups := _groups(batch)) > 1:
        weights = weights.repeat(groups, *[1] * (rank + 1))
    planes = x.reshape(-1, groups * inputs, *sizes).to(weights.dtype)
    run: Any = (_TRANSPOSED if transposed else _CONVOLUTIONS)[rank - 1]
    autocast = _has_autocast(device)
    with torch.autocast(device, enabled=False) if autocast else contextlib.nullcontext():
        y = run(planes, weights, groups=groups, **spacing)
    return y.to(x.dtype).reshape(*batch, outputs, *y.shape[2:])


def on_blocks(x: Tensor, filters: Filters, rank: int, transposed: bool = False) -> Tensor:
    """From `(*batch, *sizes)` to `(*batch, filters, *sizes)`, or back, along one to three dims.

    Each filter is a flattened block of two samples a side, and the blocks do not overlap.
    """
    weights = _weights(filters, _dtype_for(x), x).reshape(-1, 1, *[2] * rank)
    if not transposed:
        return _grouped(x.unsqueeze(-rank - 1), weights, stride=[2] * rank)
    y = _grouped(x, weights, transposed, stride=[2] * rank)
    return y.reshape(*x.shape[: -rank - 1], *y.shape[-rank:])  # ONNX would keep a `squeeze`


def _along_one_dim(
    x: Tensor, weights: Tensor, dim: int, place: int, stride: int, dilation: int, padding: int
) -> Tensor:
    """By `(outputs, inputs, taps)`, where those lie along `place`.

    The dims between `place` and `dim` count as one, and so do those after `dim`.
    """
    before, after = x.shape[place + 1 : dim], x.shape[dim:][1:]
    outer, inner = [[math.prod(sizes)] if sizes else [] for sizes in (before, after)]
    # Winograd's method and the FFT let a sample, or a NaN, reach outputs that its taps do not.
    # They take no dilation, so a dense filter gets one along a dim where it has a single tap.
    dense = stride == 1 and dilation == 1
    outer = [1] if dense and not (outer or inner) else outer
    window, strides, dilations, paddings = [
        [beside] * len(outer) + [n] + [beside] * len(inner)
        for n, beside in ((-1, 1), (stride, 1), (dilation, 2 if dense else 1), (padding, 0))
    ]
    x = x.reshape(*x.shape[: place + 1], *outer, x.shape[dim], *inner)
    weights = weights.reshape(*weights.shape[:2], *window)
    y = _grouped(x, weights, stride=strides, dilation=dilations, padding=paddings)
    return y.reshape(*y.shape[: -len(window)], *before, y.shape[-1 - len(inner)], *after)


def _interleaved(x: Tensor, dim: int, place: int) -> Tensor:
    """The phases along `place` take turns along `dim`. onnxruntime is slow with more dims."""
    batch, phases, sizes = x.shape[:place], x.shape[place], x.shape[place + 1 :]
    rows, columns = math.prod(x.shape[place + 1 :][: dim - place]), math.prod(x.shape[dim:][1:])
    x = x.reshape(-1, phases, rows, columns).transpose(1, 2)
    return x.reshape(*batch, *resized(sizes, [dim], [phases * sizes[dim]]))


def plane_dim(x: Tensor, dim: int) -> int:
    """Where the planes of `x` begin, for filters along `dim`. Many short lines would be slower."""
    return -2 if dim == -1 and x.ndim > 2 else dim


def correlate(
    x: Tensor, filters: Filters, dim: int, place: int, stride: int = 1, dilation: int = 1
) -> Tensor:
    """`y[h, i] = sum(filters[h][k] * x[stride * i + dilation * k])`, wherever all those exist."""
    if can_convolve(x):
        weights = _weights(filters, _dtype_for(x), x).unsqueeze(1)
        return _along_one_dim(x.unsqueeze(place), weights, dim, place, stride, dilation, 0)
    count = (x.shape[dim] - dilation * (shape_of(filters)[1] - 1) - 1) // stride + 1
    first, x = stride * torch.arange(count, device=x.device), x.unsqueeze(place)
    terms = [
        along(taps, place) * x.index_select(dim, first + dilation * k)
        for k, taps in enumerate(_weights(filters, x.dtype, x).unbind(1))
    ]
    return sum(terms[1:], terms[0])


def spread(
    y: Tensor,
    filters: Filters,
    dim: int,
    place: int,
    stride: int = 1,
    dilation: int = 1,
    crop: int = 0,
) -> Tensor:
    """The transpose of `correlate`, less `crop` strides at each end."""
    count, length = shape_of(filters)
    if can_convolve(y):  # a plain convolution for each phase takes half as long as a transposed one
        weights = _weights(filters, _dtype_for(y), y).reshape(count, -1, stride).flip(1)
        padding = dilation * (length // stride - 1) - crop
        x = _along_one_dim(y, weights.permute(2, 0, 1), dim, place, 1, dilation, padding)
        return _interleaved(x, dim, place) if stride > 1 else x.squeeze(place)
    last = stride * (y.shape[dim] - 1)
    samples = last + dilation * (length - 1) + 1 - 2 * stride * crop
    positions = torch.arange(samples, device=y.device) + stride * crop
    terms = []
    for k, taps in enumerate(_weights(filters, y.dtype, y).unbind(1)):
        j = positions - dilation * k
        missed = (j < 0) | (j > last) | (j % stride != 0)
        term = (along(taps, place) * y).sum(place)
        term = term.index_select(dim, j.masked_fill(missed, 0) // stride)
        terms.append(term.masked_fill(along(missed, dim), 0))
    return sum(terms[1:], terms[0])
