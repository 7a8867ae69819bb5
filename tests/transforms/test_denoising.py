"""`denoise` against scikit-image, its definition on PyWavelets, and its own parts."""

import itertools
import math
import random

import numpy as np
import pytest
import pywt
import torch
from oracle import assert_close, signal
from skimage import restoration
from torch.autograd import gradcheck, gradgradcheck

import torchdwt
from torchdwt import denoise, estimate_sigma, nn
from torchdwt.engine.dispatch import library
from torchdwt.engine.reference.boundary import MODES

pytestmark = pytest.mark.filterwarnings("ignore:Level value", "ignore:image is size")
SHORT = [1, 1.2, 0.9, 1.1, 5, 5.3, 4.8, 9]


def noisy(*shape, device="cpu"):
    """Steps and waves, with another amount of noise in each entry of the first dim."""
    clean = (signal(*shape).cumsum(-1) / 3).round() + torch.arange(shape[-1]).div(5).sin()
    sigma = torch.linspace(0.1, 0.6, shape[0]).view(-1, *[1] * (len(shape) - 1))
    return (clean + sigma * signal(*shape)).to(device)


def test_a_short_signal(device):
    x = torch.tensor(SHORT, device=device)
    bayes = [1.0047, 1.1386, 0.9614, 1.0953, 5.0614, 5.2953, 4.8047, 8.9386]
    universal = [1.05, 1.05, 1.05, 1.05, 5.4172, 5.4172, 4.9107, 8.3548]
    assert_close(denoise(x, "haar", 2), bayes, 1e-5)
    assert_close(denoise(x, "haar", 2, threshold="universal"), universal, 1e-5)


@pytest.mark.parametrize("needs_gradient", [False, True])
@pytest.mark.parametrize("rule", ["soft", "hard"])
@pytest.mark.parametrize(
    ("threshold", "method"), [("bayes", "BayesShrink"), ("universal", "VisuShrink")]
)
@pytest.mark.parametrize(
    ("shape", "wavelet", "level"),
    [((3, 1001), "db4", None), ((2, 141, 150), "sym4", 3), ((2, 17, 20, 23), "haar", 2)],
)
def test_each_entry_equals_scikit_image(
    shape, wavelet, level, threshold, method, rule, needs_gradient, device
):
    x, dims = noisy(*shape, device=device), tuple(range(1, len(shape)))
    y = denoise(
        x.clone().requires_grad_(needs_gradient),
        wavelet,
        level,
        dims,
        threshold=threshold,
        rule=rule,
    )
    for ours, entry in zip(y, x.cpu().numpy()):
        options = {"wavelet_levels": level, "method": method, "rescale_sigma": False}
        assert_close(ours, restoration.denoise_wavelet(entry, None, wavelet, rule, **options), 1e-7)


@pytest.mark.parametrize("shape", [(3, 1001), (3, 1002), (2, 70, 81), (1, 40_002), (2, 9, 6, 7)])
def test_sigma_equals_scikit_image(shape, device):
    x = noisy(*shape, device=device)
    expected = [restoration.estimate_sigma(entry) for entry in x.cpu().numpy()]
    assert_close(estimate_sigma(x, dim=range(1, x.ndim)), np.array(expected), 1e-7)
    assert estimate_sigma(x, dim=1, keepdim=True).shape == (shape[0], 1, *shape[2:])


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("count", [1, 2, 1023, 1026, 20_000, 20_001])
@pytest.mark.parametrize("kind", ["spread", "two values", "close", "mostly zero"])
def test_the_median_is_numpys(kind, count, dtype, device):
    values = {
        "spread": (3 * torch.randn(count, dtype=dtype)).exp() + 1e-3,
        "two values": 1 + 9 * (torch.arange(count, dtype=dtype) % 2),
        "close": 1 + 1e-5 * torch.rand(count, dtype=dtype),
        "mostly zero": (torch.rand(count, dtype=dtype) + 1) * (torch.arange(count) % 7 == 0),
    }[kind]
    x = torch.stack([values, -values], 1).flatten().to(device)
    details = torchdwt.dwt(x, "haar")[1].abs().cpu().numpy()
    expected = np.median(details[details > 0]) / 0.6744897501960817
    assert_close(estimate_sigma(x, "haar"), expected, 4 * torch.finfo(dtype).eps)


