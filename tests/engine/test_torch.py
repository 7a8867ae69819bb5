"""The table of every transform and layer against every feature of torch, checked by value.

Its rows are the KINDS of models.py, and its columns are the tests that take a `model`.
"""

import copy
import datetime
import functools
import io
import os
import pickle
import subprocess
import sys
import types
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import onnxruntime
import pytest
import torch
from models import (
    KINDS,
    Atrous,
    Causal,
    Components,
    DualTree,
    Haar,
    Layers,
    Learned,
    LearnedCausal,
    LearnedLevels,
    Loss,
    Multilevel,
    Packed,
    Packets,
    Stationary,
)
from oracle import assert_close
from torch._subclasses import FakeTensorMode
from torch.autograd import forward_ad
from torch.export import Dim
from torch.fx.experimental.proxy_tensor import make_fx
from torch.utils.checkpoint import (
    CheckpointPolicy,
    checkpoint,
    create_selective_checkpoint_contexts,
)

import torchdwt
from torchdwt import nn
from torchdwt.arguments import _answers
from torchdwt.engine.axis import Band
from torchdwt.engine.fft import spectra_cache
from torchdwt.engine.maps.description import _descriptions, describe
from torchdwt.engine.maps.learned import Correlation, LearnedLevel
from torchdwt.engine.maps.packed import Packed as PackedMap
from torchdwt.engine.maps.pyramid import Pyramid


@pytest.fixture(params=KINDS)
def model(request):
    """With nothing cached."""
    torch.compiler.reset()
    _answers.clear()
    _descriptions.clear()
    spectra_cache._banks.clear()
    return request.param()


def cold_and_warm(test):
    """Runs it a second time, after an eager call has filled every cache."""

    @functools.wraps(test)
    def twice(model, **others):
        test(copy.deepcopy(model), **others)
        model(signal())
        test(model, **others)

    return twice


@pytest.fixture(params=[False, pytest.param(True, marks=pytest.mark.slow)], ids=["cold", "warm"])
def _cold_or_warm(request, model):
    """For a test that is too long to run twice every time."""
    if request.param:
        model(signal())


def daily(*kinds, slow=()):
    """Tracing takes from seconds to a minute, so the other kinds run less often."""
    marks = dict.fromkeys(KINDS, pytest.mark.thorough)
    marks |= dict.fromkeys((Learned, LearnedLevels, LearnedCausal, *slow), pytest.mark.slow)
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
@pytest.mark.usefixtures("_cold_or_warm")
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
@pytest.mark.usefixtures("_cold_or_warm")
def test_export(model, strict):
    shapes = [{0: Dim("batch"), 2: Dim.AUTO, 3: Dim.AUTO}]
    file = io.BytesIO()
    program = torch.export.export(model, (signal(),), dynamic_shapes=shapes, strict=strict)
    torch.export.save(program, file)
    x = signal(5, 3, 30, 41)
    loaded = torch.export.load(io.BytesIO(file.getvalue())).module()
    for ours, eager in zip(*(value_and_gradients(f, f, x)[:2] for f in (loaded, model))):
        assert_close(ours, eager)


@daily(Haar, slow=(Stationary, Packets, Components, DualTree, Causal, Atrous))
@pytest.mark.usefixtures("_cold_or_warm")
def test_onnx(model):
    shapes = [{0: Dim("batch")}]
    program = torch.onnx.export(model.eval(), (signal().float(),), dynamic_shapes=shapes)
    assert {node.domain for node in program.model_proto.graph.node} == {""}
    session = onnxruntime.InferenceSession(program.model_proto.SerializeToString())
    x = signal(5, 3, 22, 25).float()
    assert_close(session.run(None, {session.get_inputs()[0].name: x.numpy()})[0], model(x), 1e-5)


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore::DeprecationWarning")
@cold_and_warm
@pytest.mark.torchscript
def test_jit_trace(model):
    traced, x = torch.jit.trace(model, signal()), signal(5, 3, 22, 25)
    assert_close(traced(x), model(x))


@cold_and_warm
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
@pytest.mark.usefixtures("_cold_or_warm")
def test_hessian(model):
    x, direction = signal(1, 6, 7), signal(1, 6, 7)

    def energy(x):
        return model(x).square().sum()

    product = (torch.func.hessian(energy)(x) * direction).sum((3, 4, 5))
    assert_close(product, slope(torch.func.grad(energy), x, direction), 1e-6)


@daily(Haar, slow=(Stationary, Packets, DualTree, Causal, Atrous))
@pytest.mark.usefixtures("_cold_or_warm")
def test_func_inside_compile(model):
    x, direction = signal(), signal()

    def both(x, direction):
        gradient = torch.func.grad(lambda x: model(x).square().sum())(x)
        return gradient, torch.func.jvp(model, (x,), (direction,))[1]

    compiled = torch.compile(both, fullgraph=True, backend="eager")
    for ours, eager in zip(compiled(x, direction), both(x, direction)):
        assert_close(ours, eager)


