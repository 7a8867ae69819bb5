"""Whether two arrays are the same data: in memory, in a mapped file, or in h5py or zarr."""

import mmap
import os
import types
from typing import Any

import numpy as np
from torch import Tensor

from torchdwt.overlap import layout_of, overlap


def mapping_of(array: Any) -> np.memmap | None:
    """The memory map that `array` is, or is a view of."""
    while array is not None:
        if isinstance(array, np.memmap) and isinstance(array.base, mmap.mmap):
            return array
        array = getattr(array, "base", None)
    return None


def _file_layout(array: np.ndarray, mapping: np.memmap) -> np.ndarray:
    """The geometry of `array`, with places in its file for addresses. It is never read."""
    address = mmap.PAGESIZE + mapping.offset + array.ctypes.data - mapping.ctypes.data
    interface = array.__array_interface__ | {"data": (address, True)}
    return np.asarray(types.SimpleNamespace(__array_interface__=interface))


def _identity(path: str | os.PathLike[str]) -> object:
    """On Windows, the number of a file is 0 if it is in use or its drive keeps none."""
    status = os.stat(path)
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)


def _places(array: Any) -> list[tuple[Any, np.ndarray | None]]:
    """Each address space that holds `array`, with its layout there unless it fills the space."""
    if isinstance(array, Tensor):
        return [(str(array.device), layout_of(array))]
    if isinstance(array, np.ndarray):
        mapping = mapping_of(array)
        if mapping is None or mapping.filename is None or not os.path.exists(mapping.filename):
            return [("cpu", array)]
        return [("cpu", array), (_identity(mapping.filename), _file_layout(array, mapping))]
    if hasattr(array, "store") and hasattr(array, "path"):  # zarr
        root = getattr(array.store, "root", None)
        return [((os.path.realpath(root) if root else str(array.store), array.path), None)]
    return [(getattr(array, "id", id(array)), None)]  # h5py's ids are equal for one dataset


def aliased(a: Any, b: Any) -> bool:
    return any(
        space == other_space and (layout is None or other is None or overlap(layout, other))
        for space, layout in _places(a)
        for other_space, other in _places(b)
    )
