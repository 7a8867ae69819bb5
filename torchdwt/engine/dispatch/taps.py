"""The taps of a level that is being learned, made on the device in one launch.

Torch's own operators would take hundreds, and a copy from the host would wait for the device.
"""

from typing import Any

import torch
from torch import Tensor

from torchdwt.engine.axis import is_inverse
from torchdwt.engine.dispatch import library, operators
from torchdwt.engine.maps.description import Wavelets
from torchdwt.engine.symbolic import is_recorded
from torchdwt.torch_private import below_autograd
from torchdwt.wavelets import Definition
from torchdwt.wavelets.bank import tensor_taps
from torchdwt.wavelets.parametrised import Parametrised, Recipe, scheme_at


def _follow(recipe: Recipe, parameters: Tensor) -> Tensor:
    """The taps, and then their derivative by each parameter: `(1 + parameters, 2, length)`."""
    with below_autograd():
        return operators.kernels.taps.default(parameters.contiguous(), *recipe)


class _FromParameters(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, values: Tensor, recipe: Recipe, in_torch_ops: Any) -> Tensor:
        made = _follow(recipe, values)
        ctx.save_for_backward(values)
        ctx.derivatives, ctx.in_torch_ops = made[1:].flatten(1), in_torch_ops
        return made[0]

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        if torch.is_grad_enabled():  # the gradient will be differentiated too
            (values,) = ctx.saved_tensors  # only now, as an optimiser may have stepped since
            taps = ctx.in_torch_ops(values)
            return *torch.autograd.grad(taps, values, gradient, create_graph=True), None, None
        with torch.autocast(gradient.device.type, enabled=False):
            return ctx.derivatives.mv(gradient.reshape(-1)), None, None


def _in_one_launch(wavelet: Definition, inverse: bool, like: Tensor) -> Tensor | None:
    """None where the kernel does not serve. `like` has the device and the dtype."""
    steps = wavelet.analysis
    if not wavelet.learned:
        low, high = wavelet.taps(inverse)
        recipe = Recipe([], [1.0, 1.0, *low, *high])
        return _follow(recipe, like)[0] if recipe.fits() else None
    if not isinstance(steps, Parametrised) or steps.values.device != like.device:
        return None
    recipe = steps.recipe(wavelet.length, inverse)
    if not recipe.fits():
        return None

    def in_torch_ops(values: Tensor) -> Tensor:
        scheme = scheme_at(steps.start, steps.tied, values)
        taps = tensor_taps(scheme.inverse().transposed() if inverse else scheme, wavelet.length)
        return taps.to(values.dtype)

    values = steps.values.to(torch.promote_types(steps.values.dtype, like.dtype))
    return _FromParameters.apply(values, recipe, in_torch_ops)


def dense_taps(wavelet: Definition, inverse: bool, signal: Tensor) -> Tensor:
    """A dense `(2, length)` tensor, in the type that the kernels compute `signal` in."""
    dtype = torch.float64 if signal.dtype in (torch.float64, torch.complex128) else torch.float32
    taps = None
    if not is_recorded():
        taps = _in_one_launch(wavelet, inverse, torch.empty(0, dtype=dtype, device=signal.device))
    if taps is None:
        taps = wavelet.taps(inverse)
    return torch.as_tensor(taps, dtype=dtype, device=signal.device).contiguous()


def taps_of_axes(transform: Any, wavelets: Wavelets, signal: Tensor) -> list[Tensor]:
    """`dense_taps` for each axis of a map. Axes that share a wavelet share its tensor."""
    inverse, scale = is_inverse(transform.direction), getattr(transform, "scale", 1.0)
    taps: list[Tensor] = []
    for k, wavelet in enumerate(wavelets):
        if k > 0 and wavelet is wavelets[k - 1]:
            taps.append(taps[-1])
            continue
        own = dense_taps(wavelet, inverse, signal)
        taps.append(own if scale == 1 else scale * own)
    return taps


def _empty(parameters: Tensor, program: list[int], numbers: list[float]) -> Tensor:
    return parameters.new_empty(1 + parameters.numel(), 2, len(numbers) // 2 - 1)


if not library.CPU_OBSTACLE:
    torch.library.register_fake("torchdwt::taps", _empty)
