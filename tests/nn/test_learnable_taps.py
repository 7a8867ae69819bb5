"""The kernel that makes a learnable wavelet's taps, against the same steps in torch ops."""

import pytest
import pywt
import torch
from oracle import assert_close

import torchdwt
from torchdwt import nn
from torchdwt.engine.dispatch.taps import dense_taps
from torchdwt.wavelets import resolve


@pytest.mark.parametrize("inverse", [False, True])
@pytest.mark.parametrize("start", ["haar", "db4", "coif5", "cdf97", "dd137", "bior3.5", "rbio1.3"])
def test_the_taps_and_their_gradient(start, inverse, device):
    wavelet = nn.LearnableWavelet(start, dtype=torch.float64, device=device)
    (parameter,) = wavelet.parameters()
    with torch.no_grad():
        parameter += torch.randn_like(parameter) * (5 if wavelet.start.orthogonal else 0.2)
    actual = dense_taps(resolve(wavelet), inverse, parameter)
    expected = resolve(wavelet).taps(inverse)
    assert "FromParameters" in actual.grad_fn.name()
    assert_close(actual, expected, 1e-12)
    weights = torch.randn_like(expected)
    gradients = [torch.autograd.grad(taps, parameter, weights)[0] for taps in (actual, expected)]
    assert_close(*gradients, 1e-11)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_fixed_wavelet_beside_a_learned_one(dtype, device):
    x = torch.randn(20, 30, dtype=dtype)
    wavelets = nn.LearnableWavelet("db2", dtype=dtype, device=device), "sym5"
    actual = torchdwt.dwtn(x.to(device), wavelets)
    for key, expected in pywt.dwtn(x.double().numpy(), ("db2", "sym5")).items():
        assert_close(actual[key], expected, 50 * torch.finfo(dtype).eps + 1e-12)


def test_an_optimiser_may_step_before_the_backward_pass():
    wavelet, x = nn.LearnableWavelet("db3"), torch.randn(40)
    losses = [torchdwt.dwt(x, wavelet)[0].square().sum() for _ in range(2)]
    (before,) = torch.autograd.grad(losses[0], wavelet.angles)
    with torch.no_grad():
        wavelet.angles += 1
    assert torch.equal(torch.autograd.grad(losses[1], wavelet.angles)[0], before)


@pytest.mark.parametrize(
    ("program", "numbers"),
    [([0, 0, 0, 1], [1.0] * 6), ([3, 0, 0, 0], [1.0] * 6), ([0], [1.0] * 6), ([], [1.0] * 300)],
)
def test_a_bad_recipe_is_refused(program, numbers):
    with pytest.raises(RuntimeError, match="a recipe for taps"):
        torch.ops.torchdwt.taps(torch.ones(1), program, numbers)
