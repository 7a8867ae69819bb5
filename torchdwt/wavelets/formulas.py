"""The continuous wavelets, which are formulas. Names, signs and norms are PyWavelets'."""

import dataclasses
import difflib
import math
import re
from typing import Any

import numpy as np
import torch
from torch import Tensor


@dataclasses.dataclass(frozen=True)
class Formula:
    """A continuous wavelet ψ, which counts as zero outside `lower` to `upper`."""

    family: str
    lower: float
    upper: float
    order: int = 0  # of a derivative or a spline
    bandwidth: float = 0.0
    centre: float = 0.0

    @property
    def is_complex(self) -> bool:
        return self.family not in ("gaus", "mexh", "morl")

    @property
    def peak(self) -> float:
        """Where the spectrum is largest, or its centre if it is flat, in cycles per unit of t."""
        match self.family:
            case "gaus" | "mexh":
                return math.sqrt(2 * self.order if self.family == "gaus" else 2) / math.tau
            case "cgau":  # it turns clockwise, so this is the size of a negative frequency
                return (1 + math.sqrt(1 + 8 * self.order)) / 2 / math.tau
            case "morl":
                return 5 / math.tau
        return self.centre

    def __call__(self, t: Tensor) -> Tensor:
        """ψ(t), whatever the bounds."""
        order, bandwidth = self.order, self.bandwidth
        match self.family:
            case "gaus":  # a derivative of exp(-t²), with unit energy
                energy = math.sqrt(math.pi / 2) * math.prod(range(1, 2 * order, 2))
                sign = (-1) ** (order + order // 2)
                return sign / math.sqrt(energy) * _hermite(order, t) * torch.exp(-t * t)
            case "cgau":  # a derivative of exp(-t² - it), with unit energy
                energy = math.sqrt(math.pi / 2) * sum(
                    math.comb(2 * order, 2 * k) * math.prod(range(1, 2 * k, 2))
                    for k in range(order + 1)
                )
                envelope = _hermite(order, t + 0.5j) * torch.exp(-t * t)
                return (-1) ** order / math.sqrt(energy) * envelope * _phasor(-t)
            case "mexh":
                return 2 / (math.sqrt(3) * math.pi**0.25) * (1 - t * t) * torch.exp(-t * t / 2)
            case "morl":
                return torch.exp(-t * t / 2) * torch.cos(5 * t)
            case "cmor":
                envelope = torch.exp(-t * t / bandwidth) / math.sqrt(math.pi * bandwidth)
            case _:  # "fbsp", and "shan", which is its first order
                envelope = math.sqrt(bandwidth) * _sinc(bandwidth / order * t) ** order
        return envelope * _phasor(math.tau * self.centre * t)


def _hermite(order: int, z: Tensor) -> Tensor:
    """The polynomial that `order` derivatives of exp(-z²) bring down, times (-1) ** order."""
    previous, current = torch.ones_like(z), 2 * z
    for k in range(1, order):
        previous, current = current, 2 * z * current - 2 * k * previous
    return current


def _sinc(t: Tensor) -> Tensor:
    """`torch.sinc`, whose second derivative is NaN at 0."""
    return torch.where(t == 0, 1, torch.sinc(torch.where(t == 0, 1, t)))


def _phasor(angle: Tensor) -> Tensor:
    return torch.complex(torch.cos(angle), torch.sin(angle))


FORMULAS = {
    **{f"cgau{order}": Formula("cgau", -5, 5, order) for order in range(1, 9)},
    "cmor": Formula("cmor", -8, 8, bandwidth=1.0, centre=0.5),
    "fbsp": Formula("fbsp", -20, 20, order=2, bandwidth=1.0, centre=0.5),
    **{f"gaus{order}": Formula("gaus", -5, 5, order) for order in range(1, 9)},
    "mexh": Formula("mexh", -8, 8),
    "morl": Formula("morl", -8, 8),
    "shan": Formula("shan", -20, 20, order=1, bandwidth=0.5, centre=1.0),
}

# The numbers that follow the name of a family, as in "cmor1.5-1.0".
_PARAMETERS = {
    "cmor": ("bandwidth", "centre"),
    "shan": ("bandwidth", "centre"),
    "fbsp": ("order", "bandwidth", "centre"),
}
_ATTRIBUTES = {
    "order": "fbsp_order",
    "bandwidth": "bandwidth_frequency",
    "centre": "center_frequency",
}


def formula_of(wavelet: Any) -> Formula:
    """The formula for a name, or for an object like `pywt.ContinuousWavelet` as it now stands."""
    if isinstance(wavelet, str):
        return _named(wavelet)
    if not hasattr(wavelet, "lower_bound"):
        raise TypeError(
            "wavelet must be the name of a continuous wavelet, such as 'cmor1.5-1.0', or a "
            f"pywt.ContinuousWavelet, got {wavelet!r:.80}"
        )
    formula = _named(wavelet.name)
    # PyWavelets keeps these in float32. Its shortest decimal is the number that was meant.
    values = {
        field: float(str(np.float32(getattr(wavelet, _ATTRIBUTES[field]) or 0)))
        for field in _PARAMETERS.get(formula.family, ())
    }
    lower, upper = (float(str(np.float32(v))) for v in (wavelet.lower_bound, wavelet.upper_bound))
    if not -math.inf < lower <= 0 <= upper < math.inf:
        raise ValueError(f"wavelet's bounds must be finite and enclose 0, got {lower} and {upper}")
    return _with(dataclasses.replace(formula, lower=lower, upper=upper), values, wavelet.name)


def truncation(formula: Formula) -> str | None:
    """A warning, if the usual bounds of its family cut off much of the wavelet."""
    family, order, bandwidth = formula.family, formula.order, formula.bandwidth
    if family not in _PARAMETERS or formula.upper != FORMULAS[family].upper:
        return None
    # Its width is where the Gaussian has a thousandth of its area left, or the sinc's first zero.
    width = 2.33 * math.sqrt(bandwidth) if family == "cmor" else order / bandwidth
    if width <= formula.upper:
        return None
    factor = 10 ** math.ceil(math.log10(2 * width / formula.upper))
    narrower = bandwidth / factor**2 if family == "cmor" else bandwidth * factor
    numbers = (order, narrower, formula.centre * factor)[-len(_PARAMETERS[family]) :]
    name = family + "-".join(np.format_float_positional(n, 12, trim="-") for n in numbers)
    return (
        f"the wavelet is cut off at ±{formula.upper:g}, where it is still large. Use {name!r}, "
        f"which fits, and has the same shape at {factor} times the scale"
    )


def _named(name: str) -> Formula:
    key = name.lower()
    if key in FORMULAS:
        return FORMULAS[key]
    family, numbers = key[:4], key[4:].split("-")
    if family not in _PARAMETERS:
        nearest = difflib.get_close_matches(key, FORMULAS, n=1, cutoff=0.5)
        hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
        raise ValueError(
            f"{name!r} is not a continuous wavelet. {hint}"
            "torchdwt.wavelist(kind='continuous') lists the names."
        )
    fields = _PARAMETERS[family]
    if len(numbers) != len(fields) or not all(re.fullmatch(r"\d+\.?\d*|\.\d+", n) for n in numbers):
        example = family + "-".join(("2", "1.5", "1.0")[-len(fields) :])
        raise ValueError(
            f"{family} must be followed by its {' and '.join(fields)}, as in {example!r}, "
            f"got {name!r}"
        )
    return _with(FORMULAS[family], dict(zip(fields, map(float, numbers))), name)


def _with(formula: Formula, values: dict[str, Any], name: str) -> Formula:
    for field, value in values.items():
        if not 0 < value < math.inf or (field == "order" and value % 1):
            kind = "integer" if field == "order" else "number"
            raise ValueError(f"the {field} of {name!r} must be a positive {kind}, got {value:g}")
    formula = dataclasses.replace(formula, **values)
    return dataclasses.replace(formula, order=int(formula.order))
