"""Analysis, shrinkage and synthesis as one map.

The kernels take it whole. For a derivative it runs `in_parts`, each of which has its own.
"""

import functools
import math
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchdwt.engine.axis import Band, half_of, resized
from torchdwt.engine.layout import allocate
from torchdwt.engine.maps.description import (
    Run,
    Shapes,
    Sizes,
    Tensors,
    Wavelets,
    by_reference,
    named,
    wavelets_of,
)
from torchdwt.engine.maps.packed import Packed
from torchdwt.engine.maps.pyramid import Pyramid, all_bands
from torchdwt.engine.maps.shrinkage import Median, Shrink
from torchdwt.engine.reference.boundary import along
from torchdwt.engine.reference.shrinkage import distance
from torchdwt.engine.symbolic import always_holds, in_graph, part
from torchdwt.wavelets.noise import noise_gains

# The median magnitude of Gaussian noise of variance 1, real and complex.
_QUARTILE, _COMPLEX_MEDIAN = 0.6744897501960817, math.sqrt(math.log(2))
# What rounding may leave of a zero detail, in eps of the mean approximation. It is seldom above 4,
# and in float32 a wider margin would hide faint noise on a large offset.
_ROUNDING = {torch.float32: 4, torch.float64: 32}


def _observed(x: Tensor, dims: Sizes, margins: Sizes) -> Tensor:
    for dim, margin in zip(dims, margins):
        x = part(x, dim, margin, x.shape[dim] - 2 * margin) if margin else x
    return x


def _gain(gains: Sequence[Sequence[Any]], band: Band, like: Tensor) -> Any:
    """The standard deviation that white noise of variance 1 has in a band."""
    halves = [half_of(band.number, k, len(gains)) for k in range(len(gains))]
    factors = [own[2 * band.depth + half] for own, half in zip(gains, halves)]
    gain = functools.reduce(operator.mul, factors)
    return gain.to(like) if isinstance(gain, Tensor) else gain


def _noise_level(
    analysis: Pyramid | Packed, x: Tensor, margins: Sizes, wavelets: Wavelets, run: Run
) -> Tensor:
    """Sigma from the finest band that is a detail along every dim, with a size of 1 along those.

    Details that are zero to rounding tell nothing of the noise. If the only others lie at the ends,
    they come from the extension of a clean signal, and sigma is 0.
    """
    dims, diagonal = analysis.dims, Band(0, 2 ** len(analysis.dims) - 1)
    if isinstance(analysis, Packed):
        finest = analysis._replace(level=1)
        bands = finest.bands(run(finest, [x], (), wavelets)[0])
        wavelets = [wavelets[0]] * len(dims)
    else:
        bands = run(analysis._replace(bands=(Band(0, 0), diagonal)), [x], (), wavelets)
    low, magnitudes = (_observed(band, dims, margins).abs() for band in (bands[0], bands[-1]))
    rounding = _ROUNDING[low.dtype] * torch.finfo(low.dtype).eps
    floor = rounding * low.detach().mean(dims, keepdim=True)
    if any(always_holds(magnitudes.shape[dim] == 0) for dim in dims):
        return torch.zeros_like(floor)
    (median,) = run(Median(dims), [magnitudes.detach(), floor])
    # The same number again, from the one or two values in the middle, which have gradients.
    significant = magnitudes > floor
    below = torch.where(significant & (magnitudes <= median), magnitudes, 0).amax(dims, True)
    above = torch.where(magnitudes >= median, magnitudes, math.inf).amin(dims, True)
    if any(wavelet.length > 2 for wavelet in wavelets):
        interior = torch.ones((), dtype=torch.bool, device=x.device)
        for dim, wavelet in zip(dims, wavelets):
            places, reach = (
                torch.arange(magnitudes.shape[dim], device=x.device),
                wavelet.length // 2,
            )
            interior = interior & along((places >= reach) & (places.flip(0) >= reach), dim)
        significant = significant & (interior | ~interior.any())
    noisy = significant.to(floor.dtype).amax(dims, True) > 0
    gain = _gain([noise_gains(wavelet, 1) for wavelet in wavelets], diagonal, floor)
    sigma = (below + above) / (2 * gain * (_COMPLEX_MEDIAN if x.is_complex() else _QUARTILE))
    return torch.where(noisy, sigma, 0) + 0 * floor  # which is NaN if the signal has one


