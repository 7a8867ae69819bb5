"""Which compilers the build chooses, and what it asks of pip, with scripts in their places."""

import os
import runpy
import sys
from pathlib import Path
from unittest import mock

import pytest
import setuptools
import torch
from torch.utils import cpp_extension

ROOT = Path(__file__).parents[2]
with mock.patch.object(sys, "path", [str(ROOT), *sys.path]):
    from builder import UnavailableError, commands, compiler, libraries, packages, zig

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the stand-ins are shell scripts")
TOOLKIT = "cuda-toolkit[nvcc,cudart,crt,nvvm,cccl]==13.0.*"


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


def nvcc(toolkit, release, known="80"):
    script(toolkit / "bin" / "nvcc", f"echo release {release}\nprintf 'sm_%s\\n' {known}")


@pytest.fixture(autouse=True)
def fetched(tmp_path, monkeypatch):
    """What pip is asked for, on a machine with g++, a torch for CUDA 13.0, no GPU and no nvcc."""
    asked = []

    def fetch(requirement, *options):
        asked.append(" ".join([requirement, *options]))
        nvcc(tmp_path / "pip" / "nvidia" / "cu13", "13.0")
        return tmp_path / "pip"

    script(tmp_path / "path" / "g++", "echo 12.2.0")
    monkeypatch.setattr(packages, "fetch", fetch)
    monkeypatch.setattr(packages, "installed", lambda name, series: None)
    monkeypatch.setattr(cpp_extension, "CUDA_HOME", str(tmp_path / "cuda"))
    monkeypatch.setattr(torch.version, "cuda", "13.0")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with mock.patch.dict(os.environ, clear=True, PATH=str(tmp_path / "path")):
        yield asked


@pytest.fixture
def gpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)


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
    nvcc(tmp_path / "cuda", release, known)
    monkeypatch.setattr(torch.version, "cuda", release)
    libraries.choose()
    assert os.environ["TORCH_CUDA_ARCH_LIST"] == expected


def test_a_machine_with_both_compilers_downloads_nothing(gpu, fetched, tmp_path):
    nvcc(tmp_path / "cuda", "13.1")
    (cpu, cuda), notes = libraries.choose()
    assert not isinstance(cpu, zig.Library)
    assert cuda.optional
    assert (libraries.requirements(), fetched, notes) == ([], [], {})


@pytest.mark.parametrize("own", [None, "12.4"])
def test_a_gpu_gets_nvcc_from_pip(own, gpu, fetched, tmp_path):
    if own:
        nvcc(tmp_path / "cuda", own)
    assert libraries.requirements() == [TOOLKIT]
    (_, cuda), _ = libraries.choose()
    assert fetched == [TOOLKIT]
    assert str(tmp_path / "pip" / "nvidia" / "cu13" / "include") in cuda.include_dirs


def test_with_no_gpu_nvcc_is_fetched_only_on_demand(fetched):
    assert "torch saw no GPU" in libraries.choose()[1]["NO_CUDA_KERNELS"]
    assert libraries.requirements() == fetched == []
    os.environ["TORCHDWT_CUDA"] = "1"
    assert libraries.requirements() == [TOOLKIT]
    (_, cuda), _ = libraries.choose()
    assert not cuda.optional
    assert fetched == [TOOLKIT]


def test_cuda_12_is_told_what_to_install(gpu, fetched, monkeypatch):
    monkeypatch.setattr(torch.version, "cuda", "12.8")
    assert "Install NVIDIA's CUDA Toolkit 12.8" in libraries.choose()[1]["NO_CUDA_KERNELS"]
    os.environ["TORCHDWT_CUDA"] = "1"
    with pytest.raises(SystemExit, match="Install NVIDIA's CUDA Toolkit 12.8"):
        libraries.choose()
    assert libraries.requirements() == fetched == []


def test_nvcc_is_given_the_compiler_of_cxx(gpu, tmp_path):
    script(tmp_path / "path" / "ccache", "")
    os.environ.update(CC="gcc-9", CXX="ccache g++-13")
    (_, cuda), _ = libraries.choose()
    assert "-ccbin=g++-13" in cuda.extra_compile_args["nvcc"]


def test_no_compiler_gets_zig_from_pip(gpu, fetched, tmp_path):
    (tmp_path / "path" / "g++").unlink()
    (cpu,), notes = libraries.choose()
    assert isinstance(cpu, zig.Library)
    assert libraries.requirements() == fetched == [zig.REQUIREMENT]
    assert "Install g++" in notes["NO_CUDA_KERNELS"]


def test_a_wheel_for_another_platform_links_to_its_torch(fetched, monkeypatch):
    monkeypatch.setattr(libraries, "PLATFORM", "win_amd64")
    (cpu,), _ = libraries.choose()
    assert cpu.target == "x86_64-windows-gnu"
    assert fetched[1].endswith("--platform=win_amd64")
    monkeypatch.setattr(libraries, "PLATFORM", "windows")
    with pytest.raises(SystemExit, match="zig builds only for .*win_amd64"):
        libraries.choose()


def test_the_install_goes_on_if_pip_has_no_nvcc(gpu, monkeypatch):
    monkeypatch.setattr(packages, "fetch", mock.Mock(side_effect=UnavailableError("offline")))
    (cpu,), notes = libraries.choose()
    assert (cpu.name, notes) == ("torchdwt._cpu", {"NO_CUDA_KERNELS": "offline"})


@pytest.mark.parametrize("limited", [True, False])
def test_free_threaded_python_leaves_out_the_limited_api(limited, monkeypatch):
    monkeypatch.setattr(compiler, "LIMITED_API", limited)
    with mock.patch.object(setuptools, "setup") as setup:
        runpy.run_path(str(ROOT / "setup.py"))
    options = setup.call_args.kwargs
    assert ("py_limited_api" in options["options"]["bdist_wheel"]) == limited
    assert options["ext_modules"][0].py_limited_api == limited


@pytest.mark.parametrize("insisted", [False, True])
def test_a_compiler_too_new_for_nvcc_costs_only_the_cuda_library(insisted, gpu, tmp_path, capsys):
    script(tmp_path / "path" / "g++", "echo 99.1.0")
    os.environ["TORCHDWT_CUDA"] = "1" * insisted
    command = commands.BuildKernels(setuptools.Distribution({"ext_modules": libraries.choose()[0]}))
    command.ensure_finalized()
    with mock.patch.object(commands.BuildKernels, "build_extension") as build:
        if insisted:
            with pytest.raises(RuntimeError, match="99.1.0"):
                command.run()
        else:
            command.run()
            assert "99.1.0" in capsys.readouterr().err
    assert [call.args[0].name for call in build.call_args_list] == ["torchdwt._cpu"]
