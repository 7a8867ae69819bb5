"""`torchdwt check`: that it can fail, and that on a GPU it would reach every kernel."""

import contextlib
import re
import types

import emulator
import pytest
import torch

from torchdwt.cli import check_cases, main
from torchdwt.cli.commands import check
from torchdwt.engine.dispatch import library, operators

EVERY_CASE = check_cases.cases(gpu=True)
NEED_CUDA = [c for c in EVERY_CASE if c.title in ("on a side stream", "in a captured graph")]
CASES = [case for case in EVERY_CASE if case not in NEED_CUDA]
H100_PROCESSORS = 132
NOT_LAUNCHED = {
    "probe_kernel",  # it is only looked up
}


@pytest.fixture
def few_cases(monkeypatch):
    monkeypatch.setattr(check, "cases", lambda gpu: [CASES[0]._replace(shape=(70, 51))])


@pytest.mark.thorough
def test_the_whole_command_passes(capsys):
    assert main(["check"]) == 0, capsys.readouterr().out


def test_wrong_kernels_fail(few_cases, capsys, monkeypatch):
    assert main(["check"]) == 0
    assert "FAILED" not in capsys.readouterr().out
    run = operators.run
    monkeypatch.setattr(operators, "run", lambda *call: [y.mul_(1.001) for y in run(*call)])
    assert main(["check"]) == 1
    assert "FAILED" in capsys.readouterr().out


def test_the_reference_never_reaches_the_kernels(monkeypatch):
    monkeypatch.setattr(operators, "kernels", None)
    case = CASES[0]._replace(shape=(70, 51))
    with library.without_kernels():
        assert case.call(case.signal())


def test_a_gpu_without_kernels_fails(few_cases, capsys, monkeypatch):
    monkeypatch.setattr(library, "CUDA_OBSTACLE", "torchdwt was built without them")
    monkeypatch.setattr(library, "gpu_obstacle", library.gpu_obstacle.__wrapped__)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "get_device_name", lambda index: "H100")
    assert main(["check"]) == 1
    (line,) = re.findall("cuda:.*", capsys.readouterr().out)
    assert re.match("cuda:0 .* FAILED: torchdwt was built without them.*pip install", line)


@pytest.mark.thorough
def test_the_cases_launch_every_kernel():
    sources = "".join(path.read_text() for path in emulator.CSRC.glob("cuda/*.cu*"))
    shipped = set(re.findall(r"__global__ void\s+(?:__launch_bounds__\(.*?\)\s+)?(\w+)\(", sources))
    with (
        emulator.emulated(watch=False, only_last=1, processors=H100_PROCESSORS),
        emulator.launched_kernels() as launched,
    ):
        for case in CASES:
            case.run("cpu")
    assert launched == shipped - NOT_LAUNCHED, "add a case to torchdwt/cli/check_cases.py"


class Graph:
    """Stands in for a CUDA graph: it keeps the operators that write, and runs them on replay."""

    def __init__(self):
        self.steps = []

    @contextlib.contextmanager
    def capture(self, stream):
        run, run_into, clone = operators.run, operators.run_into, torch.Tensor.clone

        def keep_run(*call):
            outputs = run(*call)
            self.steps.append(lambda: [out.copy_(y) for out, y in zip(outputs, run(*call))])
            return outputs

        def keep_run_into(*call):
            self.steps.append(lambda: run_into(*call))
            run_into(*call)

        def keep_clone(x):
            y = clone(x)
            self.steps.append(lambda: y.copy_(x))
            return y

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(operators, "run", keep_run)
            patch.setattr(operators, "run_into", keep_run_into)
            patch.setattr(torch.Tensor, "clone", keep_clone)
            yield

    def replay(self):
        for step in self.steps:
            step()


@pytest.mark.parametrize("case", NEED_CUDA, ids=lambda case: case.title)
def test_the_cases_for_gpus_on_stand_ins(case, monkeypatch):
    stream = types.SimpleNamespace(synchronize=lambda: None)
    monkeypatch.setattr(torch.cuda, "Stream", lambda device: stream)
    monkeypatch.setattr(torch.cuda, "stream", contextlib.nullcontext)
    monkeypatch.setattr(torch.cuda, "device", contextlib.nullcontext)
    monkeypatch.setattr(torch.cuda, "synchronize", lambda device: None)
    monkeypatch.setattr(torch.cuda, "CUDAGraph", Graph)
    monkeypatch.setattr(torch.cuda, "graph", Graph.capture)
    monkeypatch.setattr(torch.Tensor, "normal_", lambda x: x)  # which only keeps a GPU busy
    assert check.verdict(case._replace(shape=(40, 30)), "cpu").startswith("ok")
