"""One level of the transform as a layer, with the bands on the channel dim."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, Literal

from torch import Tensor, nn

from torchdwt.arguments import as_operand, as_size, remembered, rounded
from torchdwt.capture import leaf, refuse_script
from torchdwt.engine.axis import Band, key_of
from torchdwt.engine.dispatch.route import Transform
from torchdwt.engine.reference.boundary import Mode
from torchdwt.engine.symbolic import always_holds, for_example
from torchdwt.nn.holding import as_attribute_by_dim, described
from torchdwt.transforms.decomposition import Setup, as_mode, band_of, per_axis
from torchdwt.wavelets import WaveletLike, resolve

Layout = Literal["band_major", "channel_major"]
Kind = tuple[str, int, bool]  # a layer's name, its rank, and whether it is an inverse


def default_bands(rank: int) -> tuple[str, ...]:
    if rank == 2:
        return "aa", "da", "ad", "dd"  # PyWavelets' A, H, V, D
    return tuple(key_of(band, rank) for band in range(2**rank))


def formatted(y: Tensor, like: Tensor, rank: int) -> Tensor:
    """The kernels keep channels last by themselves, unless there was only one."""
    channel = -rank - 1
    last = like.stride(channel) == 1 and not (
        like.stride(-1) == 1 and always_holds(like.shape[-1] == 1)
    )
    if not last or y.stride(channel) == 1:
        return y
    channel, end = y.ndim + channel, y.ndim - 1  # ONNX has no negative dims in a permutation
    return y.movedim(channel, end).contiguous().movedim(end, channel)


def _checked_bands(bands: Any, rank: int) -> tuple[str, ...]:
    if bands is None:
        return default_bands(rank)
    keys = tuple(bands) if isinstance(bands, list | tuple) else (bands,)
    if not keys or len({band_of(key, rank) for key in keys}) < len(keys):
        raise ValueError(f"bands must name at least one band, and each only once; got {keys}")
    return keys


def _checked_gains(gains: Any, bands: Sequence[str]) -> tuple[float, ...]:
    if getattr(gains, "requires_grad", False):
        raise ValueError("gains are constants, but these require grad. Scale the output instead.")
    given = gains.tolist() if hasattr(gains, "tolist") else 1.0 if gains is None else gains
    values = list(given) if isinstance(given, list | tuple) else [given] * len(bands)
    if len(values) != len(bands) or not all(
        isinstance(gain, Real) and math.isfinite(gain) for gain in values
    ):
        raise ValueError(
            f"gains must be one finite number, or {len(bands)} for the bands {bands}; got {gains!r}"
        )
    return tuple(map(float, values))


class _Layer(nn.Module):
    rank: int
    synthesis: bool
    __prepare_scriptable__ = refuse_script

    def __init__(
        self,
        wavelet: WaveletLike = "haar",
        mode: Mode | Sequence[Mode] = "periodization",
        *,
        layout: Layout = "band_major",
        bands: Sequence[str] | None = None,
        gains: float | Sequence[float] | None = None,
    ) -> None:
        super().__init__()
        if layout not in ("band_major", "channel_major"):
            raise ValueError(f"layout must be 'band_major' or 'channel_major', got {layout!r}")
        self.wavelet, self.layout = as_attribute_by_dim(self, wavelet, self.rank), layout
        modes = per_axis(mode, self.rank, "mode", as_mode)
        self.mode = modes if len(set(modes)) > 1 else modes[0]
        self.bands = _checked_bands(bands, self.rank)
        self.gains = _checked_gains(gains, self.bands)
        self._check()

    def _check(self) -> None:
        pass

    def _run(self, data: Tensor, output_size: Any = None) -> Tensor:
        kind = type(self).__name__, self.rank, self.synthesis
        options = self.mode, self.layout, self.bands, self.gains, output_size
        return _level(data, self.wavelet, kind, *options)

    def extra_repr(self) -> str:
        gains = [f"gains={self.gains}"] if set(self.gains) != {1} else []
        options = [f"mode={self.mode!r}", f"layout={self.layout!r}", f"bands={self.bands}"]
        return ", ".join(described(self.wavelet) + options + gains)


class _Analysis(_Layer):
    synthesis = False

    def forward(self, x: Tensor) -> Tensor:
        return self._run(x)


class _Synthesis(_Layer):
    synthesis = True

    def _check(self) -> None:
        if any(gain == 0 or math.isinf(1 / gain) for gain in self.gains):
            raise ValueError(
                "an inverse divides by its gains, so none may be zero, or so small that its "
                f"reciprocal overflows; got {self.gains}. "
                "To ignore a band, leave it out of bands."
            )

    def forward(self, y: Tensor, output_size: Sequence[int] | None = None) -> Tensor:
        return self._run(y, output_size)


def check_input(name: str, rank: int, shape: Sequence[int]) -> None:
    if len(shape) not in (rank + 1, rank + 2) or 0 in shape[-rank:]:
        sizes = ("L", "H, W", "D, H, W")[rank - 1]
        raise ValueError(
            f"{name} expects an input of shape (N, C, {sizes}) or (C, {sizes}), "
            f"with {sizes} above 0; got {tuple(shape)}"
        )


def _output_sizes(shape: Sequence[int], setup: Setup, output_size: Any) -> tuple[int, ...]:
    even, rank = setup.signal_sizes(setup.sizes(shape)), len(setup.dims)
    if output_size is None:
        return even
    several = hasattr(output_size, "__len__") and getattr(output_size, "ndim", 1) > 0
    given = output_size if several else [output_size] * rank
    sizes = tuple(as_size(n, "output_size") for n in given)
    if len(sizes) not in (rank, len(shape)) or any(
        for_example(n > most) or for_example(n < most - 1) for n, most in zip(sizes[-rank:], even)
    ):
        raise ValueError(
            f"output_size must be {even}, or one less along any dim, for an input of shape "
            f"{tuple(shape)}; got {sizes}"
        )
    return sizes[-rank:]


@remembered()
def _transform(
    found: tuple[Sequence[int], Kind, str, Sequence[str], Sequence[float]],
    wavelet: WaveletLike,
    mode: Any,
    output_size: Any,
) -> tuple[Transform, Sequence[int]]:
    """The transform and its sizes, from the input's shape and the layer's checked options."""
    shape, (name, rank, synthesis), layout, keys, gains = found
    check_input(name, rank, shape)
    wavelets = per_axis(wavelet, rank, "wavelet", resolve)
    setup = Setup(tuple(range(-rank, 0)), wavelets, per_axis(mode, rank, "mode"))
    gains = [1 / gain if synthesis else gain for gain in gains]
    bands = [Band(0, band_of(key, rank), gain) for key, gain in zip(keys, gains)]
    if not synthesis:
        setup.check_extensible(setup.sizes(shape))
        return setup.transform(bands, "forward", layout=layout), ()
    if shape[-rank - 1] % len(keys) != 0:
        raise ValueError(
            f"{name} expects a multiple of {len(keys)} channels for the "
            f"bands {keys}, got {shape[-rank - 1]} in shape {tuple(shape)}"
        )
    return setup.transform(bands, "inverse", layout=layout), _output_sizes(
        shape, setup, output_size
    )


@leaf
def _level(data: Tensor, wavelet: WaveletLike, kind: Kind, *options: Any) -> Tensor:
    """A layer's call, with arguments that a `torch.fx` graph can hold. Pickled graphs name it."""
    (x, dtype), (mode, layout, keys, gains, output_size) = as_operand(data, "input"), options
    transform, sizes = _transform((x.shape, kind, layout, keys, gains), wavelet, mode, output_size)
    (y,) = transform.apply([x], sizes)
    return formatted(rounded(y, dtype), x, kind[1])


