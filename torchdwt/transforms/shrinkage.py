"""Thresholding of coefficients."""

from __future__ import annotations

from typing import Any, Literal

import torch
from torch import Tensor

from torchdwt.arguments import as_operand, as_tensor, rounded
from torchdwt.capture import leaf

_MODES = ("soft", "hard", "garrote", "garotte", "greater", "less")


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
        return rounded(
            torch.where(x < value if mode == "greater" else x > value, substitute, x), dtype
        )
    magnitude = x.abs()
    if mode != "hard":
        # Dropped entries must not divide: the gradient of an unused infinity is NaN.
        dropped = magnitude <= value
        cut = value if mode == "soft" else value * (value / torch.where(dropped, 1, magnitude))
        phase = x.sgn() if x.is_complex() else x.sign()  # sgn would fix a compiled graph's shapes
        x = torch.where(dropped, 0, x - cut * phase)
    return rounded(torch.where(magnitude < value, substitute, x), dtype)
