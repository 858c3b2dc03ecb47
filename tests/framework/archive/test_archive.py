import json
import os
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import topostream
from support import warm_start
from support.signals import batch_of, noise, stamps, values_of, wrapped
from topostream import InputError, Settings, archive, simulate
from topostream.archive import cluster

ROWS = 24_000
CUTS = [0, 3000, 3040, 7777, 12_000, 16_384, 20_500, ROWS]
REAL = Settings(resolver="real")


@pytest.fixture(scope="module")
def angles():
    """They wrap many times, but never stray so far that a trend is removed."""
    x = values_of(simulate.thermal(5, seed=0).table(ROWS))
    return 500 * np.sin(np.arange(ROWS)[:, None] / 900) + np.cumsum(noise(ROWS, 1), axis=0) + (x - x.mean(0)) / x.std()


def write(folder, batch, cuts=CUTS, overlap=0):
    folder.mkdir(exist_ok=True)
    for k in range(len(cuts) - 1):
        pq.write_table(pa.table(batch[max(cuts[k] - overlap, 0) : cuts[k + 1]]), folder / f"part-{k}.parquet")
    return str(folder)


def assert_as_one_pass(found, folder, settings=REAL):
    single = topostream.learn(folder, settings)
    assert (found.pairs, found.samples) == (single.pairs, single.samples)
    # A single pass also says which files a note is about.
    assert all(map(str.endswith, single.warnings, found.warnings))
    assert len(found.warnings) == len(single.warnings)
    assert found.quality["oscillations"] == pytest.approx(single.quality["oscillations"])
    apart = {"ignored_rows": None, "oscillations": None}
    assert found.quality | apart == single.quality | apart
    assert found.spectrum.samples == pytest.approx(single.spectrum.samples)
    np.testing.assert_allclose(found.spectrum.partial_coherency, single.spectrum.partial_coherency, atol=1e-6)


@pytest.mark.parametrize(
    ("estimator", "time", "unit"),
    [("correlation", stamps(ROWS), "deg"), ("welch", stamps(ROWS), "deg")],
    ids=["timed", "welch"],
)
def test_partitions_give_the_sums_of_a_single_pass(tmp_path, angles, estimator, time, unit):
    folder, settings = write(tmp_path, batch_of(wrapped(angles), time, unit)), REAL.replace(estimator=estimator)
    assert_as_one_pass(archive.learn_distributed([folder], settings, None), folder, settings)


def test_files_without_times_give_the_graph_of_a_single_pass_and_keep_their_levels(tmp_path, angles):
    folder = write(tmp_path, batch_of(wrapped(angles)))
    found, single = archive.learn_distributed([folder], REAL, None), topostream.learn(folder, REAL)
    assert (found.pairs, found.samples) == (single.pairs, single.samples)
    assert found.spectrum.samples == pytest.approx(single.spectrum.samples)
    np.testing.assert_allclose(found.spectrum.partial_coherency, single.spectrum.partial_coherency, atol=1e-6)
    assert any("keeps its own level" in warning for warning in found.warnings)


@pytest.mark.parametrize("stamp", ["ns", "s"])
def test_gaps_overlaps_and_faults_at_the_seams(tmp_path, angles, stamp):
    x = wrapped(angles)
    x[7770:7780, 1], x[11_000:13_000, 2], x[16_384, 3], x[10_239:10_241, 0] = np.nan, np.nan, 1e6, 0
    times = stamps(ROWS) + np.where(np.arange(ROWS) >= 12_000, 3600, 0).astype("m8[s]")
    folder = write(tmp_path, batch_of(x, times.astype(f"M8[{stamp}]"), "deg"), overlap=20)
    assert_as_one_pass(archive.learn_distributed([folder], REAL, None), folder)


def test_a_trend_and_an_oscillation_are_removed_as_in_a_single_pass(tmp_path, angles):
    rows = np.arange(ROWS)[:, None]
    folder = write(tmp_path, batch_of(wrapped(angles + 5 * rows + np.sin(rows + np.arange(5))), stamps(ROWS), "deg"))
    found = archive.learn_distributed([folder], REAL, None)
    assert found.quality["detrended"]
    assert len(found.quality["oscillations"]) == 1
    assert_as_one_pass(found, folder)


def test_a_channel_that_some_files_lack_and_a_time_range(tmp_path, angles):
    folder = write(tmp_path, batch_of(wrapped(angles), stamps(ROWS), "deg"))
    path = tmp_path / "part-4.parquet"
    pq.write_table(pq.read_table(path).drop_columns("c1"), path)
    settings = REAL.replace(start="2min", exclude="5min..6min")
    assert_as_one_pass(archive.learn_distributed([Path(folder).as_uri()], settings, None), folder, settings)


