"""PyWavelets' trees of packets, whose nodes are split when they are first asked for.

One class does the work, with `dwtn` and `idwtn`. The others only name its parts and its axes.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from torchdwt.arguments import as_dims
from torchdwt.compat.pywt.conversion import Misuse, floating, two_axes
from torchdwt.compat.pywt.decimated import distinct, dwtn, idwtn
from torchdwt.compat.pywt.layouts import dwt_max_level
from torchdwt.compat.pywt.wavelet_objects import as_wavelet

# The key in `dwtn` of each part of a node.
KEYS_1D = {"a": "a", "d": "d"}
KEYS_2D = {"a": "aa", "h": "da", "v": "ad", "d": "dd"}


def paths_by_frequency(level: int) -> list[str]:
    """The 1-D paths of a level, from low to high. A high-pass filter mirrors the spectrum."""
    gray = [i ^ (i >> 1) for i in range(2**level)]
    return ["".join("ad"[code >> bit & 1] for bit in reversed(range(level))) for code in gray]


def grid_by_frequency(level: int) -> list[list[str]]:
    """The 2-D paths of a level, in rows and columns that each go from low to high."""
    paths, parts = paths_by_frequency(level), {key: part for part, key in KEYS_2D.items()}
    return [
        ["".join(parts[i + j] for i, j in zip(row, column)) for column in paths] for row in paths
    ]


class BaseNode:
    """A node with its `data`, which `node[path]` descends from, splitting nodes as it needs."""

    PART_LEN: Any = None
    PARTS: Any = None
    _keys: dict[str, str]

    def __init__(self, parent: BaseNode | None, data: Any, node_name: str) -> None:
        self.parent, self.data = parent, data
        self.wavelet: Any = parent and parent.wavelet
        self.mode: Any = parent and parent.mode
        self.axes: Any = parent and parent.axes
        self.level: int = parent.level + 1 if parent else 0
        self.path: str = parent.path + node_name if parent else ""
        self._maxlevel: int | None = parent.maxlevel if parent else None
        self._shape = None if data is None else np.shape(data)  # an inverse is cropped to it
        self._subnodes: dict[str, BaseNode] = {}

    def _subnode(self, data: Any, part: str) -> BaseNode:
        raise NotImplementedError("use Node, Node2D or NodeND")

    def __getattr__(self, name: str) -> BaseNode | None:
        """A part's name, as in `node.a`, gives that subnode if it exists."""
        if name not in (self.PARTS or ()):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return self._subnodes.get(name)

    def __str__(self) -> str:
        return f"{self.path}: {self.data}"

    @property
    def node_name(self) -> str:
        return self.path[-self.PART_LEN :]

    @property
    def path_tuple(self) -> tuple[str, ...]:
        return self._parts(self.path)

    @property
    def is_empty(self) -> bool:
        return self.data is None

    @property
    def has_any_subnode(self) -> bool:
        return bool(self._subnodes)

    @property
    def maxlevel(self) -> Any:
        """As given to the tree, or else what the data above this node, or below it, allow."""
        if self._maxlevel is None:
            self._maxlevel = self._allowed(above=True)
        if self._maxlevel is None:
            self._maxlevel = self._allowed(above=False)
        return self._maxlevel

    def _allowed(self, above: bool) -> int | None:
        """The deepest level for the nearest data, looking up the tree or else down it."""
        if self._maxlevel is not None:
            return self._maxlevel
        if self.data is not None:
            return self.level + dwt_max_level(min(np.shape(self.data)), self.wavelet)
        others = [self.parent] if above else map(self._subnodes.get, self.PARTS)
        levels = (node._allowed(above) for node in others if node)
        return next((level for level in levels if level is not None), None)

    def _parts(self, path: Any) -> tuple[str, ...]:
        if isinstance(path, tuple):
            path = "".join(path)
        if not isinstance(path, str):
            raise TypeError(f"a path must be a string or a tuple of strings, got {path!r}")
        return tuple(path[k : k + self.PART_LEN] for k in range(0, len(path), self.PART_LEN))

    def _within_reach(self, path: Any) -> tuple[str, ...]:
        parts = self._parts(path)
        if self.maxlevel is not None and self.level + len(parts) > self.maxlevel:
            raise IndexError(f"path {path!r} goes below maxlevel, which is {self.maxlevel}")
        return parts

    def _axes(self) -> Any:
        return (self.axes,) if np.isscalar(self.axes) else self.axes

    def decompose(self) -> tuple[BaseNode, ...]:
        """Splits the data into new subnodes, in place of any, and returns them."""
        if self.maxlevel is None or self.level >= self.maxlevel:
            raise ValueError(f"node {self.path!r} cannot be split: maxlevel is {self.maxlevel}")
        bands = {} if self.is_empty else dwtn(self.data, self.wavelet, self.mode, self._axes())
        self._subnodes = {
            part: self._subnode(bands.get(key), part) for part, key in self._keys.items()
        }
        return tuple(self._subnodes.values())

    def reconstruct(self, update: bool = False) -> Any:
        """The inverse transform of the subnodes, if there are any. `update` keeps it as `data`."""
        if not self._subnodes:
            return self.data
        bands = {self._keys[part]: node.reconstruct() for part, node in self._subnodes.items()}
        signal = idwtn(bands, self.wavelet, self.mode, self._axes())
        signal = signal[tuple(slice(n) for n in self._shape or ())]
        if update:
            self.data = signal
        return signal

    def get_subnode(self, part: str, decompose: bool = True) -> BaseNode | None:
        """A subnode, or `None` if it neither exists nor may be made by `decompose`."""
        if part not in self.PARTS:
            raise ValueError(f"a subnode's name must be one of {list(self.PARTS)}, got {part!r}")
        if part not in self._subnodes and decompose and not self.is_empty:
            self.decompose()
        return self._subnodes.get(part)

    def __getitem__(self, path: Any) -> BaseNode:
        node = self
        for part in self._within_reach(path):
            if (below := node.get_subnode(part)) is None:
                raise Misuse(f"node {node.path!r} has no data to split, so {path!r} has none")
            node = below
        return node

    def __setitem__(self, path: Any, data: Any) -> None:
        node = self
        for part in self._within_reach(path):
            if node.get_subnode(part, decompose=False) is None:
                node._subnodes[part] = node._subnode(None, part)
            node = node._subnodes[part]
        node.data = floating(data.data if isinstance(data, BaseNode) else data)

    def __delitem__(self, path: Any) -> None:
        node = self[path]
        if node.parent:
            del node.parent._subnodes[node.node_name]
            node.parent = None

    def _below(self, decompose: bool) -> Any:
        """The subnodes, each looked up only when its turn comes."""
        if self.maxlevel is not None and self.level >= self.maxlevel:
            return ()
        return filter(None, (self.get_subnode(part, decompose) for part in self.PARTS))

    def walk(
        self, func: Callable[..., Any], args: Any = (), kwargs: Any = None, decompose: bool = True
    ) -> None:
        """Calls `func(node, *args, **kwargs)` from the top down, as far as it returns true."""
        if func(self, *args, **(kwargs or {})):
            for node in self._below(decompose):
                node.walk(func, args, kwargs, decompose)

    def walk_depth(
        self, func: Callable[..., Any], args: Any = (), kwargs: Any = None, decompose: bool = True
    ) -> None:
        """Calls `func(node, *args, **kwargs)` on every node, each after its subnodes."""
        for node in self._below(decompose):
            node.walk_depth(func, args, kwargs, decompose)
        func(self, *args, **(kwargs or {}))

    def _topmost(self, wanted: Callable[[BaseNode], bool], decompose: bool) -> list[BaseNode]:
        if wanted(self):
            return [self]
        return [one for node in self._below(decompose) for one in node._topmost(wanted, decompose)]

    def get_leaf_nodes(self, decompose: bool = False) -> list[BaseNode]:
        """The nodes that have no subnodes, after splitting down to `maxlevel` if `decompose`."""
        if decompose:
            return self._topmost(
                lambda node: node.level == node.maxlevel and not node.is_empty, True
            )
        return self._topmost(lambda node: not node.has_any_subnode, False)


