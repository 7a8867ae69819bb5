"""PGM and PPM files: four words of text, and then the samples, in binary or in decimal."""

import math
import re
from pathlib import Path

import numpy as np

from torchdwt.cli.formats.samples import Samples, check_size, image_header

SIGNATURE = rb"P[2356][\s#]"

_COMMENT = rb"#[^\r\n]*[\r\n]"
_NUMBER = rb"(?:\s|%b)+\+?(\d{1,18})" % _COMMENT
_HEADER = re.compile(rb"P([2356])%b(?:\s|%b)" % (3 * _NUMBER, _COMMENT))
_HEADER_BYTES = 1 << 20


def _dtype(maximum: int) -> np.dtype:
    return np.dtype("u1" if maximum < 256 else ">u2")


def _decimal(path: Path, start: int, count: int) -> tuple[np.ndarray, bytes]:
    """Up to `count` numbers, and the text after them."""
    words = re.sub(_COMMENT, b" ", path.read_bytes()[start:] + b"\n").split(maxsplit=count)
    try:
        return np.array(words[:count], np.uint32), b"".join(words[count:])
    except ValueError, OverflowError:
        raise ValueError(f"{path} is damaged: a sample is not a 16-bit number") from None


def _binary(path: Path, start: int, count: int, dtype: np.dtype) -> tuple[np.ndarray, bytes]:
    """The numbers, and the first bytes after them."""
    check_size(path, count * dtype.itemsize, path.stat().st_size - start)
    with path.open("rb") as file:
        file.seek(start + count * dtype.itemsize)
        return np.memmap(path, dtype, "r", start, count), file.read(16)


def read(path: Path, first_only: bool = False) -> Samples:
    with path.open("rb") as file:
        match = _HEADER.match(file.read(_HEADER_BYTES))
    kind, width, height, maximum = map(int, match.groups()) if match else (0, 0, 0, 0)
    if match is None or not (width and height and 0 < maximum < 2**16):
        raise ValueError(f"{path} has a damaged header")
    shape = (height, width, 3) if kind in (3, 6) else (height, width)
    count, dtype = math.prod(shape), _dtype(maximum)
    if kind in (2, 3):
        numbers, rest = _decimal(path, match.end(), count)
    else:
        numbers, rest = _binary(path, match.end(), count, dtype)
    if len(numbers) < count:
        raise ValueError(f"{path} is truncated: it has {len(numbers)} of {count} samples")
    if re.match(SIGNATURE, rest.lstrip()) and not first_only:
        raise ValueError(f"{path} has several images, and only one would be kept")
    # Some programs write samples above the maximum that they state. Those keep their values too.
    maximum = max(maximum, int(numbers.max()))
    if maximum >= 2**16:
        raise ValueError(f"{path} is damaged: a sample is not a 16-bit number")
    pixels = numbers.astype(_dtype(maximum), copy=False).reshape(shape)
    return Samples(pixels, image_header(shape, None if maximum in (255, 65535) else maximum))


def write(path: Path, image: Samples) -> None:
    height, width = image.array.shape[:2]
    maximum = min(image.white, 65535)
    with path.open("wb") as file:
        file.write(f"P{3 + image.array.ndim}\n{width} {height}\n{maximum}\n".encode())
        file.write(np.ascontiguousarray(image.array, _dtype(maximum)).data)
