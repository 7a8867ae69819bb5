"""Image files of every format: which library takes which, and what a viewer would show."""

import contextlib
import math
import re
from collections.abc import Iterator
from pathlib import Path

import imagecodecs
import numpy as np

from torchdwt.cli.formats import fits, jpeg2000, netpbm, pillow, png, tiff
from torchdwt.cli.formats.samples import Header, Samples, check_memory, image_header

_FEW_BITS = (3, 15)  # the maxima of 2 and 4 bits
_PICTURE_BYTES = 32  # that `demo` and `compress` need for each sample, at the least


def read(path: Path, first_only: bool = False, folder: Path | None = None) -> Samples:
    """Each sample with the value that the file gives it, upright, and with a palette looked up.

    Args:
        first_only: take the first of several pages or frames.
        folder: where a large image may be decoded to.
    """
    with path.open("rb") as file:
        head = file.read(16)
    for module in (tiff, fits):
        if re.match(module.SIGNATURE, head):
            return module.read(path, first_only, folder)
    for module in (png, jpeg2000, netpbm):
        if re.match(module.SIGNATURE, head):
            return module.read(path, first_only)
    return pillow.read(path, first_only)


def _plain(image: Samples) -> Samples:
    """The image as every format but TIFF holds it: 0 is black, and alpha is not premultiplied."""
    pixels, header = image
    extra = list(header.extrasamples or [])
    colours = np.atleast_3d(pixels).shape[2] - len(extra)
    if header.photometric == "miniswhite":
        pixels = pixels.copy()
        grey = np.atleast_3d(pixels)[..., 0]
        grey[...] = ~grey if grey.dtype.kind in "bi" else image.white - grey
        header = header._replace(photometric="minisblack")
    if extra[:1] == ["assocalpha"]:
        pixels = pixels.copy()
        opacity = pixels[..., colours, None] / image.white
        straight = pixels[..., :colours] / np.where(opacity > 0, opacity, 1)
        is_float = pixels.dtype.kind == "f"
        pixels[..., :colours] = straight if is_float else np.rint(straight).clip(max=image.white)
        header = header._replace(extrasamples=["unassalpha", *extra[1:]])
    return Samples(pixels, header)


def _stretched(image: Samples) -> Samples:
    """Samples of 1, 2 or 4 bits as 8, so that white stays white. Others are left as they are."""
    if image.array.dtype != bool and (image.array.dtype != "u1" or image.white not in _FEW_BITS):
        return image
    return Samples(image.array * np.uint8(255 // image.white), image.header._replace(maximum=None))


def _as_rgb(image: Samples) -> Samples:
    """A CMYK, YCbCr or Lab image as RGB of 8 bits."""
    photometric = image.header.photometric
    bands = image.array[..., : 4 if photometric == "separated" else 3]
    narrow = np.rint(bands * (255 / image.white)).astype(np.uint8)
    colours = pillow.as_image(Samples(narrow, Header(photometric=photometric)))
    rgb = np.asarray(colours.convert("RGB"))
    return Samples(rgb, image_header(rgb.shape))


def read_picture(path: Path) -> Samples:
    """The first image of a file in grey or RGB, as (height, width, bands)."""
    pixels, header = read(path, first_only=True)
    if pixels.dtype.kind == "c":
        raise TypeError(f"{path} holds complex numbers, which make no picture")
    pixels = pixels[(0,) * (header.axes or "Y").index("Y")]
    check_memory(f"a picture of {path}", pixels.size * _PICTURE_BYTES)
    image = _stretched(_plain(Samples(np.atleast_3d(pixels), header)))
    return _as_rgb(image) if header.photometric in pillow.MODES else image


def _encode(path: Path, image: Samples, suffix: str) -> Samples:
    """Writes `image` with the library for its format, and returns what should be read back."""
    kind = pillow.format_for(suffix)
    is_bilevel = image.array.dtype == bool and image.array.ndim == 2
    if image.header.photometric == "ycbcr" and image.white == 255:
        image = _as_rgb(image)  # as a JPEG's YCbCr is when it is read
    if kind == "PPM" and image.array.dtype.kind in "iu":
        netpbm.write(path, image)
    elif kind == "JPEG2000":
        image = _stretched(image) if image.array.dtype == bool else image
        jpeg2000.write(path, image, suffix)
    elif kind == "PNG":
        image = image if is_bilevel else _stretched(image)
        png.write(path, image)
    elif kind == "AVIF":  # Pillow has no lossless setting
        image = _stretched(image)
        path.write_bytes(imagecodecs.avif_encode(image.array, level=100))
    else:
        image = image if is_bilevel and kind in ("PPM", "BMP", "XBM", "MSP") else _stretched(image)
        pillow.write(path, image, kind or "")
    return image


def _reads_back(path: Path, image: Samples) -> bool:
    back = read(path)
    spaces = {back.header.photometric, image.header.photometric}
    if len(spaces) > 1 and spaces & set(pillow.MODES):
        return False
    expected = image.array
    if (image.header.photometric, back.header.photometric) == ("minisblack", "rgb"):
        grey = np.atleast_3d(expected)  # some formats keep grey as three equal colours
        expected = np.dstack([grey[..., :1], grey[..., :1], grey])
    return np.array_equal(back.array, expected, equal_nan=True)


def _write(path: Path, image: Samples, suffix: str) -> None:
    """Unless the format is JPEG, the file must read back the same."""
    try:
        written = _encode(path, _plain(image), suffix)
        exact = is_lossy(suffix) or _reads_back(path, written)
    except (TypeError, ValueError, KeyError, RuntimeError, OSError) as error:
        if getattr(error, "errno", None) is not None:  # the disk's fault, and not the format's
            raise
        exact = False
    if not exact:
        space = pillow.MODES.get(image.header.photometric or "")
        raise ValueError(
            f"{pillow.format_for(suffix)} cannot hold {f'{space} ' if space else ''}"
            f"{image.array.dtype} of shape {image.array.shape} exactly. "
            "Write a .tif or .npy file instead."
        )


def is_lossy(suffix: str) -> bool:
    return pillow.format_for(suffix) == "JPEG"


def _guessed_header(shape: tuple[int, ...]) -> Header:
    """For an array that came with none: one image if its shape allows, and otherwise a stack."""
    if len(shape) < 2:
        return Header()
    if len(shape) == 2 or shape[2:] in ((2,), (3,), (4,)):
        return image_header(shape)
    return Header(axes="Q" * (len(shape) - 2) + "YX", photometric="minisblack")


@contextlib.contextmanager
def create(
    path: Path, suffix: str, shape: tuple[int, ...], dtype: np.dtype, header: Header
) -> Iterator[np.ndarray]:
    """Yields an array to fill, which becomes a file of the format that `suffix` names."""
    header = header if header.axes else _guessed_header(shape)
    if "YX" not in (header.axes or ""):
        what, other = ("a sound", ".wav") if header.rate else (f"an array of shape {shape}", ".npy")
        raise ValueError(f"{what} is no image. Write a {other} file instead.")
    if pillow.format_for(suffix) == "TIFF":
        with tiff.create(path, shape, dtype, header) as array:
            yield array
        return
    if header.axes not in ("YX", "YXS"):
        raise ValueError(f"a stack of shape {shape} is no image. Write a .tif file instead.")
    check_memory(f"encoding a {suffix} file", 3 * math.prod(shape) * dtype.itemsize)
    pixels = np.empty(shape, dtype)
    yield pixels
    _write(path, Samples(pixels, header), suffix)
