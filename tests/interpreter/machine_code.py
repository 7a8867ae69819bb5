"""Receives launches from the stand-in runtime, and has sass/ run them."""

import contextlib
import ctypes
import functools
import math
from collections import Counter
from collections.abc import Iterator
from ctypes import POINTER, c_bool, c_char_p, c_int64, c_uint64, c_void_p
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import torch

from interpreter import toolchain
from interpreter.cubins import BANKS, Cubin, Kernel, opcode_of
from torchdwt.engine.dispatch import operators


class InterpreterError(RuntimeError):
    """A kernel made a fault, or has an instruction that the interpreter does not know."""


# These mirror sass/launch.h and runtime.h.
class _Bytes(ctypes.Structure):
    _fields_ = (("data", c_char_p), ("size", c_int64))


class _Request(ctypes.Structure):
    _fields_ = (
        ("kernel", c_char_p),
        ("grid", c_int64 * 3),
        ("block", c_int64 * 3),
        ("shared_bytes", c_int64),
        ("arguments", c_void_p),
        ("memory", c_void_p),
        ("memory_count", c_int64),
    )


class _Code(ctypes.Structure):
    _fields_ = (
        ("length", c_int64),
        ("text", POINTER(c_char_p)),
        ("encodings", POINTER(c_uint64)),
        ("banks", _Bytes * BANKS),
        ("shared_bytes", c_int64),
        ("stack_bytes", c_int64),
    )


class Traffic(ctypes.Structure):
    _fields_ = tuple((name, c_int64) for name in ("bytes", "sectors", "footprint", "lines"))


class Counts(ctypes.Structure):
    _fields_ = (
        ("loaded", Traffic),
        ("stored", Traffic),
        ("shared_requests", c_int64),
        ("shared_cycles", c_int64),
        ("local_bytes", c_int64),
        ("loading_warps", c_int64),
        ("round_trips", c_int64),
        ("longest_warp", c_int64),
        ("longest_warps", c_int64),
    )


_OnLaunch = ctypes.CFUNCTYPE(c_bool, POINTER(_Request))


class _Settings(ctypes.Structure):
    _fields_ = (("processors", c_int64), ("shared_bytes", c_int64), ("on_launch", _OnLaunch))


class Launch(NamedTuple):
    kernel: Kernel
    blocks: int
    threads: int  # of a block
    shared_bytes: int
    issued: list[int]  # how often warps issued each instruction of the kernel
    counts: Counts

    @property
    def block_warps(self) -> int:
        return math.ceil(self.threads / 32)

    @property
    def moved_bytes(self) -> int:
        return self.counts.loaded.bytes + self.counts.stored.bytes

    def by_opcode(self) -> Counter[str]:
        totals: Counter[str] = Counter()
        for text, times in zip(self.kernel.text, self.issued):
            if times:
                totals[opcode_of(text)] += times
        return totals


class Interpreter:
    """A library of the given sources, whose launches are interpreted."""

    def __init__(self, name: str, sources: list[Path]) -> None:
        self.library = ctypes.CDLL(toolchain.build(name, sources))
        self.library.interpret.restype = c_char_p
        self._cubins = [Cubin(toolchain.object_of(s)) for s in sources if s.suffix == ".cu"]
        self._kernels: dict[str, Kernel] = {}

    def _kernel(self, symbol: str) -> Kernel:
        if symbol not in self._kernels:
            cubin = next(cubin for cubin in self._cubins if symbol in cubin.usage)
            self._kernels[symbol] = cubin.kernel(symbol)
        return self._kernels[symbol]

    def _run(self, request: _Request) -> Launch:
        kernel = self._kernel(request.kernel.decode())
        length = len(kernel.text)
        code = _Code(
            length=length,
            text=(c_char_p * length)(*map(str.encode, kernel.text)),
            encodings=(c_uint64 * (2 * length))(*kernel.encodings),
            banks=tuple(_Bytes(bank, len(bank)) for bank in kernel.banks),
            shared_bytes=kernel.shared_bytes,
            stack_bytes=kernel.stack_bytes,
        )
        counts, issued = Counts(), (c_int64 * length)()
        if fault := self.library.interpret(*map(ctypes.byref, (request, code, counts, issued))):
            raise InterpreterError(f"{kernel.name}: {fault.decode()}")
        blocks, threads = math.prod(request.grid), math.prod(request.block)
        shared_bytes = kernel.shared_bytes + request.shared_bytes
        return Launch(kernel, blocks, threads, shared_bytes, list(issued), counts)

    @contextlib.contextmanager
    def device(self, processors: int, shared_bytes: int) -> Iterator[list[Launch]]:
        """Serves the library's launches as a GPU with such processors, and lists them."""
        launches: list[Launch] = []
        failures: list[BaseException] = []

        @_OnLaunch
        def on_launch(request: ctypes._Pointer[_Request]) -> bool:
            try:
                launches.append(self._run(request.contents))
            except BaseException as failure:  # it cannot pass through the launcher
                failures.append(failure)
            return not failures

        _Settings.in_dll(self.library, "runtime_settings").__init__(
            processors, shared_bytes, on_launch
        )
        try:
            yield launches
        finally:
            if failures:
                raise failures[0] from None


@functools.cache
def _back_end() -> Interpreter:
    patterns = "cuda/*.cu", "cuda/*.cpp", "core/*.cpp", "maps/*.cpp"
    sources = [path for pattern in patterns for path in sorted(toolchain.CSRC.glob(pattern))]
    for name in ("bind.cpp", "probe.cu"):  # these ask questions of a real device
        sources.remove(toolchain.CSRC / "cuda" / name)
    return Interpreter("back_end", [*sources, toolchain.HERE / "bind.cpp"])


@contextlib.contextmanager
def interpreted(processors: int, shared_bytes: int) -> Iterator[list[Launch]]:
    """Sends CPU tensors through the CUDA back end. Yields a list of the launches."""
    with (
        _back_end().device(processors, shared_bytes) as launches,
        mock.patch.object(operators, "kernels", torch.ops.torchdwt_interpreted),
    ):
        yield launches
