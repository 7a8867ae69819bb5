"""The stand-in for pytorch_wavelets, against the package itself."""

import copy
import inspect
import pickle
import random
import subprocess
import sys

import numpy as np
import onnxruntime
import pytest
import pytorch_wavelets as theirs
import pywt
import torch
from pytorch_wavelets.dtcwt import coeffs as their_filters
from torch.testing import assert_close

from torchdwt.compat import pytorch_wavelets as ours
from torchdwt.engine.dispatch import route

CLASSES = [f"{kind}{way}" for kind in ("DWT", "DWT1D", "DTCWT") for way in ("Forward", "Inverse")]
PAIRS = {
    "DWT1D": ({"wave": "db2", "mode": "reflect"}, (2, 2, 13)),
    "DWT": ({"wave": "bior2.2", "mode": "symmetric"}, (1, 2, 7, 10)),
    "DTCWT": ({}, (1, 2, 7, 10)),
}


def assert_same(found, expected):
    """In structure, dtype, contiguity and value."""
    assert type(found) is type(expected)
    if isinstance(expected, list | tuple):
        assert len(found) == len(expected)
        for pair in zip(found, expected):
            assert_same(*pair)
    elif expected is not None:
        # Even in float64, the package's filters are rounded to float32.
        atol = 1e-5 * max(1.0, float(expected.abs().max()))
        assert_close(found, expected, rtol=0, atol=atol, check_device=False)
        assert found.is_contiguous() or not expected.is_contiguous()


def moved(value, device):
    if isinstance(value, list | tuple):
        return type(value)(moved(item, device) for item in value)
    return value if value is None else value.to(device)


def compare(name, options, given, dtype, device):
    """Makes the same call on both, and returns the package's result."""
    layer, original = (getattr(module, name)(**options).to(dtype) for module in (ours, theirs))
    assert list(layer.state_dict()) == list(original.state_dict())
    assert_close(layer.state_dict(), original.state_dict(), rtol=1e-6, atol=1e-9)
    layer.load_state_dict(original.state_dict())
    expected = original(given)
    assert_same(layer.to(device)(moved(given, device)), expected)
    return expected


def random_wave(rng, rank):
    """In one of its forms, and the length of its longest filter."""
    wavelet = pywt.Wavelet(
        rng.choice(["haar", "db2", "db3", "sym4", "coif1", "bior2.2", "rbio3.1"])
    )
    lengths = [rng.choice([2, 4, 6]) for _ in range(rng.randint(1, rank))]
    filters = tuple(np.array([rng.uniform(-1, 1) for _ in range(n)]) for n in lengths for _ in "lh")
    forms = [(wavelet.name, wavelet.dec_len), (wavelet, wavelet.dec_len), (filters, max(lengths))]
    return rng.choice(forms)


@pytest.mark.parametrize("seed", range(80))
@pytest.mark.parametrize(("kind", "rank"), [("DWT1D", 1), ("DWT", 2)])
def test_random_decimated_calls(device, seed, kind, rank):
    rng = random.Random(seed)
    dtype, levels = rng.choice([torch.float32, torch.float64]), rng.randint(0, 3)
    mode = rng.choice(["zero", "symmetric", "reflect", "periodic", "periodization", "per"])
    wave, length = random_wave(rng, rank)
    # In these modes the package fails on a signal that is shorter than its filters.
    shortest = length * 2 ** max(levels - 1, 0) if mode.startswith(("per", "reflect")) else 1
    sizes = [shortest + rng.randint(0, 20) for _ in range(rank)]
    x = torch.randn(rng.randint(1, 2), rng.randint(1, 3), *sizes, dtype=dtype)
    if rng.random() < 0.3:
        x = x.movedim(1, -1).contiguous().movedim(-1, 1)
    options = {"wave": wave, "mode": mode}
    low, highs = compare(f"{kind}Forward", options | {"J": levels}, x, dtype, device)

    highs = [torch.randn_like(high) for high in highs]
    if highs and dtype == torch.float32 and rng.random() < 0.5:  # its zeros are float32
        highs[rng.choice([0, -1])] = None
    compare(f"{kind}Inverse", options, (torch.randn_like(low), highs), dtype, device)