@pytest.mark.parametrize("shift_invariant", [False, True])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("threshold", ["bayes", "universal"])
def test_a_clean_signal_stays(threshold, dtype, shift_invariant, device):
    ramp = torch.arange(64, dtype=dtype, device=device) / 7
    for x in (0 * ramp, 0 * ramp + 3.3, ramp, ramp[:, None] - 2 * ramp):
        dims = range(x.ndim)
        y = denoise(x, "db2", 2, dims, threshold=threshold, shift_invariant=shift_invariant)
        assert_close(y, x, 30 * torch.finfo(dtype).eps)
        assert estimate_sigma(x, dim=dims) == 0


@pytest.mark.parametrize("wavelet", ["db2", "bior2.2", "rbio3.1"])
@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
def test_sigma_is_that_of_white_noise(wavelet, dtype):
    assert abs(estimate_sigma(2 * torch.randn(1200, 1200, dtype=dtype), wavelet, (0, 1)) - 2) < 0.04


@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
@pytest.mark.parametrize("dim", [(0, 2), (3, 1), (1, 2, 3)])
def test_sigma_is_the_same_whole_and_in_parts(dim, dtype, device):
    x = torch.randn(3, 4, 2, 5, dtype=dtype).to(device, memory_format=torch.channels_last)
    with library.without_kernels():
        expected = estimate_sigma(x, "bior2.2", dim)
    assert_close(estimate_sigma(x, "bior2.2", dim), expected)
    assert_close(estimate_sigma(x.requires_grad_(), "bior2.2", dim), expected)


@pytest.mark.parametrize("needs_gradient", [False, True])
@pytest.mark.parametrize("unit", [2.0**-17, 2.0**-43, 2.0**40])
def test_the_unit_of_the_data_does_not_matter(unit, needs_gradient, device):
    """An EEG in volts, or an MEG in teslas. The finest band has less energy than the noise."""
    x = noisy(2, 400, device=device).float()
    for given in (None, 1.0):
        scaled = (unit * x).requires_grad_(needs_gradient)
        y = denoise(scaled, "db2", 3, sigma=given and given * unit)
        assert_close(y / unit, denoise(x, "db2", 3, sigma=given), 1e-6)
        assert not needs_gradient or torch.autograd.grad(y.sum(), scaled)[0].isfinite().all()


def test_sigma_is_scaled_by_each_bands_gain():
    x, n = noisy(2, 256), 256
    impulses = pywt.wavedec(np.eye(n), "bior3.5", "periodization", 3)
    low, *details = pywt.wavedec(x.numpy(), "bior3.5", "periodization", 3)
    limits = [
        0.3 * np.linalg.norm(band[:, 0]) * math.sqrt(2 * math.log(n)) for band in impulses[1:]
    ]
    expected = pywt.waverec(
        [low, *map(pywt.threshold, details, limits)], "bior3.5", "periodization"
    )
    for wavelet in ("bior3.5", nn.LearnableWavelet("bior3.5", dtype=torch.float64)):
        y = denoise(x, wavelet, 3, mode="periodization", threshold="universal", sigma=0.3)
        assert_close(y, expected)


@pytest.mark.parametrize("mode", ["periodization", "symmetric", "zero"])
def test_shift_invariant_is_the_mean_over_every_shift(mode, device):
    x, margin = noisy(2, 8, 12), 0 if mode == "periodization" else 12
    padded = pywt.pad(x.numpy(), [(0, 0), (margin, margin), (margin, margin)], mode)
    total = 0
    for shift in itertools.product(range(4), repeat=2):
        low, *levels = pywt.wavedec2(np.roll(padded, shift, (1, 2)), "db2", "periodization", 2)
        levels = [[pywt.threshold(d, t) for d in one] for one, t in zip(levels, (0.2, 0.4))]
        y = pywt.waverec2([low, *levels], "db2", "periodization")
        total += np.roll(y, [-k for k in shift], (1, 2))[:, margin:, margin:][:, :8, :12] / 16
    y = denoise(x.to(device), "db2", 2, (1, 2), mode, threshold=[0.2, 0.4], shift_invariant=True)
    assert_close(y, total)


