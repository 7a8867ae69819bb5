"""One level of the packed transform: convolutions for floats, and steps for integers.

Each axis maps a sequence to another of the same length, in which the two bands take turns. Its
sizes may be symbolic: see symbolic.py.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchdwt.engine.axis import Axis, Direction, is_adjoint, is_inverse, is_synthesis
from torchdwt.engine.reference.boundary import PAIRED, along, extend, fold, sample
from torchdwt.engine.reference.convolution import correlate, plane_dim, shape_of
from torchdwt.engine.symbolic import always_holds, are_fixed, checking_the_example, in_graph, part
from torchdwt.wavelets import Definition
from torchdwt.wavelets import program as code
from torchdwt.wavelets.bank import Bank, TensorBank, multiply_out
from torchdwt.wavelets.steps import Scheme

_WORKING = {torch.float16: torch.float32, torch.bfloat16: torch.float32}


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
    total: Tensor | int = 0  # of a step, in 64 bits
    for delay, op, a, b in instructions:
        if delay != code.NO_DELAY:
            held = delay - code.DELAY_EVEN
            half[held] = cut(half[held], dim, None, -1)
            half[1 - held] = cut(half[1 - held], dim, 1, None)
            total = cut(total, dim, 1, None) if isinstance(total, Tensor) else 0
        if op == code.SWAP:
            half = [half[1], half[0]]
        elif op in (code.LIFT_EVEN, code.LIFT_ODD):
            total = total + a * half[1 - (op - code.LIFT_EVEN)].long()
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
    filters = (
        bank.rows if isinstance(bank, Bank) else bank.matrix(bank.values.dtype, bank.values.device)
    )
    _, length = shape_of(filters)
    x = extend(x, dim, mode, bank.phase, bank.phase + length + 2 * (pairs - 1))
    place = plane_dim(x, dim) - 1
    return list(correlate(x, filters, dim, place, stride=2).unbind(place))


def _run_stage(
    x: Tensor, axis: Axis, direction: Direction, mode: str, lead: int, length: int
) -> list[Tensor]:
    """The even and the odd positions of `length` outputs, of which `lead` come before the first."""
    stage = axis.wavelet.stage(is_synthesis(direction), is_adjoint(direction))
    if isinstance(stage, Scheme) and not axis.wavelet.lossless:
        stage = multiply_out(stage)
    if lead:
        stage = stage.shifted(0, lead)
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
    if not is_adjoint(direction):
        return _run_stage(x, axis, direction, axis.mode, 0, length)
    margin = axis.wavelet.length
    even, odd = _run_stage(x, axis, direction, "zero", margin, length + 2 * margin)
    folded = fold(interleave(even, odd, dim), dim, axis.mode, margin, length)
    return [cut(folded, dim, start, None, 2) for start in (0, 1)]


def in_taps(wavelet: Definition, direction: Direction) -> Definition:
    """A wavelet that is being learned, with its steps multiplied out once for all the levels."""
    if not wavelet.learned:
        return wavelet
    taps = wavelet.taps(is_inverse(direction))
    with checking_the_example():  # no input changes their length
        return Definition.of_taps(wavelet.name, taps, taps)


def widen(x: Tensor) -> Tensor:
    """Half precision is computed in float32."""
    return x.to(torch.complex64 if x.dtype == torch.complex32 else _WORKING.get(x.dtype, x.dtype))


def analyze(x: Tensor, axes: Sequence[Axis], direction: Direction) -> list[Tensor]:
    """All the bands of one level, in the order of their numbers."""
    for axis in axes[:-1]:  # both halves go through the next axis together
        x = torch.cat(_run(x, axis, direction, axis.samples), axis.dim)
    bands = _run(x, axes[-1], direction, axes[-1].samples)
    for axis in axes[-2::-1]:
        pairs = [band.split([axis.band_length(0), axis.band_length(1)], axis.dim) for band in bands]
        bands = [pair[half] for half in (0, 1) for pair in pairs]
    return bands


def synthesize(bands: Sequence[Tensor], axes: Sequence[Axis], direction: Direction) -> Tensor:
    """The signal from the bands of one level, taking the axes in the opposite order."""
    for axis in axes[::-1]:
        bands = [interleave(low, high, axis.dim) for low, high in zip(bands[::2], bands[1::2])]
    (x,) = bands
    for axis in axes[::-1]:
        even, odd = _run(x, axis, direction, axis.samples)
        x = interleave(even, odd, axis.dim, axis.samples)
    return x
