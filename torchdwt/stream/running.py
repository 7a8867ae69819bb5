"""Running streams: each level holds the few values that its next window needs."""

from collections.abc import Sequence

from torch import Tensor

from torchdwt.engine.dispatch import route
from torchdwt.stream.pushes import Merge, Split


class RunningAnalysis:
    def __init__(self, key: str, state: Tensor, counts: Sequence[int]) -> None:
        self.key, self.state, self.counts = key, state, counts

    def push(self, x: Tensor, last: bool = False) -> list[Tensor]:
        split = Split((self.key,), last)
        *bands, self.state = route.apply(split, [self.state, x], self.counts)
        self.counts = split.counts(self.counts, x.shape[-1])[1]
        return bands

    def finish(self, empty: Tensor) -> list[Tensor]:
        return self.push(empty, last=True)


class RunningSynthesis:
    def __init__(self, key: str, state: Tensor, counts: Sequence[int]) -> None:
        self.key, self.state, self.counts = key, state, counts

    def push(self, bands: list[Tensor]) -> Tensor:
        merge = Merge((self.key,))
        x, self.state = route.apply(merge, [self.state, *bands], self.counts)
        self.counts = merge.counts(self.counts, [band.shape[-1] for band in bands])[1]
        return x

    def unused(self) -> list[tuple[int, int] | None]:
        """For each level from the coarsest, the counts that it holds if some are left over."""
        # As in waverec, a band of odd length comes back with one value to spare.
        pairs = zip(self.counts[::2], self.counts[1::2])
        return [None if low - high in (0, 1) else (low, high) for low, high in pairs]
