"""Image files as arrays of (height, width) or (height, width, channels)."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageOps, UnidentifiedImageError

from torchdwt.cli import deep_colour

_KEPT = ("L", "LA", "RGB", "RGBA", "I", "F", "I;16", "I;16L", "I;16B")
_LOOKED_UP = ("1", "P", "PA")
_BITS_PER_SAMPLE, _SAMPLE_FORMAT = 258, 339  # TIFF tags
_SAVE_OPTIONS: dict[str, dict[str, Any]] = {
    "WEBP": {"lossless": True, "exact": True},
    "JPEG": {"quality": 95},
}


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        # Pillow warns of large images and of damage that it then raises an error for.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="PIL")
            with Image.open(path) as image:
                yield image
    except UnidentifiedImageError:
        raise ValueError(f"{path} is not an image in a format that Pillow reads") from None
    except Image.DecompressionBombError as error:
        raise ValueError(f"{path}: {error} Save it as a .npy file instead.") from None
    except (OSError, SyntaxError, EOFError) as error:
        raise OSError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None


def _decoded(opened: Any) -> np.ndarray:
    image = ImageOps.exif_transpose(opened)
    if image.mode == "1":
        image = image.convert("LA" if image.has_transparency_data else "L")
    elif image.mode not in _KEPT:
        image = image.convert("RGBA" if image.has_transparency_data else "RGB")
    pixels = np.asarray(image)
    pixels = pixels.astype(pixels.dtype.newbyteorder("="))
    if opened.format == "TIFF":  # Pillow has no mode for int8 or uint32, and keeps just their bits
        kind = opened.tag_v2.get(_BITS_PER_SAMPLE), opened.tag_v2.get(_SAMPLE_FORMAT, (1,))
        return pixels.view({((8,), (2,)): "i1", ((32,), (1,)): "u4"}.get(kind, pixels.dtype))
    return pixels.astype(np.uint16) if opened.format == "PPM" and image.mode == "I" else pixels


def read_image(path: Path) -> np.ndarray:
    """The pixels the way a viewer shows them: upright, and with a palette looked up."""
    with _opened(path) as image:
        return (
            deep_colour.read_deep(image, path)
            if deep_colour.loses_bits(image, path)
            else _decoded(image)
        )


def read_whole_image(path: Path) -> np.ndarray:
    """As `read_image`, but it refuses a file that holds more than those pixels can tell."""
    with _opened(path) as image:
        # A camera's JPEG has previews for further frames.
        if getattr(image, "n_frames", 1) > 1 and image.format != "MPO":
            raise ValueError(
                f"{path} has {image.n_frames} frames, and only one would be kept. "
                "Save them as one .npy file instead."
            )
        if image.mode not in _KEPT + _LOOKED_UP:
            raise ValueError(
                f"{path} is a {image.mode} image, which would not come back from RGB. "
                "Convert it, or save it as a .npy file."
            )
        key = image.info.get("transparency") if image.mode in _KEPT else None
    pixels = read_image(path)
    if key is None:
        return pixels
    opaque = (np.atleast_3d(pixels) != key).any(axis=2)  # one colour stands for transparent
    return np.dstack([pixels, opaque.astype(pixels.dtype) * np.iinfo(pixels.dtype).max])


def image_format(path: Path) -> str:
    """Pillow's name for the format that `path` asks for."""
    name = Image.registered_extensions().get(path.suffix.lower())
    if name is None or name not in Image.SAVE or name not in Image.OPEN:
        raise ValueError(f"{path} must end in .npy or in an image extension such as .png or .tif")
    return name


def write_image(path: Path, pixels: np.ndarray, kind: str) -> None:
    """Writes an image in the format `kind`. Unless that is JPEG, it must read back the same."""
    refusal = f"{kind} cannot hold {pixels.dtype} of shape {pixels.shape} exactly"
    try:
        with path.open("wb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            if kind == "PNG" and pixels.dtype == np.uint16 and pixels.ndim == 3:
                deep_colour.write_deep_png(file, pixels)
            else:
                Image.fromarray(pixels).save(file, kind, **_SAVE_OPTIONS.get(kind, {}))
        expected = pixels * np.uint8(255) if pixels.dtype == bool else pixels
        exact = kind == "JPEG" or np.array_equal(read_image(path), expected, equal_nan=True)
    except (TypeError, ValueError, KeyError, OSError) as error:
        if getattr(error, "errno", None) is not None:  # the disk's fault, and not the format's
            raise
        exact = False
    if not exact:
        deep = pixels.dtype.char in "BH" and kind != "PNG"
        raise ValueError(f"{refusal}. Write a {'.png or ' * deep}.npy file instead.")
