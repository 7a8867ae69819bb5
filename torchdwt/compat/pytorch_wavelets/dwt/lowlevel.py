"""One level of analysis or synthesis of `(N, C, H, W)`, with filters that come with the call.

A filter is a sequence as PyWavelets has it, or a tensor from a `prep_filt` function, which reverses
those of analysis. Tensors may need gradients. "col" filters run down the height, and "row" filters
along the width. A channel's bands stay together, in the order ll, lh, hl, hh.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

import torchdwt
from torchdwt.compat.pytorch_wavelets.dwt_layers import as_mode, as_wavelets, check_pair
from torchdwt.compat.pytorch_wavelets.fixed_filters import as_batch
from torchdwt.wavelets import Definition, Wavelet
from torchdwt.wavelets.custom import is_unreadable

_CODES = ("zero", "symmetric", "periodization", "constant", "reflect", "replicate", "periodic")
# torchdwt's name for each way to pad.
_PADDING: dict[str, Any] = {mode: mode for mode in ("zero", "symmetric", "reflect", "periodic")}
_PADDING |= {"constant": "zero", "replicate": "constant"}
_PADDING |= {"periodization": "periodic", "per": "periodic"}
_KEYS = ("aa", "ad", "da", "dd")  # the first letter is for the width
_IMAGES = "N, C, H, W"


def mode_to_int(mode: str) -> int:
    """The code that `AFB2D` and its kin take for a mode."""
    if mode != "per" and mode not in _CODES:
        raise ValueError(f"mode must be one of {', '.join(_CODES)}, got {mode!r}")
    return _CODES.index("periodization" if mode == "per" else mode)


def int_to_mode(mode: int) -> str:
    if mode not in range(len(_CODES)):
        raise ValueError(f"the code of a mode is from 0 to {len(_CODES) - 1}, got {mode!r}")
    return _CODES[mode]


def roll(x: Tensor, n: int, dim: int, make_even: bool = False) -> Tensor:
    """`torch.roll`. With `make_even`, an odd length goes on for one more sample."""
    y = x.roll(n, dim)
    return torch.cat([y, y.narrow(dim, 0, 1)], dim) if make_even and x.shape[dim] % 2 else y


def mypad(x: Tensor, pad: Sequence[int], mode: str = "constant", value: float = 0) -> Tensor:
    """`x` with `(left, right, top, bottom)` more samples. "constant" fills them with `value`."""
    if mode not in _PADDING:
        raise ValueError(f"mode must be one of {', '.join(_PADDING)}, got {mode!r}")
    if mode == "constant":
        return torch.nn.functional.pad(x, tuple(pad), value=value)
    return torchdwt.pad(x, [(0, 0), (0, 0), pad[2:], pad[:2]], _PADDING[mode])


def prep_filt_sfb1d(g0: Any, g1: Any, device: Any = None) -> tuple[Tensor, ...]:
    """Each filter as a `(1, 1, L)` tensor."""
    return tuple(
        torch.tensor(np.ravel(taps).astype(float).tolist(), device=device).reshape(1, 1, -1)
        for taps in (g0, g1)
    )


def prep_filt_afb1d(h0: Any, h1: Any, device: Any = None) -> tuple[Tensor, ...]:
    """Each filter reversed, as a `(1, 1, L)` tensor."""
    return tuple(taps.flip(-1) for taps in prep_filt_sfb1d(h0, h1, device))


def prep_filt_sfb2d(
    g0_col: Any, g1_col: Any, g0_row: Any = None, g1_row: Any = None, device: Any = None
) -> tuple[Tensor, ...]:
    """Two filters as `(1, 1, L, 1)`, and two as `(1, 1, 1, L)`, by default the same two."""
    cols = prep_filt_sfb1d(g0_col, g1_col, device)
    rows = prep_filt_sfb1d(*((g0_col, g1_col) if g0_row is None else (g0_row, g1_row)), device)
    return *[taps.unsqueeze(3) for taps in cols], *[taps.unsqueeze(2) for taps in rows]


def prep_filt_afb2d(
    h0_col: Any, h1_col: Any, h0_row: Any = None, h1_row: Any = None, device: Any = None
) -> tuple[Tensor, ...]:
    """As `prep_filt_sfb2d`, reversed."""
    return tuple(f.flip(2, 3) for f in prep_filt_sfb2d(h0_col, h1_col, h0_row, h1_row, device))


def prep_filt_sfb2d_nonsep(
    g0_col: Any, g1_col: Any, g0_row: Any = None, g1_row: Any = None, device: Any = None
) -> Tensor:
    """The 2-D filter of each band: `(4, 1, height, width)`."""
    filters = prep_filt_sfb2d(g0_col, g1_col, g0_row, g1_row, device)
    return torch.cat([col * row for row in filters[2:] for col in filters[:2]])


def prep_filt_afb2d_nonsep(
    h0_col: Any, h1_col: Any, h0_row: Any = None, h1_row: Any = None, device: Any = None
) -> Tensor:
    """As `prep_filt_sfb2d_nonsep`, reversed."""
    return prep_filt_sfb2d_nonsep(h0_col, h1_col, h0_row, h1_row, device).flip(2, 3)


class _InTensor:
    """Taps that stay in their tensor. As a `Wavelet`, they would equal any of their length."""

    def __init__(self, taps: Tensor) -> None:
        self._definition = Definition.of_taps("custom", taps, taps)
        self.dec_len = self._definition.length

    def _define(self) -> Definition:
        return self._definition


def _wavelet(low: Any, high: Any, inverse: bool) -> Any:
    """The pair need not have an inverse: the filters for the other direction are only a filler."""
    if not isinstance(low, Tensor):
        return Wavelet._of(*as_wavelets([low, high], 1, inverse))
    check_pair(low.flatten(), high.flatten())
    taps = torch.stack([low.flatten(), high.flatten()])
    if taps.requires_grad or not taps.is_cpu or is_unreadable(taps):
        return _InTensor(taps)
    return Wavelet._of(*as_wavelets(taps if inverse else taps.flip(1), 1, inverse))


def _wavelets(filts: Sequence[Any], inverse: bool) -> tuple[Any, Any]:
    """For the width and for the height."""
    if len(filts) not in (2, 4):
        raise ValueError(f"filts must be 2 or 4 filters, got {len(filts)}")
    return _wavelet(filts[-2], filts[-1], inverse), _wavelet(filts[0], filts[1], inverse)


def _on_channels(bands: Sequence[Tensor]) -> Tensor:
    return torch.stack(list(bands), 2).flatten(1, 2)


def afb1d(x: Tensor, h0: Any, h1: Any, mode: str = "zero", dim: int = -1) -> Tensor:
    """Analysis along the height or the width, to `2 C` channels.

    >>> afb1d(torch.ones(1, 1, 1, 4), [1, 1], [-1, 1]).flatten(1)
    tensor([[2., 2., 0., 0.]])
    """
    x = as_batch(x, "x", _IMAGES)
    return _on_channels(torchdwt.dwt(x, _wavelet(h0, h1, False), as_mode(mode), dim))


def sfb1d(lo: Tensor, hi: Tensor, g0: Any, g1: Any, mode: str = "zero", dim: int = -1) -> Tensor:
    """Synthesis along the height or the width."""
    return torchdwt.idwt(lo, hi, _wavelet(g0, g1, True), as_mode(mode), dim)


def _bands(x: Tensor, filts: Sequence[Any], mode: str) -> list[Tensor]:
    x = as_batch(x, "x", _IMAGES)
    bands = torchdwt.dwtn(x, _wavelets(filts, False), as_mode(mode), (3, 2))
    return [bands[key] for key in _KEYS]


def afb2d(x: Tensor, filts: Sequence[Any], mode: str = "zero") -> Tensor:
    """Analysis to `4 C` channels. `filts` is the two "col" filters, and perhaps two for rows."""
    return _on_channels(_bands(x, filts, mode))


def sfb2d(
    ll: Tensor, lh: Tensor, hl: Tensor, hh: Tensor, filts: Sequence[Any], mode: str = "zero"
) -> Tensor:
    """The inverse of `afb2d`, from each band by itself."""
    bands = dict(zip(_KEYS, (ll, lh, hl, hh)))
    return torchdwt.idwtn(bands, _wavelets(filts, True), as_mode(mode), (3, 2))


def _factors(filts: Any) -> Sequence[Any]:
    """The four 1-D filters that a tensor of 2-D filters is made of."""
    if not isinstance(filts, Tensor):
        return filts
    # With the bands side by side, it is the product of one column and one row.
    whole = filts.unflatten(0, (2, 2)).squeeze(2).permute(1, 2, 0, 3).flatten(2).flatten(0, 1)
    i, j = divmod(int(whole.abs().argmax()), whole.shape[1])
    column, row = whole[:, j], whole[i] / whole[i, j]
    if filts.requires_grad or not torch.allclose(column.outer(row), whole, atol=1e-6):
        raise NotImplementedError(
            "the 2-D filters must be fixed products of 1-D ones. For others, use torch's conv2d."
        )
    return *column.chunk(2), *row.chunk(2)


def afb2d_nonsep(x: Tensor, filts: Any, mode: str = "zero") -> Tensor:
    """`afb2d`, which also takes the tensor from `prep_filt_afb2d_nonsep`."""
    return afb2d(x, _factors(filts), mode)


def sfb2d_nonsep(coeffs: Tensor, filts: Any, mode: str = "zero") -> Tensor:
    """`sfb2d` of `(N, C, 4, H, W)`, which also takes the tensor from `prep_filt_sfb2d_nonsep`."""
    ll, lh, hl, hh = coeffs.unbind(2)
    return sfb2d(ll, lh, hl, hh, _factors(filts), mode)


def undecimated(x: Tensor, wavelet: Any, mode: str, dim: int, dilation: int) -> Tensor:
    """`afb1d_atrous`, given one of torchdwt's wavelets."""
    if dilation < 1 or dilation & (dilation - 1):
        raise ValueError(f"dilation must be a power of 2, got {dilation}")
    x = as_batch(x, "x", _IMAGES)
    # `swt` is periodic, so in another mode its ends are kept away from the samples.
    after = 0 if _PADDING.get(mode) == "periodic" else wavelet.dec_len * dilation // 2
    before = max(after - dilation, 0)
    widths = (0, 0, before, after) if dim % 4 == 2 else (before, after, 0, 0)
    (bands,) = torchdwt.swt(mypad(x, widths, mode), wavelet, 1, dilation.bit_length() - 1, dim)
    return _on_channels([band.narrow(dim, before, x.shape[dim]) for band in bands])


