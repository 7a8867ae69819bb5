"""Multiresolution analysis: a signal as a sum of components, one for each band.

Each component is its band alone, transformed back, so it has the signal's shape.
"""

import warnings
from collections.abc import Sequence
from typing import Any

from torch import Tensor

from torchdwt.arguments import as_operand, as_operands, rounded
from torchdwt.capture import by_level, leaf, leaf_returning
from torchdwt.engine.maps.pyramid import all_bands
from torchdwt.engine.symbolic import checking_the_example, differ, for_example
from torchdwt.transforms.decomposition import (
    Setup,
    as_mode,
    at_default_level,
    decompose,
    keyed_details,
    set_up,
)
from torchdwt.transforms.multilevel import (
    TRIPLE,
    Axes,
    Data,
    Modes,
    as_list,
    as_triple,
    one_axis,
    triples,
    two_axes,
)
from torchdwt.transforms.reconstruction import as_details
from torchdwt.transforms.stationary import check_room, levels_of, set_up_stationary, stationary
from torchdwt.wavelets import WaveletLike


def _components(
    data: Data, wavelet: Any, level: int | None, axes: Any, transform: str, mode: Any, suffix: str
) -> tuple[list[Tensor], int]:
    """The components in the order of `all_bands`, and the number of transformed dims.

    `suffix` ends the names of the caller's transforms: "", "2" or "n".
    """
    if transform not in ("swt" + suffix, "dwt" + suffix):
        raise ValueError(f"transform must be 'swt{suffix}' or 'dwt{suffix}', got {transform!r}")
    x, dtype = as_operand(data, "data")
    decimated = transform.startswith("dwt")
    if not decimated and as_mode(mode) != "periodization":
        raise ValueError(
            f"transform {transform!r} is periodic, so mode must be 'periodization'; got {mode!r}"
        )
    setup = (
        set_up(x.shape, wavelet, mode, axes)
        if decimated
        else set_up_stationary(x.shape, wavelet, axes)
    )
    sizes, rank = setup.sizes(x.shape), len(setup.dims)
    counted = setup
    # For the default level PyWavelets counts every dim, and so gives up on an odd batch.
    if suffix and not decimated and level is None and all(for_example(n % 2 == 0) for n in x.shape):
        dims = tuple(range(-x.ndim, 0))
        counted = Setup(dims, setup.wavelets[:1] * x.ndim, setup.modes[:1] * x.ndim)
    with checking_the_example():
        if decimated:
            levels, warning = setup.level(level, x.shape)
        else:
            levels, warning = levels_of(level, counted.sizes(x.shape)), None
    if warning:
        warnings.warn(warning, stacklevel=4)
    if level is None:
        x = at_default_level(x, counted, levels)
    if levels == 0:
        return [rounded(x, dtype)], rank
    numbers = all_bands(levels, rank)
    check_room(x, len(numbers) + 2**rank)
    if decimated:
        bands, _ = decompose(x, wavelet, mode, levels, axes, warn=False)
        inverses = [setup.transform([number], "inverse") for number in numbers]
    else:
        bands = stationary(setup, numbers, "forward", norm=True).apply([x])
        inverses = [stationary(setup, [number], "inverse", norm=True) for number in numbers]
    bands = [*reversed(bands)]  # each is freed as its component is made
    return [rounded(inverse.apply([bands.pop()], sizes)[0], dtype) for inverse in inverses], rank


@leaf_returning(by_level())
def mra(
    data: Data,
    wavelet: WaveletLike,
    level: int | None = None,
    axis: int = -1,
    transform: str = "swt",
    mode: Modes = "periodization",
) -> list[Tensor]:
    """`[smooth, detail_level, ..., detail_1]` along `axis`, which add up to `data`.

    `transform` is `"swt"`, which does not depend on where the signal starts, or `"dwt"`, which
    takes any `mode`. The default level is that transform's.

    >>> mra(torch.tensor([2.0, 7.0, 1.0]), "haar", 1)
    [tensor([3.0000, 4.2500, 2.7500]), tensor([-1.0000,  2.7500, -1.7500])]
    """
    return _components(data, wavelet, level, one_axis(axis), transform, mode, "")[0]


@leaf_returning(by_level(TRIPLE))
def mra2(
    data: Data,
    wavelet: WaveletLike,
    level: int | None = None,
    axes: Sequence[int] = (-2, -1),
    transform: str = "swt2",
    mode: Modes = "periodization",
) -> list[Any]:
    """`mra` along two axes, by `"swt2"` or `"dwt2"`: `[smooth, (H, V, D), ...]`.

    >>> smooth, coarse, fine = mra2(torch.ones(3, 37, 50), "db2", 2)
    >>> fine[0].shape
    torch.Size([3, 37, 50])
    """
    (smooth, *details), _ = _components(data, wavelet, level, two_axes(axes), transform, mode, "2")
    return [smooth, *triples(details)]


@leaf_returning(by_level())
def mran(
    data: Data,
    wavelet: WaveletLike,
    level: int | None = None,
    axes: Axes = None,
    transform: str = "swtn",
    mode: Modes = "periodization",
) -> list[Any]:
    """`mra` along `axes`, by `"swtn"` or `"dwtn"`: `[smooth, {key: detail}, ...]`.

    >>> smooth, details = mran(torch.ones(3, 5, 7), "db2", 1)
    >>> details["dad"].shape
    torch.Size([3, 5, 7])
    """
    (smooth, *details), rank = _components(data, wavelet, level, axes, transform, mode, "n")
    return [smooth, *keyed_details(details, rank)]


def _total(components: Sequence[Any]) -> Tensor:
    (first, *others), dtype = as_operands([("a component", x) for x in components])
    for other in others:
        if differ(other.shape, first.shape):
            raise ValueError(
                f"components must have one shape, got {tuple(first.shape)} and {tuple(other.shape)}"
            )
    return rounded(sum(others, first), dtype)


@leaf
def imra(mra_coeffs: Sequence[Data]) -> Tensor:
    """The sum of the components from `mra`.

    >>> imra(mra(torch.tensor([2.0, 7.0, 1.0]), "db2", 2))
    tensor([2.0000, 7.0000, 1.0000])
    """
    return _total(as_list(mra_coeffs))


@leaf
def imra2(mra_coeffs: Sequence[Any]) -> Tensor:
    """The sum of the components from `mra2`.

    >>> imra2(mra2(torch.ones(5, 7), "db2", 2)).shape
    torch.Size([5, 7])
    """
    smooth, *levels = as_list(mra_coeffs)
    return _total([smooth, *[detail for level in levels for detail in as_triple(level)]])


@leaf
def imran(mra_coeffs: Sequence[Any]) -> Tensor:
    """The sum of the components from `mran`.

    >>> imran(mran(torch.ones(3, 5, 7), "db2", 1)).shape
    torch.Size([3, 5, 7])
    """
    smooth, *levels = as_list(mra_coeffs)
    return _total([smooth, *[detail for level in levels for detail in as_details(level).values()]])
