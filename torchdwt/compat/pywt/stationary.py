"""The stationary transforms and multiresolution analysis on arrays, at PyWavelets' lengths."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import torchdwt
from torchdwt.arguments import as_dims
from torchdwt.compat.pywt import short_calls
from torchdwt.compat.pywt.conversion import arrays, each, mode_name, tensor, tensors, two_axes
from torchdwt.compat.pywt.decimated import distinct
from torchdwt.compat.pywt.wavelet_objects import Wavelet, as_wavelet, native
from torchdwt.transforms.coefficients import keyed
from torchdwt.transforms.stationary import trimmed


def swt_max_level(input_len: int) -> int:
    """How many times 2 divides the length. An odd one gets a warning."""
    level = torchdwt.swt_max_level(input_len)
    if level == 0:
        warnings.warn(f"No levels of swt are possible at the odd length {input_len}", stacklevel=2)
    return level


def _levels(shape: Any, axes: Any, level: int | None, start_level: int = 0) -> int:
    """`level` or its default, if PyWavelets takes that many: programs count on its refusal."""
    dims = as_dims(range(len(shape)) if axes is None else distinct(axes), shape, "axis")
    most = min(torchdwt.swt_max_level(shape[dim]) for dim in dims)
    if level != 0 and not 0 < start_level + (level or most) <= most:
        raise ValueError(
            f"the sizes in {tuple(shape)} allow {most} levels, start_level included: each needs "
            "another factor of 2. torchdwt.swt takes any size."
        )
    return most if level is None else level


def _wavelets(wavelet: Any) -> list[Wavelet]:
    return list(map(as_wavelet, wavelet if isinstance(wavelet, list | tuple) else [wavelet]))


def _warn_unless_orthogonal(wavelets: list[Wavelet]) -> None:
    if not all(wavelet.orthogonal for wavelet in wavelets):
        warnings.warn("norm=True, but the wavelet is not marked as orthogonal", stacklevel=4)


def _decomposed(
    transform: Callable[..., Any],
    data: Any,
    wavelet: Any,
    level: int | None,
    start_level: int,
    axes: Any,
    trim_approx: bool,
    norm: bool,
) -> list[Any]:
    x = tensor(data)
    level = _levels(x.shape, axes, level, start_level)
    if norm and all(one._native.orthogonal for one in _wavelets(wavelet)):  # else torchdwt warns
        _warn_unless_orthogonal(_wavelets(wavelet))
    coeffs = transform(x, each(native, wavelet), level, start_level, axes, trim_approx, norm)
    return [np.asarray(data)] if level == 0 and trim_approx else arrays(coeffs)


def swt(
    data: Any,
    wavelet: Any,
    level: int | None = None,
    start_level: int = 0,
    axis: int = -1,
    trim_approx: bool = False,
    norm: bool = False,
) -> list[Any]:
    """`[(cA, cD), ...]` along `axis`, coarsest first, or trimmed, `[cA, cD_level, ..., cD_1]`."""
    is_plain = type(start_level) is int and not (start_level or norm)
    if is_plain and (levels := short_calls.swt(data, wavelet, level, axis)):
        return [levels[0][0], *[cD for _, cD in levels]] if trim_approx else levels
    return _decomposed(torchdwt.swt, data, wavelet, level, start_level, axis, trim_approx, norm)


def swt2(
    data: Any,
    wavelet: Any,
    level: int,
    start_level: int = 0,
    axes: Any = (-2, -1),
    trim_approx: bool = False,
    norm: bool = False,
) -> list[Any]:
    """`swt` along two axes, with details `(cH, cV, cD)`."""
    axes = two_axes(axes)
    return _decomposed(torchdwt.swt2, data, wavelet, level, start_level, axes, trim_approx, norm)


def swtn(
    data: Any,
    wavelet: Any,
    level: int,
    start_level: int = 0,
    axes: Any = None,
    trim_approx: bool = False,
    norm: bool = False,
) -> list[Any]:
    """`swt` along `axes`, by default all, with a dict of bands for each level."""
    return _decomposed(torchdwt.swtn, data, wavelet, level, start_level, axes, trim_approx, norm)


def iswt(coeffs: Any, wavelet: Any, norm: bool = False, axis: int = -1) -> np.ndarray:
    """The inverse of `swt`."""
    return torchdwt.iswt(tensors(trimmed(coeffs)), native(wavelet), norm, axis).numpy()


def iswt2(coeffs: Any, wavelet: Any, norm: bool = False, axes: Any = (-2, -1)) -> np.ndarray:
    """The inverse of `swt2`."""
    bands = tensors(trimmed(coeffs), triples=True)
    return torchdwt.iswt2(bands, each(native, wavelet), norm, two_axes(axes)).numpy()


def iswtn(coeffs: Any, wavelet: Any, axes: Any = None, norm: bool = False) -> np.ndarray:
    """The inverse of `swtn`."""
    return torchdwt.iswtn(tensors(coeffs), each(native, wavelet), axes, norm).numpy()


def _components(
    analysis: Callable[..., Any],
    data: Any,
    wavelet: Any,
    level: int | None,
    axes: Any,
    transform: str,
    mode: Any,
) -> list[Any]:
    x = tensor(data)
    if transform.startswith("swt"):
        level = _levels(x.shape, axes, level)
        _warn_unless_orthogonal(_wavelets(wavelet))
    return arrays(analysis(x, each(native, wavelet), level, axes, transform, each(mode_name, mode)))


def mra(
    data: Any,
    wavelet: Any,
    level: int | None = None,
    axis: int = -1,
    transform: str = "swt",
    mode: Any = "periodization",
) -> list[np.ndarray]:
    """`[smooth, detail_level, ..., detail_1]`, which add up to `data`, by "swt" or "dwt"."""
    return _components(torchdwt.mra, data, wavelet, level, axis, transform, mode)


def mra2(
    data: Any,
    wavelet: Any,
    level: int | None = None,
    axes: Any = (-2, -1),
    transform: str = "swt2",
    mode: Any = "periodization",
) -> list[Any]:
    """`mra` along two axes, by "swt2" or "dwt2": `[smooth, (H, V, D), ...]`."""
    return _components(torchdwt.mra2, data, wavelet, level, two_axes(axes), transform, mode)


def mran(
    data: Any,
    wavelet: Any,
    level: int | None = None,
    axes: Any = None,
    transform: str = "swtn",
    mode: Any = "periodization",
) -> list[Any]:
    """`mra` along `axes`, by "swtn" or "dwtn": `[smooth, {key: detail}, ...]`."""
    return _components(torchdwt.mran, data, wavelet, level, axes, transform, mode)


def imra(mra_coeffs: Any) -> np.ndarray:
    """The sum of the components from `mra`."""
    return sum(mra_coeffs[1:], mra_coeffs[0])


def imran(mra_coeffs: Any) -> np.ndarray:
    """The sum of the components from `mran` or `mra2`."""
    smooth, *levels = mra_coeffs
    details = [detail for level in levels for detail in keyed(level, np.ndim(smooth)).values()]
    return imra([smooth, *details])


imra2 = imran
