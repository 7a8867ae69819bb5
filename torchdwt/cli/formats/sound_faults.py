"""Finds the sound files that libsndfile would read in part, or as other numbers, with no error.

Its log has the fields of a header, one to a line, and notes where they do not fit the file.
"""

import re
from pathlib import Path
from typing import Any

from torchdwt.cli.formats import chunks

_REWRITE = "Write it again with `ffmpeg -i FILE out.wav`, or with SoX."
_SIZE = re.compile(
    r"^ *(data|SSND|Data Size|Data length|riff|Riff size) *:? (\d+)(?: \(?should be (\d+))?",
    re.M,
)
# A program that writes to a pipe cannot go back to fill in the size, and puts one of these.
# SoX rounds its two down to whole frames.
_PLACEHOLDERS = (0x7FFF0000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF)
_SOX_PLACEHOLDERS = (0x7FFFF000, 0x7F000008)
_TRAILER_BYTES = 1 << 16  # of tags after the samples
_FRAME_COUNTS = {"AVR": "Frames", "MPC2K": "Frames", "MAT5": "Cols"}
_SAMPLE_BYTES = {"PCM_U8": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4}
_OGG_HEADER_BYTES = 27
_OGG_FIRST, _OGG_LAST = 2, 4  # a page's flags


def _field(file: Any, name: str) -> int | None:
    """The last number that the log gives for `name`."""
    found = re.findall(rf"\b(?:{name}) *: (\d+)", file.extra_info)
    return int(found[-1]) if found else None


def stated_bits(file: Any) -> int | None:
    """Of an integer sample of WAV or AIFF, which are the highest bits of its bytes."""
    return _field(file, "Bit Width|Valid Bits|Sample Size") if "PCM" in file.subtype else None


def _sizes(path: Path, file: Any) -> list[tuple[str, int, int]]:
    """For each size in the header: its name, the bytes that it states, and those that are there."""
    # The log has a limit, which the tags of a WAV or AIFF file can use up before its samples.
    if data := chunks.find(path, b"data", b"SSND", b"BODY"):
        return [("data", data.size, path.stat().st_size - data.offset)]
    found = _SIZE.findall(file.extra_info)
    return [(name, int(stated), int(present or stated)) for name, stated, present in found]


def _size_fault(path: Path, file: Any) -> str | None:
    for name, size, present in _sizes(path, file):
        is_placeholder = size in _PLACEHOLDERS or any(
            0 <= mark - size < 8 * file.channels for mark in _SOX_PLACEHOLDERS
        )
        is_outgrown = is_placeholder and path.stat().st_size > size + _TRAILER_BYTES
        if is_outgrown or (name in ("riff", "Riff size") and not size):
            return f"was written to a pipe, and its header has the wrong length. {_REWRITE}"
        if size > present and not is_placeholder:
            return f"is truncated, or its header is wrong: it has {present} of {size} bytes"
    return None


def _count_fault(path: Path, file: Any) -> str | None:
    stated = _field(file, _FRAME_COUNTS[file.format]) if file.format in _FRAME_COUNTS else None
    if file.format == "NIST":
        with path.open("rb") as raw:
            count = re.search(rb"\nsample_count -i (\d+)", raw.read(1024))
        # Some corpora count the samples of all the channels.
        stated = int(count[1]) if count and int(count[1]) != file.frames * file.channels else None
    if (stated or 0) > file.frames or re.search("[Ss]eems to be (a )?truncated", file.extra_info):
        return "is truncated: it ends before its sound does"
    return None


def _layout_fault(path: Path, file: Any) -> str | None:
    if file.format == "SVX" and file.channels > 1:
        return f"has one channel after the other, which the decoder would mix up. {_REWRITE}"
    frame, width = _field(file, "Block Align"), _SAMPLE_BYTES.get(file.subtype)
    if not frame or not width or frame <= width * file.channels:
        return None
    if _field(file, "Bytes/sec") != frame * file.samplerate and file.subtype != "PCM_24":
        return None  # the size of a frame is a mere slip, as the other fields agree
    return (
        f"has {8 * width}-bit samples in {frame / file.channels:g} bytes each, and programs "
        "disagree on which of those bytes count. Save it with samples that fill their bytes."
    )


def _ogg_fault(path: Path, file: Any) -> str | None:
    """Walks the pages. What follows the last of them, such as a tag, does no harm."""
    if file.format != "OGG":
        return None
    size, offset, flags = path.stat().st_size, 0, 0
    with path.open("rb") as raw:
        while (header := raw.read(_OGG_HEADER_BYTES)) and b"OggS".startswith(header[:4]):
            offset += _OGG_HEADER_BYTES + header[-1] + sum(raw.read(header[-1]))
            if offset > size:
                return "is truncated: it ends before its sound does"
            if flags & _OGG_LAST and header[5] & _OGG_FIRST:
                return f"is several sounds joined, and only the first would be read. {_REWRITE}"
            flags = header[5]
            raw.seek(offset)
    if flags & _OGG_LAST:
        return None
    if offset < size:
        return f"is damaged at byte {offset}"
    return f"lacks the mark that ends a stream, so its end may be missing. {_REWRITE}"


def find(path: Path, file: Any) -> str | None:
    """What is wrong with `file`, an open `SoundFile`, as words to follow its name."""
    for check in (_size_fault, _count_fault, _layout_fault, _ogg_fault):
        if fault := check(path, file):
            return fault
    return None
