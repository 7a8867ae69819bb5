"""The stationary transform, with PyWavelets' signatures and structures, at any length.

Nothing is decimated, so every band has the signal's shape, and a shift of the signal only shifts
the bands. The signal is periodic. docs/stationary.md has the definition.
"""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from torchdwt.arguments import as_int, as_operand, remembered, rounded
from torchdwt.capture import Outline, leaf, leaf_returning
from torchdwt.engine import symbolic
from torchdwt.engine.axis import Band, Direction
from torchdwt.engine.dispatch.route import Transform
from torchdwt.engine.maps.pyramid import STATIONARY, all_bands
from torchdwt.memory import check_fits
from torchdwt.transforms.decomposition import (
    Setup,
    Shape,
    as_level,
    at_default_level,
    band_of,
    keyed_details,
    set_up,
)
from torchdwt.transforms.multilevel import (
    HVD,
    TRIPLE,
    Axes,
    Data,
    as_list,
    as_triple,
    one_axis,
    triples,
    two_axes,
)
from torchdwt.transforms.reconstruction import Keys, as_bands, band_names, default_axes, flattened
from torchdwt.wavelets import WaveletLike
from torchdwt.wavelets.noise import keeps_energy


@leaf
def swt_max_level(input_len: int) -> int:
    """How many times 2 divides the length: the most levels that PyWavelets allows, and our default.

    >>> swt_max_level(48)
    4
    """
    if as_int(input_len, "input_len") < 1:
        raise ValueError(f"input_len must be at least 1, got {input_len}")
    level = 0
    while input_len % 2 ** (level + 1) == 0:
        level += 1
    return level


def set_up_stationary(shape: Sequence[int], wavelet: Any, axes: Any) -> Setup:
    setup = set_up(shape, wavelet, "periodic", axes)
    return setup._replace(modes=(STATIONARY,) * len(setup.dims))


def levels_of(level: int | None, sizes: Shape) -> int:
    """The argument `level`, checked, or its default for these transformed sizes."""
    if level is None and (level := min([swt_max_level(n) for n in sizes])) == 0:
        raise ValueError(
            f"the default level is how often 2 divides the sizes, which is never for {sizes}. "
            "Give a level: any size works."
        )
    return as_level(level)


def stationary(
    setup: Setup,
    bands: Sequence[Band],
    direction: Direction,
    norm: bool,
    **options: Any,
) -> Transform:
    """As `setup.transform`, scaled for the stationary transform. `options` go to its `Pyramid`."""
    # Each axis has twice the coefficients that it needs, so the inverse takes their mean.
    scale = math.sqrt(0.5) if norm else 0.5 if direction == "inverse" else 1.0
    return setup.transform(bands, direction, scale=scale, **options)


def check_room(x: Tensor, bands: int) -> None:
    """Refuses a result of so many `bands`, each like `x`, if it cannot fit in memory."""
    nbytes = bands * x.numel() * x.itemsize
    check_fits(nbytes, x.device, f"a result of {bands} bands", "Ask for fewer levels.")


@remembered()
def _analysis(
    found: tuple[Shape, bool, bool], wavelet: Any, level: int | None, start_level: int, axes: Any
) -> tuple[tuple[Transform, ...], int, int, bool]:
    """One transform, or one for each level if all their approximations are wanted.

    It comes with the levels, the transformed dims, and whether `norm` fails to keep the energy.
    """
    shape, trim, norm = found
    setup, start = set_up_stationary(shape, wavelet, axes), as_level(start_level, "start_level")
    sizes, rank = setup.sizes(shape), len(setup.dims)
    levels = levels_of(level, sizes)
    calls = [(levels, start)] if trim and levels else [(1, start + k) for k in range(levels)]
    transforms = [
        stationary(setup, all_bands(count, rank), "forward", norm, start_level=first)
        for count, first in calls
    ]
    fixed = [] if torch.compiler.is_compiling() else [w for w in setup.wavelets if not w.learned]
    leaks = norm and not all(map(keeps_energy, fixed))
    return tuple(transforms), levels, rank, leaks