@pytest.mark.parametrize("seed", range(60))
def test_random_dual_tree_calls(device, seed):
    rng = random.Random(seed)
    dtype, levels = rng.choice([torch.float32, torch.float64]), rng.randint(1, 3)
    o_dim, ri_dim = rng.choice([(2, -1), (2, -1), (1, -1), (1, 2), (2, 1), (2, 3)])
    shared = {"o_dim": o_dim, "ri_dim": ri_dim, "mode": rng.choice(["symmetric"] * 2 + ["zero"])}
    biort = rng.choice(["near_sym_a", "near_sym_b", "antonini", "legall"])
    qshift = "qshift_" + rng.choice(["06", "a", "b", "c", "d"])
    forward = inverse = shared | {"biort": biort, "qshift": qshift}
    if rng.random() < 0.3:
        first, later = their_filters.biort(biort), their_filters.qshift(qshift)
        forward = shared | {"biort": first[::2], "qshift": later[0:2] + later[4:6]}
        inverse = shared | {"biort": first[1::2], "qshift": later[2:4] + later[6:8]}

    def flags():
        return rng.choice([False, False, True, [rng.random() < 0.5 for _ in range(levels)]])

    x = torch.randn(2, rng.randint(1, 3), rng.randint(2, 30), rng.randint(2, 30), dtype=dtype)
    options = forward | {"J": levels, "skip_hps": flags(), "include_scale": flags()}
    compare("DTCWTForward", options, x, dtype, device)

    skipped = rng.randint(0, levels)
    options = forward | {"J": levels, "skip_hps": [depth < skipped for depth in range(levels)]}
    low, highs = compare("DTCWTForward", options, x, dtype, device)
    noise = torch.randn_like(low), [torch.randn_like(high) for high in highs]
    compare("DTCWTInverse", inverse, noise, dtype, device)


def test_names_and_signatures():
    assert set(theirs.__all__) - set(ours.__all__) == {"__version__"}
    for name in ours.__all__:
        mine, original = getattr(ours, name), getattr(theirs, name)
        assert mine.__name__ == original.__name__
        found, expected = (
            [(p.name, p.default) for p in inspect.signature(function).parameters.values()]
            for function in (mine, original)
        )
        assert found == expected
        public = {key: value for key, value in vars(original()).items() if key[0] != "_"}
        if name == "ScatLayerj2":
            public["qshift"] = "qshift_a"  # the package puts the name of its biort there
        assert {key: getattr(mine(), key) for key in public} == public


def test_edge_cases_that_the_package_takes(device):
    x, float32 = torch.randn(1, 2, 16, 20), torch.float32
    compare("DTCWTForward", {"J": 0}, x, float32, device)
    compare("DTCWTForward", {"mode": "reflect"}, x, float32, device)
    compare("DWTInverse", {}, (x, [torch.randn(1, 2, 3, 15, 19)]), float32, device)
    compare("DWTInverse", {"wave": "db2"}, (x, [None, None]), float32, device)
    compare("DWTForward", {"wave": "dmey"}, x, float32, device)
    low, highs = theirs.DTCWTForward(J=2)(x)
    compare("DTCWTInverse", {}, (low, [highs[0], None]), float32, device)
    expected = theirs.DTCWTInverse()((torch.zeros_like(low), highs))
    for missing in (None, torch.tensor([])):  # which it documents, but fails on
        assert_same(ours.DTCWTInverse()((missing, highs)), expected)


