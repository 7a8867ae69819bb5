"""Checks of the arguments that the public functions share. Each is checked once, on the way in."""

import functools
import operator
from collections.abc import Callable, Sequence
from numbers import Number
from typing import Any, cast

import numpy as np
import torch
from numpy.exceptions import AxisError
from torch import Tensor
from torch.compiler import is_compiling

from torchdwt.cache import Cache
from torchdwt.engine.symbolic import always_holds, checking_the_example, differ
from torchdwt.torch_private import in_jit_trace
from torchdwt.wavelets import Wavelet

Dims = int | Sequence[int]

# Values of these types cannot change, and equal only what means the same: unlike 1.0 or True.
_CONSTANT = frozenset([str, int, type(None), Wavelet, torch.Size])
_answers = Cache(4 << 20)
_FLOATING = (torch.float32, torch.float64, torch.float16, torch.bfloat16)
_WIDE = (torch.int32, torch.uint32, torch.int64, torch.uint64)  # more digits than float32 holds
# The dtype of the coefficients with `integer=True`, for each dtype of the signal.
_LOSSLESS = {
    torch.bool: torch.int16,
    torch.uint8: torch.int16,
    torch.int8: torch.int16,
    torch.int16: torch.int16,
    torch.uint16: torch.int32,
    torch.int32: torch.int32,
    torch.uint32: torch.int64,
    torch.int64: torch.int64,
}


def remembered[Check: Callable[..., Any]](
    key_of: Callable[[Any], Any] | None = None,
) -> Callable[[Check], Check]:
    """Caches the checks of a function's arguments, which can cost more than a small transform.

    The first argument of a check is what its caller has found out, such as a shape. The answer
    must depend on `key_of` that alone. The others are as the user gave them. Sizes may be symbolic,
    so a check may branch on them to raise or warn, but not to choose its answer.
    """

    def decorate(check: Check) -> Check:
        @functools.wraps(check)
        def call(found: Any, *arguments: Any) -> Any:
            if is_compiling() or in_jit_trace():
                with checking_the_example():
                    return check(found, *arguments)
            for argument in arguments:
                kind = type(argument)
                if kind not in _CONSTANT and not (
                    kind is tuple and _CONSTANT.issuperset(map(type, argument))
                ):
                    return check(found, *arguments)
            key = check, key_of(found) if key_of else found, arguments
            try:
                answer = _answers.get(key)
            except TypeError:  # a symbolic size has no hash
                return check(found, *arguments)
            if answer is None:
                _answers.keep(key, answer := check(found, *arguments))
            return answer

        return cast(Check, call)

    return decorate


def _holds_tensor(data: Any) -> bool:
    if isinstance(data, list | tuple):
        kinds = set(map(type, data))
        return not kinds <= {float, int} and any(_holds_tensor(item) for item in data)
    return isinstance(data, Tensor)


def _stacked(items: Sequence[Any], name: str) -> Tensor:
    """Unlike NumPy, this keeps the device and the gradients of the tensors among the items."""
    tensors = [as_tensor(item, name) for item in items]
    if any(differ(x.shape, tensors[0].shape) for x in tensors):
        shapes = [tuple(x.shape) for x in tensors]
        raise TypeError(f"{name} must be a tensor or a rectangular array, got {shapes!s:.80}")
    device = next(x.device for x, item in zip(tensors, items) if _holds_tensor(item))
    dtype = functools.reduce(torch.promote_types, [x.dtype for x in tensors])
    return torch.stack([x.to(device, dtype) for x in tensors])


def _from_array(data: Any, name: str) -> Tensor:
    try:
        array = np.asarray(data)
        if array.dtype == object and all(isinstance(item, Number) for item in array.flat):
            plain = np.array(array.tolist())  # still objects for a Fraction or a huge integer
            array = plain.astype(float) if plain.dtype == object else plain
    except (ValueError, RuntimeError, OverflowError) as error:
        raise TypeError(f"{name} must be a tensor or a rectangular array: {error}") from None
    if array.dtype.kind not in "biufc" or array.dtype.char in "gG":
        raise TypeError(f"{name} must be a tensor or an array of numbers, got {data!r:.80}")
    odd_strides = any(step < 0 or step % array.itemsize for step in array.strides)
    if odd_strides or not (array.dtype.isnative and array.flags.writeable and array.flags.aligned):
        array = array.astype(array.dtype.newbyteorder("="))
    return torch.from_numpy(array)


def as_tensor(data: Any, name: str) -> Tensor:
    """`data` as a dense tensor. An array shares its memory, if torch can take its layout."""
    if not isinstance(data, Tensor):
        return _stacked(data, name) if _holds_tensor(data) else _from_array(data, name)
    if data.layout != torch.strided or data.is_nested:
        raise TypeError(f"{name} must be a dense tensor, got a nested or {data.layout} one")
    return data


