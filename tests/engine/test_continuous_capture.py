"""The layer and cwt in captured graphs, at the example's length and at others."""

import io

import numpy as np
import onnxruntime
import pytest
import torch
from torch.export import Dim
from torch.testing import assert_close

from torchdwt import cwt, nn, scalogram

pytestmark = [
    pytest.mark.filterwarnings("error::torch.jit.TracerWarning"),
    pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning"),
]

SHAPES = [(2, 3, 200), (3, 3, 64), (1, 3, 9), (2, 3, 1501)]
DYNAMIC = ({0: Dim("batch"), 2: Dim.DYNAMIC},)


class Transform(torch.nn.Module):
    def __init__(self, scales, wavelet, **options):
        super().__init__()
        self.scales, self.wavelet, self.options = scales, wavelet, options

    def forward(self, x):
        y, frequencies = cwt(x, self.scales, self.wavelet, 0.5, **self.options)
        return (y.abs() if y.is_complex() else y) * frequencies.float()[:, None, None, None]


class Parts(torch.nn.Module):
    def forward(self, x):
        return torch.view_as_real(scalogram(x, np.array([4, 30]), 100, hop=3, power=None))


MODELS = {
    "power": lambda: nn.Scalogram([3, 11, 40], 100, hop=8),
    "magnitude": lambda: nn.Scalogram([5, 40], 100, cycles=[3, 9], power=1, mode="reflect"),
    "complex": Parts,
    "cwt of a list": lambda: Transform([2, 4.5], "mexh", mode="symmetric"),
    "cwt of an array": lambda: Transform(np.arange(2, 5), "cmor1.5-1.0", hop=4),
    "cwt of a tensor": lambda: Transform(torch.tensor([2, 9.0]), "morl", norm="l1"),
}
SLOW_IN_ONNX = dict.fromkeys(["magnitude", "complex", "cwt of a list"], pytest.mark.slow)


def assert_serves_every_shape(graph, model, gradient=True):
    for shape in SHAPES:
        x = torch.randn(shape, requires_grad=gradient)
        ours, expected = graph(x), model(x)
        assert_close(ours, expected, atol=2e-5, rtol=1e-4)
        if gradient:
            gradients = (torch.autograd.grad(y.square().sum(), x) for y in (ours, expected))
            assert_close(*gradients, atol=1e-4, rtol=1e-4)


@pytest.mark.thorough
@pytest.mark.parametrize("name", MODELS)
def test_compile(name):
    torch.compiler.reset()
    model = MODELS[name]()
    compiled = torch.compile(model, fullgraph=True, dynamic=True, backend="aot_eager")
    assert_serves_every_shape(compiled, model)


@pytest.mark.thorough
@pytest.mark.parametrize("mode", ["zero", "periodic", "symmetric", "reflect"])
def test_torch_func_inside_compile(mode):
    torch.compiler.reset()
    model = nn.Scalogram([3, 40], 100, hop=4, mode=mode)

    def slope(x):
        return torch.func.jvp(model, (x,), (x.cos(),))[1]

    x = torch.randn(2, 37).double()
    assert_close(torch.compile(slope, fullgraph=True, backend="aot_eager")(x), slope(x))


@pytest.mark.thorough
def test_a_compiled_graph_reads_and_checks_new_frequencies():
    compiled = torch.compile(scalogram, fullgraph=True, backend="aot_eager")
    x = torch.randn(90)
    for frequencies in (torch.tensor([0.1, 0.2]), torch.tensor([0.3, 0.4])):
        assert torch.equal(compiled(x, frequencies), scalogram(x, frequencies))
    with pytest.raises(ValueError, match="at most 0.5"):
        compiled(x, torch.tensor([0.3, 0.6]))


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "strict"),
    [*((name, False) for name in MODELS), ("power", True), ("cwt of a list", True)],
)
def test_export(name, strict):
    model, file = MODELS[name](), io.BytesIO()
    example = (torch.randn(SHAPES[0]),)
    torch.export.save(
        torch.export.export(model, example, dynamic_shapes=DYNAMIC, strict=strict), file
    )
    assert_serves_every_shape(torch.export.load(file).module(), model)


@pytest.mark.thorough
@pytest.mark.parametrize("name", [pytest.param(n, marks=SLOW_IN_ONNX.get(n, ())) for n in MODELS])
def test_onnx(name):
    model, example = MODELS[name]().eval(), (torch.randn(SHAPES[0]),)
    program = torch.onnx.export(model, example, dynamic_shapes=DYNAMIC, dynamo=True, verbose=False)
    session = onnxruntime.InferenceSession(program.model_proto.SerializeToString())

    def graph(x):
        return torch.from_numpy(session.run(None, {"x": x.numpy()})[0])

    assert_serves_every_shape(graph, model, gradient=False)


@pytest.mark.filterwarnings("ignore:torch.tensor results are registered as constants")
@pytest.mark.parametrize("name", list(MODELS)[:-1])
@pytest.mark.torchscript
def test_trace(name):
    model = MODELS[name]()
    assert_serves_every_shape(torch.jit.trace(model, torch.randn(SHAPES[0])), model)


@pytest.mark.torchscript
def test_a_trace_refuses_scales_that_might_change():
    with pytest.raises(RuntimeError, match="as a list or a NumPy array"):
        torch.jit.trace(MODELS["cwt of a tensor"](), torch.randn(SHAPES[0]))


def test_symbolic_trace():
    model = MODELS["power"]()
    assert_serves_every_shape(torch.fx.symbolic_trace(model), model)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("power", "dim", "dtype"), [(2, -2, torch.float32), (0, 0, torch.complex64)]
)
def test_the_operator(power, dim, dtype):
    x, values = torch.randn(2, 50, requires_grad=True), [torch.tensor([0.1, 0.3]), torch.ones(1)]
    arguments = x, values, "morlet", [1.0], "energy", "reflect", 4, power, dim, dtype
    torch.library.opcheck(torch.ops.torchdwt.filter_bank, arguments)
