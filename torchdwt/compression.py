"""Lossy compression by leaving coefficients out. Nothing here quantises or codes the rest."""

import math
from numbers import Real
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchdwt.arguments import Dims, as_dims
from torchdwt.capture import leaf
from torchdwt.engine.axis import key_of
from torchdwt.engine.maps.packed import band_views, corner, joined
from torchdwt.engine.reference.boundary import along
from torchdwt.engine.symbolic import are_fixed, in_graph, larger
from torchdwt.transforms.packed import PackedMode, ilwt, lwt
from torchdwt.wavelets import Definition, WaveletLike, resolve
from torchdwt.wavelets.bank import banks_of

__all__ = ["Compressed", "drop_details", "keep_largest"]


class Compressed(NamedTuple):
    """Three tensors of the input's shape.

    >>> signal, coefficients, kept = drop_details(torch.tensor([1.0, 3.0]), "haar")
    >>> signal, kept
    (tensor([2.0000, 2.0000]), tensor([ True, False]))
    """

    signal: Tensor  # rebuilt from `coefficients`
    coefficients: Tensor  # as `lwt` packs them, and zero where dropped
    kept: Tensor  # bool

    @property
    def ratio(self) -> float:
        """Samples for each coefficient that was kept."""
        return self.kept.numel() / int(self.kept.sum()) if self.kept.numel() else 1.0


def _compressed(
    y: Tensor, kept: Tensor, wavelet: WaveletLike, level: int, dim: Dims, mode: PackedMode
) -> Compressed:
    y = torch.where(kept, y, 0)
    return Compressed(ilwt(y, wavelet, level, dim, mode), y, kept)


def _largest(sizes: Tensor, share: Any) -> Tensor:
    """A mask of the largest `share` of `sizes`, along the last dim."""
    n, kept = sizes.shape[-1], torch.zeros_like(sizes, dtype=torch.bool)
    if are_fixed(n):
        return kept.scatter(-1, sizes.topk(max(round(share * n), 1), sorted=False).indices, True)
    # In a graph for any size, the count is a tensor, which `topk` does not take.
    exact = in_graph(n, torch.device("cpu")).double() * float(share)  # a GPU may have no float64
    count = exact.round().long().clamp(min=1).to(sizes.device)
    places = torch.arange(n, device=sizes.device).expand_as(sizes)
    return kept.scatter(-1, sizes.argsort(dim=-1, descending=True), places < count)


@leaf
def keep_largest(
    x: Tensor,
    wavelet: WaveletLike,
    level: int = 1,
    dim: Dims = -1,
    mode: PackedMode = "periodization",
    *,
    share: float,
) -> Compressed:
    """Keeps the `share` of each signal's coefficients that are largest, and at least one.

    The other arguments are those of `lwt`. Each index of the batch dims is a signal of its own.

    >>> result = keep_largest(torch.tensor([4.0, 4.0, 4.0, 4.0, 1.0, 1.0, 1.0, 1.2]), "haar", 3,
    ...                       share=0.25)
    >>> result.signal, result.ratio
    (tensor([4.0000, 4.0000, 4.0000, 4.0000, 1.0500, 1.0500, 1.0500, 1.0500]), 4.0)
    """
    if isinstance(share, bool) or not isinstance(share, Real):
        raise TypeError(f"share must be a number, got {share!r}")
    if not 0 < share <= 1:
        raise ValueError(f"share must be above 0 and at most 1, got {share}")
    y = lwt(x, wavelet, level, dim, mode)
    dims = tuple([y.ndim + d for d in as_dims(dim, y.shape, "dim")])
    last = tuple(range(y.ndim - len(dims), y.ndim))
    sizes = y.detach().abs().movedim(dims, last)
    flat = sizes.flatten(last[0])
    kept = _largest(flat, share)
    return _compressed(y, kept.reshape(sizes.shape).movedim(last, dims), wavelet, level, dim, mode)


def _inner(wavelet: Definition, samples: int, level: int) -> list[dict[str, slice]]:
    """For each level, finest first, the part of each band that does not feel the wrap-around."""
    taps = banks_of(wavelet.filter_bank())[0].taps()
    start, stop, levels = 0, samples, []
    for _ in range(level):
        # The last sample of an odd length skips the filters. This is a `min` of symbolic sizes.
        stop = -larger(-stop, -(samples - samples % 2))
        parts = {}
        for half, letter in enumerate("ad"):
            reach = [position for h, position, _ in taps if h == half]
            first = max(math.ceil((start - min(reach)) / 2), 0)
            parts[letter] = slice(first, (stop - 1 - max(reach)) // 2 + 1)
        levels.append(parts)
        start, stop, samples = parts["a"].start, parts["a"].stop, (samples + 1) // 2
    return levels


@leaf
def drop_details(
    x: Tensor, wavelet: WaveletLike, level: int = 1, dim: Dims = -1, *, keep_edges: bool = False
) -> Compressed:
    """Drops the details of the finest `level` levels of the circular transform.

    Args:
        x, wavelet, level, dim: as for `lwt`.
        keep_edges: keep the details that feel the jump where the signal wraps around.

    >>> ramp = torch.arange(16.0)
    >>> result = drop_details(ramp, "db3", keep_edges=True)
    >>> result.ratio, torch.allclose(result.signal, ramp, atol=1e-5)
    (1.6, True)
    """
    y = lwt(x, wavelet, level, dim)
    dims = as_dims(dim, y.shape, "dim")
    kept = torch.ones_like(corner(y, dims, level), dtype=torch.bool)
    inner = [_inner(resolve(wavelet), y.shape[d], level) for d in dims if keep_edges]
    for finer in reversed(range(level)):
        masks = [kept]
        for band, view in list(enumerate(band_views(corner(y, dims, finer), dims)))[1:]:
            mask = torch.zeros_like(view, dtype=torch.bool)
            for d, letter, parts in zip(dims, key_of(band, len(dims)), inner):
                j, part = torch.arange(view.shape[d], device=y.device), parts[finer][letter]
                mask = mask | along((j < part.start) | (j >= part.stop), d)
            masks.append(mask)
        kept = joined(masks, dims)
    return _compressed(y, kept, wavelet, level, dim, "periodization")
