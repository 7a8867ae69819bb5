import json
import math
from pathlib import Path

import numpy as np
import pytest
import pywt
import torch
from oracle import assert_close, packed
from PIL import Image

from torchdwt.cli import main
from torchdwt.schedule import Schedule, generate

pytestmark = pytest.mark.usefixtures("elsewhere")


def interpret(schedule, blocks):
    """NaNs follow the blocks, so a table that reads the wrong cell cannot pass by luck."""
    samples = [*blocks.flatten().tolist(), *[math.nan] * schedule.latency]
    values = list(schedule.run(samples))[schedule.latency :]
    return torch.tensor(values, dtype=torch.float64).view(blocks.shape)


def assert_transforms(analysis, synthesis, name):
    x = torch.randn(4, analysis.block, dtype=torch.float64)
    y = interpret(analysis, x)
    assert_close(y, packed(x, name, analysis.level))
    assert_close(interpret(synthesis, y), x)


@pytest.mark.parametrize("name", ["haar", "db2", "db3", "db4"])
@pytest.mark.parametrize("block", [2, 4, 8, 16, 32, 64, 128, 256])
def test_the_tables_give_the_circular_transform_with_the_filters_of_the_paper(name, block):
    delays = pywt.Wavelet(name).dec_len // 2 - 1
    for level in range(1, block.bit_length()):
        both = [generate(name, block, level, synthesis=synthesis) for synthesis in (False, True)]
        assert_transforms(*both, name)
        filters = math.ceil(sum(block / 2**d + delays for d in range(1, level + 1)) / block)
        for one in both:
            tables = np.array([one.inputs, one.outputs])
            assert tables.shape == (2, block, filters, 2 + delays)
            assert one.filters == filters
            assert 0 <= tables.min() <= tables.max() < one.memory


@pytest.mark.parametrize("name", ["sym8", "coif2", "db20", "bior2.2", "bior4.4", "rbio3.5"])
def test_other_wavelets(name):
    assert_transforms(generate(name, 32), generate(name, 32, synthesis=True), name)


@pytest.mark.slow
def test_the_largest_block():
    assert_transforms(generate("db4", 1024), generate("db4", 1024, synthesis=True), "db4")


def test_the_manual_has_our_figures_for_the_case_of_the_paper():
    manual = (Path(__file__).parents[1] / "docs" / "design.md").read_text()
    for side in ("analysis", "synthesis"):
        one = generate("db3", 16, 4, synthesis=side == "synthesis")
        assert one.filters == 2
        assert f"| {side}, torchdwt | 2 | {one.memory} | {one.latency} |" in manual


def test_the_command(capsys):
    assert main(["design", "db3", "--block", "16", "--level", "4", "--json", "--plot"]) == 0
    text, record = capsys.readouterr().out, json.loads(Path("db3-schedule.json").read_text())
    both = [Schedule(**record[side]) for side in ("analysis", "synthesis")]
    assert_transforms(*both, record["wavelet"])
    for one in both:
        assert f"2 filters, memory {one.memory} cells, latency {one.latency} ticks" in text
    assert all(part in text for part in ("-2.42549", "-0.54609", "-0.10588", "-0.33267", "rungs"))
    assert np.ptp(np.asarray(Image.open("db3.png"))) > 0


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("cdf97", "d[i] += -1.586134 s[i] -1.586134 s[i+1]"),
        ("dmey", "no schedule"),
        ("--taps -0.183013 0.316987 1.183013 0.683013", "gammas -1.73205"),
        ("--taps 1 2 3 4", "do not reconstruct"),
    ],
)
def test_the_command_with_other_wavelets(arguments, expected, capsys):
    assert main(["design", *arguments.split()]) == 0
    assert expected in capsys.readouterr().out


def test_errors_are_one_line_and_write_nothing(capsys):
    Path("mine.json").write_text("mine")
    for arguments, message in [
        ("db3 --block 12", "power of two from 2 to 1024, got 12"),
        ("db3 --block 2048", "power of two from 2 to 1024"),
        ("db3 --block 0", "power of two"),
        ("db3 --level 5", "level must be from 1 to 4"),
        ("db3 --level 0", "level must be from 1 to 4"),
        ("db3 --json mine.json", "--force"),
        ("db3 --json a --plot a", "a file of its own"),
        ("db3 --json --plot a.xyz", "not supported"),
        ("dmey --json", "no schedule"),
        ("--taps 1 nan", "must be finite"),
    ]:
        assert main(["design", *arguments.split()]) == 1
        (line,) = capsys.readouterr().err.splitlines()
        assert message in line
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"mine.json": "mine"}
