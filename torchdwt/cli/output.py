"""Outputs that appear complete or not at all, and never beside another output's JSON file."""

import contextlib
import gc
import os
import secrets
import signal
import threading
import traceback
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


def _publish(data: Path, notes: Path | None, path: Path) -> None:
    """Renames `data` to `path`, and `notes` to its JSON file.

    Both JSON files have their interim names while `path` changes. So whenever the process dies,
    `sidecar.find` gives the one that belongs to what is at `path`.
    """
    usual, old = sidecar.path_for(path), sidecar.find(path)
    aside = sidecar.interim_path(path, path) if path.exists() and sidecar.is_sidecar(old) else None
    new = sidecar.interim_path(path, data)
    with contextlib.ExitStack() as undo:
        if notes is not None:
            os.replace(notes, new)
            undo.callback(new.unlink)
        if aside is not None:
            os.replace(old, aside)
            undo.callback(os.replace, aside, old)
        elif sidecar.is_sidecar(usual):  # its coefficients are gone
            usual.unlink()
        os.replace(data, path)
        undo.pop_all()
    if notes is not None:
        os.replace(new, usual)
    if aside is not None:
        aside.unlink()


def _delete(path: Path) -> None:
    try:
        path.unlink()
    except PermissionError as refusal:  # Windows: the frames of an error in flight keep it mapped
        error: BaseException = refusal
        while error.__context__ is not None:
            error = error.__context__
            traceback.clear_frames(error.__traceback__)
            # A frame also holds its callers, which may be another thread's.
            entry = error.__traceback__
            while entry is not None:
                entry.tb_next, entry = None, entry.tb_next
        gc.collect()
        path.unlink()


@contextlib.contextmanager
def staged(path: Path, source: Path, force: bool, text: str | None = None) -> Iterator[Path]:
    """Yields a file to fill, which then becomes `path`, with `text` as its JSON file.

    Windows does not rename a file that is mapped, so map it only in a function that the `with`
    block calls.
    """
    _check(path, source, force, described=text is not None)
    stem = f"{path.name[:50]}.{secrets.token_hex(4)}"
    data, notes = path.with_name(f"{stem}.partial"), path.with_name(f"{stem}.json.partial")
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
            _publish(data, None if text is None else notes, path)
        except OSError as error:
            if error.errno is None:
                raise
            raise OSError(f"cannot write {path}: {error.strerror}") from None
        finally:
            for leftover in filter(Path.exists, (data, notes)):
                _delete(leftover)
