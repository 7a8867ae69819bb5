"""A sound or a `.npy` file as one real signal, read a block at a time."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from torchdwt.cli.formats.npy import is_npy, open_npy
from torchdwt.cli.formats.sound import Sound

_BLOCK_VALUES = 1 << 19


class Recording:
    """One channel of a file, or the mean of them all. In a 2-D array, time is the longer dim.

    Attributes:
        rate: samples a second, if the file says.
        missing: how many of the samples read so far were NaN or infinite. They count as zero.
    """

    def __init__(self, path: Path, channel: int | None) -> None:
        self._path, self._channel = path, channel
        self._sound = None if is_npy(path) else Sound(path)
        sound = self._sound
        self.length, self.channels = (sound.frames, sound.channels) if sound else self._map().shape
        self.rate = sound.rate if sound else None
        self.missing = 0
        if channel is not None and not 0 <= channel < self.channels:
            raise ValueError(
                f"--channel must be from 0 to {self.channels - 1} for {path}, got {channel}"
            )

    def blocks(self) -> Iterator[np.ndarray]:
        for block in self._frames(max(_BLOCK_VALUES // self.channels, 1)):
            chosen = block if self._channel is None else block[:, [self._channel]]
            mixed = np.einsum("tc->t", chosen) / chosen.shape[1]  # `mean` is slow on short rows
            absent = ~np.isfinite(mixed)
            self.missing += int(absent.sum())
            mixed[absent] = 0
            yield mixed

    def _frames(self, size: int) -> Iterator[np.ndarray]:
        if self._sound:
            return self._sound.blocks(size)
        # A new map for each block lets go of the pages of the last. Measurements may be tiny, or
        # ride on a large offset, so they need float64.
        starts = range(0, self.length, size)
        return (np.array(self._map()[start : start + size], np.float64) for start in starts)

    def _map(self) -> np.ndarray:
        """The array as (samples, channels)."""
        array = open_npy(self._path)
        if array.dtype.kind == "c" or array.squeeze().ndim > 2:
            raise ValueError(
                f"{self._path} must hold a real signal, with a dim for channels at most, "
                f"got {array.dtype} of shape {array.shape}"
            )
        table = np.atleast_2d(array.squeeze())
        return table if table.shape[0] > table.shape[1] else table.T
