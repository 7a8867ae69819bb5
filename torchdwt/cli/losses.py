"""Finds the samples that a transform will not give back, so that the user can be told."""

import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

_BLOCK_ELEMENTS = 1 << 16
# Files mark "no data" with 1e20, 1e30, 9.97e36 or the largest float. Such a sample is taken for a
# mark, and not a measurement, if the file's other samples are all smaller by the factor `_GAP`.
_HUGE, _GAP = 1e20, 1e4


def _blocks(array: np.ndarray) -> Iterator[Any]:
    """All the samples in the order of their addresses, a few at a time."""
    dtype = np.promote_types(array.dtype, np.float32)
    flags: Any = ["external_loop", "buffered"]
    return np.nditer(array, flags, op_dtypes=[dtype], buffersize=_BLOCK_ELEMENTS)


def count_no_data(array: np.ndarray) -> int:
    """The samples that are NaN, infinite, or so large that their neighbours vanish in a sum."""
    if array.dtype.kind not in "fc":
        return 0
    not_finite = huge = 0
    smallest_huge, largest_other = math.inf, -math.inf
    for block in _blocks(array):
        sizes = np.abs(block)
        if (largest := float(sizes.max())) < _HUGE:
            largest_other = max(largest_other, largest)
            continue
        finite = sizes[np.isfinite(sizes)]
        is_huge = finite >= _HUGE
        not_finite += len(sizes) - len(finite)
        huge += int(is_huge.sum())
        smallest_huge = min(smallest_huge, float(finite[is_huge].min(initial=math.inf)))
        largest_other = max(largest_other, float(finite[~is_huge].max(initial=-math.inf)))
    return not_finite + (huge if 0 <= largest_other < smallest_huge / _GAP else 0)


def warn(command: str, message: str) -> None:
    print(f"torchdwt {command}: warning: {message}", file=sys.stderr)


def warn_of_no_data(command: str, path: Path, array: np.ndarray) -> None:
    if count := count_no_data(array):
        warn(
            command,
            f"{count} of {array.size} samples in {path} are NaN, infinite or a huge value for "
            '"no data", and their neighbours are lost too. Fill them in first.',
        )


class Comparison:
    """Stands in for an output array, and counts where what is written differs from `original`."""

    def __init__(self, original: np.ndarray, beside: np.ndarray) -> None:
        self.original, self.changed = original, 0
        self.shape, self.strides, self.dtype = original.shape, original.strides, original.dtype
        self.base = beside  # `tiled` keeps its temporary files next to this memory map

    def __setitem__(self, box: Any, values: np.ndarray) -> None:
        self.changed += int(np.count_nonzero(values.astype(self.dtype) != self.original[box]))
