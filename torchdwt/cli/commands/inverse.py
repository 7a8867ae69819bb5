"""Turn the coefficients that `forward` wrote back into a .npy file, an image or a sound."""

import argparse
import contextlib
import sys
from pathlib import Path

import numpy as np

from torchdwt import tiled
from torchdwt.cli import output, tiling
from torchdwt.cli.formats import images, npy, pillow, sidecar, sound
from torchdwt.cli.formats.dtypes import Converted, coefficient_dtype


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=Path, metavar="IN.npy", help="with IN.npy.json beside it")
    parser.add_argument("out", type=Path, metavar="OUT", help="a .npy file, an image or a sound")
    tiling.add_arguments(parser)


def _open(path: Path) -> tuple[Converted, sidecar.Sidecar]:
    """The coefficients, and how they were made."""
    source, notes = npy.open_npy(path), sidecar.find(path)
    how = sidecar.read(notes)
    dtype = coefficient_dtype(np.dtype(how.dtype), how.integer)
    # Editing floats in NumPy often widens them, and that does no harm.
    if list(source.shape) != how.shape or source.dtype.kind != dtype.kind:
        raise ValueError(
            f"{path} holds {source.dtype.name} of shape {source.shape}, but {notes} describes "
            f"{dtype.name} of shape {tuple(how.shape)}"
        )
    return Converted(source, np.promote_types(source.dtype, dtype)), how


def _create(
    path: Path, suffix: str, how: sidecar.Sidecar, fortran: bool
) -> contextlib.AbstractContextManager[np.ndarray]:
    """An array to fill, which becomes a file of the format that `suffix` names."""
    shape, dtype = tuple(how.shape), np.dtype(how.dtype)
    if suffix == ".npy":
        return npy.create_npy(path, shape, dtype, fortran)
    create = sound.create if suffix in sound.FORMATS else images.create
    return create(path, suffix, shape, dtype.newbyteorder("="), how.header)


def _write(
    path: Path, source: Converted, how: sidecar.Sidecar, arguments: argparse.Namespace
) -> None:
    with _create(path, arguments.out.suffix.lower(), how, np.isfortran(source.array)) as array:
        out = Converted(array, source.dtype, how.header.maximum)
        tiling.transform(tiled.ilwt, source, out, how, arguments)


def run(arguments: argparse.Namespace) -> None:
    source, how = _open(arguments.source)
    suffix = arguments.out.suffix.lower()
    if suffix != ".npy" and suffix not in sound.FORMATS and not pillow.format_for(suffix):
        raise ValueError(
            f"{arguments.out} must end in .npy, in an image extension such as .png or .tif, or in "
            "a sound's, such as .wav or .flac"
        )
    with output.staged(arguments.out, arguments.source, arguments.force) as path:
        _write(path, source, how, arguments)
    if images.is_lossy(suffix):
        print("torchdwt inverse: JPEG is lossy; a .tif file keeps every pixel", file=sys.stderr)
    elif sound.is_lossy(suffix):
        print(
            f"torchdwt inverse: {suffix} is lossy; a .wav file keeps every sample", file=sys.stderr
        )
