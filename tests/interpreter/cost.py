"""Runs one workload in the interpreter, checks its values and sums up its launches."""

from typing import NamedTuple

import torch

from interpreter import torch_kernels
from interpreter.gpus import Gpu
from interpreter.machine_code import Launch, interpreted
from interpreter.workloads import Budget, Workload, tensors_of

# Relative to a tensor's largest value. A split pass may round to the stored type twice.
TOLERANCES = {torch.float64: 1e-12, torch.float32: 1e-5, torch.float16: 2e-3, torch.bfloat16: 2e-2}


class Cost(NamedTuple):
    gpu: Gpu  # that the call was planned for
    elements: int  # of the signal
    element_bytes: int
    ours: list[Launch]
    torchs: list[torch_kernels.TorchKernel]  # their instructions are not counted
    mismatch: str  # with the CPU engine; empty if there is none

    def per_element(self, warp_instructions: float) -> float:
        return 32 * warp_instructions / self.elements

    def in_tensors(self, size: float) -> float:
        return size / (self.elements * self.element_bytes)

    def in_copies(self, seconds: float) -> float:
        return seconds / self.gpu.seconds_to_move(2 * self.elements * self.element_bytes)

    @property
    def launches(self) -> int:
        return len(self.ours) + len(self.torchs)

    @property
    def instructions(self) -> float:
        return self.per_element(sum(sum(launch.issued) for launch in self.ours))

    @property
    def torch_traffic(self) -> float:
        return sum(kernel.elements for kernel in self.torchs) / self.elements

    @property
    def traffic(self) -> float:
        return self.in_tensors(sum(launch.moved_bytes for launch in self.ours)) + self.torch_traffic

    @property
    def least_copies(self) -> float:
        seconds = sum(max(self.gpu.least_seconds(launch).values()) for launch in self.ours)
        return self.in_copies(seconds) + self.torch_traffic / 2

    @property
    def copies(self) -> float:
        """The estimate of the time."""
        return self.in_copies(sum(map(self.gpu.seconds, self.ours))) + self.torch_traffic / 2

    def misses(self, budget: Budget) -> list[str]:
        return [
            f"{name} above {limit}"
            for name, limit in budget._asdict().items()
            if round(getattr(self, name), 2) > limit
        ]


def _mismatch(actual: list[torch.Tensor], expected: list[torch.Tensor]) -> str:
    for got, wanted in zip(actual, expected, strict=True):
        tolerance = TOLERANCES.get(wanted.dtype, 0) * wanted.detach().abs().max().item()
        try:
            torch.testing.assert_close(got, wanted, rtol=0, atol=tolerance)
        except AssertionError as error:
            return str(error)
    return ""


def count(workload: Workload, direction: str, gpu: Gpu) -> Cost:
    expected = tensors_of(workload.prepare(direction)())
    call = workload.prepare(direction)
    with interpreted(gpu.processors, gpu.shared_bytes) as ours, torch_kernels.recorded() as torchs:
        actual = tensors_of(call())
    elements = torch.Size(workload.shape).numel()
    return Cost(gpu, elements, workload.dtype.itemsize, ours, torchs, _mismatch(actual, expected))