class Node(BaseNode):
    """A node of a `WaveletPacket`, whose parts are "a" and "d"."""

    A, D = PARTS = tuple(KEYS_1D)
    PART_LEN = 1
    _keys = KEYS_1D

    def _subnode(self, data: Any, part: str) -> BaseNode:
        return Node(self, data, part)


class Node2D(BaseNode):
    """A node of a `WaveletPacket2D`, whose parts are "a", "h", "v" and "d"."""

    LL, HL, LH, HH = PARTS = tuple(KEYS_2D)
    PART_LEN = 1
    _keys = KEYS_2D

    def _subnode(self, data: Any, part: str) -> BaseNode:
        return Node2D(self, data, part)

    def expand_2d_path(self, path: str) -> tuple[str, ...]:
        """The filters along each of the two axes, as "l" for low and "h" for high."""
        return tuple(
            "".join("l" if KEYS_2D[part][axis] == "a" else "h" for part in path) for axis in (0, 1)
        )


class NodeND(BaseNode):
    """A node of a `WaveletPacketND`, whose parts are the keys of `dwtn`."""

    def __init__(
        self, parent: BaseNode | None, data: Any, node_name: str, ndim: int, ndim_transform: int
    ) -> None:
        super().__init__(parent, data, node_name)
        self.ndim, self.ndim_transform = ndim, ndim_transform
        self._keys = {
            key: key for key in map("".join, itertools.product("ad", repeat=ndim_transform))
        }
        self.PART_LEN = ndim_transform
        self.PARTS = dict.fromkeys(self._keys)

    def _subnode(self, data: Any, part: str) -> BaseNode:
        return NodeND(self, data, part, self.ndim, self.ndim_transform)


