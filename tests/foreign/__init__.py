"""A pytest plugin that sends the kernels' work to another process, which runs serve.cpp.

So the tests can check an engine that was built for another processor or C++ library:

    pytest -p foreign --engine "qemu-aarch64 build/arm64/serve" tests/engine/test_engine.py

Storages are copied there and back whole, so the tensors of one call must not share one.
"""

import shlex
import struct
import subprocess
from types import SimpleNamespace
from unittest import mock

import pytest
import torch

from torchdwt.engine import native

# In the order of DType in csrc/core/numbers.h.
FLOATS = torch.float16, torch.bfloat16, torch.float32, torch.float64
DTYPES = *FLOATS, torch.int8, torch.int16, torch.int32, torch.int64


def number(value):
    return struct.pack("q", value)


def block(data):
    return number(len(data)) + bytes(data)


def storage_of(tensor):
    """A view of its bytes."""
    return memoryview(torch.empty(0, dtype=torch.uint8).set_(tensor.untyped_storage()).numpy())


class Engine:
    """Stands in for the operators of csrc/schemas.h."""

    def __init__(self, process):
        self.process, self.runs = process, 0
        self.plan = SimpleNamespace(default=lambda like, text: self.ask(like.dtype, text, []))
        self.run = SimpleNamespace(default=self.run_plan)
        self.compute = SimpleNamespace(default=lambda inputs, text: [])  # the caller then runs

    def run_plan(self, inputs, outputs, text):
        tensors = [*inputs, *outputs]
        self.ask(tensors[0].dtype, text, tensors)
        self.runs += 1

    def ask(self, dtype, text, tensors):
        request = [number(DTYPES.index(dtype)), number(torch.get_num_threads())]
        request += [block(text.encode()), number(len(tensors))]
        for x in tensors:
            request += [block(storage_of(x)), number(x.storage_offset() * x.element_size())]
        self.process.stdin.write(b"".join(request))
        self.process.stdin.flush()
        summary = memoryview(self.read_block()).cast("q").tolist()
        for x in tensors:
            storage_of(x)[:] = self.read_block()
        return summary

    def read_block(self):
        size = self.process.stdout.read(8)
        if not size:
            pytest.fail(f"the engine ended with status {self.process.wait()}")
        return self.process.stdout.read(*struct.unpack("q", size))


def pytest_addoption(parser):
    parser.addoption("--engine", required=True, help="the command that starts serve.cpp")


@pytest.fixture(scope="session", autouse=True)
def _foreign_engine(pytestconfig):
    command = shlex.split(pytestconfig.getoption("engine"))
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        with mock.patch.object(native, "kernels", Engine(process)) as engine:
            yield
        assert engine.runs, "no test reached the engine"
