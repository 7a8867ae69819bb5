"""The package as pip installs it where no compiler can be had, or only a broken one."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
pytestmark = [
    pytest.mark.thorough,
    pytest.mark.skipif(sys.platform == "win32", reason="hides the compilers as Unix would"),
]

EVERY_KIND_OF_CALL = """
import warnings
import numpy as np, pywt, torch, torchdwt
from torchdwt.cli import check_cases

x = torch.randn(2, 3, 20, 30, dtype=torch.float64)
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    ours, theirs = torchdwt.dwt(x, "db3"), pywt.dwt(x.numpy(), "db3")
    assert np.allclose(torch.stack(ours), theirs)
    for case in check_cases.cases(gpu=False):
        case._replace(shape=tuple(min(n, 40) for n in case.shape)).run("cpu")
    torch.testing.assert_close(torchdwt.idtcwt(torchdwt.dtcwt(x)), x)
    assert torchdwt.stream.Analyzer("db2", 2).push(x)
    assert torchdwt.lwt(x.to("meta"), "db2").shape == x.shape
print(*[warning.message for warning in caught], sep="\\n")

layer = torchdwt.nn.DWT2d("db2")
torch.testing.assert_close(torch.compile(layer, backend="eager", fullgraph=True)(x), layer(x))
"""


def python(*arguments, cwd, **variables):
    inherited = {k: v for k, v in os.environ.items() if k not in ("CXX", "TORCHDWT_CUDA")}
    command = [sys.executable, *arguments]
    return subprocess.run(
        command, cwd=cwd, env=inherited | variables, capture_output=True, text=True
    )


def install(folder, **variables):
    """Into folder/site, with only folder/bin on the PATH, and no package to be had from pip."""
    source = folder / "source"
    for name in ("torchdwt", "csrc", "builder"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("*.so"))
    for name in ("setup.py", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    options = "--no-build-isolation", "--no-deps", "--target", folder / "site"
    variables |= {"PATH": str(folder / "bin"), "PIP_NO_INDEX": "1"}
    return python("-m", "pip", "install", *options, ".", cwd=source, **variables)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Python finds the installed package first when it is run from here."""
    folder = tmp_path_factory.mktemp("no_compiler")
    result = install(folder)
    assert result.returncode == 0, result.stderr
    return folder / "site"


def test_every_transform_runs_after_one_warning(site):
    result = python("-c", EVERY_KIND_OF_CALL, cwd=site)
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("slow reference engine") == 1
    assert "pip install" in result.stdout


@pytest.mark.parametrize(("command", "status"), [("info", 0), ("check", 1)])
def test_the_command_says_that_there_are_no_kernels(command, status, site):
    result = python("-m", "torchdwt", command, cwd=site)
    assert result.returncode == status
    assert "installed without a C++ compiler" in result.stdout
    assert 'pip could not get "ziglang' in result.stdout


def test_a_compiler_that_fails_is_an_error(tmp_path):
    compiler = tmp_path / "bin" / "c++"
    compiler.parent.mkdir()
    compiler.write_text(
        '#!/bin/sh\ncase "$*" in *.cpp*) echo out of order >&2; exit 1;; esac\necho 12.2.0\n'
    )
    compiler.chmod(0o755)
    result = install(tmp_path, TORCHDWT_CUDA="0")
    assert result.returncode != 0
    assert "out of order" in result.stderr


def test_insisting_on_cuda_needs_a_compiler(tmp_path):
    result = install(tmp_path, TORCHDWT_CUDA="1")
    assert result.returncode != 0
    assert "no C++ compiler was found" in result.stderr
