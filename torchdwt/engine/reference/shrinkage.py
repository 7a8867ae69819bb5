"""Shrinkage and distances in plain torch ops. The twin of csrc/core/functions.h."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor


def _phase(x: Tensor) -> Tensor:
    """`x / |x|`. Real data avoids `sgn`, with which a compiled graph loses its dynamic shapes."""
    return x.sgn() if x.is_complex() else x.sign()


def _firm(x: Tensor, low: Tensor, high: Tensor) -> Tensor:
    magnitude = x.abs()
    # Entries off the line must not divide: the gradient of an unused infinity is NaN.
    sloped = (low < magnitude) & (magnitude <= high)
    rise = torch.where(sloped, magnitude - low, 0)
    line = rise + low * (rise / torch.where(sloped, high - low, 1))
    return torch.where(sloped, line * _phase(x), torch.where(magnitude <= low, 0, x))


def shrink(x: Tensor, rule: str, low: Tensor, high: Tensor | None = None) -> Tensor:
    """For every rule but "firm", `high` is the substitute, and by default 0."""
    if rule == "firm":
        assert high is not None
        return _firm(x, low, high)
    substitute = 0 if high is None else high
    if rule in ("greater", "less"):
        return torch.where(x < low if rule == "greater" else x > low, substitute, x)
    magnitude = x.abs()
    if rule != "hard":
        dropped = magnitude <= low
        cut = low if rule == "soft" else low * (low / torch.where(dropped, 1, magnitude))
        x = torch.where(dropped, 0, x - cut * _phase(x))
        if high is None:
            return x
    return torch.where(magnitude < low, substitute, x)


def distance(y: Tensor, name: str, delta: float = 1.0) -> Tensor:
    """Of each element from 0: "l1", "l2" or "huber"."""
    if name == "l2":
        return (y * y.conj()).real if y.is_complex() else y * y
    magnitude = y.abs()
    if name == "l1":
        return magnitude
    inner = magnitude.clamp(max=delta)
    return inner * (magnitude - inner / 2)


def median_above(magnitudes: Tensor, floor: Tensor, dims: Sequence[int]) -> Tensor:
    """NumPy's median along `dims` of those above the floor, or 0 if there are none."""
    above, last = magnitudes > floor, list(range(magnitudes.ndim - len(dims), magnitudes.ndim))
    moved = torch.where(above, magnitudes, math.inf).movedim(
        [dim + magnitudes.ndim for dim in dims], last
    )
    values = moved.flatten(last[0]).sort().values
    count = above.long().sum(list(dims)).unsqueeze(-1)
    low, high = (values.gather(-1, rank // 2) for rank in ((count - 1).clamp(min=0), count))
    return torch.where(count > 0, low + (high - low) / 2, 0).reshape(floor.shape)
