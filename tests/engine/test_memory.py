"""Memory use and huge sizes. Each measurement has a process to itself."""

import subprocess
import sys

import pytest
import torch

import torchdwt

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


def measured(code):
    prelude = "import torch, torchdwt\nfrom torchdwt.bench.footprint import *\n"
    return float(subprocess.check_output([sys.executable, "-c", prelude + code]))


def resident_growth(code, first, then):
    """`code` defines `run(calls)`."""
    return measured(f"""{code}
run({first})
before = status_bytes("VmHWM")
run({then})
print(status_bytes("VmHWM") - before)
""")


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape", [(2**14, 2**14), (2**28,), (2**26, 4), (4, 2**26), (645, 645, 645)]
)
def test_a_gibibyte_in_place_takes_under_one_percent(shape):
    growth = measured(f"""
torch.set_num_threads(2)
x, dims = torch.ones{shape}, range({len(shape)})
torchdwt.lwt_(torch.ones(512, 512), "dd137")
print(peak_growth(lambda: torchdwt.ilwt_(torchdwt.lwt_(x, "dd137", 3, dims), "dd137", 3, dims)))
""")
    assert growth < 0.01 * 2**30


@pytest.mark.parametrize(
    "calls",
    [
        pytest.param(10_000, marks=pytest.mark.thorough),
        pytest.param(200_000, marks=pytest.mark.slow),
    ],
)
def test_many_small_calls_keep_memory_flat(calls):
    code = """
x = torch.ones(3, 8, 8)
def run(calls):
    for _ in range(calls):
        torchdwt.ilwt_(torchdwt.lwt(x, "db2", dim=(1, 2)), "db2", dim=(1, 2))
"""
    assert resident_growth(code, 2000, calls) < 256 << 10


@pytest.mark.parametrize(
    "calls",
    [
        pytest.param(20_000, marks=pytest.mark.thorough),
        pytest.param(100_000, marks=pytest.mark.slow),
    ],
)
def test_calls_of_ever_new_shapes_keep_memory_flat(calls):
    """The first calls fill every cache."""
    code = """
import random
torch.set_num_threads(1)
x, analyzer = torch.ones(3, 60, 60), torchdwt.stream.Analyzer("db2", 3)
def run(calls):
    for _ in range(calls):
        part = x[: random.randint(1, 3), : random.randint(12, 60), : random.randint(12, 60)]
        torchdwt.waverec2(torchdwt.wavedec2(part, "db2", level=2), "db2")
        analyzer.push(x[0, 0, : part.shape[-1]])
"""
    assert resident_growth(code, 10_000, calls) < 2 << 20


@pytest.mark.thorough
def test_the_plans_of_a_long_wavelet_keep_their_bound():
    growth = measured("""
import warnings
warnings.simplefilter("ignore")
x = torch.ones(260, 260)
def run(count):
    for n in range(count):
        torchdwt.wavedec2(x[n % 12 :, n // 12 :], "coif17", level=3)
run(1)
print(peak_growth(lambda: run(120)))
""")
    assert growth < 48 << 20


@pytest.mark.slow
def test_more_than_two_to_the_31_samples_in_place():
    x = torch.zeros(2**31 + 2, dtype=torch.float16)
    x[-4:] = torch.tensor([1, 2, 4, 8])
    torchdwt.lwt_(x, "haar")
    half = len(x) // 2
    expected = torch.tensor([0, 3, 12, 0, -1, -4]) / 2**0.5
    torch.testing.assert_close(torch.cat([x[half - 3 : half], x[-3:]]), expected.half())
    assert x.count_nonzero() == 4
