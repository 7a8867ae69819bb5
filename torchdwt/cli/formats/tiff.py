"""TIFF images and stacks of any size, through tifffile.

Samples come as (..., height, width) or (..., height, width, bands), however the file orders them.
"""

import contextlib
import math
import re
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

from torchdwt.cli.formats import pillow
from torchdwt.cli.formats.samples import (
    Header,
    Samples,
    allocate,
    bits_of,
    captured_log,
    check_memory,
    check_size,
    maximum_of,
    upright,
)
from torchdwt.tiled.disk import reserve_map

SIGNATURE = rb"II[*+]\0|MM\0[*+]|II\0\*|MM\*\0"

_BUFFER_BYTES = 8 << 20
_CLASSIC_BYTES = 2**32 - 2**25  # of samples; a larger file must be a BigTIFF
_PREVIEWS = ("Thumbnail", "Label", "Macro")  # tifffile's names for these parts of a scanned slide
_JPEG = (COMPRESSION.JPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY)
# libtiff applies no predictor with these, and its files may still carry the tag.
_UNPREDICTED = (COMPRESSION.NONE, COMPRESSION.PACKBITS)
# The most that each method can compress.
_RATIOS = {
    COMPRESSION.NONE: 1,
    COMPRESSION.PACKBITS: 64,
    COMPRESSION.DEFLATE: 1032,
    COMPRESSION.ADOBE_DEFLATE: 1032,
    COMPRESSION.LZW: 4096,
}
# The tags that say where the samples are, and how they are encoded.
_VITAL_TAGS = "25[6-9]|262|27[3789]|284|317|32[02-5]|33[89]|347"
# tifffile goes on with the pages and tags that it has found, and only logs that others are lost.
_LOSS = re.compile(
    "invalid (page offset|offset to)|corrupted tag list|ImageJ series metadata invalid"
    f"|TiffTag ({_VITAL_TAGS}) @"
)


class _Stack(NamedTuple):
    """Pages of one shape and dtype, and the dims that they are arranged in."""

    pages: Sequence[Any]
    shape: tuple[int, ...]
    axes: str
    offset: int | None  # where all the samples lie in one uncompressed run, if they do


def _correct_tags(page: Any) -> None:
    """Sets what tifffile would take literally to what the file's writer meant."""
    if page.compression in _UNPREDICTED and not _is_tifffiles(page):
        page.predictor = 1
    if page.photometric == PHOTOMETRIC.YCBCR and page.samplesperpixel == 1:  # only the luminance
        page.photometric = PHOTOMETRIC.MINISBLACK


def _is_image(page: Any) -> bool:
    """And neither an overview of one, nor the mask that a GeoTIFF has for its valid pixels."""
    return not (page.is_reduced or page.is_mask)


def _full_pages(file: tifffile.TiffFile, first_only: bool) -> tuple[list[Any], bool]:
    """The pages but for overviews and masks, and whether the last links back to an earlier one.

    tifffile would follow such a link for ever.
    """
    pages: list[Any] = []
    offsets = set()
    for frame in file.pages:
        if frame.offset in offsets:
            return pages, True
        offsets.add(frame.offset)
        page = frame.aspage()
        _correct_tags(page)
        # A camera's raw file starts with an overview, and has the image as its child.
        family: Any = (page.pages or []) if page.is_reduced else [page]
        pages += [member for member in family if _is_image(member)]
        if first_only and pages:
            return pages[:1], False
    return pages, False


def _is_out_of_a_stack(file: tifffile.TiffFile, page: Any) -> bool:
    """Whether a lone page is all there is, whatever ImageJ's metadata says.

    Tools that split a stack copy its metadata. But ImageJ also saves a large stack as one page,
    with the other planes uncompressed after the first.
    """
    if not (file.is_imagej and page.is_final):
        return file.is_imagej
    start = page.dataoffsets[0]
    return page.offset > start or start + page.nbytes == file.filehandle.size


