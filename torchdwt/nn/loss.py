"""A distance between the subbands of two tensors."""

import math
from collections.abc import Mapping, Sequence, Sized
from numbers import Real
from typing import Any, Literal

import torch
from torch import Tensor, nn

from torchdwt.arguments import Dims, as_dims, as_int, as_operands, rounded
from torchdwt.capture import leaf, refuse_script
from torchdwt.engine.axis import key_of
from torchdwt.engine.dispatch import route
from torchdwt.engine.maps.distance import Distance
from torchdwt.engine.maps.packed import band_views, corner, joined
from torchdwt.engine.reference import shrinkage
from torchdwt.engine.reference.boundary import OLD_NAMES
from torchdwt.engine.reference.levels import widen
from torchdwt.engine.symbolic import differ, real_dtype
from torchdwt.nn.holding import as_attribute, described
from torchdwt.nn.layers import default_bands
from torchdwt.transforms.decomposition import MAX_DIMS
from torchdwt.transforms.packed import PACKED_MODES, PackedMode, lwt, packed_transform
from torchdwt.wavelets import WaveletLike

Weight = float | tuple[float, ...]  # one for a whole level, or one for each of its details


def _one_of(value: str, name: str, choices: tuple[str, ...]) -> Any:
    if value not in choices:
        raise ValueError(f"{name} must be one of {choices}, got {value!r}")
    return value


def _is_finite(value: Any) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def _plain(values: Any) -> Any:
    return values.tolist() if hasattr(values, "tolist") else values


def _checked_details(weights: Any, rank: int) -> tuple[float, ...]:
    keys = default_bands(rank)[1:]
    by_key = isinstance(weights, Mapping) and set(weights) == set(keys)
    values = [weights[key] for key in keys] if by_key else weights
    if not (
        isinstance(values, list | tuple)
        and len(values) == len(keys)
        and all(map(_is_finite, values))
    ):
        raise ValueError(
            f"a level's weights must be one finite number, or {len(keys)} for the details {keys}; "
            f"got {weights!r}"
        )
    return tuple(map(float, values))


def _checked_weights(weights: Any, level: int, dim: Dims) -> tuple[Weight, ...]:
    values = [1.0] * (level + 1) if weights is None else _plain(weights)
    values = [_plain(value) for value in values] if isinstance(values, list | tuple) else []
    by_band = [
        k > 0 and isinstance(value, list | tuple | Mapping) for k, value in enumerate(values)
    ]
    if len(values) != level + 1 or not all(a or _is_finite(v) for a, v in zip(by_band, values)):
        raise ValueError(
            f"weights must be {level + 1} finite numbers for level {level}: the approximation's, "
            f"then each level's from the coarsest; got {weights!r}"
        )
    rank = len(dim) if isinstance(dim, Sized) else 1
    return tuple([_checked_details(v, rank) if a else float(v) for a, v in zip(by_band, values)])


def _packed_weights(errors: Tensor, dim: Dims, weights: Sequence[Any]) -> Tensor:
    """The weight of each coefficient, with a size of 1 for the batch dims."""
    dims, level = as_dims(dim, errors.shape, "dim"), len(weights) - 1
    like = errors.new_empty(
        [n if k - errors.ndim in dims else 1 for k, n in enumerate(errors.shape)]
    )
    packed, keys = torch.full_like(corner(like, dims, level), weights[0]), default_bands(len(dims))
    for depth, weight in zip(reversed(range(level)), weights[1:]):
        own = dict(zip(keys[1:], weight if isinstance(weight, tuple) else [weight] * len(keys)))
        views = band_views(corner(like, dims, depth), dims)
        details = [
            torch.full_like(views[k], own[key_of(k, len(dims))]) for k in range(1, len(keys))
        ]
        packed = joined([packed, *details], dims)
    return packed


def _operands(input: Tensor, target: Tensor) -> tuple[Tensor, Tensor, torch.dtype | None]:
    """Both in one dtype, and that of the loss if it is another."""
    (a, b), dtype = as_operands([("input", input), ("target", target)])
    if differ(a.shape, b.shape):
        raise ValueError(
            f"target must have the input's shape {tuple(a.shape)}, got {tuple(b.shape)}"
        )
    # Half precision would overflow in the squares and the sum.
    return widen(a), widen(b), dtype and torch.promote_types(real_dtype(dtype), torch.float32)