class _Root(BaseNode):
    """What the three trees add to their nodes."""

    def _set_up(self, wavelet: Any, mode: Any, maxlevel: int | None, axes: Any) -> None:
        self.wavelet, self.mode, self.axes = as_wavelet(wavelet), mode, distinct(axes)
        self.data_size = self._shape
        if self._shape is not None:
            sizes = [self._shape[dim] for dim in as_dims(axes, self._shape, "axis")]
            maxlevel = dwt_max_level(min(sizes), self.wavelet) if maxlevel is None else maxlevel
        self._maxlevel = maxlevel

    def reconstruct(self, update: bool = True) -> Any:
        """The signal from the leaves. `update` keeps it as `data`."""
        return super().reconstruct(update)

    def _level(self, level: int, order: str, decompose: bool) -> dict[str, BaseNode]:
        """The nodes of a level by their paths, in natural order."""
        if order not in ("natural", "freq"):
            raise ValueError(f"order must be 'natural' or 'freq', got {order!r}")
        if self.maxlevel is None or level > self.maxlevel:
            raise ValueError(f"level must be at most maxlevel, {self.maxlevel}; got {level}")
        nodes = self._topmost(lambda node: node.level == level, decompose)
        return {node.path: node for node in nodes}


class WaveletPacket(_Root, Node):
    """The packets of a signal along `axis`.

    >>> tree = WaveletPacket([2, 7, 1, 8, 2, 8, 1, 9], "haar")
    >>> tree["aa"].data.round(), [node.path for node in tree.get_level(2, "freq")]
    (array([ 9., 10.]), ['aa', 'ad', 'dd', 'da'])
    """

    def __init__(
        self,
        data: Any,
        wavelet: Any,
        mode: Any = "symmetric",
        maxlevel: int | None = None,
        axis: int = -1,
    ) -> None:
        super().__init__(None, data, "")
        self._set_up(wavelet, mode, maxlevel, axis + np.ndim(data) * (axis < 0))

    def get_level(self, level: int, order: str = "natural", decompose: bool = True) -> list[Any]:
        """The nodes of a level, in "natural" order or by frequency ("freq")."""
        nodes = self._level(level, order, decompose)
        paths = nodes if order == "natural" else paths_by_frequency(level)
        return [nodes[path] for path in paths if path in nodes]


class WaveletPacket2D(_Root, Node2D):
    """The packets of an image along two `axes`.

    >>> WaveletPacket2D(np.ones((8, 16)), "haar")["ah"].data.shape
    (2, 4)
    """

    def __init__(
        self,
        data: Any,
        wavelet: Any,
        mode: Any = "smooth",
        maxlevel: int | None = None,
        axes: Any = (-2, -1),
    ) -> None:
        super().__init__(None, data, "")
        self._set_up(wavelet, mode, maxlevel, tuple(two_axes(axes)))

    def get_level(self, level: int, order: str = "natural", decompose: bool = True) -> list[Any]:
        """The nodes of a level: a list in "natural" order, or rows of them by "freq"."""
        nodes = self._level(level, order, decompose)
        if order == "natural":
            return list(nodes.values())
        rows = ([nodes[path] for path in row if path in nodes] for row in grid_by_frequency(level))
        return [row for row in rows if row]


class WaveletPacketND(_Root, NodeND):
    """The packets of an array along `axes`, by default all.

    >>> WaveletPacketND(np.ones((4, 8, 16)), "haar")["aad"].data.shape
    (2, 4, 8)
    """

    def __init__(
        self,
        data: Any,
        wavelet: Any,
        mode: Any = "smooth",
        maxlevel: int | None = None,
        axes: Any = None,
    ) -> None:
        if data is None and axes is None:
            raise ValueError("a tree without data needs axes")
        axes = tuple(range(np.ndim(data)) if axes is None else np.atleast_1d(axes).tolist())
        super().__init__(None, data, "", len(axes) if data is None else np.ndim(data), len(axes))
        self._set_up(wavelet, mode, maxlevel, axes)

    def get_level(self, level: int, decompose: bool = True) -> list[Any]:
        """The nodes of a level, in natural order."""
        return list(self._level(level, "natural", decompose).values())
