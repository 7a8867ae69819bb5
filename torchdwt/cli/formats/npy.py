"""`.npy` files as memory maps."""

import contextlib
import math
import tokenize
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from torchdwt.cli.formats import kinds
from torchdwt.cli.formats.dtypes import holds_numbers
from torchdwt.tiled.disk import reserve_map


def is_npy(path: Path) -> bool:
    if path.suffix.lower() == ".npy":
        return True
    with path.open("rb") as file:
        return file.read(len(npy.MAGIC_PREFIX)) == npy.MAGIC_PREFIX


def open_npy(path: Path) -> np.ndarray:
    """A read-only map. Only the header is parsed, so nothing is ever unpickled."""
    with path.open("rb") as file:
        if file.read(len(npy.MAGIC_PREFIX)) != npy.MAGIC_PREFIX:
            raise ValueError(f"{path} is not a .npy file. {kinds.describe(path)}")
        file.seek(0)
        try:
            old = npy.read_magic(file) == (1, 0)
            read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
            shape, fortran, dtype = read_header(file)
        except ValueError, SyntaxError, tokenize.TokenError:
            raise ValueError(f"{path} has a damaged header") from None
        start = file.tell()
    if not holds_numbers(dtype):
        raise TypeError(
            f"{path} must hold bools, integers, or floats or complex numbers of at most double "
            f"precision, got dtype {dtype}"
        )
    if not shape or min(shape) < 1:
        raise ValueError(f"{path} has shape {shape}, so there is nothing to transform")
    needed, present = math.prod(shape) * dtype.itemsize, path.stat().st_size - start
    if present < needed:
        raise ValueError(f"{path} is truncated: it has {present} of {needed} bytes of data")
    return np.memmap(path, dtype, "r", start, shape, "F" if fortran else "C")


@contextlib.contextmanager
def create_npy(
    path: Path, shape: tuple[int, ...], dtype: np.dtype, fortran: bool
) -> Iterator[np.memmap]:
    """Yields a writable map of a new file, with its space on the disk reserved."""
    array = npy.open_memmap(path, "w+", dtype, shape, fortran)
    reserve_map(array)
    yield array
    array.flush()
