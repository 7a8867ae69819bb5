"""JPEG 2000 files and bare codestreams, through OpenJPEG."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np

from torchdwt.cli.formats import pillow
from torchdwt.cli.formats.samples import (
    Samples,
    bits_of,
    captured_log,
    check_memory,
    image_header,
    maximum_of,
)

SIGNATURE = rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51"

_CODESTREAM = b"\xff\x4f\xff\x51"
_SIZ = struct.Struct(">8x4I16xH")  # right, bottom, left, top and the number of bands
_CMYK = b"colr\x01\0\0\0\0\0\x0c"  # the box that names colour space 12
_BARE_SUFFIXES = (".j2k", ".j2c", ".jpc")
_WORKING_BYTES = 8  # a sample: OpenJPEG's own 32 bits, and the result


def _geometry(data: bytes, start: int) -> tuple[int, list[int]]:
    """The number of pixels, and the bits of each band. The decoder reports neither."""
    right, bottom, left, top, bands = _SIZ.unpack_from(data, start)
    depths = struct.unpack_from(bands * "B2x", data, start + _SIZ.size)
    return (right - left) * (bottom - top), [(depth & 0x7F) + 1 for depth in depths]


def read(path: Path, first_only: bool = False) -> Samples:
    data = path.read_bytes()
    try:
        start = data.index(_CODESTREAM)
        size, bits = _geometry(data, start)
        check_memory(f"decoding {path}", size * len(bits) * _WORKING_BYTES)
        with captured_log("imagecodecs"):
            pixels = imagecodecs.jpeg2k_decode(data)
    except NotImplementedError as error:  # bands that differ in size or in depth
        if max(bits) > 8:
            raise ValueError(f"cannot read {path}: {error}") from None
        return pillow.read(path, first_only)
    except imagecodecs.Jpeg2kError, ValueError, struct.error:
        raise ValueError(f"{path} is truncated or damaged") from None
    has_palette = b"pclr" in data[:start]  # and then `bits` are those of an index
    header = image_header(pixels.shape, None if has_palette else maximum_of(bits[0], pixels.dtype))
    if _CMYK in data[:start] and len(bits) == 4:
        header = header._replace(photometric="separated", extrasamples=None)
    return Samples(pixels, header)


def write(path: Path, image: Samples, suffix: str) -> None:
    pixels, header = image
    colours = {"rgb": "SRGB", "minisblack": "GRAY", "separated": "CMYK"}
    data = imagecodecs.jpeg2k_encode(
        np.ascontiguousarray(pixels),
        codecformat="J2K" if suffix in _BARE_SUFFIXES else "JP2",
        colorspace=colours[header.photometric or ""],
        planar=False,
        bitspersample=bits_of(header.maximum, pixels.dtype),
        reversible=True,
    )
    path.write_bytes(data)
