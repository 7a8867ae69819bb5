"""Transform a .npy file, an image, a TIFF stack or a sound into a .npy file of coefficients."""

import argparse
from pathlib import Path

import numpy as np

from torchdwt import tiled
from torchdwt.cli import losses, output, tiling
from torchdwt.cli.formats import images, npy, sound
from torchdwt.cli.formats.dtypes import Converted, coefficient_dtype
from torchdwt.cli.formats.samples import Header, Samples
from torchdwt.cli.formats.sidecar import Sidecar
from torchdwt.transforms.packed import PACKED_MODES, packed_transform

_LOSSLESS = "lossless, with haar, cdf53, dd97 or dd137"
_CHECK_BYTES = 1 << 20  # comparing needs more room than the smallest budget for transforming


def _dims(text: str) -> list[int]:
    try:
        return [int(dim) for dim in text.split(",")]
    except ValueError:
        advice = "; put --dim after the files" * Path(text).is_file()
        raise argparse.ArgumentTypeError(f"expected integers, got {text!r}{advice}") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=Path, metavar="IN", help="a .npy file, an image or a sound")
    parser.add_argument("out", type=Path, metavar="OUT.npy", help="OUT.npy.json is written too")
    parser.add_argument("--wavelet", default="cdf53", help="default: %(default)s")
    parser.add_argument("--level", type=int, default=1, help="default: %(default)s")
    parser.add_argument(
        "--dim",
        type=_dims,
        nargs="+",
        action="extend",
        help="the dims to transform; default: all but an image's bands and a sound's channels",
    )
    parser.add_argument(
        "--mode",
        choices=PACKED_MODES,
        default="periodization",
        help="default: %(default)s",
    )
    parser.add_argument("--integer", action="store_true", help=_LOSSLESS)
    tiling.add_arguments(parser)


def _describe(source: Samples, arguments: argparse.Namespace) -> Sidecar:
    array, header = source
    dims = [dim for some in arguments.dim or [source.dims] for dim in some]
    wavelet, level, mode = arguments.wavelet, arguments.level, arguments.mode
    packed_transform(
        wavelet, array.shape, level, dims, mode, arguments.integer
    )  # before any file is made
    dims = [dim % array.ndim for dim in dims]
    # Byte order is a trait of an array, but only a detail of how an image is stored.
    dtype = array.dtype.newbyteorder("=") if header.axes else array.dtype
    return Sidecar(
        wavelet.lower(), level, dims, mode, arguments.integer, list(array.shape), dtype.str, header
    )


def _read(path: Path, folder: Path) -> Samples:
    if npy.is_npy(path):
        return Samples(npy.open_npy(path), Header())
    return (sound.read if sound.is_sound(path) else images.read)(path, folder=folder)


def _count_changed(
    source: np.ndarray, coefficients: Converted, how: Sidecar, arguments: argparse.Namespace
) -> int:
    """How many samples will come back changed.

    It runs the inverse, since the rounding depends on the data as much as on the wavelet.
    """
    comparison = losses.Comparison(source, beside=coefficients.array)
    out = Converted(comparison, coefficients.dtype, how.header.maximum)
    tiling.transform(tiled.ilwt, coefficients, out, how, arguments, _CHECK_BYTES)
    return comparison.changed


def _write(path: Path, source: Samples, how: Sidecar, arguments: argparse.Namespace) -> None:
    array = source.array
    dtype = coefficient_dtype(array.dtype, how.integer)
    fortran = np.isfortran(array) and not source.header.axes
    with npy.create_npy(path, array.shape, dtype, fortran) as out:
        coefficients = Converted(out, dtype)
        tiling.transform(tiled.lwt, Converted(array, dtype), coefficients, how, arguments)
        losses.warn_of_no_data("forward", arguments.source, array)
        is_rounded = array.dtype.kind in "biu" and not how.integer
        if how.wavelet == "dmey":
            losses.warn(
                "forward", "dmey has no exact inverse: samples will come back about 1% off."
            )
        elif is_rounded and (changed := _count_changed(array, coefficients, how, arguments)):
            losses.warn(
                "forward",
                f"{changed} of {array.size} samples will come back changed, because {dtype.name} "
                f"coefficients are rounded. --integer is {_LOSSLESS}.",
            )


def run(arguments: argparse.Namespace) -> None:
    if arguments.out.suffix.lower() != ".npy":
        raise ValueError(f"the coefficients are a .npy file, so {arguments.out} must end in .npy")
    output.check_outputs([arguments.out], arguments.force, arguments.source)  # decoding takes time
    source = _read(arguments.source, arguments.out.parent)
    how = _describe(source, arguments)
    with output.staged(arguments.out, arguments.source, arguments.force, how.text()) as path:
        _write(path, source, how, arguments)
