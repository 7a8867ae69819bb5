import os
import re
from pathlib import Path

import numpy as np
import pytest
import pywt
import skimage.data
import skimage.metrics
import torch
from oracle import assert_close, packed
from PIL import Image

import torchdwt
from torchdwt.cli import main
from torchdwt.compression import drop_details, keep_largest

PHOTOGRAPH = Path(skimage.data.__file__).with_name("rocket.jpg")  # 427 x 640
pytestmark = pytest.mark.usefixtures("elsewhere")


@pytest.mark.parametrize(("block", "ratio"), [(16, 1.6), (256, 1.97)])
def test_the_ratios_of_the_paper(block, ratio):
    x = torch.randn(3, block)
    assert round(drop_details(x, "db3", keep_edges=True).ratio, 2) == ratio
    assert drop_details(x, "db3").ratio == drop_details(x, "haar", keep_edges=True).ratio == 2


def test_dropping_details_is_what_pywavelets_does_without_them(device):
    x = torch.randn(2, 64, dtype=torch.float64, device=device)
    low, *details = pywt.wavedec(x.cpu().numpy(), "db2", "periodization", 3)
    result = drop_details(x, "db2", 3)
    assert_close(
        result.signal, pywt.waverec([low, *(0 * d for d in details)], "db2", "periodization")
    )
    assert result.ratio == 8


@pytest.mark.parametrize("name", ["db3", "db4", "bior4.4"])
@pytest.mark.parametrize("shape", [(16,), (128,), (101,), (54,), (64, 45)])
@pytest.mark.parametrize("level", [1, 3])
def test_with_the_edges_kept_a_parabola_loses_nothing(name, shape, level):
    grids = torch.meshgrid(*(torch.arange(n).double() / n + 1 for n in shape), indexing="ij")
    x, dims = torch.stack(grids).prod(0) ** 2, tuple(range(len(shape)))
    result = drop_details(x, name, level, dims, keep_edges=True)
    assert_close(result.signal, x)
    assert result.ratio > 1
    assert not torch.allclose(drop_details(x, name, level, dims).signal, x)


@pytest.mark.parametrize("name", ["db2", "db3", "db4"])
def test_only_details_that_feel_the_edge_are_kept(name):
    """Those are the ones that change when the block is part of a longer signal."""
    x = torch.randn(3 * 128, dtype=torch.float64)
    result = drop_details(x[128:256], name, 3, keep_edges=True)
    middles = [band.chunk(3)[1] for band in torchdwt.wavedec(x, name, "periodization", 3)]
    changed = (torch.cat(middles) - torchdwt.lwt(x[128:256], name, 3)).abs() > 1e-12
    assert torch.equal(result.kept[16:], changed[16:])


@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
def test_each_signal_keeps_its_own_largest(dtype, device):
    x = torch.randn(20, 3, 15, dtype=dtype, device=device)
    x[:, 1] *= 100
    result = keep_largest(x, "db2", 2, (2, 0), share=0.1)
    y = packed(x, "db2", 2, (2, 0))
    least = np.sort(abs(y).transpose(1, 0, 2).reshape(3, -1))[:, -30, None]
    assert_close(result.coefficients, np.where(abs(y) >= least, y, 0))
    assert_close(packed(result.signal, "db2", 2, (2, 0)), result.coefficients)
    assert result.ratio == 10


def test_the_extreme_shares_and_ties():
    x = torch.randn(33, dtype=torch.float64)
    assert_close(keep_largest(x, "cdf97", 2, mode="reflect", share=1).signal, x)
    assert keep_largest(x, "haar", share=1e-9).kept.sum() == 1
    assert keep_largest(torch.zeros(40), "haar", share=0.25).ratio == 4
    assert keep_largest(torch.zeros(0, 8), "haar", share=0.5).signal.shape == (0, 8)
    for share in (0, 1.5, float("nan"), "5%"):
        with pytest.raises((ValueError, TypeError), match="share must be"):
            keep_largest(x, "haar", share=share)


def test_gradients_pass_through_what_is_kept():
    x = torch.randn(16, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda x: keep_largest(x, "db2", 2, share=0.5).signal, x)
    assert torch.autograd.gradcheck(lambda x: drop_details(x, "db2", keep_edges=True).signal, x)


def test_the_command_prints_the_psnr_of_its_picture(capsys):
    assert main(["compress", str(PHOTOGRAPH), "--keep", "0.05"]) == 0
    text, picture = capsys.readouterr().out, np.asarray(Image.open("rocket-compressed.png"))
    assert picture.shape == (427, 3 * 640 + 16, 3)
    original, result = picture[:, :640], picture[:, 648:1288]
    assert np.array_equal(original, Image.open(PHOTOGRAPH))
    psnr = skimage.metrics.peak_signal_noise_ratio(original, result)
    assert float(re.search(r"PSNR +(\S+) dB", text)[1]) == pytest.approx(psnr, abs=0.005)
    assert psnr > 30
    assert "1 in 20.0" in text


@pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "RGBA", "CMYK", "I;16", "I", "F"])
@pytest.mark.parametrize("size", [(1, 1), (9, 2)])
def test_the_command_takes_every_kind_of_image(mode, size, capsys):
    Image.new(mode, size, 1).save("in.tiff")
    assert main(["compress", "in.tiff", "--keep", "1"]) == 0
    assert float(re.search(r"PSNR +(\S+) dB", capsys.readouterr().out)[1]) > 200


def test_the_command_loses_no_file(capsys):
    Image.new("L", (8, 8), 9).save("own.png")
    link = os.link if os.name == "nt" else os.symlink  # which Windows keeps for administrators
    link("own.png", "link.png")
    Path("own-compressed.png").write_text("mine")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for arguments, message in [
        ([], "--force"),
        (["--out", "link.png", "--force"], "is the input"),
        (["--out", "nowhere/a.png"], "no directory"),
        (["--out", "a.jpg"], "must end in .png"),
        (["--keep", "5"], "--keep must be"),
        (["--force", "--level", "9"], "level must be"),
        (["--force", "--wavelet", "cdf79"], "Did you mean"),
    ]:
        assert main(["compress", "own.png", *arguments]) == 1
        (line,) = capsys.readouterr().err.splitlines()
        assert message in line
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
    assert main(["compress", "own.png", "--force"]) == 0
    assert Image.open("own-compressed.png").size == (40, 8)
