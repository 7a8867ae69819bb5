"""Keeps the spectra of the filter banks that were used last, up to a number of bytes."""

from __future__ import annotations

import threading
from collections.abc import Hashable, Iterator
from typing import Any, TypeVar

import torch

MAX_BYTES = 128 << 20
MAX_BANKS = 64

Part = TypeVar("Part", bound=Any)  # a piece of a bank, with a tensor called `spectra`

_banks: dict[Hashable, tuple[list[Any], int]] = {}  # parts and bytes, least recently used first
_lock = threading.Lock()


def cached(key: Hashable, parts: Iterator[Part]) -> Iterator[Part]:
    """Yields what is kept under `key`, or else draws on `parts`, and keeps them if they fit."""
    key = (key, torch.is_inference_mode_enabled())  # autograd refuses tensors made in that mode
    kept, nbytes = _banks.get(key, ([], 0))
    if kept:
        yield from kept
    else:
        for part in parts:
            nbytes += part.spectra.nbytes
            kept = [*kept, part] if nbytes <= MAX_BYTES else []
            yield part
    if kept:
        _keep(key, kept, nbytes)


def _keep(key: Hashable, parts: list[Any], nbytes: int) -> None:
    with _lock:
        _banks.pop(key, None)
        _banks[key] = parts, nbytes
        while len(_banks) > MAX_BANKS or sum(size for _, size in _banks.values()) > MAX_BYTES:
            del _banks[next(iter(_banks))]
