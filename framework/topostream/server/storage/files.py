"""Files that are whole or absent, whenever the process or the machine stops."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from topostream.server.errors import UnavailableError

FORMAT = 1


def folder_name(stream: str) -> str:
    """The name of a stream's folder: a hash, so that the stream's own name never becomes a path."""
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
    """A context that explains a failure to write ``path``."""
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
        sync(path.parent)


def make_folder(folder: Path) -> None:
    """Create ``folder`` and its missing parents, and put their entries on disk."""
    with writing(folder):
        new = [path for path in (folder, *folder.parents) if not path.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        for path in new:
            # A parent may let its users in without letting them list it, and then it cannot be opened.
            with suppress(PermissionError):
                sync(path.parent)


def sync(path: Path) -> None:
    """Put a file, or a folder's entries, on disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def claim(folder: Path) -> IO[bytes]:
    """A lock that keeps other servers out of ``folder`` until it is closed, or the process ends."""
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
