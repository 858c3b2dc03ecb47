"""A source whose channels have changed goes on feeding its stored stream."""

import shutil
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from support.live import RING, coupled, timed
from support.pmu import Pmu, ScriptedDevice, concentrator, joined
from support.server import wait_for
from topostream import InputError, Settings
from topostream.server import Server, ServerSettings
from topostream.server.fitting import ColumnFit
from topostream.server.settings import StreamPlan, StreamTable, load_configuration
from topostream.server.streams import Streams

A, B, C, D = (Pmu(name, id=k + 1) for k, name in enumerate("ABCD"))


def frames(pmus, numbers):
    return b"".join(joined([pmu.data(k) for pmu in pmus]) for k in numbers)


def serve_until(rows, source, folder, **settings):
    """The topology once the stream has that many rows."""
    settings = Settings(resolver="real", **settings)
    server = ServerSettings(port=0, http_port=0, state_dir=folder / "state", record_dir=folder / "record")
    with Server(settings, server, {"grid": StreamPlan(settings, StreamTable(source=source))}) as running:
        stream = running.streams.get("grid")
        wait_for(lambda: stream.monitor.engine.samples >= rows or stream.health.trouble)
        assert stream.health.trouble is None
        return stream.current()


@pytest.mark.parametrize("columns", [(), ("[AB].V1.angle",)])
def test_a_concentrator_may_gain_lose_and_regain_a_pmu(tmp_path, columns):
    with ScriptedDevice(cfg2=[concentrator([A, B, C])], start=[frames([A, B, C], range(70))]) as device:
        serve_until(70, f"c37118://{device.address}", tmp_path, columns=columns)
    traffic = frames([D, C, A], range(70, 80)) + concentrator([A, B, C, D]) + frames([A, B, C, D], range(80, 90))
    with ScriptedDevice(cfg2=[concentrator([D, C, A])], start=[traffic]) as device:
        warnings = " ".join(serve_until(90, f"c37118://{device.address}", tmp_path, columns=columns).warnings)
    assert "lacked B.V1.angle" in warnings
    assert "left out: D.V1.angle" in warnings
    table = pa.concat_tables(map(pq.read_table, sorted(tmp_path.glob("record/*/*.parquet"))))
    assert table["B.V1.angle"].is_null().to_pylist() == [70 <= k < 80 for k in range(90)]
    assert table["A.V1.angle"] == table["C.V1.angle"]


def test_a_feed_that_the_first_release_stored_and_recorded_goes_on(tmp_path):
    """That server read only angles, had a window, and was killed at row 1,500. Never make this fixture again."""
    shutil.unpack_archive(Path(__file__).with_name("state-format-1-feed.zip"), tmp_path)
    pmus = [Pmu(name, id=k + 1, rate=30, floats=False) for k, name in enumerate("abcdef")]
    traffic = b"".join(joined([pmu.data(k, phasors=[(230, 7 * k % 50)]) for pmu in pmus]) for k in range(1500, 1503))
    with ScriptedDevice(cfg2=[concentrator(pmus)], start=[traffic]) as device:
        topology = serve_until(1503, f"c37118://{device.address}", tmp_path, window="40s")
    assert topology.pairs == {frozenset(f"{end}.V1.angle" for end in link) for link in RING}
    assert "left out: a.V1.magnitude" in " ".join(topology.warnings)
    assert sum(len(pq.read_table(path)) for path in tmp_path.glob("record/*/*.parquet")) == 1503


def test_any_other_source_is_fitted_too(tmp_path):
    rows, path = timed(coupled((200, RING))), tmp_path / "rows.parquet"
    pq.write_table(rows.slice(0, 100), path)
    serve_until(100, str(path), tmp_path)
    later = rows.slice(100).rename_columns(["z" if name == "a" else name for name in rows.column_names])
    pq.write_table(later.set_column(2, later.column_names[2], later[2].cast(pa.float32())), path)
    warnings = " ".join(serve_until(200, str(path), tmp_path).warnings)
    assert "no longer has a;" in warnings
    assert "left out: z." in warnings


@pytest.mark.parametrize(("name", "unit", "message"), [("a", "rad", "from deg to rad"), ("z", "deg", "lacks")])
def test_another_unit_or_another_source_altogether_is_refused(name, unit, message):
    def schema(name, unit):
        return pa.schema([("time", pa.timestamp("ns")), pa.field(name, pa.float64(), metadata={"unit": unit})])

    with pytest.raises(InputError, match=message):
        ColumnFit(schema(name, unit), schema("a", "deg"))


def test_the_limit_on_channels_does_not_count_their_magnitudes():
    def batch(n):
        quantities = {"angle": "voltage_angle", "size": "voltage_magnitude"}
        fields = [
            pa.field(f"s{k}.{name}", pa.float64(), metadata={"quantity": quantity})
            for k in range(n)
            for name, quantity in quantities.items()
        ]
        return pa.record_batch([[0.5]] * len(fields), schema=pa.schema(fields))

    streams = Streams(Settings(resolver="real"), ServerSettings(max_channels=3), {})
    streams.open("fits", batch(3)).append(batch(3))
    with pytest.raises(InputError, match="4 channels"):
        streams.open("wide", batch(4))
    with pytest.raises(InputError, match="4 channels"):
        streams.open("fed").append(batch(4))
    streams.close()


def test_every_file_setting_of_a_stream_is_taken_from_the_configurations_folder(tmp_path):
    (config := tmp_path / "server.toml").write_text("[streams.a]\nknown = 'k.csv'\nsites = 's.csv'\nmodel = 'm.raw'")
    settings = load_configuration(config, Settings(), {})[1]["a"].settings
    assert [settings.known, settings.sites, settings.model] == [tmp_path / n for n in ("k.csv", "s.csv", "m.raw")]
