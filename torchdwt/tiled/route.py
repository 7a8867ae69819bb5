"""The stages of a tile: read, upload, transform, download and write, as far as it needs them."""

import contextlib
from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

from torchdwt.memory import on_large_pages
from torchdwt.tiled import pipeline
from torchdwt.tiled.pipeline import Stage
from torchdwt.tiled.tiles import Tile

_DEPTH = 2  # buffers between two stages: one is filled while the other is emptied
_CPU = torch.device("cpu")

Work = Callable[[Tile, Any, Any], None]


def choose_device(device: Any, *homes: torch.device) -> torch.device:
    """`device`, checked and with its index. By default, the first of `homes` that is no CPU."""
    if device is None:
        device = next((home for home in homes if home != _CPU), _CPU)
    try:
        found = torch.empty(0, device=device).device
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).splitlines()[0].split(". ")[0]
        raise ValueError(f"device {str(device)!r} cannot be used: {reason}") from None
    if "meta" in [place.type for place in (found, *homes)]:
        raise ValueError("device 'meta' holds no data to transform")
    return found


def _allocate(elements: int, dtype: torch.dtype, device: torch.device, pinned: bool) -> Tensor:
    if pinned:
        return torch.empty(elements, dtype=dtype, device=device, pin_memory=True)
    return on_large_pages(torch.empty(elements, dtype=dtype, device=device))


class Route:
    """Data that is not on the computing device passes through buffers on the host."""

    def __init__(self, source: torch.device, device: torch.device, out: torch.device) -> None:
        self.device, self.homes = device, (source, out)
        self.cuda = device.type == "cuda"
        self.uploads = device not in (_CPU, source)
        self.downloads = device not in (_CPU, out)
        self._buffers: list[list[Tensor]] = []

    @property
    def copies(self) -> int:
        """How many windows the buffers hold. Torch rounds pinned ones up to a power of two."""
        return _DEPTH * (2 + 2 * self.uploads + 2 * self.downloads)

    def reserve(self, elements: int, dtype: torch.dtype) -> None:
        """Makes the buffers, and waits for whatever the caller has queued on the devices."""
        host, device = (_CPU, self.cuda), (self.device, False)
        places = [host] * self.uploads + [device, device] + [host] * self.downloads
        # Pinning needs a context, and would make one on the current GPU.
        with torch.cuda.device(self.device) if self.cuda else contextlib.nullcontext():
            self._buffers = [
                [_allocate(elements, dtype, *at) for _ in range(_DEPTH)] for at in places
            ]
        for place in {self.device, *self.homes}:
            if place.type == "cuda":
                torch.cuda.synchronize(place)

    def _on_device(self, work: Work) -> Stage:
        return Stage(work, torch.cuda.Stream(self.device) if self.cuda else None)

    def _transfer(self, tile: Tile, source: Tensor, target: Tensor) -> None:
        used = torch.Size(tile.shape).numel()
        target[:used].copy_(source[:used], non_blocking=self.cuda)

    def run(self, tiles: Iterable[Tile], read: Work, transform: Work, write: Work) -> None:
        on_device, transfer = self._on_device, self._transfer
        first = [Stage(read), on_device(transfer)] if self.uploads else [on_device(read)]
        last = [on_device(transfer), Stage(write)] if self.downloads else [on_device(write)]
        # Apple's GPUs crash when several threads drive them, and other devices promise nothing.
        threaded = all(place.type in ("cpu", "cuda") for place in (self.device, *self.homes))
        run = pipeline.run if threaded else pipeline.run_in_turn
        run(tiles, [*first, on_device(transform), *last], self._buffers)
