"""What a rank must hold along one dim to compute its share of one level.

It runs the plain transform on that *window*, and keeps the outputs that are its own.
"""

from typing import NamedTuple


class Window(NamedTuple):
    runs: list[range]  # of the input, to be joined in this order
    mode: str  # for the window's own transform
    keep: range  # of that transform's output


_NOTHING = Window([], "zero", range(0))


def shard(size: int, ranks: int, rank: int) -> range:
    """What `rank` holds of a dim, by DTensor's rule. The last ranks may hold nothing."""
    step = -(-size // ranks)
    return range(min(rank * step, size), min((rank + 1) * step, size))


def _wrapped(start: int, stop: int, size: int, period: int) -> list[range]:
    """Positions in a periodic sequence. A period of `size + 1` repeats the last sample."""
    runs = []
    while start < stop:
        first = min(start % period, size - 1)
        runs.append(range(first, min(first + stop - start, size)))
        start += len(runs[-1])
    return runs


def _lead(taps: int, mode: str) -> int:
    """How much further on a coefficient's samples lie than in the padded modes."""
    return taps // 2 - 1 if mode == "periodization" else 0


def for_analysis(own: range, samples: int, taps: int, mode: str) -> Window:
    """The samples behind coefficients `own`. Coefficient k takes `taps` that end at `2k + 1`."""
    if not own:
        return _NOTHING
    start, stop = 2 * own.start + 2 - taps, 2 * own.stop
    if mode in ("periodic", "periodization"):
        lead, skip = _lead(taps, mode), taps // 2 - 1
        period = samples + (samples % 2 if mode == "periodization" else 0)
        runs = _wrapped(start + lead, stop + lead, samples, period)
        return Window(runs, "zero", range(skip, skip + len(own)))
    # The other modes extend an end from the `taps` samples nearest to it.
    if start < 0:
        stop = max(stop, taps)
    if stop > samples:
        start = min(start, samples - taps)
    skipped = max(start, 0) // 2
    keep = range(own.start - skipped, own.stop - skipped)
    return Window([range(2 * skipped, min(stop, samples))], mode, keep)


def for_synthesis(own: range, coefficients: int, taps: int, mode: str) -> Window:
    """The coefficients behind samples `own`, in bands of `coefficients` each."""
    if not own:
        return _NOTHING
    start, stop = own.start - _lead(taps, mode), own.stop - _lead(taps, mode)
    runs = _wrapped(start // 2, (stop + taps - 1) // 2, coefficients, coefficients)
    return Window(runs, "zero", range(start % 2, start % 2 + len(own)))
