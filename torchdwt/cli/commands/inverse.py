"""Turn the coefficients that `forward` wrote back into a .npy file or an image."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import numpy as np

from torchdwt import tiled
from torchdwt.cli import images, npy, output, sidecar, tiling
from torchdwt.cli.dtypes import Converted, coefficient_dtype


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=Path, metavar="IN.npy", help="with IN.npy.json beside it")
    parser.add_argument("out", type=Path, metavar="OUT", help="a .npy file or an image")
    tiling.add_arguments(parser)


def _open(path: Path) -> tuple[Converted, sidecar.Sidecar]:
    """The coefficients, and how they were made."""
    source, notes = npy.open_npy(path), sidecar.path_for(path)
    how = sidecar.read(notes)
    dtype = coefficient_dtype(np.dtype(how.dtype), how.integer)
    # Editing floats in NumPy often widens them, and that does no harm.
    if list(source.shape) != how.shape or source.dtype.kind != dtype.kind:
        raise ValueError(
            f"{path} holds {source.dtype.name} of shape {source.shape}, but {notes} describes "
            f"{dtype.name} of shape {tuple(how.shape)}"
        )
    return Converted(source, np.promote_types(source.dtype, dtype)), how


def run(arguments: argparse.Namespace) -> None:
    source, how = _open(arguments.source)
    dtype, shape = np.dtype(how.dtype), source.shape
    kind = None if arguments.out.suffix.lower() == ".npy" else images.image_format(arguments.out)
    if kind is not None and not (len(shape) == 2 or shape[2:] in ((2,), (3,), (4,))):
        raise ValueError(f"an array of shape {shape} is no image. Write a .npy file instead.")
    with output.staged(arguments.out, arguments.source, arguments.force) as path:
        if kind is None:
            out = npy.create_npy(path, shape, dtype, np.isfortran(source.array))
            tiling.transform(tiled.ilwt, source, Converted(out, source.dtype), how, arguments)
            out.flush()
        else:
            pixels = np.empty(shape, dtype.newbyteorder("="))
            tiling.transform(tiled.ilwt, source, Converted(pixels, source.dtype), how, arguments)
            images.write_image(path, pixels, kind)
    if kind == "JPEG":
        print("torchdwt inverse: JPEG is lossy; a .png file keeps every pixel", file=sys.stderr)