@pytest.mark.parametrize(
    "call",
    [
        lambda p, x: p.DWTForward(wave="db99"),
        lambda p, x: p.DWTForward(wave="morl"),
        lambda p, x: p.DWTForward(wave=3),
        lambda p, x: p.DWTForward(J=1.5)(x),
        lambda p, x: p.DWTForward(mode="constant")(x),
        lambda p, x: p.DWTInverse(mode="mirror")((x, [None])),
        lambda p, x: p.DWT1DForward()(x),
        lambda p, x: p.DWT1DInverse()((x, [x])),
        lambda p, x: p.DWTInverse()((x, [torch.ones(1, 2, 2, 16, 16)])),
        lambda p, x: p.DWTInverse()((x, [torch.ones(1, 2, 3, 8, 8)])),
        lambda p, x: p.DWTInverse()((x, [torch.ones(1, 3, 3, 16, 16)])),
        lambda p, x: p.DWTInverse("db20")((x, [None])),
        lambda p, x: p.DTCWTForward(o_dim=2, ri_dim=2),
        lambda p, x: p.DTCWTForward(mode="mirror")(x),
        lambda p, x: p.DTCWTForward(skip_hps=[True])(x),
        lambda p, x: p.DTCWTForward()(x[0]),
        lambda p, x: p.DTCWTInverse()((x, [])),
        lambda p, x: p.DTCWTInverse()((x, [None, torch.ones(1, 2, 5, 8, 8, 2)])),
        lambda p, x: p.DTCWTInverse()((x, [torch.ones(1, 2, 6, 4, 4, 2)])),
    ],
)
def test_exception_classes(call):
    x = torch.randn(1, 2, 16, 16)
    with pytest.raises(Exception) as original:  # noqa: PT011
        call(theirs, x)
    with pytest.raises(original.type):
        call(ours, x)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ours.DWTForward(wave=([1, 2, 1], [1, -2, 1])), "one even length"),
        (lambda: ours.DWT1DForward(wave=([1, 1],) * 4), "a name or 2 filters"),
        (lambda: ours.DTCWTForward(biort=([1, 2, 3], [1])), "must be symmetric"),
        (lambda: ours.DTCWTForward(qshift=([1, 2],) * 4), "reversed"),
        (lambda: ours.DTCWTForward(qshift=([1],) * 4), "one even length"),
        (lambda: ours.DTCWTInverse()((None, [None])), "missing"),
    ],
)
def test_refusals_of_our_own(call, message):
    with pytest.raises(ValueError, match=message):
        call()


class RoundTrip(torch.nn.Module):
    def __init__(self, kind):
        super().__init__()
        self.analysis = getattr(ours, f"{kind}Forward")(J=2, **PAIRS[kind][0])
        self.synthesis = getattr(ours, f"{kind}Inverse")(**PAIRS[kind][0])

    def forward(self, x):
        low, highs = self.analysis(x)
        return self.synthesis((low.sin(), [high.square() for high in highs]))


@pytest.mark.parametrize("kind", PAIRS)
def test_gradients_are_true_at_the_edges(device, kind):
    model = RoundTrip(kind)
    x = torch.randn(PAIRS[kind][1], dtype=torch.float64, device=device, requires_grad=True)
    assert torch.autograd.gradcheck(model, x, fast_mode=True, check_forward_ad=True)
    assert torch.autograd.gradcheck(lambda x: model.analysis(x)[1][1], x, fast_mode=True)


@pytest.mark.parametrize("kind", PAIRS)
def test_copies_and_devices_without_kernels(kind, monkeypatch):
    model, x = RoundTrip(kind), torch.randn(PAIRS[kind][1])
    expected = model(x)
    assert_close(pickle.loads(pickle.dumps(model))(x), expected)
    assert_close(copy.deepcopy(model).half()(x.half()).float(), expected, rtol=0, atol=0.05)
    assert model(x[:0]).shape == (0, *expected.shape[1:])
    monkeypatch.setattr(route, "needs_reference", lambda tensors: True)
    assert_close(model(x), expected)


@pytest.mark.parametrize("kind", PAIRS)
def test_symbolic_trace(kind):
    model, x = RoundTrip(kind), torch.randn(PAIRS[kind][1])
    traced = torch.fx.symbolic_trace(model)
    assert_close(traced(x), model(x))
    assert_close(pickle.loads(pickle.dumps(traced))(x), model(x))


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", PAIRS)
def test_onnx_from_a_trace(kind, tmp_path):
    model, x = RoundTrip(kind), torch.randn(PAIRS[kind][1])
    torch.onnx.export(model, (x,), tmp_path / "model.onnx", input_names=["x"], dynamo=False)
    (y,) = onnxruntime.InferenceSession(tmp_path / "model.onnx").run(None, {"x": x.numpy()})
    assert_close(torch.from_numpy(y), model(x))


