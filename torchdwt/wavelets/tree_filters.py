"""The filters of the dual-tree transform.

The taps are Nick Kingsbury's designs, from "Complex Wavelets for Shift Invariant Analysis and
Filtering of Signals" (2001) and "Design of Q-shift Complex Wavelets for Image Processing Using
Frequency Domain Energy Minimization" (2003).
"""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from torchdwt.wavelets.catalogue import CATALOGUE

Biort = Literal["near_sym_a", "near_sym_b", "antonini", "legall"]
Qshift = Literal["qshift_06", "qshift_a", "qshift_b", "qshift_c", "qshift_d"]
Taps = tuple[float, ...]


class Pair(NamedTuple):
    """Two filters, with their taps in the order of the samples that they meet."""

    low: Taps
    high: Taps

    def mirrored(self) -> Pair:
        return Pair(self.low[::-1], self.high[::-1])


def _symmetric(*half: int) -> Taps:
    """A low-pass filter of gain 1, from numbers in proportion to its taps up to the centre."""
    whole = half + half[-2::-1]
    return tuple(tap / sum(whole) for tap in whole)


def _from_catalogue(name: str) -> tuple[Taps, ...]:
    dec_lo, _, rec_lo, _ = CATALOGUE[name].filter_bank()
    return tuple(
        tuple(tap / math.sqrt(2) for tap in taps if abs(tap) > 1e-9) for taps in (dec_lo, rec_lo)
    )


def _alternated(taps: Sequence[float], kept: int) -> Taps:
    """With the sign of every other tap changed, but not that of number `kept`."""
    return tuple(-tap if (k - kept) % 2 else tap for k, tap in enumerate(taps))


# The low-pass filters of analysis and of synthesis.
_BIORT = {
    "near_sym_a": (_symmetric(-1, 5, 12), _symmetric(-3, -15, 73, 170)),
    "near_sym_b": (
        _symmetric(-9, 0, 114, -240, -247, 1520, 2844),
        _symmetric(81, 0, -1539, -2160, 8208, 27360, -63816, -59280, 343786, 641600),
    ),
    "antonini": _from_catalogue("cdf97"),
    "legall": _from_catalogue("cdf53"),
}

# fmt: off
_QSHIFT = {
    "qshift_06": (
        0.03516383657149474, 0.0, -0.08832942445107285, 0.23389032060723564, 0.7602723690661257,
        0.5875182977235605, 0.0, -0.11430183714424873, 0.0, 0.0,
    ),
    "qshift_a": (
        0.051130405283831656, -0.013975370246888838, -0.10983605166597087, 0.26383956105893763,
        0.7666284677930372, 0.5636557101270515, 0.0008736226952170968, -0.1002312195074762,
        -0.0016896812725281543, -0.006181881892116438,
    ),
    "qshift_b": (
        0.003253142763653182, -0.00388321199915849, 0.03466034684485349, -0.03887280126882779,
        -0.11720388769911527, 0.27529538466888204, 0.7561456438925225, 0.5688104207121227,
        0.011866092033797, -0.1067118046866654, 0.023825384794920298, 0.01702522388155399,
        -0.005439475937274115, -0.004556895628475491,
    ),
    "qshift_c": (
        -0.0047616119384559135, -0.00044602278926228516, -7.144197327965012e-05,
        0.034914612306842195, -0.03727389579989796, -0.11591145742744076, 0.2763686431330317,
        0.7563937651990367, 0.567134484100133, 0.01463740596447335, -0.11255888425752203,
        0.02228926326692271, 0.018498682724156248, -0.0072026778782583465,
        -0.0002276522058977718, 0.002430349945148675,
    ),
    "qshift_d": (
        -0.002284127440270531, 0.0012098941630734423, -0.011834794515430786,
        0.0012834569993443994, 0.044365221606616996, -0.05327610880304726, -0.1133058863621428,
        0.2809028632221865, 0.7528160380878561, 0.5658080673964587, 0.024550152433666563,
        -0.12018854471079482, 0.018156493945546453, 0.03152637712208465, -0.006628794612430063,
        -0.0025761743066007948, 0.0012775586538069982, 0.002411869456666278,
    ),
}
# fmt: on


def _check_name(name: Any, argument: str, table: dict[str, Any]) -> None:
    if not isinstance(name, str) or name not in table:
        error = ValueError if isinstance(name, str) else TypeError
        raise error(f"{argument} must be one of {', '.join(table)}, got {name!r}")


def biort_pair(name: str, inverse: bool) -> Pair:
    """The filters of the first level, which are symmetric and of odd lengths."""
    _check_name(name, "biort", _BIORT)
    low, dual = _BIORT[name][::-1] if inverse else _BIORT[name]
    return Pair(low, _alternated(dual, len(dual) // 2))


def qshift_pair(name: str) -> Pair:
    """The orthonormal filters of the later levels, for the tree of the even samples.

    The other tree has their mirror images.
    """
    _check_name(name, "qshift", _QSHIFT)
    return Pair(_QSHIFT[name], _alternated(_QSHIFT[name][::-1], 0))
