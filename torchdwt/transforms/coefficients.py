"""Lists of coefficients as one tensor, and back: side by side, or end to end in a vector."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from torchdwt.arguments import as_dims, as_tensor, rounded
from torchdwt.capture import leaf, leaf_returning
from torchdwt.engine.symbolic import checking_the_example, for_example, larger
from torchdwt.transforms.decomposition import band_of
from torchdwt.transforms.multilevel import HVD, Axes, Data, as_list, as_triple
from torchdwt.transforms.reconstruction import as_bands, band_names, flattened

# The keys of a level's details in each structure. A dict, which may hold any keys, has none here.
_FORMATS = {"wavedec": ("d",), "wavedec2": HVD, "wavedecn": ()}
_RAVELED_FORMATS = _FORMATS | {"swt": ("d",), "swt2": HVD, "swtn": ()}


def keyed(details: Any, ndim: int) -> Mapping[str, Any]:
    """One level's details by key, from any structure, beside an approximation of `ndim` dims."""
    if isinstance(details, Mapping):
        return details
    is_stack = isinstance(details, Tensor | np.ndarray) and details.ndim == ndim + 1
    if is_stack or isinstance(details, tuple | list):
        return dict(zip(HVD, as_triple(details)))
    return {"d": details}


def _structured(details: dict[str, Tensor], output_format: str) -> Any:
    """The inverse of `keyed`: one band, `(cH, cV, cD)`, or the dict itself."""
    keys = _RAVELED_FORMATS[output_format]
    if any(key not in details for key in keys):
        raise ValueError(
            f"output_format {output_format!r} needs bands {keys}, got {tuple(details)}"
        )
    if not keys:
        return details
    return tuple([details[key] for key in keys]) if keys == HVD else details["d"]


def _as_levels(coeffs: Any) -> tuple[Tensor, list[dict[str, Tensor]], torch.dtype | None]:
    """The approximation and each level's details in one dtype, as from `as_operands`."""
    if as_list(coeffs)[0] is None:
        raise ValueError("one tensor needs every band, but the approximation is None")
    first = as_tensor(coeffs[0], "the approximation")
    items, keys = flattened(first, [keyed(details, first.ndim) for details in coeffs[1:]])
    for name, item in zip(band_names(keys), items):
        if item is None:
            raise ValueError(f"one tensor needs every band, but {name} is None")
    (first, *details), dtype = as_bands(items, keys)
    return first, [{key: details.pop(0) for key in level} for level in keys], dtype


