"""What a finite sequence holds beyond its ends, in torch ops. The twin of csrc/core/boundary.h."""

from typing import Any, Literal

import torch
from torch import Tensor

from torchdwt.engine.axis import resized
from torchdwt.engine.symbolic import are_fixed, in_graph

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

OLD_NAMES = {  # which PyWavelets still takes
    "zpd": "zero",
    "cpd": "constant",
    "sym": "symmetric",
    "ppd": "periodic",
    "sp1": "smooth",
    "per": "periodization",
}
# Periodic, and blind to the last sample of an odd length, which the packed transform carries.
PAIRED = "paired"

Term = tuple[Tensor, Tensor | None]  # indices into the sequence, and weights unless they are 1


def _terms(mode: str, j: Tensor, length: Any) -> list[Term]:
    """The terms whose sum is the sample at each position `j`, inside the sequence or outside."""
    n = in_graph(length, j.device)
    if mode == "periodic":
        return [(j % n, None)]
    if mode == PAIRED:
        return [(j % (n - n % 2).clamp(min=1), None)]
    if mode == "periodization":
        return [(torch.minimum(j % (n + n % 2), n - 1), None)]
    if mode in ("symmetric", "antisymmetric"):
        i = j % (2 * n)
        sign = None if mode == "symmetric" else torch.where(i < n, 1, -1)
        return [(torch.minimum(i, 2 * n - 1 - i), sign)]
    end = torch.minimum(j.clamp(min=0), n - 1)
    if mode in ("zero", "constant"):
        return [(end, (j == end).long() if mode == "zero" else None)]
    sloped = (n > 1).long()  # one sample has no slope, so it stays constant
    if mode == "smooth":
        beyond = (j - end) * sloped
        return [(end, 1 + beyond.abs()), (end - beyond.sign(), -beyond.abs())]
    i = j % (2 * n - 2).clamp(min=1)
    mirrored = torch.minimum(i, 2 * n - 2 - i)
    if mode == "reflect":
        return [(mirrored, None)]
    rise = (j - i) * sloped // (n - 1).clamp(min=1)  # each period adds 2 * (x[n - 1] - x[0])
    first = torch.zeros_like(j)
    return [
        (mirrored, torch.where(i < n, 1, -1)),
        (first, -rise),
        (first + n - 1, rise + 2 * (i >= n).long()),
    ]


def along(vector: Tensor, dim: int) -> Tensor:
    """A vector that broadcasts along `dim`, which is negative."""
    return vector[(slice(None),) + (None,) * (-1 - dim)]


def _weighted(values: Tensor, weight: Tensor | None, dim: int) -> Tensor:
    if weight is None:
        return values
    weight = along(weight, dim)
    product = values * weight.to(values.dtype)
    return product.masked_fill(weight == 0, 0)  # a NaN at one end stays there


def sample(x: Tensor, dim: int, mode: str, positions: Tensor) -> Tensor:
    """What `x` holds at any `positions` along `dim`, which is negative."""
    terms = _terms(mode, positions, x.shape[dim])
    first, *rest = (_weighted(x.index_select(dim, index), weight, dim) for index, weight in terms)
    return sum(rest, first)


def _margins(x: Tensor, dim: int, mode: str, before: int, after: int) -> list[Tensor]:
    n = x.shape[dim]
    if mode == "zero":
        return [x.new_zeros(resized(x.shape, [dim], [count])) for count in (before, after)]
    fits = are_fixed(n) and max(before, after) <= n
    if fits and (mode == "periodic" or (mode == "periodization" and n % 2 == 0)):
        return [x.narrow(dim, n - before, before), x.narrow(dim, 0, after)]
    j = torch.arange(-before, after, device=x.device)
    both = sample(x, dim, mode, torch.where(j < 0, j, j + n))
    return list(both.split([before, after], dim))


def with_margins(x: Tensor, dim: int, mode: str, before: int, after: int) -> Tensor:
    """`x` and so many samples beyond each end. Copying the rest is faster than indexing it."""
    if not (before or after):
        return x
    head, tail = _margins(x, dim, mode, before, after)
    return torch.cat([head] * (before > 0) + [x] + [tail] * (after > 0), dim)


def extend(x: Tensor, dim: int, mode: str, begin: int, end: int) -> Tensor:
    """Positions `begin` to `end` of `x` along `dim`, which is negative."""
    n = x.shape[dim]
    if mode == PAIRED or not are_fixed(n, begin, end):
        return sample(x, dim, mode, torch.arange(end - begin, device=x.device) + begin)
    before = max(-begin, 0)
    x = with_margins(x, dim, mode, before, max(end - n, 0))
    whole = begin <= 0 and end >= n  # a slice has a costly gradient
    return x if whole else x.narrow(dim, begin + before, end - begin)


def fold(padded: Tensor, dim: int, mode: str, before: int, n: int) -> Tensor:
    """The adjoint of `extend`, for `n` samples that follow `before` extra ones."""
    x = padded.narrow(dim, before, n)
    if mode == "zero":
        return x
    for start, count in ((0, before), (before + n, padded.shape[dim] - before - n)):
        positions = torch.arange(count, device=x.device) + start - before
        for index, weight in _terms(mode, positions, n):
            # Not `index_add`, which TorchScript's ONNX exporter gets wrong if an index repeats.
            values = _weighted(padded.narrow(dim, start, count), weight, dim)
            x = x.scatter_add(dim, along(index, dim).expand_as(values), values)
    return x
