"""PNG files, through libpng."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np
from PIL.PngImagePlugin import PngImageFile

from torchdwt.cli.formats import pillow
from torchdwt.cli.formats.samples import (
    Samples,
    captured_log,
    check_memory,
    check_size,
    image_header,
    upright,
)

SIGNATURE = rb"\x89PNG\r\n\x1a\n"

_IHDR = struct.Struct(">16xIIBB")  # width, height, bits and colour type
_GREY = 0
_BANDS = {_GREY: 1, 2: 3, 3: 1, 4: 2, 6: 4}  # as stored, for each colour type
_DEFLATE_RATIO = 1032  # the most that it can reach
_LIBPNG_SIDE = 1_000_000  # pixels; it refuses more, though the format allows them


def _decoded(path: Path, data: bytes) -> np.ndarray:
    try:
        with captured_log("imagecodecs"):
            return imagecodecs.png_decode(data)
    except (imagecodecs.PngError, UnicodeDecodeError) as error:
        raise ValueError(f"{path} is truncated or damaged: {error}") from None


def read(path: Path, first_only: bool = False) -> Samples:
    # Pillow reads the chunks that libpng's wrapper keeps to itself: the frames and the Exif data.
    with pillow.opened(path, first_only, PngImageFile) as image:
        data = path.read_bytes()
        width, height, bits, colour = _IHDR.unpack_from(data)
        stored = width * height * _BANDS[colour]
        check_size(path, stored * bits // 8, len(data), _DEFLATE_RATIO)
        check_memory(f"decoding {path}", 2 * stored * max(bits // 8, 1))
        orientation = pillow.orientation(image)
    if max(width, height) <= _LIBPNG_SIDE:
        pixels = upright(_decoded(path, data), orientation)
    elif bits == 16 and (colour != _GREY or image.has_transparency_data):  # Pillow would drop some
        raise ValueError(
            f"{path} has 16-bit bands and a side of over {_LIBPNG_SIDE:,} pixels, which no decoder "
            "here reads. Save it as a TIFF or .npy file instead."
        )
    else:
        pixels = pillow.read(path, first_only).array
    maximum = None
    if colour == _GREY and bits == 1:
        pixels = pixels > 0
    elif colour == _GREY and bits < 8:  # both decoders stretch these samples to 8 bits
        maximum = 2**bits - 1
        pixels = pixels // (255 // maximum)
    return Samples(pixels, image_header(pixels.shape, maximum))


def write(path: Path, image: Samples) -> None:
    if image.array.dtype == bool:
        pillow.write(path, image, "PNG")
    else:
        dtype = np.uint8 if image.array.itemsize == 1 else np.uint16
        path.write_bytes(imagecodecs.png_encode(np.ascontiguousarray(image.array, dtype)))
