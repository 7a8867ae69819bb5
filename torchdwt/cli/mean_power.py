"""The scalogram of a long signal, averaged into the columns of a picture as it is read."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import torch

from torchdwt.engine.fft.banks import stretched
from torchdwt.transforms.continuous import filtered
from torchdwt.wavelets.formulas import Formula

_STEP = 1 << 21  # samples at a time
_MOST_THREADS = 3  # each takes about 70 MiB, and they share the interpreter's lock
_HOPS_PER_COLUMN = 8  # at least, since a column's edge is rounded to a hop


def mean_power(
    blocks: Iterable[np.ndarray], length: int, scales: np.ndarray, formula: Formula, columns: int
) -> np.ndarray:
    """(scales, columns): the mean of |W|² with `norm="l1"` and mirrored ends.

    Args:
        blocks: the signal, `length` samples in all, which must be at least `columns`.
    """
    bank, values = stretched(formula, "l1"), [torch.from_numpy(scales)]
    hop = 1 << int(math.log2(max(length / columns / _HOPS_PER_COLUMN, 1)))
    halo = math.ceil(formula.upper * scales.max() / hop) * hop
    step = max(_STEP, 4 * halo)
    sums, counts = np.zeros((columns, len(scales))), np.zeros(columns)

    def by_hop(start: int, before: int, window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first sample of each hop, and its means."""
        x, firsts = torch.from_numpy(window), np.arange(start, min(start + step, length), hop)
        means = filtered(x, bank, values, "symmetric", hop, x.dtype, power=2).numpy().T
        return firsts, means[before // hop :][: len(firsts)]

    for firsts, means in _in_threads(by_hop, _windows(blocks, length, step, halo)):
        column, sizes = firsts * columns // length, np.minimum(hop, length - firsts)
        np.add.at(sums, column, means * sizes[:, None])
        np.add.at(counts, column, sizes)
    return sums.T / counts


def _in_threads[Result](function: Callable[..., Result], jobs: Iterable[tuple]) -> Iterator[Result]:
    """As `starmap`, a few jobs at a time. The engine's ops are too small for threads to share."""
    threads = torch.get_num_threads()
    workers, pending = min(threads, _MOST_THREADS), deque[Future[Result]]()
    try:
        with ThreadPoolExecutor(workers, initializer=torch.set_num_threads, initargs=(1,)) as pool:
            for job in jobs:
                pending.append(pool.submit(function, *job))
                if len(pending) > workers:
                    yield pending.popleft().result()
            yield from (future.result() for future in pending)
    finally:
        torch.set_num_threads(threads)


def _windows(
    blocks: Iterable[np.ndarray], length: int, step: int, halo: int
) -> Iterator[tuple[int, int, np.ndarray]]:
    """For each `step` samples: where they start, how many come before them here, and the window.

    A window has `halo` more samples on each side, as far as the signal goes.
    """
    held: list[np.ndarray] = []
    start = begin = end = 0  # `held` is the samples from `begin` to `end`
    for block in blocks:
        held.append(block)
        end += len(block)
        while start < length and end >= min(start + step + halo, length):
            samples = np.concatenate(held)
            yield start, start - begin, samples[: start + step + halo - begin]
            start += step
            held, begin = [samples[start - halo - begin :]], start - halo
