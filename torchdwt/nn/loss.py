"""A distance between the subbands of two tensors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, Literal

import torch
from torch import Tensor, nn

from torchdwt.arguments import Dims, as_dims, as_int, as_signal
from torchdwt.engine.mallat import corner
from torchdwt.engine.reference import widen
from torchdwt.nn.learnable import held
from torchdwt.transforms.packed import PackedMode, lwt
from torchdwt.wavelets import Wavelet, WaveletLike


def _one_of(value: str, name: str, choices: tuple[str, ...]) -> Any:
    if value not in choices:
        raise ValueError(f"{name} must be one of {choices}, got {value!r}")
    return value


def _checked_weights(weights: Any, level: int) -> tuple[float, ...]:
    values = [1.0] * (level + 1) if weights is None else weights
    values = values.tolist() if hasattr(values, "tolist") else values
    if not (
        isinstance(values, list | tuple)
        and len(values) == level + 1
        and all(isinstance(weight, Real) and math.isfinite(weight) for weight in values)
    ):
        raise ValueError(
            f"weights must be {level + 1} finite numbers for level {level}: the approximation's, "
            f"then each level's from the coarsest; got {weights!r}"
        )
    return tuple(map(float, values))


class WaveletLoss(nn.Module):
    """The weighted distance between the `lwt` coefficients of two tensors of one shape.

    Args:
        wavelet, level, dim, mode: as for `lwt`. By default it takes images, `(..., H, W)`.
        weights: `level + 1` numbers: the approximation's, then each level's from the coarsest.
        distance: `"l1"` is the absolute difference, and `"l2"` its square.
        reduction: `"mean"` or `"sum"` over all coefficients. `"none"` keeps the inputs' shape,
            packed as `bands` reads it.

    >>> loss = WaveletLoss("haar", weights=[0.0, 2.0], reduction="none")
    >>> loss(torch.tensor([[1.0, 2.0], [4.0, 8.0]]), torch.zeros(2, 2))
    tensor([[0., 5.],
            [9., 3.]])
    """

    def __init__(
        self,
        wavelet: WaveletLike = "haar",
        level: int = 1,
        dim: Dims = (-2, -1),
        mode: PackedMode = "periodization",
        *,
        weights: Sequence[float] | None = None,
        distance: Literal["l1", "l2"] = "l1",
        reduction: Literal["mean", "sum", "none"] = "mean",
    ) -> None:
        super().__init__()
        self.wavelet, self.level, self.dim = held(wavelet), as_int(level, "level"), dim
        if not 0 <= self.level < 64:
            raise ValueError(f"level must be from 0 to 63, got {level}")
        self.mode = _one_of(mode, "mode", ("periodization", "reflect"))
        self.weights = _checked_weights(weights, self.level)
        self.distance = _one_of(distance, "distance", ("l1", "l2"))
        self.reduction = _one_of(reduction, "reduction", ("mean", "sum", "none"))

    def _weighted(self, errors: Tensor) -> Tensor:
        dims = as_dims(self.dim, errors.shape, "dim")
        shape = [n if k - errors.ndim in dims else 1 for k, n in enumerate(errors.shape)]
        weights = torch.empty(shape, dtype=errors.dtype, device=errors.device)
        for finer, weight in enumerate(self.weights[::-1]):
            corner(weights, dims, finer).fill_(weight)
        return errors * weights

    def forward(self, input: Tensor, target: Tensor) -> Tensor:
        # Half precision would overflow in the squares and the sum.
        a, b = widen(as_signal(input, "input")), widen(as_signal(target, "target"))
        if a.shape != b.shape:
            raise ValueError(
                f"target must have the input's shape {tuple(a.shape)}, got {tuple(b.shape)}"
            )
        y = lwt(a - b, self.wavelet, self.level, self.dim, self.mode)  # it is linear
        errors = y.abs() if self.distance == "l1" else (y * y.conj()).real
        if any(weight != 1 for weight in self.weights):
            errors = self._weighted(errors)
        if self.reduction == "none":
            return errors
        return errors.mean() if self.reduction == "mean" else errors.sum()

    def extra_repr(self) -> str:
        name = [repr(self.wavelet.name)] if isinstance(self.wavelet, Wavelet) else []
        names = "level", "dim", "mode", "weights", "distance", "reduction"
        return ", ".join(name + [f"{key}={getattr(self, key)!r}" for key in names])
