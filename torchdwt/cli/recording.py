"""A sound or a `.npy` file as one real signal, read a block at a time."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from torchdwt.cli.formats.npy import is_npy, open_npy
from torchdwt.cli.formats.sound import Sound

_BLOCK_VALUES = 1 << 19
_CANCELLED = 0.1  # of the power that the mean of unrelated channels would have


class Recording:
    """One channel of a file, or the mean of them all. In a 2-D array, time is the longer dim.

    Attributes:
        rate: samples a second, if the file says.
        columns: the equal stretches of time in which `missing` counts.
        missing: for each column, how many of the samples read so far were NaN or infinite.
    """

    def __init__(self, path: Path, channel: int | None, columns: int) -> None:
        self._path, self._channel = path, channel
        self._sound = None if is_npy(path) else Sound(path)
        sound = self._sound
        self.length, self.channels = (sound.frames, sound.channels) if sound else self._map().shape
        self.rate = sound.rate if sound else None
        self.columns = min(columns, self.length)
        self.missing = np.zeros(self.columns, int)
        self._rising = np.full(self.channels, sound is None)
        self._changes = np.zeros(2)  # the squared steps of all channels, and of their mean
        if channel is not None and not 0 <= channel < self.channels:
            raise ValueError(
                f"--channel must be from 0 to {self.channels - 1} for {path}, got {channel}"
            )

    def blocks(self) -> Iterator[np.ndarray]:
        """The signal less its offset, with a line across each gap. Steps would outshine it."""
        start, offset, latest = 0, None, 0.0
        for block in self._frames(max(_BLOCK_VALUES // self.channels, 1)):
            signal = self._mixed(block) if self._channel is None else block[:, self._channel]
            present = np.isfinite(signal)
            if offset is None and present.any():
                offset = np.median(signal[present])
            signal = signal - (offset or 0)
            if not present.all():
                gaps, known = np.flatnonzero(~present), np.flatnonzero(present)
                np.add.at(self.missing, (start + gaps) * self.columns // self.length, 1)
                signal[gaps] = np.interp(gaps, np.r_[-1, known], np.r_[latest, signal[known]])
            start, latest = start + len(signal), signal[-1]
            yield signal

    def doubt(self) -> str | None:
        """Once it is read: why the mean of the channels may not be the signal that was meant."""
        apart, together = self._changes
        if self.channels == 1 or not apart:
            return None
        if self._rising.any():
            return f"channel {self._rising.argmax()} only rises, as a column of times does"
        if together < _CANCELLED * apart / self.channels**2:
            return "the channels cancel each other"
        return None

    @np.errstate(over="ignore", invalid="ignore")  # infinite samples are gaps
    def _mixed(self, block: np.ndarray) -> np.ndarray:
        mean = np.einsum("tc->t", block) / self.channels  # `mean` is slow on short rows
        if self.channels > 1:
            present = np.isfinite(mean)
            steps = [np.diff(x if present.all() else x[present], axis=0) for x in (block, mean)]
            self._changes += [np.vdot(step, step) for step in steps]
            if self._rising.any():
                self._rising &= (steps[0] > 0).all(0)
        return mean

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
