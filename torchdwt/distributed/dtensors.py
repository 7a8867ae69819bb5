"""`wavedecn` and `waverecn` on DTensors.

Each first runs its plain twin on tensors with no data. That checks the arguments against the global
shapes, so every rank raises the same error before any of them waits for another.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.distributed.tensor import DTensor

from torchdwt.arguments import as_operand, as_operands, rounded
from torchdwt.distributed.local_level import analyze, synthesize
from torchdwt.distributed.sharding import Sharding, as_dtensor
from torchdwt.engine.axis import key_of
from torchdwt.transforms.decomposition import Setup, band_of, decompose, set_up
from torchdwt.transforms.multilevel import Axes, Modes, Shape, as_list
from torchdwt.transforms.reconstruction import default_axes, flattened, reconstruct
from torchdwt.wavelets import WaveletLike


def _outline(x: Any, name: str) -> Tensor | None:
    """A tensor of the global shape, with no data."""
    if x is None:
        return None
    return torch.empty(as_dtensor(x, name).shape, dtype=x.dtype, device="meta")


def _outlines(details: Any) -> Any:
    if not isinstance(details, Mapping):
        return details  # for `reconstruct` to refuse
    return {key: _outline(band, f"band {key!r}") for key, band in details.items()}


def wavedecn(
    data: DTensor,
    wavelet: WaveletLike,
    mode: Modes = "symmetric",
    level: int | None = None,
    axes: Axes = None,
) -> list[Any]:
    """`torchdwt.wavedecn` of a DTensor: `[cA, {key: band}, ...]`, coarsest first.

    Every rank of the mesh must call it with the same arguments. The bands have the plain
    function's shapes and values, and the placements of `data`. Under `torchrun`::

        x = distribute_tensor(torch.randn(512, 512), mesh, [Shard(0)])
        approximation, coarse, fine = wavedecn(x, "db2", level=2)  # fine["dd"] is 257 x 257
    """
    setup = set_up(as_dtensor(data, "data").shape, wavelet, mode, axes)
    sharding = Sharding([data], setup.dims)
    outlines, rank = decompose(_outline(data, "data"), wavelet, mode, level, axes)
    x, dtype = as_operand(data.to_local(), "a shard")
    shape, levels = tuple(data.shape), []
    for _ in range(len(outlines[1:]) // (2**rank - 1)):
        x, *details = analyze(x, setup.sizes(shape), setup, sharding.groups)
        shape = setup.with_sizes(shape, setup.band_sizes(setup.sizes(shape)))
        wrapped = [sharding.wrap(rounded(band, dtype), shape) for band in details]
        levels.append({key_of(k, rank): band for k, band in enumerate(wrapped, 1)})
    return [sharding.wrap(rounded(x, dtype), shape), *levels[::-1]]


def _signal_sizes(
    levels: Sequence[Mapping[str, DTensor]], first: Sequence[int], setup: Setup, shape: Shape
) -> list[tuple[int, ...]]:
    """What each level gives, coarsest first, starting from bands of shape `first`."""
    if shape is not None:
        sizes = [setup.sizes(shape)]
        for _ in levels[1:]:
            sizes.append(setup.band_sizes(sizes[-1]))
        return sizes[::-1]
    sizes = [setup.sizes(first)]
    for finer in [*levels[1:], {}]:
        band = next(iter(finer.values()), None)
        sizes.append(setup.signal_sizes(sizes[-1]) if band is None else setup.sizes(band.shape))
    return sizes[1:]


def waverecn(
    coeffs: Sequence[Any],
    wavelet: WaveletLike,
    mode: Modes = "symmetric",
    axes: Axes = None,
    *,
    shape: Shape = None,
) -> DTensor:
    """`torchdwt.waverecn` of DTensors that are all sharded alike, as the result then is.

    `shape` is the original's global shape. Under `torchrun`::

        x = distribute_tensor(torch.randn(511, 512), mesh, [Shard(0)])
        y = waverecn(wavedecn(x, "db2", level=2), "db2", shape=x.shape)  # 511 x 512
    """
    approximation, *given = as_list(coeffs)
    outlines = _outline(approximation, "the approximation"), [_outlines(one) for one in given]
    items, keys = flattened(*outlines)
    result = reconstruct(items, keys, wavelet, mode, axes, shape)
    levels = [{key: band for key, band in one.items() if band is not None} for one in given]
    tensors = [] if approximation is None else [approximation]
    tensors += [details[key] for details in levels for key in sorted(details)]
    setup = set_up(result.shape, wavelet, mode, default_axes(axes, keys, result.ndim))
    sharding = Sharding(tensors, setup.dims)
    plan = _signal_sizes(levels, tensors[0].shape, setup, None if shape is None else result.shape)
    shards, dtype = as_operands([("a shard", x.to_local()) for x in tensors])
    bands = {} if approximation is None else {0: shards.pop(0)}
    for details, sizes in zip(levels, plan):
        bands |= {band_of(key, len(sizes)): shards.pop(0) for key in sorted(details)}
        bands = {0: synthesize(bands, sizes, setup, sharding.groups)}
    return sharding.wrap(rounded(bands[0], dtype), result.shape)
