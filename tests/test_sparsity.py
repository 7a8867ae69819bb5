"""`dwtn_max_level`, `ravel_coeffs`, `unravel_coeffs` and `threshold_firm` on tensors.

test_compat_pywt.py compares their values with PyWavelets' on random arguments.
"""

import math

import pytest
import pywt
import torch

import torchdwt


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


def test_they_can_be_traced_and_compiled():
    def shrink(x):
        vector, slices, shapes = torchdwt.ravel_coeffs(torchdwt.wavedec2(x, "db2", level=2))
        coeffs = torchdwt.unravel_coeffs(torchdwt.threshold_firm(vector, 0.5, 1), slices, shapes)
        return coeffs[1]["ad"]

    x = torch.randn(16, 20)
    torch.testing.assert_close(torch.fx.symbolic_trace(shrink)(x), shrink(x))
    torch.testing.assert_close(torch.compile(shrink, backend="eager", fullgraph=True)(x), shrink(x))
