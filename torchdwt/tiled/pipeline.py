"""The scheduler: passes items through stages that all work at once.

Each stage has a thread. Neighbours share a few buffers, which go downstream full and come back
empty. A stage on a CUDA stream only queues its work, so a buffer always travels with the event
after which its new holder may touch it; a stage on the host is done on return, and sends no event.
"""

import contextlib
import queue
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import torch


class Stage(NamedTuple):
    """`work(item, input, output)`. The first stage has no input, and the last no output."""

    work: Callable[[Any, Any, Any], None]
    stream: Any = None  # None for work on the host

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        if self.stream is None:
            yield
            return
        try:
            with torch.cuda.stream(self.stream):
                yield
        finally:  # after an error too: the buffers are about to be freed
            self.stream.synchronize()

    def wait(self, event: Any) -> None:
        if event is not None and self.stream is None:
            event.synchronize()
        elif event is not None:
            self.stream.wait_event(event)

    def record(self) -> Any:
        return None if self.stream is None else self.stream.record_event()


class _Link:
    """The buffers between two stages. `None` in a queue wakes its reader and ends it."""

    def __init__(self, buffers: Iterable[Any]) -> None:
        self.full: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.empty: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for buffer in buffers:
            self.empty.put((buffer, None))


class _Run:
    def __init__(self, items: Iterable[Any], buffers: Sequence[Sequence[Any]], gpu: Any) -> None:
        self.items = items
        self.gpu = gpu
        self.links = [_Link(ring) for ring in buffers]
        self.errors: list[BaseException] = []

    def fail(self, error: BaseException) -> None:
        self.errors.append(error)
        for link in self.links:
            link.full.put(None)
            link.empty.put(None)

    def serve(self, index: int, stage: Stage) -> None:
        links = [None, *self.links, None]
        try:
            # A thread starts on GPU 0. Going back there from a stream, or waiting for an event
            # there, would make a context on it.
            if self.gpu is not None:
                torch.cuda.set_device(self.gpu)
            with torch.inference_mode(), stage.running():
                self._pump(stage, links[index], links[index + 1])
        except BaseException as error:
            self.fail(error)

    def _pump(self, stage: Stage, before: _Link | None, after: _Link | None) -> None:
        arrivals = iter(before.full.get, None) if before else ((x, None, None) for x in self.items)
        for item, source, filled in arrivals:
            vacancy = after.empty.get() if after else (None, None)
            if self.errors:
                return
            target, freed = vacancy
            stage.wait(filled)
            stage.wait(freed)
            stage.work(item, source, target)
            done = stage.record()
            if before:
                before.empty.put((source, done))
            if after:
                after.full.put((item, target, done))
        if after:
            after.full.put(None)


def run(items: Iterable[Any], stages: Sequence[Stage], buffers: Sequence[Sequence[Any]]) -> None:
    """Takes each item through `stages`, in order. `buffers[k]` lie between stages k and k + 1.

    The first error stops every stage, and is raised once none of them is working.
    """
    gpu = next((stage.stream.device for stage in stages if stage.stream is not None), None)
    state = _Run(items, buffers, gpu)
    with ThreadPoolExecutor(len(stages), "torchdwt stage") as pool:
        try:
            wait([pool.submit(state.serve, *numbered) for numbered in enumerate(stages)])
        except BaseException as error:  # Ctrl-C arrives on this thread
            state.fail(error)
    if state.errors:
        raise state.errors[0]


def run_in_turn(
    items: Iterable[Any], stages: Sequence[Stage], buffers: Sequence[Sequence[Any]]
) -> None:
    """As `run`, but on the calling thread alone."""
    between = [None, *[ring[0] for ring in buffers], None]
    with torch.inference_mode():
        for item in items:
            for stage, source, target in zip(stages, between, between[1:]):
                with stage.running():
                    stage.work(item, source, target)
