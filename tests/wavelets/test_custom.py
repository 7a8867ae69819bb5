"""Wavelets from filters, lifting steps and lattices."""

import math
import pickle

import numpy as np
import pytest
import pywt
import torch
from oracle import NAMES, assert_close, assert_same_coefficients, packed

import torchdwt
from torchdwt import Wavelet

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

SHORT = [name for name in NAMES if pywt.Wavelet(name).dec_len <= 20]
ROOT2, ROOT3 = math.sqrt(2), math.sqrt(3)
TABLE_1 = {
    "haar": [1.0, 1.0],
    "db2": [(1 + ROOT3) / 4, (3 + ROOT3) / 4, (3 - ROOT3) / 4, (1 - ROOT3) / 4],
    "db3": [0.332671, 0.806891, 0.459877, -0.135011, -0.085441, 0.035226],
}
TABLE_3 = [-2.425492, -0.546095, -0.105888], -0.332671


def assert_runs_in_place_as(wavelet, filter_bank, tolerance=1e-9):
    """Only the kernels work in place, so this also shows that the filters were factorised."""
    x = torch.randn(2, 64, dtype=torch.float64)
    y = torchdwt.lwt_(x.clone(), wavelet, 2)
    assert_close(y, packed(x, pywt.Wavelet("oracle", filter_bank), 2), tolerance)
    assert_close(torchdwt.ilwt_(y, wavelet, 2), x)
    bands = torchdwt.dwt(x, wavelet, "symmetric")
    expected = pywt.dwt(x.numpy(), pywt.Wavelet("oracle", filter_bank), "symmetric")
    assert_same_coefficients(bands, expected, tolerance)
    assert_close(torchdwt.idwt(*bands, wavelet, "symmetric"), x)


@pytest.mark.parametrize("name", SHORT)
def test_the_catalogue_is_rebuilt_from_its_filters(name):
    bank = pywt.Wavelet(name).filter_bank
    dec_lo, dec_hi, rec_lo, rec_hi = bare = [np.trim_zeros(np.array(taps)) for taps in bank]
    for wavelet in (
        Wavelet.from_filters(*bank),
        Wavelet.from_filters(*bare),
        Wavelet.from_filters(dec_lo, dec_hi),
        Wavelet.from_filters(dec_lo, rec_lo=rec_lo),
        Wavelet.from_filters(dec_lo, rec_lo=rec_lo, rec_hi=rec_hi),
    ):
        assert_runs_in_place_as(wavelet, bank)


@pytest.mark.parametrize("total", [1, ROOT2, 2])
@pytest.mark.parametrize("name", [*SHORT, "db16", "db20"])
def test_six_digit_taps_with_any_usual_sum(name, total):
    theirs = pywt.Wavelet(name)
    dec_lo, rec_lo = (
        (np.trim_zeros(np.array(taps)) * total / ROOT2).round(6) for taps in theirs.filter_bank[::2]
    )
    wavelet = Wavelet.from_filters(dec_lo, rec_lo=None if theirs.orthogonal else rec_lo)
    assert_runs_in_place_as(wavelet, theirs.filter_bank, 1e-4)
    assert wavelet.orthogonal == Wavelet(name).orthogonal


@pytest.mark.parametrize("name", TABLE_1)
def test_table_1_of_the_paper(name):
    wavelet = Wavelet.from_filters(TABLE_1[name][::-1])
    assert_close(wavelet.filter_bank, pywt.Wavelet(name).filter_bank, 2e-6)


def test_the_9_7_of_jpeg_2000_keeps_its_symmetry():
    def whole(*half):
        return [*half, *half[-2::-1]]

    dec_lo = whole(0.026749, -0.016864, -0.078223, 0.266864, 0.602949)  # sums to 1
    rec_lo = whole(-0.091272, -0.057544, 0.591272, 1.115087)  # sums to 2
    x, wavelet = torch.randn(37, dtype=torch.float64), Wavelet.from_filters(dec_lo, rec_lo=rec_lo)
    expected = packed(x, "bior4.4", 2, mode="reflect")
    assert_close(torchdwt.lwt_(x, wavelet, 2, mode="reflect"), expected, 1e-5)


def test_whole_number_taps():
    wavelet = Wavelet.from_filters(torch.tensor([-1, 2, 6, 2, -1]), rec_lo=(1, 2, 1))
    assert_runs_in_place_as(wavelet, pywt.Wavelet("bior2.2").filter_bank)


