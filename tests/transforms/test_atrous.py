import random
from functools import partial

import numpy as np
import pytest
import pywt
import torch
from scipy import ndimage
from torch.testing import assert_close

import torchdwt
from torchdwt import atrous, imodwt, modwt, nn
from torchdwt.engine.dispatch import route
from torchdwt.engine.reference.boundary import MODES

B3 = np.array([1, 4, 6, 4, 1]) / 16


@pytest.fixture(params=["kernels", "torch ops"])
def engine(request, monkeypatch):
    if request.param == "torch ops":
        monkeypatch.setattr(route, "has_kernels", lambda x: False)


def noise(*shape):
    return torch.randn(shape, dtype=torch.float64)


def dilated(x, taps, centre, step, mode, axis):
    """The definition, on PyWavelets' extension."""
    x, reach = np.moveaxis(x, axis, -1), step * len(taps)
    padded = np.apply_along_axis(pywt.pad, -1, x, reach, mode)
    starts = [reach + step * (k - centre) for k in range(len(taps))]
    total = sum(tap * padded[..., at : at + x.shape[-1]] for tap, at in zip(taps, starts))
    return np.moveaxis(total, -1, axis)


def test_worked_examples(engine):
    x, finest = [2, 7, 1, 8, 2], [0, 2.5, -3, 3.5, -3]
    periodic = [[3.25, 4.75, 3, 4.5, 4.5], [-1.25, -0.25, 1, 0, 0.5], finest]
    constant = [[2, 3.25, 3, 4.5, 4.5], [0, 1.25, 1, 0, 0.5], finest]
    db2 = [[3.0425, 3.1585, 4.616, 4.25, 4.933], [3.8905, -2.5066, -0.701, 2.567, -3.25]]
    assert_close(modwt(x, "haar", 2), torch.tensor(periodic))
    assert_close(modwt(x, "haar", 2, mode="constant"), torch.tensor(constant))
    assert_close(modwt(x, "db2"), torch.tensor(db2), atol=1e-4, rtol=0)
    assert_close(atrous(x, 2, -1, "haar", "constant", causal=True), torch.tensor(constant))


@pytest.mark.parametrize("mode", MODES)
def test_values_follow_the_definitions(engine, mode):
    wavelet, kernel = pywt.Wavelet("db3"), [0.5, -0.25, 2.0]
    for n in (2, 7, 300):
        x = noise(3, n)
        low, smooth, bands, details = x.numpy(), x.numpy(), [], []
        for step in (1, 2, 4, 8):
            bands.insert(0, dilated(low, wavelet.rec_hi[::-1], 5, step, mode, 1) / 2**0.5)
            low = dilated(low, wavelet.rec_lo[::-1], 5, step, mode, 1) / 2**0.5
            finer, smooth = smooth, dilated(smooth, kernel, 1, step, mode, 1)
            details.insert(0, finer - smooth)
        assert_close(modwt(x, "db3", 4, mode=mode).numpy(), np.stack([low, *bands], 1))
        assert_close(atrous(x, 4, 1, kernel, mode).numpy(), np.stack([smooth, *details], 1))


@pytest.mark.parametrize(
    ("mode", "scipys"),
    [
        ("reflect", "mirror"),
        ("symmetric", "reflect"),
        ("constant", "nearest"),
        ("periodic", "wrap"),
    ],
)
def test_the_starlet_equals_scipys_correlations(device, mode, scipys):
    x = noise(2, 37, 70)
    smooth, details = x.numpy(), []
    for step in (1, 2, 4, 8):
        finer, holes = smooth, np.zeros(4 * step + 1)
        holes[::step] = B3
        for axis in (1, 2):
            smooth = ndimage.correlate1d(smooth, holes, axis, mode=scipys)
        details.insert(0, finer - smooth)
    starlet = partial(atrous, x.to(device), 4, (1, 2), mode=mode)
    assert_close(starlet().cpu().numpy(), np.stack([smooth, *details], 1))
    assert_close(starlet(details=False).cpu().numpy(), smooth)
    assert_close(starlet().sum(1).cpu(), x)


@pytest.mark.parametrize("n", [1, 2, 5, 64, 333])
def test_the_periodic_modwt_keeps_the_energy_and_inverts(device, n):
    x = noise(2, n, 3).to(device)
    for level in (0, 1, 4, 70):
        y = modwt(x, "db4", level, dim=1)
        assert y.shape == (2, level + 1, n, 3)
        assert_close(y.square().sum(), x.square().sum())
        assert_close(imodwt(y, "db4", dim=1), x)


