"""Sizes that a graph computes for itself: `SymInt`s in an export, and tensors in a trace.

`torch.jit.trace` and ONNX remember only the side of a Python branch that the example took. So code
that may see such sizes computes with them and never branches on them, and what it must check, it
checks in the graph.
"""

import contextlib
import functools
import operator
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.compiler import is_compiling, is_dynamo_compiling

from torchdwt.torch_private import in_jit_trace

_PARTS = {whole: whole.to_real() for whole in (torch.complex32, torch.complex64, torch.complex128)}


def is_recorded() -> bool:
    """Whether a graph is being captured, so that sizes may be symbolic."""
    return is_compiling() or in_jit_trace()


def are_fixed(*sizes: Any) -> bool:
    """Whether they are plain numbers, on which it is safe to branch."""
    if is_dynamo_compiling():  # where a symbol passes for an int
        from torch.fx.experimental.symbolic_shapes import has_static_value

        return all(has_static_value(n) for n in sizes)
    return all(isinstance(n, int) for n in sizes)


def as_constant(number: float) -> float:
    """A number for a description. torch.compile would make a symbol of it, and now guards on it."""
    if not is_dynamo_compiling():
        return number
    from torch.fx.experimental.symbolic_shapes import guard_scalar

    return guard_scalar(number)


def real_dtype(dtype: torch.dtype) -> torch.dtype:
    """`dtype.to_real()`, which torch.compile cannot follow."""
    return _PARTS.get(dtype, dtype)


def always_holds(condition: Any) -> bool:
    """Whether a comparison of sizes holds whatever the graph is given."""
    if not is_compiling():
        return not isinstance(condition, Tensor | torch.SymBool) and bool(condition)
    from torch.fx.experimental.symbolic_shapes import statically_known_true

    return statically_known_true(condition)


def is_unguarded() -> bool:
    """Whether a graph is being captured that, unlike torch.compile's, will have no guards."""
    if is_compiling():
        return not is_dynamo_compiling() and torch.onnx.is_in_onnx_export()
    return in_jit_trace()


def for_example(condition: Any) -> bool:
    """Decides a check. For ONNX that adds no guard, which would only narrow the dynamic sizes."""
    if is_unguarded() and isinstance(condition, torch.SymBool):
        return bool(condition.node.hint)
    return bool(condition)


def checking_the_example() -> contextlib.AbstractContextManager[None]:
    """For branches that only raise or warn. The tracer would warn of each of them."""
    return _without_tracer_warnings() if torch.jit.is_tracing() else contextlib.nullcontext()


@contextlib.contextmanager
def _without_tracer_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", torch.jit.TracerWarning)
        yield


def differ(shape: Sequence[Any], other: Sequence[Any]) -> bool:
    """Compares two shapes for a check, as `for_example` does."""
    if not is_unguarded():
        return shape != other
    with checking_the_example():
        return len(shape) != len(other) or any(for_example(m != n) for m, n in zip(shape, other))


def larger(a: Any, b: Any) -> Any:
    if isinstance(a, Tensor) or isinstance(b, Tensor):
        return (a + b + abs(a - b)) // 2
    return max(a, b) if are_fixed(a, b) else torch.sym_max(a, b)


def in_graph(size: Any, device: torch.device) -> Tensor:
    """A size as a tensor of one element, about which an exporter assumes nothing."""
    return torch.zeros(1, dtype=torch.int64, device=device) + size


def part(x: Tensor, dim: int, start: Any, size: Any) -> Tensor:
    """As `narrow`, but a copy if sizes are symbolic.

    An exporter asks whether a view is contiguous. If the example's is, it takes the view's size and
    that of `x` to be equal for every input.
    """
    if are_fixed(x.shape[dim], start, size):
        return x.narrow(dim, start, size)
    return x.index_select(dim, torch.arange(size, device=x.device) + start)


def with_own_sizes(x: Tensor) -> Tensor:
    """A copy of `x` in a trace, whose sizes have names of their own in ONNX.

    TorchScript's exporter gives the sizes of all convolutions the same names, and onnxruntime then
    takes them to be equal.
    """
    return x.expand(x.shape).clone()


def refusing(x: Tensor, faults: Sequence[Tensor]) -> Tensor:
    """`x`, in a graph that raises an error if one of `faults` is true when it runs.

    An index out of range is the one error that TorchScript and ONNX share, and they keep it only if
    the result depends on it.
    """
    if not faults:
        return x
    sizes_do_not_suit_the_transform = functools.reduce(operator.or_, faults).long()
    return x * x.new_ones(1).index_select(0, sizes_do_not_suit_the_transform)
