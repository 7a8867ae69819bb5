"""Times contestants in turn, so that a busy machine slows them all alike."""

import math
import random
import statistics
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

import torch

from torchdwt.bench.footprint import peak_growth

Call = Callable[[], object]


class Measurement(NamedTuple):
    """Seconds for one call: the median, and the quartiles on either side."""

    median: float
    low: float
    high: float
    rounds: int
    peak_bytes: int | None
    # Only on a GPU, where calls in a row take the longer of the two: see `time_apart`.
    host: float | None = None
    device: float | None = None


def time_call(call: Call, device: str = "cpu", repeats: int = 1) -> float:
    """Seconds for one call, as the mean of `repeats`."""
    if device == "cuda":
        start, end = (torch.cuda.Event(enable_timing=True) for _ in range(2))
        start.record()
        for _ in range(repeats):
            call()
        end.record()
        end.synchronize()
        return start.elapsed_time(end) / 1e3 / repeats
    begin = time.perf_counter()
    for _ in range(repeats):
        call()
    return (time.perf_counter() - begin) / repeats


def cache_bytes() -> int:
    """The size of the current GPU's L2."""
    return torch.cuda.get_device_properties(torch.cuda.current_device()).L2_cache_size


def time_apart(call: Call, rounds: int = 5) -> tuple[float, float]:
    """Seconds that the host takes to launch a call, and that the GPU takes to run it.

    For the second, the GPU is kept busy until the host has launched everything, so that it never
    waits. That work also pushes the call's input out of L2.
    """
    # A fill must outlast its own launch, or the host would never get ahead.
    evicting = torch.empty(max(4 * cache_bytes(), 2**27), dtype=torch.uint8, device="cuda")
    pause = time_call(evicting.zero_, "cuda", 4)
    host, device = [], []
    for _ in range(rounds):
        torch.cuda.synchronize()
        host.append(time_call(call))
        for _ in range(math.ceil(2 * host[-1] / pause)):
            evicting.zero_()
        device.append(time_call(call, "cuda"))
    return statistics.median(host), statistics.median(device)


def _repeats(call: Call, device: str) -> int:
    """Enough calls that the first counts little: the others have pushed its code out of cache."""
    repeats = 1
    while repeats * time_call(call, device, repeats) < 5e-3:
        repeats *= 2
    return repeats


def race(
    contestants: Mapping[str, Call], seconds: float, device: str = "cpu", tidy: Call = lambda: None
) -> dict[str, Measurement]:
    """Measures each contestant after a warm-up, for about `seconds` in all and at least 3 rounds.

    One that is far slower than the rest sits out some rounds, so that the others get enough.
    `tidy` runs before each measurement, off the clock.
    """
    peaks, repeats = {}, {}
    for name, call in contestants.items():
        tidy()
        call()
        tidy()
        peaks[name] = peak_growth(call, device)
        tidy()
        repeats[name] = _repeats(call, device)
    times: dict[str, list[float]] = {name: [] for name in contestants}
    start, rounds = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - start) < seconds or rounds < 3:
        # In a new order each round, because a call also pays for the memory that the last freed.
        for name, call in random.Random(rounds).sample(list(contestants.items()), len(times)):
            if rounds < 3 or sum(times[name]) * repeats[name] < elapsed / len(times) * 1.5:
                tidy()
                times[name].append(time_call(call, device, repeats[name]))
        rounds += 1
    results = {}
    for name, samples in times.items():
        low, median, high = statistics.quantiles(samples, n=4, method="inclusive")
        apart = time_apart(contestants[name]) if device == "cuda" else (None, None)
        results[name] = Measurement(median, low, high, len(samples), peaks[name], *apart)
    return results
