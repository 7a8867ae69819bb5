import json
import re
from pathlib import Path

import numpy as np
import pytest
import skimage.data
import torch
from PIL import Image

from torchdwt.bench import comparison, peers
from torchdwt.bench.stopwatch import Measurement
from torchdwt.cli import main

PHOTOGRAPH = Path(skimage.data.__file__).with_name("rocket.jpg")  # 427 x 640
pytestmark = pytest.mark.usefixtures("elsewhere")


def test_info(capsys):
    assert main(["info"]) == 0
    text = capsys.readouterr().out
    assert torch.__version__ in text
    assert re.search("cpu kernels +(baseline|avx2|avx512)", text)


@pytest.mark.parametrize(
    ("arguments", "name", "size"),
    [([], "demo", (1365, 1023)), ([str(PHOTOGRAPH)], "rocket", (640, 427))],
)
def test_demo(arguments, name, size, capsys):
    assert main(["demo", *arguments]) == 0
    assert 0 < float(re.search(r"largest error (\S+),", capsys.readouterr().out)[1]) < 1e-3
    with Image.open(f"{name}-subbands.png") as picture:
        assert picture.size == size


@pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "RGBA", "CMYK", "I;16", "F"])
@pytest.mark.parametrize("size", [(1, 1), (9, 2)])
def test_demo_takes_every_kind_of_image(mode, size):
    Image.new(mode, size, 1).save("IN.TIFF")
    assert main(["demo", "IN.TIFF"]) == 0
    with Image.open("IN-subbands.png") as picture:
        assert picture.size == size


def test_demo_errors_are_one_line(capsys):
    Path("text.png").write_text("hello")
    Path("cut.jpg").write_bytes(PHOTOGRAPH.read_bytes()[:5000])
    Image.new("L", (8, 8)).save("own.png")
    for arguments, message in [
        (["missing.png"], "No such file"),
        (["text.png"], "not an image"),
        (["cut.jpg"], "truncated"),
        (["--wavelet", "cdf79"], "Did you mean"),
        (["own.png", "--out", "own.png"], "is the input"),
    ]:
        assert main(["demo", *arguments]) == 1
        (line,) = capsys.readouterr().err.splitlines()
        assert message in line


def test_bench_writes_its_results(capsys):
    assert main(["bench", "--shape", "3x64x64", "--wavelet", "db2", "--quick", "--out", "to"]) == 0
    (result,) = json.loads(Path("to/bench.json").read_text())["results"]
    assert {"copy", "torchdwt in place", "PyWavelets"} <= set(result["measurements"])
    assert all(0 < m["low"] <= m["median"] <= m["high"] for m in result["measurements"].values())
    assert result["title"] in capsys.readouterr().out
    with Image.open("to/bench.png") as picture:
        assert np.ptp(np.asarray(picture)) > 0


@pytest.fixture
def one_round(monkeypatch):
    """Makes each call once, in place of timing it."""

    def race(contestants, *_):
        for call in contestants.values():
            call()
        return dict.fromkeys(contestants, Measurement(1, 1, 1, 1, None))

    monkeypatch.setattr(comparison, "race", race)
    monkeypatch.setattr(peers, "installed", lambda: ("PyWavelets",))


@pytest.mark.parametrize("options", [[], ["--inverse"]])
def test_bench_covers_every_transform_with_its_backward_pass(options, one_round, capsys):
    assert main(["bench", "--quick", *options]) == 0
    _, *tables, missing = capsys.readouterr().out.split("\n\n")
    transforms = {"lwt", "wavedec", "swt", "modwt", "atrous", "wpt", "cwt", "dtcwt"}
    assert {one.split()[0] for one in tables} == transforms | (set() if options else {"denoise"})
    assert all("torchdwt + backward" in table for table in tables)
    assert not any("differ" in table for table in tables)
    assert "ptwt" in missing


def test_bench_times_a_true_backward_pass():
    """The transform is orthogonal, so the gradient is as large as the noise that it starts from."""
    work = comparison.Workload((200, 200), "db2", family="wpt", backward=True)
    (gradient,) = comparison.ours(torch.zeros(work.shape), work)["torchdwt + backward"]()
    assert gradient.shape == work.shape
    assert gradient.std() == pytest.approx(1, abs=0.02)


def test_bench_refuses_a_continuous_transform_of_two_dims(capsys):
    assert main(["bench", "--transform", "cwt", "--shape", "8x8", "--rank", "2"]) == 1
    assert "no 2-D cwt" in capsys.readouterr().err


def test_bench_leaves_out_a_peer_that_does_other_work(monkeypatch):
    enter = peers.enter
    monkeypatch.setattr(
        peers, "enter", lambda name, x, job: enter(name, x, job._replace(wavelet="db3"))
    )
    result = comparison.compare(comparison.Workload((32, 32), "db2"), 0, ("PyWavelets",))
    assert result.skipped == {"PyWavelets": "its coefficients differ from ours"}
