import re
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


def changes(name, pattern):
    script = Path(__file__).parents[1] / "examples" / name
    found = re.findall(pattern, subprocess.check_output([sys.executable, script], text=True))
    assert len(found) == 3
    return [float(after) - float(before) for before, after in found]


def test_the_denoiser_gains_on_held_out_images():
    assert min(changes("denoise.py", r"(\S+) dB -> (\S+) dB")) > 5


def test_the_learned_wavelet_is_sparser_on_held_out_images():
    assert max(changes("learn_wavelet.py", r"detail (\S+) -> (\S+);")) < 0
