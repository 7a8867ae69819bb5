"""Lets a forked child use torch's threads, whatever its parent has done.

GNU OpenMP keeps a team of threads for each thread that has run a parallel region. A child inherits
the record of that team but not its threads, and waits for them for ever in its first region: in our
kernels, in torch's own ops and in its FFT alike. So the team is dismissed before each fork. Parent
and child then each start a new one when they need it.
"""

import ctypes
import os
import sys
from pathlib import Path

import torch

_PAUSE_SOFT = 1  # omp_pause_soft, which keeps settings such as the number of threads
_FORKED_WITHOUT_EXEC = 0x40  # among the flags of a Linux process


def _may_have_lost_its_team() -> bool:
    """Whether this process is a fork of one that has torch, made before we could step in."""
    try:
        fields = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()
        is_fork = bool(int(fields[6]) & _FORKED_WITHOUT_EXEC)
        return is_fork and b"libtorch_cpu" in Path(f"/proc/{os.getppid()}/maps").read_bytes()
    except OSError:  # there is no /proc, or the parent is another user's
        return False


def _prepare() -> None:
    """Only on Linux does torch use GNU OpenMP."""
    if sys.platform != "linux" or not torch.backends.openmp.is_available():
        return
    # The search for a symbol goes on to the libraries that this one needs.
    torch_library = ctypes.CDLL("libtorch_cpu.so", os.RTLD_NOLOAD)
    if hasattr(torch_library, "omp_pause_resource_all"):
        os.register_at_fork(before=lambda: torch_library.omp_pause_resource_all(_PAUSE_SOFT))
    else:  # before GCC 9. One thread needs no team.
        os.register_at_fork(after_in_child=lambda: torch.set_num_threads(1))
    if _may_have_lost_its_team():
        torch.set_num_threads(1)


_prepare()
