"""One face for everything that slices like an array: tensors, NumPy arrays, h5py, zarr."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchdwt.arguments import as_tensor
from torchdwt.tiled import disk
from torchdwt.tiled.aliasing import mapping_of
from torchdwt.tiled.tiles import Box

_PAGE_BYTES = 4096
_MAPPED_BYTES = 128 << 20  # written to a memory map between two calls of `disk.let_go`


def _torch_dtype(given: Any, name: str) -> torch.dtype:
    try:
        return torch.from_numpy(np.empty(0, np.dtype(given).newbyteorder("="))).dtype
    except TypeError:
        raise TypeError(f"{name} must hold numbers of a type that torch has, got {given}") from None


class Store:
    """Copies boxes of an array to and from tensors, converting dtype and byte order."""

    def __init__(self, array: Any, name: str) -> None:
        if not all(hasattr(array, field) for field in ("shape", "dtype", "__getitem__")):
            raise TypeError(
                f"{name} must have a shape and a dtype and slice like an array, "
                f"got {type(array).__name__}"
            )
        self.shape = tuple(int(n) for n in array.shape)
        if isinstance(array, Tensor):
            self.array: Any = as_tensor(array, name).detach()
            self.dtype, self.device = array.dtype, array.device
        else:
            self.array = array
            self.dtype, self.device = _torch_dtype(array.dtype, name), torch.device("cpu")
        self.mapping, self._written = mapping_of(array), 0

    def read(self, box: Box, into: Tensor) -> None:
        block = self.array[box]
        if isinstance(block, Tensor):
            into.copy_(block)
        elif into.is_cpu:
            np.copyto(into.numpy(), block, casting="unsafe")
        else:
            into.copy_(as_tensor(block, "a block"))

    def write(self, box: Box, block: Tensor) -> None:
        if isinstance(self.array, Tensor):
            self.array[box].copy_(block)
        else:
            self.array[box] = block.to("cpu", self.dtype).numpy()
        self._written += block.nbytes
        if self.mapping is not None and self._written >= _MAPPED_BYTES:
            disk.let_go(self.mapping)
            self._written = 0

    @property
    def gives_views(self) -> bool:
        """Whether a box moves to or from the host's buffers with no copy in between."""
        return isinstance(self.array, np.ndarray | Tensor) and self.device.type == "cpu"

    @property
    def folder(self) -> Path | None:
        """Where a memory map's file is."""
        filename = None if self.mapping is None else self.mapping.filename
        return None if filename is None else Path(filename).parent

    @property
    def strides(self) -> list[int]:
        """In bytes. An array that does not say is taken to be in C order."""
        if isinstance(self.array, Tensor):
            return [stride * self.dtype.itemsize for stride in self.array.stride()]
        if hasattr(self.array, "strides"):
            return [abs(stride) for stride in self.array.strides]
        dense = torch.empty(self.shape, device="meta")
        return [stride * self.dtype.itemsize for stride in dense.stride()]

    @property
    def order(self) -> list[int]:
        """The dims, outermost in memory first."""
        strides = self.strides
        return sorted(range(len(strides)), key=lambda dim: -strides[dim])

    @property
    def grains(self) -> list[int]:
        """For each dim, how many samples come together: a chunk, or a page."""
        chunks = getattr(self.array, "chunks", None)
        if isinstance(chunks, tuple) and all(isinstance(n, int) for n in chunks):
            return list(chunks)
        return [max(_PAGE_BYTES // max(stride, 1), 1) for stride in self.strides]
