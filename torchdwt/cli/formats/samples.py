"""What every reader returns: an array, and what its file says about it."""

import contextlib
import logging
import logging.handlers
import math
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from torchdwt.memory import check_fits
from torchdwt.tiled import disk

_SMALL_BYTES = 1 << 20

# For each orientation of TIFF and Exif: whether to swap the two dims, and then which to reverse.
_ORIENTATIONS = {
    2: (False, (1,)),
    3: (False, (0, 1)),
    4: (False, (0,)),
    5: (True, ()),
    6: (True, (1,)),
    7: (True, (0, 1)),
    8: (True, (0,)),
}


class Header(NamedTuple):
    """What it takes to write samples back as they came. A `.npy` file says none of it.

    The fields are stored in the JSON file, and docs/large-data.md describes them.
    """

    axes: str | None = None
    photometric: str | None = None
    extrasamples: Sequence[str] | None = None
    planar: bool | None = None
    maximum: int | None = None
    rate: int | None = None
    encoding: str | None = None


class Samples(NamedTuple):
    array: np.ndarray
    header: Header

    @property
    def dims(self) -> list[int]:
        """The dims to transform by default: those of space and time, not of bands or channels."""
        axes = self.header.axes
        return [dim for dim in range(self.array.ndim) if axes is None or axes[dim] not in "CS"]

    @property
    def white(self) -> int:
        """The value of full intensity, and of an opaque alpha."""
        if self.array.dtype.kind not in "iu":
            return 1
        return self.header.maximum or np.iinfo(self.array.dtype).max


def image_header(shape: Sequence[int], maximum: int | None = None) -> Header:
    """Takes (height, width) for grey, and 2, 3 or 4 bands for grey and alpha, RGB or RGBA."""
    bands = shape[2] if len(shape) == 3 else 1
    colours = 3 if bands in (3, 4) else 1
    extra = "unassalpha" if bands <= 4 else "unspecified"
    return Header(
        axes="YXS"[: len(shape)],
        photometric="rgb" if colours == 3 else "minisblack",
        extrasamples=[extra] * (bands - colours) or None,
        maximum=maximum,
    )


def maximum_of(bits: int, dtype: np.dtype) -> int | None:
    """The largest integer of so many bits, or None if that is the largest of `dtype`."""
    if dtype.kind not in "iu" or bits >= 8 * dtype.itemsize:
        return None
    return 2 ** (bits - (dtype.kind == "i")) - 1


def bits_of(maximum: int | None, dtype: np.dtype) -> int:
    """The bits that a sample needs, which undoes `maximum_of`."""
    return 8 * dtype.itemsize if maximum is None else maximum.bit_length() + (dtype.kind == "i")


def upright(array: np.ndarray, orientation: int | None, y: int = 0) -> np.ndarray:
    """A view that is turned as a viewer would turn it. Dims `y` and `y + 1` are the image's."""
    swap, reverse = _ORIENTATIONS.get(orientation or 1, (False, ()))
    return np.flip(array.swapaxes(y, y + 1) if swap else array, tuple(y + dim for dim in reverse))


def allocate(shape: Sequence[int], dtype: np.dtype, folder: Path | None) -> np.ndarray:
    """Room for decoded samples. Unless they are few, that is a nameless file in `folder`."""
    if math.prod(shape) * dtype.itemsize <= _SMALL_BYTES:
        return np.empty(shape, dtype)
    return disk.temporary(shape, dtype, folder)


def check_memory(what: str, nbytes: int) -> None:
    advice = "A .npy file, or a TIFF in tiles or strips, may have any size."
    check_fits(nbytes, torch.device("cpu"), what, advice)


def check_size(path: Path, claimed: int, present: int, ratio: int = 1) -> None:
    """Refuses a header that claims more than `present` bytes hold, compressed by `ratio`."""
    if claimed > present * ratio:
        raise ValueError(
            f"{path} is truncated or damaged: its header claims {claimed} bytes of samples, "
            f"but only {present} bytes hold them"
        )


@contextlib.contextmanager
def captured_log(name: str) -> Iterator[list[logging.LogRecord]]:
    """What a library logs, which would otherwise be printed beside the command's one line."""
    logger, handler = logging.getLogger(name), logging.handlers.BufferingHandler(sys.maxsize)
    logger.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        logger.removeHandler(handler)
