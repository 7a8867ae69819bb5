"""What code written for PyWavelets calls next: sizes, one array, thresholds."""

import math

import numpy as np
import pytest
import pywt
import torch
from oracle import assert_close, assert_same_coefficients
from torch.autograd import gradcheck

import torchdwt


def test_sizes():
    for n in range(1, 70):
        for wavelet in (2, 5, 8, pywt.Wavelet("bior4.4")):
            assert torchdwt.dwt_max_level(n, wavelet) == pywt.dwt_max_level(n, wavelet)
            for mode in ("zero", "periodization"):
                assert torchdwt.dwt_coeff_len(n, wavelet, mode) == pywt.dwt_coeff_len(
                    n, wavelet, mode
                )
    arguments = (3, 45, 62), ("db2", "sym4"), ("smooth", "periodization"), None, (2, 1)
    assert torchdwt.wavedecn_shapes(*arguments) == pywt.wavedecn_shapes(*arguments)
    with pytest.raises(ValueError, match="filter_len must be a whole number, at least 2"):
        torchdwt.dwt_max_level(10, 1)
    with pytest.raises(ValueError, match="data_len must be a whole number, at least 1"):
        torchdwt.dwt_coeff_len(0, 4, "zero")


@pytest.mark.parametrize(
    ("name", "shape", "axes"),
    [
        ("wavedec", (50,), None),
        ("wavedec2", (2, 31, 26), (-2, -1)),
        ("wavedecn", (13, 14, 15), None),
    ],
)
@pytest.mark.parametrize("level", [0, 2])
def test_one_array_and_back(name, shape, axes, level):
    x = torch.randn(shape, dtype=torch.float64, requires_grad=True)
    theirs = getattr(pywt, name)(x.detach().numpy(), "db2", level=level)
    array, slices = torchdwt.coeffs_to_array(
        getattr(torchdwt, name)(x, "db2", level=level), 7, axes
    )
    expected, expected_slices = pywt.coeffs_to_array(theirs, 7, axes)
    assert_close(array, expected)
    assert slices == expected_slices
    back = torchdwt.array_to_coeffs(array, slices, name)
    assert_same_coefficients(back, theirs)
    getattr(torchdwt, name.replace("dec", "rec"))(back, "db2", shape=shape).sum().backward()
    assert_close(x.grad, torch.ones(shape))


