import itertools

import pytest
import pywt
import torch
import torch.nn.functional as F
from oracle import assert_close

import torchdwt
from torchdwt import nn
from torchdwt.engine.reference.boundary import MODES

PAIRS = {1: (nn.DWT1d, nn.IDWT1d), 2: (nn.DWT2d, nn.IDWT2d), 3: (nn.DWT3d, nn.IDWT3d)}
ORDER = {
    1: ["a", "d"],
    2: ["aa", "da", "ad", "dd"],
    3: ["".join(key) for key in itertools.product("ad", repeat=3)],
}


def stacked(bands, layout):
    return torch.stack(bands, 1 if layout == "band_major" else 2).flatten(1, 2)


@pytest.mark.parametrize("layout", ["band_major", "channel_major"])
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("name", "sizes"), [("db3", (21,)), ("bior2.2", (9, 12)), ("haar", (4, 5, 6))]
)
def test_values_match_pywavelets(name, sizes, mode, layout, device):
    rank, x = len(sizes), torch.randn(2, 3, *sizes, dtype=torch.float64)
    forward, inverse = (layer(name, mode, layout=layout) for layer in PAIRS[rank])
    bands = pywt.dwtn(x.numpy(), name, mode, range(-rank, 0))
    y = forward(x.to(device))
    assert_close(y, stacked([torch.tensor(bands[key]) for key in ORDER[rank]], layout))
    assert_close(forward(x[0].to(device)), y[0])
    assert_close(inverse(y)[..., 0], pywt.idwtn(bands, name, mode, range(-rank, 0))[..., 0])
    for output_size in (sizes, x.shape):
        assert_close(inverse(y, output_size), x, 1e-14)
    assert_close(inverse(y[0], sizes), x[0], 1e-14)


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32, torch.bfloat16])
@pytest.mark.parametrize("mode", ["periodization", "symmetric", "constant", "reflect"])
def test_haar_on_odd_planes(mode, dtype, threads):
    """They have a loop of their own: its last vector overlaps, and threads share its rows."""
    threads(2)
    tolerance = {torch.float64: 1e-14, torch.float32: 1e-6, torch.bfloat16: 1e-2}[dtype]
    layer = nn.DWT2d("haar", mode, bands=("dd", "aa", "da"), gains=(2, 1, -0.5))
    sizes = [(3, 2, h, w) for h in (3, 4, 7) for w in range(5, 36)]
    for size in [*sizes, (1, 1, 601, 333), (2, 700, 7, 7)]:
        x = torch.randn(*size[:3], size[3] + 1).to(dtype)[..., 1:]
        bands = pywt.dwtn(x.double().numpy(), "haar", mode, axes=(2, 3))
        expected = [g * torch.from_numpy(bands[key]) for key, g in zip(layer.bands, layer.gains)]
        assert_close(layer(x).double(), torch.cat(expected, 1), tolerance)


def test_bands_are_chosen_ordered_and_scaled(device):
    x, options = torch.randn(2, 3, 10, 14).double(), {"bands": ("dd", "aa"), "gains": (-2, 0.5)}
    bands = {k: torch.tensor(v) for k, v in pywt.dwtn(x, "db2", "periodization", (2, 3)).items()}
    y = nn.DWT2d("db2", **options)(x.to(device))
    assert_close(y, torch.cat([-2 * bands["dd"], bands["aa"] / 2], 1))
    kept = {key: bands[key].numpy() for key in ("dd", "aa")}
    assert_close(nn.IDWT2d("db2", **options)(y), pywt.idwtn(kept, "db2", "periodization", (2, 3)))
    assert_close(nn.DWT2d(bands=("aa",), gains=0.5)(x.to(device)), F.avg_pool2d(x, 2))


@pytest.mark.parametrize(
    ("options", "layout", "formula"),
    [
        (
            {"mode": "zero", "layout": "channel_major"},
            "channel_major",
            lambda A, H, V, D: [A, H, V, D],
        ),
        (
            {"bands": ("aa", "ad", "da", "dd"), "gains": (1, -1, -1, 1)},
            "band_major",
            lambda A, H, V, D: [A, -V, -H, D],
        ),
        (
            {"mode": "reflect", "gains": 0.5},
            "band_major",
            lambda *bands: [band / 2 for band in bands],
        ),
        ({"bands": ("aa", "ad", "da", "dd")}, "band_major", lambda A, H, V, D: [A, V, H, D]),
    ],
    ids=["WTConv", "MWCNN", "Cosmos", "WaveCNet"],
)
def test_published_layers(options, layout, formula, device):
    x = torch.randn(2, 5, 8, 12, dtype=torch.float64)
    A, details = pywt.dwt2(x.numpy(), "haar")
    y = nn.DWT2d(**options)(x.to(device))
    assert_close(y, stacked(formula(*map(torch.tensor, (A, *details))), layout))
    assert_close(nn.IDWT2d(**options)(y), x)


