"""The dual tree's filters as columns. `h` analyses and `g` synthesises; 0 is low and 1 is high.

The names that end in `_bp` add band-pass filters, numbered 2. These replace the high-pass ones in
the diagonal bands, which then have the same centre frequency as the others. The taps are Nick
Kingsbury's, from "Rotation-Invariant Local Feature Matching with Complex Wavelets" (2006).
"""

from collections.abc import Callable, Sequence
from typing import Any, get_args

import numpy as np

from torchdwt.compat.pywt import Wavelet
from torchdwt.wavelets.tree_filters import Biort, Qshift, Taps, biort_pair, qshift_pair

_BIORTS = (*get_args(Biort), "near_sym_b_bp")
_QSHIFTS = (*get_args(Qshift), "qshift_b_bp")

# fmt: off
_BIORT_BAND_PASS = (  # up to its centre
    -0.0003682500256732022, -0.0006222535855797443, -7.817824798259501e-05, 0.004185820847068102,
    0.008191787178883645, -0.007423274024802627, -0.0615384268799117, -0.1481582309116905,
    -0.11707630163921576, 0.6529082158435902,
)
_QSHIFT_BAND_PASS = (
    -2.43562670333119e-05, -0.009595143054161103, -0.025455435181424572, -0.026368561379365885,
    -0.007624747581512476, 0.26269188061668647, 0.43678738578031734, -0.8381378400904721,
    -0.0447647940175083, 0.1732414728674278, 0.061444653375592864, 0.021010057728309713,
    -0.0004329193033811051, -0.0027716534934753667,
)
# fmt: on


def _check(name: str, names: Sequence[str]) -> None:
    if name not in names:
        error = ValueError if name in _BIORTS + _QSHIFTS else FileNotFoundError  # as the package
        raise error(f"there are no filters {name!r} of this kind; use one of {', '.join(names)}")


def _columns(filters: Sequence[Taps]) -> tuple[np.ndarray, ...]:
    return tuple(np.array(taps).reshape(-1, 1) for taps in filters)


def biort(name: str) -> tuple[np.ndarray, ...]:
    """For the first level: `(h0o, g0o, h1o, g1o)`.

    >>> biort("legall")[0].T
    array([[-0.125,  0.25 ,  0.75 ,  0.25 , -0.125]])
    """
    _check(name, _BIORTS)
    h, g = (biort_pair(name.removesuffix("_bp"), inverse) for inverse in (False, True))
    band_pass = _BIORT_BAND_PASS + _BIORT_BAND_PASS[-2::-1]
    return _columns([h.low, g.low, h.high, g.high] + [band_pass] * 2 * name.endswith("_bp"))


def qshift(name: str) -> tuple[np.ndarray, ...]:
    """For the later levels, in trees a and b: `(h0a, h0b, g0a, g0b, h1a, h1b, g1a, g1b)`."""
    _check(name, _QSHIFTS)
    filters = [*qshift_pair(name.removesuffix("_bp"))] + [_QSHIFT_BAND_PASS] * name.endswith("_bp")
    return _columns([taps[::step] for taps in filters for step in (1, -1, -1, 1)])


def level1(name: str, compact: bool = False) -> tuple[np.ndarray, ...]:
    """`biort` if `compact`, and otherwise the first eight of `qshift`."""
    return biort(name) if compact else qshift(name)[:8]


pywt_coeffs: Callable[[str], Any] = Wavelet