def _decompose(
    data: Data, wavelet: Any, level: int | None, start_level: int, axes: Any, trim: bool, norm: bool
) -> tuple[list[list[Tensor]], int]:
    """The bands of each transform, coarsest first, and the number of dims."""
    x, dtype = as_operand(data, "data")
    found = x.shape, bool(trim), bool(norm)
    transforms, levels, rank, leaks = _analysis(found, wavelet, level, start_level, axes)
    if leaks:
        warnings.warn("norm=True keeps the energy only for an orthogonal wavelet", stacklevel=4)
    check_room(x, sum([len(transform.map.bands) for transform in transforms]))
    if level is None and symbolic.is_unguarded():
        x = at_default_level(x, set_up_stationary(x.shape, wavelet, axes), levels)
    results = [[x]]
    for transform in transforms:
        results.append(transform.apply(results[-1][:1]))
    results = results[-1:] if trim else results[:0:-1]
    return [[y.to(dtype) for y in bands] for bands in results] if dtype else results, rank


@remembered()
def _synthesis(
    found: tuple[Shape, Keys, tuple[bool, ...], bool], wavelet: Any, axes: Any
) -> tuple[Transform, Shape]:
    shape, keys, present, norm = found  # which of the approximation and the details are not None
    setup = set_up_stationary(shape, wavelet, default_axes(axes, keys, len(shape)))
    rank = len(setup.dims)
    numbers = [Band(len(keys) - 1, 0)]
    for k, level in enumerate(keys):
        own = [band_of(key, rank) for key in level]
        if 0 in own:
            raise ValueError("with trim_approx=True, the details cannot hold an approximation")
        numbers += [Band(len(keys) - 1 - k, band) for band in own]
    bands = [number for number, exists in zip(numbers, present) if exists]
    return stationary(setup, bands, "inverse", norm), setup.sizes(shape)


def _reconstruct(items: Sequence[Any], keys: Keys, wavelet: Any, axes: Any, norm: bool) -> Tensor:
    bands, dtype = as_bands(items, keys)
    present = tuple([item is not None for item in items])
    shape, recorded = bands[0].shape, symbolic.is_recorded()
    for k, band in enumerate(bands):
        if symbolic.differ(band.shape, shape) if recorded else band.shape != shape:
            names = [name for name, exists in zip(band_names(keys), present) if exists]
            raise ValueError(
                f"{names[k]} has shape {tuple(band.shape)}, "
                f"but {names[0]} has {tuple(bands[0].shape)}"
            )
    if keys:
        transform, sizes = _synthesis((shape, keys, present, bool(norm)), wavelet, axes)
        bands = transform.apply(bands, sizes)
    return rounded(bands[0], dtype)


def _outline(details: Any, level_with_approximation: Any) -> Outline:
    """For `leaf_returning`, from the outline of a level with `trim_approx`, and of one without."""

    def outline(call: dict[str, Any]) -> Any:
        if type(level := call["level"]) is not int:
            return None
        if call["trim_approx"]:
            return [None, *[details] * level]
        return [level_with_approximation] * level

    return outline


def trimmed(coeffs: Any) -> Sequence[Any]:
    """The coarsest approximation and then each level's details, from either structure."""
    if not isinstance(as_list(coeffs)[0], list | tuple):
        return coeffs
    if not all(isinstance(level, list | tuple) and len(level) == 2 for level in coeffs):
        raise ValueError("each level of coeffs must be a pair: its approximation and its details")
    return [coeffs[0][0], *[details for _, details in coeffs]]


@leaf_returning(_outline(None, (None, None)))
def swt(
    data: Data,
    wavelet: WaveletLike,
    level: int | None = None,
    start_level: int = 0,
    axis: int = -1,
    trim_approx: bool = False,
    norm: bool = False,
) -> list[Any]:
    """`level` levels along `axis`: `[(cA_level, cD_level), ..., (cA_1, cD_1)]`.

    Args:
        data: any shape, which every band has too.
        level: by default, `swt_max_level` of the axis. Any level works at any length.
        start_level: dilates the first filters by `2**start_level`.
        trim_approx: return `[cA_level, cD_level, ..., cD_1]`, which is faster and half the size.
        norm: scale the filters by `1 / sqrt(2)`, so that those bands keep the signal's energy.

    >>> (cA, cD), = swt([0.0, 0.0, 0.0, 6.0, 0.0], "haar", 1)
    >>> cD.float()
    tensor([ 0.0000,  0.0000, -4.2426,  4.2426,  0.0000])
    """
    if level is not None and as_level(level) == 0:
        raise ValueError("level must be at least 1, got 0")
    results, _ = _decompose(data, wavelet, level, start_level, one_axis(axis), trim_approx, norm)
    return results[0] if trim_approx else [tuple(bands) for bands in results]