@pytest.mark.parametrize(
    ("options", "padding"),
    [
        ({"mode": "zero", "layout": "channel_major"}, "constant"),
        ({"mode": "reflect", "gains": 0.5}, "reflect"),
    ],
    ids=["WTConv", "Cosmos"],
)
@pytest.mark.parametrize(("rows", "columns"), [(7, 7), (6, 9)])
def test_published_layers_pad_an_odd_size_at_its_end(options, padding, rows, columns):
    x, down, up = torch.randn(2, 3, rows, columns), nn.DWT2d(**options), nn.IDWT2d(**options)
    y = down(x)
    assert_close(y, down(F.pad(x, (0, columns % 2, 0, rows % 2), padding)), 1e-6)
    assert_close(up(y.sin(), x.shape), up(y.sin())[..., :rows, :columns], 1e-6)


@pytest.mark.parametrize("wavelet", ["haar", "db2", "dmey", nn.LearnableWavelet("db2")], ids=str)
@pytest.mark.parametrize("layout", ["band_major", "channel_major"])
@pytest.mark.parametrize("shape", [(2, 20, 6, 8), (2, 1, 6, 8), (2, 3, 4, 6, 8)])
def test_channels_last_stays(shape, layout, wavelet, device):
    last = torch.channels_last if len(shape) == 4 else torch.channels_last_3d
    forward, inverse = (layer(wavelet, layout=layout) for layer in PAIRS[len(shape) - 2])
    x = torch.randn(shape, device=device)
    y, expected = forward(x.to(memory_format=last)), forward(x)
    assert y.is_contiguous(memory_format=last)
    assert inverse(y).is_contiguous(memory_format=last)
    assert expected.is_contiguous()
    assert inverse(expected).is_contiguous()
    assert_close(y, expected, 1e-5)
    assert_close(inverse(y), inverse(expected), 1e-5)


@pytest.mark.parametrize("memory_format", [torch.contiguous_format, torch.channels_last])
@pytest.mark.parametrize("layout", ["band_major", "channel_major"])
def test_the_kernels_write_the_layout_with_no_copy(layout, memory_format):
    x = torch.randn(2, 3, 8, 8).to(memory_format=memory_format).requires_grad_()
    gradient = torch.ones_like(x)
    with torch.profiler.profile() as profile:
        y = nn.IDWT2d("db2", layout=layout)(nn.DWT2d("db2", layout=layout)(x))
        torch.autograd.grad(y, x, gradient)
    names = [event.name for event in profile.events()]
    assert names.count("torchdwt::transform") == 4
    assert not {"aten::copy_", "aten::cat", "aten::mul"} & set(names)


@pytest.mark.parametrize("layout", ["band_major", "channel_major"])
@pytest.mark.parametrize("mode", ["periodization", "symmetric"])
def test_derivatives(mode, layout):
    options = {"layout": layout, "bands": ("da", "aa"), "gains": (3, -0.5)}
    x = torch.randn(1, 2, 5, 4, dtype=torch.float64, requires_grad=True)
    for layer in PAIRS[2]:
        assert torch.autograd.gradcheck(
            layer("db2", mode, **options), x, check_forward_ad=True, check_batched_grad=True
        )
        assert torch.autograd.gradgradcheck(layer("db2", mode, **options), x)


def test_a_fixed_wavelet_has_no_state_and_follows_its_input(device):
    model = torch.nn.Sequential(nn.DWT3d("db2"), torch.nn.PReLU(init=1), nn.IDWT3d("db2"))
    assert list(model.state_dict()) == ["1.weight"]
    x = torch.randn(1, 2, 4, 6, 8)
    before, optimiser = model[0](x), torch.optim.SGD(model.requires_grad_().parameters(), 1)
    model(x).sum().backward()
    optimiser.step()
    assert torch.equal(model[0](x), before)
    forward, _, inverse = model.half().to("meta")
    for dtype, tolerance in [(torch.bfloat16, 3e-2), (torch.float64, 2e-15)]:
        y = inverse(forward(x.to(device, dtype)))
        assert (y.dtype, y.device.type) == (dtype, device)
        assert_close(y, x, tolerance)


