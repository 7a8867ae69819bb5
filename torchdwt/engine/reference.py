"""The transform in plain torch ops: the specification that the kernels are tested against.

It also serves devices that have no kernels, wavelets that are being learned or have no steps, and
export to ONNX. Torch differentiates it by itself.
"""

from __future__ import annotations

import contextlib

import torch
from torch import Tensor

from torchdwt.engine.axis import Axis
from torchdwt.engine.boundary import extend
from torchdwt.wavelets import program as code
from torchdwt.wavelets.bank import Bank
from torchdwt.wavelets.steps import Scheme

_WORKING = {torch.float16: torch.float32, torch.bfloat16: torch.float32}


def is_inexact(x: Tensor) -> bool:
    return x.is_floating_point() or x.is_complex()


def _cut(x: Tensor, dim: int, start: int | None, stop: int | None, step: int = 1) -> Tensor:
    return x[(..., slice(start, stop, step)) + (slice(None),) * (-1 - dim)]


def _interleave(even: Tensor, odd: Tensor, dim: int) -> Tensor:
    pairs = odd.shape[dim]
    shape = list(odd.shape)
    shape[dim] = 2 * pairs
    joined = torch.stack([even.narrow(dim, 0, pairs), odd], dim).reshape(shape)
    return (
        joined if even.shape[dim] == pairs else torch.cat([joined, _cut(even, dim, -1, None)], dim)
    )


def _run_steps(x: Tensor, dim: int, scheme: Scheme, mode: str, pairs: int) -> list[Tensor]:
    phase, delays, instructions = code.lower(scheme)
    x = extend(x, dim, mode, phase - 2 * delays, phase + 2 * pairs)
    paired = [*x.shape[:dim], delays + pairs, 2, *x.shape[dim:][1:]]
    half = list(x.reshape(paired).unbind(dim))
    exact = not is_inexact(x)
    total: Tensor | int = 0  # of an integer step, in 64 bits
    for delay, op, *numbers in instructions:
        a, b = [n.to(x.device) if isinstance(n, Tensor) else n for n in numbers]
        if delay != code.NO_DELAY:
            held = delay - code.DELAY_EVEN
            half[held] = _cut(half[held], dim, None, -1)
            half[1 - held] = _cut(half[1 - held], dim, 1, None)
            total = _cut(total, dim, 1, None) if isinstance(total, Tensor) else 0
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
            half[target] = (half[target] + sign * ((total + a) >> b)).to(x.dtype)
            total = 0
    return half


def _run_pyramid(x: Tensor, dim: int, bank: Bank, mode: str, pairs: int) -> list[Tensor]:
    """Mallat's algorithm: convolve with both filters, and keep every other result."""
    if x.is_complex():
        parts = _run_pyramid(torch.view_as_real(x.resolve_conj()), dim - 1, bank, mode, pairs)
        return [torch.complex(*part.unbind(-1)) for part in parts]
    width = len(bank.rows[0]) + 2 * (pairs - 1)
    lines = extend(x, dim, mode, bank.phase, bank.phase + width).movedim(dim, -1)
    dtype = torch.float64 if x.is_cuda else x.dtype  # cuDNN would round float32 to 10 bits
    filters = torch.tensor(bank.rows, dtype=dtype, device=x.device)
    autocast = torch.amp.is_autocast_available(x.device.type)
    with torch.autocast(x.device.type, enabled=False) if autocast else contextlib.nullcontext():
        out = torch.conv1d(lines.reshape(-1, 1, width).to(dtype), filters[:, None], stride=2)
    return [
        out[:, h].to(x.dtype).reshape(*lines.shape[:-1], pairs).movedim(-1, dim) for h in (0, 1)
    ]


def _run(x: Tensor, axis: Axis, length: int) -> tuple[Tensor, Tensor]:
    """The even and the odd positions of the first `length` outputs."""
    dim, stage = axis.dim, axis.stage
    if axis.carry:
        last = _cut(x, dim, -1, None)
        last = last if axis.carry == 1 else axis.carry * last
        if length == 1:
            return last, _cut(x, dim, 0, 0)
        even, odd = _run(_cut(x, dim, None, -1), axis._replace(carry=0.0), length - 1)
        return torch.cat([even, last], dim), odd
    if isinstance(stage, Bank):
        even, odd = _run_pyramid(x, dim, stage, axis.mode, (length + 1) // 2)
    else:
        even, odd = _run_steps(x, dim, stage, axis.mode, (length + 1) // 2)
    return even, odd.narrow(dim, 0, length // 2) if length % 2 == 1 else odd


def widen(x: Tensor) -> Tensor:
    """Half precision is computed in float32."""
    return x.to(torch.complex64 if x.dtype == torch.complex32 else _WORKING.get(x.dtype, x.dtype))


def analyze(x: Tensor, axes: list[Axis]) -> list[Tensor]:
    """All the bands of one level, in the order of their slots."""
    for axis in axes[:-1]:  # both halves go through the next axis together
        x = torch.cat(_run(x, axis, axis.coefficients), axis.dim)
    bands = list(_run(x, axes[-1], axes[-1].coefficients))
    for axis in axes[-2::-1]:
        halves = [
            band.split([axis.band_length(0), axis.band_length(1)], axis.dim) for band in bands
        ]
        bands = [pair[half] for half in (0, 1) for pair in halves]
    return bands


def synthesize(bands: list[Tensor], axes: list[Axis]) -> Tensor:
    """The signal from all the bands of one level, taking the axes in the opposite order."""
    for axis in axes[::-1]:
        bands = [_interleave(low, high, axis.dim) for low, high in zip(bands[::2], bands[1::2])]
    (x,) = bands
    for axis in axes[::-1]:
        x = _interleave(*_run(x, axis, axis.samples), axis.dim)
    return x
