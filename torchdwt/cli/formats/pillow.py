"""JPEG, GIF, WebP, BMP and the other formats of everyday pictures, through Pillow."""

import contextlib
import re
import struct
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from PIL import ExifTags, Image, UnidentifiedImageError

from torchdwt.cli.formats import kinds
from torchdwt.cli.formats.samples import Samples, image_header, upright

MODES = {"separated": "CMYK", "ycbcr": "YCbCr", "cielab": "LAB"}  # for each photometric

# Pillow gets only these, whose samples the tests compare. Of its other formats it gives a preview,
# a rendering or a part. Those with no signature come last.
FORMATS = (
    *("JPEG", "GIF", "WEBP", "AVIF", "BMP", "DIB", "PNG", "TIFF", "JPEG2000", "PPM", "QOI", "PSD"),
    *("ICO", "CUR", "ICNS", "PCX", "DCX", "SGI", "SUN", "DDS", "BLP", "MSP", "XBM", "XPM", "GBR"),
    *("PIXAR", "XVTHUMB", "IM", "IMT", "SPIDER", "TGA"),
)

_KEPT = ("1", "L", "LA", "RGB", "RGBA", "I", "F", "I;16", "I;16L", "I;16B", *MODES.values())
_HEADER_BYTES = 1 << 20
_DDS_HALF_FLOATS = (95, 96)  # the codes of BC6H
_SAVE_OPTIONS: dict[str, dict[str, Any]] = {
    "WEBP": {"lossless": True, "exact": True},
    "JPEG": {"quality": 95},
}


def _open(path: Path) -> Image.Image:
    Image.init()  # an older Pillow lacks some of the formats
    return Image.open(path, formats=[name for name in FORMATS if name in Image.OPEN])


@contextlib.contextmanager
def opened(path: Path, first_only: bool, opener: Callable[..., Any] = _open) -> Iterator[Any]:
    """The image, not yet decoded. An animation is refused, unless its first frame will do."""
    try:
        # Pillow warns of large images and of damage that it then raises an error for.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="PIL")
            with opener(path) as image:
                # A camera's JPEG has previews for further frames.
                single = first_only or image.format == "MPO"
                if not single and getattr(image, "n_frames", 1) > 1:
                    raise ValueError(
                        f"{path} has {image.n_frames} frames, and only one would be kept. "
                        "Save them as a TIFF stack or a .npy file instead."
                    )
                yield image
    except Image.DecompressionBombError as error:
        raise ValueError(f"{path}: {error} Save it as a TIFF or .npy file instead.") from None
    except (OSError, SyntaxError, EOFError) as error:
        # A table that starts with "BMI" passes for a BMP file at first.
        if isinstance(error, UnidentifiedImageError) or kinds.is_foreign(path):
            raise ValueError(
                f"{path} is not an image that torchdwt reads. {kinds.describe(path)}"
            ) from None
        raise OSError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None


def orientation(image: Image.Image) -> int | None:
    return image.getexif().get(ExifTags.Base.Orientation)


def _is_deep(path: Path, kind: str) -> bool:
    """Whether the samples have more than the 8 bits that Pillow keeps of these formats."""
    with path.open("rb") as file:
        head = file.read(_HEADER_BYTES)
    if kind == "AVIF":
        configuration = head.partition(b"av1C")[2]
        return len(configuration) > 2 and bool(configuration[2] & 0x40)  # "high_bitdepth"
    if kind in ("ICO", "ICNS"):
        return (
            re.search(rb"IHDR.{8}\x10[\x02\x04\x06]", head, re.S) is not None
        )  # a PNG of 16-bit bands
    if kind == "DDS":
        is_half_float = head[84:88] == b"DX10" and head[128] in _DDS_HALF_FLOATS
        has_masks, masks = bool(head[80] & 0x40), struct.unpack_from("<4I", head, 92)
        return is_half_float or (has_masks and any(mask.bit_count() > 8 for mask in masks))
    return kind == "SGI" and head[3] > 1  # bytes a sample


def read(path: Path, first_only: bool = False) -> Samples:
    with opened(path, first_only) as image:
        if _is_deep(path, image.format):
            raise ValueError(
                f"{path} has more than 8 bits a sample, which would be dropped from this kind of "
                f"{image.format} file. Save it as a PNG or TIFF file instead."
            )
        image.load()
        turn = orientation(image)
        if image.mode in ("1", "L", "RGB") and image.has_transparency_data:
            image = image.convert("RGBA" if image.mode == "RGB" else "LA")
        elif image.mode not in _KEPT:
            image = image.convert("RGBA" if image.has_transparency_data else "RGB")
        # Pillow's own bools are the bytes 0 and 255, which is not what NumPy means by a bool.
        pixels = np.asarray(image.convert("L")) > 0 if image.mode == "1" else np.asarray(image)
    header = image_header(pixels.shape)
    for photometric, mode in MODES.items():
        if mode == image.mode:
            header = header._replace(photometric=photometric, extrasamples=None)
    return Samples(upright(pixels, turn), header)


def as_image(image: Samples) -> Image.Image:
    mode = MODES.get(image.header.photometric or "")
    if mode is None:
        return Image.fromarray(image.array)
    if image.array.dtype != np.uint8 or image.header.extrasamples:
        raise TypeError(f"a {mode} image must have 8 bits a sample and no further bands")
    return Image.frombytes(mode, image.array.shape[1::-1], image.array.tobytes())


def format_for(suffix: str) -> str | None:
    """Pillow's name for a format that it both writes and reads."""
    name = Image.registered_extensions().get(suffix)
    return name if name in Image.SAVE and name in FORMATS else None


def write(path: Path, image: Samples, kind: str) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        with path.open("wb") as file:
            as_image(image).save(file, kind, **_SAVE_OPTIONS.get(kind, {}))
