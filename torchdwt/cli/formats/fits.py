"""FITS images: blocks of 80-character cards, and then big-endian samples from the bottom row up.

Pillow takes signed samples for unsigned ones, ignores their scale, and keeps one plane of a cube.
"""

import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from torchdwt.cli.formats.samples import Header, Samples, allocate, check_size

SIGNATURE = rb"SIMPLE  = "

_BLOCK_BYTES, _CARD_BYTES = 2880, 80
_DTYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_ASTROPY = "Load it with astropy.io.fits, and save one array with numpy.save."


class _Unit(NamedTuple):
    """A header, and where its data are."""

    cards: dict[str, str]
    shape: tuple[int, ...]
    dtype: np.dtype
    offset: int

    def number(self, name: str, default: float) -> float:
        return float(self.cards.get(name, str(default)).replace("D", "E"))

    @property
    def is_image(self) -> bool:
        is_array = self.cards.get("XTENSION", "IMAGE") == "IMAGE"
        return is_array and len(self.shape) > 0 and min(self.shape) > 0


def _units(path: Path) -> Iterator[_Unit]:
    with path.open("rb") as file:
        while (card := file.read(_CARD_BYTES)).startswith((b"SIMPLE", b"XTENSION")):
            cards = {}
            while card[:8].rstrip() != b"END":
                if len(card) < _CARD_BYTES:
                    raise ValueError("it has no END")
                name, _, value = card.decode("latin-1").partition("=")
                cards[name.strip()] = value.partition("/")[0].strip(" '")
                card = file.read(_CARD_BYTES)
            shape = tuple(int(cards[f"NAXIS{k}"]) for k in range(int(cards["NAXIS"]), 0, -1))
            dtype = np.dtype(_DTYPES[int(cards["BITPIX"])])
            offset = file.tell() + -file.tell() % _BLOCK_BYTES
            yield _Unit(cards, shape, dtype, offset)
            count = math.prod(shape) + int(cards.get("PCOUNT", 0)) if shape else 0
            size = max(count, 0) * dtype.itemsize
            file.seek(min(offset + size + -size % _BLOCK_BYTES, path.stat().st_size))


def _values(stored: np.ndarray, unit: _Unit, folder: Path | None) -> np.ndarray:
    """`BZERO + BSCALE * stored`. Half the range as an offset is how FITS changes signedness."""
    zero, scale, kind = unit.number("BZERO", 0), unit.number("BSCALE", 1), stored.dtype.kind
    if (zero, scale) == (0, 1):
        return stored
    half = 1 << 8 * stored.itemsize - 1
    if (kind, zero, scale) in (("i", half, 1), ("u", -half, 1)):
        bits = allocate(stored.shape, np.dtype(f"u{stored.itemsize}"), folder)
        np.bitwise_xor(stored.view(f">u{stored.itemsize}"), bits.dtype.type(half), out=bits)
        return bits if kind == "i" else bits.view("i1")
    values = allocate(stored.shape, np.dtype("f8"), folder)
    blank = unit.number("BLANK", math.nan)
    for row in np.ndindex(stored.shape[:-1]):
        values[row] = np.where(
            stored[row] == blank, np.nan, zero + scale * stored[row].astype("f8")
        )
    return values


def read(path: Path, first_only: bool = False, folder: Path | None = None) -> Samples:
    """The first image or cube, with its top row first."""
    try:
        units = list(_units(path))
    except (KeyError, ValueError) as error:
        raise ValueError(f"{path} has a damaged header: {error}") from None
    images = [unit for unit in units if unit.is_image]
    if not images:
        raise ValueError(f"{path} is a FITS table, or a compressed FITS image. {_ASTROPY}")
    if len(images) > 1 and not first_only:
        print(f"torchdwt: warning: only the first image in {path} is read", file=sys.stderr)
    unit = images[0]
    shape = (*[n for n in unit.shape[:-2] if n > 1], *(1, *unit.shape)[-2:])
    present = max(path.stat().st_size - unit.offset, 0)
    check_size(path, math.prod(shape) * unit.dtype.itemsize, present)
    values = _values(np.memmap(path, unit.dtype, "r", unit.offset, shape), unit, folder)
    return Samples(np.flip(values, -2), Header("Q" * (len(shape) - 2) + "YX", "minisblack"))
