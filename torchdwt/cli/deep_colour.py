"""Colour images of more than 8 bits a sample, which Pillow would silently cut to 8."""

from __future__ import annotations

import re
import struct
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np
from PIL import Image, ImageOps

_BITS_PER_SAMPLE, _PLANAR = 258, 284  # TIFF tags
_HEADER_BYTES = 1 << 20


def _arguments(tile: Any) -> tuple[Any, ...]:
    """For a tile's decoder. The first is usually the layout of its bytes, such as 'RGB;16B'."""
    return tile[3] if isinstance(tile[3], tuple) else (tile[3],)


def _header_field(path: Path, marker: bytes, offset: int) -> int:
    with path.open("rb") as file:
        _, _, rest = file.read(_HEADER_BYTES).partition(marker)
    return rest[offset] if len(rest) > offset else 0


def loses_bits(image: Any, path: Path) -> bool:
    """Whether Pillow would load this freshly opened image with fewer bits than the file has."""
    if image.mode.startswith(("I", "F")):
        return False
    if image.format == "TIFF":
        return np.max(image.tag_v2.get(_BITS_PER_SAMPLE, 1)) > 8
    if image.format == "JPEG2000":
        return _header_field(path, b"\xff\x4f\xff\x51", 38) & 0x7F >= 8  # the depth, less one
    if image.format == "AVIF":
        return bool(_header_field(path, b"av1C", 2) & 0x40)
    if image.format == "PPM":
        return any(isinstance(n, int) and n > 255 for n in _arguments(image.tile[0]))
    return any(
        tile[0] == "SGI16" or re.search(";16[BLN]$", str(_arguments(tile)[0]))
        for tile in image.tile
    )


def _decode(path: Path, layout: str) -> np.ndarray:
    """The upright pixels, when the file's bytes are taken to have `layout`."""
    image: Any
    with Image.open(path) as image:
        tiles = []
        for tile in image.tile:
            fields = (*tile[:3], layout if image.format == "PNG" else (layout, *tile[3][1:]))
            tiles.append(tile._make(fields) if hasattr(tile, "_make") else fields)
        image.tile = tiles
        return np.asarray(ImageOps.exif_transpose(image))


def read_deep(image: Any, path: Path) -> np.ndarray:
    """All 16 bits. Pillow keeps the high bytes, so the opposite byte order yields the low ones."""
    layout = str(_arguments(image.tile[0])[0]) if image.tile else ""
    if image.format == "PNG" and layout == "LA;16B":
        return np.ascontiguousarray(_decode(path, "RGBA")).view(">u2").astype(np.uint16)
    match = re.fullmatch("(RGBA?;16)([BLN])", layout)
    planar = image.format == "TIFF" and image.tag_v2.get(_PLANAR, 1) != 1
    if image.format not in ("PNG", "TIFF") or planar or match is None:
        raise ValueError(
            f"{path} has more than 8 bits a sample, which Pillow would drop from this kind of "
            f"{image.format} file. Save it as a PNG or .npy file instead."
        )
    opposite = "B" if match[2] == "L" or (match[2] == "N" and np.little_endian) else "L"
    return _decode(path, layout).astype(np.uint16) << 8 | _decode(path, match[1] + opposite)


def write_deep_png(file: IO[bytes], pixels: np.ndarray) -> None:
    """Writes uint16 `pixels` of shape (height, width, 2 to 4 channels)."""
    height, width, channels = pixels.shape
    header = struct.pack(">IIBBBBB", width, height, 16, {2: 4, 3: 2, 4: 6}[channels], 0, 0, 0)
    rows = b"".join(b"\0" + row.astype(">u2").tobytes() for row in pixels)  # 0: not filtered
    file.write(b"\x89PNG\r\n\x1a\n")
    for kind, body in ((b"IHDR", header), (b"IDAT", zlib.compress(rows)), (b"IEND", b"")):
        file.write(struct.pack(">I", len(body)) + kind + body)
        file.write(struct.pack(">I", zlib.crc32(kind + body)))
