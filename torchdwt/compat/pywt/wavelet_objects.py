"""PyWavelets' two classes of wavelet, its lists of their names, and its helpers for filters."""

import dataclasses
import math
import warnings
from typing import Any, NamedTuple

import numpy as np
import torch

import torchdwt
from torchdwt.compat.pywt.conversion import tensor
from torchdwt.wavelets.definition import Definition, define_bank
from torchdwt.wavelets.formulas import Formula, formula_of

Filters = tuple[list[float], ...]

# The long name and the symmetry of each family. That of a Gaussian depends on its order.
_FAMILIES = {
    "haar": ("Haar", "asymmetric"),
    "db": ("Daubechies", "asymmetric"),
    "sym": ("Symlets", "near symmetric"),
    "coif": ("Coiflets", "near symmetric"),
    "bior": ("Biorthogonal", "symmetric"),
    "rbio": ("Reverse biorthogonal", "symmetric"),
    "dmey": ("Discrete Meyer (FIR Approximation)", "symmetric"),
    "gaus": ("Gaussian", "symmetric"),
    "mexh": ("Mexican hat wavelet", "symmetric"),
    "morl": ("Morlet wavelet", "symmetric"),
    "cgau": ("Complex Gaussian wavelets", "symmetric"),
    "shan": ("Shannon wavelets", "asymmetric"),
    "fbsp": ("Frequency B-Spline wavelets", "asymmetric"),
    "cmor": ("Complex Morlet wavelets", "asymmetric"),
}
_CONTINUOUS = frozenset(torchdwt.wavelist(kind="continuous"))
_NAMES = [name for family in sorted(_FAMILIES) for name in torchdwt.wavelist(family)]
_DISCRETE = frozenset(_NAMES) - _CONTINUOUS


def families(short: bool = True) -> list[str]:
    """The short or the long names of the families of wavelets.

    >>> families()[:3]
    ['haar', 'db', 'sym']
    """
    return list(_FAMILIES) if short else [name for name, _ in _FAMILIES.values()]


def wavelist(family: str | None = None, kind: str = "all") -> list[str]:
    """The names in one family, or else all the names of a `kind`: "discrete" or "continuous".

    >>> wavelist("coif")[:2]
    ['coif1', 'coif2']
    """
    kinds = {"all": _NAMES, "discrete": _DISCRETE, "continuous": _CONTINUOUS}
    if kind not in kinds:
        raise ValueError(f"kind must be one of {tuple(kinds)}, got {kind!r}")
    if family is None:
        return [name for name in _NAMES if name in kinds[kind]]
    if family not in _FAMILIES:
        raise ValueError(f"family must be one of {families()}, got {family!r}")
    return torchdwt.wavelist(family)


class _Described:
    """What both classes say of their family."""

    def __init__(self, name: str, family: str, number: int | None) -> None:
        self.name = name
        self.short_family_name = family
        self.family_name, self.symmetry = _FAMILIES.get(family, ("", "unknown"))
        self.family_number = self.number = number
        self.orthogonal = self.biorthogonal = False

    def _table(self, rows: dict[str, Any]) -> str:
        rows = {"Family name": self.family_name, "Short name": self.short_family_name} | rows
        lines = [f"  {label + ':':<16}{value}".rstrip() for label, value in rows.items()]
        return "\n".join([f"{type(self).__name__} {self.name}", *lines])


