"""Shows a function to `torch.fx.symbolic_trace` as one node, and keeps it from `torch.jit.script`.

Neither could follow the checks of the arguments, which need real shapes.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NoReturn, cast

from torch.compiler import is_dynamo_compiling
from torch.fx import Proxy
from torch.fx.node import map_aggregate
from torch.nn import Module

from torchdwt.torch_private import in_symbolic_trace
from torchdwt.wavelets import Wavelet
from torchdwt.wavelets.custom import is_learned

# Takes a call's arguments by name, and gives the structure of its result: its lists and tuples,
# with None in place of anything else. `(None, None)` is a pair, and None alone is one opaque value.
Outline = Callable[[dict[str, Any]], Any]


def refuse_script(_: Any = None) -> NoReturn:
    """As `__prepare_scriptable__`, this is the first thing that `torch.jit.script` calls."""
    raise RuntimeError(
        "torchdwt does not support torch.jit.script, which torch has deprecated. Use "
        "torch.export.export, or torch.jit.trace for TorchScript: its graph serves every size."
    )


def _unpacked(result: Any, outline: Any) -> Any:
    """A proxy has no length, so a loop over the result needs a real list of proxies."""
    if outline is None:
        return result
    return type(outline)([_unpacked(result[k], part) for k, part in enumerate(outline)])


def _as_constant(argument: Any) -> Any:
    """A graph can hold a `Wavelet` or a module, but no other object with a `filter_bank`."""
    if isinstance(argument, Proxy | Module) or not hasattr(argument, "filter_bank"):
        return argument
    return argument if is_learned(argument) else Wavelet(argument)


def leaf[Function: Callable[..., Any]](
    function: Function, outline: Outline | None = None
) -> Function:
    """Decorates a public function, so that fx records a call of it and does not trace into it."""

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        if is_dynamo_compiling() or not in_symbolic_trace():
            return function(*args, **kwargs)
        values: list[Any] = []
        map_aggregate((args, kwargs), values.append)
        proxies = [value for value in values if isinstance(value, Proxy)]
        if not proxies:
            return function(*args, **kwargs)
        arguments = inspect.signature(function).bind(*args, **kwargs)
        arguments.apply_defaults()
        constants: Any = map_aggregate((args, kwargs), _as_constant)
        result = proxies[0].tracer.create_proxy("call_function", call, constants[0], constants[1])
        return _unpacked(result, outline(arguments.arguments) if outline else None)

    call.__prepare_scriptable__ = refuse_script  # type: ignore[attr-defined]
    return cast(Function, call)


def leaf_returning[Function: Callable[..., Any]](
    outline: Outline,
) -> Callable[[Function], Function]:
    """As `leaf`, for a function whose result the traced code may unpack or loop over."""
    return functools.partial(leaf, outline=outline)


def by_level(details: Any = None) -> Outline:
    """The outline `[approximation, details, ...]`, if the call says how many levels there are."""
    return lambda call: [None, *[details] * call["level"]] if type(call["level"]) is int else None
