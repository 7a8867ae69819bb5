"""Image files as arrays of (height, width) or (height, width, channels)."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from PIL import Image, ImageOps, UnidentifiedImageError

_KEPT = ("L", "LA", "RGB", "RGBA", "I", "F", "I;16", "I;16L", "I;16B")


def read_image(path: Path) -> np.ndarray:
    """The pixels the way a viewer shows them: upright, and with a palette looked up."""
    try:
        with Image.open(path) as opened:
            image = ImageOps.exif_transpose(opened)
    except UnidentifiedImageError:
        raise ValueError(f"{path} is not an image in a format that Pillow reads") from None
    except Image.DecompressionBombError as error:
        raise ValueError(f"{path}: {error} Save it as a .npy file instead.") from None
    except (OSError, SyntaxError) as error:
        raise OSError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    if image.mode == "1":
        image = image.convert("L")
    elif image.mode not in _KEPT:
        image = image.convert("RGBA" if image.has_transparency_data else "RGB")
    pixels = np.asarray(image)
    return pixels.astype(pixels.dtype.newbyteorder("="))
