"""MP3 and its kin, which need not state their length.

If the first frame is no Xing frame, which counts the others, libsndfile estimates the length from
that frame's bit rate, and stops there. But it counts the frames of a file whose size it cannot see.
"""

import io
import os
import re
from pathlib import Path
from typing import BinaryIO

from torchdwt.cli.formats import chunks

# Eleven set bits, and then no reserved version, layer or bit rate. 0xFFFE also starts UTF-16 text.
_FRAME = re.compile(rb"\xff[\xe2-\xe7\xf2-\xf7\xfa-\xfd\xff][^\xf0-\xff]")
_ID3 = re.compile(rb"ID3[\x02-\x04]\0(.)(....)", re.S)
_HAS_FOOTER = 0x10
_PADDING_BYTES = 1 << 16
_WAV_FORMAT = b"\x55\0"
# Its flags announce a count of frames, and one of bytes.
_XING = re.compile(rb".{13,38}(?:Xing|Info)\0\0\0[\x03\x07\x0b\x0f]....(....)", re.S)
_TWO_FRAMES_BYTES = 2 * 1441


def _read_at(file: BinaryIO, offset: int, count: int) -> bytes:
    file.seek(offset)
    return file.read(count)


def after_tags(file: BinaryIO, offset: int = 0) -> int:
    """The first offset from `offset` on that is not in an ID3 tag, or in the zeros after one."""
    if _read_at(file, offset, 3) == b"TAG":
        offset += 128
    while tag := _ID3.match(_read_at(file, offset, 10)):
        size = sum(byte << 7 * k for k, byte in enumerate(reversed(tag[2])))
        offset += 10 + size + 10 * bool(tag[1][0] & _HAS_FOOTER)
        following = _read_at(file, offset, _PADDING_BYTES)
        offset += len(following) - len(following.lstrip(b"\0"))
    return offset


def first_frame(path: Path) -> int | None:
    """Its offset, or None if the file holds no MPEG sound. That may be inside a WAV file."""
    form, data = chunks.find(path, b"fmt "), chunks.find(path, b"data")
    with path.open("rb") as file:
        is_wrapped = form is not None and _read_at(file, form.offset, 2) == _WAV_FORMAT
        offset = data.offset if data and is_wrapped else after_tags(file)
        return offset if _FRAME.match(_read_at(file, offset, 3)) else None


def stated_end(path: Path, start: int) -> int | None:
    """Where the sound ends, if the frame at `start` is a Xing frame that says so."""
    with path.open("rb") as file:
        xing = _XING.match(_read_at(file, start, 64))
    return start + int.from_bytes(xing[1], "big") if xing else None


def is_joined(path: Path, start: int) -> bool:
    """Whether more sound follows what a Xing frame counts, which is where the decoder stops."""
    if (end := stated_end(path, start)) is None:
        return False
    with path.open("rb") as file:
        rest = _read_at(file, after_tags(file, end), _TWO_FRAMES_BYTES)
    # Some encoders leave one frame uncounted.
    return len(rest) == _TWO_FRAMES_BYTES and _FRAME.match(rest) is not None


def has_all_its_bytes(path: Path) -> bool:
    start = first_frame(path)
    end = None if start is None else stated_end(path, start)
    return end is not None and end <= path.stat().st_size


class Unsized(io.FileIO):
    """A file from `start` on, whose end appears to be its start."""

    def __init__(self, path: Path, start: int) -> None:
        super().__init__(path)
        self._start = start
        self.seek(0)

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        origin = {os.SEEK_SET: offset, os.SEEK_CUR: self.tell() + offset, os.SEEK_END: 0}
        return super().seek(self._start + max(origin[whence], 0)) - self._start

    def tell(self) -> int:
        return super().tell() - self._start