def test_the_cases_that_trip_other_layers(device):
    def tensor(values):
        return torch.as_tensor(values, device=device)

    assert_close(nn.DWT1d()(tensor([[200] * 4]).byte()), [[282.84] * 2, [0] * 2], 1e-4)
    assert_close(nn.DWT2d()(tensor([[[1, 2], [4, 8]]])).flatten(), [7.5, -4.5, -2.5, 1.5], 1e-6)
    assert nn.IDWT2d()(nn.DWT2d()(tensor(torch.ones(0, 3, 4, 6)))).shape == (0, 3, 4, 6)
    tiny = torch.randn(10, 1, 2, 2).double()
    expected = pywt.dwt2(tiny.numpy(), "db4", "periodization")[0]
    assert_close(nn.DWT2d("db4")(tensor(tiny))[:, :1], expected)
    z, layer = tensor(torch.randn(2, 9, dtype=torch.complex64)), nn.DWT1d("db4")
    assert_close(layer(z), torch.complex(layer(z.real), layer(z.imag)), 1e-6)
    ones = tensor(torch.ones(2, 1, 64))
    ones[0, 0, 30] = torch.nan
    assert layer(ones).isnan().sum((1, 2)).tolist() == [8, 0]
    x = tensor(torch.ones(1, 12)).requires_grad_()
    nn.DWT1d("db2", "symmetric", bands=("a",))(x).sum().backward()
    assert x.grad[0, 0].item() == pytest.approx(1.544, abs=1e-3)


Y = torch.ones(1, 4, 3, 5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nn.DWT2d()(Y[0, 0]), r"\(N, C, H, W\) or \(C, H, W\).*got \(3, 5\)"),
        (lambda: nn.IDWT1d()(Y), r"\(N, C, L\).*got \(1, 4, 3, 5\)"),
        (lambda: nn.DWT2d()(Y[..., :0]), "above 0"),
        (lambda: nn.DWT2d(mode="reflect")(Y[..., :1]), "2 or more samples"),
        (lambda: nn.IDWT2d()(Y[:, :3]), "multiple of 4 channels.*got 3"),
        (lambda: nn.DWT2d(bands=("ll",)), "a or d.*got 'll'"),
        (lambda: nn.DWT3d(bands=("aa",)), "each of 3 axes"),
        (lambda: nn.DWT2d(bands=("aa", "aa")), "only once"),
        (lambda: nn.DWT2d(bands=()), "at least one"),
        (lambda: nn.DWT2d(gains=(1, 2)), r"or 4 for the bands.*got \(1, 2\)"),
        (lambda: nn.DWT2d(gains=torch.nan), "finite"),
        (lambda: nn.DWT2d(gains=torch.ones(4, requires_grad=True)), "constants"),
        (lambda: nn.IDWT2d(gains=(1, 0, 1, 1)), "none may be zero"),
        (lambda: nn.IDWT2d()(Y, (7, 10)), r"must be \(6, 10\).*got \(7, 10\)"),
        (lambda: nn.IDWT2d()(Y, (6,)), r"must be \(6, 10\).*got \(6,\)"),
        (lambda: nn.IDWT2d("db4", "zero")(Y), "at least 4 samples, got 3"),
        (lambda: nn.DWT2d(layout="nchw"), "band_major"),
        (lambda: nn.DWT2d(mode="wrap"), "mode must be"),
        (lambda: nn.DWT2d("harr"), "Did you mean 'haar'"),
        (lambda: nn.WaveletLoss(level=2, weights=[1, 2]), "3 finite numbers"),
        (lambda: nn.WaveletLoss(reduction="avg"), "reduction must be"),
        (lambda: nn.WaveletLoss()(Y, Y[0]), r"shape \(1, 4, 3, 5\), got \(4, 3, 5\)"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(("distance", "power"), [("l1", 1), ("l2", 2)])
def test_the_loss_weighs_the_bands_of_pywavelets(distance, power, device):
    a, b = torch.randn(2, 3, 16, 24, dtype=torch.float64, device=device)
    ours, theirs = (pywt.wavedec2(x.cpu().numpy(), "db2", "periodization", 2) for x in (a, b))
    weights, expected = [0.5, 2.0, 3.0], 0
    for weight, own, other in zip(weights, ours, theirs):
        expected += weight * sum((abs(p - q) ** power).sum() for p, q in zip(own, other))

    def loss(reduction):
        return nn.WaveletLoss("db2", 2, weights=weights, distance=distance, reduction=reduction)

    assert_close(loss("sum")(a, b), expected)
    assert_close(loss("mean")(a, b), expected / a.numel())
    finest = torchdwt.bands(loss("none")(a, b), 2, (1, 2))[2]["dd"]
    assert_close(finest, 3 * abs(ours[2][2] - theirs[2][2]) ** power)
    small = [x[0, :4, :5].clone().requires_grad_() for x in (a, b)]
    assert torch.autograd.gradcheck(loss("sum"), small)


def test_an_orthogonal_squared_loss_is_the_mean_squared_error():
    a, b = torch.randint(256, (2, 3, 40), dtype=torch.uint8)
    loss, expected = nn.WaveletLoss("sym4", 3, -1, distance="l2"), F.mse_loss(a.float(), b.float())
    for dtype in (torch.uint8, torch.float16, torch.complex64):
        assert_close(loss(a.to(dtype), b.to(dtype)), expected, 1e-5)
