"""The decimated transforms on arrays. torchdwt's functions of the same names give the shapes."""

from collections.abc import Callable
from typing import Any

import numpy as np

import torchdwt
from torchdwt.compat.pywt import short_calls
from torchdwt.compat.pywt.conversion import arrays, each, mode_name, tensor, tensors, two_axes
from torchdwt.compat.pywt.wavelet_objects import as_wavelet, native, synthesised
from torchdwt.transforms.decomposition import decompose, keyed_details
from torchdwt.transforms.multilevel import HVD, one_axis, triples


def _call(transform: Callable[..., Any], given: Any, wavelet: Any, mode: Any, *rest: Any) -> Any:
    return arrays(transform(given, each(native, wavelet), each(mode_name, mode), *rest))


def _decomposed(
    data: Any, wavelet: Any, mode: Any, level: int | None, axes: Any, warn: bool = True
) -> tuple[list[Any], int]:
    """The approximation, then every detail from the coarsest; and the number of axes."""
    wavelet = each(native, wavelet)
    bands, rank = decompose(tensor(data), wavelet, each(mode_name, mode), level, axes, warn)
    if len(bands) == 1:  # no level, so no change of dtype
        return [np.asarray(data)], rank
    return [band.numpy() for band in bands], rank


def _reconstructed(transform: Callable[..., Any], coeffs: Any, *arguments: Any) -> np.ndarray:
    bands = tensors(coeffs, triples=transform is torchdwt.waverec2)
    return _call(transform, bands, *arguments) if len(bands) > 1 else coeffs[0]


def distinct(axes: Any) -> Any:
    """`axes`, refused with PyWavelets' error if one repeats. Only `dwt2` and `dwtn` allow that."""
    if hasattr(axes, "__len__") and len(set(axes)) < len(axes):
        raise np.exceptions.AxisError(f"axes must name each axis once, got {axes!r}")
    return axes


def dwt(data: Any, wavelet: Any, mode: Any = "symmetric", axis: int = -1) -> tuple[Any, Any]:
    """One level along `axis`: `(cA, cD)`."""
    bands = short_calls.wavedec(data, wavelet, mode, 1, axis)
    cA, cD = bands or _decomposed(data, wavelet, mode, 1, one_axis(axis), warn=False)[0]
    return cA, cD


def idwt(cA: Any, cD: Any, wavelet: Any, mode: Any = "symmetric", axis: int = -1) -> np.ndarray:
    """The inverse of `dwt`. One band may be `None`."""
    low, high = tensors([cA, cD])
    return torchdwt.idwt(low, high, native(wavelet), mode_name(mode), axis).numpy()


def dwt2(data: Any, wavelet: Any, mode: Any = "symmetric", axes: Any = (-2, -1)) -> tuple[Any, Any]:
    """One level along two axes: `(cA, (cH, cV, cD))`."""
    bands = dwtn(data, wavelet, mode, two_axes(axes))
    return bands["aa"], tuple(bands[key] for key in HVD)


def idwt2(coeffs: Any, wavelet: Any, mode: Any = "symmetric", axes: Any = (-2, -1)) -> np.ndarray:
    """The inverse of `dwt2`."""
    approximation, details = coeffs
    bands = tensors([approximation, tuple(details)], triples=True)
    return _call(torchdwt.idwt2, bands, wavelet, mode, two_axes(axes))


def dwtn(data: Any, wavelet: Any, mode: Any = "symmetric", axes: Any = None) -> dict[str, Any]:
    """One level along `axes`, by default all. A key has `a` or `d` for each axis."""
    return _call(torchdwt.dwtn, tensor(data), wavelet, mode, axes)


def idwtn(coeffs: Any, wavelet: Any, mode: Any = "symmetric", axes: Any = None) -> np.ndarray:
    """The inverse of `dwtn`."""
    return _call(torchdwt.idwtn, tensors([coeffs])[0], wavelet, mode, axes)


