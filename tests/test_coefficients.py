"""What code written for PyWavelets calls next: sizes, one array, thresholds."""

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
        (lambda: torchdwt.coeffs_to_array([coeffs[0], (None, *coeffs[1][1:])]), "needs all 3"),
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
