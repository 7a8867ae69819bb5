"""Wavelet denoising in one call. docs/denoising.md has the definitions."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from torch import Tensor

from torchdwt.arguments import Dims, as_dims, as_operand, as_tensor, remembered, rounded
from torchdwt.capture import leaf
from torchdwt.engine import symbolic
from torchdwt.engine.dispatch import route
from torchdwt.engine.dispatch.route import Transform
from torchdwt.engine.maps.denoise import Denoise, NoiseLevel
from torchdwt.engine.maps.pyramid import STATIONARY, all_bands
from torchdwt.engine.reference.boundary import Mode, extend
from torchdwt.engine.reference.levels import widen
from torchdwt.memory import check_fits
from torchdwt.transforms.decomposition import Setup, Shape, as_level, at_default_level, set_up
from torchdwt.transforms.packed import packed_transform
from torchdwt.transforms.shrinkage import as_threshold
from torchdwt.transforms.stationary import stationary
from torchdwt.wavelets import WaveletLike

Threshold = Literal["bayes", "universal"] | float | Tensor

_SPARED = 3  # the coarsest useful levels, which the default leaves in the approximation


def _as_floats(data: Any) -> tuple[Tensor, Any]:
    """What to compute with, and the result's dtype. Half precision would round the noise away."""
    x, dtype = as_operand(data, "x")
    return widen(x), dtype or x.dtype


@remembered()
def _setup(shape: Shape, wavelet: Any, dim: Dims, mode: Any) -> Setup:
    extension = "periodization" if isinstance(mode, str) and mode == "orthogonal" else mode
    return set_up(shape, wavelet, extension, as_dims(dim, shape, "dim"))


@remembered()
def _denoiser(
    found: tuple[Shape, int, tuple[str, ...], bool, bool],
    wavelet: Any,
    dim: Dims,
    mode: Any,
    rule: str,
) -> Transform:
    shape, levels, thresholds, sigma_given, shift_invariant = found
    setup = _setup(shape, wavelet, dim, mode)
    bands, orthogonal = (
        all_bands(levels, len(setup.dims)),
        isinstance(mode, str) and mode == "orthogonal",
    )
    margins: tuple[int, ...] = ()
    if shift_invariant and orthogonal:
        raise ValueError(
            "mode 'orthogonal' is of the decimated transform. With shift_invariant=True, use "
            "'periodization'."
        )
    if shift_invariant:
        setup.check_extensible(setup.sizes(shape))
        margins = tuple(
            [
                0 if own in ("periodic", "periodization") else (one.length - 1) * (2**levels - 1)
                for one, own in zip(setup.wavelets, setup.modes)
            ]
        )
        setup = setup._replace(modes=(STATIONARY,) * len(margins))
        pair = (
            stationary(setup, bands, "forward", False),
            stationary(setup, bands, "inverse", False),
        )
    elif orthogonal:
        pair = (
            packed_transform(wavelet, shape, levels, dim, mode),
            packed_transform(wavelet, shape, levels, dim, mode, direction="inverse"),
        )
    else:
        setup.check_extensible(setup.sizes(shape), levels)
        pair = setup.transform(bands, "forward"), setup.transform(bands, "inverse")
    denoiser = Denoise(
        analysis=pair[0].map,
        synthesis=pair[1].map,
        rule=rule,
        thresholds=thresholds,
        sigma_given=sigma_given,
        margins=margins,
    )
    return Transform(denoiser, pair[0].wavelets)


def _for_each_entry(value: Any, name: str, x: Tensor, dims: Sequence[int]) -> Tensor:
    if isinstance(value, int | float | np.number) and not value >= 0:
        raise ValueError(f"{name} must be 0 or more, got {value}")
    if not isinstance(value, int | float) and (value := as_tensor(value, name)).is_complex():
        raise TypeError(f"{name} must be real, got {value.dtype}")
    values = as_threshold(value, x, name)
    entries = [1 if dim in dims else x.shape[dim] for dim in range(-x.ndim, 0)]
    with symbolic.checking_the_example():
        fits = values.ndim == x.ndim and not any(
            symbolic.for_example(m != 1) and symbolic.for_example(m != n)
            for m, n in zip(values.shape, entries)
        )
    if not fits:
        raise ValueError(
            f"{name} must broadcast to {tuple(entries)}, the shape of x with 1 along dim; got "
            f"shape {tuple(value.shape)}"
        )
    return values


def _by_level(threshold: Any, levels: int) -> list[Any]:
    """From the finest."""
    each = list(threshold)[::-1] if isinstance(threshold, list | tuple) else [threshold] * levels
    if len(each) != levels:
        raise ValueError(
            f"a list of thresholds must have one for each of {levels} levels, from the coarsest; "
            f"got {len(each)}"
        )
    for one in each:
        if one is None or (isinstance(one, str) and one not in ("bayes", "universal")):
            raise ValueError(
                f"threshold must be 'bayes', 'universal', a number or a tensor; got {one!r}"
            )
    return each


