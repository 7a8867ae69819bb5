"""`torchdwt forward` and `torchdwt inverse`."""

import errno
import itertools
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
import tifffile
from commands import files, refusal, there_and_back
from PIL import Image

import torchdwt
from torchdwt.cli import main

pytestmark = pytest.mark.usefixtures("elsewhere")
RNG = np.random.default_rng(0)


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
    Image.new("L", (4, 4)).save("two.gif", save_all=True, append_images=[Image.new("L", (4, 4), 9)])
    for command, message in [
        ("forward cut.npy z.npy", "truncated"),
        ("forward text.npy z.npy", "not a .npy file"),
        ("forward text.txt z.npy", "not an image"),
        ("forward objects.npy z.npy", "got dtype object"),
        ("forward two.gif z.npy", "2 frames"),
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
        ("inverse y.npy z.wav", "no sample rate"),
        ("inverse y.npy z.doc", "image extension"),
    ]:
        assert message in refusal(capsys, *command.split())


@pytest.mark.usefixtures("coefficients")
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "newer than this torchdwt reads"),
        ({"format": "other"}, "not written by"),
        ({"level": "1"}, '"level" is "1"'),
        ({"dtype": "O"}, '"dtype" is "O"'),
        ({"version": 0}, '"version" is 0'),
        ({"axes": "ZYX"}, '"axes" is "ZYX"'),
        ({"maximum": 9}, '"maximum" is 9'),
        ({"rate": 0}, '"rate" is 0'),
        ({"extrasamples": [1]}, '"extrasamples" is [1]'),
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
@pytest.mark.parametrize("cause", ["SIGKILL", "SIGTERM"])
@pytest.mark.skipif(sys.platform == "win32", reason="sends Unix's signals")
@pytest.mark.thorough
def test_a_run_that_is_killed_leaves_the_old_output(cause):
    number = signal.Signals[cause]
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


@pytest.mark.parametrize("words", ["-2,-1", "-2 -1", "1,-1", "-2,2", "-2 --dim -1"])
def test_dims_may_be_negative_and_joined_by_commas(words):
    np.save("x.npy", np.zeros((2, 4, 6), np.float32))
    assert main(["forward", "x.npy", "y.npy", "--dim", *words.split()]) == 0
    assert json.loads(Path("y.npy.json").read_text())["dim"] == [1, 2]


@pytest.mark.parametrize("save", [np.save, tifffile.imwrite], ids=["npy", "tif"])
@pytest.mark.parametrize(
    ("dtype", "mark"),
    [
        ("f2", np.inf),
        (">f4", np.nan),
        ("f4", -3.4e38),
        ("f4", 1e20),
        ("f8", -3.4e38),
        ("c8", np.nan),
    ],
)
def test_samples_that_stand_for_no_data_are_counted(save, dtype, mark, capsys):
    x = RNG.random((300, 301)).astype(dtype)
    x[0, 0] = x[150, 7] = x[-1, -1] = mark
    with Path("x").open("wb") as file:
        save(file, x)
    assert main(["forward", "x", "y.npy"]) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert "warning: 3 of 90300 samples" in line


@pytest.mark.parametrize("command", ["demo", "compress"])
def test_the_other_commands_count_no_data_too(command, capsys):
    tifffile.imwrite("x.tif", np.array([[1, 2, 3], [4, 5, -3.4e38]], np.float32))
    assert main([command, "x.tif"]) == 0
    assert "warning: 1 of 6 samples" in capsys.readouterr().err