@pytest.mark.thorough
@pytest.mark.parametrize("kind", PAIRS)
def test_compile_and_export(kind):
    torch.compiler.reset()
    model, x = RoundTrip(kind), torch.randn(PAIRS[kind][1], requires_grad=True)
    results = torch.compile(model, fullgraph=True, backend="aot_eager")(x), model(x)
    assert_close(*results)
    assert_close(*[torch.autograd.grad(result.sum(), x) for result in results])
    assert_close(torch.export.export(model, (x,)).module()(x), results[1])


@pytest.mark.parametrize("name", CLASSES)
def test_checkpoints_load_in_any_precision_and_both_ways(name):
    layer = getattr(ours, name)()
    getattr(theirs, name)().load_state_dict(layer.state_dict())
    for dtype in (torch.float64, torch.float16, torch.bfloat16):
        layer.load_state_dict(getattr(theirs, name)().to(dtype).state_dict())
        layer.load_state_dict(getattr(theirs, name)().to(dtype).float().state_dict())
    with pytest.raises(RuntimeError, match="Missing key"):
        layer.load_state_dict({})


@pytest.mark.parametrize("strict", [True, False])
@pytest.mark.parametrize("name", CLASSES)
def test_a_checkpoint_with_other_filters_is_an_error(name, strict):
    model = torch.nn.Sequential(getattr(ours, name)())
    before = copy.deepcopy(model.state_dict())
    for key in before:
        for changed in (before[key] * 1.0001, before[key].repeat(1, 1, 1, 2)):
            with pytest.raises(RuntimeError, match=f"filters {key} in the checkpoint"):
                model.load_state_dict(before | {key: changed}, strict=strict)
    assert_close(model.state_dict(), before, rtol=0, atol=0)


MODEL = """
import torch
from pytorch_wavelets import DWTForward, DWTInverse

class Denoiser(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.dwt = DWTForward(J=2, wave="db3", mode="symmetric")
        self.mix = torch.nn.Conv2d(9, 9, 3, padding=1)
        self.idwt = DWTInverse(wave="db3", mode="symmetric")

    def forward(self, x):
        low, highs = self.dwt(x)
        mixed = [self.mix(high.view(len(x), 9, *high.shape[3:])).view_as(high) for high in highs]
        return self.idwt((low, mixed))
"""
MIGRATED = f"""
import sys
import torchdwt.compat
torchdwt.compat.install("pytorch_wavelets")
{MODEL}
assert DWTForward.__module__.startswith("torchdwt.")
state, x, expected = torch.load(sys.argv[1])
model = Denoiser()
model.load_state_dict(state, strict=True)
torch.testing.assert_close(model(x), expected)
"""


def test_a_model_saved_with_the_package_runs_with_only_install(tmp_path):
    exec(MODEL, names := {})
    model, x = names["Denoiser"](), torch.randn(2, 3, 31, 40)
    assert type(model.dwt) is theirs.DWTForward
    torch.save((model.state_dict(), x, model(x).detach()), tmp_path / "saved.pt")
    subprocess.run([sys.executable, "-c", MIGRATED, tmp_path / "saved.pt"], check=True)


@pytest.mark.parametrize(
    "call",
    [
        lambda zeros: ours.DWTForward(wave=(zeros[:2], zeros[:2])),
        lambda zeros: ours.DWT1DInverse(wave=(zeros[:2], zeros[:2])),
        lambda zeros: ours.DTCWTForward(biort=(zeros, zeros))(torch.ones(1, 1, 8, 8)),
    ],
)
def test_filters_of_zeros_are_refused(call):
    with pytest.raises(ValueError, match="needs a nonzero tap"):
        call([0.0] * 3)
