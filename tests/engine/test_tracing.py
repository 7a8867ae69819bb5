"""A captured graph gives the eager values at sizes other than the example's, or else it raises."""

import copy
import io
import pickle
import types

import onnxruntime
import pytest
import pywt
import torch
from onnxruntime.capi.onnxruntime_pybind11_state import Fail, InvalidArgument
from oracle import assert_close, leaves
from torch.export import Dim

import torchdwt
from torchdwt import compression, nn
from torchdwt.compat import pytorch_wavelets
from torchdwt.engine.reference.boundary import MODES

pytestmark = [
    pytest.mark.filterwarnings("error::torch.jit.TracerWarning"),  # each marks a branch on a size
    pytest.mark.filterwarnings("ignore:torch.tensor results are registered as constants"),
    pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning"),
    pytest.mark.filterwarnings("ignore:Level value", "ignore:Constant folding"),
]

SIZES = [(12, 20), (13, 9), (7, 30), (6, 5), (2, 3), (3, 2), (1, 5), (4, 1), (1, 1)]
REFUSED = (RuntimeError, IndexError, Fail, InvalidArgument)


class Model(torch.nn.Module):
    """`function(x, *modules)`, with all the tensors of its result in one tuple."""

    def __init__(self, function, *modules):
        super().__init__()
        self.function, self.parts = function, torch.nn.ModuleList(modules)

    def forward(self, x):
        return tuple(leaves(self.function(x, *self.parts)).values())


def there_and_back(x, down, up):
    y = down(x)
    return y, up(y.sin()), up(y, x.shape)


def layers(wavelet, mode="periodization", **options):
    pair = (kind(wavelet, mode, **options) for kind in (nn.DWT2d, nn.IDWT2d))
    return Model(there_and_back, *pair)


def pyramid(x, mode="symmetric"):
    low, coarse, (H, _, D) = coeffs = torchdwt.wavedec2(x, "db2", mode, 2)
    thinned = [low, coarse, (H, None, torchdwt.threshold(D, 0.1))]
    whole = torchdwt.waverec2(thinned, "db2", mode, shape=x.shape)
    return coeffs, whole, torchdwt.waverec2(thinned, "db2", mode)


def cropped(x):
    """An approximation that comes back from a coarser level may have a sample to spare."""
    low, high = torchdwt.dwt(x, "db2")
    return torchdwt.waverec([torchdwt.idwt(*torchdwt.dwt(low, "db2"), "db2"), high], "db2")


def packed(x, wavelet="db2", mode="periodization", level=2):
    arguments = wavelet, level, (-2, -1), mode
    return torchdwt.lwt(x, *arguments), torchdwt.ilwt(x, *arguments)


def adjoints(x):
    cases = [("db2", 2, -1), ("cdf53", 2, (-2, -1), "reflect")]
    return [f(x, *case) for f in (torchdwt.lwt_adjoint, torchdwt.ilwt_adjoint) for case in cases]


def in_place(x):
    y = torchdwt.lwt_(x.clone(), "db2", 2, (-2, -1))
    z = torchdwt.ilwt(y, "haar", out=torch.empty_like(x))
    return torchdwt.bands(y, 2, (-2, -1)), torchdwt.interleave_(z), torchdwt.deinterleave_(x * 2)


def lossless(x):
    arguments = "cdf53", 1, (-2, -1), "reflect"
    y = torchdwt.lwt((x * 1e8).long(), *arguments, integer=True)
    return y, torchdwt.ilwt(y, *arguments, integer=True)


def stationary(x):
    coeffs = torchdwt.swt2(x, "db2", 2, trim_approx=True)
    return coeffs, torchdwt.iswt2(coeffs, "db2"), torchdwt.mra(x, "haar", 2)


def dilated(x):
    y = torchdwt.modwt(x, "db2", 2, mode="constant")
    return y, torchdwt.imodwt(y, "db2"), torchdwt.atrous(x, 2, (2, 3), "linear")


def packets(x):
    arguments = "db2", 2, (2, 3), "symmetric"
    y = torchdwt.wpt(x, *arguments, order="frequency")
    return y, torchdwt.iwpt(y, *arguments, shape=x.shape), torchdwt.iwpt(y, *arguments)