@pytest.mark.parametrize("kind", [Layers, Packed])
def test_torch_func_through_an_exported_graph(kind):
    model, x = kind(), signal()
    graph, expected = torch.export.export(model, (x,)).module(), slope(model, x, x)
    assert_close(torch.func.jvp(graph, (x,), (x,))[1], expected, 1e-7)
    with forward_ad.dual_level():
        assert_close(forward_ad.unpack_dual(graph(forward_ad.make_dual(x, x)))[1], expected, 1e-7)
    assert_close(torch.vmap(graph)(x[None])[0], model(x))


@cold_and_warm
def test_selective_checkpointing_that_saves_our_operator(model):
    def policy(context, operator, *arguments, **options):
        saved = operator is torch.ops.torchdwt.transform.default
        return CheckpointPolicy.MUST_SAVE if saved else CheckpointPolicy.PREFER_RECOMPUTE

    contexts = functools.partial(create_selective_checkpoint_contexts, policy)
    function = functools.partial(checkpoint, model, use_reentrant=False, context_fn=contexts)
    assert_trains_alike(function, model, signal())


@pytest.mark.filterwarnings("ignore:Attempted to insert a get_attr")
@pytest.mark.usefixtures("_cold_or_warm")
@daily(Layers, Packed, slow=(DualTree,))
def test_linearize(model):
    x, direction = signal(), signal()
    assert_close(torch.func.linearize(model, x)[1](direction), slope(model, x, direction), 1e-7)


@cold_and_warm
def test_functionalize(model):
    x = signal()
    assert_close(torch.func.functionalize(model)(x), model(x))


@pytest.mark.usefixtures("_cold_or_warm")
@daily(Layers, Multilevel, Packed)
def test_a_graph_of_make_fx_takes_other_strides(model):
    graph, x = make_fx(model)(signal()), signal(2, 3, 25, 22).mT
    assert_close(graph(x), model(x))


@cold_and_warm
def test_fake_tensors_from_a_real_input(model):
    x = signal()
    with FakeTensorMode(allow_non_fake_inputs=True):
        fake = model(x)
    real = model(x)
    assert (fake.shape, fake.dtype) == (real.shape, real.dtype)


@cold_and_warm
def test_a_second_derivative_that_is_zero(model):
    """The gradient of `abs` has the gradient zero, which torch passes on without any memory."""
    x, direction = signal().requires_grad_(), signal()

    def gradient(x, **options):
        return torch.autograd.grad(model(x).abs().sum(), x, **options)[0]

    (product,) = torch.autograd.grad(gradient(x, create_graph=True), x, direction)
    ahead, behind = (gradient(x + step * direction) for step in (1e-7, -1e-7))
    assert_close(product, (ahead - behind) / 2e-7, 1e-5, scale=1)


