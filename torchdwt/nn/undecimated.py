"""The stationary transform as a layer, with all its bands on the channel dim."""

from __future__ import annotations

from collections.abc import Sequence

from torch import Tensor, nn

from torchdwt.arguments import as_signal, remembered
from torchdwt.engine.axis import Direction
from torchdwt.nn.layers import check_input, default_bands, formatted
from torchdwt.nn.learnable import held
from torchdwt.transforms.decomposition import Transform, as_level, band_of
from torchdwt.transforms.stationary import check_room, set_up_stationary, stationary
from torchdwt.wavelets import Wavelet, WaveletLike


class _Layer(nn.Module):
    rank: int
    direction: Direction

    def __init__(self, wavelet: WaveletLike = "haar", level: int = 1) -> None:
        super().__init__()
        self.wavelet, self.level = held(wavelet), as_level(level)
        if self.level == 0:
            raise ValueError("level must be at least 1, got 0")

    def forward(self, x: Tensor) -> Tensor:
        x = as_signal(x, "input")
        transform = _transform(self.wavelet, type(self), x.shape, self.level)
        if self.direction == Direction.FORWARD:
            check_room(x, len(transform.pyramid.bands))
        return formatted(transform.apply([x])[0], x, self.rank)

    def extra_repr(self) -> str:
        name = [repr(self.wavelet.name)] if isinstance(self.wavelet, Wavelet) else []
        return ", ".join([*name, f"level={self.level}"])


@remembered
def _transform(
    wavelet: WaveletLike, layer: type[_Layer], shape: Sequence[int], level: int
) -> Transform:
    rank = layer.rank
    check_input(layer, rank, shape)
    details = [band_of(key, rank) for key in default_bands(rank)[1:]]
    bands = [depth * 2**rank + band for depth in range(level - 1, -1, -1) for band in details]
    bands.insert(0, (level - 1) * 2**rank)
    if layer.direction == Direction.INVERSE and shape[-rank - 1] % len(bands) != 0:
        raise ValueError(
            f"{layer.__name__} expects a multiple of {len(bands)} channels for {level} levels, "
            f"got {shape[-rank - 1]} in shape {tuple(shape)}"
        )
    setup = set_up_stationary(shape, wavelet, tuple(range(-rank, 0)))
    return stationary(
        setup, setup.sizes(shape), bands, layer.direction, norm=False, layout="band_major"
    )


class SWT1d(_Layer):
    """`swt` in one tensor: `(N, C, L) -> (N, (level + 1) C, L)`. See `SWT2d`.

    >>> SWT1d("db2", 3)(torch.ones(8, 2, 99)).shape
    torch.Size([8, 8, 99])
    """

    rank, direction = 1, Direction.FORWARD


class SWT2d(_Layer):
    """`swt2` in one tensor: `(N, C, H, W) -> (N, (3 level + 1) C, H, W)`. `N` may be absent.

    The output channel is `band * C + c`. The approximation comes first, and then H, V and D of each
    level from the coarsest. `wavelet` may be a `LearnableWavelet`.

    >>> SWT2d("db2", 2)(torch.ones(8, 3, 37, 50)).shape
    torch.Size([8, 21, 37, 50])
    """

    rank, direction = 2, Direction.FORWARD


class SWT3d(_Layer):
    """`swtn` in one tensor: `(N, C, D, H, W) -> (N, (7 level + 1) C, D, H, W)`. See `SWT2d`.

    >>> SWT3d()(torch.ones(2, 3, 5, 6, 7)).shape
    torch.Size([2, 24, 5, 6, 7])
    """

    rank, direction = 3, Direction.FORWARD


class ISWT1d(_Layer):
    """Undoes the `SWT1d` with the same arguments: `(N, (level + 1) C, L) -> (N, C, L)`.

    >>> ISWT1d("db2", 3)(torch.ones(8, 8, 99)).shape
    torch.Size([8, 2, 99])
    """

    rank, direction = 1, Direction.INVERSE


class ISWT2d(_Layer):
    """Undoes the `SWT2d` with the same arguments: `(N, (3 level + 1) C, H, W) -> (N, C, H, W)`.

    >>> x = torch.randn(2, 3, 33, 40)
    >>> torch.allclose(ISWT2d("db2", 2)(SWT2d("db2", 2)(x)), x, atol=1e-5)
    True
    """

    rank, direction = 2, Direction.INVERSE


class ISWT3d(_Layer):
    """Undoes the `SWT3d` with the same arguments: `(N, (7 level + 1) C, ...) -> (N, C, ...)`.

    >>> ISWT3d()(torch.ones(2, 24, 5, 6, 7)).shape
    torch.Size([2, 3, 5, 6, 7])
    """

    rank, direction = 3, Direction.INVERSE
