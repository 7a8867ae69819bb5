"""The scheduler, and its use of CUDA streams on a stand-in that records their order."""

import contextlib
import itertools
import threading

import pytest
import torch

import torchdwt
from torchdwt import tiled
from torchdwt.tiled import entry, pipeline, route
from torchdwt.tiled.pipeline import Stage


def test_neighbouring_items_are_in_all_stages_at_once():
    meeting, seen = threading.Barrier(3, timeout=30), []

    def stage(index):
        def work(item, source, target):
            if item + index == 2:
                meeting.wait()
            (seen if target is None else target)[:] += [item]

        return Stage(work)

    pipeline.run(range(5), [stage(k) for k in range(3)], [[[], []], [[], []]])
    assert seen == list(range(5))


def test_one_thread_drives_a_device_other_than_cuda():
    cpu, calls = torch.device("cpu"), []
    other = route.Route(cpu, torch.device("meta"), torch.device("meta"))
    other.reserve(4, torch.float32)

    def work(tile, source, target):
        calls.append((tile.shape, threading.get_ident()))

    other.run([torch.empty(n) for n in (3, 4)], work, work, work)
    assert calls == [((n,), threading.get_ident()) for n in (3, 3, 3, 4, 4, 4)]


@pytest.mark.parametrize("failing", range(3))
def test_an_error_in_any_stage_stops_the_others_and_reaches_the_caller(failing):
    def stage(index):
        def work(item, source, target):
            if (index, item) == (failing, 3):
                raise OSError("disk on fire")

        return Stage(work)

    before = threading.active_count()
    with pytest.raises(OSError, match="disk on fire"):
        pipeline.run(itertools.count(), [stage(k) for k in range(3)], [[1, 2], [3, 4]])
    assert threading.active_count() == before


class Timeline:
    """Who is known to have finished what, as vector clocks. Work on a stream is only queued, so the
    host learns of it, and other streams are ordered after it, through events alone.
    """

    def __init__(self):
        self.local, self.uses, self.streams = threading.local(), {}, []
        self.contexts = set()

    def host(self):
        return self.local.__dict__.setdefault("clock", {})

    def use(self, buffer):
        stream = getattr(self.local, "stream", None)
        known = self.host() if stream is None else stream.clock
        earlier = self.uses.get(buffer.untyped_storage().data_ptr())
        assert earlier is None or known.get(earlier[0], 0) >= earlier[1], "reused too early"
        if stream is not None:
            stream.clock[stream] = stream.clock.get(stream, 0) + 1
        self.uses[buffer.untyped_storage().data_ptr()] = stream and (stream, stream.clock[stream])

    def touch_gpu(self):
        """A call to CUDA makes a context on its thread's current GPU, which starts as GPU 0."""
        self.contexts.add(getattr(self.local, "device", torch.device("cuda:0")))

    def set_device(self, device):
        self.local.device = device
        self.touch_gpu()

    @contextlib.contextmanager
    def current(self, stream):
        self.local.stream = stream
        yield
        self.local.stream = None
        self.touch_gpu()  # torch restores the stream of the device that was current before

    @contextlib.contextmanager
    def on_device(self, device):
        self.set_device(device)
        yield
        del self.local.device


def learn(clock, other):
    clock.update({stream: max(count, clock.get(stream, 0)) for stream, count in other.items()})


class Event:
    def __init__(self, timeline, clock):
        self.timeline, self.clock = timeline, dict(clock)

    def synchronize(self):
        self.timeline.touch_gpu()
        learn(self.timeline.host(), self.clock)


class Stream:
    def __init__(self, timeline, device):
        self.timeline, self.clock, self.finished = timeline, {}, 0
        self.device = device
        timeline.streams.append(self)

    def record_event(self):
        return Event(self.timeline, self.clock)

    def wait_event(self, event):
        learn(self.clock, event.clock)

    def synchronize(self):
        self.finished = self.clock.get(self, 0)


@pytest.fixture
def on_cuda(monkeypatch):
    """Makes `tiled` take the route of a GPU, with its buffers on the host."""
    timeline, run, pinned = Timeline(), pipeline.run, []

    def watched(stage):
        def work(item, *buffers):
            for buffer in (b for b in buffers if b is not None):
                timeline.use(buffer)
            stage.work(item, *buffers)

        return stage._replace(work=work)

    def run_watched(items, stages, buffers):
        try:
            run(items, [watched(stage) for stage in stages], buffers)
        finally:
            assert all(s.finished == s.clock.get(s, 0) for s in timeline.streams)
            timeline.uses.clear()

    def allocate(elements, dtype, device, pin):
        pinned.append(pin)
        timeline.touch_gpu()
        return torch.empty(elements, dtype=dtype)

    def configure(source, out):
        places = [torch.device(name) for name in (source, "cuda:1", out)]
        monkeypatch.setattr(entry, "Route", lambda *_: route.Route(*places))
        return timeline, pinned

    monkeypatch.setattr(pipeline, "run", run_watched)
    monkeypatch.setattr(route, "_allocate", allocate)
    monkeypatch.setattr(torch.cuda, "Stream", lambda device: Stream(timeline, device))
    monkeypatch.setattr(torch.cuda, "stream", timeline.current)
    monkeypatch.setattr(torch.cuda, "set_device", timeline.set_device)
    monkeypatch.setattr(torch.cuda, "device", timeline.on_device)
    monkeypatch.setattr(torch.cuda, "synchronize", lambda device: None)
    return configure


@pytest.mark.parametrize("homes", list(itertools.product(["cpu", "cuda:1"], repeat=2)), ids=str)
def test_no_buffer_is_reused_before_its_event(homes, on_cuda):
    timeline, pinned = on_cuda(*homes)
    x = torch.randn(90, 101)
    y = tiled.lwt(x, torch.empty_like(x), "cdf97", 2, (0, 1), memory="60KiB")
    torch.testing.assert_close(y, torchdwt.lwt(x, "cdf97", 2, (0, 1)))
    assert sum(pinned) == 2 * homes.count("cpu")
    assert len(timeline.streams) == 2 * 3
    assert timeline.streams[0].finished >= 8


def test_no_other_gpu_gets_a_context(on_cuda):
    timeline, _ = on_cuda("cpu", "cpu")
    tiled.lwt(torch.ones(90, 101), torch.empty(90, 101), "haar", 1, (0, 1), memory="50KiB")
    assert timeline.contexts == {torch.device("cuda:1")}


def test_buffers_ignore_the_default_device(monkeypatch):
    x, out, empty = torch.randn(90, 101), torch.empty(90, 101), torch.empty
    # Pinning needs a GPU.
    monkeypatch.setattr(torch, "empty", lambda *a, pin_memory=False, **k: empty(*a, **k))
    with torch.device("meta"):
        assert route._allocate(8, torch.float32, torch.device("cpu"), pinned=True).is_cpu
        tiled.lwt(x, out, "cdf97", 2, (0, 1), memory="60KiB")
    torch.testing.assert_close(out, torchdwt.lwt(x, "cdf97", 2, (0, 1)))


@pytest.mark.parametrize("forgotten", [(Stream, "wait_event"), (Event, "synchronize")])
def test_the_stand_in_notices_a_missing_wait(forgotten, on_cuda, monkeypatch):
    on_cuda("cpu", "cpu")
    monkeypatch.setattr(*forgotten, lambda *arguments: None)
    with pytest.raises(AssertionError, match="reused too early"):
        tiled.lwt(torch.ones(90, 101), torch.empty(90, 101), "haar", 1, (0, 1), memory="50KiB")
