"""Everything that torch does to a model, done to each of ours and checked by value."""

import copy
import datetime
import io
import os
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import onnxruntime
import pytest
import torch
from oracle import assert_close
from torch.autograd import forward_ad
from torch.export import Dim
from torch.utils.checkpoint import checkpoint

import torchdwt
from torchdwt import nn
from torchdwt.engine.axis import Direction
from torchdwt.engine.maps.pyramid import Pyramid


class Layers(torch.nn.Module):
    def __init__(self, wavelet="db2", mode="symmetric"):
        super().__init__()
        options = {"layout": "channel_major", "gains": (1, -0.5, 2, 1)}
        self.down, self.up = nn.DWT2d(wavelet, mode, **options), nn.IDWT2d(wavelet, mode, **options)

    def forward(self, x):
        return self.up(self.down(x).sin(), x.shape[-2:])


class Haar(Layers):
    def __init__(self):
        super().__init__("haar", "periodization")


class Learned(Layers):
    def __init__(self):
        super().__init__(nn.LearnableWavelet("db2"), "periodization")


class Multilevel(torch.nn.Module):
    def forward(self, x):
        low, (H, _, D), fine = torchdwt.wavedec2(x, "bior2.2", "reflect", 2)
        bands = [low.sin(), (H, None, torchdwt.threshold(D, 0.1)), fine]
        return torchdwt.waverec2(bands, "bior2.2", "reflect", shape=x.shape)


class Packed(torch.nn.Module):
    def forward(self, x):
        y = torchdwt.lwt(x, "cdf53", 2, (-2, -1), "reflect").sin()
        return torchdwt.ilwt_(y, "db2", 1, -1)


