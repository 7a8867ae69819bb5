"""The MODWT and the à trous transform: undecimated, in one tensor, and causal if asked to be."""

import math
from collections.abc import Sequence
from typing import Any, Literal

from torch import Tensor

from torchdwt.arguments import Dims, as_dims, as_operand, as_tensor, remembered, rounded
from torchdwt.capture import leaf
from torchdwt.engine.axis import Direction
from torchdwt.engine.dispatch.route import Transform
from torchdwt.engine.maps.atrous import Atrous, Modwt, for_modwt
from torchdwt.engine.reference.boundary import Mode
from torchdwt.engine.symbolic import as_constant, checking_the_example
from torchdwt.memory import check_fits
from torchdwt.transforms.decomposition import (
    MAX_DIMS,
    Shape,
    as_level,
    as_mode,
    for_extrapolation,
)
from torchdwt.wavelets import WaveletLike, resolve
from torchdwt.wavelets.noise import keeps_energy

Kernel = Literal["b3", "linear", "haar"] | Sequence[float] | Tensor

_KERNELS = {
    "b3": (1 / 16, 4 / 16, 6 / 16, 4 / 16, 1 / 16),
    "linear": (1 / 4, 2 / 4, 1 / 4),
    "haar": (1 / 2, 1 / 2),
}
_MAX_TAPS = 128
_MAX_EXTRAPOLATED = 16  # levels; such an extension never repeats, so all of it must be computed


def _level_and_mode(level: Any, mode: Any) -> tuple[int, str]:
    level, mode = as_level(level), as_mode(mode)
    if mode in ("smooth", "antireflect") and level > _MAX_EXTRAPOLATED:
        raise ValueError(
            f"mode {mode!r} takes at most {_MAX_EXTRAPOLATED} levels, got {level}. Use 'constant' "
            "or 'reflect', which take any number."
        )
    return level, mode


@remembered()
def _modwt(
    shape: Shape, wavelet: Any, level: Any, dim: Any, mode: Any, direction: Direction
) -> Transform:
    dims, definition = as_dims(dim, shape, "dim"), resolve(wavelet)
    if len(dims) > 1:
        raise ValueError(f"the MODWT has one dim, got {dim!r}. For several, use atrous or swtn.")
    if not keeps_energy(definition):
        raise ValueError(
            f"the MODWT needs an orthogonal wavelet, and {definition.name!r} is not one. Use one "
            "such as 'haar', 'db4' or 'sym4', or a LearnableWavelet that starts from it. swt takes "
            "any wavelet."
        )
    level, mode = _level_and_mode(level, mode)
    modwt = Modwt(keys=(definition.key,), dims=dims, mode=mode, level=level, direction=direction)
    return Transform(modwt, (for_modwt(definition),))


def _decomposed(x: Tensor, transform: Transform, stacked: bool = True) -> Tensor:
    own = transform.map
    if stacked:
        needed = x.numel() * x.itemsize * (own.level + 1)
        check_fits(needed, x.device, "this many levels", "Ask for fewer.")
        x = x.unsqueeze(min(own.dims) - 1)
    if own.level == 0:
        return x.clone()
    return transform.apply([for_extrapolation(x, [own.mode], own.level)])[0].to(x.dtype)


@leaf
def modwt(
    x: Tensor, wavelet: WaveletLike, level: int = 1, dim: int = -1, mode: Mode = "periodic"
) -> Tensor:
    """The maximal overlap transform of Percival and Walden, whose filters reach only backwards.

    Args:
        x: any shape and length. `(N, C, T)` gives `(N, C, level + 1, T)`: the smooth part, and then
            the details from the coarsest.
        wavelet: an orthogonal one, which may be learned.
        mode: how each level extends its input. `"zero"` and `"constant"` are causal. `"periodic"`
            keeps the energy and has an inverse, but its first outputs see the end of the series.

    >>> modwt(torch.tensor([4.0, 12, 8, 24]), "haar", 2, mode="constant").round().int().tolist()
    [[4, 6, 7, 12], [0, 2, 3, 4], [0, 4, -2, 8]]
    """
    x, dtype = as_operand(x, "x")
    return rounded(_decomposed(x, _modwt(x.shape, wavelet, level, dim, mode, "forward")), dtype)


