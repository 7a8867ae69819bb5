"""The stationary transform and multiresolution analysis, against PyWavelets and the definition."""

import numpy as np
import pytest
import pywt
import torch
from oracle import NAMES, assert_close, assert_same_coefficients, leaves, signal
from torch.autograd import gradcheck, gradgradcheck
from torch.utils._pytree import tree_map

import torchdwt
from torchdwt import nn

pytestmark = pytest.mark.filterwarnings("ignore:Level value", "ignore:norm=True")


def by_definition(x, name, level, start_level=0):
    wavelet, details = pywt.Wavelet(name), []
    for depth in range(start_level, start_level + level):
        shifts = [-(2**depth) * (wavelet.dec_len // 2 - k) % len(x) for k in range(wavelet.dec_len)]
        moved = np.stack([np.roll(x, shift) for shift in shifts])
        x, details = wavelet.dec_lo @ moved, [wavelet.dec_hi @ moved, *details]
    return [x, *details]


@pytest.mark.parametrize("name", NAMES)
def test_every_wavelet(name):
    x = signal(2, 48).numpy()
    assert_same_coefficients(torchdwt.swt(x, name, 3), pywt.swt(x, name, 3))
    noise = [signal(2, 48).numpy() for _ in range(4)]
    assert_close(torchdwt.iswt(noise, name), pywt.iswt(noise, name))


@pytest.mark.parametrize("name", ["haar", "db2", "sym5", "bior2.4"])
def test_any_length_follows_the_definition_and_comes_back(name, device):
    for n in (1, 2, 3, 5, 7, 12, 33, 301):
        x = signal(n, device=device)
        bands = torchdwt.swt(x, name, 5, trim_approx=True)
        assert_same_coefficients(bands, by_definition(x.cpu().numpy(), name, 5))
        assert_close(torchdwt.iswt(bands, name), x, 1e-12)
    late = torchdwt.swt(x, name, 2, start_level=70, trim_approx=True)
    assert_same_coefficients(late, by_definition(x.cpu().numpy(), name, 2, 70))


@pytest.mark.parametrize("norm", [False, True])
@pytest.mark.parametrize("trim_approx", [False, True])
@pytest.mark.parametrize(
    ("name", "wavelet", "shape", "axes"),
    [
        ("swt", "db3", (3, 16, 5), {"axis": 1}),
        ("swt2", "bior2.2", (2, 16, 24), {}),
        ("swt2", ("db2", "haar"), (8, 3, 16), {"axes": (2, 0)}),
        ("swtn", "db2", (8, 8, 16), {}),
        ("swtn", "coif1", (8, 3, 8), {"axes": (0, 2)}),
    ],
)
def test_structures(name, wavelet, shape, axes, trim_approx, norm, device):
    x, options = signal(*shape, device=device), {"trim_approx": trim_approx, "norm": norm} | axes
    for start in (1, 0):
        expected = getattr(pywt, name)(x.cpu().numpy(), wavelet, 2, start, **options)
        ours = getattr(torchdwt, name)(x, wavelet, 2, start, **options)
        assert_same_coefficients(ours, expected)
    assert_close(getattr(torchdwt, "i" + name)(ours, wavelet, norm=norm, **axes), x)
    noise = tree_map(lambda band: signal(*shape).numpy(), expected)
    moved = tree_map(lambda band: torch.tensor(band, device=device), noise)
    assert_close(
        getattr(torchdwt, "i" + name)(moved, wavelet, norm=norm, **axes),
        getattr(pywt, "i" + name)(noise, wavelet, norm=norm, **axes),
    )


def test_known_values():
    ((cA, _),) = torchdwt.swt([2, 7, 1, 8, 2, 8, 1], "haar", 1)
    assert_close(cA, [6.364, 5.657, 6.364, 7.071, 7.071, 6.364, 2.121], 1e-4)
    bands = torchdwt.swt([2, 7, 1, 8, 2, 8, 1, 9], "db2", 2, trim_approx=True, norm=True)
    assert [band.square().sum().item() for band in bands] == pytest.approx([180.75, 1.25, 86], 1e-5)
    assert len(torchdwt.swt(signal(24), "haar")) == 3
    assert all(torchdwt.swt_max_level(n) == pywt.swt_max_level(n) for n in range(2, 200, 2))


def test_missing_bands_are_zeros():
    cA, coarse, fine = torchdwt.swt(signal(9), "db2", 2, trim_approx=True)
    assert_close(
        torchdwt.iswt([None, coarse, None], "db2"), torchdwt.iswt([0 * cA, coarse, 0 * fine], "db2")
    )


@pytest.mark.parametrize(
    ("dtype", "tolerance"),
    [(torch.complex64, 2e-5), (torch.float32, 2e-5), (torch.float16, 2e-3), (torch.bfloat16, 2e-2)],
)
def test_dtypes(dtype, tolerance, device):
    x = torch.randn(8, 20, dtype=dtype, device=device)
    ours = torchdwt.swt2(x, "db2", 2, trim_approx=True)
    wide = x.cpu().to(torch.complex128 if dtype.is_complex else torch.float64).numpy()
    assert_same_coefficients(ours, pywt.swt2(wide, "db2", 2, trim_approx=True), tolerance)
    assert (
        {band.dtype for band in leaves(ours).values()}
        == {torchdwt.iswt2(ours, "db2").dtype}
        == {dtype}
    )


@pytest.mark.parametrize("trim_approx", [False, True])
def test_derivatives(trim_approx, device):
    def there_and_back(x):
        bands = tree_map(torch.sin, torchdwt.swt2(x, "bior2.2", 2, trim_approx=trim_approx))
        return torchdwt.iswt2(bands, "bior2.2"), *leaves(bands).values()

    x = signal(5, 3, device=device).requires_grad_()
    assert gradcheck(
        there_and_back, x, check_forward_ad=True, check_batched_grad=True, fast_mode=True
    )
    assert gradgradcheck(there_and_back, x, fast_mode=True)


@pytest.mark.parametrize(
    ("kind", "mode"), [("swt", "periodization"), ("dwt", "periodization"), ("dwt", "smooth")]
)
@pytest.mark.parametrize(
    ("suffix", "shape"), [("", (3, 24)), ("2", (2, 16, 24)), ("n", (8, 12, 16))]
)
def test_multiresolution_analysis(suffix, shape, kind, mode):
    forward, inverse = (getattr(torchdwt, name + suffix) for name in ("mra", "imra"))
    x, options = signal(*shape), {"transform": kind + suffix, "mode": mode}
    for level in (2, None):
        expected = getattr(pywt, "mra" + suffix)(x.numpy(), "db2", level, **options)
        assert_same_coefficients(forward(x, "db2", level, **options), expected)
    odd = signal(*(n - 1 for n in shape))
    assert_close(inverse(forward(odd, "bior2.2", 3, **options)), odd)
    if kind == "dwt":
        expected = getattr(pywt, "mra" + suffix)(odd.numpy(), "db2", 2, **options)
        assert_same_coefficients(forward(odd, "db2", 2, **options), expected)


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_layers_stack_the_bands(rank, device):
    down, up = (getattr(nn, f"{name}{rank}d")("db2", 2) for name in ("SWT", "ISWT"))
    x = signal(2, 3, *(4, 8, 12)[:rank], device=device)
    low, *levels = pywt.swtn(x.cpu().numpy(), "db2", 2, axes=range(2, 2 + rank), trim_approx=True)
    keys = ("da", "ad", "dd") if rank == 2 else sorted(levels[0])
    assert_close(
        down(x), np.concatenate([low, *(level[key] for level in levels for key in keys)], 1)
    )
    assert_close(up(down(x[0])), x[0])
    assert repr(down) == f"SWT{rank}d('db2', level=2)"


def test_layers_keep_channels_last():
    x = signal(2, 5, 7, 9).to(memory_format=torch.channels_last)
    y = nn.SWT2d()(x)
    assert y.is_contiguous(memory_format=torch.channels_last)
    assert_close(nn.ISWT2d()(y), x)


def test_a_wavelet_that_cannot_keep_the_energy_is_pointed_out():
    with pytest.warns(UserWarning, match="only for an orthogonal wavelet") as caught:
        torchdwt.swt(signal(8), "bior2.2", 1, norm=True)
    assert caught[0].filename == __file__


A = torch.ones(4, 6)
HUGE = torch.ones(()).expand(2**20, 2**20)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: torchdwt.swt(torch.ones(7), "haar"), "Give a level"),
        (lambda: torchdwt.swt(A, "haar", 0), "at least 1"),
        (lambda: torchdwt.swt(A, "haar", 1, -1), "start_level must be 0 or more"),
        (lambda: torchdwt.swt2(A, "haar", 10**9), "at most 1,000"),
        (lambda: torchdwt.swt(A[:, :0], "haar", 1), "is empty"),
        (lambda: torchdwt.swt_max_level(0), "at least 1"),
        (lambda: torchdwt.iswt([A, A[:2]], "haar"), r"band 'd' has shape \(2, 6\), but the approx"),
        (lambda: torchdwt.iswt([(A, A), A], "haar"), "must be a pair"),
        (lambda: torchdwt.iswtn([A, {"aa": A}], "haar"), "cannot hold an approximation"),
        (lambda: torchdwt.mra(A, "haar", 1, transform="swt2"), "must be 'swt' or 'dwt'"),
        (lambda: torchdwt.mra(A, "haar", 1, mode="zero"), "must be 'periodization'"),
        (lambda: torchdwt.imra([A, A[0]]), "one shape"),
        (lambda: nn.ISWT1d("haar", 2)(A), "multiple of 3 channels"),
        (lambda: nn.SWT2d()(A), "expects an input of shape"),
        (lambda: torchdwt.swt2(HUGE, "haar", 3), "Ask for fewer levels"),
        (lambda: torchdwt.mra2(HUGE, "haar", 3), "Ask for fewer levels"),
        (lambda: nn.SWT1d()(HUGE), "Ask for fewer levels"),
    ],
)
def test_errors(call, message):
    with pytest.raises((ValueError, MemoryError), match=message):
        call()


def test_an_odd_batch_leaves_the_default_level_to_the_transformed_dims():
    x = torch.randn(3, 8, 12, dtype=torch.float64)
    assert_same_coefficients(torchdwt.mra2(x, "db2"), pywt.mra2(x.numpy(), "db2", 2))
