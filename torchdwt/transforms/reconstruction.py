"""The one N-D reconstruction behind PyWavelets' inverse transforms."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchdwt.arguments import as_operand, as_operands, as_size, remembered, rounded
from torchdwt.engine import symbolic
from torchdwt.engine.axis import Band
from torchdwt.engine.dispatch.route import Transform
from torchdwt.transforms.decomposition import MAX_LEVEL, Setup, Shape, band_of, set_up

_LONGEST = 2**53  # samples along a dim


def as_details(details: Any, where: str = "") -> Mapping[str, Any]:
    if not isinstance(details, Mapping):
        raise ValueError(
            f"the details{where} must be a dict of bands, got {type(details).__name__}"
        )
    return details


Crop = tuple[tuple[int, int], ...]  # dims and their sizes
Keys = tuple[tuple[str, ...], ...]  # those of each level's bands, from the coarsest


def _where(keys: Keys, level: int) -> str:
    return f" of level {len(keys) - level}" if len(keys) > 1 else ""


def band_names(keys: Keys) -> list[str]:
    bands = [f"band {key!r}{_where(keys, k)}" for k, level in enumerate(keys) for key in level]
    return [f"the approximation{_where(keys, 0)}", *bands]


def as_bands(items: Sequence[Any], keys: Keys) -> tuple[list[Tensor], torch.dtype | None]:
    """The approximation and the details that are not None, as from `as_operands`."""
    if len(keys) > MAX_LEVEL:
        raise ValueError(f"coeffs must have at most {MAX_LEVEL:,} levels, got {len(keys):,}")
    present = [item for item in items if item is not None]
    if not present:
        raise ValueError("the coarsest level needs at least one band, but all are None")
    first = present[0]
    if type(first) is Tensor and as_operand(first, "a band")[0] is first:  # the usual case, quickly
        dtype, on_cpu, layout = first.dtype, first.is_cpu, first.layout
        for x in present:
            if (
                type(x) is not Tensor
                or x.dtype is not dtype
                or x.layout is not layout
                or (not x.is_cpu if on_cpu else x.device != first.device)
            ):
                break
        else:
            return present, None
    return as_operands([pair for pair in zip(band_names(keys), items) if pair[1] is not None])


class _Band(NamedTuple):
    name: str
    number: int
    shape: Shape


def _check_origin(band: _Band, expected: Shape, shape: Shape) -> None:
    if symbolic.differ(band.shape, expected):
        raise ValueError(
            f"{band.name} has shape {band.shape}, but an original of shape={shape} "
            f"gives {expected} with this wavelet and mode"
        )


def whole_shape(given: Any, setup: Setup, like: Shape) -> Shape:
    """An inverse's argument `shape`, for bands of shape `like`."""
    shape = tuple([as_size(n, "shape") for n in (given if hasattr(given, "__len__") else [given])])
    if len(shape) != len(like) or any(n < 1 for n in setup.sizes(shape)):
        raise ValueError(
            f"shape must be the whole shape of the original, with {len(like)} dims like its bands "
            f"of shape {like}; got {shape}"
        )
    return shape


def _shapes(shape: Any, setup: Setup, like: Shape, levels: int) -> list[Shape]:
    """The shape at each level of a signal of `shape`, coarsest first."""
    shapes = [whole_shape(shape, setup, like)]
    for _ in range(levels):
        shapes.append(setup.with_sizes(shapes[-1], setup.band_sizes(setup.sizes(shapes[-1]))))
    return shapes[::-1]


def _cropped(shape: Shape, model: Shape, dims: Sequence[int]) -> Shape:
    """An odd size comes back one sample longer, which the next level's details reveal."""
    result = list(shape)
    for dim in dims if len(shape) == len(model) else ():
        spare = shape[dim] - model[dim]
        if symbolic.for_example(spare >= 0) and symbolic.for_example(spare <= 1):
            result[dim] = model[dim]
    return tuple(result)


def default_axes(axes: Any, keys: Keys, ndim: int) -> Any:
    """Without `axes`, keys that are too short name the first dims, as in PyWavelets."""
    given = [key for level in keys for key in level]
    if axes is None and given and isinstance(given[0], str) and 0 < len(given[0]) < ndim:
        return range(len(given[0]))
    return axes


