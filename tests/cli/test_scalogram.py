import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from PIL import Image

from torchdwt import cwt
from torchdwt.cli import heat_map, main, mean_power, recording
from torchdwt.cli.commands import scalogram
from torchdwt.wavelets.formulas import formula_of

pytestmark = pytest.mark.usefixtures("elsewhere")
RATE = 8000
TIME = np.arange(RATE) / RATE
BAND = ["--low", "100", "--high", "3200"]


def tone(hertz):
    return 0.5 * np.sin(2 * np.pi * hertz * TIME)


def brightness(path):
    """The plot without its margins."""
    with Image.open(path) as picture:
        assert picture.format == "PNG"
        pixels = np.asarray(picture.convert("L"), float)
    return pixels[heat_map.TOP :, heat_map.LEFT :][: heat_map.HEIGHT, : heat_map.WIDTH]


def brightest_hertz(path, column):
    return 3200 / 32 ** (brightness(path)[:, column].argmax() / (heat_map.HEIGHT - 1))


@pytest.mark.parametrize("name", ["notes.wav", "notes.flac", "notes.npy"])
def test_notes_are_drawn_at_their_time_and_pitch(name, capsys):
    x, options = np.where(TIME < 0.5, tone(400), tone(1500)), BAND
    if name.endswith("npy"):
        np.save(name, x * 1e-30 + 1e-27)
        options = [*BAND, "--rate", str(RATE)]
    else:
        soundfile.write(name, x, RATE)
    assert main(["scalogram", name, *options]) == 0
    assert capsys.readouterr() == ("notes-scalogram.png\n", "")
    assert brightest_hertz("notes-scalogram.png", 550) == pytest.approx(400, rel=0.03)
    assert brightest_hertz("notes-scalogram.png", 650) == pytest.approx(1500, rel=0.03)


@pytest.mark.parametrize("axis", [0, 1])
def test_channels_along_either_dim(axis):
    np.save("x.npy", np.stack([tone(200), tone(900) / 2], axis))
    for choice, hertz in (([], 200), (["--channel", "1"], 900)):
        assert main(["scalogram", "x.npy", "--rate", "8000", "--force", *BAND, *choice]) == 0
        assert brightest_hertz("x-scalogram.png", 600) == pytest.approx(hertz, rel=0.03)


@pytest.mark.parametrize("wavelet", ["cmor4-1.5", "mexh"])
def test_blocks_give_the_mean_power_of_the_whole_transform(wavelet, monkeypatch):
    monkeypatch.setattr(mean_power, "_STEP", 1024)
    x, scales = np.random.default_rng(0).standard_normal(10_240), np.geomspace(3.5, 60, 40)
    power = cwt(x, scales, wavelet, mode="symmetric", norm="l1")[0].abs().square()
    expected = power.view(40, 5, -1).mean(-1).numpy()
    formula = formula_of(wavelet)
    ours = mean_power.mean_power(np.array_split(x, 7), len(x), scales, formula, 5)
    np.testing.assert_allclose(ours, expected, rtol=1e-9)
    finest = mean_power.mean_power(np.array_split(x, 31), len(x), scales, formula, len(x))
    np.testing.assert_allclose(finest, power, atol=1e-12)


@pytest.mark.parametrize("wavelet", ["cmor1.5-1.0", "morl", "gaus8", "cgau8", "shan0.2-1"])
def test_every_kind_of_wavelet_shows_a_tone(wavelet):
    soundfile.write("x.wav", tone(400), RATE)
    assert main(["scalogram", "x.wav", "--wavelet", wavelet, *BAND]) == 0
    assert brightest_hertz("x-scalogram.png", 602) == pytest.approx(400, rel=0.1)


def test_a_wavelet_that_is_cut_off_is_warned_of(capsys):
    np.save("x.npy", tone(400))
    assert main(["scalogram", "x.npy", "--wavelet", "cmor200-1.0", "--low", "0.04"]) == 0
    assert "'cmor2-10'" in capsys.readouterr().err


def test_a_click_shows_in_a_long_file_and_so_does_progress(capsys, monkeypatch):
    monkeypatch.setattr(scalogram, "_LONG", 100_000)
    x = np.zeros(600_000)
    x[540_250] = 0.5
    soundfile.write("click.wav", x, RATE)
    assert main(["scalogram", "click.wav", "--low", "500"]) == 0
    assert brightness("click-scalogram.png")[20].argmax() == 1080
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("x", [[1], [0, 1, 0], np.zeros(50), np.ones((1, 9, 1), bool)])
def test_tiny_and_silent_signals(x):
    np.save("x.npy", x)
    assert main(["scalogram", "x.npy"]) == 0
    assert brightness("x-scalogram.png").shape == (heat_map.HEIGHT, heat_map.WIDTH)


