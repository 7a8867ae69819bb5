"""Thresholding of coefficients."""

from __future__ import annotations

from typing import Any, Literal

import torch
from torch import Tensor

from torchdwt.arguments import as_operand, as_tensor, rounded
from torchdwt.capture import leaf

_MODES = ("soft", "hard", "garrote", "garotte", "greater", "less")


def _phase(x: Tensor) -> Tensor:
    """`x / |x|`. Real data avoids `sgn`, with which a compiled graph loses its dynamic shapes."""
    return x.sgn() if x.is_complex() else x.sign()


@leaf
def threshold(
    data: Any,
    value: float | Tensor,
    mode: Literal["soft", "hard", "garrote", "greater", "less"] = "soft",
    substitute: float = 0,
) -> Tensor:
    """Shrinks `data`, differentiably in both `data` and `value`.

    Entries of magnitude below `value` become `substitute`. `"hard"` keeps the others, `"soft"`
    takes `value` off their magnitude and `"garrote"` takes `value² / magnitude`; complex entries
    keep their phase. `"greater"` and `"less"` keep the real entries on that side of `value`.

    Args:
        data: any shape, which the result has too.
        value: a number, or a tensor that broadcasts to `data`.

    >>> threshold(torch.tensor([-3.0, 0.5, 2.0]), 1.0)
    tensor([-2.,  0.,  1.])
    """
    if mode not in _MODES:
        raise ValueError(f"mode must be soft, hard, garrote, greater or less; got {mode!r}")
    x, dtype = as_operand(data, "data")
    if not isinstance(value, int | float):
        value = as_tensor(value, "value").to(x.device, x.dtype.to_real())
    if mode in ("greater", "less"):
        if x.is_complex():
            raise ValueError(f"mode {mode!r} needs real data, got {x.dtype}")
        dropped = x < value if mode == "greater" else x > value
        return rounded(torch.where(dropped, substitute, x), dtype)
    magnitude = x.abs()
    if mode != "hard":
        # Dropped entries must not divide: the gradient of an unused infinity is NaN.
        dropped = magnitude <= value
        cut = value if mode == "soft" else value * (value / torch.where(dropped, 1, magnitude))
        x = torch.where(dropped, 0, x - cut * _phase(x))
    return rounded(torch.where(magnitude < value, substitute, x), dtype)


@leaf
def threshold_firm(data: Any, value_low: float | Tensor, value_high: float | Tensor) -> Tensor:
    """Shrinks `data` between soft and hard thresholding, differentiably in all three arguments.

    Magnitudes up to `value_low` become 0, those above `value_high` stay, and a straight line joins
    the two. Equal values give hard thresholding, and an infinite `value_high` gives soft. See Gao
    and Bruce, "WaveShrink with firm shrinkage".

    Args:
        data: real or complex, of any shape, which the result has too.
        value_low, value_high: numbers, or tensors that broadcast to `data`. Only numbers are
            checked for `0 <= value_low <= value_high`: reading a tensor would wait for its device.

    >>> threshold_firm(torch.tensor([-3.0, 0.5, 1.5]), 1.0, 2.0)
    tensor([-3.,  0.,  1.])
    """
    x, dtype = as_operand(data, "data")
    numbers = [value for value in (value_low, value_high) if isinstance(value, int | float)]
    if not all(value >= 0 for value in numbers) or numbers != sorted(numbers):
        raise ValueError(
            f"the thresholds must have 0 <= value_low <= value_high, got {value_low} and "
            f"{value_high}"
        )
    magnitude = x.abs()
    low, high = (
        torch.as_tensor(value, dtype=magnitude.dtype, device=x.device)
        for value in (value_low, value_high)
    )
    # Entries off the line must not divide: the gradient of an unused infinity is NaN.
    sloped = (low < magnitude) & (magnitude <= high)
    rise = torch.where(sloped, magnitude - low, 0)
    line = rise + low * (rise / torch.where(sloped, high - low, 1))
    return rounded(
        torch.where(sloped, line * _phase(x), torch.where(magnitude <= low, 0, x)), dtype
    )
