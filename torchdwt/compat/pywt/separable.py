"""The fully separable transform: all the levels along one axis, and only then along the next."""

import itertools
import warnings
from typing import Any

import numpy as np

from torchdwt.arguments import as_dims
from torchdwt.compat.pywt.conversion import Modes, mode_name
from torchdwt.compat.pywt.decimated import distinct, wavedec, waverec
from torchdwt.compat.pywt.wavelet_objects import as_wavelet


class FswavedecnResult:
    """What `fswavedecn` returns: one array `coeffs`, in which `result[i, j, ...]` is a band.

    A key has an entry for each axis: 0 is the approximation, and the details follow from the
    coarsest. Bands are views, and may be assigned to.
    """

    def __init__(
        self, coeffs: np.ndarray, coeff_slices: Any, wavelets: Any, mode_enums: Any, axes: Any
    ) -> None:
        self._coeffs = coeffs
        self.coeff_slices = coeff_slices
        self.wavelets = wavelets
        self.wavelet_names = [wavelet.name for wavelet in wavelets]
        self.modes = [mode_name(mode) for mode in mode_enums]
        self.axes = axes
        self.levels = [len(slices) - 1 for slices in coeff_slices]
        self.ndim, self.ndim_transform = coeffs.ndim, len(axes)

    @property
    def coeffs(self) -> np.ndarray:
        return self._coeffs

    @coeffs.setter
    def coeffs(self, array: np.ndarray) -> None:
        if array.shape != self._coeffs.shape:
            raise ValueError(f"coeffs must keep its shape {self._coeffs.shape}, got {array.shape}")
        self._coeffs = array

    @property
    def approx(self) -> np.ndarray:
        return self[(0,) * self.ndim_transform]

    @approx.setter
    def approx(self, band: np.ndarray) -> None:
        self[(0,) * self.ndim_transform] = band

    def detail_keys(self) -> list[tuple[int, ...]]:
        """The keys of all the bands but the approximation."""
        return list(itertools.product(*[range(level + 1) for level in self.levels]))[1:]

    def __getitem__(self, levels: Any) -> np.ndarray:
        if len(levels) != len(self.levels) or not all(
            0 <= level <= most for level, most in zip(levels, self.levels)
        ):
            raise ValueError(f"a key must count from 0 up to {tuple(self.levels)}, got {levels}")
        index = [slice(None)] * self.ndim
        for axis, slices, level in zip(self.axes, self.coeff_slices, levels):
            index[axis] = slices[level]
        return self._coeffs[tuple(index)]

    def __setitem__(self, levels: Any, x: np.ndarray) -> None:
        band = self[levels]
        if x.shape != band.shape:
            raise ValueError(f"band {levels} has shape {band.shape}, got {x.shape}")
        if x.dtype != band.dtype:
            warnings.warn(f"dtype mismatch: {x.dtype} is converted to {band.dtype}", stacklevel=2)
        band[...] = x


def for_each_axis(value: Any, axes: Any, name: str) -> list[Any]:
    values = list(value) if isinstance(value, list | tuple | np.ndarray) else [value] * len(axes)
    if len(values) == 1 and name != "levels":
        return values * len(axes)
    if len(values) != len(axes):
        raise ValueError(f"{name} must have an entry for each of {len(axes)} axes, got {value!r}")
    return values


def fswavedecn(
    data: Any, wavelet: Any, mode: Any = "symmetric", levels: Any = None, axes: Any = None
) -> FswavedecnResult:
    """A `wavedec` along each of `axes` in turn. Each may have its own wavelet, mode and level.

    >>> result = fswavedecn(torch.ones(8, 32).numpy(), "haar", levels=(1, 3))
    >>> result.approx.shape, result[1, 3].shape
    ((4, 4), (4, 16))
    """
    coeffs = np.asarray(data)
    axes = tuple(range(coeffs.ndim)) if axes is None else distinct(axes)
    as_dims(axes, coeffs.shape, "axis")
    wavelets = [as_wavelet(one) for one in for_each_axis(wavelet, axes, "wavelet")]
    modes = [Modes.from_object(one) for one in for_each_axis(mode, axes, "mode")]
    slices = []
    for k, (axis, level) in enumerate(zip(axes, for_each_axis(levels, axes, "levels"))):
        bands = wavedec(coeffs, wavelets[k], modes[k], level, axis)
        ends = [0, *itertools.accumulate(band.shape[axis] for band in bands)]
        slices.append([slice(*pair) for pair in itertools.pairwise(ends)])
        coeffs = np.concatenate(bands, axis)
    return FswavedecnResult(coeffs, slices, wavelets, modes, axes)


def fswaverecn(fswavedecn_result: FswavedecnResult) -> np.ndarray:
    """The inverse of `fswavedecn`.

    >>> fswaverecn(fswavedecn(np.ones((8, 32)), "haar")).shape
    (8, 32)
    """
    result, signal = fswavedecn_result, fswavedecn_result.coeffs
    for axis, slices, wavelet, mode in zip(
        result.axes, result.coeff_slices, result.wavelets, result.modes
    ):
        bands = np.split(signal, [part.start for part in slices[1:]], axis)
        signal = waverec(bands, wavelet, mode, axis)
    return signal