def test_missing_samples_are_counted(capsys):
    np.save("x.npy", np.where(np.arange(RATE) % 4000 == 7, np.nan, tone(400)))
    assert main(["scalogram", "x.npy", "--rate", "8000", *BAND]) == 0
    assert "2 NaN" in capsys.readouterr().err
    assert brightest_hertz("x-scalogram.png", 600) == pytest.approx(400, rel=0.03)


@pytest.mark.parametrize("wavelet", ["cmor4-1.5", "cmor1-1"])
def test_a_gap_in_a_signal_with_a_large_offset(wavelet):
    x = 101325 + tone(400)[:1200]
    x[300] = np.nan
    np.save("x.npy", x)
    assert main(["scalogram", "x.npy", "--rate", "8000", "--wavelet", wavelet, *BAND]) == 0
    plot = brightness("x-scalogram.png")
    assert brightest_hertz("x-scalogram.png", 800) == pytest.approx(400, rel=0.03)
    assert plot[:, 800].max() >= plot.max() - 4
    assert np.flatnonzero((plot == 128).all(0)).tolist() == [300]


def test_a_gap_much_shorter_than_a_column_is_marked_above_it():
    np.save("x.npy", np.where(np.arange(RATE) == 4001, np.inf, tone(400)))
    assert main(["scalogram", "x.npy", "--rate", "8000", *BAND]) == 0
    assert brightest_hertz("x-scalogram.png", 600) == pytest.approx(400, rel=0.03)
    with Image.open("x-scalogram.png") as picture:
        above = np.asarray(picture.convert("L"))[heat_map.TOP - 1, heat_map.LEFT :]
    assert np.flatnonzero(above == 128).tolist() == [600]


def test_gaps_are_bridged_across_blocks(monkeypatch):
    monkeypatch.setattr(recording, "_BLOCK_VALUES", 3)
    gap = np.nan
    np.save("x.npy", [gap, gap, gap, 10, gap, 14, 16, gap, gap, gap, gap, 10])
    source = recording.Recording(Path("x.npy"), None, 4)
    assert np.concatenate([*source.blocks()]).tolist() == [0, 0, 0, -2, 0, 2, 4, 4, 4, 2, 0, -2]
    assert source.missing.tolist() == [3, 1, 2, 2]


@pytest.mark.parametrize(
    ("other", "note"),
    [(TIME, "channel 0 only rises"), (-tone(400), "cancel"), (tone(900), ""), (0 * TIME, "")],
)
def test_a_mean_of_channels_that_hides_the_signal_is_noted(other, note, capsys):
    np.save("x.npy", np.stack([other, tone(400)], 1))
    assert main(["scalogram", "x.npy", "--low", "0.04"]) == 0
    message = capsys.readouterr().err
    assert note in message
    assert ("--channel" in message) == bool(note)
    assert main(["scalogram", "x.npy", "--low", "0.04", "--channel", "1", "--force"]) == 0
    assert not capsys.readouterr().err


def test_ticks_lie_at_their_values():
    assert heat_map.linear_ticks(0, 0.3)[::3] == [
        (0, "0"),
        (pytest.approx(0.5), "0.15"),
        (pytest.approx(1), "0.3"),
    ]
    assert heat_map.log_ticks(10, 1000)[::3] == [(0, "10"), (0.5, "100"), (1, "1000")]
    assert heat_map.log_ticks(100, 400)[2] == (0.5, "200")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.wav"], "No such file"),
        (["text.wav"], "cannot read text.wav as sound"),
        (["cube.npy"], "must hold a real signal"),
        (["complex.npy"], "must hold a real signal"),
        (["huge.npy"], "overflows"),
        (["x.npy", "--channel", "1"], "from 0 to 0"),
        (["x.npy", "--high", "100"], "pass --rate"),
        (["x.npy", "--low", "0.46"], "--low must be below"),
        (["x.npy", "--low", "1e-15"], "--low must be at least"),
        (["x.npy", "--wavelet", "db4"], "not a continuous wavelet"),
        (["x.npy", "--out", "x.jpg"], "must end in .png"),
        (["x.npy", "--out", "kept.png"], "--force"),
    ],
)
def test_an_error_is_one_line_and_changes_no_file(arguments, message, capsys):
    np.save("x.npy", np.ones(40))
    np.save("cube.npy", np.ones((2, 2, 40)))
    np.save("complex.npy", np.ones(40, complex))
    np.save("huge.npy", np.arange(40) * 1e200)
    Path("text.wav").write_text("no sound")
    Path("kept.png").write_text("mine")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(["scalogram", *arguments]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.thorough
def test_it_needs_no_matplotlib():
    np.save("x.npy", tone(400))
    program = "import sys; sys.modules['matplotlib'] = None; import torchdwt.cli as c; c.main()"
    subprocess.run([sys.executable, "-c", program, "scalogram", "x.npy"], check=True)
    assert brightness("x-scalogram.png").max() > 200
