"""Files that are whole or absent, whenever the process or the machine stops."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from topostream.server.errors import UnavailableError

FORMAT = 1


def folder_name(stream: str) -> str:
    """A stream's name never becomes a path."""
    return hashlib.sha256(stream.encode()).hexdigest()[:24]


def damaged(path: Path, cause: object) -> UnavailableError:
    return UnavailableError(
        f"{path} is damaged ({cause}), and was left as it is. Restore its folder from a backup, or move the "
        "folder away to start the stream afresh; then restart the server."
    )


def check_format(path: Path, version: object) -> None:
    if version != FORMAT:
        raise UnavailableError(f"{path} has format {version!r}, and this release reads {FORMAT}; upgrade topostream.")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Explains a failure to write."""
    try:
        yield
    except OSError as error:
        raise UnavailableError(
            f"Cannot write {path}: {error.strerror or error}. What was saved before is intact; "
            "free some space or mend the permissions."
        ) from error


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of ``path`` once it is complete and on disk."""
    draft = path.with_name(f".{path.name}.draft")
    with writing(path):
        try:
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        sync_folder(path.parent)


def make_folder(folder: Path) -> None:
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        sync_folder(folder.parent)


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def claim(folder: Path) -> IO[bytes]:
    """Keeps other servers out of ``folder`` until the returned file is closed, or the process ends."""
    import fcntl

    make_folder(folder)
    with writing(folder):
        lock = (folder / ".lock").open("ab")
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        lock.close()
        raise UnavailableError(f"Another server is using {folder}; stop it, or choose another folder.") from None
    return lock
