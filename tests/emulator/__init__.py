"""Runs the CUDA kernels and launchers on the host. The first use compiles them."""

import contextlib
import ctypes
import functools
import mmap
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest
import torch
from torch.utils import cpp_extension

from torchdwt.engine.dispatch import operators

HERE = Path(__file__).parent
CSRC = HERE.parents[1] / "csrc"


def _structure(name, fields):
    return type(
        name, (ctypes.Structure,), {"_fields_": [(f, ctypes.c_int64) for f in fields.split()]}
    )


Settings = _structure("Settings", "order watch only_last processors shared_bytes")
Counts = _structure("Counts", "launches blocks fewest_blocks accesses bytes peak_scratch")


@functools.cache
def library():
    """EMULATOR_FLAGS adds compiler flags."""
    if sys.platform == "win32" or not shutil.which(cpp_extension.get_cxx_compiler().split()[0]):
        pytest.skip("the CUDA emulator needs Unix and a C++ compiler")
    folder = CSRC.parent / "build" / "emulator"
    folder.mkdir(parents=True, exist_ok=True)
    sources = [*HERE.glob("*.cpp"), *CSRC.glob("core/*.cpp"), *CSRC.glob("maps/*.cpp")]
    sources += [path for path in CSRC.glob("cuda/*.cpp") if path.name != "bind.cpp"]
    for kernel in set(CSRC.glob("cuda/*.cu")) - {CSRC / "cuda" / "probe.cu"}:
        # Under its own name, a file would go to nvcc.
        sources.append(folder / f"{kernel.stem}_cu.cpp")
        if not sources[-1].exists():
            sources[-1].write_text(f'#include "cuda/{kernel.name}"\n')
    extra = os.environ.get("EMULATOR_FLAGS", "").split()
    path = cpp_extension.load(
        "torchdwt_emulated",
        sorted(map(str, sources)),
        extra_cflags=[
            "-O1",
            "-fno-strict-aliasing",
            "-Wno-unknown-pragmas",
            "-DTORCH_TARGET_VERSION=0x020a000000000000",
            *extra,
        ],
        extra_ldflags=["-Wl,-Bsymbolic"] * (os.uname().sysname == "Linux"),
        extra_include_paths=[str(HERE), str(CSRC)],
        build_directory=str(folder),
        is_python_module=False,
    )
    return ctypes.CDLL(path)


def counts():
    return Counts.in_dll(library(), "emulator_counts")


@contextlib.contextmanager
def emulated(order=0, watch=True, only_last=0, processors=4, shared_bytes=164 << 10):
    """Sends CPU tensors through the CUDA engine, and yields its Counts.

    `order` is 0 for ascending threads and blocks, 1 for descending, or else a seed.
    """
    settings = Settings.in_dll(library(), "emulator_settings")
    settings.__init__(order, watch, only_last, processors, shared_bytes)
    ctypes.memset(ctypes.addressof(counts()), 0, ctypes.sizeof(Counts))
    with mock.patch.object(operators, "kernels", torch.ops.torchdwt_emulated):
        yield counts()


def untouched(shape, dtype=torch.float32):
    """Zeros that take no memory until they are written."""
    library()  # which skips the test where there is no emulator
    size = torch.Size(shape).numel() * dtype.itemsize
    flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | getattr(mmap, "MAP_NORESERVE", 0x4000)
    return torch.frombuffer(mmap.mmap(-1, size, flags), dtype=dtype).view(shape)


@contextlib.contextmanager
def launched_kernels():
    """Yields a set that, on leaving, has the name of each kernel or template that was launched."""
    addresses, names = set(), set()
    callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(addresses.add)
    hook = ctypes.c_void_p.in_dll(library(), "emulator_on_launch")
    hook.value = ctypes.cast(callback, ctypes.c_void_p).value
    try:
        yield names
    finally:
        hook.value = None
    # Kernels are local symbols, which the loader does not know.
    table = subprocess.check_output(["nm", "--demangle", library()._name], text=True)
    symbols = [(int(at, 16), name) for at, name in re.findall(r"(?m)^(\w+) \w (.*)", table)]
    base = ctypes.addressof(hook) - next(at for at, name in symbols if name == "emulator_on_launch")
    for at, name in symbols:
        if base + at in addresses:
            names.add(re.search(r"(\w+)[<(]", name)[1])