@pytest.mark.parametrize("scale", [0, 1, 3e20, 1e30])
def test_large_measurements_get_no_warning(scale, capsys):
    np.save("x.npy", scale * RNG.standard_normal((40, 50)))
    assert main(["forward", "x.npy", "y.npy"]) == 0
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("dtype", "low", "high", "flags", "changes"),
    [
        ("i8", 17 * 10**17, 17 * 10**17 + 1000, "", True),
        (">u8", 2**64 - 1000, 2**64, "--memory 1MB", True),
        ("u2", 0, 2**16, "--wavelet rbio3.1 --level 6", True),
        ("i8", 17 * 10**17, 17 * 10**17 + 1000, "--integer", False),
        ("i8", 0, 10**9, "", False),
        ("u2", 0, 2**16, "--wavelet cdf97 --level 6", False),
    ],
)
def test_integers_that_will_come_back_changed_are_counted(dtype, low, high, flags, changes, capsys):
    x = RNG.integers(low, high, (256, 256), np.dtype(dtype).type).astype(dtype)
    np.save("x.npy", x)
    there_and_back("x.npy", "back.npy", *flags.split())
    changed, text = np.count_nonzero(np.load("back.npy") != x), capsys.readouterr().err
    assert (changed > 0) == changes == ("--integer" in text)
    assert not changes or f"warning: {changed} of {x.size} samples" in text


def test_the_smallest_budget_that_an_error_names_works(capsys):
    np.save("x.npy", RNG.integers(0, 99, (20, 30), np.uint16))
    smallest = refusal(capsys, "forward", "x.npy", "y.npy", "--memory", "1").split()[-2]
    assert main(["forward", "x.npy", "y.npy", "--memory", smallest]) == 0


@pytest.mark.thorough
def test_only_the_command_imports_the_libraries_for_files():
    code = "import sys, torchdwt; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "torchdwt" in modules
    assert not {"PIL", "imagecodecs", "soundfile", "tifffile"} & set(modules)


@pytest.mark.usefixtures("coefficients")
def test_a_kill_between_any_two_renames_loses_nothing(monkeypatch):
    """Hard links keep each moment's files as a killed process would leave them."""
    moments, replace = [], os.replace

    def replace_and_record(source, target):
        replace(source, target)
        moments.append(folder := Path(f"moment{len(moments)}"))
        folder.mkdir()
        for path in Path().glob("y.npy*"):
            if path.suffix != ".partial":  # the manual says to delete those
                os.link(path, folder / path.name)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace_and_record)
        assert main(["forward", "x.npy", "y.npy", "--force", "--wavelet", "db4"]) == 0
    assert len(moments) == 4
    for folder in moments:
        for _ in range(2):  # as it was left, and after it is replaced in its turn
            assert main(["inverse", f"{folder}/y.npy", "z.npy", "--force"]) == 0
            np.testing.assert_allclose(np.load("z.npy"), np.load("x.npy"), atol=1e-5)
            assert main(["forward", "x.npy", f"{folder}/y.npy", "--force", "--level", "2"]) == 0


@pytest.mark.usefixtures("coefficients")
@pytest.mark.parametrize("failing", range(3))
def test_a_rename_that_fails_keeps_the_old_output(failing, capsys, monkeypatch):
    calls, replace = itertools.count(), os.replace

    def refusing(source, target):
        if next(calls) == failing:
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    assert "cannot write" in refusal(capsys, "forward", "x.npy", "y.npy", "--force", "--level", "2")


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.usefixtures("coefficients")
@pytest.mark.parametrize(
    "failing", [None, "torchdwt.tiled.stores.Store.write", "os.posix_fallocate"]
)
@pytest.mark.parametrize(
    "command", ["forward x.npy z.npy", "inverse y.npy z.npy", "inverse y.npy z.tif"]
)
def test_with_the_rule_of_windows_that_a_mapped_file_stays(command, failing, monkeypatch):
    def unless_mapped(call):
        def run(path, *rest):
            if path.name in Path("/proc/self/maps").read_text():
                raise OSError(errno.EACCES, "the file is in use")
            call(path, *rest)

        return run

    def fail(*arguments):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    monkeypatch.setattr(os, "replace", unless_mapped(os.replace))
    monkeypatch.setattr(Path, "unlink", unless_mapped(Path.unlink))
    if fails := failing is not None:
        monkeypatch.setattr(failing, fail)
    assert main([*command.split(), "--memory", "9000"]) == fails
    assert Path(command.split()[-1]).exists() != fails
    assert not list(Path().glob("*.partial"))
