"""cwt against its defining sum on PyWavelets' own ψ, and icwt against signals and a solver."""

import warnings

import numpy as np
import pytest
import pywt
import torch
from torch.testing import assert_close

import torchdwt
from torchdwt import cwt, frequency2scale, icwt, scale2frequency
from torchdwt.engine.fft import overlap_save

pytestmark = pytest.mark.filterwarnings("ignore:Wavelets (from|of) .*family:FutureWarning")

NAMES = [*pywt.wavelist(kind="continuous"), "cmor1.5-1.0", "shan1.5-1.0", "fbsp3-1.5-0.75"]
FAMILIES = ["cmor1.5-1.0", "morl", "mexh", "gaus1", "cgau4", "shan1.5-1.0", "fbsp2-1.0-1.0"]
PADDING = {"zero": "constant", "periodic": "wrap", "symmetric": "symmetric", "reflect": "reflect"}
MODES = list(PADDING)


def psi(name, scale):
    """PyWavelets' ψ(k / scale), for k from -half to half."""
    wavelet = pywt.ContinuousWavelet(name)
    half = int(wavelet.upper_bound * scale)
    # Its bounds are float32, so they are put where that is exact: on a whole multiple of 1 / scale.
    numerator, denominator = float(scale).as_integer_ratio()
    bound = denominator * -(-int(wavelet.upper_bound) // denominator)
    middle = bound // denominator * numerator
    wavelet.lower_bound, wavelet.upper_bound = -bound, bound
    return wavelet.wavefun(length=2 * middle + 1)[0][middle - half : middle + half + 1], half


def defining_sum(x, scales, name, mode="zero", exponent=0.5):
    rows = []
    for scale in scales:
        taps, half = psi(name, scale)
        padded = np.pad(x.numpy(), half, PADDING[mode])
        rows.append(np.correlate(padded, taps, "valid") / scale**exponent)  # it conjugates taps
    return torch.from_numpy(np.stack(rows))


def noise(*shape, dtype=torch.float64):
    return torch.randn(*shape, dtype=dtype)


def test_float32_there_and_back():
    t = torch.arange(3000).double()
    x, scales = torch.cos(0.3 * t) * torch.exp(-(((t - 1500) / 300) ** 2)), scales_for("morl")
    y, _ = cwt(x.float(), scales, "morl")
    assert_close(y.double(), cwt(x, scales, "morl")[0], atol=5e-6, rtol=0)
    assert_close(icwt(y, scales, "morl").double(), x, atol=5e-6, rtol=0)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", NAMES)
def test_equals_the_defining_sum(name, mode):
    x, scales = noise(701), [2, 2.75, 9.5, 40, 133, 500]
    assert_close(
        cwt(x, scales, name, mode=mode)[0], defining_sum(x, scales, name, mode), atol=1e-9, rtol=0
    )


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", ["gaus3", "cmor1.5-1.0"])
def test_every_short_length_and_hop(name, mode):
    scales = [30, 2, 3.5, 2]
    for length in range(1, 24):
        x = noise(length, dtype=torch.complex128 if length % 3 == 0 else torch.float64)
        expected = defining_sum(x, scales, name, mode, exponent=1)
        for hop in (1, 2, 7, 100):
            y, _ = cwt(x, scales, name, mode=mode, hop=hop, norm="l1")
            assert_close(y, expected[:, ::hop], atol=1e-12, rtol=0)


@pytest.mark.parametrize("hop", [1, 3, 64, 1009])
@pytest.mark.parametrize("gradient", [False, True])
@pytest.mark.parametrize("name", ["mexh", "cgau2"])
def test_many_blocks_and_chunks(name, gradient, hop, monkeypatch):
    monkeypatch.setattr(overlap_save.Filtering, "chunk", 3000)
    x, scales = noise(3, 5003), [2, 2.5, 3, 11, 12, 70]
    expected = torch.stack([defining_sum(row, scales, name, "reflect") for row in x], 1)
    y, _ = cwt(x.requires_grad_(gradient), scales, name, mode="reflect", hop=hop)
    assert_close(y, expected[..., ::hop], atol=1e-11, rtol=0)
    if gradient:  # it is the transpose
        weights, other = torch.randn_like(y), noise(*x.shape)
        image, _ = cwt(other, scales, name, mode="reflect", hop=hop)
        (pulled,) = torch.autograd.grad(y, x, weights)
        assert_close((pulled * other).sum(), (weights.conj() * image).sum().real)


def test_a_tone():
    y, frequencies = cwt(np.cos(2 * np.pi * np.arange(1024) / 16), 16, "cmor1.5-1.0")
    assert_close(y[:, 128:-128].abs(), torch.full((1, 768), 2.0).double())
    assert frequencies.tolist() == [1 / 16]


@pytest.mark.parametrize("name", ["morl", "cgau3", "cmor1.5-1.0"])
def test_is_pywavelets_but_for_its_half_sample_delay(name):
    def signal(t):
        return np.exp(-(((t - 500) / 100) ** 2)) * np.cos(2 * np.pi * t * frequency)

    frequency, t = scale2frequency(name, 32), np.arange(1000.0)
    theirs = pywt.cwt(signal(t), 32, name, precision=16)[0]
    assert abs(cwt(signal(t - 0.5), 32, name)[0].numpy() - theirs).max() < 0.01 * abs(theirs).max()


@pytest.mark.parametrize("axis", [0, 1, -1, -3])
def test_any_axis(axis):
    x = noise(9, 12, 7)
    y, _ = cwt(x, [2, 5], "morl", axis=axis, hop=2)
    expected = np.apply_along_axis(
        lambda line: defining_sum(torch.tensor(line), [5], "morl")[0, ::2], axis, x.numpy()
    )
    assert_close(y[1], torch.from_numpy(expected))
    y, _ = cwt(x, [2, 5], "morl", axis=axis)
    last = icwt(y.movedim(axis % 3 + 1, -1), [2, 5], "morl")
    assert_close(icwt(y, [2, 5], "morl", axis=axis), last.movedim(-1, axis))


@pytest.mark.parametrize(
    ("dtype", "real", "complex_", "tolerance"),
    [
        (torch.float16, torch.float16, torch.complex64, 1e-2),
        (torch.bfloat16, torch.bfloat16, torch.complex64, 1e-1),
        (torch.float32, torch.float32, torch.complex64, 2e-5),
        (torch.int16, torch.float32, torch.complex64, 2e-5),
        (torch.complex64, torch.complex64, torch.complex64, 2e-5),
    ],
)
def test_dtypes(dtype, real, complex_, tolerance):
    x = torch.randint(-4, 5, (300,))
    for name, result in (("mexh", real), ("cmor1.5-1.0", complex_)):
        y, _ = cwt(x.to(dtype), [3, 20], name)
        assert y.dtype == result
        assert (y - defining_sum(x.double(), [3, 20], name)).abs().max() < tolerance
        assert icwt(y, [3, 20], name).dtype == result.to_real()
        assert icwt(y, [3, 20], name, real=False).dtype == torch.complex64


def test_empty_batches_and_other_devices():
    for x in (torch.empty(0, 50), torch.empty(3, 50, device="meta")):
        y, _ = cwt(x, [2, 4], "cgau1")
        assert (y.shape, y.dtype, y.device) == ((2, *x.shape), torch.complex64, x.device)
        assert icwt(y, [2, 4], "cgau1").shape == x.shape


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_on_a_gpu():
    x, scales = noise(2, 3000), [2, 9, 80]
    y, _ = cwt(x, scales, "cgau2")
    assert_close(cwt(x.cuda(), scales, "cgau2", hop=3)[0].cpu(), y[..., ::3])
    assert_close(icwt(y.cuda(), scales, "cgau2").cpu(), icwt(y, scales, "cgau2"))


def test_a_wavelet_object_with_its_own_settings():
    x, wavelet = noise(200), pywt.ContinuousWavelet("cmor1.1-0.7")
    assert torch.equal(cwt(x, 5, wavelet)[0], cwt(x, 5, "CMOR1.1-0.7")[0])
    wavelet.center_frequency, wavelet.lower_bound, wavelet.upper_bound = 1, -1, 2
    wavelet.bandwidth_frequency = 1.5
    taps = wavelet.wavefun(length=13)[0]
    expected = np.correlate(np.pad(x, (4, 8)), taps, "valid") / 2
    assert_close(cwt(x, 4, wavelet)[0][0], torch.from_numpy(expected))


def test_wavelist():
    assert torchdwt.wavelist(kind="continuous") == pywt.wavelist(kind="continuous")
    assert torchdwt.wavelist("gaus") == pywt.wavelist("gaus")
    with pytest.raises(ValueError, match="only cwt and icwt"):
        torchdwt.dwt(noise(8), "morl")


@pytest.mark.parametrize("name", NAMES)
def test_frequency_is_the_peak_of_the_spectrum(name):
    spectrum = abs(np.fft.fft(psi(name, 16)[0], 1 << 17))
    frequencies = abs(np.fft.fftfreq(1 << 17))
    top = spectrum >= spectrum.max() * (0.5 if name.startswith("shan") else 1)  # that one is flat
    assert scale2frequency(name, 16) == pytest.approx(frequencies[top].mean(), abs=1e-5)
    ours = cwt(noise(8), [16, 5], name, 0.01)[1]
    assert_close(ours, scale2frequency(name, [16, 5]) * 100)
    assert frequency2scale(name, ours, sampling_period=0.01).tolist() == pytest.approx([16, 5])


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("name", "hop"), [("gaus2", 1), ("cmor1.5-1.0", 3), ("fbsp2-1-1", 1)])
def test_gradients_in_the_data_and_the_scales(name, hop, mode):
    def transform(x, scales):
        return cwt(x, scales, name, mode=mode, hop=hop)

    inputs = noise(2, 11).requires_grad_(), torch.tensor([2.31, 4.57]).double().requires_grad_()
    assert torch.autograd.gradcheck(transform, inputs, fast_mode=True, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(transform, inputs, fast_mode=True)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("real", [True, False])
def test_gradient_of_the_inverse(mode, real):
    y = noise(2, 2, 13, dtype=torch.complex128).requires_grad_()
    assert torch.autograd.gradcheck(
        lambda y: icwt(y, [2, 3], "cgau2", mode=mode, real=real), y, fast_mode=True
    )


def test_torch_func():
    def transform(x):
        return cwt(x, [2.125, 6], "mexh")[0]

    x = noise(3, 40)
    matrix = torch.func.jacrev(transform)(x[0])
    assert_close(matrix @ x[0], transform(x[0]))
    assert_close(torch.func.jacfwd(transform)(x[0]), matrix)
    assert_close(torch.func.vmap(transform, out_dims=1)(x), transform(x))


def test_torch_func_in_the_scales():
    def energy(scales):
        return cwt(torch.arange(30.0).sin(), scales, "morl")[0].square().sum()

    scales = torch.tensor([3.0, 4.5], requires_grad=True)
    assert_close(torch.func.grad(energy)(scales), torch.autograd.grad(energy(scales), scales)[0])


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore")
def test_inside_a_compiled_function():
    def power(x):
        y, _ = cwt(x * 2, [2.5, 7], "cmor1.5-1.0", mode="reflect")
        return icwt(y * y.abs(), [2.5, 7], "cmor1.5-1.0", mode="reflect").square()

    x = noise(2, 90).requires_grad_()
    compiled = torch.compile(power, backend="aot_eager")(x)
    assert_close(compiled, power(x))
    assert_close(*(torch.autograd.grad(y.sum(), x) for y in (compiled, power(x))))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.torchscript
def test_a_trace_of_the_inverse_is_refused():
    with pytest.raises(RuntimeError, match="icwt cannot be traced or exported"):
        torch.jit.trace(lambda y: icwt(y, 2, "mexh"), noise(1, 9))


def tones(length):
    """A periodic signal with every frequency from 1/64 to 1/4."""
    frequencies = torch.fft.fftfreq(length).abs()
    band = (frequencies >= 1 / 64) & (frequencies <= 1 / 4)
    x = torch.fft.ifft(noise(2, length, dtype=torch.complex128) * band, norm="ortho")
    return x.real


def scales_for(name):
    return frequency2scale(name, np.geomspace(1 / 4, 1 / 64, 25))


@pytest.mark.parametrize("norm", ["l2", "l1"])
@pytest.mark.parametrize("name", NAMES)
def test_periodic_round_trip(name, norm):
    x, options = tones(501), {"mode": "periodic", "norm": norm}
    y, _ = cwt(x, scales_for(name), name, **options)
    assert_close(icwt(y, scales_for(name), name, **options), x, atol=1e-10, rtol=0)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", FAMILIES)
def test_round_trip_away_from_the_ends(name, mode):
    def error(length):
        t, scales = torch.arange(length).double(), scales_for(name)[::2]
        x = torch.cos(0.31 * t + 1) + torch.sin(0.13 * t)
        return icwt(cwt(x, scales, name, mode=mode)[0], scales, name, mode=mode) - x

    assert error(4001).square().mean().sqrt() < 0.04
    assert error(40000)[15000:-15000].abs().max() < 1e-3


@pytest.mark.parametrize(("mode", "shift", "half"), [("symmetric", 0.5, 200), ("reflect", 0, 199)])
@pytest.mark.parametrize("name", FAMILIES)
def test_a_signal_that_mirrors_smoothly_comes_back_to_its_ends(name, mode, shift, half):
    x = torch.cos(torch.pi * 31 * (torch.arange(200).double() + shift) / half)
    y, _ = cwt(x, scales_for(name), name, mode=mode)
    assert_close(icwt(y, scales_for(name), name, mode=mode), x, atol=1e-10, rtol=0)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", ["morl", "cmor1.5-1.0"])
def test_complex_round_trip(name, mode):
    t = torch.arange(2000).double()
    x = torch.exp(0.3j * t - ((t - 1000) / 150) ** 2)
    y, _ = cwt(x, scales_for(name), name, mode=mode)
    assert_close(icwt(y, scales_for(name), name, mode=mode, real=False), x, atol=1e-9, rtol=0)


@pytest.mark.parametrize("mode", MODES[1:])
def test_the_inverse_of_any_coefficients_is_the_least_squares_one(mode):
    name, scales = "shan1.5-0.5", [1.0, 1.25, 2]  # these cover every frequency
    matrix = torch.stack([defining_sum(e, scales, name, mode) for e in torch.eye(20).double()], -1)
    y = noise(3, 20, dtype=torch.complex128)
    weights = torch.ones(20).double()
    if mode == "reflect":  # its ends occur once in a period, and other samples twice
        weights[[0, -1]] = 0.5**0.5
    equations = torch.view_as_real(matrix * weights[:, None]).mT.flatten(0, 2)
    solution = torch.linalg.lstsq(equations, torch.view_as_real(y * weights).view(-1, 1)).solution
    assert_close(icwt(y, scales, name, mode=mode), solution[:, 0])


@pytest.mark.parametrize("mode", MODES)
def test_the_inverse_of_the_shortest_signals(mode):
    for length in (1, 2, 3):
        x = noise(length)
        y, _ = cwt(x, [1, 2], "shan1.5-0.5", mode=mode)
        back = icwt(y, [1, 2], "shan1.5-0.5", mode=mode)
        assert (back - x).norm() < (0.1 if mode == "zero" else 1e-12) * x.norm()


def test_frequencies_outside_the_band_are_dropped():
    t = torch.arange(1024).double() * torch.pi / 512
    inside, scales = torch.cos(64 * t), [12, 16, 20]
    y, _ = cwt(inside + 5 + torch.cos(400 * t), scales, "cmor1.5-1.0", mode="periodic")
    assert_close(icwt(y, scales, "cmor1.5-1.0", mode="periodic"), inside)


def test_aliasing_is_warned_of():
    with pytest.warns(UserWarning, match="aliases at scale 1: below scale 2,") as caught:
        cwt(noise(20), [4, 1], "cmor1.5-1.0")
    assert caught[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        cwt(noise(20), frequency2scale("morl", torch.tensor(0.5)), "morl")


@pytest.mark.parametrize(
    ("name", "better", "factor"),
    [
        ("cmor200-1.0", "cmor2-10", 10),
        ("cmor5000-0.5", "cmor0.5-50", 100),
        ("fbsp3-0.05-1", "fbsp3-0.5-10", 10),
        ("shan0.02-1", "shan0.2-10", 10),
    ],
)
def test_a_wavelet_that_its_bounds_cut_off_is_warned_of(name, better, factor):
    x = torch.cos(2 * torch.pi * torch.arange(9000).double() / 20)
    with pytest.warns(UserWarning, match=f"Use '{better}'.* at {factor} times the scale") as caught:
        cwt(x, 20, name)
    assert caught[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        y, frequency = cwt(x, 20 * factor, better, norm="l1", mode="periodic")
    assert frequency.item() == pytest.approx(scale2frequency(name, 20))
    if name == "cmor200-1.0":
        assert_close(y.abs(), torch.full((1, 9000), 0.5).double())


@pytest.mark.parametrize("name", ["cmor1.5-1.0", "morl", "mexh"])
def test_a_mean_that_spoils_the_inverse_is_warned_of(name):
    tone, scales = torch.sin(2 * torch.pi * torch.arange(2000) / 50), np.geomspace(2, 500, 40)
    with pytest.warns(UserWarning, match="large mean.*mode='symmetric'") as caught:
        icwt(cwt(8 + tone, scales, name)[0], scales, name)
    assert caught[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for x, mode in ((8 + tone, "symmetric"), (tone, "zero")):
            error = (icwt(cwt(x, scales, name, mode=mode)[0], scales, name, mode=mode) - x)[
                500:-500
            ]
            assert (error - error.mean()).abs().max() < 0.05


def test_what_cannot_fit_is_refused_but_fits_with_a_hop():
    x, scales = torch.zeros(1).expand(10**6, 10**6), np.arange(2, 102)
    with pytest.raises(MemoryError, match=r"100 scales .* needs 727.6 TiB.*hop="):
        cwt(x, scales, "cmor1.5-1.0")
    assert cwt(x[0], scales, "cmor1.5-1.0", hop=10**5)[0].shape == (100, 10)
    with pytest.raises(MemoryError, match=r"wavelet at scale 1e\+15"):
        cwt(noise(5), 1e15, "mexh", mode="periodic")
    assert_close(
        cwt([1.0, 2], 1e16, "morl")[0], torch.full((1, 2), 3).double() / 1e8, atol=0, rtol=1e-9
    )


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        *(
            ({"scales": [2, bad]}, ValueError, "scales must be positive and finite")
            for bad in (0, -1, np.nan, np.inf)
        ),
        ({"scales": []}, ValueError, "scales must be one number or"),
        ({"scales": [[2, 3]]}, ValueError, r"shape \(1, 2\)"),
        ({"scales": [2j]}, TypeError, "scales must be real"),
        ({"scales": "morl"}, TypeError, "scales must be a tensor or an array"),
        ({"wavelet": "db4"}, ValueError, "not a continuous wavelet.*kind='continuous'"),
        ({"wavelet": "morlet"}, ValueError, "Did you mean 'morl'"),
        ({"wavelet": "cmor1.5"}, ValueError, "bandwidth and centre, as in 'cmor1.5-1.0'"),
        ({"wavelet": "cmor0-1"}, ValueError, "bandwidth of 'cmor0-1' must be a positive"),
        ({"wavelet": "fbsp1.5-1-1"}, ValueError, "positive integer"),
        ({"wavelet": pywt.Wavelet("haar")}, TypeError, "continuous wavelet"),
        ({"sampling_period": 0}, ValueError, "sampling_period must be positive"),
        ({"sampling_period": [1, 2]}, ValueError, "one number"),
        ({"hop": 0}, ValueError, "hop must be at least 1"),
        ({"hop": 1.5}, TypeError, "hop must be an integer"),
        ({"mode": "smooth"}, ValueError, "mode must be one of"),
        ({"norm": 2}, ValueError, "norm must be"),
        ({"axis": 1}, ValueError, "axis must be from -1 to 0"),
        ({"data": []}, ValueError, "empty"),
    ],
)
def test_bad_arguments(change, error, message):
    with pytest.raises(error, match=message):
        cwt(**{"data": noise(16), "scales": [2, 3], "wavelet": "morl"} | change)


def test_the_inverse_needs_a_row_for_each_scale():
    with pytest.raises(ValueError, match=r"first dim of 3.*\(2, 16\)"):
        icwt(noise(2, 16), [2, 3, 4], "morl")


def test_the_inverse_takes_wide_integers_in_double_precision():
    scales, y = [4, 6, 9], 2**40 + torch.randint(-99, 99, (3, 64))
    exact = torchdwt.icwt(y.double(), scales, "mexh", mode="periodic")
    assert torch.equal(torchdwt.icwt(y, scales, "mexh", mode="periodic"), exact.float())
