"""Peak memory, as the operating system or the CUDA allocator saw it."""

import contextlib
import ctypes
import gc
import re
from collections.abc import Callable
from pathlib import Path

import torch


def status_bytes(field: str) -> int:
    """A size from Linux's /proc/self/status, such as 'VmRSS'."""
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def release_freed_memory() -> None:
    """Memory that malloc keeps for reuse would hide a later allocation."""
    gc.collect()
    with contextlib.suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def peak_growth(work: Callable[[], object], device: str | torch.device = "cpu") -> int | None:
    """Runs `work` and returns the most bytes that it added, or None where that cannot be read."""
    if torch.device(device).type == "cuda":
        torch.cuda.reset_peak_memory_stats(device)
        before = torch.cuda.memory_allocated(device)
        work()
        return torch.cuda.max_memory_allocated(device) - before
    release_freed_memory()
    try:
        Path("/proc/self/clear_refs").write_text("5")  # resets the high-water mark
        before = status_bytes("VmRSS")
    except OSError:
        work()
        return None
    work()
    return max(status_bytes("VmHWM") - before, 0)
