"""Calls that people write without a thought, against PyWavelets in float64."""

import fractions

import numpy as np
import pytest
import pywt
import torch
from oracle import assert_close, assert_same_coefficients, leaves, packed, signal

import torchdwt
from torchdwt import compression, nn, stream, tiled

SIGNAL = [2, 7, 1, 8, 2, 8, 1, 9]


def test_the_details_of_wide_integers():
    low, high = torchdwt.dwt(np.array([1, 2, 4, 7]) + 10**8, "haar")
    assert low.dtype == high.dtype == torch.float32
    assert_close(high, [-0.70711, -2.12132], 1e-5)


def streamed(x, **options):
    analyzer = stream.Analyzer("db2", 2, **options)
    return [*map(analyzer.push, x.split(5, -1)), analyzer.flush()]


def tiles(transform, x):
    out = torch.empty(x.shape, dtype=x.dtype if x.is_floating_point() else torch.float32)
    return transform(x, out, "db2", 2, (-2, -1))


CALLS = {
    "wavedec2": lambda x: torchdwt.wavedec2(x, "db2", level=1),
    "level_0": lambda x: torchdwt.wavedec(x, "db2", level=0),
    "twice": lambda x: torchdwt.dwtn(x, "haar", axes=(1, 1)),
    "idwt": lambda x: torchdwt.idwt(x, x, "haar"),
    "lwt": lambda x: torchdwt.lwt(x, "db2", 2),
    "out": lambda x: torchdwt.lwt(x, "db2", out=torch.empty_like(torchdwt.lwt(x, "haar"))),
    "ilwt": lambda x: torchdwt.ilwt(x, "haar"),
    "adjoints": lambda x: [torchdwt.lwt_adjoint(x, "haar"), torchdwt.ilwt_adjoint(x, "haar")],
    "swt": lambda x: torchdwt.swt(x, "db2", 2),
    "iswt": lambda x: torchdwt.iswt([x, x], "haar"),
    "mra": lambda x: torchdwt.mra(x, "haar", 2),
    "modwt": lambda x: [torchdwt.modwt(x, "db2", 2), torchdwt.imodwt(x, "haar")],
    "atrous": lambda x: torchdwt.atrous(x, 2),
    "wpt": lambda x: torchdwt.wpt(x, "db2", 2),
    "iwpt": lambda x: torchdwt.iwpt(x, "haar", 3),
    "dtcwt": lambda x: torch.view_as_real(torchdwt.dtcwt(x, 1)[1]),
    "cwt": lambda x: torchdwt.cwt(x, [2, 3], "gaus1", mode="periodic")[0],
    "layers": lambda x: [layer(x) for layer in (nn.DWT2d(), nn.IDWT1d(), nn.SWT2d(), nn.ISWT1d())],
    "loss": lambda x: nn.WaveletLoss(reduction="none")(x, x.roll(1, -1)),
    "threshold": lambda x: torchdwt.threshold(x, 10**8),
    "firm": lambda x: torchdwt.threshold_firm(x, 10**8, float("inf")),
    "running": streamed,
    "blocks": lambda x: streamed(x, block=8),
    "synthesizer": lambda x: stream.Synthesizer("haar", 1).push([x, x]),
    "tiled": lambda x: [tiles(tiled.lwt, x), tiles(tiled.ilwt, x)],
    "compression": lambda x: compression.keep_largest(x, "haar", share=1).coefficients,
}


@pytest.mark.parametrize("dtype", [np.int32, np.uint32, np.int64, np.uint64])
@pytest.mark.parametrize("name", CALLS)
def test_wide_integers_are_rounded_only_at_the_end(name, dtype):
    values = 10**8 + np.random.default_rng(0).integers(0, 9, (2, 8, 16))
    ours, exact = (leaves(CALLS[name](torch.from_numpy(values.astype(t)))) for t in (dtype, float))
    for path, band in exact.items():
        torch.testing.assert_close(ours[path], band.float(), rtol=2e-7, atol=1e-6)