def wavedec(
    data: Any, wavelet: Any, mode: Any = "symmetric", level: int | None = None, axis: int = -1
) -> list[np.ndarray]:
    """`level` levels along `axis`: `[cA, cD_level, ..., cD_1]`."""
    bands = short_calls.wavedec(data, wavelet, mode, level, axis)
    return bands or _decomposed(data, wavelet, mode, level, one_axis(axis))[0]


def waverec(coeffs: Any, wavelet: Any, mode: Any = "symmetric", axis: int = -1) -> np.ndarray:
    """The inverse of `wavedec`."""
    return _reconstructed(torchdwt.waverec, coeffs, wavelet, mode, axis)


def wavedec2(
    data: Any, wavelet: Any, mode: Any = "symmetric", level: int | None = None, axes: Any = (-2, -1)
) -> list[Any]:
    """`level` levels along two axes: `[cA, (cH, cV, cD), ...]`, coarsest first."""
    bands, _ = _decomposed(data, wavelet, mode, level, distinct(two_axes(axes)))
    return [bands[0], *triples(bands[1:])]


def waverec2(
    coeffs: Any, wavelet: Any, mode: Any = "symmetric", axes: Any = (-2, -1)
) -> np.ndarray:
    """The inverse of `wavedec2`."""
    return _reconstructed(torchdwt.waverec2, coeffs, wavelet, mode, distinct(two_axes(axes)))


def wavedecn(
    data: Any, wavelet: Any, mode: Any = "symmetric", level: int | None = None, axes: Any = None
) -> list[Any]:
    """`level` levels along `axes`: `[cA, {key: band}, ...]`, coarsest first."""
    bands, rank = _decomposed(data, wavelet, mode, level, distinct(axes))
    return [bands[0], *keyed_details(bands[1:], rank)]


def waverecn(coeffs: Any, wavelet: Any, mode: Any = "symmetric", axes: Any = None) -> np.ndarray:
    """The inverse of `wavedecn`."""
    return _reconstructed(torchdwt.waverecn, coeffs, wavelet, mode, distinct(axes))


def _check_partial(part: str, data: Any, level: int) -> None:
    if part not in ("a", "d"):
        raise ValueError(f"part must be 'a' or 'd', got {part!r}")
    if np.ndim(data) != 1 or not len(data):
        raise ValueError(f"expected a 1-D array of samples, got shape {np.shape(data)}")
    if level < 1:
        raise ValueError(f"level must be at least 1, got {level}")


def downcoef(
    part: str, data: Any, wavelet: Any, mode: Any = "symmetric", level: int = 1
) -> np.ndarray:
    """Only the approximation (`"a"`) or the detail (`"d"`) of a 1-D signal at `level`.

    >>> downcoef("a", [1, 2, 3, 5], "haar", level=2).round(4)
    array([5.5])
    """
    _check_partial(part, data, level)
    for _ in range(level):
        data, detail = dwt(data, wavelet, mode)
    return data if part == "a" else detail


def upcoef(part: str, coeffs: Any, wavelet: Any, level: int = 1, take: int = 0) -> np.ndarray:
    """All that one 1-D band, `"a"` or `"d"`, gives `level` levels up, or the central `take`.

    >>> upcoef("d", [2], "haar", level=2).round(4)
    array([ 1.,  1., -1., -1.])
    """
    _check_partial(part, coeffs, level)
    if take < 0:
        raise ValueError(f"take must be 0 or more, got {take}")
    signal = synthesised(part, coeffs, as_wavelet(wavelet)._native, level)
    return signal[(len(signal) - take) // 2 :][:take] if 0 < take < len(signal) else signal


def pad(x: Any, pad_widths: Any, mode: Any) -> np.ndarray:
    """`x` extended as the transforms extend it, by widths as in `numpy.pad`."""
    return torchdwt.pad(np.asarray(x), np.rint(pad_widths).astype(int), mode).numpy()
