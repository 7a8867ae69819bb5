"""The packed transform: all the coefficients in one tensor of the signal's shape.

Along each dim a level puts `ceil(n / 2)` low-pass samples before `floor(n / 2)` high-pass ones, and
the next level transforms the low-pass corner. docs/conventions.md has the definitions.
"""

import operator
import warnings
from collections.abc import Sequence
from typing import Any, Literal, get_args

import torch
from torch import Tensor

from torchdwt.arguments import (
    Dims,
    as_dims,
    as_int,
    as_operand,
    as_tensor,
    remembered,
    rounded,
    working_dtype,
)
from torchdwt.capture import by_level, leaf, leaf_returning
from torchdwt.engine.axis import Direction, direction_of, key_of
from torchdwt.engine.dispatch import route
from torchdwt.engine.dispatch.in_place import apply_into
from torchdwt.engine.dispatch.route import Transform
from torchdwt.engine.maps.packed import Packed, band_views, corner
from torchdwt.engine.reference.boundary import OLD_NAMES
from torchdwt.engine.symbolic import checking_the_example, differ, for_example, is_recorded
from torchdwt.overlap import layout_of, overlap, overlaps_itself
from torchdwt.transforms.decomposition import check_rank
from torchdwt.wavelets import Definition, WaveletLike, resolve
from torchdwt.wavelets.bank import distance
from torchdwt.wavelets.catalogue import INTEGER, LAZY
from torchdwt.wavelets.custom import in_steps
from torchdwt.wavelets.noise import keeps_energy
from torchdwt.wavelets.parametrised import Parametrised
from torchdwt.wavelets.steps import Scheme

PackedMode = Literal["periodization", "reflect", "orthogonal"]
PACKED_MODES: tuple[str, ...] = get_args(PackedMode)

_FLOAT32_ROUNDING = 1e-6


def _checked_level(level: Any, shape: Sequence[int], dims: Sequence[int]) -> int:
    level = operator.index(as_int(level, "level"))
    # A level is too many once those before it have left a single sample along every dim.
    spent = (for_example(shape[dim] <= 2 ** min(level - 1, 63)) for dim in dims)
    if level < 0 or (level > 1 and all(spent)):
        sizes = tuple(int(shape[dim]) for dim in dims)
        most = max((max(sizes) - 1).bit_length(), 1)
        raise ValueError(
            f"level must be from 0 to {most} for transformed sizes {sizes}, got {level}"
        )
    return level


def _nearest_steps(
    wavelet: Definition, use: str, symmetric: bool = False
) -> tuple[Definition, str]:
    """`in_steps`, and a warning if that moves the taps. `use` says what needs the steps."""
    steps = in_steps(wavelet)
    if steps is wavelet or (symmetric and not steps.symmetric):
        return wavelet, ""
    if (error := distance(wavelet.filter_bank(), steps.filter_bank())) <= _FLOAT32_ROUNDING:
        return steps, ""
    return steps, (
        f"{use} needs filters that reconstruct exactly, so the taps of {wavelet.name!r} were "
        f"moved by {error:.1g}. Wavelet.from_filters moves them so for every transform."
    )


def packed_transform(
    wavelet: WaveletLike,
    shape: Sequence[int],
    level: int,
    dim: Dims,
    mode: str,
    integer: bool = False,
    direction: Direction = "forward",
    in_place: bool = False,
) -> Transform:
    """A packed transform, from arguments that it checks."""
    transform, moved = _checked(
        (shape, bool(integer), direction, in_place), wavelet, level, dim, mode
    )
    if moved:
        warnings.warn(moved, stacklevel=2)
    return transform