def working_dtype(dtype: torch.dtype, name: str, integer: bool = False) -> torch.dtype:
    """The dtype of the transform of a tensor of `dtype`."""
    if integer:
        if dtype not in _LOSSLESS:
            raise TypeError(
                f"integer=True needs {name} to have an integer dtype that fits int64, got {dtype}"
            )
        return _LOSSLESS[dtype]
    if dtype in _FLOATING or dtype.is_complex:
        return dtype
    if dtype in _LOSSLESS or dtype == torch.uint64:
        return torch.get_default_dtype()
    raise TypeError(
        f"{name} must be float16, bfloat16, float32, float64, complex, integer or bool, got {dtype}"
    )


def as_signal(data: Any, name: str, integer: bool = False) -> Tensor:
    """`data` in the dtype of its transform. Unlike `as_operand`, this rounds wide integers."""
    x = as_tensor(data, name)
    if x.dtype in _FLOATING and not integer:
        return x
    dtype = working_dtype(x.dtype, name, integer)
    return x if dtype == x.dtype else x.to(dtype)


def precise_dtype(dtype: torch.dtype, device: torch.device) -> torch.dtype | None:
    """float64, if the transform of `dtype` is computed in that and rounded afterwards."""
    return torch.float64 if dtype in _WIDE and device.type != "mps" else None


def as_operand(data: Any, name: str, integer: bool = False) -> tuple[Tensor, torch.dtype | None]:
    """What to transform, and the dtype to which the results must then be `rounded`, if any.

    Integers of 32 and 64 bits give the default dtype, like narrower ones. But float32 would drop
    their last digits, which may be all that the details hold, so they are transformed in float64.
    """
    x = as_tensor(data, name)
    if x.dtype in _FLOATING and not integer:
        return x, None
    precise = None if integer else precise_dtype(x.dtype, x.device)
    if precise is None:
        return as_signal(x, name, integer), None
    return x.to(precise), working_dtype(x.dtype, name)


def as_operands(named: Sequence[tuple[str, Any]]) -> tuple[list[Tensor], torch.dtype | None]:
    """`as_operand` for tensors that go together, promoted to one dtype."""
    pairs = [as_operand(data, name) for name, data in named]
    model, device = named[0][0], pairs[0][0].device
    for (name, _), (x, _) in zip(named, pairs):
        if x.device != device:
            raise ValueError(f"{name} has device {x.device}, but {model} has {device}")
    precise = functools.reduce(torch.promote_types, [x.dtype for x, _ in pairs])
    result = functools.reduce(torch.promote_types, [dtype or x.dtype for x, dtype in pairs])
    return [x.to(precise) for x, _ in pairs], None if result == precise else result


def rounded(x: Tensor, dtype: torch.dtype | None) -> Tensor:
    return x if dtype is None else x.to(dtype)


def as_int(value: Any, name: str) -> Any:
    """An int, which may be symbolic."""
    if isinstance(value, bool) or not hasattr(type(value), "__index__"):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    return value if isinstance(value, int | torch.SymInt) else operator.index(value)


def as_size(value: Any, name: str) -> Any:
    """As `as_int`, but a size that `torch.jit.trace` is following stays a tensor."""
    number = as_int(value, name)
    return value if isinstance(value, Tensor) and torch.jit.is_tracing() else number


class RepeatedDimError(ValueError):
    """A dim is named twice. The transforms of one level catch this, as PyWavelets allows it."""


def as_dims(dim: Any, shape: Sequence[int], name: str) -> tuple[int, ...]:
    """Distinct dims of `shape`, none of them empty, counted from the end."""
    given = list(dim) if isinstance(dim, list | tuple | range) or _is_vector(dim) else [dim]
    rank, dims = len(shape), []
    if not given:
        raise ValueError(f"{name} must name at least one dim, got {dim!r}")
    for value in given:
        index = operator.index(as_int(value, name))
        if not -rank <= index < rank:
            valid = f"from {-rank} to {rank - 1}" if rank else "a dim, and a scalar has none"
            too_few = f". It has too few dims to transform {len(given)}" * (len(given) > rank > 0)
            # Both an IndexError, as in torch, and a ValueError, as in PyWavelets.
            raise AxisError(
                f"{name} must be {valid} for shape {tuple(shape)}, got {index}{too_few}"
            )
        if index % rank - rank in dims:
            raise RepeatedDimError(f"{name} must name each dim once, got {dim!r} for {rank} dims")
        if always_holds(shape[index] == 0):
            raise ValueError(f"{name} {index} is empty in shape {tuple(shape)}; it needs a sample")
        dims.append(index % rank - rank)
    return tuple(dims)


def _is_vector(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 1
