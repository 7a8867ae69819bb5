"""The packed transform, a tile at a time, for data larger than the device or than memory."""

from torchdwt.tiled.entry import ilwt, lwt

__all__ = ["ilwt", "lwt"]