@remembered()
def _checked(
    found: tuple[Sequence[int], bool, Direction, bool],
    wavelet: Any,
    level: int,
    dim: Dims,
    mode: str,
) -> tuple[Transform, str]:
    (shape, integer, direction, in_place), moved = found, ""
    definition = resolve(wavelet)
    dims = as_dims(dim, shape, "dim")
    level = _checked_level(level, shape, dims)
    mode = OLD_NAMES.get(mode, mode) if isinstance(mode, str) else mode
    if mode not in PACKED_MODES:
        raise ValueError(
            f"mode must be 'periodization', 'reflect' or 'orthogonal', got {mode!r}. "
            "The other modes add coefficients, so only wavedec and its family have them."
        )
    if mode == "orthogonal" and not keeps_energy(definition):
        raise ValueError(
            f"mode 'orthogonal' needs an orthogonal wavelet (haar, or a db, sym or coif), got "
            f"{definition.name!r}. Use mode 'periodization'."
        )
    if mode == "reflect" and definition.length == 2:
        mode = "periodization"  # two taps never reach an extension
    if mode == "reflect" and not definition.symmetric:
        definition, moved = _nearest_steps(definition, "mode 'reflect'", symmetric=True)
    if mode == "reflect" and not definition.symmetric:
        raise ValueError(
            f"mode 'reflect' needs Haar or a symmetric wavelet of odd length (cdf53, cdf97, dd97, "
            f"dd137, or bior and rbio 2.x, 4.4, 5.5, 6.8), got {definition.name!r}. "
            "Use mode 'periodization'."
        )
    if integer:
        if definition.key not in INTEGER:
            raise ValueError(
                f"integer=True needs wavelet haar, cdf53, dd97 or dd137, got {definition.name!r}"
            )
        definition = INTEGER[definition.key]
    if in_place and not isinstance(definition.analysis, Scheme | Parametrised):
        definition, moved = _nearest_steps(definition, "working in place")
    if in_place and not isinstance(definition.analysis, Scheme | Parametrised):
        why = "learned taps" if definition.learned else "no accurate factorisation into steps"
        raise ValueError(
            f"wavelet {definition.name!r} has {why}, so it cannot work in place. "
            f"Call {'lwt' if direction == 'forward' else 'ilwt'} instead."
        )
    packed = Packed(keys=(definition.key,), level=level, dims=dims, mode=mode, direction=direction)
    return Transform(packed, (definition,)), moved


def _has_memory(x: Tensor) -> bool:
    """Whether `x` has an address, so that overlaps can be looked for."""
    return not (is_recorded() or route.transformed() or x.is_meta) and (
        type(x) in (Tensor, torch.nn.Parameter) and x.numel() > 0
    )


def _check_writable(x: Any, name: str) -> None:
    if not isinstance(x, Tensor):
        raise TypeError(
            f"{name} is written in place, so it must be a tensor, got {type(x).__name__}"
        )
    as_tensor(x, name)
    if not _has_memory(x):
        return
    if overlaps_itself(x):
        raise ValueError(
            f"{name} is written in place, but its elements share memory (shape {tuple(x.shape)}, "
            f"strides {x.stride()}). Pass a clone."
        )
    if x.is_inference() and not torch.is_inference_mode_enabled():
        raise RuntimeError(
            f"{name} is an inference tensor, which only inference mode may overwrite"
        )


def _check_out(out: Tensor, x: Tensor, dtype: torch.dtype) -> None:
    _check_writable(out, "out")
    if out.dtype != dtype:
        raise TypeError(f"out must have dtype {dtype}, got {out.dtype}")
    if differ(out.shape, x.shape) or out.device != x.device:
        raise ValueError(
            f"out must have shape {tuple(x.shape)} on {x.device}, "
            f"got {tuple(out.shape)} on {out.device}"
        )
    if _has_memory(x) and _has_memory(out) and overlap(layout_of(x), layout_of(out)):
        raise ValueError("out shares memory with the input. Use lwt_ or ilwt_ to work in place.")


def _out_of_place(
    x: Tensor,
    dtype: torch.dtype | None,
    transform: Transform,
    out: Tensor | None = None,
) -> Tensor:
    """`x` and `dtype` are from `as_operand`."""
    if out is not None:
        _check_out(out, x, dtype or x.dtype)
        if out.dtype == x.dtype:
            apply_into(transform, x, out)
            return out
    y = transform.apply([x])[0] if transform.map.level else x.clone()
    return rounded(y, dtype) if out is None else out.copy_(y)


