"""Guards the files that a command is about to write."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path


def check_outputs(paths: Sequence[Path], force: bool, source: Path | None = None) -> None:
    """Refuses, before any work, to overwrite the input, or any other file without `force`."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError(
            f"each output needs a file of its own, got {' and '.join(map(str, paths))}"
        )
    for path in paths:
        if source and path.exists() and source.exists() and path.samefile(source):
            raise ValueError(f"{path} would overwrite the input")
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a directory; name a file")
        if not path.parent.is_dir():
            raise FileNotFoundError(f"cannot write {path}: there is no directory {path.parent}")
        if path.exists() and not force:
            raise FileExistsError(f"{path} exists; name another file, or replace it with --force")
