"""Lists of coefficients as one tensor, and back."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from torchdwt.arguments import as_dims, as_signal, as_tensor
from torchdwt.capture import leaf, leaf_returning
from torchdwt.engine.symbolic import checking_the_example, for_example, larger
from torchdwt.transforms.decomposition import band_of
from torchdwt.transforms.multilevel import HVD, Axes, as_list, as_triple


def _as_dict(details: Any, ndim: int) -> Mapping[str, Any]:
    """Details with a dim more than the approximation's `ndim` are a stack of three."""
    if isinstance(details, Mapping):
        return details
    if isinstance(details, Tensor | np.ndarray) and details.ndim == ndim + 1:
        details = as_triple(details)
    return dict(zip(HVD, details)) if isinstance(details, tuple | list) else {"d": details}


def _check_fit(
    band: Tensor, name: str, letters: Mapping[int, str], coarser: Sequence[int], device: Any
) -> None:
    """`letters` are those of its key, by dim, and `coarser` is the shape of all before it."""
    fits = [
        letters.get(dim) == "d" or for_example(n <= room if dim in letters else n == room)
        for dim, n, room in zip(range(-band.ndim, 0), band.shape, coarser)
    ]
    if band.ndim != len(coarser) or band.device != device or not all(fits):
        raise ValueError(
            f"{name} is {tuple(band.shape)} on {band.device}, which does not "
            f"fit beside coarser bands of {tuple(coarser)} on {device}"
        )


@leaf_returning(lambda _: (None, None))
def coeffs_to_array(
    coeffs: Sequence[Any], padding: float | None = 0, axes: Axes = None
) -> tuple[Tensor, list[Any]]:
    """The result of `wavedec`, `wavedec2` or `wavedecn` in one tensor, and where each band lies.

    Args:
        coeffs: the coefficients, with no band missing.
        padding: fills the gaps that padded modes leave between bands. `None` refuses gaps.
        axes: the transformed axes, if they are not all of them.

    >>> array, slices = coeffs_to_array(wavedec2(torch.ones(8, 8), "haar", level=2))
    >>> array.shape, slices[2]["da"]
    (torch.Size([8, 8]), (slice(4, 8, None), slice(None, 4, None)))
    """
    if as_list(coeffs)[0] is None:
        raise ValueError("coeffs_to_array needs every band, but the approximation is None")
    first = as_signal(coeffs[0], "the approximation")
    if len(coeffs) == 1:
        return first, [(slice(None),) * first.ndim]
    dims = as_dims(tuple(range(first.ndim)) if axes is None else axes, first.shape, "axis")
    levels = [_as_dict(details, first.ndim) for details in coeffs[1:]]
    if axes is None and any(len(key) < first.ndim for key in levels[0]):
        raise ValueError(
            f"the bands have {first.ndim} dims but not all were transformed: pass axes"
        )

    shape = list(first.shape)
    slices: list[Any] = [tuple(slice(n) for n in shape)]
    placed = [(slices[0], first)]
    for k, details in enumerate(levels):
        where = f" of level {len(coeffs) - 1 - k}"
        numbers = [band_of(key, len(dims)) for key, band in details.items() if band is not None]
        if sorted(numbers) != list(range(1, 2 ** len(dims))):
            raise ValueError(f"coeffs_to_array needs all {2 ** len(dims) - 1} details{where}")
        grown = list(shape)
        slices.append({})
        for key, data in details.items():
            name = f"band {key!r}{where}"
            band = as_signal(data, name)
            with checking_the_example():
                _check_fit(band, name, dict(zip(dims, key)), shape, first.device)
            index = [slice(None)] * first.ndim
            for letter, dim in zip(key, dims):
                n = band.shape[dim]
                index[dim] = slice(n) if letter == "a" else slice(shape[dim], shape[dim] + n)
                grown[dim] = larger(grown[dim], index[dim].stop)
            slices[-1][key] = tuple(index)
            placed.append((tuple(index), band))
        shape = grown

    dtype = functools.reduce(torch.promote_types, [band.dtype for _, band in placed])
    array = first.new_full(shape, padding or 0, dtype=dtype)
    if padding is None and array.numel() != sum(band.numel() for _, band in placed):
        raise ValueError("padding is None, but these bands leave gaps. Give a value for them.")
    for where, band in placed:
        array[where] = band
    return array, slices


@leaf
def array_to_coeffs(
    arr: Tensor,
    coeff_slices: Sequence[Any],
    output_format: Literal["wavedec", "wavedec2", "wavedecn"] = "wavedecn",
) -> list[Any]:
    """The inverse of `coeffs_to_array`: views of `arr`, in the structure of `output_format`.

    >>> array, slices = coeffs_to_array(wavedec(torch.ones(8), "haar", level=2))
    >>> [len(band) for band in array_to_coeffs(array, slices, "wavedec")]
    [2, 2, 4]
    """
    arr = as_tensor(arr, "arr")
    needed = {"wavedec": ("d",), "wavedec2": HVD, "wavedecn": ()}.get(output_format)
    if needed is None:
        raise ValueError(
            f"output_format must be 'wavedec', 'wavedec2' or 'wavedecn', got {output_format!r}"
        )
    if len(coeff_slices) == 0:
        raise ValueError("coeff_slices is empty; pass the slices that coeffs_to_array returned")

    def cut(index: tuple[slice, ...]) -> Tensor:
        ends = tuple(0 if part.stop is None else part.stop for part in index)
        with checking_the_example():
            if len(ends) > arr.ndim or any(for_example(end > n) for end, n in zip(ends, arr.shape)):
                raise ValueError(f"arr has shape {tuple(arr.shape)}, but a band reaches {ends}")
        return arr[index]

    coeffs: list[Any] = [cut(coeff_slices[0])]
    for level in coeff_slices[1:]:
        if any(key not in level for key in needed):
            raise ValueError(
                f"output_format {output_format!r} needs bands {needed}, got {tuple(level)}"
            )
        if output_format == "wavedecn":
            coeffs.append({key: cut(index) for key, index in level.items()})
        else:
            bands = tuple(cut(level[key]) for key in needed)
            coeffs.append(bands if output_format == "wavedec2" else bands[0])
    return coeffs
