"""pytorch_wavelets' dual-tree transform, whose details are real tensors with a dim of two parts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from torch import Tensor

from torchdwt.compat.pytorch_wavelets.fixed_filters import (
    FixedFilters,
    analyze,
    as_batch,
    as_filters,
    promoted,
    synthesize,
)
from torchdwt.engine.axis import Direction
from torchdwt.engine.dispatch import route
from torchdwt.engine.maps.dual_tree import DualTree
from torchdwt.wavelets.tree_filters import Pair, Taps, biort_pair, qshift_pair

# pytorch_wavelets takes all of these for zeros.
_ZERO_MODES = ("zero", "reflect", "periodic", "periodization", "per", "constant", "replicate")
_ORIENTATIONS, _PARTS = 2, 5  # the dims of a detail, as the engine lays it out


def _are_mirrored(a: Taps, b: Taps) -> bool:
    return len(a) == len(b) and np.allclose(a, b[::-1], rtol=1e-6, atol=1e-9)


def _checked(pair: Pair) -> Pair:
    if not any(pair.low + pair.high):
        raise ValueError("a pair of filters needs a nonzero tap, got only zeros")
    return pair


def _as_biort(biort: Any, inverse: bool) -> Pair:
    if isinstance(biort, str):
        return biort_pair(biort, inverse)
    filters = as_filters(biort, "biort", [2])
    if not all(len(taps) % 2 and _are_mirrored(taps, taps) for taps in filters):
        raise ValueError("the filters of biort must be symmetric, and of odd lengths")
    return _checked(Pair(*filters))


def _as_qshift(qshift: Any, inverse: bool) -> Pair:
    if isinstance(qshift, str):
        return qshift_pair(qshift)
    low_a, low_b, high_a, high_b = as_filters(qshift, "qshift", [4])
    if len(low_a) != len(high_a) or len(low_a) % 2 or not low_a:
        raise ValueError("the filters of qshift must have one even length")
    if not (_are_mirrored(low_a, low_b) and _are_mirrored(high_a, high_b)):
        raise ValueError("in qshift, the filters of tree b must be those of tree a, reversed")
    return _checked(Pair(low_b, high_b) if inverse else Pair(low_a, high_a))


def _for_each_level(flags: Any, levels: int) -> Any:
    return flags if isinstance(flags, list | tuple | np.ndarray) else [flags] * levels


def _is_given(band: Tensor | None) -> bool:
    return band is not None and band.shape not in ((), (0,))


class _DualTreeLayer(FixedFilters):
    _direction: Direction

    def __init__(self, biort: Any, qshift: Any, o_dim: int, ri_dim: int, mode: str) -> None:
        super().__init__()
        self.biort, self.qshift, self.mode = biort, qshift, mode
        self.o_dim, self.ri_dim = o_dim, ri_dim
        if o_dim % 6 == ri_dim % 6:
            raise ValueError(f"o_dim and ri_dim must be different dims, got {o_dim} and {ri_dim}")
        inverse = self._direction == "inverse"
        first, later = _as_biort(biort, inverse), _as_qshift(qshift, inverse)
        tree_a = later if inverse else later.mirrored()
        filters = {"0o": first.low, "1o": first.high}
        for half, taps in enumerate(tree_a):
            filters |= {f"{half}a": taps, f"{half}b": taps[::-1]}
        for name, taps in filters.items():
            self._register_filter("hg"[inverse] + name, taps, (1, 1, -1, 1))
        self._pairs: Any = (
            tuple(first),
            tuple(later),
        )  # plain tuples, which any version can unpickle

    def _places(self) -> tuple[int, int]:
        return self.o_dim % 6, self.ri_dim % 6  # ONNX has no negative dims in a permutation

    def _tree(self, levels: int, bands: Sequence[int]) -> DualTree:
        if self.mode != "symmetric" and self.mode not in _ZERO_MODES:
            raise ValueError(f"mode must be 'symmetric' or 'zero', got {self.mode!r}")
        # Without the finest details, the inverse of pytorch_wavelets ignores its mode.
        ignored = self._direction == "inverse" and 0 not in bands
        mode = "symmetric" if self.mode == "symmetric" or ignored else "zero"
        biort, qshift = self._pairs
        return DualTree(
            biort=biort,
            qshift=qshift,
            mode=mode,
            dims=(-2, -1),
            levels=levels,
            bands=tuple(bands),
            direction=self._direction,
        )


class DTCWTForward(_DualTreeLayer):
    """`(N, C, H, W)` to `(low, highs)`: an `(N, C, 6, h, w, 2)` for each level, finest first.

    Args:
        biort: a name as for `torchdwt.dtcwt`, or the low-pass and the high-pass filter.
        qshift: likewise, or the low-pass filters of trees a and b, and then the high-pass ones.
        J: how many levels.
        skip_hps: for all levels or for each, whether a scalar zero replaces its details.
        include_scale: likewise, whether its lowpass is wanted. If any is, `low` is a list.
        o_dim, ri_dim: where a detail has its orientations, and its real and imaginary parts.
        mode: `symmetric` or `zero`, for the first level.

    >>> DTCWTForward(J=1)(torch.randn(1, 3, 8, 8))[1][0].shape
    torch.Size([1, 3, 6, 4, 4, 2])
    """

    _direction = "forward"

    def __init__(
        self,
        biort: Any = "near_sym_a",
        qshift: Any = "qshift_a",
        J: int = 3,
        skip_hps: bool | Sequence[bool] = False,
        include_scale: bool | Sequence[bool] = False,
        o_dim: int = 2,
        ri_dim: int = -1,
        mode: str = "symmetric",
    ) -> None:
        super().__init__(biort, qshift, o_dim, ri_dim, mode)
        self.J = J
        self.skip_hps = _for_each_level(skip_hps, J)
        self.include_scale = _for_each_level(include_scale, J)

    def forward(self, x: Tensor) -> tuple[Tensor | list[Tensor], list[Tensor] | None]:
        return analyze(self, x)

    def _analyze(self, x: Tensor) -> tuple[Tensor | list[Tensor], list[Tensor] | None]:
        x, depths = as_batch(x, "x", "N, C, H, W"), range(self.J)
        if not depths:
            return x, None
        if min(len(self.skip_hps), len(self.include_scale)) < self.J:
            raise IndexError(f"skip_hps and include_scale need a flag for each of {self.J} levels")
        x = x.contiguous()
        low, details = self._run(x, self.J, [d for d in depths if not self.skip_hps[d]])
        highs = [self._arranged(details[d]) if d in details else x.new_zeros(()) for d in depths]
        if not any(self.include_scale):
            return low, highs
        lows = [x.new_zeros(()) for _ in depths]
        for depth in depths:
            if self.include_scale[depth]:
                lows[depth] = low if depth == self.J - 1 else self._run(x, depth + 1, [])[0]
        return lows, highs

    def _run(self, x: Tensor, levels: int, depths: list[int]) -> tuple[Tensor, dict[int, Tensor]]:
        tree = self._tree(levels, [levels, *depths])
        low, *details = route.apply(tree, [x.unsqueeze(2)])
        return low.squeeze(2), dict(zip(depths, details))

    def _arranged(self, detail: Tensor) -> Tensor:
        parts = detail.reshape(*detail.shape[:-1], detail.shape[-1] // 2, 2)
        return parts.movedim((_ORIENTATIONS, _PARTS), self._places()).contiguous()


class DTCWTInverse(_DualTreeLayer):
    """The inverse of `DTCWTForward`. `None`, a scalar or an empty tensor stands for zeros.

    Filters that are given as tuples are those of reconstruction.

    >>> DTCWTInverse()((torch.randn(1, 3, 4, 4), [None, None])).shape
    torch.Size([1, 3, 8, 8])
    """

    _direction = "inverse"

    def __init__(
        self,
        biort: Any = "near_sym_a",
        qshift: Any = "qshift_a",
        o_dim: int = 2,
        ri_dim: int = -1,
        mode: str = "symmetric",
    ) -> None:
        super().__init__(biort, qshift, o_dim, ri_dim, mode)

    def forward(self, coeffs: tuple[Tensor | None, Sequence[Tensor | None]]) -> Tensor:
        return synthesize(self, coeffs)

    def _synthesize(self, coeffs: tuple[Tensor | None, Sequence[Tensor | None]]) -> Tensor:
        low, highs = coeffs
        levels = len(highs)
        if levels == 0:
            raise IndexError("highs must have at least one level")
        given = {k: self._detail(high, k) for k, high in enumerate(highs) if _is_given(high)}
        if _is_given(low):
            given[levels] = as_batch(low, "the lowpass", "N, C, H, W").unsqueeze(2)
        if not given:
            raise ValueError("the lowpass and all the highs are missing")

        finest = min(given)
        *batch, _, height, width = given[finest].shape
        sizes = [height * 2 ** (levels - 1), width * 2 ** (levels - 1)]
        if finest < levels:
            sizes = [height * 2 ** (finest + 1), width * 2**finest]
        bands = list(given)[::-1]  # the smallest first, since `promoted` may copy that one
        tree = self._tree(levels, bands)
        for band, expected in zip(bands, tree.transposed().shapes([[*batch, 1, *sizes]], ())):
            if list(given[band].shape) != expected:
                name = "the lowpass" if band == levels else f"highs[{band}]"
                raise RuntimeError(
                    f"{name} does not fit a result of shape {(*batch, *sizes)}. "
                    "The finest level comes first."
                )
        return route.apply(tree, promoted([given[band] for band in bands]), sizes)[0].squeeze(2)

    def _detail(self, high: Any, depth: int) -> Tensor:
        if high.ndim != 6 or high.shape[self.o_dim] != 6 or high.shape[self.ri_dim] != 2:
            raise AssertionError(  # the class that pytorch_wavelets raises
                f"highs[{depth}] must have 6 dims, with 6 orientations in dim {self.o_dim} and 2 "
                f"parts in dim {self.ri_dim}, got shape {tuple(high.shape)}"
            )
        return high.movedim(self._places(), (_ORIENTATIONS, _PARTS)).flatten(4)