def _described_stack(file: tifffile.TiffFile, pages: list[Any]) -> _Stack | None:
    """The stack that ImageJ's, OME's or such metadata describes, if it has all of `pages`."""
    try:
        found = [s for s in file.series if _is_image(s.keyframe) and s.name not in _PREVIEWS]
    except RuntimeError, ValueError:  # the metadata is garbled, or does not fit the pages
        return None
    if len(found) != 1 or found[0].kind in ("generic", "uniform"):
        return None
    (series,) = found
    count = series.size // series.keyframe.size
    if count < sum(page.shape == series.keyframe.shape for page in pages):
        return None
    if series.dataoffset is None and len(series) != count:
        return None
    members = [series.keyframe] if series.dataoffset is not None else list(series)
    if any(page is None or page.parent is not file for page in members):
        return None  # one file of a set
    dims: list[tuple[int, str]] = []
    for size, axis in zip(series.shape, series.axes):
        if size > 1 and math.prod(n for n, _ in dims) < count:
            dims.append((size, axis))
    if math.prod(n for n, _ in dims) != count or any(axis in "YXS" for _, axis in dims):
        dims = [(count, "I")]
    shape, axes = tuple(n for n, _ in dims), "".join(axis for _, axis in dims)
    return _Stack(members, shape, axes, series.dataoffset)


def _plain_stack(path: Path, pages: list[Any]) -> _Stack:
    def traits(page: Any) -> tuple[Any, ...]:
        return page.shaped, page.dtype, page.bitspersample, page.photometric, _orientation(page)

    def describe(page: Any) -> str:
        return f"{page.shape} {page.dtype} {_photometric(page)}"

    first = pages[0]
    for page in pages:
        if traits(page) != traits(first):
            raise ValueError(
                f"{path} has pages that differ in size, type or orientation, so they are no "
                f"volume: {describe(first)} and {describe(page)}. Save each as a file of its own."
            )
    if len(pages) > 1:
        return _Stack(pages, (len(pages),), "I", None)
    return _Stack(pages, (), "", first.dataoffsets[0] if first.is_final else None)


def _orientation(page: Any) -> int:
    return page.tags.valueof("Orientation", 1)


def _photometric(page: Any) -> str:
    """The colour space of the samples that `read` returns, after any palette and codec."""
    is_jpeg = page.photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEG
    if page.photometric == PHOTOMETRIC.PALETTE or (is_jpeg and page.planarconfig == 1):
        return "rgb"
    return getattr(page.photometric, "name", "minisblack").lower()


def _is_subsampled(page: Any) -> bool:
    """Whether colour comes at a lower resolution, even after a codec has done its work."""
    is_ycbcr = page.photometric == PHOTOMETRIC.YCBCR
    return is_ycbcr and page.is_subsampled and page.compression in _RATIOS


def _lacks_byte_counts(page: Any) -> bool:
    """Whether the size of compressed samples is left open. tifffile would read too few, or none."""
    if page.compression == COMPRESSION.NONE:
        return False
    if "StripByteCounts" not in page.tags and "TileByteCounts" not in page.tags:
        return True
    # An empty strip of a sparse file has no offset either.
    return page.databytecounts == (0,) and page.dataoffsets != (0,)


def _needs_pillow(page: Any) -> bool:
    """Old encodings and faulty tags that only Pillow copes with, at depths that it keeps whole."""
    is_grey = page.photometric == PHOTOMETRIC.MINISBLACK and page.samplesperpixel == 1
    is_narrow = np.max(page.bitspersample) <= 8 and page.dtype != np.int8
    is_kept = is_narrow or (is_grey and page.bitspersample == 16 and page.dtype == np.uint16)
    return is_kept and (
        page.compression == COMPRESSION.OJPEG
        or page.compression not in tifffile.TIFF.DECOMPRESSORS
        or (_is_subsampled(page) and page.compression != COMPRESSION.NONE)
        or _lacks_byte_counts(page)
        or page.planarconfig not in (1, 2)
    )


def _is_tifffiles(page: Any) -> bool:
    """Whether tifffile wrote it. It reads a few tags in its own way, and so writes them."""
    return page.software.startswith("tifffile")


