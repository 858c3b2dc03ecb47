"""The updates with changes that a stream's outputs have yet to take, as a file for each update and output."""

import hashlib
import json
import logging
import threading
from collections.abc import Collection
from contextlib import suppress
from functools import partial
from pathlib import Path

from topostream.core.arrays import State
from topostream.core.errors import InputError
from topostream.core.topology import Topology
from topostream.core.wording import counted
from topostream.live.outputs import Receipt
from topostream.server.storage.files import damaged, make_folder, replacing, sync

logger = logging.getLogger("topostream")


class Outbox:
    """The undelivered changes of one stream.

    An update counts only once the stream has saved a `next_number` beyond it. One that a crash caught before that is
    found again in the logged rows, so its files are passed over.
    """

    def __init__(self, folder: Path, targets: Collection[str]) -> None:
        self.next_number = 0
        self._folder = folder
        # A target is never stored: a URL may hold a secret.
        self._targets = {hashlib.sha256(target.encode()).hexdigest()[:16]: target for target in targets}
        self._lock, self._abandoned = threading.Lock(), False

    def keep(self, topology: State) -> dict[str, Receipt]:
        """Save an update's JSON for every target, and return for each the receipt that deletes it."""
        number, content = self.next_number, json.dumps(topology).encode()
        self.next_number += 1
        make_folder(self._folder)
        paths = {target: self._folder / f"{number:012}-{key}.json" for key, target in self._targets.items()}
        try:
            for path in paths.values():
                with replacing(path) as file:
                    file.write(content)
        except InputError:
            for path in paths.values():  # The update is sent without receipts, so these would be sent twice.
                self._delete(path)
            raise
        return {target: partial(self._delete, path) for target, path in paths.items()}

    def undelivered(self, next_number: int) -> list[tuple[str, Topology, Receipt]]:
        """What an earlier process left, oldest first, with each update's target."""
        self.next_number = next_number
        found: list[tuple[str, Topology, Receipt]] = []
        unsaved, orphans = [], []
        for path in sorted(self._folder.glob("[0-9]" * 12 + "-*.json")):
            number, _, key = path.stem.partition("-")
            if int(number) >= next_number:
                unsaved.append(path)
            elif key not in self._targets:
                orphans.append(path)
            else:
                found.append((self._targets[key], _read(path), partial(self._delete, path)))
        if orphans:
            waiting = counted(len(orphans), "update")
            logger.warning("An output that is no longer configured had yet to take %s in %s.", waiting, self._folder)
        for path in unsaved + orphans:
            self._delete(path)
        return found

    def abandon(self) -> None:
        """Touch no more files, since a new stream of the same name may use the folder."""
        with self._lock:
            self._abandoned = True

    def _delete(self, path: Path) -> None:
        with self._lock, suppress(OSError):  # At worst the update is sent again after a restart.
            if not self._abandoned:
                path.unlink()
                sync(self._folder)


def _read(path: Path) -> Topology:
    try:
        return Topology.from_dict(json.loads(path.read_bytes()))
    except (OSError, ValueError) as error:
        raise damaged(path, error) from error