class Wavelet(_Described):
    """A discrete wavelet, from a name in `wavelist()` or from a `filter_bank`.

    A bank is `(dec_lo, dec_hi, rec_lo, rec_hi)`, or an object with such a `filter_bank`. Its taps
    are used as they are, whether or not they reconstruct.

    >>> from torchdwt.compat import pywt
    >>> wavelet = pywt.Wavelet("coif1")
    >>> wavelet.family_name, wavelet.dec_len, wavelet.vanishing_moments_psi
    ('Coiflets', 6, 2)
    """

    vanishing_moments_psi: int | None
    vanishing_moments_phi: int | None

    def __init__(self, name: str = "", filter_bank: Any = None) -> None:
        if filter_bank is not None:
            super().__init__(name, "", None)
            self.vanishing_moments_psi = self.vanishing_moments_phi = 0
            self._native = _with_filters(getattr(filter_bank, "filter_bank", filter_bank))
            return
        name = _discrete_name(name)
        family = name.rstrip("0123456789.")
        number = int(name.removeprefix(family).replace(".", "") or 0)
        super().__init__(name, family, number)
        self.orthogonal, self.biorthogonal = family not in ("bior", "rbio"), True
        self.vanishing_moments_psi, self.vanishing_moments_phi = _vanishing_moments(family, number)
        self._native = torchdwt.Wavelet(name)

    def _define(self) -> Definition:
        """Lets the rest of torchdwt take this wavelet too."""
        return self._native._define()

    @property
    def filter_bank(self) -> Filters:
        return tuple(list(taps) for taps in self._native.filter_bank)

    @property
    def inverse_filter_bank(self) -> Filters:
        """The bank that analyses with these synthesis filters, and the other way round."""
        return self.rec_lo[::-1], self.rec_hi[::-1], self.dec_lo[::-1], self.dec_hi[::-1]

    dec_lo = property(lambda self: self.filter_bank[0])
    dec_hi = property(lambda self: self.filter_bank[1])
    rec_lo = property(lambda self: self.filter_bank[2])
    rec_hi = property(lambda self: self.filter_bank[3])
    dec_len = rec_len = property(len)

    def __len__(self) -> int:
        return self._native.dec_len

    def wavefun(self, level: int = 8) -> list[np.ndarray]:
        """`level` steps of the cascade algorithm, on the multiples `x` of `2**-level`.

        Returns `[phi, psi, x]` if `orthogonal`, and else `[phi_d, psi_d, phi_r, psi_r, x]`.
        """
        if level < 1:
            raise ValueError(f"level must be at least 1, got {level}")
        banks = [self] if self.orthogonal else [Wavelet("", self.inverse_filter_bank), self]
        # PyWavelets turns psi over in the biorthogonal families, unless it has 1 or 5 moments.
        turned = self.short_family_name in ("bior", "rbio") and (self.number or 0) // 10 % 4 != 1
        height = 2 ** (level / 2)
        functions = [
            synthesised(part, [value], bank._native, level)
            for bank in banks
            for part, value in (("a", height), ("d", -height if turned else height))
        ]
        count = len(functions[0])
        length = max((len(self) - 1) * 2**level + bool(self.orthogonal), count + 2)
        padded = [np.pad(values, (1, length - count - 1)) for values in functions]
        return [*padded, np.arange(length) / 2**level]

    def __repr__(self) -> str:
        return f"Wavelet(name={self.name!r}, filter_bank={self.filter_bank})"

    def __str__(self) -> str:
        kind = {"Orthogonal": self.orthogonal, "Biorthogonal": self.biorthogonal}
        uses = {"Symmetry": self.symmetry, "DWT": True, "CWT": False}
        return self._table({"Filters length": len(self)} | kind | uses)


def _discrete_name(name: Any) -> str:
    if not isinstance(name, str) or not name:
        raise TypeError(f"a wavelet needs a name or a filter bank, got {name!r:.80}")
    if name.lower() not in _DISCRETE:
        raise ValueError(
            f"{name!r} is not a discrete wavelet. wavelist(kind='discrete') lists the names."
        )
    return name.lower()


def _vanishing_moments(family: str, number: int) -> tuple[int | None, int | None]:
    """Those of psi and of phi."""
    match family:
        case "bior" | "rbio":
            return divmod(number, 10)
        case "coif":
            return 2 * number, 2 * number - 1
        case "dmey":
            return None, None
    return max(number, 1), 0


def _with_filters(bank: Any) -> torchdwt.Wavelet:
    filters = [[float(tap) for tap in taps] for taps in bank]
    lengths = [len(taps) for taps in filters]
    if len(lengths) != 4 or len(set(lengths)) > 1 or not lengths[0]:
        raise ValueError(f"filter_bank must be 4 filters of one length, got lengths {lengths}")
    even = [taps + [0.0] * (len(taps) % 2) for taps in filters]
    return torchdwt.Wavelet._of(define_bank("custom", even))


def as_wavelet(wavelet: Any) -> Wavelet:
    """A name as a `Wavelet`. So too any object with a `filter_bank`, such as the original's."""
    if isinstance(wavelet, Wavelet):
        return wavelet
    if hasattr(wavelet, "lower_bound"):
        raise ValueError(f"{wavelet.name!r} is a continuous wavelet, which only cwt takes")
    if not hasattr(wavelet, "filter_bank"):
        return Wavelet(wavelet)
    result = Wavelet(getattr(wavelet, "name", ""), wavelet)
    result.orthogonal = getattr(wavelet, "orthogonal", False)
    return result


def native(wavelet: Any) -> str | torchdwt.Wavelet:
    """The `wavelet` argument of torchdwt's own functions."""
    if isinstance(wavelet, str) and wavelet in _DISCRETE:
        return wavelet
    return as_wavelet(wavelet)._native


