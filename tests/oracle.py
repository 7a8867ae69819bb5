"""The packed transform's definitions, built on PyWavelets and on plain integers."""

import math

import numpy as np
import pywt
import torch

NAMES = pywt.wavelist(kind="discrete")
MIRRORED = [
    f"{family}{order}"
    for family in ("bior", "rbio")
    for order in ("2.2", "2.4", "2.6", "2.8", "4.4", "5.5", "6.8")
]


def signal(*shape, device="cpu"):
    return torch.randn(shape, dtype=torch.float64, device=device)


def assert_close(actual, expected, tolerance=1e-9, scale=0.0):
    """Equal in shape, and within `tolerance` of the largest expected value.

    Where the exact result may be all zeros, `scale` gives the size of the input.
    """
    actual, expected = (torch.as_tensor(x).detach().cpu() for x in (actual, expected))
    assert actual.shape == expected.shape
    if expected.numel():
        wide = torch.complex128 if expected.is_complex() else torch.float64
        error = (actual.to(wide) - expected.to(wide)).abs().max()
        assert error <= tolerance * max(expected.to(wide).abs().max(), scale)


def _level(x, wavelet, mode):
    n = x.shape[-1]
    if n == 1:
        return x * math.sqrt(2)
    if mode == "reflect":
        low, high = pywt.dwt(np.concatenate([x, x[..., -2:0:-1]], -1), wavelet, "periodization")
        return np.concatenate([low[..., : (n + 1) // 2], high[..., : n // 2]], -1)
    low, high = pywt.dwt(x[..., : n - n % 2], wavelet, "periodization")
    return np.concatenate([low, x[..., n - n % 2 :] * math.sqrt(2), high], -1)


def packed(x, wavelet, level=1, dims=(-1,), mode="periodization", one_level=_level):
    y = x.cpu().numpy().copy()
    corner = [slice(None)] * y.ndim
    for _ in range(level):
        part = y[tuple(corner)]
        for dim in dims:
            part[...] = one_level(part.swapaxes(dim, -1), wavelet, mode).swapaxes(dim, -1)
            corner[dim] = slice((part.shape[dim] + 1) // 2)
    return y


def integer_level(x, wavelet, mode):
    """The documented integer steps, on one period of the extended signal."""
    n = x.shape[-1]
    if n == 1:
        return x
    mirror = mode == "reflect" and wavelet != "haar"
    period = np.concatenate([x, x[..., -2:0:-1]], -1) if mirror else x[..., : n - n % 2]
    e, o = period[..., ::2], period[..., 1::2]

    def at(v, k):
        return np.roll(v, -k, -1)

    def cubic(v):
        return 9 * (v + at(v, 1)) - at(v, -1) - at(v, 2)

    if wavelet == "haar":
        d = o - e
        s = e + ((d + 1) >> 1)
    else:
        d = o - ((e + at(e, 1)) >> 1 if wavelet == "cdf53" else (cubic(e) + 8) >> 4)
        s = e + ((at(cubic(d), -1) + 16) >> 5 if wavelet == "dd137" else (at(d, -1) + d + 2) >> 2)
    if mirror:
        return np.concatenate([s[..., : (n + 1) // 2], d[..., : n // 2]], -1)
    return np.concatenate([s, x[..., n - n % 2 :], d], -1)


def leaves(coefficients):
    """The bands of any nest of lists, tuples and dicts, with the path to each."""
    if isinstance(coefficients, dict):
        items = sorted(coefficients.items())
    elif isinstance(coefficients, list | tuple):
        items = [((type(coefficients), k), item) for k, item in enumerate(coefficients)]
    else:
        return {(): coefficients}
    return {(key, *path): leaf for key, item in items for path, leaf in leaves(item).items()}


def assert_same_coefficients(actual, expected, tolerance=1e-9):
    """The same structure, and values within `tolerance` of the largest coefficient."""
    actual, expected = leaves(actual), leaves(expected)
    assert list(actual) == list(expected)
    scale = max(float(abs(band).max()) for band in expected.values() if math.prod(band.shape))
    for path, band in expected.items():
        assert_close(actual[path], band, tolerance, scale)
