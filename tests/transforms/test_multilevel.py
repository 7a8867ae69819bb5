"""The PyWavelets family against PyWavelets."""

import inspect

import numpy as np
import pytest
import pywt
import torch
from oracle import NAMES, assert_close, assert_same_coefficients, leaves
from torch.autograd import gradcheck, gradgradcheck
from torch.utils._pytree import tree_map

import torchdwt

MODES = pywt.Modes.modes
OURS = ("Wavelet", "cwt", "scale2frequency", "frequency2scale")  # with contracts of their own
SHARED = [name for name in torchdwt.__all__ if name not in OURS and hasattr(pywt, name)]

pytestmark = pytest.mark.filterwarnings("ignore:Level value")


def noise_like(coefficients):
    return tree_map(lambda band: torch.randn(band.shape, dtype=torch.float64).numpy(), coefficients)


@pytest.mark.parametrize("name", SHARED)
def test_signatures(name):
    def described(function):
        parameters = inspect.signature(function).parameters.values()
        return [(p.name, p.default) for p in parameters if p.kind != p.KEYWORD_ONLY]

    assert described(getattr(torchdwt, name)) == described(getattr(pywt, name))


@pytest.mark.parametrize("name", NAMES)
def test_every_wavelet_in_every_mode_and_rank(name):
    length = pywt.Wavelet(name).dec_len
    shapes = [(1,), (2,), (3,), (7,), (2 * length,), (2 * length + 1,), (2, 9), (12, 5), (3, 2, 5)]
    for mode in MODES:
        for shape in shapes:
            if shape == (1,) and "reflect" in mode:
                continue  # refused, as test_errors shows
            x = torch.randn(shape, dtype=torch.float64).numpy()
            expected = pywt.dwtn(x, name, mode)
            assert_same_coefficients(torchdwt.dwtn(x, name, mode), expected)
            noise = noise_like(expected)
            assert_close(torchdwt.idwtn(noise, name, mode), pywt.idwtn(noise, name, mode))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("forward", "inverse", "shape", "options"),
    [
        ("dwt2", "idwt2", (10, 1, 2, 2), {}),
        ("dwt2", "idwt2", (9, 3, 14), {"axes": (2, 0)}),
        ("dwtn", "idwtn", (2, 8, 3, 16, 16), {"axes": (1, 3, 4)}),
        ("wavedec", "waverec", (3, 131, 4), {"axis": 1}),
        ("wavedec2", "waverec2", (2, 45, 62), {}),
        ("wavedecn", "waverecn", (29, 30, 31), {}),
        ("wavedecn", "waverecn", (15, 14, 15, 16), {}),
    ],
)
def test_structures_and_shapes(forward, inverse, shape, options, mode, device):
    x = torch.randn(shape, dtype=torch.float64, device=device)
    expected = getattr(pywt, forward)(x.cpu().numpy(), "db4", mode, **options)
    ours = getattr(torchdwt, forward)(x, "db4", mode, **options)
    assert_same_coefficients(ours, expected)
    assert_close(getattr(torchdwt, inverse)(ours, "db4", mode, **options, shape=shape), x)
    noise = noise_like(expected)
    moved = tree_map(lambda band: torch.tensor(band, device=device), noise)
    assert_close(
        getattr(torchdwt, inverse)(moved, "db4", mode, **options),
        getattr(pywt, inverse)(noise, "db4", mode, **options),
    )


def test_odd_sizes_come_back_exactly():
    x = torch.randn(22, 155, 128)
    back = torchdwt.waverecn(torchdwt.wavedecn(x, "db2", level=2), "db2", shape=x.shape)
    assert_close(back, x, 2e-6)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("shape", [(301,), (7, 9), (51, 70), (6, 7, 40)])
def test_haars_details_of_flat_data_are_exactly_zero(shape, dtype):
    flat = torch.rand(20, *[1] * len(shape), dtype=dtype).expand(20, *shape).contiguous()
    _, *levels = torchdwt.wavedecn(flat, "haar", level=2, axes=range(1, flat.ndim))
    assert not any(band.any() for band in leaves(levels).values())


def test_the_bands_of_a_tiny_image():
    a, (h, v, d) = torchdwt.dwt2([[1, 2], [4, 8]], "haar")
    assert [band.item() for band in (a, h, v, d)] == pytest.approx([7.5, -4.5, -2.5, 1.5])


def test_a_wavelet_and_a_mode_for_each_axis_and_the_objects_of_pywavelets():
    x = torch.randn(70, 41, dtype=torch.float64).numpy()
    for wavelets in (("db2", pywt.Wavelet("bior2.4")), ["dmey", "haar"]):
        arguments = wavelets, (pywt.Modes.smooth, "periodization")
        expected = pywt.wavedec2(x, *arguments, 2)
        assert_same_coefficients(torchdwt.wavedec2(x, *arguments, 2), expected)
        assert_close(torchdwt.waverec2(expected, *arguments), pywt.waverec2(expected, *arguments))
    for mode in MODES:
        assert_same_coefficients(
            torchdwt.dwt(x, "db2", getattr(pywt.Modes, mode)), pywt.dwt(x, "db2", mode)
        )


