import copy

import pytest
import pywt
import torch
from oracle import assert_close, assert_same_coefficients
from torch.func import functional_call

import torchdwt
from torchdwt import Wavelet, nn
from torchdwt.nn import LearnableWavelet


def moved(start, **options):
    wavelet = LearnableWavelet(start, **options)
    with torch.no_grad():
        for values in wavelet.parameters():
            values += 0.1 * torch.randn_like(values)
    return wavelet


@pytest.mark.parametrize("name", [name for name in torchdwt.wavelist() if name != "dmey"])
def test_it_starts_as_its_start_and_always_reconstructs(name):
    x = torch.randn(2, 37, dtype=torch.float64)
    start = LearnableWavelet(name, dtype=torch.float64)
    assert_same_coefficients(torchdwt.dwt(x, start), torchdwt.dwt(x, name))
    wavelet = moved(name)  # float32, and yet exact in float64
    assert_close(torchdwt.idwt(*torchdwt.dwt(x, wavelet), wavelet, shape=x.shape), x, 1e-12)
    assert wavelet.freeze().orthogonal == Wavelet(name).orthogonal
    mode = "reflect" if torchdwt.wavelets.resolve(name).symmetric else "periodization"
    y = torchdwt.lwt(x, wavelet, 2, mode=mode)
    assert_close(torchdwt.ilwt(y, wavelet, 2, mode=mode), x, 1e-12)


@pytest.mark.parametrize("mode", ["symmetric", "periodization", "smooth"])
@pytest.mark.parametrize("name", ["haar", "db4", "cdf97", "bior3.3", "dd137"])
def test_its_filters_in_pywavelets_give_its_values(name, mode, device):
    wavelet, x = moved(name), torch.randn(2, 19, 30, dtype=torch.float64, device=device)
    theirs = pywt.Wavelet("learned", wavelet.freeze().filter_bank)
    for learning in (True, False):
        with torch.set_grad_enabled(learning):
            ours = torchdwt.dwt2(x, wavelet, mode)
        assert ours[0].requires_grad == learning
        assert_same_coefficients(ours, pywt.dwt2(x.cpu().numpy(), theirs, mode))


def test_without_gradients_it_runs_on_the_kernels():
    layer, x = nn.DWT2d(moved("db4")), torch.randn(1, 1, 8, 8, requires_grad=True)
    for context, learning in [(torch.no_grad, True), (torch.enable_grad, False)]:
        layer.requires_grad_(learning)
        with context(), torch.profiler.profile() as profile:
            layer(x)
        assert "torchdwt::transform" in {event.name for event in profile.events()}


def test_a_change_of_the_parameter_is_seen_but_not_by_a_frozen_copy():
    wavelet, x = LearnableWavelet("db2").requires_grad_(False), torch.randn(16)
    frozen, before = wavelet.freeze(), torchdwt.lwt(x, wavelet)
    wavelet.angles.data += 0.3
    assert not torch.allclose(torchdwt.lwt(x, wavelet), before)
    assert torch.equal(torchdwt.lwt(x, frozen), before)
    wavelet.reset_parameters()
    assert torch.equal(torchdwt.lwt(x, wavelet), before)


class Both(torch.nn.Module):
    def __init__(self, wavelet):
        super().__init__()
        self.wavelet, self.layer = wavelet, nn.IDWT1d(wavelet, "zero", bands=("d",))

    def forward(self, x):
        low, high = torchdwt.dwt(x, self.wavelet)
        packed = torchdwt.ilwt_(torchdwt.lwt(x, self.wavelet, 2).square(), self.wavelet)
        return low, self.layer(high), packed


@pytest.mark.parametrize("name", ["db3", "cdf53", "rbio1.3"])
def test_derivatives_for_the_parameter_and_the_signal(name):
    model = Both(moved(name, dtype=torch.float64))
    ((key, values),) = model.named_parameters()
    inputs = values, torch.randn(1, 7, dtype=torch.float64, requires_grad=True)

    def function(values, x):
        return functional_call(model, {key: values}, x)

    assert torch.autograd.gradcheck(function, inputs, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(function, inputs)


def test_training_finds_a_wavelet_that_makes_its_signals_sparse():
    hidden, wavelet = moved("db3").freeze(), LearnableWavelet("db3")
    sparse = torch.randn(32, 64) * (torch.rand(32, 64) < 0.1)
    x, optimiser = torchdwt.ilwt(sparse, hidden, 2), torch.optim.Adam(wavelet.parameters(), 0.01)
    for step in range(150):
        optimiser.param_groups[0]["lr"] = 0.02 * 0.97**step
        optimiser.zero_grad()
        torchdwt.lwt(x, wavelet, 2).abs().mean().backward()
        optimiser.step()
    assert_close(wavelet.freeze().dec_lo, hidden.dec_lo, 5e-3)


def test_an_orthogonal_start_given_as_lifting_steps_stays_orthogonal():
    haar = Wavelet.from_lifting([("predict", [-1]), ("update", [0.5])], (2**0.5, -(0.5**0.5)))
    assert moved(haar).freeze().orthogonal


def test_its_state_is_its_parameter_and_a_check():
    wavelet, x = moved("cdf97"), torch.randn(20)
    assert list(wavelet.state_dict()) == ["taps", "_extra_state"]
    assert wavelet.taps.shape == (4,)
    loaded = LearnableWavelet("cdf97", device="meta").to_empty(device="cpu")
    loaded.load_state_dict(wavelet.state_dict())
    for other in (loaded, copy.deepcopy(wavelet)):
        assert torch.equal(torchdwt.lwt(x, other), torchdwt.lwt(x, wavelet))


def test_bad_input():
    with pytest.raises(ValueError, match="nothing to learn"):
        LearnableWavelet("dmey")
    with pytest.raises(ValueError, match="integer=True needs"):
        torchdwt.lwt(torch.arange(8), LearnableWavelet("haar"), integer=True)
    with pytest.raises(ValueError, match="no values to freeze"):
        LearnableWavelet("db2", device="meta").freeze()
    diverged = LearnableWavelet("db2")
    diverged.angles.data[0] = torch.nan
    with pytest.raises(ValueError, match="must be finite"):
        diverged.freeze()
