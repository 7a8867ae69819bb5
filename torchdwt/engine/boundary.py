"""What a finite sequence holds beyond its ends, in torch ops. The twin of csrc/core/boundary.h."""

from __future__ import annotations

from typing import Any, Literal

import torch
from torch import Tensor

# How each mode continues `1 2 4` on both sides.
Mode = Literal[
    "zero",  # 0 0 | 1 2 4 | 0 0
    "symmetric",  # 2 1 | 1 2 4 | 4 2
    "constant",  # 1 1 | 1 2 4 | 4 4
    "smooth",  # -1 0 | 1 2 4 | 6 8
    "periodic",  # 2 4 | 1 2 4 | 1 2
    "periodization",  # 4 4 | 1 2 4 | 4 1, and only half as many coefficients as samples
    "reflect",  # 4 2 | 1 2 4 | 2 1
    "antisymmetric",  # -2 -1 | 1 2 4 | -4 -2
    "antireflect",  # -2 0 | 1 2 4 | 6 7
]
MODES: tuple[Mode, ...] = Mode.__args__  # type: ignore[attr-defined]  # in pywt's numbering

Term = tuple[Tensor, Tensor | None]  # indices into the sequence, and weights unless they are 1


def _terms(mode: str, j: Tensor, n: int) -> list[Term]:
    """The terms whose sum is the sample at each position `j` outside a sequence of `n`."""
    if mode == "zero":
        return []
    if mode == "periodic":
        return [(j % n, None)]
    if mode == "periodization":
        return [((j % (n + n % 2)).clamp(max=n - 1), None)]
    if mode in ("symmetric", "antisymmetric"):
        i = j % (2 * n)
        sign = None if mode == "symmetric" else torch.where(i < n, 1, -1)
        return [(torch.minimum(i, 2 * n - 1 - i), sign)]
    end = j.clamp(0, n - 1)
    if mode == "constant" or n == 1:
        return [(end, None)]
    if mode == "smooth":
        return [(end, 1 + (j - end).abs()), (end - (j - end).sign(), -(j - end).abs())]
    i = j % (2 * n - 2)
    mirrored = torch.minimum(i, 2 * n - 2 - i)
    if mode == "reflect":
        return [(mirrored, None)]
    rise = (j - i) // (n - 1)  # each period adds 2 * (x[n - 1] - x[0])
    first = torch.zeros_like(j)
    return [
        (mirrored, torch.where(i < n, 1, -1)),
        (first, -rise),
        (first + n - 1, rise + 2 * (i >= n)),
    ]


def _weighted(values: Tensor, weight: Tensor | None, dim: int) -> Tensor:
    if weight is None:
        return values
    weight = weight.reshape([-1] + [1] * (-1 - dim))
    return torch.where(weight == 0, 0, values * weight)  # a NaN at one end stays there


def _outside(x: Tensor, dim: int, mode: str, begin: int, count: Any) -> Tensor:
    if mode == "zero":
        shape = list(x.shape)
        shape[dim] = count
        return x.new_zeros(shape)
    terms = _terms(mode, torch.arange(count, device=x.device) + begin, x.shape[dim])
    first, *rest = (_weighted(x.index_select(dim, index), weight, dim) for index, weight in terms)
    return sum(rest, first)


def extend(x: Tensor, dim: int, mode: str, begin: int, end: int) -> Tensor:
    """Positions `begin` to `end` of `x` along `dim`, which is negative."""
    n = x.shape[dim]
    if torch.jit.is_tracing():  # its sizes are tensors
        n, end = int(n), int(end)
    before, after = max(-begin, 0), torch.sym_max(end - n, 0)
    if not (before == 0 and isinstance(after, int) and after == 0):
        x = torch.cat(
            [_outside(x, dim, mode, -before, before), x, _outside(x, dim, mode, n, after)], dim
        )
    whole = isinstance(end, int) and begin <= 0 and end >= n  # a slice has a costly gradient
    return x if whole else x.narrow(dim, begin + before, end - begin)


def fold(padded: Tensor, dim: int, mode: str, before: int, n: int) -> Tensor:
    """The adjoint of `extend`, for `n` samples that follow `before` extra ones."""
    x = padded.narrow(dim, before, n)
    for start, count in ((0, before), (before + n, padded.shape[dim] - before - n)):
        positions = torch.arange(count, device=x.device) + start - before
        for index, weight in _terms(mode, positions, n):
            x = x.index_add(dim, index, _weighted(padded.narrow(dim, start, count), weight, dim))
    return x
