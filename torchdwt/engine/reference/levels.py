"""The transform in plain torch ops: the specification that the kernels are tested against.

It also serves devices that have no kernels, tracing and export to ONNX. Torch differentiates it by
itself. It prefers a wavelet's steps to its taps, so it checks the tap kernels by another method.
Its sizes may be symbolic: see symbolic.py.
"""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchdwt.engine.axis import Axis, Direction, is_adjoint, is_inverse, is_synthesis
from torchdwt.engine.reference.boundary import PAIRED, along, extend, fold, sample
from torchdwt.engine.symbolic import always_holds, are_fixed, in_graph, part
from torchdwt.wavelets import program as code
from torchdwt.wavelets.bank import Bank, TensorBank
from torchdwt.wavelets.steps import Scheme

_WORKING = {torch.float16: torch.float32, torch.bfloat16: torch.float32}


def is_inexact(x: Tensor) -> bool:
    return x.is_floating_point() or x.is_complex()


def cut(x: Tensor, dim: int, start: int | None, stop: int | None, step: int = 1) -> Tensor:
    return x[(..., slice(start, stop, step)) + (slice(None),) * (-1 - dim)]


def interleave(even: Tensor, odd: Tensor, dim: int, length: Any = None) -> Tensor:
    """An exporter cannot prove that two symbolic halves add up to `length`, so it may be given."""
    pairs = odd.shape[dim]
    if not are_fixed(even.shape[dim], pairs):
        j = torch.arange(even.shape[dim] + pairs if length is None else length, device=odd.device)
        return torch.cat([even, odd], dim).index_select(dim, j // 2 + j % 2 * even.shape[dim])
    shape = list(odd.shape)
    shape[dim] = 2 * pairs
    joined = torch.stack([even.narrow(dim, 0, pairs), odd], dim).reshape(shape)
    return (
        joined if even.shape[dim] == pairs else torch.cat([joined, cut(even, dim, -1, None)], dim)
    )


def _pairs(x: Tensor, dim: int, mode: str, begin: int, count: int) -> list[Tensor]:
    """The first and the second samples of `count` pairs, from position `begin` on."""
    if not are_fixed(x.shape[dim], count):
        first = 2 * torch.arange(count, device=x.device) + begin
        return [sample(x, dim, mode, first), sample(x, dim, mode, first + 1)]
    x = extend(x, dim, mode, begin, begin + 2 * count)
    return list(x.reshape([*x.shape[:dim], count, 2, *x.shape[dim:][1:]]).unbind(dim))


def _run_steps(x: Tensor, dim: int, scheme: Scheme, mode: str, pairs: int) -> list[Tensor]:
    phase, delays, instructions = code.lower(scheme)
    half = _pairs(x, dim, mode, phase - 2 * delays, delays + pairs)
    exact = not is_inexact(x)
    total: Tensor | int = 0  # of an integer step, in 64 bits
    for delay, op, *numbers in instructions:
        a, b = [n.to(x.device) if isinstance(n, Tensor) else n for n in numbers]
        if delay != code.NO_DELAY:
            held = delay - code.DELAY_EVEN
            half[held] = cut(half[held], dim, None, -1)
            half[1 - held] = cut(half[1 - held], dim, 1, None)
            total = cut(total, dim, 1, None) if isinstance(total, Tensor) else 0
        if op == code.SWAP:
            half = [half[1], half[0]]
        elif op == code.RUNG:
            half = [half[0] + a * half[1], half[1] - a * half[0]]
        elif op == code.SCALE:
            half = [a * half[0], b * half[1]]
        elif op in (code.LIFT_EVEN, code.LIFT_ODD):
            target = op - code.LIFT_EVEN
            if exact:
                total = total + a * half[1 - target].long()
            else:
                half[target] = half[target] + a * half[1 - target]
        elif op != code.NO_OP:
            target, sign = (op - code.ADD_EVEN) % 2, 1 if op < code.SUBTRACT_EVEN else -1
            # ONNX has no signed shift, and its exporters truncate a quotient or take it in float32.
            total = total + a
            rounded = (total - total % 2**b) // 2**b
            half[target] = (half[target] + sign * rounded).to(x.dtype)
            total = 0
    return half


def _run_filters(
    x: Tensor, dim: int, bank: Bank | TensorBank, mode: str, pairs: int
) -> list[Tensor]:
    """Convolves with both filters, and keeps every other result."""
    if x.is_complex():
        parts = _run_filters(torch.view_as_real(x.resolve_conj()), dim - 1, bank, mode, pairs)
        return [torch.complex(*part.unbind(-1)) for part in parts]
    dtype = torch.float64 if x.is_cuda else x.dtype  # cuDNN would round float32 to 10 bits
    filters = bank.matrix(dtype, x.device)
    width = filters.shape[1] + 2 * (pairs - 1)
    lines = extend(x, dim, mode, bank.phase, bank.phase + width).transpose(dim, -1)
    autocast = torch.amp.is_autocast_available(x.device.type)
    with torch.autocast(x.device.type, enabled=False) if autocast else contextlib.nullcontext():
        out = torch.conv1d(lines.reshape(-1, 1, width).to(dtype), filters[:, None], stride=2)
    return [
        out[:, h].to(x.dtype).reshape(*lines.shape[:-1], pairs).transpose(dim, -1) for h in (0, 1)
    ]


def _run_stage(
    x: Tensor, axis: Axis, direction: Direction, mode: str, lead: int, length: int
) -> list[Tensor]:
    """The even and the odd positions of `length` outputs, of which `lead` come before the first."""
    synthesis = is_synthesis(direction)
    stage = axis.wavelet.stage(synthesis, is_adjoint(direction))
    if axis.shift or lead:
        stage = (
            stage.shifted(0, axis.shift + lead) if synthesis else stage.shifted(axis.shift, lead)
        )
    run: Any = _run_steps if isinstance(stage, Scheme) else _run_filters
    even, odd = run(x, axis.dim, stage, mode, (length + 1) // 2)
    return [even, odd if always_holds(length % 2 == 0) else part(odd, axis.dim, 0, length // 2)]


def _run_carrying(x: Tensor, axis: Axis, direction: Direction, length: int) -> list[Tensor]:
    """A last sample with no partner skips the filters. Under a mirror, only a lone one has none."""
    n = in_graph(length, x.device)
    if axis.mode == "reflect":
        even, odd = _run(x, axis._replace(carry=0.0), direction, length)
        place = 1 - n
    else:  # the transpose of a periodic filter is periodic too, so nothing is folded
        even, odd = _run_stage(x, axis, direction, PAIRED, 0, length)
        place = n // 2
    carried = torch.arange(even.shape[axis.dim], device=x.device) == place
    last = x.index_select(axis.dim, n - 1)
    last = last if axis.carry == 1 else axis.carry * last
    return [torch.where(along(carried, axis.dim), last, even), odd]


def _run(x: Tensor, axis: Axis, direction: Direction, length: int) -> list[Tensor]:
    """The even and the odd positions of `length` outputs."""
    dim = axis.dim
    if axis.carry:
        return _run_carrying(x, axis, direction, length)
    if not is_adjoint(direction) or axis.mode == "zero":
        return _run_stage(x, axis, direction, axis.mode, 0, length)
    margin = axis.wavelet.length
    even, odd = _run_stage(x, axis, direction, "zero", margin, length + 2 * margin)
    folded = fold(interleave(even, odd, dim), dim, axis.mode, margin, length)
    return [cut(folded, dim, start, None, 2) for start in (0, 1)]


def _run_dilated(bands: Sequence[Tensor], axis: Axis, direction: Direction) -> list[Tensor]:
    """Both bands of a signal, or the signal of both bands, with no decimation."""
    synthesis, n = is_synthesis(direction), in_graph(axis.samples, bands[0].device)
    taps = axis.wavelet.taps(is_inverse(direction))
    positions = torch.arange(axis.samples, device=n.device)
    sums: list[Any] = [0, 0]
    for k in range(axis.wavelet.length):
        shift = axis.dilation * k + axis.offset()
        index = (positions - shift if synthesis else positions + shift) % n
        moved = [band.index_select(axis.dim, index) for band in bands]
        sums = [sums[h] + axis.scale * taps[h][k] * moved[h * synthesis] for h in (0, 1)]
    return [sums[0] + sums[1]] if synthesis else sums


def widen(x: Tensor) -> Tensor:
    """Half precision is computed in float32."""
    return x.to(torch.complex64 if x.dtype == torch.complex32 else _WORKING.get(x.dtype, x.dtype))


def analyze(x: Tensor, axes: Sequence[Axis], direction: Direction) -> list[Tensor]:
    """All the bands of one level, in the order of their numbers."""

    def halves(x: Tensor, axis: Axis) -> list[Tensor]:
        if axis.dilation:
            return _run_dilated([x], axis, direction)
        return _run(x, axis, direction, axis.coefficients)

    for axis in axes[:-1]:  # both halves go through the next axis together
        x = torch.cat(halves(x, axis), axis.dim)
    bands = halves(x, axes[-1])
    for axis in axes[-2::-1]:
        pairs = [band.split([axis.band_length(0), axis.band_length(1)], axis.dim) for band in bands]
        bands = [pair[half] for half in (0, 1) for pair in pairs]
    return bands


def synthesize(
    given: Sequence[Tensor | None], axes: Sequence[Axis], direction: Direction
) -> Tensor:
    """The signal from the bands of one level, taking the axes in the opposite order."""
    like = next(band for band in given if band is not None)
    bands = [torch.zeros_like(like) if band is None else band for band in given]
    for axis in axes[::-1]:
        pairs = list(zip(bands[::2], bands[1::2]))
        if axis.dilation:
            bands = [_run_dilated(pair, axis, direction)[0] for pair in pairs]
        else:
            bands = [interleave(low, high, axis.dim) for low, high in pairs]
    (x,) = bands
    for axis in axes[::-1]:
        if not axis.dilation:
            even, odd = _run(x, axis, direction, axis.samples)
            x = interleave(even, odd, axis.dim, axis.samples)
    return x
