"""The stationary transform as a layer, with all its bands on the channel dim."""

from collections.abc import Sequence

from torch import Tensor, nn

from torchdwt.arguments import as_operand, remembered, rounded
from torchdwt.capture import leaf, refuse_script
from torchdwt.engine.axis import Band, Direction, direction_of
from torchdwt.engine.dispatch.route import Transform
from torchdwt.nn.holding import as_attribute_by_dim, described
from torchdwt.nn.layers import Kind, check_input, default_bands, formatted
from torchdwt.transforms.decomposition import as_level, band_of
from torchdwt.transforms.stationary import check_room, set_up_stationary, stationary
from torchdwt.wavelets import WaveletLike


class _Layer(nn.Module):
    rank: int
    direction: Direction
    __prepare_scriptable__ = refuse_script

    def __init__(self, wavelet: WaveletLike = "haar", level: int = 1) -> None:
        super().__init__()
        self.wavelet, self.level = as_attribute_by_dim(self, wavelet, self.rank), as_level(level)
        if self.level == 0:
            raise ValueError("level must be at least 1, got 0")

    def forward(self, x: Tensor) -> Tensor:
        kind = type(self).__name__, self.rank, self.direction == "inverse"
        return _levels(x, self.wavelet, kind, self.level)

    def extra_repr(self) -> str:
        return ", ".join([*described(self.wavelet), f"level={self.level}"])


@leaf
def _levels(data: Tensor, wavelet: WaveletLike, kind: Kind, level: int) -> Tensor:
    """A layer's call, with arguments that a `torch.fx` graph can hold. Pickled graphs name it."""
    x, dtype = as_operand(data, "input")
    _, rank, synthesis = kind
    transform = _transform((x.shape, kind), wavelet, level)
    if not synthesis:
        check_room(x, len(transform.map.bands))
    return formatted(
        rounded(transform.apply([x], x.shape[-rank:] if synthesis else ())[0], dtype), x, rank
    )


@remembered()
def _transform(found: tuple[Sequence[int], Kind], wavelet: WaveletLike, level: int) -> Transform:
    (shape, (name, rank, synthesis)), level = found, as_level(level)
    check_input(name, rank, shape)
    details = [band_of(key, rank) for key in default_bands(rank)[1:]]
    bands = [Band(depth, band) for depth in range(level - 1, -1, -1) for band in details]
    bands.insert(0, Band(level - 1, 0))
    if synthesis and shape[-rank - 1] % len(bands) != 0:
        raise ValueError(
            f"{name} expects a multiple of {len(bands)} channels for {level} levels, "
            f"got {shape[-rank - 1]} in shape {tuple(shape)}"
        )
    setup = set_up_stationary(shape, wavelet, tuple(range(-rank, 0)))
    direction = direction_of(synthesis, adjoint=False)
    return stationary(setup, bands, direction, norm=False, layout="band_major")


class SWT1d(_Layer):
    """`swt` in one tensor: `(N, C, L) -> (N, (level + 1) C, L)`. See `SWT2d`.

    >>> SWT1d("db2", 3)(torch.ones(8, 2, 99)).shape
    torch.Size([8, 8, 99])
    """

    rank, direction = 1, "forward"


class SWT2d(_Layer):
    """`swt2` in one tensor: `(N, C, H, W) -> (N, (3 level + 1) C, H, W)`. `N` may be absent.

    The output channel is `band * C + c`. The approximation comes first, and then H, V and D of each
    level from the coarsest. `wavelet` may be a `LearnableWavelet`.

    >>> SWT2d("db2", 2)(torch.ones(8, 3, 37, 50)).shape
    torch.Size([8, 21, 37, 50])
    """

    rank, direction = 2, "forward"


class SWT3d(_Layer):
    """`swtn` in one tensor: `(N, C, D, H, W) -> (N, (7 level + 1) C, D, H, W)`. See `SWT2d`.

    >>> SWT3d()(torch.ones(2, 3, 5, 6, 7)).shape
    torch.Size([2, 24, 5, 6, 7])
    """

    rank, direction = 3, "forward"


class ISWT1d(_Layer):
    """Undoes the `SWT1d` with the same arguments: `(N, (level + 1) C, L) -> (N, C, L)`.

    >>> ISWT1d("db2", 3)(torch.ones(8, 8, 99)).shape
    torch.Size([8, 2, 99])
    """

    rank, direction = 1, "inverse"


class ISWT2d(_Layer):
    """Undoes the `SWT2d` with the same arguments: `(N, (3 level + 1) C, H, W) -> (N, C, H, W)`.

    >>> x = torch.randn(2, 3, 33, 40)
    >>> torch.allclose(ISWT2d("db2", 2)(SWT2d("db2", 2)(x)), x, atol=1e-5)
    True
    """

    rank, direction = 2, "inverse"


class ISWT3d(_Layer):
    """Undoes the `SWT3d` with the same arguments: `(N, (7 level + 1) C, ...) -> (N, C, ...)`.

    >>> ISWT3d()(torch.ones(2, 24, 5, 6, 7)).shape
    torch.Size([2, 3, 5, 6, 7])
    """

    rank, direction = 3, "inverse"