def _check_samples(path: Path, page: Any) -> None:
    bits, cause = page.bitspersample, None
    # libtiff orders three bytes as the file does, but tifffile always puts the highest first.
    is_order_known = page.parent.byteorder == "<" and _is_tifffiles(page)
    if not page.size:
        cause = f"its image has shape {page.shape}"
    elif page.dtype is None:
        cause = f"samples of {bits} bits in sample format {page.sampleformat} are not supported"
    elif _is_subsampled(page):
        cause = "its colour is subsampled in a way that is not supported"
    elif _lacks_byte_counts(page):
        cause = "it does not say how many bytes its samples take"
    elif bits == 24 and page.dtype.kind == "u" and not is_order_known:
        cause = "programs disagree on the byte order of 24-bit integers. Save it with 32 bits."
    if cause:
        raise ValueError(f"cannot read {path}: {cause}")


def _check_segments(path: Path, page: Any, file_size: int) -> None:
    """tifffile would put zeros for a missing strip or tile, after allocating the whole image."""
    key, counts = page.keyframe, page.databytecounts
    needed = math.prod(key.chunked)
    if min(len(page.dataoffsets), len(counts)) < needed:
        raise ValueError(
            f"{path} is truncated or damaged: its header claims {key.shape} samples in {needed} "
            f"strips or tiles, but locates only {len(counts)}"
        )
    ends = (offset + count for offset, count in zip(page.dataoffsets, counts) if count)
    if (end := max(ends, default=0)) > file_size:
        raise ValueError(f"{path} is truncated: it has {file_size} of at least {end} bytes")
    if key.compression in _RATIOS and all(counts):  # a sparse file leaves empty tiles out
        claimed = key.size * int(np.min(key.bitspersample)) // 8
        check_size(path, claimed, sum(counts), _RATIOS[key.compression])
    check_memory(f"one strip or tile of {path}", math.prod(key.chunks) * key.dtype.itemsize)


def _planes(path: Path, stack: _Stack, folder: Path | None) -> np.ndarray:
    """As stored: (pages, planar bands, depth, height, width, interleaved bands)."""
    key, file_size = stack.pages[0].keyframe, path.stat().st_size
    shape = (math.prod(stack.shape), *key.shaped)
    if stack.offset is not None:
        dtype = key.dtype.newbyteorder(key.parent.byteorder)
        check_size(path, math.prod(shape) * dtype.itemsize, max(file_size - stack.offset, 0))
        return np.memmap(path, dtype, "r", stack.offset, shape)
    for page in stack.pages:
        _correct_tags(page.keyframe)  # a series may have read its pages anew
        _check_segments(path, page, file_size)
    planes = allocate(shape, key.dtype, folder)
    for page, plane in zip(stack.pages, planes):
        try:
            page.asarray(out=plane, buffersize=_BUFFER_BYTES)
        except (ValueError, RuntimeError) as error:  # each codec has an error of its own
            raise ValueError(f"cannot decode {path}: {error}") from None
    return planes


def _looked_up(stack: _Stack, planes: np.ndarray, folder: Path | None) -> np.ndarray:
    """`planes`, with red, green and blue in place of the first band."""
    palettes = np.stack([page.keyframe.colormap.T for page in stack.pages])
    if palettes.max() < 256:
        palettes = palettes.astype(np.uint8)
    elif not (palettes % 257).any() or not (palettes % 256).any():  # 8 bits, stretched to 16
        palettes = (palettes >> 8).astype(np.uint8)
    palettes = np.broadcast_to(palettes, (len(planes), *palettes.shape[1:]))
    planes = planes.swapaxes(1, -1) if planes.shape[1] > 1 else planes
    colours = allocate((*planes.shape[:-1], planes.shape[-1] + 2), palettes.dtype, folder)
    stretch = np.iinfo(palettes.dtype).max / (palettes.shape[1] - 1)
    for row in np.ndindex(planes.shape[:4]):
        colours[row][:, :3] = palettes[row[0]].take(planes[row][:, 0], axis=0)
        colours[row][:, 3:] = np.rint(planes[row][:, 1:] * stretch)
    return colours