def synthesised(part: str, coeffs: Any, wavelet: torchdwt.Wavelet, level: int) -> np.ndarray:
    """Every sample that a 1-D band, `"a"` or `"d"`, reaches `level` levels up."""
    x = tensor(coeffs)
    for k in range(level):
        x = torchdwt.pad(x, wavelet.dec_len // 2 - 1, "zero")  # or the inverse drops the tails
        low, high = (None, x) if part == "d" and k == 0 else (x, None)
        x = torchdwt.idwt(low, high, wavelet, "zero")
    return x.numpy()


class FrozenWavelet(NamedTuple):
    """A `ContinuousWavelet` as it stood at one time, which can be the key of a cache."""

    formula: Formula
    dtype: np.dtype

    def wavefun(self, level: int, length: int | None = None) -> list[np.ndarray]:
        formula, count = self.formula, int(2**level if length is None else length)
        x = np.linspace(formula.lower, formula.upper, count, dtype=self.dtype)
        psi = formula(torch.from_numpy(x).double()).numpy()
        return [psi.astype(np.result_type(x, np.complex64) if formula.is_complex else x.dtype), x]


class ContinuousWavelet(_Described):
    """A wavelet for `cwt`, such as "morl" or "cmor1.5-1.0". Its bounds and frequencies may be set.

    >>> psi, x = ContinuousWavelet("mexh").wavefun(length=5)
    >>> x, psi.round(3)
    (array([-8., -4.,  0.,  4.,  8.]), array([-0.   , -0.004,  0.867, -0.004, -0.   ]))
    """

    def __init__(self, name: str = "", dtype: Any = np.float64) -> None:
        if np.dtype(dtype) not in (np.float32, np.float64):
            raise ValueError(f"dtype must be float32 or float64, got {np.dtype(dtype)}")
        formula = self._formula = formula_of(name)
        family, name = formula.family, name.lower()
        super().__init__(name, family, formula.order if family in ("gaus", "cgau") else 0)
        if family in ("gaus", "cgau") and formula.order % 2:
            self.symmetry = "anti-symmetric"
        if formula.bandwidth and name == family:
            message = f"{name!r} without its parameters is deprecated; write them as in cmor1.5-1.0"
            warnings.warn(message, FutureWarning, stacklevel=2)
        self.dt = dtype
        self.complex_cwt = formula.is_complex
        self.lower_bound, self.upper_bound = float(formula.lower), float(formula.upper)
        self.center_frequency = _single(formula.centre) or None
        self.bandwidth_frequency = _single(formula.bandwidth) or None
        self.fbsp_order = formula.order if family == "fbsp" else None

    def wavefun(self, level: int = 8, length: int | None = None) -> list[np.ndarray]:
        """`[psi, x]` at `length` points between the bounds, by default `2**level`."""
        return self._frozen().wavefun(level, length)

    def _frozen(self) -> FrozenWavelet:
        formula = dataclasses.replace(
            self._formula,
            order=self.fbsp_order or self._formula.order,
            bandwidth=_single(self.bandwidth_frequency or 0),
            centre=_single(self.center_frequency or 0),
            lower=_single(self.lower_bound),
            upper=_single(self.upper_bound),
        )
        return FrozenWavelet(formula, np.dtype(self.dt))

    def __repr__(self) -> str:
        return f"ContinuousWavelet(name={self.name!r})"

    def __str__(self) -> str:
        uses = {"DWT": False, "CWT": True, "Complex CWT": self.complex_cwt}
        return self._table({"Symmetry": self.symmetry} | uses)


def _single(value: float) -> float:
    """PyWavelets keeps a continuous wavelet's parameters in float32."""
    return float(np.float32(value))


def DiscreteContinuousWavelet(
    name: str = "", filter_bank: Any = None
) -> Wavelet | ContinuousWavelet:
    """A `Wavelet` or a `ContinuousWavelet`, whichever `name` is."""
    if filter_bank is None and str(name).lower().startswith(tuple(_CONTINUOUS)):
        return ContinuousWavelet(name)
    return Wavelet(name, filter_bank)


def qmf(filt: Any) -> np.ndarray:
    """The quadrature mirror of a filter: reversed, with every second tap negated.

    >>> qmf([1, 2, 3, 4])
    array([ 4, -3,  2, -1])
    """
    mirror = np.array(filt)[::-1]
    mirror[1::2] *= -1
    return mirror


def orthogonal_filter_bank(scaling_filter: Any) -> tuple[np.ndarray, ...]:
    """`(dec_lo, dec_hi, rec_lo, rec_hi)`, where `rec_lo` is the filter scaled to a sum of √2.

    >>> orthogonal_filter_bank([1, 1])[1].round(4)
    array([-0.7071,  0.7071])
    """
    taps = np.asarray(scaling_filter, dtype=np.float64)
    if len(taps) % 2:
        raise ValueError(f"scaling_filter must have an even length, got {len(taps)}")
    rec_lo = taps * (math.sqrt(2) / taps.sum())
    rec_hi = qmf(rec_lo)
    return rec_lo[::-1], rec_hi[::-1], rec_lo, rec_hi
