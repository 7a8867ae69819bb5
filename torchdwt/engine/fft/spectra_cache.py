"""Keeps the spectra of the filter banks that were used last, up to a number of bytes."""

import os
import threading
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future
from typing import Any, NamedTuple

import torch
from torch import Tensor

MAX_BYTES = 128 << 20
MAX_BANKS = 64
_BYTES_AT_ONCE = 1 << 20  # of parts, for each thread that is started to make them


class _Entry(NamedTuple):
    parts: list[Any]
    nbytes: int


_banks: dict[Hashable, _Entry] = {}  # least recently used first
# A CUDA graph reads these by address whenever it is replayed, so they are never freed.
_captured: dict[Hashable, _Entry] = {}
_lock = threading.Lock()


def cached[Part: tuple[Any, ...]](
    key: Hashable, parts: Iterator[Part], device: torch.device
) -> Iterator[Part]:
    """Yields what is kept under `key`, or else draws on `parts`, and keeps them if they fit.

    A part is a piece of a bank, with tensors among its fields.
    `parts` runs `unwatched`, so it must make its tensors from plain numbers.
    """
    entry = _captured.get(key) or _banks.get(key)
    if is_capturing(device):
        if entry is None:
            raise RuntimeError(
                "a CUDA graph cannot make the wavelets' spectra. Make the same call once before "
                f"capturing it. The spectra must fit in {MAX_BYTES >> 20} MiB."
            )
        yield from _captured.setdefault(key, entry).parts
    elif entry is not None:
        _keep(key, entry)
        yield from map(_on_this_stream, entry.parts)
    else:
        kept: list[Part] = []
        nbytes = 0
        is_done = False
        while not is_done:
            made, is_done = unwatched(lambda: _make_some(parts, device))
            nbytes += made.nbytes
            kept = [*kept, *made.parts] if nbytes <= MAX_BYTES else []
            yield from map(_on_this_stream, made.parts)
        if kept:
            _keep(key, _Entry(kept, nbytes))


def unwatched[Result](work: Callable[[], Result]) -> Result:
    """Runs `work` where no tracer, mode or torch.func transform sees it.

    Tensors that are made under one of those belong to it, and would spoil a later call. They all
    act on one thread only, so a new thread is free of them.
    """
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run)
    thread.start()
    thread.join()
    return outcome.result()


def _make_some[Part: tuple[Any, ...]](
    parts: Iterator[Part], device: torch.device
) -> tuple[_Entry, bool]:
    """The next few, and whether they were the last."""
    made: list[Part] = []
    nbytes = 0
    while nbytes < _BYTES_AT_ONCE and (part := next(parts, None)) is not None:
        made.append(part)
        nbytes += sum(tensor.nbytes for tensor in _tensors(part))
    if device.type == "cuda":  # any stream may read them from now on
        torch.cuda.current_stream(device).synchronize()
    return _Entry(made, nbytes), nbytes < _BYTES_AT_ONCE


def _tensors(part: tuple[Any, ...]) -> list[Tensor]:
    return [field for field in part if isinstance(field, Tensor)]


def is_capturing(device: torch.device) -> bool:
    return device.type == "cuda" and torch.cuda.is_current_stream_capturing()


def _on_this_stream[Part: tuple[Any, ...]](part: Part) -> Part:
    """If the part is freed, its memory is not reused until this stream has read it."""
    for tensor in _tensors(part):
        if tensor.is_cuda and not torch.compiler.is_exporting():
            tensor.record_stream(torch.cuda.current_stream(tensor.device))
    return part


def _keep(key: Hashable, entry: _Entry) -> None:
    with _lock:
        _banks.pop(key, None)
        _banks[key] = entry
        while len(_banks) > MAX_BANKS or sum(one.nbytes for one in _banks.values()) > MAX_BYTES:
            del _banks[next(iter(_banks))]


def _renew_lock() -> None:
    """A thread that held the lock at a fork does not exist in the child."""
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)