def padded(x):
    widths = [(0, 0), (0, 0), (1, 2), (5, x.shape[-1] % 4)]
    return [torchdwt.pad(x, widths, mode) for mode in MODES]


def one_array(x):
    array, slices = torchdwt.coeffs_to_array(torchdwt.wavedec2(x, "db2", level=2), axes=(-2, -1))
    return array, torchdwt.array_to_coeffs(array, slices, "wavedec2")


def compressed(x):
    largest = compression.keep_largest(x, "db2", 1, (-2, -1), share=0.3)
    return largest.signal, compression.drop_details(x, "db2", 2, keep_edges=True).signal


def repeated(x):
    bands = torchdwt.dwtn(x, "db2", axes=(-1, 3))
    return bands, torchdwt.idwtn(bands, "db2", axes=(-1, 3), shape=x.shape)


def denoised(x):
    plane = torchdwt.denoise(x, "db2", 2, (2, 3), threshold=["bayes", "universal"])
    exact = torchdwt.denoise(x, "db2", 1, (2, 3), "orthogonal", threshold=0.3)
    return (
        plane,
        exact,
        torchdwt.denoise(x, "haar", 2, shift_invariant=True),
        torchdwt.estimate_sigma(x),
    )


def taps_alone():
    """Filters with no steps run as convolutions."""
    bank = [[round(tap, 4) for tap in taps] for taps in pywt.Wavelet("db3").filter_bank]
    return torchdwt.Wavelet(types.SimpleNamespace(filter_bank=bank))


def loss():
    weighted = nn.WaveletLoss("db2", 2, weights=[3, 2, (1, 0.5, 4)], reduction="none")
    return Model(lambda x, weighted: weighted(x, x.cos()), weighted)


MODELS = {
    **{mode: lambda mode=mode: layers("db2", mode) for mode in MODES},
    "haar": lambda: layers("haar", layout="channel_major", gains=(1, -1, 2, 1)),
    "per_dim": lambda: layers(("haar", "bior2.2"), ("zero", "symmetric"), bands=("aa", "dd")),
    "learned": lambda: layers(nn.LearnableWavelet("db2")),
    "taps": lambda: layers(taps_alone(), "symmetric"),
    "pyramid": lambda: Model(pyramid),
    "periodized": lambda: Model(lambda x: pyramid(x, "periodization")),
    "default_level": lambda: Model(lambda x: torchdwt.wavedec(x, "db2")),
    "packed": lambda: Model(packed),
    "mirrored": lambda: Model(lambda x: packed(x, "cdf53", "reflect")),
    "packed_taps": lambda: Model(lambda x, w=taps_alone(): packed(x, w, level=1)),  # noqa: B008
    "loss": loss,
    "denoised": lambda: Model(denoised),
    "summed_loss": lambda: Model(
        lambda x, loss: loss(x, x.cos()),
        nn.WaveletLoss("db2", 2, weights=[3, 2, 1], distance="huber"),
    ),
    "swt_layers": lambda: Model(
        lambda x, a, b: b(a(x).sin()), nn.SWT2d(level=2), nn.ISWT2d(level=2)
    ),
    **{
        function.__name__: lambda function=function: Model(function)
        for function in (cropped, adjoints, in_place, lossless, stationary, packets, padded)
    },
    **{f.__name__: lambda f=f: Model(f) for f in (one_array, compressed, repeated, dilated)},
}


def by_trace(model, x):
    file = io.BytesIO()
    torch.jit.save(torch.jit.trace(model, x, check_trace=False), file)
    return torch.no_grad()(
        torch.jit.optimized_execution(False)(torch.jit.load(io.BytesIO(file.getvalue())))
    )


def session_of(model):
    options = onnxruntime.SessionOptions()
    options.log_severity_level, options.intra_op_num_threads = 4, 1
    session = onnxruntime.InferenceSession(model, options)
    return lambda x: session.run(None, {"x": x.numpy()})


def by_torchscript_onnx(model, x):
    file, axes = io.BytesIO(), {"x": {0: "n", 2: "h", 3: "w"}}
    torch.onnx.export(model, (x,), file, input_names=["x"], dynamic_axes=axes, dynamo=False)
    return session_of(file.getvalue())


