"""`torchdwt forward` and `torchdwt inverse`."""

import errno
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import skimage.data
from PIL import Image

import torchdwt
from torchdwt.cli import main

pytestmark = pytest.mark.usefixtures("elsewhere")
RNG = np.random.default_rng(0)


def there_and_back(source, result, *flags):
    before = Path(source).read_bytes()
    assert main(["forward", source, "y.npy", *flags]) == 0
    assert main(["inverse", "y.npy", result]) == 0
    assert Path(source).read_bytes() == before


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def refusal(capsys, *arguments):
    """The one line that a command ends with, having changed no file."""
    before = files()
    assert main(list(arguments)) == 1
    assert files() == before
    (line,) = capsys.readouterr().err.splitlines()
    return line


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["?", "u1", ">i2", "<u4", "i8", "f2", ">f4", "f8", ">c8"])
def test_any_array_comes_back_with_its_dtype(dtype, order):
    x = np.asarray(RNG.integers(0, 2 if dtype == "?" else 200, (9, 30, 21)), dtype, order)
    np.save("x.npy", x)
    there_and_back("x.npy", "back.npy", "--wavelet", "db2", "--level", "2", "--memory", "200KiB")
    np.testing.assert_allclose(
        np.load("y.npy"), torchdwt.lwt(x + 0.0j, "db2", 2, (0, 1, 2)), 0, 1e-3
    )
    back = np.load("back.npy")
    assert (back.dtype, np.isfortran(back)) == (x.dtype, order == "F")
    np.testing.assert_allclose(back, x, 0, 1e-3)


@pytest.mark.parametrize("dtype", ["i1", "u1", ">u2", "i4", "u4", "i8", "u8"])
def test_integers_of_the_whole_range_are_lossless(dtype):
    x = np.frombuffer(RNG.bytes(37 * 40), dtype).reshape(37, -1)
    np.save("x.npy", x)
    there_and_back("x.npy", "back.npy", "--integer", "--dim", "0", "--mode", "reflect")
    assert Path("back.npy").read_bytes() == Path("x.npy").read_bytes()


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_8_and_16_bit_images_come_back_identical(dtype, channels):
    x = RNG.integers(0, np.iinfo(dtype).max, (33, 50, channels), dtype, True).squeeze()
    Path("x.PNG").write_bytes(imagecodecs.png_encode(x))
    there_and_back("x.PNG", "back.png", "--integer", "--level", "3")
    np.testing.assert_array_equal(
        imagecodecs.png_decode(Path("back.png").read_bytes()), x, strict=True
    )
    np.testing.assert_array_equal(
        np.load("y.npy"), torchdwt.lwt(x, "cdf53", 3, (0, 1), integer=True)
    )


def test_a_16_bit_colour_tiff_keeps_every_bit():
    x = RNG.integers(0, 2**16, (20, 31, 3), np.uint16)
    Path("x.tif").write_bytes(imagecodecs.tiff_encode(x, photometric="rgb"))
    there_and_back("x.tif", "back.npy", "--integer")
    np.testing.assert_array_equal(np.load("back.npy"), x, strict=True)


@pytest.mark.parametrize(("name", "mode"), [("x.JPG", "RGB"), ("x.gif", "P"), ("x.bmp", "L")])
def test_a_photograph_comes_back_as_a_viewer_shows_it(name, mode):
    Image.fromarray(skimage.data.chelsea()).convert(mode).save(name)
    there_and_back(name, "back.TIFF", "--wavelet", "CDF97", "--level", "4")
    with Image.open(name) as original, Image.open("back.TIFF") as back:
        assert original.convert("RGB").tobytes() == back.convert("RGB").tobytes()


@pytest.fixture
def coefficients(elsewhere):
    np.save("x.npy", RNG.standard_normal((40, 50), np.float32))
    assert main(["forward", "x.npy", "y.npy"]) == 0