def test_wide_integers_go_through_many_tiles():
    x = 10**8 + torch.randint(9, (300, 400))
    y = tiled.lwt(x, torch.empty(x.shape), "db2", 4, (0, 1), memory="400KiB")
    expected = torch.from_numpy(packed(x.double(), "db2", 4, (0, 1))).float()
    torch.testing.assert_close(y, expected, rtol=2e-7, atol=1e-2)


@pytest.mark.parametrize("join", [torchdwt.coeffs_to_array, torchdwt.ravel_coeffs])
def test_wide_integers_keep_their_digits_beside_doubles(join):
    low = torch.tensor([10**8 + 1])
    assert join([low, torch.ones(1, dtype=torch.float64)])[0].tolist() == [10**8 + 1, 1]
    assert join([low, low])[0].dtype == torch.float32


def test_bands_of_two_precisions():
    x = torchdwt.idwt(torch.tensor([1.0, 2.0]), torch.zeros(2, dtype=torch.float64), "haar")
    assert x.dtype == torch.float64
    assert_close(x, np.array([1, 1, 2, 2]) / np.sqrt(2))


@pytest.mark.parametrize(
    ("low", "high", "result"),
    [
        (torch.float16, torch.bfloat16, torch.float32),
        (torch.float32, torch.float64, torch.float64),
        (torch.float64, torch.complex64, torch.complex128),
        (torch.int64, torch.float32, torch.float32),
        (torch.uint8, torch.float64, torch.float64),
    ],
)
def test_mixed_bands_are_promoted(low, high, result):
    bands = [torch.randint(9, (2, 6)).to(dtype) for dtype in (low, high)]
    for inverse in (
        lambda bands: torchdwt.waverec(bands, "db2"),
        lambda bands: torchdwt.iswt(bands, "db2"),
        lambda bands: torchdwt.coeffs_to_array(bands, axes=[1])[0],
        lambda bands: stream.Synthesizer("db2", 1).push(bands),
        torchdwt.imra,
    ):
        torch.testing.assert_close(inverse(bands), inverse([band.to(result) for band in bands]))


def test_a_band_replaced_by_numpy_zeros():
    x = torch.randn(30)
    ours, theirs = torchdwt.wavedec(x, "db2"), pywt.wavedec(x.double().numpy(), "db2")
    ours[-1] = theirs[-1] = np.zeros(16)
    assert_close(torchdwt.waverec(ours, "db2"), pywt.waverec(theirs, "db2"), 1e-6)


def test_a_convolution_on_some_bands_under_autocast():
    x, convolution = torch.randn(1, 2, 8, 8), torch.nn.Conv2d(2, 2, 1)
    with torch.autocast("cpu"):
        low, details = torchdwt.dwt2(x, "haar")
        low = convolution(low)
        y = torchdwt.idwt2((low, details), "haar")
    assert (low.dtype, y.dtype) == (torch.bfloat16, torch.float32)
    arrays = low.detach().double().numpy(), [band.double().numpy() for band in details]
    assert_close(y, pywt.idwt2(arrays, "haar"), 1e-6)
    y.sum().backward()
    assert_close(convolution.bias.grad, [32.0, 32.0])


def test_per_is_periodization():
    assert_close(torchdwt.dwt(SIGNAL, "db2", "per")[0], [7.4593, 5.7516, 7.2005, 6.4587], 1e-5)
    x = signal(1, 6, 8)
    assert torch.equal(torchdwt.lwt(x, "db2", mode="per"), torchdwt.lwt(x, "db2"))
    assert nn.WaveletLoss(mode="per").mode == nn.DWT2d(mode="per").mode == "periodization"


@pytest.mark.parametrize(
    ("old", "mode"),
    {
        "zpd": "zero",
        "cpd": "constant",
        "sym": "symmetric",
        "ppd": "periodic",
        "sp1": "smooth",
    }.items(),
)
def test_old_names_of_modes(old, mode):
    assert_same_coefficients(torchdwt.dwt(SIGNAL, "db2", old), pywt.dwt(SIGNAL, "db2", mode), 1e-6)