@named("denoise")
class Denoise(NamedTuple):
    """`(x, the thresholds that are given[, sigma]) -> y`. Those have a size of 1 along the dims."""

    analysis: Pyramid | Packed  # with all its bands
    synthesis: Pyramid | Packed
    rule: str
    thresholds: tuple[str, ...]  # "given", "bayes" or "universal" for each level, from the finest
    sigma_given: bool
    # If the levels are stationary, the samples at each end of each dim that only extend the signal.
    margins: tuple[int, ...] = ()

    def _gains(self, wavelets: Wavelets) -> list[Sequence[Any]]:
        each = [noise_gains(wavelet, len(self.thresholds)) for wavelet in wavelets]
        return each * (len(self.analysis.dims) // len(each))

    def filters(self) -> dict[str, Any]:
        return {"noise_gains": self._gains(wavelets_of(self.analysis))}

    def shapes(self, inputs: Shapes, sizes: Sizes) -> list[list[int]]:
        return [list(inputs[0])]

    def reference(
        self, inputs: Tensors, sizes: Sizes = (), wavelets: Wavelets = ()
    ) -> list[Tensor]:
        return self.in_parts(inputs, sizes, wavelets, by_reference)

    def in_parts(self, inputs: Tensors, sizes: Sizes, wavelets: Wavelets, run: Run) -> list[Tensor]:
        x, dims, wavelets = inputs[0], self.analysis.dims, wavelets or wavelets_of(self.analysis)
        bands = run(self.analysis, [x], (), wavelets)
        if isinstance(self.analysis, Packed):
            bands = self.analysis.bands(bands[0])
        sigma, gains = inputs[-1], []
        if any(kind != "given" for kind in self.thresholds):
            gains = self._gains(wavelets)
            if not self.sigma_given:
                sigma = _noise_level(self.analysis, x, self.margins, wavelets, run)
        for k, band in enumerate(all_bands(len(self.thresholds), len(dims))):
            if band.number == 0 or any(always_holds(bands[k].shape[dim] == 0) for dim in dims):
                continue
            if self.thresholds[band.depth] == "given":
                finer = [kind for kind in self.thresholds[: band.depth] if kind == "given"]
                value = inputs[1 + len(finer)]
            else:
                noise = sigma * _gain(gains, band, sigma)
                value = self._threshold(self.thresholds[band.depth], noise, x, bands[k])
            bands[k] = run(Shrink(self.rule), [bands[k], value])[0]
        if isinstance(self.analysis, Packed):
            return run(self.synthesis, [self.analysis.pack(bands)], (), wavelets)
        return run(self.synthesis, bands, [x.shape[dim] for dim in dims], wavelets)

    def _threshold(self, kind: str, sigma: Tensor, x: Tensor, band: Tensor) -> Tensor:
        dims, margins = self.analysis.dims, self.margins or (0,) * len(self.analysis.dims)
        if kind == "universal":
            lengths = [x.shape[dim] - 2 * margin for dim, margin in zip(dims, margins)]
            samples = in_graph(functools.reduce(operator.mul, lengths), x.device)
            return sigma * (2 * samples.to(sigma.dtype).log()).sqrt()
        energy = distance(_observed(band, dims, margins), "l2").mean(dims, keepdim=True)
        noise = sigma * sigma
        # A floor of eps alone would leave data in small units, such as volts, as noisy as it came.
        least = torch.finfo(sigma.dtype).eps * noise.detach() + 1e-37  # or no noise would give 0/0
        return noise / torch.maximum(energy - noise, least).sqrt()


@named("noise_level")
class NoiseLevel(NamedTuple):
    """`x ->` the sigma that a denoiser would estimate, with a size of 1 along the dims."""

    denoiser: Denoise

    def shapes(self, inputs: Shapes, sizes: Sizes) -> list[list[int]]:
        dims = self.denoiser.analysis.dims
        return [resized(inputs[0], dims, [1] * len(dims))]

    def empty(self, inputs: Tensors, shapes: Shapes) -> list[Tensor]:
        return [allocate(inputs[0], shapes[0], inputs[0].dtype.to_real())]

    def reference(self, inputs: Tensors, sizes: Sizes, wavelets: Wavelets) -> list[Tensor]:
        return self.in_parts(inputs, sizes, wavelets, by_reference)

    def in_parts(self, inputs: Tensors, sizes: Sizes, wavelets: Wavelets, run: Run) -> list[Tensor]:
        analysis = self.denoiser.analysis
        return [_noise_level(analysis, inputs[0], (), wavelets or wavelets_of(analysis), run)]
