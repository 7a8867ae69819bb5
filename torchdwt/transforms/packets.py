"""Wavelet packets: every band is split again, so a level is a whole tree of nodes."""

import math
from collections.abc import Sequence
from typing import Any, Literal

from torch import Tensor

from torchdwt.arguments import Dims, as_dims, as_operand, remembered, rounded
from torchdwt.capture import leaf
from torchdwt.engine.axis import Direction
from torchdwt.engine.dispatch.route import Transform
from torchdwt.engine.maps.packet_tree import PacketTree
from torchdwt.engine.reference.boundary import Mode
from torchdwt.engine.symbolic import differ
from torchdwt.memory import check_fits
from torchdwt.transforms.decomposition import Setup, Shape, as_level, for_extrapolation, set_up
from torchdwt.transforms.reconstruction import whole_shape
from torchdwt.wavelets import WaveletLike

Order = Literal["natural", "frequency"]


def _sample_dims(dims: Sequence[int]) -> Shape:
    """Where the dims are, counted from the end, once each has a dim of nodes before it."""
    return tuple([dim - sum([other > dim for other in dims]) for dim in dims])


def _tree(setup: Setup, level: int, order: str, direction: Direction) -> Transform:
    if order not in ("natural", "frequency"):
        raise ValueError(f"order must be 'natural' or 'frequency', got {order!r}")
    tree = PacketTree(
        keys=setup.keys(),
        modes=setup.modes,
        dims=_sample_dims(setup.dims),
        level=level,
        by_frequency=order == "frequency",
        direction=direction,
    )
    return Transform(tree, setup.wavelets)


@remembered()
def _analysis(
    shape: Shape, wavelet: Any, level: int, dim: Dims, mode: Any, order: str
) -> tuple[Transform, int]:
    """The transform, and the number of elements in its result."""
    setup, level = set_up(shape, wavelet, mode, as_dims(dim, shape, "dim")), as_level(level)
    sizes = setup.check_extensible(setup.sizes(shape), level)
    elements = math.prod(setup.with_sizes(shape, sizes)) * 2 ** (level * len(sizes))
    return _tree(setup, level, order, "forward"), elements


@leaf
def wpt(
    x: Tensor,
    wavelet: WaveletLike,
    level: int = 1,
    dim: Dims = -1,
    mode: Mode = "periodization",
    *,
    order: Order = "natural",
) -> Tensor:
    """All the wavelet packets of one level. Each dim becomes `2**level` nodes, then their samples.

    Args:
        x: any shape. `(N, C, H, W)` along `(2, 3)` gives `(N, C, P, h, P, w)`.
        mode: any of the nine. `wavelet` and `mode` may have an entry for each dim.
        order: in `"natural"` order, a node's index spells its path in binary, with `a` as 0 and the
            first level highest. `"frequency"` sorts the nodes from low to high.

    >>> x = torch.tensor([2.0, 7, 1, 8, 2, 8, 1, 9])
    >>> wpt(x, "haar", 2, order="frequency").round().int().tolist()
    [[9, 10], [0, 0], [1, 1], [-6, -7]]
    """
    x, dtype = as_operand(x, "x")
    transform, elements = _analysis(x.shape, wavelet, level, dim, mode, order)
    packets = transform.map
    if (wide := for_extrapolation(x, packets.modes, packets.level)).dtype != x.dtype:
        x, dtype = wide, x.dtype
    check_fits(elements * x.itemsize, x.device, "this level of packets", "Ask for fewer levels.")
    for samples in sorted(packets.dims, reverse=True):
        x = x.unsqueeze(samples - 1)
    y = transform.apply([x])[0] if packets.level else x.clone()
    return rounded(y, dtype)


@remembered()
def _synthesis(
    given: Shape, wavelet: Any, level: int, dim: Dims, mode: Any, order: str, shape: Any
) -> tuple[Transform, Shape]:
    rank, level = len(as_dims(dim, [1] * len(given), "dim")), as_level(level)
    if len(given) < 2 * rank:
        raise ValueError(
            f"y needs nodes and samples for each of {rank} dims, got shape {tuple(given)}"
        )
    dims = as_dims(dim, [1] * (len(given) - rank), "dim")
    nodes = [samples - 1 for samples in _sample_dims(dims)]
    if any(given[k] != 2**level for k in nodes):
        raise ValueError(
            f"level {level} has {2**level} nodes before each transformed dim, but y has shape "
            f"{tuple(given)}. Give iwpt the level and dim that wpt had."
        )
    node = tuple([n for k, n in enumerate(given) if k - len(given) not in nodes])
    setup = set_up(node, wavelet, mode, dims)
    if shape is None:
        sizes = setup.sizes(node)
        for _ in range(level):
            sizes = setup.signal_sizes(sizes)
        return _tree(setup, level, order, "inverse"), sizes
    shape = expected = whole_shape(shape, setup, node)
    for _ in range(level):
        expected = setup.with_sizes(expected, setup.band_sizes(setup.sizes(expected)))
    if differ(expected, node):
        raise ValueError(
            f"shape must be the whole shape of the original, but {shape} gives nodes of shape "
            f"{expected}, and those of y have {node}"
        )
    return _tree(setup, level, order, "inverse"), setup.sizes(shape)


@leaf
def iwpt(
    y: Tensor,
    wavelet: WaveletLike,
    level: int = 1,
    dim: Dims = -1,
    mode: Mode = "periodization",
    *,
    order: Order = "natural",
    shape: Sequence[int] | None = None,
) -> Tensor:
    """The signal whose `wpt` with the same arguments is `y`. `dim` counts the signal's dims.

    Without `shape`, the original's whole shape, every level is taken to have had even sizes.

    >>> x = torch.randn(2, 3, 5)
    >>> y = wpt(x, "db2", 2, (1, 2), "symmetric")
    >>> torch.allclose(iwpt(y, "db2", 2, (1, 2), "symmetric", shape=x.shape), x, atol=1e-5)
    True
    """
    y, dtype = as_operand(y, "y")
    transform, sizes = _synthesis(y.shape, wavelet, level, dim, mode, order, shape)
    packets = transform.map
    x = transform.apply([y], sizes)[0] if packets.level else y.clone()
    for samples in sorted(packets.dims):
        x = x.squeeze(samples - 1)
    return rounded(x, dtype)
