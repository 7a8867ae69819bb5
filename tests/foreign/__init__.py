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

from torchdwt.engine.dispatch import operators

# In the order of DType in csrc/core/numbers.h.
FLOATS = torch.float16, torch.bfloat16, torch.float32, torch.float64
DTYPES = *FLOATS, torch.int8, torch.int16, torch.int32, torch.int64


def block(data):
    return struct.pack("q", len(data)) + bytes(data)


def numbers(values):
    return block(struct.pack(f"{len(values)}q", *values))


def storage_of(tensor):
    """A view of its bytes."""
    return memoryview(torch.empty(0, dtype=torch.uint8).set_(tensor.untyped_storage()).numpy())


class Engine:
    """Stands in for the operators of csrc/schemas.h."""

    def __init__(self, process):
        self.process, self.runs = process, 0
        self.transform = SimpleNamespace(default=self.compute)
        self.transform_ = SimpleNamespace(
            default=lambda x, out, _, text: self.run(x, [out], (), text)
        )

    def compute(self, inputs, sizes, description):
        outputs = [out.zero_() for out in operators.empty_outputs(inputs, sizes, description)]
        self.run(inputs, outputs, sizes, description)
        return outputs

    def run(self, inputs, outputs, sizes, description):
        tensors = [*inputs, *outputs]
        request = [block(description.encode()), numbers([torch.get_num_threads(), len(inputs)])]
        request += [numbers(sizes), numbers([len(tensors)])]
        for x in tensors:
            kind = DTYPES.index(x.dtype.to_real()), x.is_complex(), x.storage_offset() * x.itemsize
            request += [numbers(kind), numbers(x.shape), numbers(x.stride()), block(storage_of(x))]
        self.process.stdin.write(b"".join(request))
        self.process.stdin.flush()
        for x in tensors:
            storage_of(x)[:] = self.read_block()
        self.runs += 1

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
        with mock.patch.object(operators, "kernels", Engine(process)) as engine:
            yield
        assert engine.runs, "no test reached the engine"
