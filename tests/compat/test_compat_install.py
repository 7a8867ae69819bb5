"""Other libraries on top of `compat.install`, in a process that cannot import the originals."""

import subprocess
import sys

import numpy as np
import pytest
import pywt

from torchdwt import compat

PRELUDE = """
import sys
sys.modules["pywt"] = sys.modules["ptwt"] = None  # as if they were not installed
import torchdwt
assert "torchdwt.compat" not in sys.modules
import torchdwt.compat.ptwt
assert sys.modules["pywt"] is sys.modules["ptwt"] is None
torchdwt.compat.install()

import ptwt, pytorch_wavelets, pywt
from ptwt.conv_transform_2 import wavedec2
from ptwt.constants import WaveletDetailTuple2d
from ptwt.packets import WaveletPacket
import pytorch_wavelets.dwt.lowlevel, pywt._extensions._pywt, pywt.data
from pytorch_wavelets.dwt.transform2d import DWTForward
from pytorch_wavelets.scatternet import ScatLayer
assert DWTForward is pytorch_wavelets.DWTForward and ScatLayer is pytorch_wavelets.ScatLayer
assert pywt._extensions._pywt.Wavelet is pywt.Wavelet and pywt.data.ecg().shape == (1024,)
assert pywt is torchdwt.compat.pywt and pytorch_wavelets is torchdwt.compat.pytorch_wavelets
assert wavedec2 is torchdwt.compat.ptwt.wavedec2
assert WaveletDetailTuple2d is ptwt.WaveletDetailTuple2d
"""

SCIKIT_IMAGE = """
import numpy as np
from skimage import data, restoration, util

rng = np.random.default_rng(0)
colour = util.img_as_float(data.astronaut()[:151, :200]) + rng.normal(0, 0.1, (151, 200, 3))
grey = colour[..., 0]
pixels = util.img_as_ubyte(grey.clip(0, 1))
denoise, sigma = restoration.denoise_wavelet, restoration.estimate_sigma
results = [
    denoise(grey),
    denoise(grey[0], wavelet="sym4"),
    denoise(pixels, wavelet="db2", method="VisuShrink", sigma=0.1, mode="hard"),
    denoise(grey.astype(np.float32), wavelet="coif1", wavelet_levels=2),
    denoise(colour, channel_axis=-1, convert2ycbcr=True),
    denoise(rng.normal(size=(9, 20, 21))),
    sigma(grey),
    sigma(pixels),
    sigma(colour, channel_axis=-1),
]
"""


def test_scikit_image_gives_what_it_gives_on_pywavelets(tmp_path):
    saved = tmp_path / "results.npz"
    script = PRELUDE + SCIKIT_IMAGE + "np.savez(sys.argv[1], *results)"
    subprocess.run([sys.executable, "-c", script, saved], check=True)
    names = {}
    exec(SCIKIT_IMAGE, names)
    with np.load(saved) as results:
        assert len(results) == len(names["results"])
        for ours, theirs in zip(results.values(), map(np.asarray, names["results"])):
            atol = 1e-5 if theirs.dtype == np.float32 else 1e-10
            np.testing.assert_allclose(ours, theirs, rtol=0, atol=atol, strict=True)


def test_installing_late_warns_and_an_unknown_name_changes_nothing():
    with pytest.raises(ValueError, match="'pywavelets'"):
        compat.install("pywt", "pywavelets")
    assert sys.modules["pywt"] is pywt
    before = {name: module for name, module in sys.modules.items() if name.startswith("pywt")}
    try:
        with pytest.warns(UserWarning, match="Call install first"):
            compat.install("pywt")
        compat.install("pywt")
        assert sys.modules["pywt"] is compat.pywt
    finally:
        for name in [name for name in sys.modules if name.startswith("pywt")]:
            del sys.modules[name]
        sys.modules.update(before)
