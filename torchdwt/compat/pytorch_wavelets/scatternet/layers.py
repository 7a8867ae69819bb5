"""Scattering on the dual tree: a local average, and the smoothed magnitudes of the details.

From Fergal Cotter and Nick Kingsbury, "A Learnable ScatterNet: Locally Invariant Convolutional
Layers" (2019).
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool2d

from torchdwt.capture import leaf
from torchdwt.compat.pytorch_wavelets.dtcwt import coeffs
from torchdwt.compat.pytorch_wavelets.dtcwt_layers import DTCWTForward
from torchdwt.compat.pytorch_wavelets.dwt.lowlevel import int_to_mode, mode_to_int
from torchdwt.compat.pytorch_wavelets.fixed_filters import FixedFilters, as_batch

_DIAGONALS = slice(1, None, 3)  # among the six orientations


@leaf
def scatter(layer: _Scattering, x: Tensor) -> Tensor:
    """A layer's call as a function, which a `torch.fx` graph can hold."""
    x = as_batch(x, "x", "N, C, H, W")
    if layer.combine_colour and x.shape[1] != 3:
        raise AssertionError(f"combine_colour needs 3 channels, got {x.shape[1]}")  # as the package
    return torch.cat(layer._parts(x), 1)


class _Scattering(FixedFilters):
    def __init__(
        self, biort: str, qshift: str | None, mode: str, magbias: float, combine_colour: bool
    ) -> None:
        super().__init__()
        self.biort, self.mode_str, self.mode = biort, mode, mode_to_int(mode)
        self.magbias, self.combine_colour = magbias, combine_colour
        self.bandpass_diag = biort.endswith("_bp")
        first = coeffs.biort(biort)[::2]
        later = coeffs.qshift(qshift or ("qshift_b_bp" if self.bandpass_diag else "qshift_a"))
        filters = {f"h{k}o": taps for k, taps in enumerate(first)}
        if qshift:
            filters |= {
                f"h{k}{t}": later[4 * k + (t == "b")] for k in range(len(first)) for t in "ab"
            }
        for name, taps in filters.items():
            self._register_filter(name, tuple(taps.ravel()[::-1].tolist()), (1, 1, -1, 1))
            setattr(self, name, nn.Parameter(getattr(self, name), requires_grad=False))
        # For each depth, a transform with the high-pass filters and perhaps one with the band-pass.
        # They are in tuples so that their buffers stay out of the state_dict.
        self._trees = tuple(
            tuple(
                DTCWTForward(
                    (first[0], first[k]),
                    (*later[:2], *later[4 * k : 4 * k + 2]),
                    levels,
                    o_dim=1,
                    mode=int_to_mode(self.mode),
                )
                for k in range(1, len(first))
            )
            for levels in range(1, 3 if qshift else 2)
        )

    def forward(self, x: Tensor) -> Tensor:
        return scatter(self, x)

    def _parts(self, x: Tensor) -> list[Tensor]:
        raise NotImplementedError

    def _order(self, x: Tensor, levels: int, combine: bool) -> list[Tensor]:
        """The average, and then each level's magnitudes, with the channels of each orientation."""
        (low, highs), *others = (tree(x) for tree in self._trees[levels - 1])
        parts = [avg_pool2d(low, 2)]
        for depth, high in enumerate(highs):
            power = _power(high)
            for _, band_passes in others:
                power[:, _DIAGONALS] = _power(band_passes[depth][:, _DIAGONALS])
            power = power.sum(2) if combine else power.flatten(1, 2)
            parts.append((power + self.magbias**2).sqrt() - self.magbias)
        return parts

    def extra_repr(self) -> str:
        return f"biort={self.biort!r}, mode={self.mode_str!r}, magbias={self.magbias}"


def _power(high: Tensor) -> Tensor:
    real, imaginary = high.unbind(-1)
    return torch.addcmul(real * real, imaginary, imaginary)


class ScatLayer(_Scattering):
    """One order at one scale: `(N, C, H, W)` to `(N, 7 C, H / 2, W / 2)`, rounded up.

    Args:
        biort: a name as for `torchdwt.dtcwt`, or "near_sym_b_bp", for rotational symmetry.
        mode: `symmetric` or `zero`.
        magbias: a magnitude is `sqrt(|z|² + magbias²) - magbias`, which is smooth at 0.
        combine_colour: takes one magnitude over three channels, which gives 9 in all.

    >>> ScatLayer()(torch.randn(1, 3, 8, 8)).shape
    torch.Size([1, 21, 4, 4])
    """

    def __init__(
        self,
        biort: str = "near_sym_a",
        mode: str = "symmetric",
        magbias: float = 0.01,
        combine_colour: bool = False,
    ) -> None:
        super().__init__(biort, None, mode, magbias, combine_colour)

    def _parts(self, x: Tensor) -> list[Tensor]:
        return self._order(x, 1, self.combine_colour)


class ScatLayerj2(_Scattering):
    """Two orders at two scales: `(N, C, H, W)` to `(N, 49 C, H / 4, W / 4)`.

    `H` and `W` first grow to multiples of 8. "near_sym_b_bp" goes with the `qshift` "qshift_b_bp".
    The other arguments are those of `ScatLayer`.

    >>> ScatLayerj2()(torch.randn(1, 3, 16, 16)).shape
    torch.Size([1, 147, 4, 4])
    """

    def __init__(
        self,
        biort: str = "near_sym_a",
        qshift: str = "qshift_a",
        mode: str = "symmetric",
        magbias: float = 0.01,
        combine_colour: bool = False,
    ) -> None:
        if biort.endswith("_bp") != qshift.endswith("_bp"):
            error = AssertionError if biort.endswith("_bp") else ValueError  # as the package
            raise error(f"both names or neither must end in _bp, got {biort!r} and {qshift!r}")
        super().__init__(biort, qshift, mode, magbias, combine_colour)
        self.qshift = qshift

    def _parts(self, x: Tensor) -> list[Tensor]:
        for dim in (2, 3):
            size = x.shape[dim]
            if size < 3:
                raise AssertionError(f"x must be at least 3 by 3, got shape {tuple(x.shape)}")
            if more := -size % 8:  # the package repeats the outer rows, and does not mirror them
                before, after = more // 2, (more + 1) // 2
                x = torch.cat([x.narrow(dim, 0, before), x, x.narrow(dim, -after, after)], dim)
        average, fine, coarse = self._order(x, 2, self.combine_colour)
        fine_average, second = self._order(fine, 1, combine=False)
        return [average, fine_average, coarse, second]
