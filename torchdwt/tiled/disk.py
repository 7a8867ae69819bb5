"""Memory maps that a full disk cannot crash, and that the disk's writer does not slow.

Writing to a mapped page with no block behind it is a SIGBUS, so the blocks are claimed first.
"""

import contextlib
import errno
import mmap
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, cast

import numpy as np


def _bytes_on_disk(descriptor: int) -> int:
    status = os.fstat(descriptor)
    # On Windows a file has no holes, unless it asks for them.
    return status.st_size if sys.platform == "win32" else 512 * status.st_blocks


def reserve(file: IO[bytes], start: int, size: int, folder: str | Path) -> None:
    """Gives `size` bytes of `file`, which is in `folder`, their blocks. Its contents stay."""
    descriptor = file.fileno()
    try:
        # Asking for too much would fill the disk for everybody before it failed.
        if size - _bytes_on_disk(descriptor) > shutil.disk_usage(folder).free:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        if size and hasattr(os, "posix_fallocate"):
            os.posix_fallocate(descriptor, start, size)
    except OSError as error:
        if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):  # this file system cannot reserve
            message = f"cannot reserve {size} bytes in {folder}: {error.strerror}"
            raise OSError(error.errno, message) from None


def reserve_map(array: np.memmap) -> None:
    if array.filename is not None and array.mode != "c" and os.access(array.filename, os.W_OK):
        with open(array.filename, "r+b") as file:
            reserve(file, array.offset, array.nbytes, Path(array.filename).parent)


def _advise(array: np.memmap | None, advice: str) -> None:
    """Only for a shared map, as a private one could lose what was written."""
    if sys.platform == "linux" and array is not None and array.mode in ("r+", "w+"):
        with contextlib.suppress(OSError, AttributeError):  # Linux or Python may lack the advice
            cast(mmap.mmap, array.base).madvise(getattr(mmap, advice))


@contextlib.contextmanager
def large_pages(array: np.memmap | None) -> Iterator[None]:
    """Linux gives a file large pages unasked only if it is written in order, and bands are not."""
    _advise(array, "MADV_HUGEPAGE")
    try:
        yield
    finally:  # or the caller's small reads would each fetch megabytes
        _advise(array, "MADV_NOHUGEPAGE")


def let_go(array: np.memmap) -> None:
    """Leaves the written pages to the page cache. They come back if they are touched again.

    Before Linux saves a page that is still mapped, it interrupts the cores that run the process.
    Once a file is too large to stay unsaved, that makes writing it several times slower.
    """
    _advise(array, "MADV_DONTNEED")


def temporary(shape: Sequence[int], dtype: np.dtype, folder: Path | None) -> np.ndarray:
    """An array in a file with no name, which vanishes with the array or with the process."""
    if folder is None or not os.access(folder, os.W_OK):
        folder = Path(tempfile.gettempdir())
    with tempfile.TemporaryFile(dir=folder) as file:
        reserve(file, 0, int(np.prod(shape)) * dtype.itemsize, folder)
        return np.memmap(file, dtype, "r+", shape=tuple(shape))
