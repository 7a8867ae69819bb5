"""What a user is told when a GPU has no kernels, with stand-ins for the GPUs and the probe."""

import types
import warnings

import pytest
import torch
from torch.fx.experimental.proxy_tensor import make_fx

from torchdwt.cli import main
from torchdwt.engine.dispatch import library

NO_IMAGE = "no kernel image is available for execution on the device"
GPUS = [("A100", 8, 0, ""), ("B200", 10, 0, NO_IMAGE), ("B200", 10, 0, NO_IMAGE)]


def forget():
    library.gpu_obstacle.cache_clear()
    library._warn_once.cache_clear()


@pytest.fixture
def probed(monkeypatch):
    """Makes GPUS visible, and lists those that were probed."""
    asked = []

    def probe(index):
        asked.append(index)
        return GPUS[index][3]

    def properties(index):
        return types.SimpleNamespace(**dict(zip(("name", "major", "minor"), GPUS[index])))

    monkeypatch.setattr(library, "CUDA_OBSTACLE", None)
    monkeypatch.setattr(library, "_probe", probe)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: len(GPUS))
    monkeypatch.setattr(torch.cuda, "get_device_properties", properties)
    forget()
    yield asked
    forget()


def on_gpu(index):
    return types.SimpleNamespace(is_cpu=False, is_cuda=True, device=torch.device("cuda", index))


def answers_and_warnings(indices):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        answers = [library.has_kernels(on_gpu(index)) for index in indices]
    return answers, [str(one.message) for one in caught]


def test_each_gpu_is_probed_once_and_one_warning_has_the_command(probed):
    answers, (warning,) = answers_and_warnings([0, 1, 2, 0, 1, 2])
    assert answers == [True, False, False] * 2
    assert probed == [0, 1, 2]
    assert "B200" in warning
    assert NO_IMAGE in warning
    assert "TORCHDWT_CUDA=1 TORCH_CUDA_ARCH_LIST=10.0 pip install" in warning


def test_a_build_without_kernels_warns_once(probed, monkeypatch):
    monkeypatch.setattr(library, "CUDA_OBSTACLE", "torchdwt was built without them")
    answers, (warning,) = answers_and_warnings([0, 1, 0])
    assert not any(answers)
    assert not probed
    assert "TORCHDWT_CUDA=1 pip install" in warning


def test_rocm_is_not_told_to_install_cuda(probed, monkeypatch):
    monkeypatch.setattr(torch.version, "hip", "7.0")
    assert answers_and_warnings([0]) == ([False], [])
    assert "none to build for ROCm" in library.gpu_obstacle(0)
    assert not probed


def test_a_gpu_that_is_only_traced_for_is_not_probed(probed):
    assert answers_and_warnings([7]) == ([True], [])
    assert not probed


def test_a_failure_that_may_pass_is_not_remembered(probed, monkeypatch, capsys):
    def busy(index):
        raise RuntimeError("out of memory")

    with monkeypatch.context() as patch:
        patch.setattr(library, "_probe", busy)
        with pytest.raises(RuntimeError, match="out of memory"):
            library.has_kernels(on_gpu(0))
        assert main(["info"]) == 0
        assert "A100 (sm_80), which does not answer: out of memory" in capsys.readouterr().out
    assert library.has_kernels(on_gpu(0))


@pytest.mark.thorough
def test_compiled_code_probes_without_breaking_its_graph(probed):
    @torch.compile(backend="eager", fullgraph=True)
    def shifted(x):
        return x + library._gpu_has_kernels(0) + 2 * library._gpu_has_kernels(1)

    with pytest.warns(UserWarning, match="B200"):
        assert shifted(torch.zeros(())) == 1


class Probing(torch.nn.Module):
    def forward(self, x):
        return x + len(library._probe(0))


@pytest.mark.filterwarnings("ignore:.*torch.jit.trace")
@pytest.mark.parametrize(
    "record",
    [
        pytest.param(
            lambda module, x: torch.jit.trace(module, x).graph, marks=pytest.mark.torchscript
        ),
        lambda module, x: make_fx(module)(x).graph,
        pytest.param(
            lambda module, x: torch.export.export(module, (x,)), marks=pytest.mark.thorough
        ),
    ],
    ids=["trace", "make_fx", "export"],
)
def test_no_graph_records_the_probe(record, monkeypatch):
    """An operator of the same schema stands in, as the real one fails without a GPU."""
    stand_in = torch.library.Library("stand_in", "FRAGMENT")
    stand_in.define("probe_cuda(int device) -> str")
    stand_in.impl("probe_cuda", lambda index: "", "CompositeExplicitAutograd")
    operator = torch.ops.stand_in.probe_cuda
    monkeypatch.setattr(torch.ops.torchdwt, "probe_cuda", operator, raising=False)
    try:
        assert "probe_cuda" not in str(record(Probing(), torch.zeros(3)))
    finally:
        stand_in._destroy()


def test_info_says_which_gpu_has_no_kernels(probed, capsys):
    assert main(["info"]) == 0
    assert "A100 (sm_80); B200 (sm_100), on the slow reference engine" in capsys.readouterr().out
    assert probed == [0, 1]


@pytest.mark.skipif(library.CUDA_OBSTACLE is not None, reason="needs the CUDA library")
def test_the_real_probe_answers_or_names_its_failure():
    if torch.cuda.is_available():
        assert library._probe(0) == ""
    else:
        with pytest.raises(RuntimeError):
            library._probe(0)
