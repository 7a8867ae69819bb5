"""Forked children, after their parent has worked on two threads."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by default")

START = """
import multiprocessing, sys, threading
import numpy as np, torch

torch.set_num_threads(2)
x = torch.randn(1, 1, 512, 512, generator=torch.Generator().manual_seed(0))

def in_a_child(function, *arguments):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(function, arguments).get(timeout=120)
"""

EVERY_KIND_OF_WORK = """
import torchdwt
from torchdwt.compat import ptwt, pytorch_wavelets, pywt

def work():
    leaf, image = x.clone().requires_grad_(), x[0, 0].numpy()
    results = [
        pywt.dwt2(image, "db2")[0],
        pywt.swt2(image, "db2", 1)[0][0],
        pywt.cwt(image, [2, 9], "morl")[0],
        pywt.threshold(image, 0.5, "garrote"),
        pywt.pad(image, 9, "smooth"),
        ptwt.wavedec2(x, "sym4", level=2)[0],
        pytorch_wavelets.ScatLayer()(x),
        torchdwt.lwt_(x.clone(), "cdf97", 3, (2, 3)),
        torchdwt.cwt(x, [2.0, 9.0], "morl")[0],
        torchdwt.wpt(x, "db2", 2),
        *torch.autograd.grad(torchdwt.dwt2(leaf, "db3")[0].square().sum(), leaf),
    ]
    return [float(np.abs(np.asarray(y)).sum()) for y in results], torch.get_num_threads()

def check():
    sums, threads = work()
    found, child_threads = in_a_child(work)
    np.testing.assert_allclose(found, sums, rtol=1e-5)
    assert threads == child_threads == 2
    passed.append(True)

passed = []
check()
thread = threading.Thread(target=check)  # which has a team of its own
thread.start()
check()  # each forks while the other may be at work
thread.join()
assert len(passed) == 3
"""

IMPORT_IN_THE_CHILD = """
def work():
    from torchdwt.compat import pywt
    return float(pywt.dwt2(x.exp().numpy(), "haar")[0].sum())

expected = float(x.exp().sum()) / 2
np.testing.assert_allclose(in_a_child(work), expected, rtol=1e-5)
"""


@pytest.mark.parametrize(
    "script",
    [EVERY_KIND_OF_WORK, pytest.param(IMPORT_IN_THE_CHILD, marks=pytest.mark.thorough)],
    ids=["every kind of work", "import in the child"],
)
def test_a_child_runs(script):
    subprocess.run([sys.executable, "-c", START + script], check=True)
