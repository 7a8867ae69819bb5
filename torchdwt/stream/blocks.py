"""Streams of fixed blocks: whole blocks are a batch for an ordinary transform."""

from collections.abc import Sequence

from torch import Tensor

from torchdwt.engine.axis import Direction, is_synthesis
from torchdwt.engine.dispatch import route
from torchdwt.engine.maps.pyramid import TRUNCATED, Pyramid, all_bands
from torchdwt.stream.pushes import concatenated


class _Blocks:
    direction: Direction

    def __init__(
        self, key: str, level: int, block: int, circular: bool, held: list[Tensor]
    ) -> None:
        self.key, self.level, self.block, self.circular = key, level, block, circular
        self.held = held  # an unfinished block of each input

    def _run(self, arriving: Sequence[Tensor], sizes: Sequence[int]) -> list[Tensor]:
        """The outputs of the blocks that are complete. One takes `sizes[k]` values of input `k`."""
        inputs = [
            concatenated([old, new]) if old.shape[-1] else new
            for old, new in zip(self.held, arriving)
        ]
        count = min([x.shape[-1] // size for x, size in zip(inputs, sizes)])
        channels, blocks, left = inputs[0].shape[:-1], [], list(self.held)
        for k, (x, size) in enumerate(zip(inputs, sizes)):
            # The usual push is whole blocks with nothing held, and it needs no slice and no copy.
            if x is not arriving[k] or x.shape[-1] > count * size:
                x, left[k] = x[..., : count * size], concatenated([x[..., count * size :]])
            blocks.append(x if count == 1 else x.reshape(*channels, count, size))
        mode, bands = "periodization" if self.circular else TRUNCATED, all_bands(self.level, 1)
        pyramid = Pyramid((self.key,), (mode,), (-1,), bands, self.direction)
        outputs = route.apply(pyramid, blocks, [self.block] * is_synthesis(self.direction))
        outputs = [(out if count == 1 else out.flatten(-2)).contiguous() for out in outputs]
        self.held = left
        return outputs


class BlockAnalysis(_Blocks):
    direction: Direction = "forward"

    def push(self, x: Tensor) -> list[Tensor]:
        return self._run([x], [self.block])

    def finish(self, empty: Tensor) -> list[Tensor]:
        return self.push(empty.new_zeros(*empty.shape[:-1], -self.held[0].shape[-1] % self.block))


class BlockSynthesis(_Blocks):
    direction: Direction = "inverse"

    def push(self, bands: list[Tensor]) -> Tensor:
        levels = self.level, *range(self.level, 0, -1)
        return self._run(bands, [self.block >> level for level in levels])[0]

    def unused(self) -> list[tuple[int, int] | None]:
        """For each level from the coarsest, the counts that it holds if some are left over."""
        low, *highs = [x.shape[-1] for x in self.held]
        pairs = zip([low] + [0] * self.level, highs)
        return [pair if any(pair) else None for pair in pairs]
