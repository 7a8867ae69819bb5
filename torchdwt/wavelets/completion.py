"""From filters as a table prints them to PyWavelets' four: scaled, aligned and filled in."""

import math
from typing import NamedTuple

import numpy as np

from torchdwt.wavelets.bank import FilterBank, banks_of, reconstruction_error
from torchdwt.wavelets.factorise import RECONSTRUCTS

_NEAR = 0.01  # a table's gain is this close to a round number, even with a slip in one tap


class Given(NamedTuple):
    """The filters that a user has. `complete` derives those that are None."""

    dec_lo: np.ndarray
    dec_hi: np.ndarray | None
    rec_lo: np.ndarray | None
    rec_hi: np.ndarray | None


def _mirrored(taps: np.ndarray) -> np.ndarray:
    """Turns a low-pass filter into a high-pass one, and back."""
    return taps * np.resize([-1.0, 1.0], len(taps))


def _rescaled(taps: np.ndarray, high: bool) -> np.ndarray:
    """A filter whose gain is 1, 2 or another power of two, with the gain of √2 that we use."""
    gains = abs(taps.sum()), abs(_mirrored(taps).sum())
    passed, stopped = gains[::-1] if high else gains
    if stopped >= _NEAR * passed:
        return taps
    usual = 2.0 ** round(math.log2(passed))
    return taps * (math.sqrt(2) / usual) if abs(passed / usual - 1) < _NEAR else taps


def _padded(taps: np.ndarray, start: int, length: int) -> np.ndarray:
    start = min(start, length - len(taps))
    return np.pad(taps, (start, length - len(taps) - start))


def _centre(product: np.ndarray) -> int:
    """Where the product of two low-pass filters best has one tap alone in its parity."""
    sizes = abs(product)
    totals = np.resize([sizes[::2].sum(), sizes[1::2].sum()], len(sizes))
    return int(np.argmax(sizes / np.maximum(totals, 1e-300)))


def _aligned(given: Given) -> Given:
    """Zero-pads the filters to the least even length at which they can reconstruct."""
    low, dec_hi, rec_lo, rec_hi = (None if f is None else np.trim_zeros(f) for f in given)
    assert low is not None
    dual = rec_lo if rec_lo is not None else low[::-1] if dec_hi is None else _mirrored(dec_hi)
    centre = _centre(np.convolve(low, dual))
    longest = max(len(f) for f in (low, dec_hi, rec_lo, rec_hi) if f is not None)
    length = max(longest, centre + 1, len(low) + len(dual) - 1 - centre)
    length += length % 2
    # The two starts must add up to `slack`. As in PyWavelets, dec_lo takes all that it can.
    slack = length - 1 - centre
    first = min(slack, length - len(low))
    others = zip((dec_hi, rec_lo, rec_hi), (slack - first, slack - first, first))
    return Given(
        _padded(low, first, length),
        *(None if taps is None else _padded(taps, start, length) for taps, start in others),
    )


def _matched(taps: np.ndarray, partner: np.ndarray) -> np.ndarray:
    """`taps`, scaled so that a band passes through them and their partner unchanged."""
    return taps / (taps @ partner[::-1] or 1.0)


def _filled(given: Given) -> FilterBank:
    """The missing filters are those that cancel the aliasing of the others."""
    dec_lo, dec_hi, rec_lo, rec_hi = given
    if rec_lo is None:
        rec_lo = dec_lo[::-1] if dec_hi is None else _matched(_mirrored(dec_hi), dec_lo)
    if rec_hi is None:
        rec_hi = -_mirrored(dec_lo) if dec_hi is None else _matched(_mirrored(dec_lo), dec_hi)
    if dec_hi is None:
        dec_hi = _mirrored(rec_lo)
        dec_hi = dec_hi if given.rec_hi is None else _matched(dec_hi, rec_hi)
    return dec_lo.tolist(), dec_hi.tolist(), rec_lo.tolist(), rec_hi.tolist()


def _layouts(given: Given) -> list[FilterBank]:
    """The filters where they stand, if they have one even length, and then aligned."""
    lengths = {len(taps) for taps in given if taps is not None}
    as_given = [given] if len(lengths) == 1 and len(given.dec_lo) % 2 == 0 else []
    return [_filled(layout) for layout in (*as_given, _aligned(given))]


def complete(given: Given) -> FilterBank:
    """The first reading of the filters that reconstructs, or else the most literal one."""
    scaled = (None if f is None else _rescaled(f, k % 2 == 1) for k, f in enumerate(given))
    readings = [_layouts(Given._make(scaled)), _layouts(given)]
    if all(taps is not None for taps in given):
        readings.reverse()  # a whole bank states its own scale
    banks = [bank for reading in readings for bank in reading]
    good = (bank for bank in banks if reconstruction_error(*banks_of(bank)) <= RECONSTRUCTS)
    return next(good, banks[0])
