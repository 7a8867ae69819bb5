"""What setup.py asks of nvcc, with a script in its place."""

import os
import runpy
from pathlib import Path
from unittest import mock

import pytest
import setuptools
import torch
from torch.utils import cpp_extension

SETUP = Path(__file__).parents[2] / "setup.py"


@pytest.mark.parametrize(
    ("release", "known", "expected"),
    [
        ("12.6", "50 70 75 80 86 89 90", "7.0;7.5;8.0;9.0+PTX"),
        ("12.9", "50 70 75 80 86 89 90 100 101 120", "7.0;7.5;8.0;9.0+PTX;10.0;12.0"),
        ("13.0", "75 80 86 89 90 100 110 120 121", "7.5;8.0;9.0+PTX;10.0;12.0"),
    ],
)
def test_default_architectures_are_those_that_nvcc_knows(
    release, known, expected, tmp_path, monkeypatch
):
    nvcc = tmp_path / "bin" / "nvcc"
    nvcc.parent.mkdir()
    nvcc.write_text(f"#!/bin/sh\necho release {release}\nprintf 'sm_%s\\n' {known}\n")
    nvcc.chmod(0o755)
    monkeypatch.setattr(cpp_extension, "CUDA_HOME", str(tmp_path))
    monkeypatch.setattr(torch.version, "cuda", release)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(setuptools, "setup", lambda **options: None)
    with mock.patch.dict(os.environ, TORCHDWT_CUDA="1", TORCH_CUDA_ARCH_LIST=""):
        runpy.run_path(str(SETUP))
        assert os.environ["TORCH_CUDA_ARCH_LIST"] == expected
