import pickle
import types

import numpy as np
import pytest
import pywt
import torch
from oracle import MIRRORED, NAMES, assert_close

import torchdwt
from torchdwt.wavelets import resolve
from torchdwt.wavelets.steps import Scheme


@pytest.mark.parametrize("name", NAMES)
def test_the_table_multiplies_out_to_the_filters_of_pywavelets(name):
    ours, theirs = torchdwt.Wavelet(name), pywt.Wavelet(name)
    np.testing.assert_allclose(ours.filter_bank, theirs.filter_bank, rtol=0, atol=1e-10)
    assert (ours.dec_len, ours.rec_len) == (theirs.dec_len, theirs.rec_len)
    assert ours.orthogonal == (theirs.orthogonal or theirs.dec_len == 2)
    assert isinstance(resolve(name).analysis, Scheme) == (name != "dmey")
    assert resolve(name).symmetric == (name in MIRRORED)


def test_wavelist():
    assert torchdwt.wavelist() == [*NAMES, "cdf53", "cdf97", "dd97", "dd137"]
    assert torchdwt.wavelist("sym") == pywt.wavelist("sym")
    with pytest.raises(ValueError, match="family must be one of"):
        torchdwt.wavelist("gauss")


def test_aliases_and_case():
    assert torchdwt.Wavelet("CDF97").filter_bank == torchdwt.Wavelet("bior4.4").filter_bank
    assert torchdwt.Wavelet("cdf53").filter_bank == torchdwt.Wavelet("Bior2.2").filter_bank


@pytest.mark.parametrize("name", ["dd97", "dd137"])
def test_deslauriers_dubuc_follows_its_steps(name):
    x = torch.randn(32, dtype=torch.float64)

    def cubic(v):
        return 9 * (v + v.roll(-1)) - v.roll(1) - v.roll(-2)

    d = x[1::2] - cubic(x[::2]) / 16
    s = x[::2] + ((d.roll(1) + d) / 4 if name == "dd97" else cubic(d).roll(1) / 32)
    assert_close(torchdwt.lwt(x, name), torch.cat([s * 2**0.5, -d / 2**0.5]))
    foreign = pywt.Wavelet(name, torchdwt.Wavelet(name).filter_bank)
    assert_close(
        torchdwt.lwt(x, name), np.concatenate(pywt.dwt(x.numpy(), foreign, "periodization"))
    )


def test_an_unknown_name_suggests_the_nearest():
    with pytest.raises(ValueError, match=r"'bior44'. Did you mean 'bior4.4'\?.*wavelist"):
        torchdwt.Wavelet("bior44")
    with pytest.raises(TypeError, match="wavelet must be a name"):
        torchdwt.lwt(torch.ones(4), 4)


@pytest.mark.parametrize("name", ["db3", "bior4.4"])
def test_any_object_with_a_filter_bank_works_in_place(name):
    x = torch.randn(20, dtype=torch.float64)
    nameless = types.SimpleNamespace(filter_bank=pywt.Wavelet(name).filter_bank)
    for wavelet in (
        nameless,
        pywt.Wavelet(name),
        pickle.loads(pickle.dumps(torchdwt.Wavelet(nameless))),
    ):
        assert_close(torchdwt.lwt_(x.clone(), wavelet), torchdwt.lwt(x, name))


def test_a_foreign_bank_is_read_by_its_taps_not_its_name():
    x = torch.randn(20, dtype=torch.float64)
    impostor = pywt.Wavelet("db2", pywt.Wavelet("rbio3.1").filter_bank)
    assert_close(torchdwt.lwt(x, impostor), torchdwt.lwt(x, "rbio3.1"))