@pytest.mark.parametrize("stack", [torch.stack, np.stack])
def test_three_details_in_one_tensor(stack):
    x = signal(3, 8)
    low, details = coeffs = torchdwt.dwt2(x, "db2")
    stacked = [low, stack(details)]
    expected = pywt.idwt2((low.numpy(), np.stack(details)), "db2")
    assert_close(torchdwt.idwt2(stacked, "db2"), expected)
    assert_close(torchdwt.waverec2(stacked, "db2"), expected)
    assert torch.equal(torchdwt.coeffs_to_array(stacked)[0], torchdwt.coeffs_to_array(coeffs)[0])
    assert torchdwt.ravel_coeffs(stacked)[1:] == torchdwt.ravel_coeffs(coeffs)[1:]
    assert torch.equal(torchdwt.ravel_coeffs(stacked)[0], torchdwt.ravel_coeffs(coeffs)[0])
    low, details = torchdwt.swt2(x, "db2", 1, trim_approx=True)
    assert_close(torchdwt.iswt2([low, stack(details)], "db2"), x)


@pytest.mark.parametrize(
    "numbers", [SIGNAL, [1.5, 2, True, np.float32(4)], [fractions.Fraction(1, 3), 10**20], [1j, 2]]
)
def test_an_object_array_of_numbers(numbers):
    data = np.array([numbers] * 2, dtype=object)
    expected = pywt.dwt(data.astype(complex if 1j in numbers else float), "db2")
    assert_same_coefficients(torchdwt.dwt(data, "db2"), expected, 1e-6)


def test_a_list_of_tensors_keeps_their_gradients():
    x = signal(3, 8).requires_grad_()
    expected = pywt.dwt(x.detach().numpy(), "db2")
    (gradient,) = torch.autograd.grad(torchdwt.dwt(x, "db2")[1].square().sum(), x)
    for data in (list(x), [list(row) for row in x], (x[0], x[1].float(), x[2])):
        bands = torchdwt.dwt(data, "db2")
        assert_same_coefficients(bands, expected, 1e-6)
        assert_close(torch.autograd.grad(bands[1].square().sum(), x)[0], gradient, 1e-6)


@pytest.mark.parametrize(
    "data", [[torch.ones(2), torch.ones(3)], np.array([1, None]), np.array(["1", 2], dtype=object)]
)
def test_what_is_still_no_array(data):
    with pytest.raises(TypeError, match="data must be a tensor or a"):
        torchdwt.dwt(data, "haar")


@pytest.mark.parametrize("axes", [(0, 0), (1, -1), (1, 0, 1)])
@pytest.mark.parametrize("mode", ["symmetric", "periodization"])
def test_an_axis_named_twice(axes, mode):
    x, wavelets = signal(9, 14), ["db2", "haar", "sym3"][: len(axes)]
    options = wavelets, mode, axes
    ours, theirs = torchdwt.dwtn(x, *options), pywt.dwtn(x.numpy(), *options)
    assert_same_coefficients(ours, theirs)
    assert_close(torchdwt.idwtn(ours, *options, shape=x.shape), x)
    del ours["d" * len(axes)], theirs["d" * len(axes)]
    assert_close(torchdwt.idwtn(ours, *options), pywt.idwtn(theirs, *options))


def test_an_axis_named_twice_in_two_dims():
    x = signal(2, 13)
    ours = torchdwt.dwt2(x, "db2", axes=(1, 1))
    assert_same_coefficients(ours, pywt.dwt2(x.numpy(), "db2", axes=(1, 1)))
    assert_close(torchdwt.idwt2(ours, "db2", axes=(1, 1), shape=x.shape), x)


