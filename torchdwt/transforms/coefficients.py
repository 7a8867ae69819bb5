"""Lists of coefficients as one tensor, and back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from torch import Tensor

from torchdwt.arguments import as_dims, as_signal, as_tensor
from torchdwt.transforms.decomposition import band_of
from torchdwt.transforms.multilevel import HVD, Axes, as_list


def _as_dict(details: Any) -> Mapping[str, Any]:
    if isinstance(details, Mapping):
        return details
    return dict(zip(HVD, details)) if isinstance(details, tuple | list) else {"d": details}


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
    if axes is None and any(len(key) < first.ndim for key in _as_dict(coeffs[1])):
        raise ValueError(
            f"the bands have {first.ndim} dims but not all were transformed: pass axes"
        )

    shape = list(first.shape)
    slices: list[Any] = [tuple(slice(n) for n in shape)]
    placed = [(slices[0], first)]
    for k, details in enumerate(map(_as_dict, coeffs[1:])):
        where = f" of level {len(coeffs) - 1 - k}"
        numbers = [band_of(key, len(dims)) for key, band in details.items() if band is not None]
        if sorted(numbers) != list(range(1, 2 ** len(dims))):
            raise ValueError(f"coeffs_to_array needs all {2 ** len(dims) - 1} details{where}")
        grown = list(shape)
        slices.append({})
        for key, data in details.items():
            name = f"band {key!r}{where}"
            band = as_signal(data, name)
            index, room = [slice(None)] * first.ndim, list(shape)
            for letter, dim in zip(key, dims) if band.ndim == first.ndim else ():
                n = band.shape[dim]
                index[dim] = slice(n) if letter == "a" else slice(shape[dim], shape[dim] + n)
                room[dim] = min(n, shape[dim]) if letter == "a" else n
                grown[dim] = max(grown[dim], index[dim].stop)
            if (list(band.shape), band.dtype, band.device) != (room, first.dtype, first.device):
                raise ValueError(
                    f"{name} is {tuple(band.shape)}, {band.dtype} on {band.device}, which does not "
                    f"fit beside coarser bands of {tuple(shape)}, {first.dtype} on {first.device}"
                )
            slices[-1][key] = tuple(index)
            placed.append((tuple(index), band))
        shape = grown

    array = first.new_full(shape, padding or 0)
    if padding is None and array.numel() != sum(band.numel() for _, band in placed):
        raise ValueError("padding is None, but these bands leave gaps. Give a value for them.")
    for where, band in placed:
        array[where] = band
    return array, slices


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
        ends = tuple(part.stop or 0 for part in index)
        if len(ends) > arr.ndim or any(end > n for end, n in zip(ends, arr.shape)):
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
