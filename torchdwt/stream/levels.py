"""One push of a running stream, a level at a time, on any engine.

A plan for a whole push serves only that size, from that state, and making one costs ten pushes.
Here each level is padded with zeros to one of a few lengths, so its plan serves pushes of any size.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

from torch import Tensor

from torchdwt.engine import linear
from torchdwt.engine.axis import Direction
from torchdwt.engine.maps.pyramid import Pyramid
from torchdwt.stream.blocks import concatenated
from torchdwt.stream.running import Merge, Split
from torchdwt.wavelets.catalogue import by_key


def by_levels(push: Split | Merge, inputs: Sequence[Tensor]) -> list[Tensor]:
    """What `native.run` returns for the same arguments."""
    held = inputs[-1].split_with_sizes(push.held, -1)
    if isinstance(push, Split):
        outputs, kept = _split(push, held, inputs[0])
    else:
        outputs, kept = _merge(push, held, inputs[:-1])
    return [*[x.contiguous() for x in outputs], concatenated(kept)]


def _split(push: Split, held: Sequence[Tensor], x: Tensor) -> tuple[list[Tensor], list[Tensor]]:
    first = by_key(push.key).length // 2 - 1  # earlier windows start before the queue
    details, kept = [], []
    for old, count, left in zip(held, *push.counts()):
        size = _rounded_up(old.shape[-1] + x.shape[-1])
        queue = _padded(old, x, size)
        low, high = linear.apply(_level(push.key, size, Direction.FORWARD), [queue])
        x = low.narrow(-1, first, count)
        details.append(high.narrow(-1, first, count))
        kept.append(queue.narrow(-1, 2 * count, left))
    return [x, *details[::-1]], kept


def _merge(
    push: Merge, held: Sequence[Tensor], bands: Sequence[Tensor]
) -> tuple[list[Tensor], list[Tensor]]:
    length, (made, left) = by_key(push.key).length, push.counts()
    x, kept = bands[0], []
    for k, count in enumerate(made):
        lefts = left[2 * k : 2 * k + 2]
        size = _rounded_up(max(count + max(lefts), length))
        queues = _padded(held[2 * k], x, size), _padded(held[2 * k + 1], bands[k + 1], size)
        (x,) = linear.apply(_level(push.key, 2 * size + 2 - length, Direction.INVERSE), queues)
        x = x.narrow(-1, 0, 2 * count)
        kept += [queue.narrow(-1, count, n) for queue, n in zip(queues, lefts)]
    return [x], kept


def _rounded_up(size: int) -> int:
    """The next of four even lengths in each octave."""
    step = 1 << max(size.bit_length() - 3, 4)
    return (size // step + 1) * step


def _padded(old: Tensor, new: Tensor, size: int) -> Tensor:
    *channels, n = old.shape
    return concatenated([old, new, old.new_zeros(*channels, size - n - new.shape[-1])])


@functools.lru_cache(maxsize=256)
def _level(key: str, samples: int, direction: Direction) -> Pyramid:
    return Pyramid((key,), ("zero",), (-1,), (samples,), (0, 1), (1.0, 1.0), "separate", direction)