class DWT1d(_Analysis):
    """`(N, C, L) -> (N, 2C, L')`, with the bands `a, d`. The arguments are those of `DWT2d`.

    >>> DWT1d("db2", "symmetric")(torch.ones(8, 3, 100)).shape
    torch.Size([8, 6, 51])
    """

    rank = 1


class DWT2d(_Analysis):
    """One level of `dwt2` in one tensor: `(N, C, H, W) -> (N, 4C, H', W')`. `N` may be absent.

    Args:
        wavelet: a name, a `Wavelet`, or a `LearnableWavelet`, which alone adds parameters.
            `wavelet` and `mode` may have an entry for each dim.
        mode: any of the nine. In `"periodization"`, `H'` is `ceil(H / 2)`.
        layout: the output channel is `band * C + c` if `"band_major"`, and `c * len(bands) + band`
            if `"channel_major"`.
        bands: selects and orders them by key. By default `aa, da, ad, dd`: PyWavelets' A, H, V, D.
        gains: multiply the bands; one number, or one for each.

    >>> DWT2d("haar")(torch.tensor([[[1.0, 2.0], [4.0, 8.0]]])).flatten()
    tensor([ 7.5000, -4.5000, -2.5000,  1.5000])
    >>> DWT2d(bands=("aa",), gains=0.5)(torch.ones(8, 3, 32, 32)).shape  # average pooling
    torch.Size([8, 3, 16, 16])
    """

    rank = 2


class DWT3d(_Analysis):
    """`(N, C, D, H, W) -> (N, 8C, D', H', W')`, with the bands `aaa, aad, ... ddd`. See `DWT2d`.

    >>> DWT3d()(torch.ones(2, 3, 8, 16, 16)).shape
    torch.Size([2, 24, 4, 8, 8])
    """

    rank = 3


class IDWT1d(_Synthesis):
    """Undoes the `DWT1d` with the same arguments: `(N, 2C, L') -> (N, C, L)`. See `IDWT2d`.

    >>> IDWT1d("db2", "symmetric")(torch.ones(8, 6, 51), output_size=(99,)).shape
    torch.Size([8, 3, 99])
    """

    rank = 1


class IDWT2d(_Synthesis):
    """Undoes the `DWT2d` with the same arguments: `(N, 4C, H', W') -> (N, C, H, W)`.

    It divides by the gains, and takes missing bands as zero. The sizes come out even, unless the
    call gives `output_size`: the original's `(H, W)`, or its whole shape.

    >>> x = torch.randn(2, 3, 33, 40)
    >>> torch.allclose(IDWT2d("db2")(DWT2d("db2")(x), x.shape), x, atol=1e-5)
    True
    """

    rank = 2


class IDWT3d(_Synthesis):
    """Undoes the `DWT3d` with the same arguments: `(N, 8C, ...) -> (N, C, ...)`. See `IDWT2d`.

    >>> IDWT3d()(torch.ones(2, 24, 4, 8, 8)).shape
    torch.Size([2, 3, 8, 16, 16])
    """

    rank = 3
