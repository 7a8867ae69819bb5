"""The cache for what Python works out from a call's arguments."""

from typing import Any


def _size(value: Any) -> int:
    """About the bytes of a string, or of nested tuples of small things."""
    if isinstance(value, str):
        return len(value)
    return 64 * len(value) + sum([_size(item) for item in value if isinstance(item, (tuple, str))])


class Cache(dict[Any, Any]):
    """A dict that starts afresh when it outgrows its `capacity` in bytes.

    It takes no lock, so a fork cannot inherit one. A race between threads costs only a miss.
    """

    def __init__(self, capacity: int) -> None:
        self.capacity, self.used = capacity, 0

    def keep(self, key: Any, value: Any) -> None:
        size = _size((key, value))
        if size > self.capacity:
            return
        if self.used + size > self.capacity:
            self.clear()
            self.used = 0
        self.used += size
        self[key] = value
