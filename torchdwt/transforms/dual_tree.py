"""Kingsbury's dual-tree complex wavelet transform, along one dim or two."""

import operator
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchdwt.arguments import Dims, as_dims, as_int, as_operand, as_signal, as_size, remembered
from torchdwt.capture import by_level, leaf, leaf_returning
from torchdwt.engine.dispatch import route
from torchdwt.engine.maps.dual_tree import DualTree
from torchdwt.engine.reference.dual_tree import detail_length
from torchdwt.transforms.decomposition import Shape
from torchdwt.wavelets.tree_filters import Biort, Qshift, biort_pair, qshift_pair

_MAX_LEVEL = 60  # no length outlasts this many halvings


@leaf_returning(by_level())
def dtcwt(
    x: Any,
    level: int = 3,
    dim: Dims = (-2, -1),
    *,
    biort: Biort = "near_sym_a",
    qshift: Qshift = "qshift_a",
) -> list[Tensor]:
    """The dual-tree complex wavelet transform, whose magnitudes hardly change when `x` shifts.

    Args:
        x: a real tensor. Half precision is computed and returned in float32.
        level: how many levels.
        dim: one dim, or the two of an image: its rows, then its columns. They may have any size.
        biort: the filters of the first level.
        qshift: those of the later levels.

    Returns:
        `[lowpass, coarsest, ..., finest]`. Along a dim of `n` samples, the complex detail of level
        `j` has `ceil(n / 2**j)`, and the real lowpass twice as many as the coarsest. In 2-D a
        detail has a new dim before the transformed ones, for edges at 15, 45, ..., 165 degrees.

    >>> [tuple(band.shape) for band in dtcwt(torch.randn(3, 64, 64), level=2)]
    [(3, 32, 32), (3, 6, 16, 16), (3, 6, 32, 32)]
    """
    x, dtype = _as_real(x, "x")
    tree, dims = _analysis(x.shape, level, dim, biort, qshift)
    if tree.levels == 0:
        return [x.to(dtype, copy=True)]
    results = route.apply(tree, [_signal_to_engine(x, dims)])
    lowpass, *details = results if dtype == x.dtype else [y.to(dtype) for y in results]
    return [_signal_from_engine(lowpass, dims), *[_detail_from_engine(d, dims) for d in details]]


def _tree(
    biort: Biort, qshift: Qshift, rank: int, levels: int, bands: Sequence[int], inverse: bool
) -> DualTree:
    first, later = biort_pair(biort, inverse), qshift_pair(qshift)
    return DualTree(
        biort=(first.low, first.high),
        qshift=(later.low, later.high),
        mode="symmetric",
        dims=tuple(range(-rank, 0)),
        levels=levels,
        bands=tuple(bands),
        direction="inverse" if inverse else "forward",
    )


@remembered()
def _analysis(
    shape: Sequence[int], level: int, dim: Dims, biort: Biort, qshift: Qshift
) -> tuple[DualTree, tuple[int, ...]]:
    dims, level = _one_or_two(dim, shape), operator.index(as_int(level, "level"))
    if not 0 <= level <= _MAX_LEVEL:
        raise ValueError(f"level must be from 0 to {_MAX_LEVEL}, got {level}")
    return _tree(biort, qshift, len(dims), level, range(level, -1, -1), inverse=False), dims


@remembered()
def _synthesis(
    found: tuple[int, tuple[tuple[int, Shape], ...]],
    dim: Dims,
    biort: Biort,
    qshift: Qshift,
    shape: Any,
) -> tuple[DualTree, tuple[int, ...], Shape]:
    """From the levels and each band's shape: the map, the transformed dims and their sizes."""
    level, given = found[0], dict(found[1])
    dims, signal = _signal_shape(given, level, dim, shape)
    tree = _tree(biort, qshift, len(dims), level, list(given), inverse=True)
    for band, own in given.items():
        _check_shape(own, band, level, signal, dims)
    return tree, dims, tuple([signal[d] for d in dims])


@leaf
def idtcwt(
    coeffs: Sequence[Any],
    dim: Dims = (-2, -1),
    *,
    biort: Biort = "near_sym_a",
    qshift: Qshift = "qshift_a",
    shape: Sequence[int] | None = None,
) -> Tensor:
    """The inverse of `dtcwt`.

    Args:
        coeffs: `[lowpass, coarsest, ..., finest]`. `None` stands for a band of zeros.
        dim, biort, qshift: as they were given to `dtcwt`.
        shape: that of the signal, or its sizes along `dim`. Without it an odd size comes back one
            longer, with its last sample repeated.

    >>> x = torch.randn(13, 19)
    >>> torch.allclose(idtcwt(dtcwt(x, level=2), shape=x.shape), x, atol=1e-5)
    True
    """
    given, dtype = _as_bands(coeffs)
    level = len(coeffs) - 1
    shapes = tuple([(band, tensor.shape) for band, tensor in given.items()])
    tree, dims, sizes = _synthesis((level, shapes), dim, biort, qshift, shape)
    if level == 0:
        return given[0].to(dtype, copy=True)
    working = torch.promote_types(dtype, given[level].dtype) if level in given else dtype
    inputs = [
        _signal_to_engine(tensor.to(working), dims)
        if band == level
        else _detail_to_engine(tensor, dims).to(working)
        for band, tensor in given.items()
    ]
    return _signal_from_engine(route.apply(tree, inputs, sizes)[0].to(dtype), dims)


def _as_real(data: Any, name: str) -> tuple[Tensor, torch.dtype]:
    """What to transform, and the dtype of the results. Both have at least float32's precision."""
    x, dtype = as_operand(data, name)
    if x.is_complex():
        raise TypeError(
            f"{name} must be real, got {x.dtype}. The dual-tree transform takes a real signal, and "
            "lists its real lowpass first."
        )
    x = x.float() if x.itemsize < 4 else x
    return x, torch.promote_types(dtype, torch.float32) if dtype else x.dtype