@leaf
def iswt(coeffs: Sequence[Any], wavelet: WaveletLike, norm: bool = False, axis: int = -1) -> Tensor:
    """The inverse of `swt`, from either of its structures. `None` is a band of zeros.

    >>> iswt(swt(torch.tensor([2.0, 7.0, 1.0]), "db2", 2), "db2")
    tensor([2.0000, 7.0000, 1.0000])
    """
    items = trimmed(coeffs)
    return _reconstruct(items, (("d",),) * (len(items) - 1), wavelet, one_axis(axis), norm)


@leaf_returning(_outline(TRIPLE, (None, TRIPLE)))
def swt2(
    data: Data,
    wavelet: WaveletLike,
    level: int,
    start_level: int = 0,
    axes: Sequence[int] = (-2, -1),
    trim_approx: bool = False,
    norm: bool = False,
) -> list[Any]:
    """`swt` along two axes: `[(cA, (cH, cV, cD)), ...]`, or trimmed, `[cA, (cH, cV, cD), ...]`.

    >>> cA, coarse, fine = swt2(torch.ones(3, 37, 50), "db2", 2, trim_approx=True)
    >>> cA.shape == fine[0].shape == (3, 37, 50)
    True
    """
    results, _ = _decompose(data, wavelet, level, start_level, two_axes(axes), trim_approx, norm)
    if trim_approx:
        return [results[0][0], *triples(results[0][1:])]
    return [(bands[0], *triples(bands[1:])) for bands in results]


@leaf
def iswt2(
    coeffs: Sequence[Any], wavelet: WaveletLike, norm: bool = False, axes: Sequence[int] = (-2, -1)
) -> Tensor:
    """The inverse of `swt2`, from either of its structures.

    >>> iswt2(swt2(torch.ones(3, 37, 50), "db2", 2), "db2").shape
    torch.Size([3, 37, 50])
    """
    approximation, *levels = trimmed(coeffs)
    details = [band for level in levels for band in as_triple(level)]
    return _reconstruct(
        [approximation, *details], (HVD,) * len(levels), wavelet, two_axes(axes), norm
    )


@leaf_returning(_outline(None, None))
def swtn(
    data: Data,
    wavelet: WaveletLike,
    level: int,
    start_level: int = 0,
    axes: Axes = None,
    trim_approx: bool = False,
    norm: bool = False,
) -> list[Any]:
    """`swt` along `axes`, by default all: a dict of bands for each level, coarsest first.

    With `trim_approx`, the coarsest approximation comes first, and the dicts hold only details.

    >>> (bands,) = swtn(torch.ones(3, 5, 7), "coif1", 1)
    >>> round(bands["aaa"].mean().item(), 3)
    2.828
    """
    results, rank = _decompose(data, wavelet, level, start_level, axes, trim_approx, norm)
    if trim_approx:
        return [results[0][0], *keyed_details(results[0][1:], rank)]
    return [{"a" * rank: bands[0], **keyed_details(bands[1:], rank)[0]} for bands in results]


@leaf
def iswtn(
    coeffs: Sequence[Any], wavelet: WaveletLike, axes: Axes = None, norm: bool = False
) -> Tensor:
    """The inverse of `swtn`, from either of its structures. A missing key is a band of zeros.

    >>> iswtn(swtn(torch.ones(3, 5, 7), "db2", 2), "db2").shape
    torch.Size([3, 5, 7])
    """
    approximation, *levels = as_list(coeffs)
    if isinstance(approximation, Mapping):
        lows = [band for key, band in approximation.items() if set(key) == {"a"}]
        approximation = lows[0] if lows else None
        levels = [
            {key: band for key, band in level.items() if set(key) != {"a"}}
            if isinstance(level, Mapping)
            else level
            for level in coeffs
        ]
    return _reconstruct(*flattened(approximation, levels), wavelet, axes, norm)