def test_none_is_a_band_of_zeros(device):
    a = torch.randn(6, 6, dtype=torch.float64)
    for name, arguments in [
        ("idwt", (a, None)),
        ("idwt", (None, a)),
        ("idwt2", ((None, (None, a, None)),)),
        ("idwtn", ({"da": a, "dd": None},)),
        ("waverec", ([a, None, None],)),
        ("waverec2", ([a, (None, None, None), (None, None, None)],)),
        ("waverecn", ([None, {"ad": a}],)),
    ]:
        ours = tree_map(lambda t: None if t is None else t.to(device), arguments)
        theirs = tree_map(lambda t: None if t is None else t.numpy(), arguments)
        assert_close(getattr(torchdwt, name)(*ours, "db2"), getattr(pywt, name)(*theirs, "db2"))


def test_levels():
    x = torch.randn(40, dtype=torch.float64)
    assert torch.equal(torchdwt.waverec(torchdwt.wavedec(x, "db2", level=0), "db2"), x)
    with pytest.warns(UserWarning, match="Level value of 6 is too high") as caught:
        ours = torchdwt.wavedec(x, "db2", level=6)
    assert caught[0].filename == __file__
    assert_same_coefficients(ours, pywt.wavedec(x.numpy(), "db2", level=6))
    assert [band.shape for band in torchdwt.wavedec(x[None][:0], "haar", level=1)] == [(0, 20)] * 2


def test_array_likes(tmp_path):
    x = np.random.default_rng(0).normal(size=(6, 10))
    np.save(tmp_path / "x.npy", x)
    fields = np.zeros(x.shape, [("pad", "u1"), ("value", "f8")])
    fields["value"] = x
    mapped = np.load(tmp_path / "x.npy", mmap_mode="r")
    for data in (
        x.tolist(),
        mapped,
        x.astype(">f8"),
        np.asfortranarray(x),
        x[::-1].copy()[::-1],
        fields["value"],
    ):
        assert_same_coefficients(torchdwt.dwt2(data, "db2"), pywt.dwt2(x, "db2"))
        assert np.array_equal(data, x)


@pytest.mark.parametrize("name", ["db3", "dmey"])
@pytest.mark.parametrize(
    ("dtype", "tolerance"),
    [(torch.complex64, 2e-5), (torch.float32, 2e-5), (torch.float16, 1e-3), (torch.bfloat16, 8e-3)],
)
def test_dtypes_are_kept_also_under_autocast(name, dtype, tolerance, device):
    x = torch.randn(9, 20, device=device, dtype=dtype, requires_grad=True)
    with torch.autocast(device):
        ours = torchdwt.dwt2(x, name)
    wide = x.detach().cpu().to(torch.complex128 if dtype.is_complex else torch.float64)
    assert_same_coefficients(ours, pywt.dwt2(wide.numpy(), name), tolerance)
    ours[0].abs().sum().backward()
    assert {band.dtype for band in leaves(ours).values()} == {x.grad.dtype} == {dtype}


@pytest.mark.parametrize("mode", MODES)
def test_a_nan_reaches_only_what_pywavelets_lets_it(mode, device):
    x = torch.ones(4, 64, dtype=torch.float64)
    x[1, 30] = x[2, 0] = torch.nan
    for ours, theirs in zip(
        torchdwt.dwt(x.to(device), "db4", mode), pywt.dwt(x.numpy(), "db4", mode)
    ):
        assert ours.isnan().tolist() == np.isnan(theirs).tolist()


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("name", "shape"), [("db2", (6, 5)), ("bior2.4", (2,)), ("db3", (13,)), ("dmey", (5,))]
)
def test_derivatives(name, shape, mode, device):
    x = torch.randn(shape, dtype=torch.float64, device=device, requires_grad=True)
    keys = list(torchdwt.dwtn(x, name, mode))
    bands = [
        torch.randn_like(band).requires_grad_() for band in torchdwt.dwtn(x, name, mode).values()
    ]
    one_detail = [*(band.detach() for band in bands[:-1]), bands[-1]]

    def forward(x):
        return tuple(torchdwt.dwtn(x, name, mode).values())

    def inverse(*bands, shape=None):
        return torchdwt.idwtn(dict(zip(keys, bands)), name, mode, shape=shape)

    for function, inputs in [
        (forward, [x]),
        (inverse, bands),
        (lambda *b: inverse(*b, shape=shape), one_detail),
    ]:
        assert gradcheck(
            function, inputs, check_forward_ad=True, check_batched_grad=True, fast_mode=True
        )
        assert gradgradcheck(function, inputs, fast_mode=True)


