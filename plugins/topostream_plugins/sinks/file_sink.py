"""What the sinks that replace a whole file have in common."""

import os
import secrets
import shutil
from abc import abstractmethod
from contextlib import suppress
from pathlib import Path
from typing import ClassVar

from topostream import InputError, Sink, Topology


class FileSink(Sink):
    """A sink that claims paths by their ``ending``. A reader sees the old file or the new one, never part of one."""

    ending: ClassVar[str]

    @abstractmethod
    def render(self, topology: Topology) -> bytes:
        """The file's content."""

    def claims(self, target: str) -> bool:
        return "://" not in target and target.lower().endswith(self.ending)

    def example(self, folder: Path) -> str:
        return str(folder / f"graph{self.ending}")

    def write(self, topology: Topology, target: str) -> None:
        content = self.render(topology)
        try:
            _replace(Path(os.path.realpath(Path(target).expanduser())), content)
        except FileNotFoundError:
            raise InputError(f"Cannot write {target}: its folder does not exist; create it first.") from None
        except OSError as error:
            raise InputError(f"Cannot write {target}: {error.strerror}. Choose another path.") from None


def _replace(path: Path, content: bytes) -> None:
    if path.exists() and not path.is_file():
        path.write_bytes(content)  # A pipe or a device must stay what it is.
        return
    draft = path.with_name(f".topostream-{secrets.token_hex(8)}")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