def _one_or_two(dim: Any, shape: Sequence[int]) -> tuple[int, ...]:
    if len(shape) == 1 and isinstance(dim, tuple) and dim == (-2, -1):
        raise ValueError(f"dim={dim} needs two dims, got shape {tuple(shape)}; pass dim=-1 for 1-D")
    dims = as_dims(dim, shape, "dim")
    if len(dims) > 2:
        raise ValueError(f"dim must name one dim or two, got {dim!r}")
    return dims


def _as_bands(coeffs: Any) -> tuple[dict[int, Tensor], torch.dtype]:
    """The bands that are not None, numbered as in a `DualTree`, and the dtype of their signal."""
    if not isinstance(coeffs, list | tuple):
        raise TypeError(
            f"coeffs must be a list [lowpass, coarsest, ..., finest], got {type(coeffs).__name__}"
        )
    if len(coeffs) > _MAX_LEVEL + 1:
        raise ValueError(f"coeffs must have at most {_MAX_LEVEL} levels, got {len(coeffs) - 1}")
    given, dtype, level = {}, torch.float32, len(coeffs) - 1
    if coeffs and coeffs[0] is not None:
        given[level], dtype = _as_real(coeffs[0], "coeffs[0]")
    for k, data in enumerate(coeffs[1:], 1):
        if data is None:
            continue
        if isinstance(data, list | tuple) and any(isinstance(d, Tensor) for d in data):
            raise TypeError(f"coeffs[{k}] must be one tensor: [lowpass, coarsest, ..., finest]")
        band = given[level - k] = as_signal(data, f"coeffs[{k}]")
        if not band.is_complex():
            raise TypeError(f"coeffs[{k}] is a detail, so it must be complex, got {band.dtype}")
        if band.dtype == torch.complex128:
            dtype = torch.float64
    if not given:
        raise ValueError("coeffs must hold at least one tensor")
    devices = [band.device for band in given.values()]
    if any(device != devices[0] for device in devices):
        raise ValueError(f"coeffs must be on one device, got {[str(d) for d in devices]}")
    return given, dtype


def _signal_shape(
    given: dict[int, Shape], level: int, dim: Any, shape: Any
) -> tuple[tuple[int, ...], list[int]]:
    """The transformed dims, and the result's shape: `shape`, or the largest with these bands."""
    finest = min(given)
    result = list(given[finest])
    if finest < level and hasattr(dim, "__len__") and len(dim) == 2:
        if len(result) < 3:
            raise ValueError(
                f"a 2-D detail has 6 orientations of a plane, got shape {tuple(result)}; "
                "pass dim=-1 for 1-D"
            )
        del result[min(as_dims(dim, [1] * (len(result) - 1), "dim")) - 1]
    dims = _one_or_two(dim, result)
    for d in dims:
        result[d] = result[d] * 2 ** (finest + 1 if finest < level else max(level - 1, 0))
    if shape is None:
        return dims, result
    if not isinstance(shape, list | tuple) or len(shape) not in (len(dims), len(result)):
        raise ValueError(f"shape must have a size for each dim, or for each of dim, got {shape!r}")
    for d, size in zip(range(len(result)) if len(shape) == len(result) else dims, shape):
        result[d] = as_size(size, "shape")
    return dims, result


def _check_shape(
    shape: Shape, band: int, level: int, signal: Sequence[int], dims: tuple[int, ...]
) -> None:
    expected = list(signal)
    for d in dims if level else ():
        expected[d] = detail_length(signal[d], min(band, level - 1)) * (2 if band == level else 1)
    if band < level and len(dims) == 2:
        expected.insert(min(dims), 6)
    if list(shape) != expected:
        raise ValueError(
            f"coeffs[{level - band}] must have shape {tuple(expected)} for a signal of shape "
            f"{tuple(signal)}, got {tuple(shape)}. The order is [lowpass, coarsest, ..., "
            "finest], and dim must be as it was for dtcwt."
        )


# The engine transforms the last dims of real tensors of one rank; see engine/maps/dual_tree.py.


def _moved(x: Tensor, source: tuple[int, ...], target: tuple[int, ...]) -> Tensor:
    return x if source == target else x.movedim(source, target)


def _signal_to_engine(x: Tensor, dims: tuple[int, ...]) -> Tensor:
    x = _moved(x, dims, tuple(range(-len(dims), 0))).contiguous()
    return x.unsqueeze(-3) if len(dims) == 2 else x


def _signal_from_engine(x: Tensor, dims: tuple[int, ...]) -> Tensor:
    x = x.squeeze(-3) if len(dims) == 2 else x
    return _moved(x, tuple(range(-len(dims), 0)), dims)


def _detail_dims(dims: tuple[int, ...]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Where a detail has its orientations and its transformed dims, and where the engine does."""
    return ((min(dims) - 1, *dims), (-3, -2, -1)) if len(dims) == 2 else (dims, (-1,))


def _detail_to_engine(detail: Tensor, dims: tuple[int, ...]) -> Tensor:
    detail = _moved(detail.resolve_conj(), *_detail_dims(dims))
    return torch.view_as_real(detail).reshape(*detail.shape[:-1], 2 * detail.shape[-1])


def _detail_from_engine(detail: Tensor, dims: tuple[int, ...]) -> Tensor:
    pairs = detail.reshape(*detail.shape[:-1], detail.shape[-1] // 2, 2)
    return _moved(torch.view_as_complex(pairs), *_detail_dims(dims)[::-1])
