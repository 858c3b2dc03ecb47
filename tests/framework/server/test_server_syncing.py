"""What is put on disk, and what happens when the disk says no."""

import errno
import os
import tempfile
import threading
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from support.live import RING, coupled, timed
from support.server import wait_for
from topostream import InputError, Settings
from topostream.server import ServerSettings
from topostream.server.storage import archive, store
from topostream.server.storage.files import claim
from topostream.server.streams import Streams

BATCHES = timed(coupled((300, RING))).to_batches(100)
NOBODY = 65534


class Disk:
    """Records the inode of each file that is synced, and fails while ``failing`` or for the next ``failures``."""

    def __init__(self, fsync):
        self.synced, self.failing, self.failures, self._fsync = [], False, 0, fsync

    def fsync(self, descriptor):
        if self.failing or self.failures:
            self.failures = max(self.failures - 1, 0)
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        self.synced.append(os.fstat(descriptor).st_ino)
        self._fsync(descriptor)


@pytest.fixture
def disk(monkeypatch):
    monkeypatch.setattr("topostream.live.updater.PAUSE_SECONDS", 1000)
    monkeypatch.setattr(os, "fsync", (disk := Disk(os.fsync)).fsync)
    return disk


def opened(**folders):
    streams = Streams(Settings(resolver="real"), ServerSettings(every=10**6, **folders), {})
    return streams, streams.open("ring")


@pytest.mark.parametrize("exists", [True, False])
def test_a_state_folder_may_lie_under_a_parent_that_cannot_be_listed(exists):
    user = os.geteuid()
    with tempfile.TemporaryDirectory() as name:
        state = Path(name, "state")
        if exists:
            state.mkdir()
            state.chmod(0o777)
        # To its owner, 0o111 is what 0o711 is to everybody else. Root may list anything.
        Path(name).chmod(0o111 if exists else 0o333)
        os.seteuid(user or NOBODY)
        try:
            claim(state).close()
        finally:
            os.seteuid(user)
            Path(name).chmod(0o700)
        assert (state / ".lock").exists()


def test_acknowledged_rows_of_a_recording_are_on_disk(tmp_path, disk):
    streams, stream = opened(record_dir=tmp_path)
    stream.append(BATCHES[0])
    disk.synced.clear()
    stream.sync()
    assert disk.synced == [next(tmp_path.glob("*/.*.log")).stat().st_ino]
    streams.close()


def test_a_recording_whose_sync_failed_is_written_anew(tmp_path, disk):
    streams, stream = opened(record_dir=tmp_path)
    for batch in BATCHES[:2]:
        stream.append(batch)
        disk.failures = int(batch is BATCHES[0])
        stream.sync()
    streams.close()
    assert stream.health.errors["storage"] == 1
    assert [len(pq.read_table(path)) for path in sorted(tmp_path.glob("*/*.parquet"))] == [100, 100]


def test_a_failed_sync_is_not_retried_and_trusted(tmp_path, disk):
    streams, stream = opened(state_dir=tmp_path)
    stream.append(BATCHES[0])
    (log,) = tmp_path.rglob("*.log")
    disk.failing = True
    for _ in range(2):
        with pytest.raises(InputError, match=r"Input/output error|may not have reached"):
            stream.sync()
    disk.failing = False
    stream.append(BATCHES[1])
    stream.sync()
    assert (log.exists(), (log.parent / store.CHECKPOINT).exists(), stream.health.trouble) == (False, True, None)
    streams.close()
    streams, stream = opened(state_dir=tmp_path)
    assert stream.monitor.engine.samples == 200
    streams.close()


def test_rows_are_taken_and_kept_while_a_checkpoint_is_written(tmp_path, disk, monkeypatch):
    released, save = threading.Event(), archive.save
    monkeypatch.setattr(store, "SHORTEST_LOG_BYTES", 1)
    monkeypatch.setattr(archive, "save", lambda *arguments: released.wait(60) and save(*arguments))
    streams, stream = opened(state_dir=tmp_path)
    for batch in BATCHES:
        stream.append(batch)
    assert stream.is_checkpointing
    released.set()
    wait_for(lambda: not stream.is_checkpointing)
    recovered, again = opened(state_dir=tmp_path)
    assert again.monitor.engine.samples == 300
    recovered.close()
    streams.close()
