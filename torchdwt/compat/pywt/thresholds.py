"""Thresholding of arrays. The result's dtype follows NumPy's promotion of the arguments."""

from typing import Any

import numpy as np

import torchdwt
from torchdwt.compat.pywt.conversion import tensor

_NUMBERS = (float, int, np.floating)
_FEW = 1 << 14  # samples


def _promoted(*values: Any) -> np.dtype:
    """Python's own numbers stay as they are, because they widen no array."""
    operands: list[Any] = [one if np.isscalar(one) else np.asarray(one) for one in values]
    return np.result_type(*operands)


def _shrunk(data: np.ndarray, value: Any, mode: str) -> np.ndarray:
    """The two usual rules in NumPy, whose passes over a few samples beat a call into torch."""
    if mode == "hard":
        result = data.copy()
        np.putmask(result, abs(data) < value, 0)
        return result
    return np.copysign(np.maximum(abs(data) - value, 0), data)


def threshold(data: Any, value: Any, mode: Any = "soft", substitute: Any = 0) -> np.ndarray:
    """`torchdwt.threshold` of an array: "soft", "hard", "garrote", "greater" or "less"."""
    data = np.asarray(data)
    is_plain = type(substitute) is int and not substitute and isinstance(value, _NUMBERS)
    if is_plain and data.size <= _FEW and data.dtype.kind == "f" and mode in ("soft", "hard"):
        return _shrunk(data, value, mode)
    working = _promoted(data, value, 1.0)
    x = tensor(data.astype(_promoted(working.type(), substitute), copy=False))
    fill: Any = tensor(substitute).to(x) if np.ndim(substitute) else np.asarray(substitute).item()
    result = torchdwt.threshold(x, value, mode, fill).numpy()
    if mode in ("hard", "greater", "less"):  # these only choose between data and substitute
        return result.astype(_promoted(data, substitute), copy=False)
    return result.astype(_promoted(data, value, 1.0, substitute or 0), copy=False)


def threshold_firm(data: Any, value_low: float, value_high: float) -> np.ndarray:
    """`torchdwt.threshold_firm` of an array: between soft and hard thresholding."""
    data = np.asarray(data)
    dtype = _promoted(data, value_low, 1.0)
    x = tensor(data.astype(dtype, copy=False))
    result = torchdwt.threshold_firm(x, float(value_low), float(value_high))
    return result.numpy().astype(dtype, copy=False)
