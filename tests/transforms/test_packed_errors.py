import shutil
import subprocess
import sys
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import pytest
import torch
from oracle import assert_close

import torchdwt
from torchdwt import ilwt, ilwt_, lwt, lwt_


@pytest.mark.parametrize("function", [lwt, ilwt, lwt_, ilwt_])
@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"wavelet": "db44"}, ValueError, "Did you mean 'db4'"),
        ({"dim": (0, -2)}, ValueError, "dim must name each dim once"),
        ({"dim": 2}, IndexError, "dim must be from -2 to 1 .* got 2"),
        ({"dim": ()}, ValueError, "at least one dim"),
        ({"dim": 1.0}, TypeError, "dim must be an integer, got 1.0"),
        ({"level": 5}, ValueError, "level must be from 0 to 4 .* got 5"),
        ({"level": 10**12}, ValueError, "level must be from 0 to 4"),
        ({"level": -1}, ValueError, "level must be from 0 to 4 .* got -1"),
        ({"level": 1.5}, TypeError, "level must be an integer"),
        ({"mode": "zero"}, ValueError, "'reflect' or 'orthogonal', got 'zero'"),
        ({"mode": "reflect"}, ValueError, "symmetric wavelet.*got 'db2'"),
        ({"wavelet": "haar", "integer": True}, TypeError, "integer dtype.*got torch.float32"),
    ],
)
def test_a_refused_call_names_the_cause_and_changes_nothing(function, arguments, error, message):
    x = torch.randn(4, 9)
    before = x.clone()
    with pytest.raises(error, match=message):
        function(x, **{"wavelet": "db2"} | arguments)
    assert torch.equal(x, before)


def test_tensors_that_cannot_be_transformed():
    with pytest.raises(ValueError, match="dim -1 is empty"):
        lwt(torch.ones(3, 0), "haar")
    with pytest.raises(IndexError, match="a scalar has none"):
        lwt(torch.tensor(1.0), "haar")
    with pytest.raises(TypeError, match="got torch.float8"):
        lwt(torch.ones(4).to(torch.float8_e5m2), "haar")
    with pytest.raises(TypeError, match="dense"):
        lwt(torch.ones(4).to_sparse(), "haar")
    with pytest.raises(ValueError, match="haar, cdf53, dd97 or dd137, got 'db2'"):
        lwt(torch.arange(4), "db2", integer=True)


def test_what_cannot_work_in_place():
    with pytest.raises(TypeError, match="torch.uint8 but its transform is torch.int16"):
        lwt_(torch.ones(4, dtype=torch.uint8), "haar", integer=True)
    with pytest.raises(TypeError, match="torch.int64 but its transform is torch.float32"):
        lwt_(torch.arange(4), "haar")
    with pytest.raises(TypeError, match="must be a tensor, got list"):
        lwt_([1.0, 2.0], "haar")
    with pytest.raises(ValueError, match="'dmey' .* cannot work in place"):
        lwt_(torch.ones(64), "dmey")
    for shared in (torch.ones(4).expand(3, 4), torch.ones(9).unfold(0, 4, 2)):
        with pytest.raises(ValueError, match="share memory"):
            lwt_(shared, "haar")
    with torch.inference_mode():
        frozen = lwt_(torch.ones(2), "haar")
    with pytest.raises(RuntimeError, match="inference tensor"):
        lwt_(frozen, "haar")


def test_out_must_fit_and_stand_apart():
    memory = torch.randn(16)
    for out, error, message in [
        (memory[4:12], ValueError, "shares memory with the input"),
        (memory[:8], ValueError, "shares memory with the input"),
        (torch.ones(1).expand(8), ValueError, "elements share memory"),
        (torch.ones(9), ValueError, r"shape \(8,\) on cpu, got \(9,\)"),
        (torch.ones(8, device="meta"), ValueError, "on cpu, got .* on meta"),
        (torch.ones(8).double(), TypeError, "torch.float32, got torch.float64"),
    ]:
        with pytest.raises(error, match=message):
            lwt(memory[:8], "haar", out=out)
    interleaved = memory[1::2]
    assert lwt(memory[::2], "haar", out=interleaved) is interleaved
    assert_close(interleaved, lwt(memory[::2].clone(), "haar"))


LOADERS_REFUSAL = "invalid ELF header" if sys.platform == "linux" else "did not load"


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"setup.py": ""}, "the checkout hides it"),
        ({}, "kernels are missing"),
        ({f"torchdwt/_cpu{EXTENSION_SUFFIXES[0]}": "not a library" * 9}, LOADERS_REFUSAL),
    ],
)
def test_a_library_that_does_not_load_says_why(files, message, tmp_path):
    package = Path(torchdwt.__file__).parent
    shutil.copytree(package, tmp_path / "torchdwt", ignore=shutil.ignore_patterns("_cpu.*"))
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    command = [sys.executable, "-c", "import torchdwt"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    last = result.stderr.splitlines()[-1]
    assert last.startswith("ImportError")
    assert message in last
    assert "pip install" in last