@pytest.mark.parametrize("mode", ["periodization", ("zero", "symmetric")])
def test_a_layer_with_a_wavelet_for_each_dim(mode):
    x, options = signal(2, 1, 7, 10), (("haar", "db2"), mode)
    low, details = pywt.dwt2(x.numpy(), *options)
    y = nn.DWT2d(*options)(x)
    assert_close(y, np.concatenate([low, *details], 1))
    assert_close(nn.IDWT2d(*options)(y, x.shape), x)
    assert repr(nn.DWT2d(*options)).startswith("DWT2d(('haar', 'db2'), mode=")


def test_a_layer_learns_the_wavelet_of_one_dim():
    x, learned = signal(1, 1, 6, 8), nn.LearnableWavelet("db2", dtype=torch.float64)
    for kind in (nn.DWT2d, nn.SWT2d):
        layer = kind(["haar", learned])
        assert_close(layer(x), kind(["haar", "db2"])(x))
        assert torch.autograd.grad(layer(x).abs().sum(), list(layer.parameters()))[0].all()
    with pytest.raises(ValueError, match="one for each of 2 axes, got 3"):
        nn.DWT2d(["haar"] * 3)


@pytest.mark.parametrize("details", [(1, 1, 0.5), {"dd": 0.5, "ad": 1, "da": 1}])
def test_the_loss_weighs_each_detail(details):
    loss = nn.WaveletLoss("haar", weights=[0, details], reduction="sum")
    assert_close(loss(torch.tensor([[1.0, 2.0], [4.0, 8.0]]), torch.zeros(2, 2)), 7.75, 1e-6)


def test_the_weights_of_details_are_in_the_order_of_pywavelets():
    x, weights = signal(8, 12, 2), [0.5, (1, 2, 3), torch.tensor([4.0, 5.0, 6.0])]
    low, *levels = pywt.wavedec2(x.numpy(), "haar", "periodization", 2, (1, 0))
    bands = [low, *levels[0], *levels[1]]
    expected = sum(w * np.abs(band).sum() for w, band in zip([0.5, 1, 2, 3, 4, 5, 6], bands))
    loss = nn.WaveletLoss("haar", 2, (1, 0), weights=weights, reduction="sum")
    assert_close(loss(x, torch.zeros_like(x)), expected)
    with pytest.raises(ValueError, match=r"or 3 for the details \('da', 'ad', 'dd'\)"):
        nn.WaveletLoss(weights=[1, (1, 2)])


@pytest.mark.parametrize(
    ("saved", "loading"),
    [("db4", "sym4"), ("bior2.2", "rbio2.2"), ("db3", "coif1"), ("db2", "db3")],
)
def test_the_state_of_another_start_is_refused(saved, loading):
    state, layer = (
        nn.DWT2d(nn.LearnableWavelet(saved)).state_dict(),
        nn.DWT2d(nn.LearnableWavelet(loading)),
    )
    before = layer.wavelet.freeze()
    for strict in (True, False):
        with pytest.raises(RuntimeError, match=f"did not start from '{loading}'"):
            layer.load_state_dict(state, strict)
    assert layer.wavelet.freeze() == before


@pytest.mark.parametrize("change", [torch.Tensor.bfloat16, lambda x: 0.3 * x + 0.7 * x])
def test_a_state_survives_casting_and_averaging(change):
    trained, fresh = nn.LearnableWavelet("cdf97"), nn.LearnableWavelet("bior4.4")
    trained.taps.data += 0.5
    fresh.load_state_dict({key: change(value) for key, value in trained.state_dict().items()})
    assert_close(fresh.taps, trained.taps, 1e-2)


@pytest.mark.parametrize(
    "make",
    [
        torchdwt.Wavelet.from_filters,
        lambda taps: torchdwt.Wavelet.from_filters([0.5, 0.5], rec_lo=list(taps)),
        torchdwt.Wavelet.from_lattice,
        lambda taps: torchdwt.Wavelet.from_lifting([("predict", taps)]),
    ],
)
def test_a_parameter_is_not_frozen_unasked(make):
    taps = torch.nn.Parameter(torch.tensor([0.5, 0.5]))
    with pytest.raises(ValueError, match="no gradient.*filter_bank.*LearnableWavelet"):
        make(taps)
    with torch.no_grad():
        assert make(taps) == make(taps.detach())