def _samples(path: Path, stack: _Stack, folder: Path | None) -> Samples:
    key = stack.pages[0].keyframe
    planes = _planes(path, stack, folder)
    bits = key.bitspersample  # a tuple for the likes of RGB565, which tifffile stretches to 8 bits
    maximum = maximum_of(bits, key.dtype) if isinstance(bits, int) else None
    if key.photometric == PHOTOMETRIC.PALETTE:
        planes, maximum = _looked_up(stack, planes, folder), None
    planar = planes.shape[1] > 1
    array = (planes.swapaxes(1, -1) if planar else planes)[:, 0]
    array = array.reshape(*stack.shape, *array.shape[1:])
    axes = stack.axes + "ZYXS"
    if array.shape[-4] == 1:
        array, axes = array.squeeze(-4), stack.axes + "YXS"
    if array.shape[-1] == 1:
        array, axes = array.squeeze(-1), axes[:-1]
    extra = [tifffile.EXTRASAMPLE(kind).name.lower() for kind in key.extrasamples if kind < 3]
    header = Header(axes, _photometric(key), extra or None, planar or None, maximum)
    return Samples(upright(array, _orientation(key), axes.index("Y")), header)


def read(path: Path, first_only: bool = False, folder: Path | None = None) -> Samples:
    """Maps the file if it can, and otherwise decodes it into a temporary file in `folder`."""
    try:
        with captured_log("tifffile") as log, tifffile.TiffFile(path) as file:
            pages, is_loop = _full_pages(file, first_only)
            pages = pages or list(file.pages[:1])  # a lone overview is an image too
            if not pages:
                raise ValueError(f"{path} is truncated or damaged: it has no image")
            if _needs_pillow(pages[0]):
                return pillow.read(path, first_only=len(pages) == 1)
            _check_samples(path, pages[0])
            is_alone = first_only or (len(pages) == 1 and _is_out_of_a_stack(file, pages[0]))
            described = None if is_alone or is_loop else _described_stack(file, pages)
            if any(_LOSS.search(record.getMessage()) for record in log):
                raise ValueError(f"{path} is truncated or damaged: pages or tags are missing")
            return _samples(path, described or _plain_stack(path, pages), folder)
    except (tifffile.TiffFileError, struct.error) as error:
        raise ValueError(f"{path} is truncated or damaged: {error}") from None
    except (LookupError, ArithmeticError, AttributeError, TypeError) as error:
        # tifffile takes each tag for the type that it should have.
        raise ValueError(f"{path} has a damaged header: {error!r}") from None


def _suits_imagej(dtype: np.dtype, header: Header) -> bool:
    """ImageJ needs metadata of its own to tell time, depth and channels apart."""
    if header.planar or header.maximum or header.extrasamples:
        return False
    if re.fullmatch("(?=[TZC])T?Z?C?YXS", header.axes or ""):
        return header.photometric == "rgb" and dtype == np.uint8
    is_stack = re.fullmatch("(?=[TZC])T?Z?C?YX", header.axes or "") is not None
    return is_stack and header.photometric == "minisblack" and dtype.char in "BHf"


@contextlib.contextmanager
def create(
    path: Path, shape: tuple[int, ...], dtype: np.dtype, header: Header
) -> Iterator[np.ndarray]:
    """Yields an array to fill, which becomes an uncompressed file."""
    axes, order = header.axes or "", list(range(len(shape)))
    # tifffile packs single bits wrongly if bands are interleaved.
    planar = "S" in axes and (header.planar or dtype.kind == "b")
    if planar:
        order.insert(len(shape) - 3, order.pop())  # the bands go before the height and width
    stored = tuple(shape[dim] for dim in order)
    is_big = math.prod(shape) * dtype.itemsize > _CLASSIC_BYTES
    options: dict[str, Any] = {
        "photometric": header.photometric,
        "extrasamples": header.extrasamples,
        "planarconfig": ("separate" if planar else "contig") if "S" in axes else None,
        "metadata": {"axes": "".join(axes[dim] for dim in order)},
        "bigtiff": is_big,
        "imagej": not is_big and _suits_imagej(dtype, header),
    }
    if header.photometric == "ycbcr":
        options["subsampling"] = (1, 1)
    bits = bits_of(header.maximum, dtype)
    if dtype.kind == "b" or (dtype.kind == "u" and header.maximum == 2**bits - 1 and bits != 24):
        # Samples that do not fill whole bytes cannot be mapped.
        array = allocate(stored, dtype, path.parent)
        yield array.transpose(np.argsort(order).tolist())
        tifffile.imwrite(path, array, bitspersample=header.maximum and bits, **options)
    else:
        mapped = tifffile.memmap(path, shape=stored, dtype=dtype, **options)
        reserve_map(mapped)
        yield mapped.transpose(np.argsort(order).tolist())
        mapped.flush()
