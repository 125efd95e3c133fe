"""Writing a file so that it is whole or absent, whenever the process stops."""

import os
import stat
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

from hushmean.errors import InputError, printable

_T = TypeVar("_T")
_WINDOWS_PAUSES = (0.01, 0.04, 0.2, 0.25, 0.5, *[1.0] * 9)


@contextmanager
def atomic_write(
    path: str | os.PathLike[str], *, private: bool = False, overwrite: bool = True
) -> Iterator[BinaryIO]:
    """Give a binary file that appears at `path` only if the block ends well.

    A `private` file is its owner's alone from its first byte. Without `overwrite`, an existing
    file is an error, even one that appears while the block runs.
    """
    with _explained(path):
        if overwrite and not private and _is_stream(Path(path)):
            with Path(path).open("wb") as stream:
                yield stream
            return
        # Replacing a symbolic link would leave the file it names out of date.
        target = Path(os.path.realpath(path) if overwrite else path)
        draft = _draft_beside(target)
        try:
            with _create(draft, 0o600 if private else 0o666) as file:
                if not private and target.is_file():
                    draft.chmod(stat.S_IMODE(target.stat().st_mode))
                yield file
                file.flush()
                _sync(file.fileno())
            if overwrite:
                when_free(lambda: draft.replace(target))
            else:
                _publish_new(draft, target)
        finally:
            when_free(lambda: draft.unlink(missing_ok=True))
        _sync_folder(target.parent)


def require_writable(path: str | os.PathLike[str]) -> None:
    """Refuse now, and not after a long run, a path that `atomic_write` could not write."""
    with _explained(path):
        target = Path(os.path.realpath(path))
        if target.is_dir():
            raise IsADirectoryError
        if not _is_stream(Path(path)):
            draft = _draft_beside(target)
            _create(draft, 0o600).close()
            when_free(draft.unlink)


def require_room(
    inputs: Iterable[str | os.PathLike[str] | None], outputs: Iterable[Path | None]
) -> None:
    """`require_writable` for a command's outputs, of which none may be an input or another."""
    taken = {os.path.realpath(path) for path in inputs if path}
    for path in filter(None, outputs):
        require_writable(path)
        if os.path.realpath(path) in taken and not _is_stream(path):
            raise InputError(f"{path} is named twice: writing it would lose what it holds")
        taken.add(os.path.realpath(path))


@contextmanager
def _explained(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reasons: dict[type[OSError], str] = {
            FileExistsError: "it already exists",
            FileNotFoundError: "its folder does not exist",
            IsADirectoryError: "it is a folder",
        }
        reason = reasons.get(type(error), failure_reason(error))
        raise InputError(f"cannot write {printable(os.fspath(path))}: {reason}") from error


def _is_stream(path: Path) -> bool:
    """A pipe or a device such as /dev/stdout, which must be written and never replaced."""
    return path.is_fifo() or path.is_char_device()


def _draft_beside(target: Path) -> Path:
    return target.parent / f".{target.name[:40]}.{os.urandom(6).hex()}.tmp"


def _create(path: Path, mode: int) -> BinaryIO:
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
    return os.fdopen(os.open(path, flags, mode), "wb")


def _publish_new(draft: Path, target: Path) -> None:
    try:
        os.link(draft, target)
    except FileExistsError:
        raise
    except OSError:
        # FAT and some shares have no hard links. Claiming the name first is as free of races.
        _create(target, 0o600).close()
        when_free(lambda: draft.replace(target))


def when_free(action: Callable[[], _T]) -> _T:
    """Open, replace or delete a file. Windows refuses while a backup or a virus scanner has the
    file open, so there a refusal is retried for ten seconds.
    """
    for pause in _WINDOWS_PAUSES:
        try:
            return action()
        except OSError as error:
            if not may_be_held(error):
                raise
        time.sleep(pause)
    return action()


def may_be_held(error: OSError) -> bool:
    """`open` gives no Windows error code, so a held file looks like one without permission."""
    return sys.platform == "win32" and isinstance(error, PermissionError)


def failure_reason(error: OSError) -> str:
    reason = error.strerror or type(error).__name__
    if may_be_held(error):
        return f"{reason} (another program, such as a backup, may have the file open)"
    return reason


def remove(path: Path) -> None:
    """Delete a file, if it exists."""
    try:
        when_free(lambda: path.unlink(missing_ok=True))
    except OSError as error:
        raise InputError(
            f"cannot delete {printable(os.fspath(path))}: {failure_reason(error)}"
        ) from error


def _sync(descriptor: int) -> None:
    """On macOS, fsync leaves the data in the drive's own cache."""
    if sys.platform == "darwin":
        import fcntl

        with suppress(OSError):  # some shares do not have it
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def make_folder(path: Path, mode: int = 0o777) -> None:
    """Make a folder and any above it, so that they too survive a power cut."""
    new = [folder for folder in (path, *path.parents) if not folder.exists()]
    path.mkdir(mode, parents=True, exist_ok=True)
    for folder in new:
        _sync_folder(folder.parent)


def require_folder(path: Path) -> None:
    """`make_folder`, for a folder that the user has named."""
    try:
        make_folder(path)
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else failure_reason(error)
        raise InputError(f"cannot make the folder {printable(str(path))}: {reason}") from error


def _sync_folder(folder: Path) -> None:
    """Make the new name survive a power cut, where the system lets a folder be opened."""
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            _sync(handle)
        finally:
            os.close(handle)