def _check_fit(band: Tensor, name: str, letters: Mapping[int, str], coarser: Sequence[int]) -> None:
    """`letters` are those of the band's key, by dim. The coarser bands fill the shape `coarser`."""
    fits = [
        letters.get(dim) == "d" or for_example(n <= room if dim in letters else n == room)
        for dim, n, room in zip(range(-band.ndim, 0), band.shape, coarser)
    ]
    if band.ndim != len(coarser) or not all(fits):
        raise ValueError(
            f"{name} is {tuple(band.shape)}, which does not fit beside coarser bands of "
            f"{tuple(coarser)}"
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
    first, levels, dtype = _as_levels(coeffs)
    if not levels:
        return rounded(first, dtype), [(slice(None),) * first.ndim]
    dims = as_dims(tuple(range(first.ndim)) if axes is None else axes, first.shape, "axis")
    if axes is None and any(len(key) < first.ndim for key in levels[0]):
        raise ValueError(
            f"the bands have {first.ndim} dims but not all were transformed: pass axes"
        )

    shape = list(first.shape)
    slices: list[Any] = [tuple(slice(n) for n in shape)]
    placed = [(slices[0], first)]
    for k, details in enumerate(levels):
        where = f" of level {len(coeffs) - 1 - k}"
        numbers = [band_of(key, len(dims)) for key in details]
        if sorted(numbers) != list(range(1, 2 ** len(dims))):
            raise ValueError(f"coeffs_to_array needs all {2 ** len(dims) - 1} details{where}")
        grown = list(shape)
        slices.append({})
        for key, band in details.items():
            with checking_the_example():
                _check_fit(band, f"band {key!r}{where}", dict(zip(dims, key)), shape)
            index = [slice(None)] * first.ndim
            for letter, dim in zip(key, dims):
                n = band.shape[dim]
                index[dim] = slice(n) if letter == "a" else slice(shape[dim], shape[dim] + n)
                grown[dim] = larger(grown[dim], index[dim].stop)
            slices[-1][key] = tuple(index)
            placed.append((tuple(index), band))
        shape = grown

    array = first.new_full(shape, padding or 0, dtype=dtype or first.dtype)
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
    if output_format not in _FORMATS:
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

    levels = [{key: cut(index) for key, index in level.items()} for level in coeff_slices[1:]]
    return [cut(coeff_slices[0]), *[_structured(level, output_format) for level in levels]]


@leaf_returning(lambda _: (None, None, None))
def ravel_coeffs(coeffs: Sequence[Any], axes: Axes = None) -> tuple[Tensor, list[Any], list[Any]]:
    """All the bands end to end in one vector, with the slice and the shape of each.

    Args:
        coeffs: from `wavedec`, `wavedec2` or `wavedecn`, or from `swt*` with `trim_approx`.
        axes: the transformed axes. They are only checked against the bands' keys.

    >>> vector, slices, shapes = ravel_coeffs(wavedec2(torch.ones(8, 8), "haar", level=2))
    >>> vector.shape, slices[2]["da"], shapes[2]["da"]
    (torch.Size([64]), slice(32, 48, None), (4, 4))
    """
    first, levels, dtype = _as_levels(coeffs)
    bands = [first]
    rank = None if axes is None else len(as_dims(axes, first.shape, "axis"))
    end = first.numel()
    slices: list[Any] = [slice(end)]
    shapes: list[Any] = [tuple(first.shape)]
    for level in levels:
        slices.append({})
        shapes.append({})
        for key in sorted(level):
            band_of(key, rank or len(key))  # refuses a malformed key
            bands.append(level[key])
            start, end = end, end + level[key].numel()
            slices[-1][key] = slice(start, end)
            shapes[-1][key] = tuple(level[key].shape)
    return rounded(torch.cat([band.reshape(-1) for band in bands]), dtype), slices, shapes


@leaf
def unravel_coeffs(
    arr: Data,
    coeff_slices: Sequence[Any],
    coeff_shapes: Sequence[Any],
    output_format: str = "wavedecn",
) -> list[Any]:
    """The inverse of `ravel_coeffs`: views of the vector `arr`.

    `output_format` names the transform whose structure they get: `"wavedec"`, `"wavedec2"`,
    `"wavedecn"`, `"swt"`, `"swt2"` or `"swtn"`.

    >>> raveled = ravel_coeffs(wavedec(torch.ones(8), "haar", level=2))
    >>> [len(band) for band in unravel_coeffs(*raveled, "wavedec")]
    [2, 2, 4]
    """
    vector = as_tensor(arr, "arr")
    if output_format not in _RAVELED_FORMATS:
        raise ValueError(
            f"output_format must be one of {tuple(_RAVELED_FORMATS)}, got {output_format!r}"
        )
    if not 0 < len(coeff_slices) == len(coeff_shapes):
        raise ValueError(
            "coeff_slices and coeff_shapes must be as ravel_coeffs returned them, got "
            f"{len(coeff_slices)} and {len(coeff_shapes)} entries"
        )

    def cut(where: slice, shape: Sequence[int]) -> Tensor:
        if vector.ndim == 0 or (band := vector[where]).numel() != math.prod(shape):
            raise ValueError(
                f"arr has shape {tuple(vector.shape)}, so {where} is no band of {tuple(shape)}"
            )
        return band.reshape(shape)

    coeffs: list[Any] = [cut(coeff_slices[0], coeff_shapes[0])]
    for slices, shapes in zip(coeff_slices[1:], coeff_shapes[1:]):
        level = {key: cut(where, shapes[key]) for key, where in slices.items()}
        coeffs.append(_structured(level, output_format))
    return coeffs