@pytest.mark.torchscript
def test_a_trace_keeps_a_filter_bank_of_tensors():
    wavelet = types.SimpleNamespace(filter_bank=torch.tensor(torchdwt.Wavelet("db2").filter_bank))
    bands = torchdwt.wavedec(torch.randn(40), "db2", level=2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        traced = torch.jit.trace(lambda *bands: torchdwt.waverec(bands, wavelet), bands)
    assert_close(traced(*bands), torchdwt.waverec(bands, "db2"), 1e-6)


@pytest.mark.thorough
def test_the_reduced_loss_under_compile_export_and_torch_func():
    loss = nn.WaveletLoss("db2", 2, weights=(1, 2, 3), distance="huber")
    x, target = signal().requires_grad_(), signal()
    (expected,) = torch.autograd.grad(loss(x, target), x)
    compiled = torch.compile(loss, fullgraph=True, dynamic=True, backend="aot_eager")
    for other in (compiled, torch.export.export(loss, (x.detach(), target)).module()):
        assert_close(torch.autograd.grad(other(x, target), x)[0], expected)
    assert_close(torch.func.grad(loss)(x, target), expected)
    assert torch.autograd.gradgradcheck(loss, (x[0, 0, :5, :6], target[0, 0, :5, :6]))


@pytest.mark.thorough
def test_complex_data_is_shrunk_in_one_compiled_graph():
    def shrunk(x):
        sigma = torchdwt.estimate_sigma(x, keepdim=True)
        return torchdwt.threshold(torchdwt.denoise(x, "db2", 2, threshold=sigma), 0.1)

    x = torch.complex(signal(), signal())
    assert_close(torch.compile(shrunk, fullgraph=True, backend="aot_eager")(x), shrunk(x))


@pytest.mark.thorough
def test_a_learnable_wavelet_that_is_offloaded():
    import accelerate

    model, x = Learned(), signal()
    expected = model(x)
    accelerate.cpu_offload(model, torch.device("cpu"))
    assert all(parameter.is_meta for parameter in model.parameters())
    with torch.no_grad():
        assert_close(model(x), expected)


@pytest.mark.slow
def test_an_aot_package_runs_with_the_library_alone(tmp_path):
    model, x = torch.nn.Sequential(Layers(), Multilevel(), Packets()), signal().float()
    program = torch.export.export(model, (x,), dynamic_shapes=[{0: Dim.AUTO, 3: Dim.AUTO}])
    torch._inductor.aoti_compile_and_package(program, package_path=str(tmp_path / "model.pt2"))
    torch.save((x := signal(3, 3, 22, 40).float(), model(x)), tmp_path / "values.pt")
    code = f"""if True:
        import sys, torch, torch._inductor.codecache
        torch.ops.load_library({str(next(Path(torchdwt.__file__).parent.glob("_cpu*")))!r})
        x, expected = torch.load("values.pt")
        torch.testing.assert_close(torch._inductor.aoti_load_package("model.pt2")(x), expected)
        assert "torchdwt" not in sys.modules
    """
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
@cold_and_warm
def test_autocast_changes_nothing_and_backward_may_be_outside(model, dtype, device):
    x = signal().to(device, dtype)
    inside = value_and_gradients(torch.autocast(device)(model.to(device)), model, x)
    assert inside[1].dtype == dtype
    for ours, plain in zip(inside, value_and_gradients(model, model, x)):
        torch.testing.assert_close(ours, plain, rtol=0, atol=0)


@cold_and_warm
def test_meta_tensors_and_inference_mode(model):
    x = signal()
    expected = model(x)
    with torch.inference_mode():
        assert_close(model(x.clone()), expected)
    y = model.to("meta")(x := x.to("meta").requires_grad_())
    y.sum().backward()
    assert (y.is_meta, y.shape, y.dtype, x.grad.shape) == (True, x.shape, x.dtype, x.shape)


@pytest.mark.parametrize("reentrant", [False, True])
@cold_and_warm
def test_checkpointing(model, reentrant):
    assert_trains_alike(lambda x: checkpoint(model, x, use_reentrant=reentrant), model, signal())


@cold_and_warm
def test_deepcopy_and_pickle(model):
    x = signal()
    for other in (copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert torch.equal(other(x), model(x))


@pytest.mark.usefixtures("_cold_or_warm")
def test_several_threads(model):
    def work(x):
        return torch.autograd.grad(model(x).square().sum(), x)[0]

    inputs = [signal(2, 3, 40 + k % 5, 200).requires_grad_() for k in range(24)]
    with ThreadPoolExecutor(4) as pool:
        assert all(map(torch.equal, pool.map(work, inputs), map(work, inputs)))


def check_sharding(x):
    from torch.distributed.device_mesh import init_device_mesh
    from torch.distributed.fsdp import fully_shard
    from torch.distributed.tensor import Shard, distribute_tensor

    mesh, model, whole = init_device_mesh("cpu", (2,)), Learned(), Learned()
    fully_shard(model.down.wavelet, mesh=mesh)
    for one in (model, whole):
        one(x).square().sum().backward()
    assert_close(model.down.wavelet.angles.grad.full_tensor(), whole.down.wavelet.angles.grad, 1e-6)
    with pytest.raises(TypeError, match="torchdwt.distributed"):
        nn.DWT2d()(distribute_tensor(x, mesh, [Shard(0)]))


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
    check_sharding(x)
    (folder / f"{rank}.passed").touch()
    torch.distributed.destroy_process_group()


def test_distributed_data_parallel(tmp_path):
    torch.multiprocessing.spawn(run_rank, (tmp_path,), 2)
    assert len(list(tmp_path.glob("*.passed"))) == 2


def operator_samples():
    x, taps = signal(2, 4, 6, 7).requires_grad_(), signal(2, 4).requires_grad_()
    last = x.detach().to(memory_format=torch.channels_last).requires_grad_()
    fields = ("symmetric",) * 2, (-2, -1), (Band(0, 0), Band(0, 3, 2.0))
    for direction, sizes in [("forward", ()), ("inverse", (9, 12))]:
        pyramid = Pyramid(("db2",) * 2, *fields, direction)
        yield [x], (), PackedMap(("cdf53",), 2, (-2, -1), "reflect", direction)
        yield [x] * (1 + bool(sizes)), sizes, pyramid
        yield [last], sizes, pyramid._replace(layout="channel_major")
    learned = Pyramid(("taps 4",) * 2, *fields, "forward")
    yield [last, taps, taps], (), LearnedLevel(learned)
    yield [x, *signal(2, 2, 4, 4, 5), taps, taps], (1,), Correlation(learned)


@pytest.mark.parametrize("sample", list(operator_samples()), ids=lambda s: type(s[2]).__name__)
def test_opcheck(sample):
    inputs, sizes, transform = sample
    arguments = inputs, sizes, describe(transform)
    results = torch.library.opcheck(torch.ops.torchdwt.transform.default, arguments)
    assert set(results.values()) == {"SUCCESS"}