def _in_place(x: Tensor, name: str, *arguments: Any, integer: bool, synthesis: bool) -> Tensor:
    _check_writable(x, name)
    dtype = working_dtype(x.dtype, name, integer)
    if dtype != x.dtype:
        raise TypeError(
            f"{name} has dtype {x.dtype} but its transform is {dtype}, so it cannot be done in "
            f"place. Convert it first, or call {'ilwt' if synthesis else 'lwt'}."
        )
    wavelet, level, dim, mode = arguments
    direction = direction_of(synthesis, adjoint=False)
    apply_into(packed_transform(wavelet, x.shape, level, dim, mode, integer, direction, True), x, x)
    return x


@leaf
def lwt(
    x: Tensor,
    wavelet: WaveletLike,
    level: int = 1,
    dim: Dims = -1,
    mode: PackedMode = "periodization",
    *,
    integer: bool = False,
    out: Tensor | None = None,
) -> Tensor:
    """The wavelet transform of `x`, packed into one tensor of the same shape.

    Args:
        x: any shape. Integer input becomes the default float dtype, unless `integer` is set.
        wavelet: a name from `wavelist()`, a `Wavelet`, or any object with a `filter_bank`.
        level: from 0 to `ceil(log2(longest transformed dim))`; 1 is always allowed.
        dim: the dims to transform, in order. The others are batch dims.
        mode: `"periodization"` wraps around. `"reflect"` mirrors, as in JPEG 2000.
            `"orthogonal"` wraps around too, and keeps the energy at odd sizes as well.
        integer: round each step, so that integers come back exactly.
        out: where to write. It has the result's shape and dtype, and no memory of `x`.

    >>> lwt(torch.tensor([2.0, 1.0, 5.0, 3.0]), "haar")
    tensor([2.1213, 5.6569, 0.7071, 1.4142])
    >>> lwt(torch.tensor([3, 7, 1, 8, 2, 9, 4, 6, 5]), "cdf53", mode="reflect", integer=True)
    tensor([6, 4, 5, 6, 6, 5, 7, 6, 2])
    """
    x, dtype = as_operand(x, "x", integer)
    return _out_of_place(
        x, dtype, packed_transform(wavelet, x.shape, level, dim, mode, integer), out
    )


@leaf
def ilwt(
    y: Tensor,
    wavelet: WaveletLike,
    level: int = 1,
    dim: Dims = -1,
    mode: PackedMode = "periodization",
    *,
    integer: bool = False,
    out: Tensor | None = None,
) -> Tensor:
    """The signal whose `lwt` with the same arguments is `y`. It has the shape of `y`.

    >>> x = torch.randn(3, 37, 50)
    >>> torch.allclose(ilwt(lwt(x, "db4", 3, (1, 2)), "db4", 3, (1, 2)), x, atol=1e-5)
    True
    """
    y, dtype = as_operand(y, "y", integer)
    transform = packed_transform(wavelet, y.shape, level, dim, mode, integer, "inverse")
    return _out_of_place(y, dtype, transform, out)


@leaf
def lwt_(
    x: Tensor,
    wavelet: WaveletLike,
    level: int = 1,
    dim: Dims = -1,
    mode: PackedMode = "periodization",
    *,
    integer: bool = False,
) -> Tensor:
    """`lwt` in place, with a few rows of extra memory. Returns `x`.

    >>> x = torch.tensor([[1.0, 2.0], [4.0, 8.0]])
    >>> lwt_(x, "haar", dim=(0, 1))
    tensor([[ 7.5000, -2.5000],
            [-4.5000,  1.5000]])
    """
    return _in_place(x, "x", wavelet, level, dim, mode, integer=integer, synthesis=False)


