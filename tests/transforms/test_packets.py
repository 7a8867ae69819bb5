"""Wavelet packets and `pad`, against PyWavelets."""

import itertools

import numpy as np
import pytest
import pywt
import torch
from oracle import NAMES, assert_close, signal
from torch.autograd import gradcheck, gradgradcheck

import torchdwt
from torchdwt import iwpt, wpt

MODES = pywt.Modes.modes


def nodes(x, name, level, mode, order="natural"):
    tree = pywt.WaveletPacket(x.cpu().numpy(), name, mode, level)
    return np.stack([node.data for node in tree.get_level(level, order.removesuffix("uency"))], -2)


@pytest.mark.parametrize("name", NAMES)
def test_every_wavelet(name):
    x = signal(2, 37)
    assert_close(wpt(x, name, 2, mode="symmetric"), nodes(x, name, 2, "symmetric"))


@pytest.mark.parametrize("order", ["natural", "frequency"])
@pytest.mark.parametrize("mode", MODES)
def test_every_mode_and_order(mode, order, device):
    for n in (9, 64, 301):
        x = signal(3, n, device=device)
        y = wpt(x, "db2", 3, -1, mode, order=order)
        assert_close(y, nodes(x, "db2", 3, mode, order))
        assert_close(iwpt(y, "db2", 3, -1, mode, order=order, shape=x.shape), x)


@pytest.mark.parametrize("order", ["natural", "frequency"])
@pytest.mark.parametrize("dims", [(2, 3), (3, 0), (0, 1, 3)])
def test_each_dim_becomes_nodes_and_samples(dims, order, device):
    x = expected = signal(5, 3, 6, 11, device=device)
    for dim in sorted(dims, reverse=True):
        expected = torch.tensor(nodes(expected.movedim(dim, -1), "db2", 2, "symmetric", order))
        expected = expected.movedim((-2, -1), (dim, dim + 1))
    y = wpt(x, "db2", 2, dims, "symmetric", order=order)
    assert y.is_contiguous()
    assert_close(y, expected)
    assert_close(iwpt(y, "db2", 2, dims, "symmetric", order=order, shape=x.shape), x)


def test_a_node_of_an_image_has_its_path_in_binary():
    x = signal(20, 27)
    y, tree = (
        wpt(x, "sym4", 2, (0, 1), "reflect"),
        pywt.WaveletPacketND(x.numpy(), "sym4", "reflect", 2),
    )
    for row, column in itertools.product(range(4), repeat=2):
        path = "".join("ad"[row >> k & 1] + "ad"[column >> k & 1] for k in (1, 0))
        assert_close(y[row, :, column], tree[path].data)


def test_level_zero_and_sizes_without_a_shape():
    x = signal(2, 16)
    assert torch.equal(wpt(x, "db2", 0), x[:, None])
    for level in (0, 3):
        assert_close(iwpt(wpt(x, "db2", level), "db2", level), x)
    assert_close(iwpt(wpt(x, "db3", 2, mode="zero"), "db3", 2, mode="zero")[:, :16], x)


@pytest.mark.parametrize("order", ["natural", "frequency"])
@pytest.mark.parametrize("mode", ["periodization", "smooth"])
def test_derivatives(mode, order, device):
    def there_and_back(x):
        y = wpt(x, "bior2.2", 2, (0, 1), mode, order=order).sin()
        return y, iwpt(y, "bior2.2", 2, (0, 1), mode, order=order, shape=x.shape)

    x = signal(5, 6, device=device).requires_grad_()
    assert gradcheck(
        there_and_back, x, check_forward_ad=True, check_batched_grad=True, fast_mode=True
    )
    assert gradgradcheck(there_and_back, x, fast_mode=True)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("widths", [0, 2, (1, 11), [(2, 0), (1, 3)], np.array([[3], [1]])])
def test_pad(widths, mode):
    for x in (signal(3, 4), torch.randint(-9, 9, (2, 5))):
        y = torchdwt.pad(x, widths, mode)
        assert y.dtype == x.dtype
        assert y.data_ptr() != x.data_ptr()
        # PyWavelets fails at a width of 0 in some modes, so it pads one more.
        assert_close(y, pywt.pad(x.numpy(), np.add(widths, 1), mode)[1:-1, 1:-1])
    assert gradcheck(
        lambda x: torchdwt.pad(x, widths, mode), signal(3, 4).requires_grad_(), fast_mode=True
    )


def test_the_inverse_takes_dim_and_shape_in_the_forms_that_the_other_transforms_do():
    x, dims = torch.randn(5, 7), np.array([0, 1])
    torch.testing.assert_close(iwpt(wpt(x, "db2", 2, dims), "db2", 2, dims, shape=x.shape), x)
    torch.testing.assert_close(iwpt(wpt(x[0], "db2", 2), "db2", 2, shape=7), x[0])


A = torch.ones(4, 6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: wpt(A, "haar", order="freq"), "order must be"),
        (lambda: wpt(A, "haar", -1), "0 or more"),
        (lambda: wpt(A, "haar", 2, 2), "dim must be from"),
        (lambda: wpt(A, "haar", 4, mode="reflect"), "2 or more samples"),
        (lambda: wpt(A, "db2", 60), "Ask for fewer levels"),
        (lambda: wpt(A, "db2", 1000, (0, 1)), "Ask for fewer levels"),
        (lambda: iwpt(A, "haar", 1), "level 1 has 2 nodes"),
        (lambda: iwpt(A, "haar", 2, (0, 1)), "nodes and samples for each of 2 dims"),
        (lambda: iwpt(A, "haar", 2, shape=(30,)), r"gives nodes of shape \(8,\)"),
        (lambda: iwpt(A, "haar", 2, shape=(1, 24)), "whole shape"),
        (lambda: torchdwt.pad(A, -1, "zero"), "0 or more"),
        (lambda: torchdwt.pad(A, (1, 2, 3), "zero"), "a pair for each of 2"),
        (lambda: torchdwt.pad(A[:0], 1, "reflect"), "empty dim"),
    ],
)
def test_errors(call, message):
    with pytest.raises((ValueError, MemoryError), match=message):
        call()