@pytest.mark.parametrize("seed", range(120))
def test_one_plan_equals_its_parts_and_torchs_ops(seed, device, threads):
    rng = random.Random(seed)
    threads(rng.choice([1, 3]))
    shape = [rng.choice([1, 2, 3]) for _ in range(rng.randint(1, 4))]
    dims = rng.sample(range(len(shape)), rng.randint(1, min(len(shape), 3)))
    for dim in dims:
        shape[dim] = rng.choice([1, 2, 5, 9, 16, 33, 301 if len(dims) == 1 else 20])
    x = torch.randn(shape, dtype=rng.choice([torch.float64, torch.complex128]), device=device)
    x = x.mT.contiguous().mT if x.ndim > 1 and rng.random() < 0.3 else x
    entries = [1 if d in dims or rng.random() < 0.3 else n for d, n in enumerate(shape)]
    values = torch.rand(entries, dtype=torch.float64, device=device)
    mode = rng.choice(["orthogonal"] * 3 + [m for m in MODES if "reflect" not in m])
    longest = max(shape[d] for d in dims)
    level = min(rng.randint(1, 3), max((longest - 1).bit_length(), 1))
    options = {
        "threshold": [rng.choice(["bayes", "universal", 0.3, values]) for _ in range(level)],
        "sigma": rng.choice([None, None, 0.4, values]),
        "rule": rng.choice(["soft", "garrote"]),
        "shift_invariant": mode != "orthogonal" and rng.random() < 0.4,
    }
    wavelet = rng.choice(["haar", "db2"] + ["bior2.2"] * (mode != "orthogonal"))
    y = denoise(x, wavelet, level, dims, mode, **options)
    assert_close(denoise(x.clone().requires_grad_(), wavelet, level, dims, mode, **options), y)
    with library.without_kernels():
        assert_close(denoise(x, wavelet, level, dims, mode, **options), y)


@pytest.mark.parametrize("shift_invariant", [False, True])
@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
@pytest.mark.parametrize("rule", ["soft", "garrote"])
def test_gradients(rule, dtype, shift_invariant):
    x = torch.randn(2, 6, 7, dtype=dtype, requires_grad=True)
    value = torch.tensor([0.3, 0.5], dtype=torch.float64).view(2, 1, 1).requires_grad_()

    def call(x, value):
        options = {
            "dim": (1, 2),
            "mode": "periodic",
            "rule": rule,
            "shift_invariant": shift_invariant,
        }
        estimated = denoise(x + x.cumsum(1), "db2", 2, threshold=["universal", "bayes"], **options)
        return estimated, denoise(x, "haar", 2, threshold=[value, "bayes"], sigma=value, **options)

    assert gradcheck(
        call, (x, value), fast_mode=True, check_forward_ad=True, check_batched_grad=True
    )
    assert gradgradcheck(call, (x, value), fast_mode=True)


@pytest.mark.parametrize("start", ["db2", "bior2.2"])
def test_a_learnable_wavelet_gets_its_gradient(start):
    x, wavelet = noisy(2, 40), nn.LearnableWavelet(start, dtype=torch.float64)
    assert_close(denoise(x, wavelet, 2), denoise(x, start, 2))
    assert gradcheck(lambda _: denoise(x, wavelet, 2), tuple(wavelet.parameters()), fast_mode=True)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32, torch.int16])
def test_dtypes(dtype):
    x = (20 * noisy(2, 200)).to(dtype)
    y = denoise(x, "db2")
    assert (
        y.dtype == estimate_sigma(x).dtype == (dtype if dtype.is_floating_point else torch.float32)
    )
    assert_close(y, denoise(x.double(), "db2"), 20 * torch.finfo(y.dtype).eps)
    assert denoise(x[:0], "db2").shape == (0, 200)