def test_the_gradient_is_not_the_inverse():
    x = torch.zeros(12, dtype=torch.float64, requires_grad=True)
    torchdwt.dwt(x, "db2")[0].sum().backward()
    assert x.grad[0].item() == pytest.approx(1.544, abs=1e-3)
    assert_close(x.grad, pywt.dwt(np.eye(12), "db2")[0].sum(1))


def test_bands_can_be_edited_in_place():
    x = torch.randn(16, dtype=torch.float64, requires_grad=True)
    low, high = torchdwt.dwt(x, "haar")
    high.zero_()
    torchdwt.idwt(low, high, "haar")[0].backward()
    assert_close(x.grad, [0.5, 0.5] + [0.0] * 14)


A, B = torch.ones(4, 6), torch.ones(4, 5)


@pytest.mark.parametrize(
    ("name", "arguments", "options", "message"),
    [
        ("dwt", ([1.0], "db2", "reflect"), {}, "2 or more samples"),
        ("dwt", ([1.0], "db2", "antireflect"), {}, "2 or more samples"),
        ("dwt", ([], "db2"), {}, "is empty"),
        ("dwt", (A, "db2", "mirror"), {}, "mode must be one of .* got 'mirror'"),
        ("dwt", (A, "db2", 9), {}, "mode must be one of"),
        ("dwt", (A, "db2"), {"axis": 2}, "axis must be from -2 to 1"),
        ("dwt2", (A[0], "db2"), {}, "axis must be from -1 to 0"),
        ("dwt2", (A, "db2"), {"axes": (0,)}, "axes must be a pair"),
        ("dwtn", (A, ["db2"] * 3), {}, "each of 2 axes, got 3"),
        ("wavedec", (A, "db2"), {"level": -1}, "level must be 0 or more"),
        ("wavedec", (A, "db2"), {"level": 10**9}, "at most 1,000"),
        ("wavedecn_shapes", ((4, 6), "db2"), {"level": 10**9}, "at most 1,000"),
        ("dwtn", (torch.ones([1] * 22), "db2"), {}, "at most 16 dims"),
        ("wavedec2", (A, "db2"), {"axes": (0, 0)}, "each dim once"),
        ("idwt", (None, None, "db2"), {}, "all are None"),
        ("idwt", (A, B, "db2"), {}, r"band 'd' has shape \(4, 5\), but band 'a' has \(4, 6\)"),
        ("idwt", (A, A.to("meta"), "db2"), {}, "band 'd' has device meta, but band 'a' has cpu"),
        ("idwt", (A, A, "db8"), {}, "at least 8 samples, got 6"),
        ("idwt", (A, A, "db2"), {"shape": (4, 12)}, r"band 'd' has shape \(4, 6\).*gives \(4, 7\)"),
        ("idwt", (A, A, "db2"), {"shape": (5, 10)}, r"gives \(5, 6\)"),
        ("idwt", (A, A, "db2"), {"shape": (10,)}, "whole shape of the original"),
        ("idwtn", ({"aa": A, "ax": A}, "db2"), {}, "got 'ax'"),
        ("idwtn", ({"aa": A, "d": A}, "db2"), {}, "each of 2 axes.*got 'd'"),
        ("waverec", ([], "db2"), {}, "starts with the approximation"),
        ("waverec", (A, "db2"), {}, "starts with the approximation"),
        ("waverec", ([A], "db2"), {"shape": (4, 7)}, r"has shape \(4, 6\)"),
        ("waverec", ([A, A, A], "db2"), {}, r"'d' of level 1 has shape \(4, 6\), but .* \(4, 10\)"),
        ("waverec2", ([A, A], "db2"), {}, r"tuple \(cH, cV, cD\)"),
        ("waverecn", ([A, A], "db2"), {}, "dict of bands"),
        ("waverecn", ([A, {"aa": A}], "db2"), {}, "second approximation"),
    ],
)
def test_errors(name, arguments, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(torchdwt, name)(*arguments, **options)


@pytest.mark.parametrize("data", ["abc", [[1, 2], [3]], None])
def test_what_is_no_array(data):
    with pytest.raises(TypeError, match="data must be a tensor"):
        torchdwt.dwt(data, "haar")


@pytest.mark.parametrize("mode", ["smooth", "antireflect"])
def test_half_precision_is_not_extrapolated_from_rounded_levels(mode):
    x = torch.randn(150, 140).bfloat16()
    ours = torchdwt.wavedec2(x, "sym8", mode, 3)
    assert ours[0].dtype == x.dtype
    assert_same_coefficients(ours, pywt.wavedec2(x.double().numpy(), "sym8", mode, 3), 0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: torchdwt.waverec([torch.ones(4)] + [None] * 100_000, "haar"), "at most 1,000"),
        (lambda: torchdwt.waverec([torch.ones(4)] + [None] * 100, "haar"), "coeffs has 100 levels"),
        (lambda: torchdwt.bands(torch.ones([1] * 40), 1, range(40)), "at most 16 dims"),
        (lambda: torchdwt.nn.IDWT2d(gains=1e-320), "gains.*reciprocal overflows"),
    ],
)
def test_what_would_run_on_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
