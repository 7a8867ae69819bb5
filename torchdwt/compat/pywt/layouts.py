"""The sizes of coefficients, and lists of them as one array and back."""

import math
from typing import Any

import numpy as np

import torchdwt
from torchdwt.compat.pywt.conversion import arrays, each, mode_name, tensors
from torchdwt.compat.pywt.decimated import distinct
from torchdwt.compat.pywt.wavelet_objects import native
from torchdwt.transforms.coefficients import keyed
from torchdwt.transforms.multilevel import as_list


def _filter_length(filter_len: Any) -> Any:
    if isinstance(filter_len, str) or hasattr(filter_len, "filter_bank"):
        return native(filter_len)
    if not isinstance(filter_len, int | float | np.number):
        raise ValueError(f"filter_len must be a length or a discrete wavelet, got {filter_len!r}")
    return filter_len


def dwt_max_level(data_len: int, filter_len: Any) -> int:
    """The deepest level at which some coefficient does not depend on the boundary."""
    return torchdwt.dwt_max_level(int(data_len), _filter_length(filter_len))


def dwtn_max_level(shape: Any, wavelet: Any, axes: Any = None) -> int:
    """The least `dwt_max_level` along `axes`, by default all."""
    return torchdwt.dwtn_max_level(shape, each(native, wavelet), distinct(axes))


def dwt_coeff_len(data_len: int, filter_len: Any, mode: Any) -> int:
    """The length of each band of one level."""
    return torchdwt.dwt_coeff_len(int(data_len), _filter_length(filter_len), mode_name(mode))


def wavedecn_shapes(
    shape: Any, wavelet: Any, mode: Any = "symmetric", level: int | None = None, axes: Any = None
) -> list[Any]:
    """The shapes of what `wavedecn` returns, in the same structure."""
    modes = each(mode_name, mode)
    return torchdwt.wavedecn_shapes(shape, each(native, wavelet), modes, level, distinct(axes))


def wavedecn_size(shapes: Any) -> int:
    """The number of coefficients in the result of `wavedecn_shapes` or of `wavedecn`.

    >>> wavedecn_size(wavedecn_shapes((9, 8), "db2", level=1))
    120
    """
    bands = [shapes[0], *[band for level in shapes[1:] for band in level.values()]]
    if any(band is None for band in bands):
        raise ValueError("wavedecn_size needs every band, but one is None")
    return sum(math.prod(getattr(band, "shape", band)) for band in bands)


def _alike(coeffs: Any) -> list[Any]:
    """The bands as tensors, in sorted dicts, and all in the dtype of the approximation."""
    first, *levels = as_list(coeffs)
    first, *levels = tensors([first, *[keyed(level, np.ndim(first)) for level in levels]])
    if first is None or any(band is None for level in levels for band in level.values()):
        raise ValueError("every band is needed to make one array of them, but one is None")
    return [first, *[{key: level[key].to(first) for key in sorted(level)} for level in levels]]


def coeffs_to_array(coeffs: Any, padding: Any = 0, axes: Any = None) -> tuple[np.ndarray, Any]:
    """The bands side by side in one array, with `padding` in any gaps, and where each lies."""
    array, slices = torchdwt.coeffs_to_array(_alike(coeffs), padding, axes)
    return array.numpy().astype(np.asarray(coeffs[0]).dtype, copy=False), slices


def array_to_coeffs(arr: Any, coeff_slices: Any, output_format: Any = "wavedecn") -> list[Any]:
    """The inverse of `coeffs_to_array`: views of `arr`, in the structure of `output_format`."""
    return arrays(torchdwt.array_to_coeffs(arr, coeff_slices, output_format))


def ravel_coeffs(coeffs: Any, axes: Any = None) -> tuple[np.ndarray, Any, Any]:
    """The bands end to end in one vector, with the slice and the shape of each."""
    vector, slices, shapes = torchdwt.ravel_coeffs(_alike(coeffs), axes)
    return vector.numpy().astype(np.asarray(coeffs[0]).dtype, copy=False), slices, shapes


def unravel_coeffs(
    arr: Any, coeff_slices: Any, coeff_shapes: Any, output_format: str = "wavedecn"
) -> list[Any]:
    """The inverse of `ravel_coeffs`: views of `arr`, in the structure of `output_format`."""
    return arrays(torchdwt.unravel_coeffs(arr, coeff_slices, coeff_shapes, output_format))
