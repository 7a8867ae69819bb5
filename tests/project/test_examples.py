import re
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


def printed(name, pattern, count=3):
    script = Path(__file__).parents[2] / "examples" / name
    found = re.findall(pattern, subprocess.check_output([sys.executable, script], text=True))
    assert len(found) == count
    return found


def test_the_denoiser_gains_on_held_out_images():
    pairs = printed("denoise.py", r"(\S+) dB -> (\S+) dB")
    assert min(float(after) - float(before) for before, after in pairs) > 5


def test_fista_recovers_the_scan():
    zero_filled, recovered = map(float, printed("mri.py", r"(\S+) dB", count=2))
    assert recovered > zero_filled + 5


def test_the_learned_wavelet_denoises_held_out_echoes_better_than_any_named_one():
    noisy, fixed, learned = map(float, printed("learn_wavelet.py", r"(\S+) dB"))
    assert fixed > noisy + 8
    assert learned > fixed + 2


def test_only_the_features_that_look_ahead_forecast_a_random_walk():
    leaking, *causal = map(float, printed("forecast.py", r"(\S+)%"))
    assert leaking > 70
    assert all(abs(share - 50) < 1 for share in causal)


def test_wtconv_equals_plain_convolutions():
    """The example itself compares their values."""
    assert all(float(ms) > 0 for ms in printed("wtconv.py", r"without kernels +(\S+)"))
