"""FITS files through the command. They are written here from the standard."""

from pathlib import Path

import numpy as np
import pytest
from commands import assert_same, noise, refusal, samples, there_and_back
from PIL import Image

from torchdwt.cli import main

pytestmark = pytest.mark.usefixtures("elsewhere")
RNG = np.random.default_rng(0)
EMPTY = np.zeros((), "u1")


def unit(x, extension=None, **more):
    """A header and its data. Rows are stored from the bottom up."""
    cards = {"XTENSION": f"'{extension:8}'"} if extension else {"SIMPLE": "T"}
    cards |= {"BITPIX": (-8 if x.dtype.kind == "f" else 8) * x.itemsize, "NAXIS": x.ndim}
    cards |= {f"NAXIS{k + 1}": n for k, n in enumerate(x.shape[::-1])} | more
    lines = [f"{name:8}= {value:>20} / a = b" for name, value in cards.items()]
    header = "".join(line.ljust(80) for line in [*lines, "COMMENT END", "END"]).ljust(2880)
    data = np.flip(x, -2).astype(x.dtype.newbyteorder(">")).tobytes() if x.ndim else b""
    return header.encode() + data + bytes(-len(data) % 2880)


def read(*units):
    Path("x.fits").write_bytes(b"".join(units))
    return samples("x.fits")


@pytest.mark.parametrize("shape", [(1, 2), (5, 7), (3, 5, 7)])
@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f4", "f8"])
def test_images_and_cubes(dtype, shape):
    x = noise(RNG, shape, dtype)
    assert_same(read(unit(x)), x)
    assert main(["compress", "x.fits"]) == 0


def test_a_negative_sample():
    assert read(unit(np.array([[-1, 2]], "i2"))).tolist() == [[-1, 2]]


def test_the_top_row_comes_first_as_in_a_viewer():
    found = read(unit(noise(RNG, (1, 5, 7), "u1")))
    assert_same(found, np.asarray(Image.open("x.fits")))


@pytest.mark.parametrize(
    ("dtype", "stored", "zero"),
    [("i1", "u1", -128), ("u2", "i2", 2**15), ("u4", "i4", 2**31), ("u8", "i8", 2**63)],
)
def test_the_other_signedness(dtype, stored, zero):
    x = noise(RNG, (5, 7), dtype)
    Path("x.fits").write_bytes(unit((x.astype(object) - zero).astype(stored), BZERO=zero, BSCALE=1))
    there_and_back("x.fits", "back.npy", "--integer")
    assert_same(np.load("back.npy"), x)


def test_scaled_samples():
    found = read(unit(np.array([[-3, 4, 9]], "i2"), BZERO="1.0D2", BSCALE=0.5, BLANK=9))
    assert_same(found, np.array([[98.5, 102, np.nan]]))


def test_extensions(capsys):
    x, table = noise(RNG, (5, 7), "i2"), unit(np.ones((400, 8), "u1"), "BINTABLE", PCOUNT=0)
    assert_same(read(unit(EMPTY), table, unit(x, "IMAGE")), x)
    assert capsys.readouterr().err == ""
    assert_same(read(unit(x), unit(-x, "IMAGE")), x)
    assert "only the first image" in capsys.readouterr().err
    for data, message in [
        (unit(EMPTY) + table, "FITS table"),
        (unit(x)[:2900], "truncated"),
        (unit(x)[:300], "damaged header"),
        (unit(x, BITPIX=7), "damaged header"),
    ]:
        Path("x.fits").write_bytes(data)
        assert message in refusal(capsys, "forward", "x.fits", "z.npy")