@remembered()
def _reconstruction(
    found: tuple[tuple[Shape | None, ...], Keys], wavelet: Any, mode: Any, axes: Any, shape: Any
) -> tuple[Transform | None, Shape, Crop]:
    """From the bands' shapes and keys: the transform, its sizes, and the approximation's."""
    given, keys = found
    present = [tuple(one) for one in given[: 1 + len(keys[0]) if keys else 1] if one is not None]
    if not present:
        raise ValueError("the coarsest level needs at least one band, but all are None")
    setup = set_up(present[0], wavelet, mode, default_axes(axes, keys, len(present[0])))
    shapes = None if shape is None else _shapes(shape, setup, present[0], len(keys))
    if not keys:
        if shapes is not None:
            _check_origin(_Band("the approximation", 0, present[0]), shapes[0], shapes[0])
        return None, (), ()

    rank, rest = len(setup.dims), list(zip(band_names(keys), given))[1:]
    current = None if given[0] is None else present[0]
    crop: Crop = ()
    numbers = [] if current is None else [Band(len(keys) - 1, 0)]
    for k, level in enumerate(keys):
        own, rest = zip([band_of(key, rank) for key in level], rest), rest[len(level) :]
        bands = [_Band(name, band, tuple(one)) for band, (name, one) in own if one is not None]
        numbers += [Band(len(keys) - 1 - k, band.number) for band in bands]
        if current is not None:
            if any(band.number == 0 for band in bands):
                raise ValueError(f"the details{_where(keys, k)} hold a second approximation")
            cropped = _cropped(current, bands[0].shape, setup.dims) if bands else current
            if k == 0 and not all(symbolic.always_holds(m == n) for m, n in zip(cropped, current)):
                crop = tuple([(dim, cropped[dim]) for dim in setup.dims])
            bands = [_Band(f"the approximation{_where(keys, k)}", 0, cropped), *bands]
        for band in bands[1:]:
            if symbolic.differ(band.shape, bands[0].shape):
                raise ValueError(
                    f"{band.name} has shape {band.shape}, but {bands[0].name} has {bands[0].shape}"
                )
        if shapes is None:
            current = setup.with_sizes(
                bands[0].shape, setup.signal_sizes(setup.sizes(bands[0].shape))
            )
        else:
            _check_origin(bands[-1], shapes[k], shapes[-1])
            current = shapes[k + 1]
    assert current is not None
    if any(symbolic.always_holds(n > _LONGEST) for n in current):
        raise ValueError(
            f"coeffs has {len(keys)} levels, and each doubles the sizes, so the result would have "
            "more than 2**53 samples along a dim"
        )
    return setup.transform(numbers, "inverse"), setup.sizes(current), crop


def _narrowed(x: Tensor, dim: int, size: int) -> Tensor:
    if symbolic.is_unguarded():
        x = symbolic.refusing(x, [symbolic.in_graph(x.shape[dim], x.device) > size + 1])
    return symbolic.part(x, dim, 0, size)


def reconstruct(
    items: Sequence[Any], keys: Keys, wavelet: Any, mode: Any, axes: Any, shape: Any
) -> Tensor:
    """The signal from the approximation and then the bands that `keys` name. None is zero.

    Without an approximation, the first level may hold it under its key.
    """
    bands, dtype = as_bands(items, keys)
    shapes: list[Any] = [band.shape for band in bands]
    for k, item in enumerate(items) if len(bands) < len(items) else ():
        if item is None:
            shapes.insert(k, None)
    transform, sizes, crop = _reconstruction((tuple(shapes), keys), wavelet, mode, axes, shape)
    for dim, size in crop:
        bands[0] = _narrowed(bands[0], dim, size)
    return rounded(bands[0] if transform is None else transform.apply(bands, sizes)[0], dtype)


def flattened(approximation: Any, levels: Sequence[Any]) -> tuple[list[Any], Keys]:
    """Levels of details in dicts, as `reconstruct` takes them."""
    details = [as_details(level, _where(tuple(levels), k)) for k, level in enumerate(levels)]
    items = [band for level in details for band in level.values()]
    return [approximation, *items], tuple([tuple(level) for level in details])
