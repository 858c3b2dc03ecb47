import json
import resource
import shutil
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import flight

import topostream
from support.live import RING, coupled, pairs, pairs_in, timed
from support.server import ServerProcess, wait_for
from topostream import InputError, Settings, simulate
from topostream.live.monitor import Monitor
from topostream.server import ServerSettings
from topostream.server.durability import recover
from topostream.server.storage import store
from topostream.server.streams import Streams

ROWS = timed(coupled((6000, RING)))
TRIPPED = timed(coupled((4000, RING), (2000, RING[1:])))


def streams_in(folder, **settings):
    return Streams(Settings(resolver="real", **settings), ServerSettings(state_dir=folder, every=10**6), {})


def feed(stream, table):
    for batch in table.to_batches(500):
        stream.append(batch)
    stream.sync()
    wait_for(lambda: not stream.is_checkpointing)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_killed_mid_stream_it_ends_with_the_graph_of_learn(tmp_path):
    rows = simulate.swing(6, seed=1).table(9000)
    arguments = ("--state-dir", tmp_path / "state", "--record-dir", tmp_path / "record", "--record-every", "1min")
    with ServerProcess(*arguments) as server:
        server.put("grid", rows.slice(0, 4000))
        writer = server.writer("grid", rows.schema)
        writer.write_table(rows.slice(4000, 3000), max_chunksize=10)
        wait_for(lambda: server.streams()["grid"]["samples"] > 4000)
        server.kill()
        with suppress(flight.FlightError):
            writer.close()
    with ServerProcess(*arguments) as server:
        assert server.topology("grid")["graph"]["samples"] >= 4000
        server.put("grid", rows.slice(3000))
        topology, recordings = server.topology("grid"), tmp_path / "record" / server.streams()["grid"]["id"]
        assert server.terminate() == 0
    learned = topostream.learn(rows)
    assert topology["graph"]["samples"] == 9000
    assert pairs_in(topology) == learned.pairs != set()
    assert len(list(recordings.glob("*.parquet"))) > 3
    assert topostream.learn(recordings).samples == 9000


def test_sigterm_saves_and_exits_although_a_writer_is_open(tmp_path):
    with ServerProcess("--state-dir", tmp_path, "--resolver", "real") as server:
        writer = server.writer("ring", ROWS.schema)
        writer.write_table(ROWS, max_chunksize=1000)
        wait_for(lambda: server.streams().get("ring", {}).get("samples") == 6000)
        assert server.terminate() == 0
        with suppress(flight.FlightError):
            writer.close()
    assert not list(tmp_path.rglob("*.log"))
    streams = streams_in(tmp_path)
    assert streams.get("ring").current().samples == 6000
    streams.close()


def test_a_full_disk_refuses_rows_until_there_is_room(tmp_path):
    with ServerProcess("--state-dir", tmp_path, "--resolver", "real") as server:
        server.put("ring", ROWS.slice(0, 2000))
        before = resource.prlimit(server.pid, resource.RLIMIT_FSIZE, (150_000, resource.RLIM_INFINITY))
        with pytest.raises(flight.FlightUnavailableError, match=r"Cannot write .*intact"):
            server.put("ring", ROWS.slice(2000), batch_rows=4000)
        assert server.topology("ring")["graph"]["samples"] == 2000
        assert "Cannot write" in server.streams()["ring"]["error"]
        resource.prlimit(server.pid, resource.RLIMIT_FSIZE, before)
        server.put("ring", ROWS.slice(2000))
    streams = streams_in(tmp_path)
    assert streams.get("ring").current().samples == 6000
    streams.close()


@pytest.mark.parametrize("settings", [{}, {"window": "100s"}, {"half_life": 1500}, {"estimator": "welch"}])
@pytest.mark.parametrize("crash_at", [4200, 5400])
def test_a_restart_goes_on_as_if_never_stopped(tmp_path, monkeypatch, settings, crash_at):
    monkeypatch.setattr(store, "SHORTEST_LOG_BYTES", 150_000)
    monkeypatch.setattr("topostream.live.updater.PAUSE_SECONDS", 1000)

    def run(streams, first, end):
        for row in range(first, end, 600):
            feed(streams.open("ring"), TRIPPED.slice(row, 600))
            topology = streams.get("ring").monitor.update()
        return topology

    steady = streams_in(tmp_path / "steady", **settings)
    run(steady, 0, crash_at)
    shutil.copytree(tmp_path / "steady", tmp_path / "crashed")
    assert list((tmp_path / "crashed").rglob("checkpoint.npz"))
    restarted = streams_in(tmp_path / "crashed", **settings)
    expected, found = run(steady, crash_at, 6000), run(restarted, crash_at, 6000)
    assert found.pairs == expected.pairs == pairs(RING[1:])
    np.testing.assert_allclose(found.spectrum.psd, expected.spectrum.psd, rtol=1e-9, atol=1e-9)
    assert list(restarted.get("ring").history) == list(steady.get("ring").history) != []
    steady.close()
    restarted.close()


