"""Drives the compiled kernels, on tensors that the caller has allocated.

A kernel takes up to three axes in one sweep. This module decides which axes go together.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchdwt.engine import library  # noqa: F401  (defines the operators)
from torchdwt.engine.axis import Axis, half_of
from torchdwt.engine.boundary import MODES
from torchdwt.engine.reference import is_inexact
from torchdwt.wavelets.program import lower
from torchdwt.wavelets.steps import Scheme

kernels = torch.ops.torchdwt
_HUGE_BYTES = 4 << 20
SLAB_BYTES = 4 << 20  # what one thread of a fused CPU pass may hold
_BITS = {1: torch.int8, 2: torch.int16, 4: torch.int32, 8: torch.int64}


class Band(NamedTuple):
    slot: int
    tensor: Tensor
    gain: float = 1.0


class _Encoded(NamedTuple):
    delays: int
    size: int
    fields: list[float]


@functools.lru_cache(maxsize=1024)
def _program(scheme: Scheme) -> _Encoded:
    phase, delays, instructions = lower(scheme)
    fields = [phase, len(instructions), *(field for step in instructions for field in step)]
    return _Encoded(delays, len(instructions), [float(field) for field in fields])


@functools.lru_cache(maxsize=1024)
def _arguments(ndim: int, *axes: Axis) -> tuple[list[int] | list[float], ...]:
    return (
        [axis.dim + ndim for axis in axes],
        [axis.coefficients for axis in axes],
        [MODES.index(axis.mode) for axis in axes],
        [axis.carry for axis in axes],
        [field for axis in axes for field in _program(axis.stage).fields],
    )


def _real(x: Tensor) -> Tensor:
    return torch.view_as_real(x) if x.is_complex() else x


def allocate(like: Tensor, shape: Sequence[int]) -> Tensor:
    """An empty tensor whose dims lie in memory in the same order as those of `like`."""
    if like.is_contiguous() or 0 in like.stride():
        out = like.new_empty(shape)
    else:
        order: list[int] = []
        for dim in range(like.ndim):  # an insertion sort, because symbolic strides have no key
            order.insert(sum(bool(like.stride(d) >= like.stride(dim)) for d in order), dim)
        out = torch.empty_permuted(shape, order, dtype=like.dtype, device=like.device)
    if type(out) is Tensor and out.nbytes >= _HUGE_BYTES and out.is_cpu:
        torch.ops.torchdwt.advise_huge_pages.default(out)
    return out


def _outermost(x: Tensor, axes: Sequence[Axis]) -> int:
    return max(range(len(axes)), key=lambda k: x.stride(axes[k].dim))


def _fusable(x: Tensor, axes: Sequence[Axis]) -> bool:
    if len(axes) == 1:
        return True
    return is_inexact(x) and (_fusable_on_cuda if x.is_cuda else _fusable_on_cpu)(x, axes)


def _fusable_on_cuda(x: Tensor, axes: Sequence[Axis]) -> bool:
    programs = [_program(axis.stage) for axis in axes]
    if len(axes) > 2 or any(p.delays > 8 or p.size > 32 for p in programs):  # csrc/cuda/device.h
        return False
    # A tile reads along rows, so they must be dense. Haar's own kernel takes any layout.
    haar = all(p.delays == 0 and axis.samples % 2 == 0 for p, axis in zip(programs, axes))
    return haar or min(x.stride(axis.dim) for axis in axes) <= 2


def _fusable_on_cpu(x: Tensor, axes: Sequence[Axis]) -> bool:
    if len(axes) > 3:
        return False
    if x.numel() < 1 << 14:
        return True
    # A slab holds 16 rows of the outermost axis, and three more for each delay.
    outer = axes[_outermost(x, axes)]
    lanes = min(max(min(x.stride(axis.dim) for axis in axes), 1), 16)
    row = math.prod(axis.samples for axis in axes if axis is not outer) * lanes
    if row < 16 and outer.samples > 256:
        return False  # rows too narrow for vectors
    return row * max(x.element_size(), 4) * (16 + 3 * _program(outer.stage).delays) <= SLAB_BYTES


def groups(x: Tensor, axes: Sequence[Axis]) -> list[list[Axis]]:
    """The axes in groups that each take one sweep. Integer axes stay single, and in order."""
    rest, singles = list(axes), []
    while not _fusable(x, rest):
        singles.append([rest.pop(_outermost(x, rest) if is_inexact(x) else 0)])
    return [*singles, rest]


def transform(x: Tensor, bands: Sequence[Band], axes: Sequence[Axis], synthesis: bool) -> None:
    """Fills `bands` from the signal `x`, or `x` from `bands`; those left out count as zero."""
    if _fusable(x, axes):
        slots, tensors, gains = zip(*bands)
        kernel = kernels.synthesize if synthesis else kernels.analyze
        arguments = _arguments(x.ndim, *axes)
        if x.is_complex():
            x, tensors = _real(x), tuple(map(_real, tensors))
        kernel.default(x, tensors, slots, gains, *arguments)
        return
    k = _outermost(x, axes)
    axis, rest, below = axes[k], [*axes[:k], *axes[k + 1 :]], 2 ** (len(axes) - 1 - k)
    halves, inner = [], []
    for half in (0, 1):
        own = [band for band in bands if half_of(band.slot, k, len(axes)) == half]
        if own:
            shape = list(x.shape)
            shape[axis.dim] = axis.band_length(half)
            halves.append(Band(half, allocate(x, shape)))
            inner.append(
                [b._replace(slot=b.slot // (2 * below) * below + b.slot % below) for b in own]
            )
    if not synthesis:
        transform(x, halves, [axis], synthesis)
    for band, own in zip(halves, inner):
        transform(band.tensor, own, rest, synthesis)
    if synthesis:
        transform(x, halves, [axis], synthesis)


def lift(x: Tensor, axes: Sequence[Axis], synthesis: bool) -> None:
    """Turns the signal `x` into its packed bands in place, or back."""
    parts = groups(x, axes)
    for group in parts[::-1] if synthesis else parts:
        target = _real(x)
        if _program(group[0].stage).size == 0:  # no steps: move bits, whatever they mean
            target = target.view(_BITS[target.element_size()])
        kernels.lift.default(target, synthesis, *_arguments(x.ndim, *group))


def fold(padded: Tensor, dim: int, mode: str, before: int, n: int) -> Tensor:
    """As `boundary.fold`, but in place; returns a view."""
    kernels.fold.default(_real(padded), dim + padded.ndim, before, n, MODES.index(mode))
    return padded.narrow(dim, before, n)