@leaf
def ilwt_(
    y: Tensor,
    wavelet: WaveletLike,
    level: int = 1,
    dim: Dims = -1,
    mode: PackedMode = "periodization",
    *,
    integer: bool = False,
) -> Tensor:
    """`ilwt` in place, with a few rows of extra memory. Returns `y`.

    >>> ilwt_(torch.tensor([5, 5, 4, 7]), "haar", integer=True)
    tensor([3, 7, 1, 8])
    """
    return _in_place(y, "y", wavelet, level, dim, mode, integer=integer, synthesis=True)


@leaf
def lwt_adjoint(
    y: Tensor,
    wavelet: WaveletLike,
    level: int = 1,
    dim: Dims = -1,
    mode: PackedMode = "periodization",
) -> Tensor:
    """The transpose of `lwt`, which is its gradient. It has the shape of `y`.

    >>> x, y = torch.randn(2, 32, dtype=torch.float64)
    >>> torch.allclose(lwt(x, "cdf97", 2) @ y, x @ lwt_adjoint(y, "cdf97", 2))
    True
    """
    y, dtype = as_operand(y, "y")
    transform = packed_transform(wavelet, y.shape, level, dim, mode, False, "forward_adjoint")
    return _out_of_place(y, dtype, transform)


@leaf
def ilwt_adjoint(
    x: Tensor,
    wavelet: WaveletLike,
    level: int = 1,
    dim: Dims = -1,
    mode: PackedMode = "periodization",
) -> Tensor:
    """The transpose of `ilwt`, which is its gradient. The result has the shape of `x`.

    >>> x, y = torch.randn(2, 32, dtype=torch.float64)
    >>> torch.allclose(ilwt(y, "cdf97", 2) @ x, y @ ilwt_adjoint(x, "cdf97", 2))
    True
    """
    x, dtype = as_operand(x, "x")
    transform = packed_transform(wavelet, x.shape, level, dim, mode, False, "inverse_adjoint")
    return _out_of_place(x, dtype, transform)


@leaf_returning(by_level())
def bands(y: Tensor, level: int = 1, dim: Dims = -1) -> list[Any]:
    """Views of the bands in a packed `y`: the approximation, then a dict a level, coarsest first.

    A key has one letter for each dim, `a` for low-pass and `d` for high-pass.

    >>> approximation, details = bands(torch.empty(511, 255), dim=(0, 1))
    >>> tuple(approximation.shape), {key: tuple(band.shape) for key, band in details.items()}
    ((256, 128), {'ad': (256, 127), 'da': (255, 128), 'dd': (255, 127)})
    """
    y = as_tensor(y, "y")
    dims = as_dims(dim, y.shape, "dim")
    check_rank(len(dims))
    with checking_the_example():
        level = _checked_level(level, y.shape, dims)
    result: list[Any] = [corner(y, dims, level)]
    for finer in reversed(range(level)):
        views = band_views(corner(y, dims, finer), dims)
        result.append({key_of(band, len(dims)): views[band] for band in range(1, len(views))})
    return result


def _rearrange(x: Tensor, dim: Dims, synthesis: bool) -> Tensor:
    _check_writable(x, "x")
    direction = direction_of(synthesis, adjoint=False)
    for one in as_dims(dim, x.shape, "dim"):
        lazy = Packed((LAZY.key,), level=1, dims=(one,), mode="periodization", direction=direction)
        apply_into(Transform(lazy, (LAZY,)), x, x)
    return x


@leaf
def deinterleave_(x: Tensor, dim: Dims = -1) -> Tensor:
    """Moves the even samples along `dim` before the odd ones, in place, for any dtype. Returns `x`.

    >>> deinterleave_(torch.arange(7))
    tensor([0, 2, 4, 6, 1, 3, 5])
    """
    return _rearrange(x, dim, synthesis=False)


@leaf
def interleave_(x: Tensor, dim: Dims = -1) -> Tensor:
    """Undoes `deinterleave_`, in place. Returns `x`.

    >>> interleave_(torch.tensor([0, 2, 4, 6, 1, 3, 5]))
    tensor([0, 1, 2, 3, 4, 5, 6])
    """
    return _rearrange(x, dim, synthesis=True)
