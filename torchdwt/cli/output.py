"""Outputs that appear complete or not at all, and never beside another output's JSON file."""

from __future__ import annotations

import contextlib
import os
import secrets
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from torchdwt.cli.formats import sidecar

_STOPS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


@contextlib.contextmanager
def _on_stop(handler: Callable[[int, Any], object]) -> Iterator[None]:
    """Sends the signals that stop a process to `handler`, except those that are ignored (nohup)."""
    numbers = _STOPS if threading.current_thread() is threading.main_thread() else []
    heeded = [n for n in numbers if signal.getsignal(n) not in (signal.SIG_IGN, None)]
    before = {number: signal.signal(number, handler) for number in heeded}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


class _Stop:
    """Turns the first signal into an exception. A second must not interrupt the clean-up."""

    heeded = True

    def __call__(self, number: int, frame: Any) -> None:
        if self.heeded:
            self.heeded = False
            raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)


def check_outputs(paths: Sequence[Path], force: bool, source: Path | None = None) -> None:
    """Refuses, before any work, to replace the input, or any other file without `force`."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError(
            f"each output needs a file of its own, got {' and '.join(map(str, paths))}"
        )
    for path in paths:
        if not path.parent.is_dir():
            raise FileNotFoundError(f"cannot write {path}: there is no directory {path.parent}")
        if source and source.exists() and path.exists() and path.samefile(source):
            raise ValueError(f"{path} is the input, which is never replaced")
        if path.exists() and not path.is_file():
            raise ValueError(f"{path} is a directory or a device; name a file")
        if not force and os.path.lexists(path):
            raise FileExistsError(f"{path} exists. Pass --force to replace it.")


def _check(path: Path, source: Path, force: bool, described: bool) -> None:
    notes = sidecar.path_for(path)
    ours = sidecar.is_sidecar(notes)
    if described and os.path.lexists(notes) and not ours:
        raise FileExistsError(
            f"{notes} exists and is not torchdwt's, so it is never replaced. Move it, or choose "
            "another name for the output."
        )
    check_outputs([path, notes] if ours else [path], force, source)


def _sync(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _publish(data: Path, notes: Path | None, path: Path, attic: Path) -> None:
    """Renames `data` to `path`, and `notes` to its JSON file.

    Two files cannot be renamed at once. So the old JSON file first moves to `attic`, and the new
    one arrives last: a crash in between leaves no JSON file, and never a wrong one.
    """
    final_notes = sidecar.path_for(path)
    if sidecar.is_sidecar(final_notes):
        os.replace(final_notes, attic)
    try:
        os.replace(data, path)
    except OSError:
        if attic.exists():
            os.replace(attic, final_notes)
        raise
    if notes is not None:
        os.replace(notes, final_notes)


@contextlib.contextmanager
def staged(path: Path, source: Path, force: bool, text: str | None = None) -> Iterator[Path]:
    """Yields a file to fill, which then becomes `path`, with `text` as its JSON file."""
    _check(path, source, force, described=text is not None)
    stem = f"{path.name[:50]}.{secrets.token_hex(4)}"
    data, notes, attic = (path.with_name(f"{stem}{k}.partial") for k in ("", ".json", ".old.json"))
    with _on_stop(stop := _Stop()):
        try:
            data.touch(exist_ok=False)
            if text is not None:
                notes.write_text(text)
                _sync(notes)
            yield data
            _sync(data)
            _check(path, source, force, described=text is not None)  # hours may have passed
            stop.heeded = False  # too late to stop, and about to end anyway
            _publish(data, None if text is None else notes, path, attic)
        except OSError as error:
            if error.errno is None:
                raise
            raise OSError(f"cannot write {path}: {error.strerror}") from None
        finally:
            for leftover in filter(Path.exists, (data, notes, attic)):
                leftover.unlink()