def typed(name, decimals):
    return pywt.Wavelet(name, np.round(pywt.Wavelet(name).filter_bank, decimals))


@pytest.mark.filterwarnings("ignore:the filters of wavelet")
@pytest.mark.parametrize(
    ("name", "decimals"), [("db4", 4), ("db4", 7), ("sym5", 5), ("bior4.4", 6)]
)
def test_rounded_taps_run_as_given(name, decimals, device):
    x, wavelet = signal(2, 32), typed(name, decimals)
    array, x = x.numpy(), x.to(device)
    bands = pywt.dwt(array, wavelet)
    assert_same_coefficients(torchdwt.dwt(x, wavelet), bands, 1e-12)
    assert_close(torchdwt.idwt(*bands, wavelet), pywt.idwt(*bands, wavelet), 1e-12)
    assert_close(nn.DWT1d(wavelet, "symmetric")(x), np.concatenate(bands), 1e-12)
    assert_same_coefficients(torchdwt.swt(x, wavelet, 2), pywt.swt(array, wavelet, 2), 1e-12)
    assert_close(torchdwt.lwt(x, wavelet, 2), packed(x, wavelet, 2), 1e-12)


def test_what_needs_steps_says_that_it_moves_rounded_taps():
    x, wavelet = signal(32), typed("bior4.4", 5)
    with pytest.warns(UserWarning, match="working in place .* moved by"):
        assert_close(torchdwt.ilwt_(torchdwt.lwt_(x.clone(), wavelet), wavelet), x)
    with pytest.warns(UserWarning, match="mode 'reflect' .* moved by"):
        y = torchdwt.lwt(x, wavelet, mode="reflect")
    assert_close(y, packed(x, "bior4.4", mode="reflect"), 1e-4)
    learned = nn.LearnableWavelet(typed("db4", 5))
    assert_close(learned.angles, nn.LearnableWavelet("db4").angles, 1e-3)


@pytest.mark.parametrize(
    ("call", "limit"),
    [
        (lambda x: torchdwt.wavedec2(x, "haar", level=10**9), "1,000"),
        (lambda x: torchdwt.wavedecn_shapes(x.shape, "haar", level=1001), "1,000"),
        (lambda x: torchdwt.swt(x, "haar", 10**9), "1,000"),
        (lambda x: torchdwt.mra(x, "haar", 10**9), "1,000"),
        (lambda x: torchdwt.wpt(x, "haar", 10**9), "1,000"),
        (lambda x: torchdwt.dwtn(x, "haar"), "16 dims"),
        (lambda x: torchdwt.dwtn(x, "haar", axes=[0] * 22), "16 dims"),
        (lambda x: torchdwt.swtn(x, "haar", 1), "16 dims"),
        (lambda x: torchdwt.idwtn({"a" * 22: x}, "haar"), "16 dims"),
        (lambda x: torchdwt.wavedecn_shapes(x.shape, "haar"), "16 dims"),
    ],
)
def test_the_limits_are_stated(call, limit):
    with pytest.raises(ValueError, match=f"at most {limit}"):
        call(torch.ones([1] * (22 if "dims" in limit else 2)))


@pytest.mark.parametrize("dtype", [torch.float16, torch.float32, torch.complex64])
@pytest.mark.parametrize("mode", ["soft", "garrote", "hard"])
def test_a_threshold_of_zero_changes_nothing(mode, dtype):
    x = torch.tensor([0.0, -2.0, 1e-3], dtype=dtype, requires_grad=True)
    value = torch.zeros((), requires_grad=True)
    assert torch.equal(torchdwt.threshold(x, 0, mode), x)
    y = torchdwt.threshold(x, value, mode)
    assert torch.equal(y, x)
    gradients = torch.autograd.grad(y.abs().sum(), (x, value), materialize_grads=True)
    assert all(gradient.isfinite().all() for gradient in gradients)
