"""Transform a .npy file of any size, or an image, into a .npy file of coefficients."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from torchdwt import tiled
from torchdwt.cli import npy, output, tiling
from torchdwt.cli.dtypes import Converted, coefficient_dtype
from torchdwt.cli.images import read_whole_image
from torchdwt.cli.sidecar import Sidecar
from torchdwt.packed import plan


def _dims(text: str) -> list[int]:
    try:
        return [int(dim) for dim in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected integers, got {text!r}") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=Path, metavar="IN", help="a .npy file or an image")
    parser.add_argument("out", type=Path, metavar="OUT.npy", help="OUT.npy.json is written too")
    parser.add_argument("--wavelet", default="cdf53", help="default: %(default)s")
    parser.add_argument("--level", type=int, default=1, help="default: %(default)s")
    parser.add_argument(
        "--dim",
        type=_dims,
        nargs="+",
        action="extend",
        help="the dims to transform; default: an image's height and width, or all of an array's",
    )
    parser.add_argument(
        "--mode",
        choices=["periodization", "reflect"],
        default="periodization",
        help="default: %(default)s",
    )
    parser.add_argument(
        "--integer", action="store_true", help="lossless, with haar, cdf53, dd97 or dd137"
    )
    tiling.add_arguments(parser)


def _describe(source: np.ndarray, is_image: bool, arguments: argparse.Namespace) -> Sidecar:
    default = [range(2 if is_image else source.ndim)]
    dims = [dim for some in arguments.dim or default for dim in some]
    wavelet, level, mode = arguments.wavelet, arguments.level, arguments.mode
    plan(source.shape, wavelet, level, dims, mode, arguments.integer)  # before any file is made
    dims = [dim % source.ndim for dim in dims]
    return Sidecar(
        wavelet.lower(), level, dims, mode, arguments.integer, list(source.shape), source.dtype.str
    )


def run(arguments: argparse.Namespace) -> None:
    if arguments.out.suffix.lower() != ".npy":
        raise ValueError(f"the coefficients are a .npy file, so {arguments.out} must end in .npy")
    is_image = not npy.is_npy(arguments.source)
    source = (read_whole_image if is_image else npy.open_npy)(arguments.source)
    how = _describe(source, is_image, arguments)
    dtype = coefficient_dtype(source.dtype, how.integer)
    with output.staged(arguments.out, arguments.source, arguments.force, how.text()) as path:
        out = npy.create_npy(path, source.shape, dtype, np.isfortran(source))
        tiling.transform(tiled.lwt, Converted(source, dtype), Converted(out, dtype), how, arguments)
        out.flush()
