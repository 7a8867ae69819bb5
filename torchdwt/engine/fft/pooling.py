"""The mean of a smooth signal over each hop, from only every few of its samples.

Interpolating the other samples and averaging them is one linear map. It repeats after a *tile* of
samples that is a whole number both of hops and of strides, so a small matrix holds it:

    known     x . . . x . . . x . . . x . . . x . . . x . . . x      stride 4
    columns           [         ] [         ]                        hop 6
              margin  |        a tile       | margin

The interpolation is Lagrange's, on a few neighbours. Its error is thus relative to the signal
nearby. With an FFT it would be relative to the block's peak, and would bury the quiet parts.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

_MAX_STRIDE = 64  # beyond it, the signal's own FFT is nearly all the work
_MAX_TILE = 1 << 17  # samples, unless one hop is longer


def stride_for(limit: float, hop: int) -> int:
    """The largest power of two up to `limit` whose tile is not too long."""
    stride = _MAX_STRIDE
    while stride > 1 and (stride > limit or math.lcm(stride, hop) > max(hop, _MAX_TILE)):
        stride //= 2
    return stride


def tile_for(stride: int, hop: int, length: int) -> int:
    """A product is fast with a vector that is long, or else with a matrix of 16 columns or more."""
    shortest = math.lcm(stride, hop)
    if stride == 1 or hop >= 32 * stride:
        return shortest
    return shortest * -(-min(max(16 * hop, 32), length) // shortest)


def weights(kernel: Tensor, tile: int, start: int, stop: int) -> Tensor:
    """Those of the known samples, for the mean of a tile's samples from `start` to `stop`.

    The known samples are the tile's, `(neighbours - 1) // 2` before it and `neighbours // 2` after.

    Args:
        kernel: from `lagrange`.
    """
    neighbours, stride = kernel.shape
    inside = pad(kernel.new_ones(stop - start), (start % stride, -stop % stride))
    shares = kernel @ inside.view(-1, stride).T / (stop - start)  # (neighbours, strides)
    # Read as rows that are one shorter, each neighbour's shares move to that neighbour's place.
    skewed = pad(shares, (0, neighbours)).flatten()[:-neighbours].view(neighbours, -1)
    return pad(skewed.sum(0), (start // stride, (tile - stop) // stride))


def lagrange(stride: int, neighbours: int) -> Tensor:
    """(neighbours, stride): the weights of the known samples, for each sample of a stride."""
    nodes = torch.arange(neighbours, dtype=torch.float64) - (neighbours - 1) // 2
    places = torch.arange(stride, dtype=torch.float64) / stride
    factors = (places[:, None, None] - nodes) / (nodes[:, None] - nodes)
    factors.diagonal(dim1=1, dim2=2).fill_(1)
    return factors.prod(2).T
