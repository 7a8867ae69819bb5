"""The packed transform against its definitions."""

import imagecodecs
import numpy as np
import oracle
import pytest
import pywt
import torch
from oracle import MIRRORED, NAMES, assert_close

import torchdwt
from torchdwt import bands, ilwt, ilwt_, ilwt_adjoint, lwt, lwt_, lwt_adjoint

FACTORISED = [name for name in NAMES if name != "dmey"]
CASES = [(name, "periodization") for name in FACTORISED] + [(name, "reflect") for name in MIRRORED]
TOLERANCE = {torch.float64: 1e-9, torch.float32: 2e-5}
INTEGER = ["haar", "cdf53", "dd97", "dd137"]
MODES = ["periodization", "reflect"]


def check_against_pywavelets(x, name, mode):
    expected = oracle.packed(x, name, mode=mode)
    for dtype, tolerance in TOLERANCE.items():
        assert_close(lwt(x.to(dtype), name, mode=mode), expected, tolerance)
        y = torch.tensor(expected, dtype=dtype, device=x.device)
        assert_close(ilwt_(y, name, mode=mode), x, tolerance)


@pytest.mark.parametrize(("name", "mode"), CASES)
def test_every_wavelet_at_every_short_length_and_awkward_ones(name, mode):
    for n in [*range(1, 41), 1020, 3000]:
        check_against_pywavelets(torch.randn(3, n, dtype=torch.float64), name, mode)


@pytest.mark.parametrize(("name", "mode"), CASES)
@pytest.mark.thorough
def test_every_wavelet_at_a_prime_above_a_million(name, mode):
    check_against_pywavelets(torch.randn(1_000_003, dtype=torch.float64), name, mode)


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("name", ["haar", "db4", "bior4.4", "dmey"])
@pytest.mark.parametrize("shape", [(64,), (32, 48), (8, 16, 24), (8, 8, 8, 8)])
def test_divisible_sizes_equal_coeffs_to_array(name, shape, device):
    x = torch.randn(shape, dtype=torch.float64, device=device)
    coefficients = pywt.wavedecn(x.cpu().numpy(), name, "periodization", 3)
    y = lwt(x, name, 3, tuple(range(x.ndim)))
    assert_close(y, pywt.coeffs_to_array(coefficients)[0])
    views = bands(y, 3, tuple(range(x.ndim)))
    assert_close(views[0], coefficients[0])
    for ours, theirs in zip(views[1:], coefficients[1:], strict=True):
        assert list(ours) == list(theirs)
        for key in ours:
            assert_close(ours[key], theirs[key])
    assert_close(
        ilwt(y, name, 3, tuple(range(x.ndim))), pywt.waverecn(coefficients, name, "periodization")
    )


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("shape", "dims", "level"),
    [
        ((22, 155, 128), (0, 1, 2), 2),
        ((2, 8, 3, 16, 16), (1, 3, 4), 2),
        ((4, 37, 6), (1,), 3),
        ((10, 1, 2, 2), (3, 2), 1),
        ((3, 33), (0, 1), 6),
    ],
)
def test_any_size_dims_and_level(shape, dims, level, mode, device):
    x = torch.randn(shape, dtype=torch.float64, device=device)
    y = lwt(x, "bior4.4", level, dims, mode)
    assert_close(y, oracle.packed(x, "bior4.4", level, dims, mode))
    assert_close(ilwt(y, "bior4.4", level, dims, mode), x)


def test_bands_are_views_of_the_right_shapes():
    y = torch.zeros(511, 255)
    approximation, details = bands(y, dim=(0, 1))
    shapes = [band.shape for band in (approximation, details["da"], details["ad"], details["dd"])]
    assert shapes == [(256, 128), (255, 128), (256, 127), (255, 127)]
    details["dd"].fill_(1)
    assert y[256:, 128:].eq(1).all()
    assert y.sum() == 255 * 127


def test_a_constant_has_no_details_at_any_level(device):
    y = lwt(torch.ones(37, 21, dtype=torch.float64, device=device), "db3", 6, (0, 1))
    expected = torch.zeros(37, 21)
    expected[0, 0] = 2**6
    assert_close(y, expected)


def test_level_zero_copies_and_an_empty_batch_is_empty(device):
    x = torch.randn(5, device=device)
    assert torch.equal(lwt(x, "db2", 0), x)
    assert lwt(x, "db2", 0).data_ptr() != x.data_ptr()
    for function in (lwt, ilwt, lwt_, ilwt_, lwt_adjoint):
        assert function(torch.empty(0, 9, 8, device=device), "db2", 2, (1, 2)).shape == (0, 9, 8)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("haar", "5 5 6 5 5 4 7 7 2"),
        ("cdf53", "6 4 5 6 6 5 7 6 2"),
        ("dd97", "6 4 5 6 6 5 7 6 1"),
        ("dd137", "5 4 5 6 5 5 7 6 1"),
    ],
)
def test_the_documented_integer_example(name, expected, device):
    x = torch.tensor([3, 7, 1, 8, 2, 9, 4, 6, 5], device=device)
    assert lwt(x, name, mode="reflect", integer=True).tolist() == list(map(int, expected.split()))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", INTEGER)
@pytest.mark.parametrize("dtype", [torch.int16, torch.int32, torch.int64])
def test_integers_follow_the_steps_in_the_order_of_dims(name, mode, dtype, device):
    x = torch.randint(0, 4096, (23, 18), device=device)
    for dims in [(0, 1), (1, 0)]:
        y = lwt(x.to(dtype), name, 3, dims, mode, integer=True)
        assert y.dtype == dtype
        assert y.tolist() == oracle.packed(x, name, 3, dims, mode, oracle.integer_level).tolist()


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", INTEGER)
@pytest.mark.parametrize("dtype", [torch.int16, torch.int32, torch.int64])
def test_integers_invert_through_overflow(name, mode, dtype, device):
    limits = torch.iinfo(dtype)
    x = torch.randint(limits.min, limits.max, (19, 24), dtype=dtype, device=device)
    x[::3, ::2], x[1::4] = limits.max, limits.min
    y = lwt(x, name, 3, (0, 1), mode, integer=True)
    assert torch.equal(ilwt(y, name, 3, (0, 1), mode, integer=True), x)


