"""A wavelet whose steps are parameters."""

import functools
import math
from typing import Any

import torch
from torch import Tensor, nn

from torchdwt.capture import refuse_script
from torchdwt.engine.dispatch import route
from torchdwt.engine.symbolic import is_recorded, is_unguarded
from torchdwt.wavelets import Definition, Wavelet, WaveletLike, resolve
from torchdwt.wavelets.bank import shortest_length
from torchdwt.wavelets.catalogue import by_key
from torchdwt.wavelets.custom import in_steps
from torchdwt.wavelets.definition import define, key_for_taps, record_of
from torchdwt.wavelets.factorise import factorise
from torchdwt.wavelets.parametrised import Parametrised, numbers_of, scheme_at, with_numbers
from torchdwt.wavelets.steps import Lift, Rung, Scheme


def _trainable(start: Wavelet) -> Wavelet:
    """`start`, as a lattice if it is orthogonal."""
    start = Wavelet._of(in_steps(resolve(start)))
    scheme = resolve(start).analysis
    if not isinstance(scheme, Scheme):
        raise ValueError(
            f"wavelet {start.name!r} has no accurate factorisation into steps, so it has nothing "
            "to learn. Start from another, such as 'sym8'."
        )
    if start.orthogonal and not isinstance(scheme.steps[0], Rung):
        return Wavelet._of(define(start.name, factorise(start.filter_bank)[0]))
    return start


def _is_tied(start: Definition) -> bool:
    """Whether each step is symmetric, and so learns only the first half of its taps."""
    assert isinstance(start.analysis, Scheme)
    return start.symmetric and all(
        isinstance(step, Lift)
        and all(abs(a - b) < 1e-9 for a, b in zip(step.taps, step.taps[::-1]))
        for step in start.analysis.steps[:-1]
    )


@functools.lru_cache(maxsize=64)
def _frozen(name: str, key: str, tied: bool, length: int, numbers: tuple[float, ...]) -> Definition:
    """The fixed wavelet with the steps of the start `key`, and these numbers in them."""
    if not all(map(math.isfinite, numbers)):
        raise ValueError(f"the parameters of {name} must be finite, got {list(numbers)}")
    start = by_key(key).analysis
    assert isinstance(start, Scheme)
    return define(name, record_of(with_numbers(start, tied, numbers, math), length, tied))


def _is_narrow(values: Tensor) -> bool:
    """Other devices may have no float64, and onnxruntime has no `tan` in it."""
    elsewhere = not (values.is_cpu or values.is_cuda)
    return elsewhere or (is_unguarded() and torch.onnx.is_in_onnx_export())


class LearnableWavelet(nn.Module):
    """A wavelet to train, which the layers and the functions take in place of a name.

    It reconstructs perfectly whatever its parameter holds. From an orthogonal `start` that is
    `angles`, of shape `(rungs,)`, and it stays orthogonal. From any other it is `taps`, those of
    the lifting steps end to end; a start that allows `mode="reflect"` stays symmetric.

    >>> wavelet = LearnableWavelet("db4")
    >>> lwt(torch.randn(4, 64), wavelet, level=2).abs().mean().backward()
    >>> wavelet.angles.grad.shape, wavelet.freeze().orthogonal
    (torch.Size([4]), True)
    """

    def __init__(
        self,
        start: WaveletLike,
        *,
        device: torch.device | str | None = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__()
        self.start = _trainable(Wavelet(start))
        self._tied, scheme = _is_tied(resolve(self.start)), self._scheme()
        self._name = "angles" if isinstance(scheme.steps[0], Rung) else "taps"
        count = len(numbers_of(scheme, self._tied))
        # Taps that cancel in the start's filters may not cancel once it is trained, so the length
        # is that of the filters for arbitrary numbers.
        generic = with_numbers(scheme, self._tied, [1 / (k + math.e) for k in range(count)], math)
        self._length = max(self.start.dec_len, shortest_length(generic))
        values = torch.empty(count, device=device, dtype=dtype)
        self.register_parameter(self._name, nn.Parameter(values))
        self.reset_parameters()

    def _scheme(self) -> Scheme:
        scheme = resolve(self.start).analysis
        assert isinstance(scheme, Scheme)
        return scheme

    def reset_parameters(self) -> None:
        """Goes back to `start`."""
        numbers = numbers_of(self._scheme(), self._tied)
        values = torch.tensor(numbers, dtype=torch.float64, device="cpu")
        with torch.no_grad():
            getattr(self, self._name).copy_(values)

    def freeze(self) -> Wavelet:
        """The fixed wavelet that it is now."""
        return Wavelet(self)

    def forward(self) -> Tensor:
        """Its parameter. Hooks that offload or shard it bring it in for this call alone."""
        return getattr(self, self._name).clone()

    def _define(self) -> Definition:
        values, name = self(), f"learned {self.start.name}"
        # Freezing reads the values on the host, which a graph cannot record.
        recorded = is_recorded() or (values.is_cuda and torch.cuda.is_current_stream_capturing())
        if not (recorded or route.needs_derivative([values])) and route.are_plain([values]):
            key = resolve(self.start).key
            return _frozen(name, key, self._tied, self._length, tuple(values.tolist()))
        key, start = key_for_taps(self._length), self._scheme()
        if is_recorded() or route.transformed() or not route.are_plain([values]):
            scheme = scheme_at(start, self._tied, values, _is_narrow(values))
            inverse = scheme.inverse()
            return Definition(name, key, scheme, inverse, self._length, self._tied, learned=True)
        steps = Parametrised(start, self._tied, values, _is_narrow(values))
        return Definition(name, key, steps, steps, self._length, self._tied, learned=True)

    def _identity(self) -> Tensor:
        """The taps and the parameter of `start`. A hash would not survive averaging or casting."""
        numbers = [*self.start.dec_lo, *self.start.dec_hi, *numbers_of(self._scheme(), self._tied)]
        return torch.tensor(numbers, dtype=torch.float32, device="cpu")

    def get_extra_state(self) -> Tensor:
        """What identifies `start`, without which the parameter means nothing."""
        return self._identity().to(getattr(self, self._name).device)

    def set_extra_state(self, state: Tensor) -> None:
        """There is nothing to set: loading only compares it."""

    def _is_own(self, state: Tensor) -> bool:
        own = self._identity()
        if state.shape != own.shape or state.is_meta:
            return state.shape == own.shape
        return torch.allclose(state.to("cpu", own.dtype), own, rtol=0.01, atol=0.001)

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *arguments: Any) -> None:
        # Version 0.1 saved no such state.
        if self._is_own(state_dict.setdefault(prefix + "_extra_state", self._identity())):
            super()._load_from_state_dict(state_dict, prefix, *arguments)
            return
        errors = arguments[-1]
        errors.append(
            f"{prefix}{self._name} was saved by a LearnableWavelet that did not start from "
            f"{self.start.name!r}, and would give other filters here. Build it with the same start."
        )

    __prepare_scriptable__ = refuse_script

    def extra_repr(self) -> str:
        return repr(self.start.name)
