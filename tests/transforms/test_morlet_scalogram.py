"""scalogram against its definition, written here in NumPy, and against MNE."""

import numpy as np
import pytest
import torch
from mne.time_frequency import tfr_array_morlet
from torch.testing import assert_close

from torchdwt import nn, scalogram
from torchdwt.engine.fft import overlap_save

PADDING = {"zero": "constant", "periodic": "wrap", "symmetric": "symmetric", "reflect": "reflect"}
MODES = list(PADDING)
FREQUENCIES = [0.5, 0.2, 0.05, 0.02, 0.004]  # each is computed at a rate of its own, or nearly


def morlet(frequency, cycles, norm):
    sigma = cycles / (2 * np.pi * frequency)
    t = np.arange(-int(9 * sigma), int(9 * sigma) + 1)
    tone = np.exp(2j * np.pi * frequency * t)
    psi = (tone - np.exp(-(cycles**2) / 2)) * np.exp(-(t**2) / (2 * sigma**2))
    return psi / (
        abs(np.vdot(tone, psi)) / 2 if norm == "amplitude" else np.linalg.norm(psi) / 2**0.5
    )


def coefficients(x, frequencies, cycles=7, mode="zero", norm="amplitude"):
    rows = []
    for frequency, count in np.broadcast(frequencies, cycles):
        psi = morlet(frequency, count, norm)
        rows.append(np.convolve(np.pad(x.numpy(), len(psi) // 2, PADDING[mode]), psi, "valid"))
    return torch.from_numpy(np.stack(rows))


def columns(w, hop, power):
    if power is None:
        return w[..., ::hop]
    means = [part.mean(-1) for part in w.abs().square().split(hop, -1)]
    return torch.stack(means, -1) ** (power / 2)


def assert_near(actual, expected, tolerance):
    """To a fraction of the peak."""
    assert actual.shape == expected.shape
    assert (actual - expected).abs().max() <= tolerance * expected.abs().max()


def noise(*shape, dtype=torch.float64):
    return torch.randn(*shape, dtype=dtype)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("each", [False, True])
def test_equals_mne(each, dtype):
    x, hertz = noise(2, 3, 1500), np.geomspace(2, 100, 12)
    cycles = hertz / 2 if each else 7.0
    theirs = torch.from_numpy(tfr_array_morlet(x.numpy(), 256, hertz, cycles, zero_mean=True))
    for hop, power in ((1, None), (1, 2), (32, 2)):
        ours = scalogram(
            x.to(dtype), hertz, 256, cycles=cycles, hop=hop, power=power, norm="energy"
        )
        assert_near(ours, columns(theirs, hop, power), 1e-4)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
def test_equals_its_definition(dtype, mode):
    x = noise(2501, dtype=dtype)
    w = coefficients(x, FREQUENCIES, mode=mode)
    for hop in (1, 6, 32, 331, 10**30):
        for power in (2, 1, None):
            y = scalogram(x, FREQUENCIES, hop=hop, power=power, mode=mode)
            assert_near(y, columns(w, min(hop, len(x)), power), 1e-9)


@pytest.mark.parametrize("mode", MODES)
def test_wavelets_longer_than_the_signal(mode):
    frequencies, cycles = [0.3, 0.01, 0.1, 0.11], [0.5, 3, 40, 12]
    for length in (1, 2, 3, 16, 45):
        x = noise(length)
        w = coefficients(x, frequencies, cycles, mode, "energy")
        for hop, power in ((1, 2), (4, 1), (7, None), (20, 2)):
            y = scalogram(
                x, frequencies, cycles=cycles, hop=hop, power=power, mode=mode, norm="energy"
            )
            assert_close(y, columns(w, hop, power), atol=1e-10, rtol=0)


@pytest.mark.thorough
@pytest.mark.parametrize("mode", MODES)
def test_every_hop(mode):
    x, frequencies = noise(700), [0.3, 0.06, 0.03, 0.012]
    w = coefficients(x, frequencies, mode=mode)
    for hop in (*range(1, 70), 127, 128, 349, 350, 351, 699, 700):
        assert_near(scalogram(x, frequencies, hop=hop, mode=mode), columns(w, hop, 2), 1e-10)


@pytest.mark.parametrize("mode", ["zero", "reflect"])
@pytest.mark.parametrize(("hop", "power"), [(1, 2), (5, 1), (64, 2), (1009, 1)])
def test_many_chunks(hop, power, mode, monkeypatch):
    monkeypatch.setattr(overlap_save.Filtering, "chunk", 3000)
    x, frequencies = noise(2, 9001), [0.4, 0.3, 0.06, 0.05, 0.02]
    expected = torch.stack([coefficients(row, frequencies, mode=mode) for row in x])
    y = scalogram(x.requires_grad_(), frequencies, hop=hop, power=power, mode=mode)
    assert_near(y, columns(expected, hop, power), 1e-9)
    weights = torch.randn_like(y)
    (chunked,) = torch.autograd.grad(y, x, weights, retain_graph=True)
    assert_near(chunked, torch.autograd.grad(y, x, weights, create_graph=True)[0], 1e-7)


@pytest.mark.parametrize("cycles", [3, 7, 30])
def test_a_tone_gives_its_amplitude(cycles):
    t = torch.arange(4000).double() / 1000
    for hertz in (10, 125):
        x = 3 * torch.cos(2 * torch.pi * hertz * t + 1)
        y = scalogram(x, hertz, 1000, cycles=cycles, hop=200, power=1, mode="periodic")
        assert_close(y, torch.full((1, 20), 3.0).double())


@pytest.mark.parametrize("hop", [1, 32])
def test_float32_keeps_quiet_parts_beside_loud_ones(hop):
    """Their logarithm is what a network sees."""
    x = 1e-4 * noise(6000)
    x[2000:2500] += noise(500)
    expected = columns(coefficients(x, FREQUENCIES[1:4]), hop, 2)
    y = scalogram(x.float(), FREQUENCIES[1:4], hop=hop)
    assert_near(y, expected, 2e-6)
    assert y.min() > 0
    quiet = slice(3000 // hop, None)  # 80 dB down
    for ours, exact in zip(y[:, quiet], expected[:, quiet]):
        assert_near(ours, exact, 0.01)


@pytest.mark.parametrize("dim", [0, 1, -1, -3])
def test_any_dim(dim):
    x = noise(9, 12, 7)
    y, place = scalogram(x, [0.1, 0.3], hop=2, dim=dim), dim % 3
    lines = x.movedim(dim, -1)
    expected = [columns(coefficients(line, [0.1, 0.3]), 2, 2) for line in lines.flatten(0, 1)]
    expected = torch.stack(expected).unflatten(0, lines.shape[:2])
    assert_close(y.movedim((place, place + 1), (-2, -1)), expected)


@pytest.mark.parametrize(
    ("dtype", "real", "tolerance"),
    [
        (torch.float16, torch.float16, 1e-3),
        (torch.bfloat16, torch.bfloat16, 1e-2),
        (torch.int16, torch.float32, 2e-6),
        (torch.int64, torch.float32, 2e-7),
        (torch.complex64, torch.float32, 2e-6),
    ],
)
def test_dtypes(dtype, real, tolerance):
    x = torch.randint(-4, 5, (600,))
    w = coefficients(x.double(), [0.3, 0.04])
    for power, result in ((2, real), (None, torch.complex64)):
        y = scalogram(x.to(dtype), [0.3, 0.04], hop=4, power=power)
        assert y.dtype == result
        assert_near(y, columns(w, 4, power), tolerance)


def test_autocast_changes_nothing():
    x = noise(600, dtype=torch.float32)
    with torch.autocast("cpu"):
        y = scalogram(x, [0.3, 0.04], hop=4)
    assert torch.equal(y, scalogram(x, [0.3, 0.04], hop=4))


def test_empty_batches_and_other_devices():
    for x in (torch.empty(0, 50), torch.empty(3, 50, device="meta")):
        y = scalogram(x.requires_grad_(), [0.1, 0.2], hop=8)
        assert (y.shape, y.dtype, y.device) == ((len(x), 2, 7), x.dtype, x.device)
        assert torch.autograd.grad(y.sum(), x)[0].shape == x.shape


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_on_a_gpu():
    x = noise(2, 3000).requires_grad_()
    here, there = (scalogram(one, FREQUENCIES, hop=6).cpu() for one in (x, x.cuda()))
    assert_close(there, here)
    assert_close(*(torch.autograd.grad(y.square().sum(), x) for y in (there, here)))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("power", "hop", "dtype"),
    [(2, 17, torch.float64), (1, 3, torch.complex128), (None, 2, torch.float64)],
)
def test_gradients(power, hop, dtype, mode):
    def transform(x):
        return scalogram(x, [0.3, 0.05], hop=hop, power=power, mode=mode)

    x = noise(2, 400, dtype=dtype).requires_grad_()
    options = {"fast_mode": True, "check_batched_grad": True}
    assert torch.autograd.gradcheck(transform, x, check_forward_ad=True, **options)
    assert torch.autograd.gradgradcheck(transform, x, fast_mode=True)


@pytest.mark.parametrize("create_graph", [False, True])
def test_the_magnitude_of_silence_has_no_slope(create_graph):
    x = torch.zeros(500, requires_grad=True)
    y = scalogram(x, [0.3, 0.04], hop=4, power=1)
    assert not torch.autograd.grad(y.sum(), x, create_graph=create_graph)[0].any()


@pytest.mark.parametrize("power", [1, 2])
def test_the_backward_pass_saves_only_the_input(power):
    x, saved = noise(3, 500).requires_grad_(), []
    with torch.autograd.graph.saved_tensors_hooks(lambda t: saved.append(t) or t, lambda t: t):
        scalogram(x, [0.3, 0.04], power=power)
    assert [t.data_ptr() for t in saved if t.numel() > 2] == [x.data_ptr()]


def test_the_layer_is_the_function_and_holds_no_state():
    options = {
        "cycles": [3, 5.5],
        "hop": 4,
        "power": 1,
        "dim": 1,
        "mode": "reflect",
        "norm": "energy",
    }
    layer, x = nn.Scalogram(torch.tensor([10.1, 30]), 100, **options).half(), noise(2, 50, 3)
    assert torch.equal(layer(x), scalogram(x, torch.tensor([10.1, 30]), 100, **options))
    assert not layer.state_dict()
    assert "<2 from 10.1 to 30>, sample_rate=100" in repr(layer)
    with torch.device("meta"):
        layer = nn.Scalogram([10, 30], 100)
    assert torch.equal(layer.to_empty(device="cpu")(x), scalogram(x, [10, 30], 100))


def test_what_cannot_fit_is_refused_at_once():
    x = torch.zeros(1).expand(10**6, 10**6)
    with pytest.raises(MemoryError, match=r"100 frequencies .* needs 363.8 TiB.*hop="):
        scalogram(x, np.linspace(0.1, 0.2, 100))
    for frequency in (1e-15, 1e-320):
        with pytest.raises(MemoryError, match="wavelet of 7 cycles at frequency"):
            scalogram(noise(5), [0.1, frequency])


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        *(
            ({"frequencies": [2, bad]}, ValueError, "above 0 and at most 50, half the sample rate")
            for bad in (0, -1, np.nan, np.inf, 50.1)
        ),
        ({"sample_rate": 1}, ValueError, "at most 0.5.*pass sample_rate"),
        ({"frequencies": []}, ValueError, "frequencies must be one number or"),
        ({"frequencies": "morl"}, TypeError, "frequencies must be a tensor or an array"),
        ({"frequencies": torch.ones(2, requires_grad=True)}, ValueError, "no gradient for freq"),
        ({"sample_rate": 0}, ValueError, "sample_rate must be positive"),
        ({"cycles": 0}, ValueError, "cycles must be positive"),
        ({"cycles": 1e-200}, ValueError, "cycles must be at least 1e-70, got 1e-200"),
        ({"cycles": [3, 4, 5]}, ValueError, "one for each of the 2 frequencies, got 3"),
        ({"hop": 0}, ValueError, "hop must be at least 1"),
        ({"hop": 1.5}, TypeError, "hop must be an integer"),
        *(({"power": bad}, ValueError, "power must be 2, 1 or None") for bad in (0, 3, True)),
        ({"dim": None}, TypeError, "dim must be an integer"),
        ({"mode": "smooth"}, ValueError, "mode must be one of"),
        ({"norm": "l2"}, ValueError, "norm must be 'amplitude' or 'energy'"),
    ],
)
def test_bad_arguments(change, error, message):
    options = {"frequencies": [10, 20], "sample_rate": 100} | change
    with pytest.raises(error, match=message):
        scalogram(noise(16), **options)
    with pytest.raises(error, match=message):
        nn.Scalogram(**options)
