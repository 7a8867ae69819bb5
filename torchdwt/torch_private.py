"""The only module that uses torch's private names. Each has a fallback that is slower but right."""

import operator
from collections.abc import Callable
from typing import Any

import torch
import torch.fx
from torch import Tensor
from torch.autograd import forward_ad

_fx: Any = getattr(torch.fx, "_symbolic_trace", None)


def _found(root: Any, path: str, fallback: Any) -> Any:
    try:
        return operator.attrgetter(path)(root)
    except AttributeError:
        return fallback


def _read_dual_level() -> bool:
    return forward_ad._current_level >= 0


def _probe_dual_level() -> bool:
    """Outside a dual level, unpacking returns the very same tensor."""
    if torch.compiler.is_dynamo_compiling():
        return True  # it cannot tell, and the reference engine is right either way
    probe = torch.empty(0, device="cpu")
    try:
        return forward_ad.unpack_dual(probe).primal is not probe
    except RuntimeError:  # it tried to unpack, inside an operator
        return True


def _read_patcher() -> bool:
    """torch.fx patches functions while any thread traces. Its own test takes a microsecond."""
    return _fx.CURRENT_PATCHER is not None


class _WithoutSetupContext(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any) -> None:
        pass


def _probe_functorch() -> bool:
    """torch.func refuses a Function that has no `setup_context`."""
    if torch.compiler.is_dynamo_compiling():
        return True
    try:
        _WithoutSetupContext.apply()
    except RuntimeError:
        return True
    return False


def _probe_batched(tensor: Tensor) -> bool:
    """A batched tensor has no storage of its own."""
    if type(tensor) is not Tensor or in_functorch():
        return False
    try:
        tensor.untyped_storage()
    except NotImplementedError:
        return True
    return False


def _read_interpreters() -> bool:
    stack = torch._C._functorch.get_interpreter_stack() or ()
    return any(layer.key().name == "Functionalize" for layer in stack)


def constant_when_compiled[Function: Callable[..., Any]](function: Function) -> Function:
    """`torch.compiler.assume_constant_result`, without its seconds of imports.

    If torch stops reading the mark, it traces the function, and breaks the graph where it must.
    """
    function._dynamo_marked_constant = True  # type: ignore[attr-defined]
    return function


in_dual_level = _read_dual_level if hasattr(forward_ad, "_current_level") else _probe_dual_level
in_functorch = _found(torch, "_C._are_functorch_transforms_active", _probe_functorch)
# Forward-mode AD is off only inside a Function's `forward`.
forward_grad_enabled = _found(torch, "_C._is_fwd_grad_enabled", lambda: True)
# Asked only under torch.func. A wrong yes costs speed, as torch's own ops then run.
_has_stack = _found(torch, "_C._functorch.get_interpreter_stack", None) is not None
in_functionalize = _read_interpreters if _has_stack else lambda: True
# Calls an operator's kernel without its autograd formula. Without it the kernels are not used.
below_autograd = _found(torch, "_C._AutoDispatchBelowAutograd", None)
# Only for after `is_compiling()`, as torch.compile cannot follow it. It spares two Python calls.
in_jit_trace = _found(torch, "_C._is_tracing", lambda: torch.jit.is_tracing())
in_symbolic_trace = _read_patcher if hasattr(_fx, "CURRENT_PATCHER") else lambda: True
# By `torch.autograd.grad(is_grads_batched=True)`, which predates torch.func.
is_legacy_batched = _found(torch, "_C._functorch.is_legacy_batchedtensor", _probe_batched)