def test_arrays_that_cannot_be_made():
    coeffs = torchdwt.wavedec2(torch.ones(20, 20), "db2", level=2)
    array, slices = torchdwt.coeffs_to_array(coeffs)
    for call, message in [
        (lambda: torchdwt.coeffs_to_array(coeffs, padding=None), "leave gaps"),
        (lambda: torchdwt.coeffs_to_array([coeffs[0], (None, *coeffs[1][1:])]), "'da' is None"),
        (lambda: torchdwt.coeffs_to_array([coeffs[0], {"dd": coeffs[1][2]}]), "needs all 3"),
        (lambda: torchdwt.coeffs_to_array([coeffs[0], (*coeffs[1], coeffs[0])]), "cH, cV, cD"),
        (
            lambda: torchdwt.coeffs_to_array([coeffs[0], coeffs[2]]),
            "'da' of level 1 .* does not fit",
        ),
        (lambda: torchdwt.coeffs_to_array(torchdwt.wavedec(torch.ones(2, 8), "haar")), "pass axes"),
        (lambda: torchdwt.array_to_coeffs(array[1:], slices), "a band reaches"),
        (lambda: torchdwt.array_to_coeffs(array, slices, "wavedec"), "needs bands"),
        (lambda: torchdwt.array_to_coeffs(array, slices, "swt"), "output_format must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("substitute", [0, 9])
@pytest.mark.parametrize("mode", ["soft", "hard", "garrote", "greater", "less"])
def test_threshold_values(mode, substitute):
    real = np.arange(-3, 3.1, 0.25)
    for x in [real] + [real + 0.5j * real[::-1] ** 2] * (mode not in ("greater", "less")):
        for value in (1.0, np.linspace(0.5, 2, len(x))):
            expected = pywt.threshold(x, value, mode, substitute)
            assert_close(torchdwt.threshold(x, value, mode, substitute), expected)


@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
@pytest.mark.parametrize("mode", ["soft", "hard", "garrote"])
def test_threshold_gradients_also_at_zero(mode, dtype):
    x = torch.randn(2, 9, dtype=dtype)
    x[0, 0] = 0
    value = torch.tensor([[0.4], [0.9]], dtype=torch.float64, requires_grad=True)
    assert gradcheck(lambda x, v: torchdwt.threshold(x, v, mode), (x.requires_grad_(), value))
    assert torch.equal(torchdwt.threshold(x, 0, mode), x)


def test_threshold_errors():
    with pytest.raises(ValueError, match="mode must be"):
        torchdwt.threshold([1.0], 1, "firm")
    with pytest.raises(ValueError, match="needs real data"):
        torchdwt.threshold([1j], 1, "less")


def test_max_level_takes_a_wavelet_for_each_axis():
    arguments = (0, 40, 100), ("haar", "db4"), (1, -1)
    assert torchdwt.dwtn_max_level(*arguments) == pywt.dwtn_max_level(*arguments) == 3
    assert torchdwt.dwtn_max_level((0, 40), "haar") == 0
    with pytest.raises(ValueError, match="negative"):
        torchdwt.dwtn_max_level((-1, 40), "haar")


@pytest.mark.parametrize("suffix", ["", "2", "n"])
def test_a_raveled_transform_comes_back_with_its_gradient(suffix):
    x = torch.randn(8, 16, dtype=torch.float64, requires_grad=True)
    coeffs = getattr(torchdwt, "wavedec" + suffix)(x, "haar", level=2)
    vector, slices, shapes = torchdwt.ravel_coeffs(coeffs)
    back = torchdwt.unravel_coeffs(vector, slices, shapes, "wavedec" + suffix)
    torch.testing.assert_close(back, coeffs)
    assert back[0].data_ptr() == vector.data_ptr()
    torch.testing.assert_close(torch.autograd.grad(vector @ vector / 2, x)[0], x)


def test_raveling_names_what_is_wrong():
    coeffs = torchdwt.wavedec(torch.ones(8), "haar")
    vector, slices, shapes = torchdwt.ravel_coeffs(coeffs)
    with pytest.raises(ValueError, match="is None"):
        torchdwt.ravel_coeffs([coeffs[0], None])
    with pytest.raises(ValueError, match="each of 2 axes"):
        torchdwt.ravel_coeffs(torchdwt.wavedec(torch.ones(8, 8), "haar"), axes=(0, 1))
    with pytest.raises(ValueError, match=r"arr has shape \(7,\)"):
        torchdwt.unravel_coeffs(vector[1:], slices, shapes)
    with pytest.raises(ValueError, match="needs bands"):
        torchdwt.unravel_coeffs(vector, slices, shapes, "wavedec2")
    with pytest.raises(ValueError, match="4 and 3 entries"):
        torchdwt.unravel_coeffs(vector, slices, shapes[1:])


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [
        (0, 0, [0, 1, -2, 3]),
        (0, 2, [0, 1, -2, 3]),
        (2, 2, [0, 0, 0, 3]),
        (1, math.inf, [0, 0, -1, 2]),
        (1, 3, [0, 0, -1.5, 3]),
    ],
)
def test_firm_thresholds_give_no_nan(low, high, expected):
    inputs = [
        torch.tensor(one, requires_grad=True) for one in ([0.0, 1, -2, 3], 1.0 * low, 1.0 * high)
    ]
    y = torchdwt.threshold_firm(*inputs)
    assert y.tolist() == torchdwt.threshold_firm(inputs[0], low, high).tolist() == expected
    assert all(grad.isfinite().all() for grad in torch.autograd.grad(y.sum(), inputs))


@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
def test_firm_gradients(dtype):
    x = torch.randn(4, 5, dtype=dtype, requires_grad=True)
    low = (0.5 * torch.rand(5, dtype=torch.float64)).requires_grad_()
    high = torch.tensor(1.0, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(torchdwt.threshold_firm, (x, low, high))


@pytest.mark.parametrize(("low", "high"), [(-1, 2), (3, 2), (math.nan, 2)])
def test_firm_thresholds_must_be_in_order(low, high):
    with pytest.raises(ValueError, match="0 <= value_low <= value_high"):
        torchdwt.threshold_firm(torch.ones(3), low, high)


def test_raveling_and_firm_thresholds_can_be_traced_and_compiled():
    def shrink(x):
        vector, slices, shapes = torchdwt.ravel_coeffs(torchdwt.wavedec2(x, "db2", level=2))
        coeffs = torchdwt.unravel_coeffs(torchdwt.threshold_firm(vector, 0.5, 1), slices, shapes)
        return coeffs[1]["ad"]

    x = torch.randn(16, 20)
    torch.testing.assert_close(torch.fx.symbolic_trace(shrink)(x), shrink(x))
    torch.testing.assert_close(torch.compile(shrink, backend="eager", fullgraph=True)(x), shrink(x))
