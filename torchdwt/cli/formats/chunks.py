"""The chunks of a WAV, AIFF or 8SVX file: each a name, a size, and that many bytes."""

import struct
from pathlib import Path
from typing import NamedTuple

_BYTE_ORDERS = {b"RIFF": "<", b"RIFX": ">", b"FORM": ">"}
_MOST_CHUNKS = 10_000  # the zeros of a damaged file look like ever more empty ones


class Chunk(NamedTuple):
    offset: int  # of its contents
    size: int  # as stated


def find(path: Path, *names: bytes) -> Chunk | None:
    """The first that has one of `names`. None also if the file is of another kind."""
    with path.open("rb") as file:
        order, offset = _BYTE_ORDERS.get(file.read(4)), 12
        for _ in range(_MOST_CHUNKS if order else 0):
            file.seek(offset)
            if len(header := file.read(8)) < 8:
                break
            name, size = struct.unpack(f"{order}4sI", header)
            if name in names:
                return Chunk(offset + 8, size)
            offset += 8 + size + size % 2
    return None