def by_onnx(model, x):
    shapes = [{0: Dim("n"), 2: Dim("h"), 3: Dim("w")}]
    program = torch.onnx.export(model, (x,), dynamic_shapes=shapes, verbose=False)
    return session_of(program.model_proto.SerializeToString())


def assert_right_at_every_size(capture, model, example):
    """Where the eager call fails or has other outputs than the example's, the graph must fail."""
    x = torch.randn(2, 2, *example)
    graph, count = capture(model.eval(), x), len(model(x))
    for size in SIZES:
        x = torch.randn(3, 2, *size)
        try:
            expected = model(x)
        except ValueError:
            expected = ()
        if len(expected) != count:
            with pytest.raises(REFUSED):
                graph(x)
            continue
        for ours, eager in zip(graph(x), expected, strict=True):
            assert_close(ours, eager, 2e-5 * eager.is_floating_point(), scale=1)


def cases(daily, thorough=MODELS):
    marks = dict.fromkeys(MODELS, pytest.mark.slow) | dict.fromkeys(thorough, pytest.mark.thorough)
    names = [pytest.param(name, marks=() if name in daily else marks[name]) for name in MODELS]
    return pytest.mark.parametrize("name", names)


@cases(["periodization", "antireflect", "learned", "cropped", "packed", "default_level", "loss"])
@pytest.mark.torchscript
def test_trace(name):
    assert_right_at_every_size(by_trace, MODELS[name](), (12, 12))


@pytest.mark.thorough
@pytest.mark.parametrize("example", [(11, 13), (1, 4)])
@pytest.mark.parametrize("name", ["periodization", "smooth", "cropped", "packed", "mirrored"])
@pytest.mark.torchscript
def test_trace_of_an_odd_example(name, example):
    assert_right_at_every_size(by_trace, MODELS[name](), example)


@cases([], ["periodization", "smooth", "learned", "taps", "packed", "lossless", "compressed"])
def test_onnx_by_torchscript(name):
    if name == "in_place":
        with pytest.raises(torch.onnx.errors.UnsupportedOperatorError, match="aten::copy"):
            by_torchscript_onnx(MODELS[name](), torch.ones(1, 1, 12, 12))
        return
    assert_right_at_every_size(by_torchscript_onnx, MODELS[name](), (12, 12))


@cases([], ["haar"])
def test_onnx(name):
    assert_right_at_every_size(by_onnx, MODELS[name](), (12, 14))


@pytest.mark.parametrize(
    "capture", [pytest.param(by_trace, marks=pytest.mark.torchscript), by_torchscript_onnx]
)
def test_a_size_that_was_traced_as_a_constant_is_checked(capture):
    model = Model(lambda x, down, up: up(down(x), (11, 12)), nn.DWT2d(), nn.IDWT2d())
    graph, x = capture(model, torch.randn(1, 1, 11, 12)), torch.randn(1, 1, 12, 11)
    assert_close(graph(x)[0], model(x)[0], 1e-6)
    for size in [(11, 20), (8, 12)]:
        with pytest.raises(REFUSED):
            graph(torch.randn(1, 1, *size))


@pytest.mark.parametrize(
    "function",
    [
        lambda x: torchdwt.swt(x, "haar", trim_approx=True),
        lambda x: torchdwt.mra(x, "haar"),
        lambda x: torchdwt.mra(x, "haar", transform="dwt"),
    ],
)
@pytest.mark.torchscript
def test_a_default_level_is_checked(function):
    assert_right_at_every_size(by_trace, Model(function), (12, 4))


@pytest.mark.torchscript
def test_a_traced_model_trains():
    model, x = MODELS["learned"](), torch.randn(2, 2, 9, 7, requires_grad=True)
    traced = torch.jit.trace(model, torch.randn(2, 2, 8, 8), check_trace=False)
    wanted = x, *model.parameters()
    gradients = (torch.autograd.grad(f(x)[1].square().sum(), wanted) for f in (traced, model))
    for ours, eager in zip(*gradients):
        assert_close(ours, eager, 1e-5, scale=1)