class Loss(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.loss = nn.WaveletLoss("db2", 2, weights=(1, 2, 3), distance="l2", reduction="none")

    def forward(self, x):
        return self.loss(x, x.cos())


class Stationary(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.split, self.merge = nn.SWT1d("haar", 2), nn.ISWT1d("haar", 2)

    def forward(self, x):
        x = self.merge(self.split(x.flatten(0, -3)).sin()).view(x.shape)
        low, (H, _, D), fine = torchdwt.swt2(x, "db2", 2, trim_approx=True, norm=True)
        return torchdwt.iswt2([low.sin(), (H, None, D), fine], "db2", norm=True)


class Packets(torch.nn.Module):
    def forward(self, x):
        arguments = "db2", 2, (-2, -1), "symmetric"
        nodes = torchdwt.wpt(x, *arguments, order="frequency").sin()
        return torchdwt.iwpt(nodes, *arguments, order="frequency", shape=x.shape)


class LearnedLevels(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.wavelet = nn.LearnableWavelet("db2")

    def forward(self, x):
        low, *details = torchdwt.swt(x, self.wavelet, 2, trim_approx=True)
        x = torchdwt.iswt([low.sin(), *details], self.wavelet)
        nodes = torchdwt.wpt(x, self.wavelet, 2, -2, "zero").sin()
        return torchdwt.iwpt(nodes, self.wavelet, 2, -2, "zero", shape=x.shape)


class Components(torch.nn.Module):
    def forward(self, x):
        padded = torchdwt.pad(x, [(0, 0)] * (x.ndim - 1) + [(2, 0)], "smooth")
        smooth, detail = torchdwt.mra(padded, "db2", 1)
        smooth, details = torchdwt.mra2((smooth - detail)[..., 2:], "haar", 1, transform="dwt2")
        return torchdwt.imra2([smooth.sin(), details])


KINDS = [Layers, Haar, Learned, Multilevel, Packed, Loss]
KINDS += [Stationary, Packets, LearnedLevels, Components]


@pytest.fixture(params=KINDS)
def model(request):
    torch.compiler.reset()
    return request.param()


def daily(*kinds, slow=()):
    """Tracing takes from seconds to a minute, so the other kinds run less often."""
    marks = dict.fromkeys(KINDS, pytest.mark.thorough)
    marks |= dict.fromkeys((Learned, LearnedLevels, *slow), pytest.mark.slow)
    rest = [pytest.param(kind, marks=marks[kind]) for kind in KINDS if kind not in kinds]
    return pytest.mark.parametrize("model", [*kinds, *rest], indirect=True)


def signal(*shape):
    return torch.randn(shape or (2, 3, 22, 25), dtype=torch.float64)


def slope(function, x, direction):
    """By finite differences, which owe nothing to autograd."""
    with torch.no_grad():
        return (function(x + 1e-6 * direction) - function(x - 1e-6 * direction)) / 2e-6


def value_and_gradients(function, model, x):
    y = function(x := x.clone().requires_grad_())
    model.zero_grad()
    y.square().sum().backward()
    return [y, x.grad, *(p.grad for p in model.parameters())]


def assert_trains_alike(function, model, x):
    for ours, eager in zip(*(value_and_gradients(f, model, x) for f in (function, model))):
        assert_close(ours, eager, 1e-6 if eager.dtype == torch.float32 else 1e-9)


@daily(Layers, Packed)
def test_compile_with_dynamic_shapes(model):
    compiled = torch.compile(model, fullgraph=True, dynamic=True, backend="aot_eager")
    assert_trains_alike(compiled, model, signal())
    with torch.compiler.set_stance("fail_on_recompile"):
        assert_trains_alike(compiled, model, signal(4, 5, 30, 41))


@pytest.mark.slow
def test_compile_with_inductor(model):
    compiled = torch.compile(model, fullgraph=True, dynamic=True)
    for x in (signal(), signal(4, 5, 31, 40).to(memory_format=torch.channels_last)):
        assert_trains_alike(compiled, model, x)


@pytest.mark.thorough
def test_compile_as_the_very_first_call():
    code = """if True:
        import torch, torchdwt
        layer, x = torchdwt.nn.DWT2d("db2"), torch.randn(2, 3, 8, 10)
        def function(x):
            return torchdwt.lwt(layer(x), "sym4"), torchdwt.wavedec(x, "haar")[0]
        compiled = torch.compile(function, fullgraph=True, dynamic=True)(x)
        torch.testing.assert_close(compiled, function(x))
    """
    assert os.spawnv(os.P_WAIT, sys.executable, [sys.executable, "-c", code]) == 0


@pytest.mark.parametrize("strict", [False, True])
@daily(Layers, Packed)
def test_export(model, strict):
    shapes = [{0: Dim("batch"), 2: Dim.AUTO, 3: Dim.AUTO}]
    file = io.BytesIO()
    program = torch.export.export(model, (signal(),), dynamic_shapes=shapes, strict=strict)
    torch.export.save(program, file)
    x = signal(5, 3, 30, 41)
    loaded = torch.export.load(io.BytesIO(file.getvalue())).module()
    for ours, eager in zip(*(value_and_gradients(f, f, x)[:2] for f in (loaded, model))):
        assert_close(ours, eager)


@daily(Haar, slow=(Stationary, Packets, Components))
def test_onnx(model):
    shapes = [{0: Dim("batch")}]
    program = torch.onnx.export(model.eval(), (signal().float(),), dynamic_shapes=shapes)
    assert {node.domain for node in program.model_proto.graph.node} == {""}
    session = onnxruntime.InferenceSession(program.model_proto.SerializeToString())
    x = signal(5, 3, 22, 25).float()
    assert_close(session.run(None, {session.get_inputs()[0].name: x.numpy()})[0], model(x), 1e-5)


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore::DeprecationWarning")
def test_jit_trace(model):
    traced, x = torch.jit.trace(model, signal()), signal(5, 3, 22, 25)
    assert_close(traced(x), model(x))


def test_func_and_forward_mode(model):
    x, direction, weights = signal(), signal(), signal()
    expected = slope(model, x, direction)
    assert_close(torch.func.jvp(model, (x,), (direction,))[1], expected, 1e-7)
    with forward_ad.dual_level():
        tangent = forward_ad.unpack_dual(model(forward_ad.make_dual(x, direction))).tangent
    assert_close(tangent, expected, 1e-7)
    gradient = torch.func.grad(lambda x, weights: (model(x) * weights).sum())
    assert_close((gradient(x, weights) * direction).sum(), (expected * weights).sum(), 1e-6)
    assert_close(torch.vmap(gradient)(x, weights), gradient(x, weights))
    assert_close(torch.vmap(model, 1, 1)(x.unsqueeze(2)).squeeze(2), model(x))


@pytest.mark.filterwarnings("ignore:Level value")
def test_hessian(model):
    x, direction = signal(1, 6, 7), signal(1, 6, 7)

    def energy(x):
        return model(x).square().sum()

    product = (torch.func.hessian(energy)(x) * direction).sum((3, 4, 5))
    assert_close(product, slope(torch.func.grad(energy), x, direction), 1e-6)


@daily(Haar, slow=(Stationary, Packets))
def test_func_inside_compile(model):
    x, direction = signal(), signal()

    def both(x, direction):
        gradient = torch.func.grad(lambda x: model(x).square().sum())(x)
        return gradient, torch.func.jvp(model, (x,), (direction,))[1]

    compiled = torch.compile(both, fullgraph=True, backend="eager")
    for ours, eager in zip(compiled(x, direction), both(x, direction)):
        assert_close(ours, eager)


@pytest.mark.parametrize("kind", [Layers, Packed])
def test_forward_mode_through_an_exported_graph_raises(kind):
    graph, x = torch.export.export(kind(), (signal(),)).module(), signal()
    with pytest.raises(RuntimeError, match="forward-mode AD"):
        torch.func.jvp(graph, (x,), (x,))
    with forward_ad.dual_level(), pytest.raises(RuntimeError, match="forward-mode AD"):
        graph(forward_ad.make_dual(x, x))


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_autocast_changes_nothing_and_backward_may_be_outside(model, dtype, device):
    x = signal().to(device, dtype)
    inside = value_and_gradients(torch.autocast(device)(model.to(device)), model, x)
    assert inside[1].dtype == dtype
    for ours, plain in zip(inside, value_and_gradients(model, model, x)):
        torch.testing.assert_close(ours, plain, rtol=0, atol=0)


def test_meta_tensors_and_inference_mode(model):
    x = signal()
    expected = model(x)
    with torch.inference_mode():
        assert_close(model(x.clone()), expected)
    y = model.to("meta")(x := x.to("meta").requires_grad_())
    y.sum().backward()
    assert (y.is_meta, y.shape, y.dtype, x.grad.shape) == (True, x.shape, x.dtype, x.shape)


@pytest.mark.parametrize("reentrant", [False, True])
def test_checkpointing(model, reentrant):
    assert_trains_alike(lambda x: checkpoint(model, x, use_reentrant=reentrant), model, signal())


def test_deepcopy_and_pickle(model):
    x = signal()
    for other in (copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert torch.equal(other(x), model(x))


def test_several_threads(model):
    def work(x):
        return torch.autograd.grad(model(x).square().sum(), x)[0]

    inputs = [signal(2, 3, 40 + k % 5, 200).requires_grad_() for k in range(24)]
    with ThreadPoolExecutor(4) as pool:
        assert all(map(torch.equal, pool.map(work, inputs), map(work, inputs)))


def run_rank(rank, folder):
    os.environ["GLOO_SOCKET_IFNAME"] = "lo0" if sys.platform == "darwin" else "lo"
    patience = datetime.timedelta(seconds=60)
    torch.distributed.init_process_group("gloo", (folder / "store").as_uri(), patience, 2, rank)
    torch.manual_seed(0)
    parts = torch.nn.Conv2d(3, 3, 1), Layers(), Learned(), Multilevel(), Packed(), Loss()
    model, x = torch.nn.Sequential(*parts).double(), signal()
    parallel = torch.nn.parallel.DistributedDataParallel(copy.deepcopy(model))
    for _ in range(2):  # the second step fails if the first left a parameter unused
        parallel(x[rank : rank + 1]).mean().backward()
        model(x).mean().backward()
    for ours, whole in zip(parallel.parameters(), model.parameters(), strict=True):
        assert_close(ours.grad, whole.grad)
    (folder / f"{rank}.passed").touch()
    torch.distributed.destroy_process_group()


def test_distributed_data_parallel(tmp_path):
    torch.multiprocessing.spawn(run_rank, (tmp_path,), 2)
    assert len(list(tmp_path.glob("*.passed"))) == 2


def operator_samples():
    x, bands = signal(2, 4, 6, 7).requires_grad_(), (0, 3)
    last = x.detach().to(memory_format=torch.channels_last).requires_grad_()
    for synthesis in (False, True):
        yield "packed", [x], "cdf53", 2, (-2, -1), "reflect", synthesis, False
        sizes = (9, 12) if synthesis else (6, 7)
        fields = ("db2",) * 2, ("symmetric",) * 2, (-2, -1), sizes, bands, (1.0, 2.0)
        apart = Pyramid(*fields, "separate", Direction(synthesis))
        yield "level", [x] * (1 + synthesis), *apart.arguments()[:-2]
        yield "pyramid", [last], *apart._replace(layout="channel_major").arguments()
    yield (
        "pyramid",
        [x],
        *apart._replace(sizes=(6, 7), bands=(4, 1), direction=Direction.FORWARD).arguments(),
    )


@pytest.mark.parametrize("sample", list(operator_samples()), ids=lambda sample: sample[0])
def test_opcheck(sample):
    results = torch.library.opcheck(getattr(torch.ops.torchdwt, sample[0]).default, sample[1:])
    assert set(results.values()) == {"SUCCESS"}
