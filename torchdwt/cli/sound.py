"""Sound files, through libsndfile: WAV and FLAC, and also AIFF, Ogg, MP3 and others."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

_BLOCK_FRAMES = 1 << 16
_UNKNOWN_FRAMES = 2**63 - 1
# What ffmpeg and SoX put for the size when they write to a pipe, and cannot go back to fill it in.
_UNKNOWN_SIZES = (0xFFFFFFFF, 0x7FFFF000)
_WRONG_SIZE = re.compile(
    r"^ *(?:data|SSND|Data Size|riff|Riff size) *: (\d+) \(should be (\d+)\)", re.M
)


def _is_cut_short(log: str) -> bool:
    """libsndfile reads what is left of a truncated file, and says so only in its log."""
    sizes = [(int(claimed), int(present)) for claimed, present in _WRONG_SIZE.findall(log)]
    return "lacks an end-of-stream bit" in log or any(
        claimed > present and claimed not in _UNKNOWN_SIZES for claimed, present in sizes
    )


class Sound:
    """A sound file's header, and its samples a block at a time. A truncated file is refused.

    Attributes:
        rate: frames a second. A frame is one sample of each channel.
        frames, channels: the shape of the whole sound.
        encoding: libsndfile's name for how a sample is stored, such as "PCM_24".
    """

    def __init__(self, path: Path) -> None:
        import soundfile

        self.path = path
        try:
            with path.open("rb") as stream, soundfile.SoundFile(stream) as file:
                self.rate: int = file.samplerate
                self.frames: int = file.frames
                self.channels: int = file.channels
                self.encoding: str = file.subtype
                log = file.extra_info
        except soundfile.LibsndfileError as error:
            raise ValueError(f"cannot read {path} as sound: {error.error_string}") from None
        if _is_cut_short(log):
            raise ValueError(f"{path} is truncated: its header claims more sound than it holds")
        if self.frames == _UNKNOWN_FRAMES:
            raise ValueError(f"{path} does not state its length. Encode it again, to a file.")
        if self.frames == 0:
            raise ValueError(f"{path} holds no sound")

    def blocks(self, size: int = _BLOCK_FRAMES, dtype: str = "float32") -> Iterator[np.ndarray]:
        """Arrays of (size, channels), of which the last may be shorter.

        Full scale is 1 for a float `dtype`, and the whole range for "int16" and "int32".
        """
        import soundfile

        damaged = f"{self.path} is truncated or damaged: it lacks some of its {self.frames} frames"
        try:
            with self.path.open("rb") as stream, soundfile.SoundFile(stream) as file:
                for start in range(0, self.frames, size):
                    wanted = min(size, self.frames - start)
                    block = file.read(wanted, dtype, always_2d=True)
                    if len(block) < wanted:
                        raise ValueError(damaged)
                    yield block
        except soundfile.LibsndfileError:
            raise ValueError(damaged) from None
