"""Room for large results: whether there is any, and how to get it quickly."""

import contextlib
import ctypes
import functools
import math
import mmap
import os
import re
import sys
from pathlib import Path

import torch
from torch import Tensor

LARGE_BYTES = 4 << 20  # from here on, large pages pay
_ALWAYS_FITS = 64 << 20  # asking the system would slow small calls down
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_fits(nbytes: int, device: torch.device, what: str, advice: str) -> None:
    """Raises a MemoryError if `device` has no room for `nbytes`, and passes if that is unknown.

    Linux may grant such an allocation, and kill the process while it is being filled.

    Args:
        what: the subject of the message, such as "the result of shape (8, 100)".
        advice: a sentence on how to need less.
    """
    if torch.compiler.is_compiling() or not isinstance(nbytes, int) or nbytes <= _ALWAYS_FITS:
        return
    if nbytes > (room := _room(device)):
        raise MemoryError(
            f"{what} needs {_in_units(nbytes)}, and {device} has room for {_in_units(room)}. "
            f"{advice}"
        )


def describe_room(device: torch.device) -> str:
    room = _room(device)
    return f"{device} has room for {_in_units(room)}." if math.isfinite(room) else ""


def on_large_pages(fresh: Tensor) -> Tensor:
    """Asks Linux for large pages under a new tensor, where faults can cost more than filling it."""
    advice = getattr(mmap, "MADV_HUGEPAGE", None)
    if advice and type(fresh) is Tensor and fresh.is_cpu and fresh.nbytes >= LARGE_BYTES:
        with contextlib.suppress(RuntimeError):  # under torch.func, a tensor has no address
            skipped = -fresh.data_ptr() % mmap.PAGESIZE
            start, size = fresh.data_ptr() + skipped, fresh.nbytes - skipped
            _libc().madvise(ctypes.c_void_p(start), ctypes.c_size_t(size), advice)
    return fresh


@functools.cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None)


def _room(device: torch.device) -> float:
    if device.type == "cuda":
        total = torch.cuda.get_device_properties(device).total_memory
        return total - torch.cuda.memory_allocated(device)
    return min(_host_room(), _container_limit()) if device.type == "cpu" else math.inf


def _host_room() -> float:
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # a MEMORYSTATUSEX, which begins with its own size
        known = ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        return status[4] if known else math.inf  # ullAvailPageFile: what can still be committed
    with contextlib.suppress(OSError):
        text = Path("/proc/meminfo").read_text()
        if sizes := re.findall(r"^(?:MemAvailable|SwapFree):\s*(\d+) kB", text, re.MULTILINE):
            return 1024 * sum(map(int, sizes))
    with contextlib.suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return math.inf


def _container_limit() -> float:
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):  # no limit is written as "max"
            return int(Path(path).read_text())
    return math.inf


def _in_units(nbytes: float) -> str:
    if nbytes >= 2**64:  # it may not even fit in a float
        return "more than 16 EiB"
    for unit, power in (("TiB", 40), ("GiB", 30)):
        if nbytes >= 2**power:
            return f"{nbytes / 2**power:,.1f} {unit}"
    return f"{nbytes / 2**20:,.1f} MiB"
