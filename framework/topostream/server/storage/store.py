"""One stream's folder: a checkpoint of its engine, logs of the rows since, and its last update."""

import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa

from topostream.core.arrays import State
from topostream.server.storage import archive
from topostream.server.storage.files import FORMAT, check_format, damaged, make_folder, replacing, writing
from topostream.server.storage.row_log import RowLog, read_log

LABEL, CHECKPOINT, UPDATE = "stream.json", "checkpoint.npz", "update.npz"
SHORTEST_LOG_BYTES = 32 << 20
LOG_BYTES_PER_CHECKPOINT_BYTE = 2
"""Longer logs mean fewer checkpoints to write, and more rows to take again after a crash."""


class Store:
    """`save_update` may be called beside the other methods, which take one caller at a time."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._log: RowLog | None = None
        self._next_log = 1
        self._logged_bytes = 0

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
        """What came after the checkpoint, which must have been loaded."""
        while (path := self._log_path(self._next_log)).exists():
            yield from read_log(path)
            self._next_log += 1
            self._logged_bytes += path.stat().st_size
        nothing_left = self._next_log == 1 and (self.folder / UPDATE).exists()
        if nothing_left or any(log.name > path.name for log in self.folder.glob("rows-*.log")):
            raise damaged(self.folder, f"{path.name} or {CHECKPOINT} is missing")

    def load_update(self) -> State | None:
        return archive.load(path) if (path := self.folder / UPDATE).exists() else None

    def save_update(self, state: State) -> None:
        archive.save(self.folder / UPDATE, state)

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
        if self._log:
            self._log.sync()

    @property
    def wants_checkpoint(self) -> bool:
        if self._logged_bytes < SHORTEST_LOG_BYTES:
            return False
        path = self.folder / CHECKPOINT
        return not path.exists() or self._logged_bytes > LOG_BYTES_PER_CHECKPOINT_BYTE * path.stat().st_size

    def checkpoint(self, engine: State) -> None:
        """``engine`` must have taken every row logged so far. The logs go only once it is on disk."""
        self._logged_bytes = 0  # Also if it fails: a full disk is not tried again with every batch.
        self.close()
        archive.save(self.folder / CHECKPOINT, {"next_log": self._next_log, "engine": engine})
        with writing(self.folder):
            for log in self.folder.glob("rows-*.log"):
                log.unlink()

    def close(self) -> None:
        if self._log:
            self._log.sync()
            self._log.close()
            self._log = None

    def erase(self) -> None:
        """Renamed first, so that a crash leaves no half of a stream."""
        if self.folder.exists():
            doomed = self.folder.with_name(f".{self.folder.name}.dropped")
            with writing(self.folder):
                shutil.rmtree(doomed, ignore_errors=True)
                shutil.rmtree(self.folder.rename(doomed))

    def _log_path(self, number: int) -> Path:
        return self.folder / f"rows-{number:012}.log"
