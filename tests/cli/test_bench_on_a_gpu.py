"""What `torchdwt bench` measures on a GPU, against a stand-in with a queue and two clocks."""

import argparse
import math
import types

import pytest
import torch

from torchdwt.bench import report, stopwatch
from torchdwt.cli.commands import bench

L2 = 72 << 20


class Gpu:
    """Work starts once it has been launched, and once earlier work is done."""

    def __init__(self):
        self.host = self.done = 0.0

    def launch(self, host_seconds, device_seconds):
        self.host += host_seconds
        self.done = max(self.done, self.host) + device_seconds

    def synchronize(self):
        self.host = max(self.host, self.done)

    def event(self, enable_timing):
        event = types.SimpleNamespace(synchronize=self.synchronize)
        event.record = lambda: setattr(event, "at", max(self.done, self.host))
        event.elapsed_time = lambda end: 1e3 * (end.at - event.at)
        return event

    def empty(self, size, dtype, device):
        assert size > L2
        return types.SimpleNamespace(zero_=lambda: self.launch(5e-6, size / 1e12))


@pytest.fixture
def gpu(monkeypatch):
    gpu = Gpu()
    cuda = types.SimpleNamespace(
        Event=gpu.event,
        synchronize=gpu.synchronize,
        current_device=lambda: 0,
        get_device_properties=lambda index: types.SimpleNamespace(L2_cache_size=L2),
    )
    stand_in = types.SimpleNamespace(cuda=cuda, empty=gpu.empty, uint8=torch.uint8)
    monkeypatch.setattr(stopwatch, "torch", stand_in)
    monkeypatch.setattr(stopwatch, "time", types.SimpleNamespace(perf_counter=lambda: gpu.host))
    monkeypatch.setattr(stopwatch, "peak_growth", lambda call, device: 0)
    return gpu


def test_the_host_and_the_gpu_are_timed_apart(gpu):
    calls = {
        "many launches": lambda: [gpu.launch(1e-5, 1e-6) for _ in range(100)],
        "one long kernel": lambda: gpu.launch(2e-5, 3e-3),
    }
    measurements = stopwatch.race(calls, 0.1, "cuda")
    many, one = measurements.values()
    assert (many.median, many.host, many.device) == pytest.approx((1e-3, 1e-3, 1e-4), rel=0.01)
    assert (one.median, one.host, one.device) == pytest.approx((3e-3, 2e-5, 3e-3), rel=0.01)
    _, head, first, _ = report.table(report.Result("title", 1, measurements)).splitlines()
    assert head.split()[-4:] == ["host", "ms", "GPU", "ms"]
    assert first.split()[-2:] == ["1.000", "0.100"]


@pytest.mark.parametrize("dtype", ["float16", "float32", "float64"])
def test_a_quick_run_has_an_input_far_larger_than_l2(gpu, dtype):
    parser = argparse.ArgumentParser()
    bench.add_arguments(parser)
    workloads = bench._workloads(parser.parse_args(["--quick", "--dtype", dtype]), "cuda")
    largest = max(math.prod(work.shape) for work in workloads)
    assert largest * getattr(torch, dtype).itemsize >= 4 * L2