@leaf
def imodwt(y: Tensor, wavelet: WaveletLike, dim: int = -1) -> Tensor:
    """The signal whose periodic `modwt` is `y`. `dim` counts the signal's dims, as it did there.

    >>> x = torch.randn(4, 37, 3)
    >>> y = modwt(x, "sym4", 5, dim=1)
    >>> y.shape, torch.allclose(imodwt(y, "sym4", dim=1), x, atol=1e-5)
    (torch.Size([4, 6, 37, 3]), True)
    """
    y, dtype = as_operand(y, "y")
    if y.ndim < 2:
        raise ValueError(f"y needs a dim of parts and one of samples, got shape {tuple(y.shape)}")
    with checking_the_example():
        stack = as_dims(dim, [1] * (y.ndim - 1), "dim")[0] - 1
        level = int(y.shape[stack]) - 1
    if level < 0:
        raise ValueError(f"y needs at least a smooth part, got shape {tuple(y.shape)}")
    shape = y.shape[:stack] + y.shape[stack + 1 :]
    transform = _modwt(shape, wavelet, level, dim, "periodic", "forward_adjoint")
    x = transform.apply([y], [y.shape[stack + 1]])[0] if level else y.clone()
    return rounded(x.squeeze(stack), dtype)


def _as_taps(kernel: Any) -> tuple[float, ...]:
    if isinstance(kernel, str):
        if kernel not in _KERNELS:
            raise ValueError(f"kernel must be 'b3', 'linear', 'haar' or taps, got {kernel!r}")
        return _KERNELS[kernel]
    if not (isinstance(kernel, list | tuple) and all(type(t) in (int, float) for t in kernel)):
        kernel = as_tensor(kernel, "kernel")
        if kernel.requires_grad:
            raise ValueError("kernel gets no gradient. Detach it, or learn a wavelet in modwt.")
        if kernel.ndim != 1 or kernel.is_complex():
            raise ValueError(
                f"kernel must be one row of real taps, which filters each dim in turn; got "
                f"{kernel.dtype} of shape {tuple(kernel.shape)}"
            )
        kernel = kernel.tolist()
    if not 1 <= len(kernel) <= _MAX_TAPS:
        raise ValueError(f"kernel must have from 1 to {_MAX_TAPS} taps, got {len(kernel)}")
    taps = tuple([float(as_constant(tap)) for tap in kernel])
    if not all(map(math.isfinite, taps)):
        raise ValueError(f"kernel must have finite taps, got {taps!r:.80}")
    return taps


@remembered()
def _atrous(found: Any, level: Any, dim: Any, kernel: Any, mode: Any) -> Transform:
    shape, causal, details = found
    dims, taps = as_dims(dim, shape, "dim"), _as_taps(kernel)
    level, mode = _level_and_mode(level, mode)
    if len(dims) > MAX_DIMS:
        raise ValueError(f"at most {MAX_DIMS} dims can be transformed, got {len(dims)}")
    if causal and mode not in ("zero", "constant"):
        raise ValueError(
            f"mode {mode!r} fills the time before the start with later samples, so it looks ahead. "
            "With causal=True, use mode='constant' or mode='zero'."
        )
    if not causal and len(taps) % 2 == 0:
        raise ValueError(
            f"a kernel of {len(taps)} taps has no middle. Use an odd one, such as 'linear' or "
            "'b3', or pass causal=True and mode='constant'."
        )
    smoothing = Atrous(
        kernel=taps,
        centre=len(taps) - 1 if causal else len(taps) // 2,
        dims=dims,
        mode=mode,
        level=level,
        details=details,
        direction="forward",
    )
    return Transform(smoothing)


@leaf
def atrous(
    x: Tensor,
    level: int = 1,
    dim: Dims = -1,
    kernel: Kernel = "b3",
    mode: Mode = "reflect",
    *,
    causal: bool = False,
    details: bool = True,
) -> Tensor:
    """Smooths `x` with ever wider holes between the taps, and keeps what each level took away.

    The parts add up to `x`. With the default kernel, this is the starlet transform.

    Args:
        x: any shape. `(N, C, H, W)` along `(2, 3)` gives `(N, C, level + 1, H, W)`: the smooth
            part, and then the details from the coarsest.
        kernel: `"b3"` is (1, 4, 6, 4, 1)/16, `"linear"` (1, 2, 1)/4 and `"haar"` (1, 1)/2. Your own
            taps are used as they are, from the earliest sample to the latest.
        mode: how each level extends its input.
        causal: puts the last tap on the present sample, and not the middle one. The mode must then
            be `"zero"` or `"constant"`.
        details: if false, returns only the smooth part, in the shape of `x`.

    >>> atrous(torch.tensor([2.0, 7, 1, 8]), kernel="haar", mode="constant", causal=True).tolist()
    [[2.0, 4.5, 4.0, 4.5], [0.0, 2.5, -3.0, 3.5]]
    """
    x, dtype = as_operand(x, "x")
    transform = _atrous((x.shape, bool(causal), bool(details)), level, dim, kernel, mode)
    return rounded(_decomposed(x, transform, stacked=details), dtype)