@leaf
def denoise(
    x: Tensor,
    wavelet: WaveletLike,
    level: int | None = None,
    dim: Dims = -1,
    mode: Mode | Literal["orthogonal"] = "symmetric",
    *,
    threshold: Threshold | Sequence[Threshold] = "bayes",
    sigma: float | Tensor | None = None,
    rule: Literal["soft", "hard", "garrote"] = "soft",
    shift_invariant: bool = False,
) -> Tensor:
    """Transforms `x` along `dim`, shrinks the details, and inverts. The result has its shape.

    Args:
        x: real or complex. The other dims are a batch, whose entries each have their own noise.
        level: by default three less than `dwt_max_level`, and at least 1.
        mode: any of the nine, or `"orthogonal"`. With that and a given threshold, the result is the
            proximal operator of the details' L1 norm.
        threshold: `"bayes"` adapts to each band, and `"universal"` is `sigma * sqrt(2 ln n)`. A
            number or a tensor is itself, and a list has one of these for each level, from the
            coarsest. A tensor broadcasts to the shape of `x` with 1 along `dim`.
        sigma: the noise's standard deviation, as such a number or tensor. By default, estimated.
        rule: as for `torchdwt.threshold`.
        shift_invariant: take the mean over every shift of `x`, which rings less.

    >>> x = torch.tensor([1, 1.2, 0.9, 1.1, 5, 5.3, 4.8, 9])
    >>> denoise(x, "haar", 2, threshold="universal")
    tensor([1.0500, 1.0500, 1.0500, 1.0500, 5.4172, 5.4172, 4.9107, 8.3548])
    """
    x, dtype = _as_floats(x)
    if not isinstance(rule, str) or rule not in ("soft", "hard", "garrote"):
        raise ValueError(f"rule must be 'soft', 'hard' or 'garrote', got {rule!r}")
    shape, setup = x.shape, _setup(x.shape, wavelet, dim, mode)
    if level is None:
        with symbolic.checking_the_example():
            deepest = setup.max_level(shape)
        level = max(deepest - _SPARED, 1)
        x = at_default_level(x, setup, level + _SPARED, fewest=level + _SPARED if level > 1 else 0)
    levels = as_level(level)
    each = _by_level(threshold, levels)
    given: list[Tensor] = []
    for k, one in enumerate(each):
        if k > 0 and one is each[k - 1] and not isinstance(one, str):
            given.append(given[-1])
        elif not isinstance(one, str):
            given.append(_for_each_entry(one, "threshold", x, setup.dims))
    if sigma is not None:
        given.append(_for_each_entry(sigma, "sigma", x, setup.dims))
    if levels == 0:
        return x.to(dtype, copy=True)
    kinds = tuple([one if isinstance(one, str) else "given" for one in each])
    found = shape, levels, kinds, sigma is not None, bool(shift_invariant)
    transform = _denoiser(found, wavelet, dim, mode, rule)
    extended = [one for one in zip(setup.dims, setup.modes, transform.map.margins) if one[2]]
    for own, extension, margin in extended:
        nbytes = x.numel() // shape[own] * (shape[own] + 2 * margin) * x.itemsize
        check_fits(
            nbytes, x.device, "x, extended as far as the filters reach,", "Use fewer levels."
        )
        x = extend(x, own, extension, -margin, shape[own] + margin)
    (y,) = transform.apply([x, *given])
    for own, _, margin in extended:
        y = symbolic.part(y, own, margin, shape[own])
    return rounded(y.contiguous() if extended else y, dtype)


@leaf
def estimate_sigma(
    x: Tensor, wavelet: WaveletLike = "db2", dim: Dims = -1, *, keepdim: bool = False
) -> Tensor:
    """The standard deviation of the white noise in each entry of `x`, from its finest details.

    The result is real, and lacks the dims of `dim`, or with `keepdim` has a size of 1 there.

    >>> noisy = torch.linspace(0, 9, 10_000) + 0.5 * torch.randn(3, 10_000)
    >>> estimate_sigma(noisy).round(decimals=1)
    tensor([0.5000, 0.5000, 0.5000])
    """
    x, dtype = _as_floats(x)
    found = x.shape, 1, ("universal",), False, False
    denoiser, wavelets = _denoiser(found, wavelet, dim, "symmetric", "soft")
    sigma = route.apply(NoiseLevel(denoiser), [x], (), wavelets)[0]
    sigma = sigma.to(symbolic.real_dtype(dtype))
    return sigma if keepdim else sigma.squeeze(denoiser.analysis.dims)