def test_a_whole_bank_keeps_its_scale_only_if_it_reconstructs():
    bank = np.array(pywt.Wavelet("db2").filter_bank)
    lopsided = bank * [[1 / ROOT2], [1 / ROOT2], [ROOT2], [ROOT2]]
    assert_runs_in_place_as(Wavelet.from_filters(*lopsided), lopsided)
    assert_runs_in_place_as(Wavelet.from_filters(*bank * ROOT2), bank)
    with pytest.warns(UserWarning, match="off by 1 of"):
        foreign = Wavelet(pywt.Wavelet("doubled", bank * ROOT2))
    assert_close(np.array(foreign.filter_bank), bank * ROOT2, 0)


@pytest.mark.parametrize("padding", [(1, 1), (2, 2), (0, 2), (4, 0), (3, 1)])
@pytest.mark.parametrize("name", ["haar", "db3", "bior4.4"])
def test_zero_padding_is_kept(name, padding):
    bank = pywt.Wavelet(name).filter_bank
    bank = [np.pad(taps, padding if k < 2 else padding[::-1]) for k, taps in enumerate(bank)]
    assert_runs_in_place_as(Wavelet.from_filters(*bank), bank)


def test_padding_to_an_odd_length_is_dropped():
    theirs = pywt.Wavelet("db2")
    assert_runs_in_place_as(Wavelet.from_filters([0, *theirs.dec_lo]), theirs.filter_bank)


def test_a_bank_that_does_not_reconstruct_warns_and_runs_as_typed():
    bank = np.array(pywt.Wavelet("db2").filter_bank)
    bank[2, 1] += 0.01
    with pytest.warns(UserWarning, match="do not reconstruct.*off by 0.0084") as caught:
        wavelet = Wavelet.from_filters(*bank)
    assert caught[0].filename == __file__
    x, theirs = torch.randn(21, dtype=torch.float64), pywt.Wavelet("typo", bank)
    expected = pywt.idwt(*pywt.dwt(x.numpy(), theirs), theirs)
    assert_close(torchdwt.idwt(*torchdwt.dwt(x, wavelet), wavelet), expected)
    with pytest.raises(ValueError, match="cannot work in place"):
        torchdwt.lwt_(x, wavelet)


@pytest.mark.parametrize(
    "filters", [([3],), ([1, 2, 1],), ([1, -1, 3], [2, 1]), ([1, 2], [1, 2, 3, 4, 5], [3], [0, 1])]
)
def test_any_other_filters_warn_and_run(filters):
    with pytest.warns(UserWarning, match="do not reconstruct"):
        wavelet = Wavelet.from_filters(*filters)
    x = torch.randn(9, dtype=torch.float64)
    expected = pywt.dwt(x.numpy(), pywt.Wavelet("any", wavelet.filter_bank))
    assert_same_coefficients(torchdwt.dwt(x, wavelet), expected)


def test_table_3_of_the_paper():
    gammas, beta = Wavelet("db3").lattice()
    assert [*gammas, beta] == pytest.approx([*TABLE_3[0], TABLE_3[1]], abs=6e-6)
    assert Wavelet("haar").lattice() == (pytest.approx([1.0]), pytest.approx(1 / ROOT2))
    assert_runs_in_place_as(Wavelet.from_lattice(*TABLE_3), pywt.Wavelet("db3").filter_bank, 1e-5)
    haar = Wavelet.from_lattice([1.0, 0.0, 0.0], 1 / ROOT2)
    assert_runs_in_place_as(haar, pywt.Wavelet("haar").filter_bank)


@pytest.mark.parametrize("name", ["db2", "db3", "db4", "sym5", "coif2", "db20"])
def test_the_lattice_convolves_with_the_synthesis_filters(name):
    gammas, beta = Wavelet(name).lattice()
    x = np.random.default_rng(0).normal(size=100)
    s, d = x[::2], x[1::2]
    for k, gamma in enumerate(gammas):
        d = np.append(0, d[:-1]) if k else d
        d, s = (gamma * s + d, s - gamma * d) if k % 2 else (s + gamma * d, gamma * s - d)
    theirs = pywt.Wavelet(name)
    assert_close(beta * d, np.convolve(x, theirs.rec_lo)[1:100:2])
    assert_close(-beta * s, np.convolve(x, theirs.rec_hi)[1:100:2])
    assert_runs_in_place_as(Wavelet.from_lattice(gammas, beta), theirs.filter_bank)


@pytest.mark.parametrize("seed", range(30))
def test_random_lattices(seed):
    random = np.random.default_rng(seed)
    gammas = random.normal(size=1 + seed % 10) * (0.1, 1, 10)[seed % 3]
    wavelet = Wavelet.from_lattice(gammas)
    assert wavelet.orthogonal
    assert wavelet.lattice()[0] == pytest.approx(gammas, rel=1e-6)
    assert_runs_in_place_as(Wavelet.from_filters(wavelet.dec_lo), wavelet.filter_bank)