@pytest.mark.usefixtures("coefficients")
def test_bad_input_gets_one_line(capsys):
    Path("cut.npy").write_bytes(Path("x.npy").read_bytes()[:-1])
    Path("text.npy").write_text("hello")
    Path("text.txt").write_text("hello")
    Path("mine.npy.json").write_text("{}")
    np.save("objects.npy", np.array([{}]), allow_pickle=True)
    Image.new("L", (4, 4)).save("two.tif", save_all=True, append_images=[Image.new("L", (4, 4))])
    for command, message in [
        ("forward cut.npy z.npy", "truncated"),
        ("forward text.npy z.npy", "not a .npy file"),
        ("forward text.txt z.npy", "not an image"),
        ("forward objects.npy z.npy", "got dtype object"),
        ("forward two.tif z.npy", "2 frames"),
        ("forward none.npy z.npy", "No such file"),
        ("forward x.npy z.png", "must end in .npy"),
        ("forward x.npy y.npy", "--force"),
        ("forward x.npy x.npy --force", "is the input"),
        ("forward x.npy mine.npy --force", "is not torchdwt's"),
        ("forward x.npy no/z.npy", "no directory"),
        ("forward x.npy y.npy --force --memory 1", "the smallest that works is"),
        ("forward x.npy z.npy --level 7", "level must be from 0 to 6"),
        ("forward x.npy z.npy --dim 2", "dim must be"),
        ("forward x.npy z.npy --integer", "integer samples"),
        ("forward x.npy z.npy --device cuda:99", "cannot be used"),
        ("inverse x.npy z.npy", "x.npy.json is missing"),
        ("inverse y.npy x.npy", "--force"),
        ("inverse y.npy z.png", "cannot hold float32"),
        ("inverse y.npy z.doc", "image extension"),
    ]:
        assert message in refusal(capsys, *command.split())


@pytest.mark.usefixtures("coefficients")
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "newer than this torchdwt reads"),
        ({"format": "other"}, "not written by"),
        ({"level": "1"}, '"level" is "1"'),
        ({"dtype": "O"}, '"dtype" is "O"'),
        ({"shape": [40, 51]}, "describes float32 of shape (40, 51)"),
    ],
)
def test_a_json_file_that_does_not_fit(change, message, capsys):
    notes = Path("y.npy.json")
    notes.write_text(json.dumps(json.loads(notes.read_text()) | change))
    assert message in refusal(capsys, "inverse", "y.npy", "z.npy")


@pytest.mark.usefixtures("coefficients")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_json_file_saved_again_on_windows(encoding):
    notes = Path("y.npy.json")
    notes.write_text(notes.read_text(), encoding, newline="\r\n")
    assert main(["inverse", "y.npy", "z.npy"]) == 0
    np.testing.assert_allclose(np.load("z.npy"), np.load("x.npy"), atol=1e-5)


@pytest.mark.usefixtures("coefficients")
@pytest.mark.parametrize("call", ["posix_fallocate", "fsync"])
def test_a_full_disk_keeps_the_old_output(call, capsys, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, call, full, raising=False)
    assert "No space left" in refusal(
        capsys, "forward", "x.npy", "y.npy", "--force", "--level", "2"
    )


@pytest.mark.usefixtures("coefficients")
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
@pytest.mark.thorough
def test_a_run_that_is_killed_leaves_the_old_output(number):
    code = f"""if True:
        import os, torchdwt.cli, torchdwt.tiled.stores as stores
        write = stores.Store.write
        stores.Store.write = lambda *arguments: (write(*arguments), os.kill(os.getpid(), {number}))
        torchdwt.cli.main("forward x.npy y.npy --force --wavelet db2 --memory 20KiB".split())
    """
    before = files()
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode != 0
    left = {name: data for name, data in files().items() if name not in before}
    assert files() == before | left
    assert all(name.endswith(".partial") and number == signal.SIGKILL for name in left)


@pytest.mark.usefixtures("coefficients")
def test_force_replaces_both_files_and_a_long_run_shows_a_bar(capsys):
    flags = "--force", "--wavelet", "haar", "--memory", "7000"
    assert main(["forward", "x.npy", "y.npy", *flags]) == 0
    assert "100%" in capsys.readouterr().err
    assert sorted(files()) == ["x.npy", "y.npy", "y.npy.json"]
    assert json.loads(Path("y.npy.json").read_text())["wavelet"] == "haar"