def test_what_cannot_be_partitioned_is_refused(tmp_path):
    batch = batch_of(noise(500, 4), stamps(500))
    for name, columns in {"north": ["time", "c0", "c1"], "south": ["time", "c2", "c3"]}.items():
        pq.write_table(pa.table(batch.select(columns)), tmp_path / f"{name}.parquet")
    north = [str(tmp_path / "north.parquet")]
    for locations, settings, address, message in [
        ([str(tmp_path)], REAL, None, "different sensors"),
        (["-"], REAL, None, "standard input"),
        (north, REAL.replace(window=100), None, "--from"),
        (north, REAL.replace(start="1h"), None, "leave none"),
        (north, REAL.replace(end="1s"), None, "too short"),
        (north, REAL, "everywhere", "local or tcp"),
    ]:
        with pytest.raises(InputError, match=message):
            archive.learn_distributed(locations, settings, address)


def test_learn_on_a_local_cluster(tmp_path, angles, cli):
    write(tmp_path / "files", batch_of(wrapped(angles), stamps(ROWS), "deg"))
    done = cli("learn", "files", "--dask", "local", "--resolver", "real", "--json", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    found, single = topostream.Topology.from_dict(json.loads(done.stdout)), topostream.learn(tmp_path / "files", REAL)
    assert found.pairs == single.pairs
    assert [edge.strength for edge in found.edges] == pytest.approx([edge.strength for edge in single.edges], rel=1e-5)


def test_a_worker_killed_in_the_middle_changes_nothing(tmp_path, angles, monkeypatch):
    from distributed import Client, LocalCluster

    from support.stalling import Stalling

    folder, marker = write(tmp_path / "files", batch_of(wrapped(angles), stamps(ROWS), "deg")), tmp_path / "stalled"
    local = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=0, **local) as scheduler, Client(scheduler) as client, ThreadPoolExecutor() as pool:
        address = scheduler.scheduler_address
        with monkeypatch.context() as patch:
            patch.setattr(cluster, "PATIENCE_SECONDS", 1)
            with pytest.raises(InputError, match=r"No Dask worker answers"):
                archive.learn_distributed([folder], REAL, address)
        command = [warm_start.python(), "-m", "distributed.cli.dask_worker", address, "--host", "127.0.0.1"]
        command += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--local-directory", tmp_path / "scratch"]
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
        workers = [subprocess.Popen(command, env=environment) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=200)
            settings = REAL.replace(estimator=Stalling(marker=marker, client=os.getpid()))
            learning = pool.submit(archive.learn_distributed, [folder], settings, address)
            while not (marker.exists() and marker.read_text()) and not learning.done():
                time.sleep(0.05)
            assert not learning.done(), learning.result()
            {warm_start.pid_of(worker): worker for worker in workers}[int(marker.read_text())].kill()
            found = learning.result(timeout=200)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert_as_one_pass(found, folder)


def test_a_history_has_the_graph_of_each_period(tmp_path, cli):
    tripped = simulate.thermal(6, seed=1).with_trip(12_600)
    batch = batch_of(values_of(tripped.table(ROWS)), stamps(ROWS) + np.timedelta64(60, "s"))
    folder, target = write(tmp_path / "files", batch, overlap=20), tmp_path / "history.parquet"
    done = cli("history", folder, "-o", target.as_uri(), "--every", "4min", "--resolver", "real", "--dask", "local")
    assert done.returncode == 0, done.stderr
    periods = pq.read_table(target).to_pylist()
    assert [period["samples"] for period in periods] == [5400, 7200, 7200, 4200]
    for period in periods:
        alone = topostream.learn(folder, REAL, start=period["start"].isoformat(), end=period["end"].isoformat())
        assert period["edges"] == alone.to_arrow().to_pylist()
    assert len(periods[1]["edges"]) == len(periods[2]["edges"]) + 1


def test_a_history_keeps_short_periods_and_survives_a_wrong_stamp(tmp_path):
    times = stamps(3620)
    times[100] += np.timedelta64(1, "D")
    periods = archive.history([write(tmp_path, batch_of(noise(3620), times), [0, 3620])], REAL, "1min", None, [])
    found = [(period.topology.samples, period.topology.status) for period in periods]
    assert found == [(1799, "ok"), (1800, "ok"), (20, "collecting"), (1, "collecting")]


@pytest.mark.parametrize(
    ("output", "every", "message"),
    [
        ("files/part-0.parquet", "1h", "would replace an input"),
        ("nowhere/out.parquet", "1h", "Cannot write"),
        ("kept.parquet", "100", "takes a duration"),
        ("kept.parquet", "1h", "time column with dates"),
    ],
)
def test_a_history_that_fails_destroys_nothing(tmp_path, cli, output, every, message):
    write(tmp_path / "files", batch_of(noise(500)), [0, 500])
    (tmp_path / "kept.parquet").write_text("earlier")
    done = cli("history", "files", "-o", output, "--every", every, cwd=tmp_path)
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr
    assert (tmp_path / "kept.parquet").read_text() == "earlier"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["files", "kept.parquet"]