@pytest.mark.parametrize("shape", [(64, 64), (101, 77), (130, 257)])
@pytest.mark.parametrize("level", [1, 2, 4])
def test_integer_cdf53_is_the_transform_of_a_jpeg_2000_codec(shape, level, device):
    x = np.random.default_rng(0).integers(30000, 34000, shape, dtype=np.uint16)
    # Later releases of imagecodecs count the whole picture among the resolutions.
    stream = imagecodecs.htj2k_encode(x, reversible=True, resolutions=level + 1)
    y = lwt(torch.from_numpy(x).to(device), "cdf53", level, (0, 1), "reflect", integer=True)
    assert (
        bands(y, level, (0, 1))[0].tolist()
        == imagecodecs.htj2k_decode(stream, skipres=level).tolist()
    )


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("shape", [(64,), (37,), (2,), (3,), (17, 20), (1, 9)])
def test_adjoints_are_transposes(shape, mode, device):
    x, y = torch.randn(2, *shape, dtype=torch.float64, device=device)
    arguments = "bior4.4", min(4, (max(shape) - 1).bit_length()), tuple(range(len(shape))), mode
    for function, adjoint in ((lwt, lwt_adjoint), (ilwt, ilwt_adjoint)):
        assert_close((function(x, *arguments) * y).sum(), (x * adjoint(y, *arguments)).sum(), 1e-12)


@pytest.mark.parametrize(
    ("given", "integer", "expected"),
    [
        (torch.bool, False, torch.float32),
        (torch.int64, False, torch.float32),
        (torch.float16, False, torch.float16),
        (torch.bfloat16, False, torch.bfloat16),
        (torch.uint8, True, torch.int16),
        (torch.int8, True, torch.int16),
        (torch.uint16, True, torch.int32),
    ],
)
def test_dtypes_also_under_autocast(given, integer, expected):
    with torch.autocast("cpu"):
        y = lwt(torch.ones(4).to(given), "haar", integer=integer)
    assert y.dtype == expected
    assert_close(y, [1, 1, 0, 0] if integer else [2**0.5, 2**0.5, 0, 0], 4e-3)


def test_uint8_does_not_overflow():
    assert lwt(torch.full((4,), 200, dtype=torch.uint8), "haar")[0].item() == pytest.approx(
        282.84, abs=0.01
    )


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_rounds_like_torch(dtype, device):
    every = torch.arange(-(2**15), 2**15, device=device).short().view(dtype)
    for x in (every.view(-1, 1), every.view(1, -1).t(), every.view(-1, 1)[::2]):
        expected = (x.float() * 2**0.5).to(dtype)
        torch.testing.assert_close(
            lwt(torch.cat([x, x, x], 1), "haar")[:, 1:2], expected, rtol=0, atol=0, equal_nan=True
        )


def test_complex_is_the_transform_of_each_part(device):
    x = torch.randn(9, 14, dtype=torch.complex64, device=device)
    expected = torch.complex(lwt(x.real, "db2", 2, (0, 1)), lwt(x.imag, "db2", 2, (0, 1)))
    assert_close(lwt(x, "db2", 2, (0, 1)), expected, 1e-6)
    assert_close(lwt_(x, "db2", 2, (0, 1)), expected, 1e-6)


def test_lazily_conjugated_and_negated_views(device):
    x = torch.randn(12, dtype=torch.complex128, device=device)
    for view in (lambda t: t.conj(), lambda t: t.conj().imag):
        expected = lwt(view(x).resolve_conj().resolve_neg(), "db2")
        assert_close(lwt(view(x), "db2"), expected)
        assert_close(lwt_(view(x.clone()), "db2"), expected)
        assert_close(lwt(view(x).clone(), "db2", out=view(torch.empty_like(x))), expected)


def test_a_nan_stays_near_its_place_and_in_its_row(device):
    x = torch.ones(3, 64, device=device)
    x[1, 30] = torch.nan
    spoiled = lwt(x, "db4").isnan().cpu()
    assert spoiled.tolist() == np.isnan(oracle.packed(x, "db4")).tolist()
    x[1] = torch.nan
    assert lwt(x, "db4", 3).isnan().any(1).tolist() == [False, True, False]


@pytest.mark.parametrize(
    "dtype", [torch.bool, torch.uint8, torch.float16, torch.float32, torch.uint64, torch.complex128]
)
@pytest.mark.parametrize(
    ("shape", "dim"),
    [
        ((1,), 0),
        ((7,), 0),
        ((100_003,), 0),
        ((1020, 300), 0),
        ((3001, 260), 0),
        ((40_001, 3), 0),
        ((5, 33, 7), 1),
    ],
)
def test_rearrangement_moves_bits(dtype, shape, dim, device):
    high = 2 if dtype == torch.bool else 256
    original = torch.randint(high, (*shape, dtype.itemsize), dtype=torch.uint8, device=device)
    data = original.clone()
    x = data.view(dtype)[..., 0]
    assert torchdwt.deinterleave_(x, dim) is x
    rows = original.movedim(dim, 0)
    assert torch.equal(data.movedim(dim, 0), torch.cat([rows[::2], rows[1::2]]))
    torchdwt.interleave_(x, dim)
    assert torch.equal(data, original)