@pytest.mark.parametrize("file", ["checkpoint.npz", "update.npz", "rows-*.log", "stream.json"])
@pytest.mark.parametrize("damage", [lambda data: data[:-20], lambda data: data[:50] + b"\xff" * 9 + data[59:]])
def test_a_damaged_file_is_named_and_kept_and_other_streams_run(tmp_path, file, damage):
    streams = streams_in(tmp_path / "first")
    for name in ("hurt", "sound"):
        feed(streams.open(name), ROWS.slice(0, 500))
    streams.close()
    stream = (streams := streams_in(tmp_path / "first")).get("hurt")
    feed(stream, ROWS.slice(500, 500))
    stream.current()
    folder = shutil.copytree(tmp_path / "first", tmp_path / "second") / stream.id
    streams.close()
    (path,) = folder.glob(file)
    path.write_bytes(damage(path.read_bytes()))
    before = contents(folder)
    streams = streams_in(tmp_path / "second")
    with pytest.raises(InputError, match=f"{path.name} is damaged"):
        feed(streams.open("hurt"), ROWS.slice(1000))
    assert streams.get("sound").current().samples == 500
    streams.close()
    assert contents(folder) == before


def test_a_later_format_is_left_alone(tmp_path):
    streams = streams_in(tmp_path)
    feed(streams.open("ring"), ROWS.slice(0, 500))
    streams.close()
    (label,) = tmp_path.rglob("stream.json")
    label.write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match=r"has format 2.*upgrade"):
        streams_in(tmp_path).open("ring").current()


def test_saved_state_keeps_the_settings_that_shaped_it_and_says_so(tmp_path):
    streams = streams_in(tmp_path, window=2400)
    feed(streams.open("ring"), ROWS)
    streams.close()
    streams = streams_in(tmp_path, half_life=100, estimator="welch", alpha=0.001)
    topology = streams.get("ring").current()
    streams.close()
    assert (topology.settings["window"], topology.settings["alpha"], topology.pairs) == (2400, 0.001, pairs(RING))
    assert "window = 2400" in topology.warnings[0]


def test_a_second_server_is_kept_out_of_the_folder(tmp_path, cli):
    with ServerProcess("--state-dir", tmp_path):
        second = cli("serve", "--port", 0, "--http-port", 0, "--state-dir", tmp_path)
    assert (second.returncode, "Another server" in second.stderr) == (2, True)


def test_recordings_rotate_and_only_the_last_are_kept(tmp_path):
    streams = Streams(
        Settings(resolver="real"), ServerSettings(record_dir=tmp_path, record_every=1000, record_keep=2), {}
    )
    feed(streams.open("ring"), ROWS.slice(0, 5500))
    feed(streams.open("ring"), ROWS.slice(5500).select(ROWS.column_names[::-1]))
    streams.close()
    files = sorted(tmp_path.glob("*/*"))
    assert [file.name for file in files] == ["00000005.parquet", "00000006.parquet"]
    assert pa.concat_tables(map(pq.read_table, files)) == ROWS.slice(4000)


def test_rows_that_a_release_without_detectors_has_solved_are_not_watched_again():
    (batch,) = simulate.phasors(5).with_trip(200).table(300).to_batches()
    earlier, restarted = (Monitor(Settings(resolver="real", detector=name)) for name in ("none", "jump"))
    earlier.take(batch)
    update = {"latest": earlier.update().to_dict(), "tracker": earlier.tracker.state()}
    crashed = SimpleNamespace(load_checkpoint=dict, load_update=lambda: update, logged_rows=lambda: [batch])
    recover(crashed, restarted, lambda _: None)
    assert (restarted.engine.samples, restarted.switched) == (300, {})
    update.clear()
    recover(crashed, unsolved := Monitor(restarted.engine.settings), lambda _: None)
    assert len(unsolved.switched) == 1


def test_state_written_by_the_first_release_opens(tmp_path):
    """Never make this fixture again: add another beside it."""
    shutil.unpack_archive(Path(__file__).with_name("state-format-1.zip"), tmp_path)
    streams = streams_in(tmp_path, window="100s")
    stream = streams.get("ring")
    topology = stream.current()
    streams.close()
    assert (topology.samples, topology.warnings) == (4200, ())
    assert topology.pairs == pairs(["bc"])
    assert [change["kind"] for change in stream.history] == ["edge_removed"]
