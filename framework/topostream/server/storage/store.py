"""One stream's folder: a checkpoint of its engine, logs of the rows since, and its last update."""

import json
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyarrow as pa

from topostream.core.arrays import State
from topostream.server.errors import UnavailableError
from topostream.server.storage import archive
from topostream.server.storage.files import FORMAT, check_format, damaged, make_folder, replacing, sync, writing
from topostream.server.storage.row_log import RowLog, read_log

LABEL, CHECKPOINT, UPDATE = "stream.json", "checkpoint.npz", "update.npz"
SHORTEST_LOG_BYTES = 32 << 20
LOG_BYTES_PER_CHECKPOINT_BYTE = 2
"""Longer logs mean fewer checkpoints to write, and more rows to take again after a crash."""


class Store:
    """One stream's saved state.

    `save_update` and `save_checkpoint` may be called beside the other methods, which take one caller at a time.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._log: RowLog | None = None
        self._next_log = 1
        self._logged_bytes = 0
        self._checkpoint_before = self._doubted_before = 0
        """Log numbers: the checkpoint covers those before the first, and a sync has failed before the second."""

    def label(self) -> tuple[str, dict[str, Any]] | None:
        """The stream's name and the settings that shaped its state; None if nothing is stored."""
        path = self.folder / LABEL
        if not any(self.folder.glob("[!.]*")):
            return None
        try:
            label = json.loads(path.read_bytes())
            version, found = label["format"], (str(label.get("name")), dict(label.get("settings", {})))
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise damaged(path, error) from error
        check_format(path, version)
        return found

    def create(self, name: str, settings: dict[str, Any]) -> None:
        make_folder(self.folder)
        with replacing(self.folder / LABEL) as file:
            file.write(json.dumps({"format": FORMAT, "name": name, "settings": settings}, indent=1).encode())

    def load_checkpoint(self) -> State | None:
        if not (path := self.folder / CHECKPOINT).exists():
            return None
        checkpoint = archive.load(path)
        self._next_log = checkpoint["next_log"]
        return dict(checkpoint["engine"])

    def logged_rows(self) -> Iterator[pa.RecordBatch]:
        """The batches that came after the checkpoint, which must have been loaded."""
        while (path := self._log_path(self._next_log)).exists():
            yield from read_log(path)
            with writing(path):  # Rows that a crash left unsynced count as received from now on.
                sync(path)
            self._next_log += 1
            self._logged_bytes += path.stat().st_size
        nothing_left = self._next_log == 1 and (self.folder / UPDATE).exists()
        if nothing_left or any(log.name > path.name for log in self.folder.glob("rows-*.log")):
            raise damaged(self.folder, f"{path.name} or {CHECKPOINT} is missing")

    def load_update(self) -> State | None:
        return archive.load(path) if (path := self.folder / UPDATE).exists() else None

    def save_update(self, monitor: State, plain: State) -> None:
        """Save the monitor's state for an update, and beside it the JSON values in ``plain``."""
        archive.save(self.folder / UPDATE, {"tracker": monitor}, plain)

    def append(self, batch: pa.RecordBatch) -> None:
        if self._log is None:
            self._log = RowLog(self._log_path(self._next_log))
            self._next_log += 1
        before = self._log.size
        self._log.append(batch)
        self._logged_bytes += self._log.size - before

    def take_back(self) -> None:
        if self._log:
            self._log.take_back()

    def sync(self) -> None:
        """Make the rows so far survive a loss of power. After a failure, only a checkpoint lets it succeed again."""
        if self._log:
            try:
                self._log.sync()
            except UnavailableError:
                self._doubted_before = self._next_log
                raise
        if self.in_doubt:
            raise UnavailableError(f"Some rows may not have reached the disk in {self.folder}; check the disk.")

    @property
    def in_doubt(self) -> bool:
        """Whether a sync has failed, and no checkpoint has saved those rows since."""
        return self._doubted_before > self._checkpoint_before

    @property
    def wants_checkpoint(self) -> bool:
        if self._logged_bytes < SHORTEST_LOG_BYTES:
            return False
        path = self.folder / CHECKPOINT
        return not path.exists() or self._logged_bytes > LOG_BYTES_PER_CHECKPOINT_BYTE * path.stat().st_size

    def end_log(self) -> int:
        """Send later rows to a new log, and return its number for `save_checkpoint`."""
        self._logged_bytes = 0  # Also if the checkpoint fails: a full disk is not tried again with every batch.
        with suppress(UnavailableError):  # The checkpoint saves those rows, or else they stay in doubt.
            self.close()
        return self._next_log

    def save_checkpoint(self, next_log: int, engine: State) -> None:
        """Save an engine that has taken every row before that log. The earlier logs go only once it is on disk."""
        archive.save(self.folder / CHECKPOINT, {"next_log": next_log, "engine": engine})
        self._checkpoint_before = next_log
        with writing(self.folder):
            for log in self.folder.glob("rows-*.log"):
                if log.name < self._log_path(next_log).name:
                    log.unlink()

    def close(self) -> None:
        if self._log:
            try:
                self.sync()
            finally:
                self._log.close()
                self._log = None

    def erase(self) -> None:
        """Delete the folder. It is renamed first, so that a crash leaves no half of a stream."""
        if self.folder.exists():
            doomed = self.folder.with_name(f".{self.folder.name}.dropped")
            with writing(self.folder):
                shutil.rmtree(doomed, ignore_errors=True)
                shutil.rmtree(self.folder.rename(doomed))

    def _log_path(self, number: int) -> Path:
        return self.folder / f"rows-{number:012}.log"
