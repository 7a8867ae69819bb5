"""What the layers share: filters that a checkpoint holds, but cannot change."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torchdwt.arguments import as_signal
from torchdwt.capture import leaf, leaf_returning, refuse_script
from torchdwt.wavelets.tree_filters import Taps


class FixedFilters(nn.Module):
    """Has pytorch_wavelets' buffers, so that checkpoints load either way.

    The kernels never read them. So a checkpoint whose filters are others must not load.
    """

    __prepare_scriptable__ = refuse_script

    def __init__(self) -> None:
        super().__init__()
        self._taps: dict[str, Taps] = {}

    def _register_filter(self, name: str, taps: Taps, shape: Sequence[int]) -> None:
        self._taps[name] = taps
        self.register_buffer(name, torch.tensor(taps).reshape(shape))

    def _apply(self, *args: Any, **kwargs: Any) -> Any:
        """Fills the filters anew after a conversion, since `to_empty` leaves them unset."""
        super()._apply(*args, **kwargs)
        for name, taps in self._taps.items():
            values = getattr(self, name).data
            with torch.inference_mode(values.is_inference()):
                values.copy_(values.new_tensor(taps).reshape(values.shape))
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_taps" not in state:
            raise TypeError(
                f"this {type(self).__name__} was pickled by pytorch_wavelets itself. Open it with "
                "that package and save the model's state_dict, which loads here."
            )
        super().__setstate__(state)

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *rest: Any) -> None:
        errors = rest[-1]
        differing = [
            prefix + name
            for name, taps in self._taps.items()
            if _differs(state_dict.get(prefix + name), taps)
        ]
        if differing:
            errors.append(
                f"the filters {', '.join(differing)} in the checkpoint are not those of this "
                f"{type(self).__name__}. Construct it with the filters that were saved."
            )
        else:
            super()._load_from_state_dict(state_dict, prefix, *rest)


def _differs(stored: Any, taps: Taps) -> bool:
    """Rounding is no difference, even to a narrower dtype than the checkpoint has now."""
    if not isinstance(stored, Tensor) or stored.is_meta:
        return False  # torch reports what is missing, or is no tensor
    if stored.numel() != len(taps):
        return True
    found = stored.detach().cpu().double().flatten()
    exact = torch.tensor(taps, dtype=torch.float64, device="cpu")
    return not any(
        torch.allclose(found, exact.to(dtype).double(), rtol=1e-6, atol=1e-9)
        for dtype in (torch.float32, torch.float16, torch.bfloat16)
    )


def as_filters(given: Any, name: str, counts: Sequence[int]) -> list[Taps]:
    """Filters that are given as a tuple of arrays."""
    if not hasattr(given, "__len__") or len(given) not in counts:
        error = ValueError if hasattr(given, "__len__") else TypeError
        options = " or ".join(map(str, counts))
        raise error(f"{name} must be a name or {options} filters, got {given!r:.80}")
    values = [f.tolist() if isinstance(f, Tensor) else f for f in given]
    return [tuple(np.ravel(f).astype(float).tolist()) for f in values]


def as_batch(data: Any, name: str, dims: str) -> Tensor:
    """A tensor with the `dims`, written as "N, C, L"."""
    x = as_signal(data, name)
    if x.ndim != dims.count(",") + 1 or 0 in x.shape[2:]:
        error = AssertionError if dims == "N, C, L" else ValueError  # as in pytorch_wavelets
        raise error(f"{name} must have shape ({dims}) and hold a sample, got {tuple(x.shape)}")
    return x


@leaf_returning(lambda call: (None, [None] * call["layer"].J or None))
def analyze(layer: Any, x: Tensor) -> Any:
    """A layer's call as a function, which a `torch.fx` graph can hold. Pickled graphs name it."""
    return layer._analyze(x)


@leaf
def synthesize(layer: Any, coeffs: Any) -> Tensor:
    """Likewise for an inverse."""
    return layer._synthesize(coeffs)


def promoted(tensors: Sequence[Tensor]) -> list[Tensor]:
    """With one dtype. The first is contiguous, so the result that is made of them is too."""
    dtype = functools.reduce(torch.promote_types, [tensor.dtype for tensor in tensors])
    return [tensor.to(dtype) for tensor in (tensors[0].contiguous(), *tensors[1:])]
