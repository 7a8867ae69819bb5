"""What sparse recovery needs beside a transform: its depth, one vector, and firm shrinkage."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from torchdwt.arguments import as_dims, as_signal, as_tensor
from torchdwt.capture import leaf, leaf_returning
from torchdwt.transforms.decomposition import band_of, set_up
from torchdwt.transforms.multilevel import HVD, Axes, Data, as_list, as_triple
from torchdwt.wavelets import WaveletLike

# The bands of a level in each format. None stands for a dict of any.
_FORMATS = {"wavedec": ("d",), "wavedec2": HVD, "wavedecn": None}
_FORMATS |= {"swt": ("d",), "swt2": HVD, "swtn": None}


@leaf
def dwtn_max_level(shape: Sequence[int], wavelet: WaveletLike, axes: Axes = None) -> int:
    """The least `dwt_max_level` along `axes`, by default all: the default level of `wavedecn`.

    >>> dwtn_max_level((8, 64, 64), "db2"), dwtn_max_level((8, 64, 64), "db2", axes=(1, 2))
    (1, 4)
    """
    if any(n < 0 for n in shape):
        raise ValueError(f"shape must have no negative size, got {tuple(shape)}")
    return set_up([max(n, 1) for n in shape], wavelet, "zero", axes).max_level(shape)


def keyed(details: Any) -> dict[str, Any]:
    """One level's details from any of the multilevel transforms, in the order of their keys."""
    if isinstance(details, tuple | list):
        details = dict(zip(HVD, as_triple(details)))
    return dict(sorted(details.items())) if isinstance(details, Mapping) else {"d": details}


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
    levels = [keyed(details) for details in as_list(coeffs)[1:]]
    if coeffs[0] is None or any(band is None for level in levels for band in level.values()):
        raise ValueError("ravel_coeffs needs every band, but one is None")
    bands = [as_signal(coeffs[0], "the approximation")]
    rank = None if axes is None else len(as_dims(axes, bands[0].shape, "axis"))
    end = bands[0].numel()
    slices: list[Any] = [slice(end)]
    shapes: list[Any] = [tuple(bands[0].shape)]
    for level in levels:
        slices.append({})
        shapes.append({})
        for key, data in level.items():
            band_of(key, rank or len(key))
            bands.append(as_signal(data, f"band {key!r}"))
            start, end = end, end + bands[-1].numel()
            slices[-1][key] = slice(start, end)
            shapes[-1][key] = tuple(bands[-1].shape)
    return torch.cat([band.reshape(-1) for band in bands]), slices, shapes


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
    if output_format not in _FORMATS:
        raise ValueError(f"output_format must be one of {tuple(_FORMATS)}, got {output_format!r}")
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
    keys = _FORMATS[output_format]
    for slices, shapes in zip(coeff_slices[1:], coeff_shapes[1:]):
        level = {key: cut(where, shapes[key]) for key, where in slices.items()}
        if keys is None:
            coeffs.append(level)
        elif set(keys) == set(level):
            coeffs.append(tuple(level[key] for key in HVD) if keys == HVD else level["d"])
        else:
            raise ValueError(
                f"output_format {output_format!r} needs bands {keys}, got {tuple(level)}"
            )
    return coeffs


@leaf
def threshold_firm(data: Data, value_low: float | Tensor, value_high: float | Tensor) -> Tensor:
    """Shrinks `data` between soft and hard thresholding, differentiably in all three arguments.

    Magnitudes up to `value_low` become 0, those above `value_high` stay, and a straight line joins
    the two. Equal values give hard thresholding, and an infinite `value_high` gives soft. See Gao
    and Bruce, "WaveShrink with firm shrinkage".

    Args:
        data: real or complex, of any shape, which the result has too.
        value_low, value_high: numbers, or tensors that broadcast to `data`. Only numbers are
            checked for `0 <= value_low <= value_high`: reading a tensor would wait for its device.

    >>> threshold_firm(torch.tensor([-3.0, 0.5, 1.5]), 1.0, 2.0)
    tensor([-3.,  0.,  1.])
    """
    x = as_signal(data, "data")
    numbers = [value for value in (value_low, value_high) if isinstance(value, int | float)]
    if not all(value >= 0 for value in numbers) or numbers != sorted(numbers):
        raise ValueError(
            f"the thresholds must have 0 <= value_low <= value_high, got {value_low} and "
            f"{value_high}"
        )
    magnitude = x.abs()
    low, high = (
        torch.as_tensor(value, dtype=magnitude.dtype, device=x.device)
        for value in (value_low, value_high)
    )
    # Entries off the line must not divide: the gradient of an unused infinity is NaN.
    sloped = (low < magnitude) & (magnitude <= high)
    rise = torch.where(sloped, magnitude - low, 0)
    line = rise + low * (rise / torch.where(sloped, high - low, 1))
    phase = x.sgn() if x.is_complex() else x.sign()
    return torch.where(sloped, line * phase, torch.where(magnitude <= low, 0, x))
