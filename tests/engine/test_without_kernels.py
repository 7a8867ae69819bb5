"""What other devices and ONNX get: few ops, in full precision, and no float64 of our own."""

import io
import types

import onnxruntime
import pytest
import pywt
import torch
from models import KINDS
from oracle import assert_close, leaves
from torch.utils._python_dispatch import TorchDispatchMode

import torchdwt
from torchdwt import compression, nn
from torchdwt.engine.dispatch import library

pytestmark = pytest.mark.filterwarnings("ignore:Level value")


@pytest.fixture(autouse=True)
def _without_kernels():
    with library.without_kernels():
        yield


class Written(TorchDispatchMode):
    """Lists each op that is no view, with the first tensor that it wrote."""

    def __init__(self):
        super().__init__()
        self.ops = []

    def __torch_dispatch__(self, op, types, args=(), kwargs=None):
        result = op(*args, **kwargs or {})
        first = result[0] if isinstance(result, list | tuple) else result
        if isinstance(first, torch.Tensor) and not op.is_view and "_unsafe_view" not in op.name():
            self.ops.append((op.name(), first))
        return result


def round_trip(x, wavelet="db4"):
    return torchdwt.waverec2(torchdwt.wavedec2(x, wavelet, level=3), wavelet)


@pytest.mark.parametrize(
    ("call", "most"),
    [
        (round_trip, 45),
        (nn.DWT2d("haar"), 1),
        (nn.DWT2d("haar", layout="channel_major", gains=(1, -1, 2, 1)), 1),
        (lambda x: torchdwt.swt2(x, "db2", 3), 25),
        (lambda x: torchdwt.wpt(x, "sym5", 3, (-2, -1)), 30),
        (lambda x: torchdwt.lwt(x, "cdf97", 3, (-2, -1)), 45),
        (lambda x: torchdwt.dtcwt(x, 3), 120),
        (lambda x: torchdwt.modwt(x, "sym4", 3), 10),
        (lambda x: torchdwt.atrous(x, 3, (-2, -1)), 22),
    ],
)
def test_few_ops_write_as_much_as_a_band(call, most):
    x = torch.randn(8, 3, 128, 128)
    with Written() as written:
        call(x)
    assert 0 < sum(y.numel() >= x.numel() // 64 for _, y in written.ops) <= most


@pytest.mark.parametrize("kind", KINDS)
def test_the_transposed_map_gives_the_gradient_that_torch_derives(kind):
    """Under torch.func, torch differentiates each op by itself."""
    model, (x, weights) = kind(), torch.randn(2, 2, 3, 21, 26, dtype=torch.float64)
    (expected,) = torch.func.vjp(model, x)[1](weights)
    assert_close(torch.autograd.grad(model(x.requires_grad_()), x, weights)[0], expected)


@pytest.mark.parametrize("call", [round_trip, nn.DWT2d("haar"), nn.SWT2d("db2")])
def test_a_fixed_wavelet_saves_nothing_and_its_result_can_change_in_place(call):
    x, saved = torch.randn(2, 3, 64, 64, requires_grad=True), []
    with torch.autograd.graph.saved_tensors_hooks(saved.append, lambda _: None):
        y = call(x)
    assert not saved
    expected = torch.func.grad(lambda x: call(x).relu().sum())(x)
    assert_close(torch.autograd.grad(y.relu_().sum(), x)[0], expected, 1e-5)


def test_the_dual_trees_results_are_contiguous():
    bands = torchdwt.dtcwt(torch.randn(2, 3, 18, 21).mT, 2)
    assert all(y.is_contiguous() for y in [*bands, torchdwt.idtcwt(bands)])


@pytest.fixture
def _rounding_allowed():
    settings = torch.backends.mkldnn.conv
    before, settings.fp32_precision = settings.fp32_precision, "bf16"
    yield
    settings.fp32_precision = before


@pytest.mark.usefixtures("_rounding_allowed")
def test_float32_stays_accurate_whatever_torch_is_allowed():
    x = torch.randn(2, 8, 64, 64)
    with torch.autocast("cpu"):
        low, _ = torchdwt.dwt2(x, "db4")
    assert low.dtype == torch.float32
    assert_close(low, pywt.dwt2(x.double().numpy(), "db4")[0], 1e-6)


def mixed_bank(device):
    dec_lo, *others = pywt.Wavelet("db2").filter_bank
    dec_lo = torch.tensor(dec_lo, device=device, requires_grad=True)
    return types.SimpleNamespace(filter_bank=[dec_lo, *others])


def each_transform(x, wavelet):
    dims = -2, -1
    return [
        torchdwt.idwt(*torchdwt.dwt(x, wavelet), wavelet),
        torchdwt.waverecn(torchdwt.wavedecn(x, wavelet, "smooth", 1, dims), wavelet, axes=dims),
        torchdwt.iswt2(torchdwt.swt2(x, wavelet, 2), wavelet),
        torchdwt.imra(torchdwt.mra(x, wavelet, 2)),
        torchdwt.iwpt(torchdwt.wpt(x, wavelet, 2), wavelet, 2),
        torchdwt.ilwt(torchdwt.lwt(x, wavelet, 2, dims), wavelet, 2, dims),
        torchdwt.ilwt_adjoint(torchdwt.lwt_adjoint(x, wavelet), wavelet),
        nn.IDWT2d(wavelet)(nn.DWT2d(wavelet)(x)),
        nn.WaveletLoss(wavelet, 2)(x, x.cos()),
        compression.keep_largest(x, wavelet, share=0.5).signal,
        compression.drop_details(x, wavelet).signal,
    ]


def assert_no_float64_on_the_device(call):
    x = torch.empty(2, 4, 16, 16, device="meta", requires_grad=True)
    with Written() as written:
        total = sum(y.sum() for y in leaves(call(x)).values())
        torch.autograd.grad(total, x)
    on_device = [(name, y.dtype) for name, y in written.ops if y.is_meta]
    assert on_device
    assert not [name for name, dtype in on_device if dtype in (torch.float64, torch.complex128)]


@pytest.mark.parametrize("kind", KINDS)
def test_no_float64_reaches_the_device(kind):
    assert_no_float64_on_the_device(kind())


@pytest.mark.parametrize(
    "wavelet",
    [
        "dmey",
        nn.LearnableWavelet("db2"),
        nn.LearnableWavelet("cdf53", device="meta"),
        mixed_bank("cpu"),
        mixed_bank("meta"),
    ],
)
def test_no_float64_reaches_the_device_from_a_wavelet(wavelet):
    assert_no_float64_on_the_device(lambda x: each_transform(x, wavelet))


def test_fixed_filters_go_to_a_device_once(monkeypatch):
    x = torch.empty(2, 3, 64, 64, device="meta", requires_grad=True)
    with torch.inference_mode():
        round_trip(x, "sym3")
    monkeypatch.delattr(torch, "tensor")
    assert torch.autograd.grad(round_trip(x, "sym3").sum(), x)[0].shape == x.shape


class InFloat64(torch.nn.Module):
    def forward(self, x):
        bands = torchdwt.wavedec2(x, ("haar", "db2"), level=1)
        return bands[0], torchdwt.waverec2(bands, ("haar", "db2")), torchdwt.lwt(x, "cdf53")


@pytest.mark.filterwarnings("ignore")
def test_float64_runs_in_onnxruntime():
    x, file = torch.randn(2, 6, 8, dtype=torch.float64), io.BytesIO()
    axes = {"x": {1: "h", 2: "w"}}
    torch.onnx.export(InFloat64(), (x,), file, input_names=["x"], dynamic_axes=axes, dynamo=False)
    x = torch.randn(2, 7, 11, dtype=torch.float64)
    results = onnxruntime.InferenceSession(file.getvalue()).run(None, {"x": x.numpy()})
    for ours, eager in zip(results, InFloat64()(x), strict=True):
        assert_close(ours, eager, 1e-12)
