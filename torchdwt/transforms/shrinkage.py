"""Thresholding of coefficients."""

from typing import Any, Literal

import torch
from torch import Tensor

from torchdwt.arguments import as_operand, as_tensor, rounded
from torchdwt.capture import leaf
from torchdwt.engine.dispatch import route
from torchdwt.engine.maps.shrinkage import Shrink
from torchdwt.engine.reference.levels import widen
from torchdwt.engine.reference.shrinkage import shrink
from torchdwt.engine.symbolic import always_holds, real_dtype

_MODES = ("soft", "hard", "garrote", "garotte", "greater", "less")


def as_threshold(value: Any, x: Tensor, name: str) -> Tensor:
    """A real tensor beside `x`, with at least its rank. A number is never copied from the host."""
    dtype = real_dtype(x.dtype)
    if isinstance(value, int | float):
        return x.new_zeros([1] * x.ndim, dtype=dtype) + value
    values = as_tensor(value, name).to(x.device, dtype)
    return values[(None,) * (x.ndim - values.ndim)] if values.ndim < x.ndim else values


def _shrunk(x: Tensor, rule: str, values: dict[str, Any]) -> Tensor:
    """`values` are the thresholds, by their names."""
    if x.dtype == torch.complex32:
        return _shrunk(widen(x), rule, values).to(x.dtype)
    tensors = [as_threshold(value, x, name) for name, value in values.items()]
    for one in tensors:
        sizes = zip(one.shape, x.shape)
        if one.ndim > x.ndim or not all(
            always_holds(m == 1) or always_holds(m == n) for m, n in sizes
        ):
            x = torch.broadcast_tensors(x, one)[0]
    tensors = [one if one.ndim == x.ndim else as_threshold(one, x, "value") for one in tensors]
    return route.apply(Shrink(rule), [x, *tensors])[0]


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
    if mode in ("greater", "less") and x.is_complex():
        raise ValueError(f"mode {mode!r} needs real data, got {x.dtype}")
    rule, values = "garrote" if mode == "garotte" else mode, {"value": value}
    if not isinstance(substitute, int | float):  # a tensor, or a complex number
        low = as_threshold(value, x, "value")
        return rounded(shrink(x, rule, low, substitute), dtype)
    if substitute != 0:
        values["substitute"] = substitute
    return rounded(_shrunk(x, rule, values), dtype)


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
    return rounded(_shrunk(x, "firm", {"value_low": value_low, "value_high": value_high}), dtype)
