import math

import numpy as np
import pytest
import pywt
import torch
from oracle import NAMES, assert_close

from torchdwt import Wavelet


def test_closed_forms():
    phi, psi, x = Wavelet("haar").wavefun(2)
    assert_close(torch.stack([phi, psi, 4 * x]), [[1, 1, 1, 1, 0], [1, 1, -1, -1, 0], range(5)])
    root = math.sqrt(3)
    halves = np.array([0, 2 + root, 2 + 2 * root, 0, 2 - 2 * root, 2 - root, 0]) / 4
    assert_close(Wavelet("db2").wavefun(6)[0][::32], halves, 1e-14)
    *_, hat, _, x = Wavelet("cdf53").wavefun(5)
    assert_close(hat, (1 - (x - 2).abs()).clamp(min=0), 1e-14)


@pytest.mark.parametrize("name", ["db2", "db7", "sym4", "coif3", "bior4.4", "bior3.5", "dd137"])
def test_the_values_solve_the_dilation_equation(name):
    wavelet = Wavelet(name)
    *_, phi, psi, _ = wavelet.wavefun(4)
    padded, n = np.pad(phi.numpy(), len(phi)), np.arange(len(phi))
    shifts = np.array([padded[len(phi) + 2 * n - 16 * k] for k in range(wavelet.dec_len)])
    assert_close(phi, math.sqrt(2) * np.array(wavelet.rec_lo) @ shifts)
    assert_close(psi, math.sqrt(2) * np.array(wavelet.rec_hi) @ shifts)
    assert_close(phi[:-1].reshape(-1, 16).sum(0), torch.ones(16))


def test_every_name_has_the_results_of_pywavelets():
    for name in NAMES:
        ours, theirs = Wavelet(name).wavefun(2), pywt.Wavelet(name).wavefun(2)
        assert len(ours) == len(theirs)
        assert all(values.isfinite().all() and values.shape == ours[-1].shape for values in ours)


@pytest.mark.parametrize("name", ["db3", "sym6", "coif2", "bior4.4", "rbio6.8", "dmey"])
def test_the_cascade_of_pywavelets_approaches_them(name):
    *ours, x = Wavelet(name).wavefun(14)
    *theirs, grid = pywt.Wavelet(name).wavefun(14)
    for k, (own, other) in enumerate(zip(ours, theirs)):
        other = np.interp(x, grid, other)
        if len(ours) == 4 and k % 2:  # PyWavelets negates some biorthogonal wavelet functions
            other *= np.sign(other @ own.numpy())
        assert_close(own, other, 0.03)


def test_the_cascade_stands_in_where_there_is_no_eigenvector():
    ours = Wavelet("bior2.2").wavefun(6)[0].numpy()
    theirs = pywt.Wavelet("bior2.2").wavefun(6)[0]
    assert_close(np.trim_zeros(ours), np.trim_zeros(theirs))


def test_six_digit_taps_still_have_an_eigenvector():
    typed = Wavelet.from_filters(np.round(pywt.Wavelet("db3").dec_lo, 6))
    assert_close(typed.wavefun(2)[0], Wavelet("db3").wavefun(2)[0], 1e-5)


def test_bad_input():
    for level in (0, 17):
        with pytest.raises(ValueError, match="from 1 to 16"):
            Wavelet("db2").wavefun(level)
    with pytest.raises(TypeError, match="must be an integer"):
        Wavelet("db2").wavefun(2.5)
    with pytest.raises(ValueError, match="no scaling function"):
        Wavelet.from_lattice([-1.0]).wavefun()