def afb1d_atrous(
    x: Tensor, h0: Any, h1: Any, mode: str = "periodic", dim: int = -1, dilation: int = 1
) -> Tensor:
    """`afb1d` that keeps every sample, with taps that are `dilation`, a power of 2, apart."""
    return undecimated(x, _wavelet(h0, h1, False), mode, dim, dilation)


def afb2d_atrous(
    x: Tensor, filts: Sequence[Any], mode: str = "periodization", dilation: int = 1
) -> Tensor:
    """`afb1d_atrous` along the width and the height, to `4 C` channels."""
    row, col = _wavelets(filts, False)
    return undecimated(undecimated(x, row, mode, 3, dilation), col, mode, 2, dilation)


# The package's autograd functions. These need only `apply`, as the transforms have gradients.
class AFB1D:
    @staticmethod
    def apply(x: Tensor, h0: Tensor, h1: Tensor, mode: int) -> tuple[Tensor, Tensor]:
        """The two bands of `(N, C, L)`."""
        return torchdwt.dwt(x, _wavelet(h0, h1, False), as_mode(int_to_mode(mode)))


class SFB1D:
    @staticmethod
    def apply(low: Tensor, high: Tensor, g0: Tensor, g1: Tensor, mode: int) -> Tensor:
        return sfb1d(low, high, g0, g1, int_to_mode(mode))


class AFB2D:
    @staticmethod
    def apply(
        x: Tensor, h0_row: Tensor, h1_row: Tensor, h0_col: Tensor, h1_col: Tensor, mode: int
    ) -> tuple[Tensor, Tensor]:
        """The lowpass, and the details as `(N, C, 3, h, w)`."""
        low, *highs = _bands(x, (h0_col, h1_col, h0_row, h1_row), int_to_mode(mode))
        return low, torch.stack(highs, 2)


class SFB2D:
    @staticmethod
    def apply(
        low: Tensor,
        highs: Tensor,
        g0_row: Tensor,
        g1_row: Tensor,
        g0_col: Tensor,
        g1_col: Tensor,
        mode: int,
    ) -> Tensor:
        lh, hl, hh = highs.unbind(2)
        return sfb2d(low, lh, hl, hh, (g0_col, g1_col, g0_row, g1_row), int_to_mode(mode))
