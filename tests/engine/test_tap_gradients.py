"""Taps that are being learned run on the kernels, with true gradients of any order."""

import types
from unittest import mock

import pytest
import pywt
import torch
from oracle import assert_close, assert_same_coefficients, leaves
from torch.autograd import gradcheck, gradgradcheck
from torch.utils._pytree import tree_map

import torchdwt
from torchdwt import nn
from torchdwt.engine.dispatch import library
from torchdwt.engine.maps.pyramid import Pyramid

pytestmark = pytest.mark.filterwarnings("ignore:Level value")


def bank(taps):
    """A wavelet as ptwt's users write one."""
    return types.SimpleNamespace(filter_bank=tuple(taps))


def random(*shape, device="cpu", dtype=torch.float64):
    return torch.randn(shape, dtype=dtype, device=device, requires_grad=True)


@pytest.mark.parametrize("mode", pywt.Modes.modes)
@pytest.mark.parametrize("shape", [(7,), (5, 6), (3, 4, 5)])
def test_derivatives_of_the_taps(shape, mode, device):
    def there_and_back(x, taps):
        bands = tree_map(torch.sin, torchdwt.wavedecn(x, bank(taps), mode, 1 + (x.ndim < 3)))
        return torchdwt.waverecn(bands, bank(taps), mode, shape=shape), *leaves(bands).values()

    inputs = (
        random(*shape, device=device),
        (random(4, 4, device=device) / 3).detach().requires_grad_(),
    )
    with mock.patch.object(Pyramid, "reference", side_effect=AssertionError("not on the kernels")):
        assert gradcheck(there_and_back, inputs, fast_mode=True)
        assert gradgradcheck(there_and_back, inputs, fast_mode=True)


@pytest.mark.parametrize("length", [2, 5, 8])
def test_values_are_those_of_pywavelets_with_and_without_grad(length):
    x, taps = random(2, 19, 30), random(4, length)
    theirs = pywt.Wavelet("theirs", taps.tolist())
    expected = pywt.wavedec2(x.detach().numpy(), theirs, "smooth", 2)
    for enabled in (True, False):
        with torch.set_grad_enabled(enabled):
            ours = torchdwt.wavedec2(x, bank(taps), "smooth", 2)
            assert_same_coefficients(tree_map(torch.detach, ours), expected)
            assert_close(
                torchdwt.waverec2(ours, bank(taps), "smooth"),
                pywt.waverec2(expected, theirs, "smooth"),
            )


def layers(w, x):
    options = {"layout": "channel_major", "bands": ("dd", "aa", "ad"), "gains": (2, 1, -0.5)}
    return nn.IDWT2d(w, **options)(nn.DWT2d(w, **options)(x).sin(), x.shape)


CALLS = {
    "layers": layers,
    "stationary layers": lambda w, x: nn.ISWT2d(w, 2)(nn.SWT2d(w, 2)(x).sin()),
    "swt": lambda w, x: torchdwt.iswt(
        tree_map(torch.sin, torchdwt.swt(x, w, 3, axis=2, norm=True)), w, axis=2
    ),
    "packets": lambda w, x: torchdwt.iwpt(torchdwt.wpt(x, w, 2, order="frequency").sin(), w, 2),
    "one axis learned": lambda w, x: torchdwt.dwt2(x, ("db2", w), "reflect")[1][0],
}


@pytest.mark.parametrize(
    ("shape", "channels_last"),
    [((2, 20, 7, 9), False), ((1, 2, 70, 301), False), ((2, 9, 12, 15), True)],
)
@pytest.mark.parametrize("start", ["db3", "bior2.4"])
@pytest.mark.parametrize("name", CALLS)
def test_the_kernels_agree_with_autograd(name, start, shape, channels_last, device, threads):
    threads(3)
    wavelet, x = (
        nn.LearnableWavelet(start, dtype=torch.float64, device=device),
        random(*shape, device=device),
    )
    x = x.to(memory_format=torch.channels_last) if channels_last else x

    def step():
        y = CALLS[name](wavelet, x)
        return y, *torch.autograd.grad(y.square().sum(), [x, *wavelet.parameters()])

    ours, again = step(), step()
    assert all(map(torch.equal, ours, again))
    with library.without_kernels():
        for found, expected in zip(ours, step()):
            assert_close(found, expected)


@pytest.mark.parametrize(
    ("dtype", "tolerance"), [(torch.complex64, 1e-5), (torch.float16, 4e-3), (torch.bfloat16, 3e-2)]
)
@pytest.mark.parametrize("axes", [(2,), (1, 2)])
def test_sums_are_kept_in_single_precision_at_least(axes, dtype, tolerance, device):
    """Their terms have one sign, so half precision would stall or overflow."""
    x, taps = (
        (torch.rand(3, 300, 400, device=device) + 1).to(dtype),
        torch.rand(4, 4, device=device),
    )
    gradients = []
    for data in (x, x.to(torch.complex128 if dtype.is_complex else torch.float64)):
        low = torchdwt.dwtn(data, bank(taps.requires_grad_()), axes=axes)["a" * len(axes)]
        gradients += torch.autograd.grad(low, taps, torch.ones_like(low))
    assert_close(*gradients, tolerance)


def test_only_each_levels_input_is_saved():
    saved, x = [], random(3, 64, 64)
    with torch.autograd.graph.saved_tensors_hooks(lambda t: saved.append(t.shape), lambda _: None):
        torchdwt.wavedec2(x, nn.LearnableWavelet("db2"), "periodization", 3)
    assert [shape for shape in saved if len(shape) == 3] == [(3, 64, 64), (3, 32, 32), (3, 16, 16)]


def test_a_layer_trains_a_module_that_has_a_filter_bank():
    module = torch.nn.Module()
    module.taps = torch.nn.Parameter(torch.tensor(pywt.Wavelet("db2").filter_bank))
    module.filter_bank = module.taps.unbind()
    layer = nn.DWT1d(module)
    layer(torch.ones(1, 8)).sum().backward()
    assert_close(next(layer.parameters()).grad[:2], torch.full((2, 4), 4.0))
    assert "DWT1d" in repr(layer)


def test_torch_func_and_batched_gradients():
    x, taps = random(6, 7), random(4, 4)

    def details(taps):
        return torchdwt.dwt2(x, bank(taps))[1][0]

    expected = torch.autograd.functional.jacobian(details, taps)
    assert_close(torch.func.jacrev(details)(taps), expected)
    assert_close(torch.func.jacfwd(details)(taps), expected)
    assert_close(torch.autograd.functional.jacobian(details, taps, vectorize=True), expected)