@leaf
def _distances(
    input: Tensor,
    target: Tensor,
    transform: tuple[WaveletLike, int, Dims, PackedMode],
    weights: Sequence[Weight],
    distance: str,
    delta: float = 1.0,
) -> Tensor:
    """The loss before its reduction. Pickled `torch.fx` graphs name this function."""
    a, b, dtype = _operands(input, target)
    errors = shrinkage.distance(lwt(a - b, *transform), distance, delta)
    if any(weight != 1 for weight in weights):
        errors = errors * _packed_weights(errors, transform[2], weights)
    return rounded(errors, dtype)


def _by_band(weights: Sequence[Any], rank: int) -> tuple[float, ...]:
    """In the order of the bands' numbers."""
    keys, result = default_bands(rank)[1:], [weights[0]]
    for weight in weights[1:]:
        own = dict(zip(keys, weight if isinstance(weight, tuple) else [weight] * len(keys)))
        result += [own[key_of(number, rank)] for number in range(1, 2**rank)]
    return tuple(result)


@leaf
def _total(
    input: Tensor,
    target: Tensor,
    transform: tuple[WaveletLike, int, Dims, PackedMode],
    weights: Sequence[Weight],
    distance: str,
    delta: float,
    mean: bool,
) -> Tensor:
    """The loss after its reduction. Pickled `torch.fx` graphs name this function too."""
    a, b, dtype = _operands(input, target)
    wavelet, level, dim, mode = transform
    packed, wavelets = packed_transform(wavelet, a.shape, level, dim, mode)
    if level == 0 or len(packed.dims) > MAX_DIMS:
        total = _distances(a, b, transform, weights, distance, delta).sum()
    else:
        sums = Distance(packed, _by_band(weights, len(packed.dims)), distance, delta)
        total = route.apply(sums, [a, b], (), wavelets)[0].sum()
    return rounded(total / a.numel() if mean else total, dtype)


class WaveletLoss(nn.Module):
    """The weighted distance between the `lwt` coefficients of two tensors of one shape.

    Args:
        wavelet, level, dim, mode: as for `lwt`. By default it takes images, `(..., H, W)`.
        weights: `level + 1` numbers: the approximation's, then each level's from the coarsest.
            A level may have one for each detail, as `(H, V, D)` or as a dict by key.
        distance: `"l1"` is the absolute difference, and `"l2"` its square. `"huber"` is half
            the square up to `delta`, and a straight line from there, as in `torch.nn.HuberLoss`.
        reduction: `"mean"` or `"sum"` over all coefficients. `"none"` keeps the inputs' shape,
            packed as `bands` reads it.

    >>> loss = WaveletLoss("haar", weights=[0.0, 2.0], reduction="none")
    >>> loss(torch.tensor([[1.0, 2.0], [4.0, 8.0]]), torch.zeros(2, 2))
    tensor([[0., 5.],
            [9., 3.]])
    """

    __prepare_scriptable__ = refuse_script
    delta = 1.0  # for a loss that was pickled without one

    def __init__(
        self,
        wavelet: WaveletLike = "haar",
        level: int = 1,
        dim: Dims = (-2, -1),
        mode: PackedMode = "periodization",
        *,
        weights: Sequence[float | Sequence[float] | Mapping[str, float]] | None = None,
        distance: Literal["l1", "l2", "huber"] = "l1",
        delta: float = 1.0,
        reduction: Literal["mean", "sum", "none"] = "mean",
    ) -> None:
        super().__init__()
        self.wavelet, self.level, self.dim = as_attribute(wavelet), as_int(level, "level"), dim
        if not 0 <= self.level < 64:
            raise ValueError(f"level must be from 0 to 63, got {level}")
        self.mode = _one_of(OLD_NAMES.get(str(mode), mode), "mode", PACKED_MODES)
        self.weights = _checked_weights(weights, self.level, dim)
        self.distance = _one_of(distance, "distance", ("l1", "l2", "huber"))
        if not (_is_finite(delta) and delta > 0):
            raise ValueError(f"delta must be a finite number above 0, got {delta!r}")
        self.delta = float(delta)
        self.reduction = _one_of(reduction, "reduction", ("mean", "sum", "none"))

    def forward(self, input: Tensor, target: Tensor) -> Tensor:
        transform = self.wavelet, self.level, self.dim, self.mode
        options = self.weights, self.distance, self.delta
        if self.reduction == "none":
            return _distances(input, target, transform, *options)
        return _total(input, target, transform, *options, self.reduction == "mean")

    def extra_repr(self) -> str:
        names = (
            "level",
            "dim",
            "mode",
            "weights",
            "distance",
            *["delta"] * (self.distance == "huber"),
            "reduction",
        )
        return ", ".join(
            described(self.wavelet) + [f"{key}={getattr(self, key)!r}" for key in names]
        )