@cases([], ["cropped"])
def test_export(name):
    model, shapes = MODELS[name](), [{2: Dim.DYNAMIC, 3: Dim.DYNAMIC}]
    program = torch.export.export(model, (torch.randn(2, 2, 12, 16),), dynamic_shapes=shapes)
    x = torch.randn(2, 2, 17, 21)
    for ours, eager in zip(program.module()(x), model(x), strict=True):
        assert_close(ours, eager, 2e-5 * eager.is_floating_point(), scale=1)


@pytest.mark.thorough
@pytest.mark.parametrize("example", [12, pytest.param(11, marks=pytest.mark.slow)])
def test_an_exported_learnable_pair_inverts_at_any_width(example):
    wavelet = nn.LearnableWavelet("db2")
    model = Model(lambda x, a, b: b(a(x), x.shape), nn.DWT2d(wavelet), nn.IDWT2d(wavelet))
    shapes = [{3: Dim.DYNAMIC}]
    program = torch.export.export(model, (torch.randn(1, 2, 6, example),), dynamic_shapes=shapes)
    for width in (5, 12, 21):
        x = torch.randn(1, 2, 6, width)
        assert_close(program.module()(x)[0], x, 1e-5)


def test_a_layer_built_inside_forward_is_exported():
    model = Model(lambda x: nn.IDWT2d("db2")(nn.DWT2d(torchdwt.Wavelet("db2"))(x).sin()))
    x, file = torch.randn(1, 2, 6, 8), io.BytesIO()
    torch.export.save(torch.export.export(model, (x,)), file)
    assert_close(torch.export.load(io.BytesIO(file.getvalue())).module()(x)[0], model(x)[0], 0)


@pytest.mark.parametrize("name", MODELS)
def test_fx(name):
    model, x = MODELS[name](), torch.randn(2, 2, 13, 18)
    graph = torch.fx.symbolic_trace(model)
    for other in (graph, copy.deepcopy(graph), pickle.loads(pickle.dumps(graph))):
        for ours, eager in zip(leaves(other(x)).values(), model(x), strict=True):
            assert_close(ours, eager, 0)


def test_fx_of_a_layer_alone_keeps_its_parameter():
    layer, x = nn.DWT2d(nn.LearnableWavelet("db2")), torch.randn(2, 5, 6)
    graph = torch.fx.symbolic_trace(layer)
    graph(x).abs().sum().backward()
    assert_close(
        layer.wavelet.angles.grad,
        torch.autograd.grad(layer(x).abs().sum(), layer.wavelet.angles)[0],
    )
    assert list(graph.state_dict()) == list(layer.state_dict())


def test_fx_gives_results_to_loop_over():
    def function(x):
        low, *levels = torchdwt.wavedec2(x, pywt.Wavelet("db2"), level=2)
        levels = [[torchdwt.threshold(band, 0.5) for band in level] for level in levels]
        y = torchdwt.idwt(*torchdwt.dwt(torchdwt.waverec2([low, *levels], "db2"), "haar"), "haar")
        y = torchdwt.idtcwt(torchdwt.dtcwt(y, 1))
        return sum(a * d for a, d in torchdwt.swt(y, "haar", 2))

    x = torch.randn(13, 18)
    assert_close(torch.fx.symbolic_trace(function)(x), function(x), 0)


def test_fx_follows_the_deepest_stationary_level():
    graph = torch.fx.symbolic_trace(lambda x: torchdwt.swt_max_level(x.shape[-1]))
    assert [graph(torch.ones(n)) for n in (6, 48)] == [1, 4]


def in_a_function(x):
    return torchdwt.lwt(x, "haar")


@pytest.mark.parametrize(
    "model",
    [
        torch.nn.Sequential(torch.nn.ReLU(), nn.DWT2d()),
        nn.ISWT1d(),
        nn.WaveletLoss(),
        pytorch_wavelets.DWTForward(),
        torchdwt.wavedec,
        in_a_function,
    ],
)
@pytest.mark.torchscript
def test_script_says_what_to_use(model):
    with pytest.raises(RuntimeError, match="Use torch.export.export, or torch.jit.trace"):
        torch.jit.script(model)