@pytest.mark.parametrize("options", [{}, {"threshold": "universal"}, {"shift_invariant": True}])
def test_a_nan_stays_in_its_entry(options, device):
    x = noisy(3, 50, device=device)
    expected = denoise(x, "db2", 2, **options)
    x[1, 20] = math.nan
    y = denoise(x, "db2", 2, **options)
    assert torch.equal(y[::2], expected[::2])
    assert y[1].isnan().any()
    assert estimate_sigma(x).isnan().tolist() == [False, True, False]


def test_bits_do_not_depend_on_the_thread_count(threads):
    x, results = torch.randn(400, 500), []
    for count in (1, 2, 5):
        threads(count)
        results.append(denoise(x, "db2", 2, (0, 1)))
    assert all(torch.equal(y, results[0]) for y in results)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": -1}, "threshold must be 0 or more, got -1"),
        ({"threshold": math.nan}, "threshold must be 0 or more, got nan"),
        ({"threshold": [0.1, np.float32(-1)]}, "threshold must be 0 or more"),
        ({"sigma": -0.5}, "sigma must be 0 or more"),
        ({"threshold": torch.ones(3)}, r"broadcast to \(3, 1\).* got shape \(3,\)"),
        ({"sigma": torch.ones(1, 3, 1)}, r"sigma must broadcast to \(3, 1\)"),
        ({"threshold": [0.1]}, "one for each of 2 levels"),
        ({"threshold": "sure"}, "'bayes', 'universal', a number or a tensor"),
        ({"rule": "firm"}, "rule must be"),
        ({"mode": "orthogonal", "shift_invariant": True}, "use 'periodization'"),
        ({"mode": "orthogonal", "wavelet": "cdf97"}, "needs an orthogonal wavelet"),
    ],
)
def test_errors(options, message):
    with pytest.raises(ValueError, match=message):
        denoise(torch.ones(3, 20), **{"wavelet": "db2", "level": 2} | options)


@pytest.mark.parametrize("name", ["threshold", "sigma"])
@pytest.mark.parametrize("value", [1j, torch.tensor(1j)])
def test_a_complex_threshold_is_refused(name, value):
    with pytest.raises(TypeError, match=f"{name} must be real"):
        denoise(torch.ones(20, dtype=torch.complex64), "db2", **{name: value})


@pytest.mark.parametrize("shape", [(218, 170), (37, 1), (5, 7)])
@pytest.mark.parametrize("wavelet", ["haar", "db4"])
def test_the_orthogonal_mode_is_orthogonal_at_every_size(wavelet, shape, device):
    x, arguments = signal(*shape, device=device), (wavelet, 3, (0, 1), "orthogonal")
    y = torchdwt.lwt(x, *arguments)
    assert_close(y.norm(), x.norm())
    assert_close(torchdwt.lwt_(x.clone(), *arguments), y)
    assert_close(torchdwt.ilwt(y, *arguments), x)
    assert_close(torchdwt.lwt_adjoint(y, *arguments), x)


def test_everything_packed_takes_the_orthogonal_mode():
    x, arguments = signal(218, 171), ("db4", 4, (0, 1), "orthogonal")
    y = torchdwt.lwt(x, *arguments)
    assert_close(torchdwt.tiled.lwt(x, torch.empty_like(x), *arguments, memory="1MiB"), y)
    assert_close(torchdwt.lwt(x, nn.LearnableWavelet("db4", dtype=x.dtype), *arguments[1:]), y)
    assert_close(nn.WaveletLoss(*arguments, distance="l2")(x, 0 * x), x.square().mean())


def test_with_the_orthogonal_mode_it_is_the_proximal_operator():
    x, arguments = torch.randn(21, 17, dtype=torch.complex128), ("db2", 2, (0, 1), "orthogonal")

    def objective(z):
        _, *levels = torchdwt.bands(torchdwt.lwt(z, *arguments[:]), 2, (0, 1))
        penalty = sum(band.abs().sum() for level in levels for band in level.values())
        return (z - x).abs().square().sum() / 2 + 0.7 * penalty

    best = denoise(x, *arguments, threshold=0.7)
    for other in [best + 1e-4 * (x - best), *(best + 1e-4 * torch.randn(20, 21, 17))]:
        assert objective(other) > objective(best)