def test_a_long_lattice_keeps_its_rungs():
    """Its taps, once rounded to floats, no longer determine them."""
    angles = torchdwt.nn.LearnableWavelet(Wavelet.from_lattice([0.5] * 64)).angles
    assert angles.tan().abs().tolist() == pytest.approx([0.5] * 64)


def test_beta_scales_the_bands():
    wavelet = Wavelet.from_lattice([1.0], 0.5)
    assert_close(torchdwt.lwt_(torch.tensor([3.0, 1.0]), wavelet), [2.0, 1.0], 1e-6)
    assert wavelet.lattice() == (pytest.approx([1.0]), pytest.approx(0.5))


@pytest.mark.parametrize("seed", range(60))
def test_random_lifting_schemes(seed):
    random = np.random.default_rng(seed)
    x = torch.randn(32, dtype=torch.float64)
    halves, steps, scale = [x[::2], x[1::2]], [], random.uniform(0.5, 2, 2)
    for k in range(1 + seed % 6):
        target, offset = (k + seed // 6) % 2, random.integers(-2, 2)
        taps = random.uniform(-1, 1, random.integers(1, 4))
        steps.append((("update", "predict")[target], taps, offset))
        terms = (tap * halves[1 - target].roll(-int(offset) - j) for j, tap in enumerate(taps))
        halves[target] = halves[target] + sum(terms)
    wavelet = Wavelet.from_lifting(steps, scale)
    assert_close(torchdwt.lwt_(x.clone(), wavelet), torch.cat([*map(torch.mul, halves, scale)]))
    assert_runs_in_place_as(Wavelet.from_filters(*wavelet.filter_bank), wavelet.filter_bank)


def test_lifting_steps_are_centred_by_default():
    cubic = np.array([-1, 9, 9, -1])
    steps = [("predict", -cubic / 16), ("update", cubic / 32)]
    wavelet = Wavelet.from_lifting(steps, (ROOT2, -1 / ROOT2), name="mine")
    x, restored = torch.randn(37, dtype=torch.float64), pickle.loads(pickle.dumps(wavelet))
    assert (restored, restored.name) == (wavelet, "mine")
    assert_close(
        torchdwt.lwt(x, restored, mode="reflect"), torchdwt.lwt(x, "dd137", mode="reflect")
    )


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("from_filters", [[]], "dec_lo must have 1 to 128 values, got 0"),
        ("from_filters", [[1.0] * 129], "1 to 128 values, got 129"),
        ("from_filters", [[1, 1], [1, math.nan]], "dec_hi must be finite"),
        ("from_filters", [[0, 0]], "nonzero tap"),
        ("from_filters", [[1e200, 1e200]], "dec_lo must have its largest tap"),
        ("from_filters", ["db2"], "flat sequence of real numbers"),
        ("from_filters", [[1j, 1]], "flat sequence of real numbers"),
        ("from_lattice", [[]], "gammas must have 1 to 64"),
        ("from_lattice", [[1.0] * 65], "gammas must have 1 to 64"),
        ("from_lattice", [[math.inf]], "gammas must be finite"),
        ("from_lattice", [[1.0], 0], "beta must be a finite, nonzero number"),
        ("from_lattice", [[1.0], math.nan], "beta must be a finite, nonzero number"),
        ("from_lattice", [[1.0], 1e300], "should be near 1"),
        ("from_lifting", [[]], "1 to 32 steps, got 0"),
        ("from_lifting", [[("predict", [1])] * 33], "1 to 32 steps, got 33"),
        ("from_lifting", [[("lift", [1])]], r"steps\[0\] must be \('predict'"),
        ("from_lifting", [[("update", [])]], r"taps of steps\[0\] must have"),
        ("from_lifting", [[("update", [1], 0.5)]], "must be an integer"),
        ("from_lifting", [[("update", [1], 10**9)]], "must be within"),
        ("from_lifting", [[("update", [1], 60)]], "and the limit is 128"),
        ("from_lifting", [[("update", [1] * 60)] * 3], "too many taps"),
        ("from_lifting", [[("update", [1e200]), ("predict", [1e200])]], "so large"),
        ("from_lifting", [[("update", [1])], (1, 0)], "two nonzero factors"),
    ],
)
def test_bad_designs_are_refused(method, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        getattr(Wavelet, method)(*arguments)


def test_only_orthogonal_wavelets_have_a_lattice():
    with pytest.raises(ValueError, match="only an orthogonal wavelet"):
        Wavelet("cdf97").lattice()
    with pytest.raises(ValueError, match="no accurate factorisation"):
        Wavelet("dmey").lattice()