def assert_causal(device, mode):
    calls = [
        partial(modwt, wavelet="sym4", level=6, mode=mode),
        partial(modwt, wavelet=nn.LearnableWavelet("db2").to(device), level=3, mode=mode),
        partial(atrous, level=6, mode=mode, causal=True),
        partial(atrous, level=3, kernel="haar", mode=mode, causal=True),
    ]
    for shape, dim in [((3, 9), 1), ((2, 700), 1), ((90, 20), 0), ((40, 12), 1)]:
        x = torch.randn(shape, device=device)
        for call in calls:
            for now, future in [(1, torch.nan), (shape[dim] // 2, torch.inf), (shape[dim] - 1, 9)]:
                other = x.clone()
                other.narrow(dim, now, shape[dim] - now).fill_(future)
                a, b = (call(one, dim=dim).narrow(dim + 1, 0, now) for one in (x, other))
                assert torch.equal(a, b)


@pytest.mark.parametrize("mode", ["zero", "constant"])
def test_the_future_changes_no_bit_of_the_past(device, mode):
    assert_causal(device, mode)


@pytest.mark.parametrize("mode", ["zero", "constant"])
def test_nor_does_it_in_torch_ops(monkeypatch, mode):
    monkeypatch.setattr(route, "has_kernels", lambda x: False)
    assert_causal("cpu", mode)


def random_call(rng):
    shape = [rng.choice([1, 2, 3, 5, 17, 40]) for _ in range(rng.randint(1, 3))]
    shape[rng.randrange(len(shape))] = rng.choice([1, 4, 33, 150, 601])
    dims = rng.sample(range(len(shape)), rng.randint(1, len(shape)))
    level, mode = rng.randint(1, 7), rng.choice(MODES)
    if mode in ("smooth", "antireflect"):
        level = min(level, 3)
    if rng.random() < 0.4:
        wavelet = rng.choice(["haar", "db2", "sym5"])
        return shape, partial(modwt, wavelet=wavelet, level=level, dim=dims[0], mode=mode)
    causal = mode in ("zero", "constant") and rng.random() < 0.5
    kernel = rng.choice(["b3", "linear", [0.9], [0.1, 0.7, 0.3], *["haar"] * causal])
    options = {"causal": causal, "details": rng.random() < 0.6}
    return shape, partial(atrous, level=level, dim=dims, kernel=kernel, mode=mode, **options)


@pytest.mark.parametrize("seed", range(40))
def test_the_kernels_and_their_gradients_equal_torch_ops(device, seed, monkeypatch):
    rng = random.Random(seed)
    shape, call = random_call(rng)
    order = rng.sample(range(len(shape)), len(shape))
    x = torch.empty_permuted(shape, order, dtype=rng.choice([torch.float64, torch.complex128]))
    x = x.normal_().to(device).requires_grad_()
    y = call(x)
    weights = torch.randn_like(y)
    (gradient,) = torch.autograd.grad(y, x, weights)
    monkeypatch.setattr(route, "has_kernels", lambda x: False)
    expected = call(x)
    assert_close(y, expected)
    assert_close(gradient, torch.autograd.grad(expected, x, weights)[0])


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.uint8, torch.int64])
def test_other_dtypes(device, dtype):
    x = (8 * torch.rand(3, 20, 130, device=device)).to(dtype)
    result = dtype if dtype.is_floating_point else torch.float32
    for call in (partial(modwt, wavelet="db2", level=3), partial(atrous, level=3, dim=(1, 2))):
        y = call(x)
        assert y.dtype == result
        assert_close(y.double(), call(x.double()), atol=32 * torch.finfo(result).eps, rtol=0)


@pytest.mark.parametrize("mode", ["periodic", "zero", "constant"])
@pytest.mark.parametrize("n", [5, 200])
def test_a_learned_wavelet_has_exact_gradients(device, mode, n, monkeypatch):
    wavelet = nn.LearnableWavelet("sym4", dtype=torch.float64, device=device)
    x = noise(2, n).to(device).requires_grad_()

    def results():
        y = modwt(x, wavelet, 4, mode=mode)
        inputs = x, wavelet.angles
        first = torch.autograd.grad(imodwt(y.sin(), wavelet).cos().sum(), inputs, create_graph=True)
        return y, first, torch.autograd.grad(sum(g.square().sum() for g in first), inputs)

    found = results()
    assert_close(found[0], modwt(x, "sym4", 4, mode=mode))
    monkeypatch.setattr(route, "has_kernels", lambda x: False)
    assert_close(found, results())


def test_an_empty_batch():
    assert modwt(torch.zeros(0, 9), "db2", 2).shape == (0, 3, 9)
    assert atrous(torch.zeros(0, 9, 4), 2, (1, 2)).shape == (0, 3, 9, 4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: atrous(x, causal=True), "looks ahead.*mode='constant'"),
        (lambda x: atrous(x, kernel="haar"), "no middle.*causal=True"),
        (lambda x: atrous(x, kernel="b5"), "'b3', 'linear'"),
        (lambda x: atrous(x, kernel=[]), "from 1 to 128"),
        (lambda x: atrous(x, kernel=[torch.nan]), "finite"),
        (lambda x: atrous(x, kernel=np.ones((3, 3))), "one row"),
        (lambda x: atrous(x, kernel=torch.ones(3, requires_grad=True)), "no gradient"),
        (lambda x: atrous(x, 17, mode="smooth"), "at most 16 levels"),
        (lambda x: modwt(x, "bior2.2"), "orthogonal.*'sym4'"),
        (lambda x: modwt(x, torchdwt.nn.LearnableWavelet("cdf97")), "orthogonal"),
        (lambda x: modwt(x, "haar", dim=(0, 1)), "one dim"),
        (lambda x: imodwt(x[0], "haar"), "a dim of parts"),
        (lambda x: imodwt(x[:0], "haar"), "a smooth part"),
    ],
)
def test_errors_say_what_to_use(call, message):
    with pytest.raises(ValueError, match=message):
        call(torch.zeros(3, 8))
