"""A resolver's own sums get every raw row once, however the engine is driven."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from support.counting import Counting, Totals
from topostream import Engine, Settings, learn
from topostream.archive import learn_distributed
from topostream.live.engine import LiveEngine


def meters(rows, missing=()):
    rng, kept = np.random.default_rng(0), np.setdiff1d(np.arange(rows), missing)
    columns = {"time": np.datetime64("2026-01-01", "s") + np.arange(rows)}
    for site in "abc":
        columns |= {f"{site}.voltage": 230 + rng.normal(size=rows), f"{site}.power": rng.normal(size=rows)}
    units = {"voltage": {"unit": "V"}, "power": {"unit": "W"}, "": None}
    table = pa.table(columns).take(kept)
    return table.cast(pa.schema(f.with_metadata(units[f.name.partition(".")[2]] or {}) for f in table.schema))


def fed(engine, table, size=500):
    for batch in table.to_batches(size):
        engine.update(batch)
    return engine


@pytest.mark.parametrize("size", [7, 5000])
def test_every_raw_value_is_summed_once(size):
    table = meters(4000, missing=[100, 101, *range(3000, 3100)])
    topology = fed(Engine(resolver=Counting()), table, size).topology()
    assert topology.method["total"] == pytest.approx(
        sum(table[name].to_numpy().sum() for name in table.column_names[1:])
    )
    assert (topology.method["rows"], topology.method["blank"]) == (3898, 2)
    assert topology.method["stretches"] == 8


def test_sums_are_merged_only_when_read_and_only_once(monkeypatch):
    class Rereading(Counting):
        def resolve_sites(self, problem):
            assert problem.sums["totals"] is problem.sums["totals"]
            assert all(list(stretch) == ["totals"] for stretch in problem.stretches)
            return super().resolve_sites(problem)

    snapshot, merges = fed(Engine(resolver=Rereading()), meters(1000)).snapshot(), []
    monkeypatch.setattr(Totals, "merge", lambda _, other: merges.append(other))
    snapshot.solve()
    assert merges == [pane.sums.parts["totals"] for pane in snapshot.site_panes]


def test_a_site_is_one_node_and_its_columns_count_as_used():
    topology = learn(meters(500), resolver=Counting())
    assert [(node.label, len(node.channels)) for node in topology.nodes] == [("a", 2), ("b", 2), ("c", 2)]
    assert topology.spectrum is None
    assert not topology.quality["set_aside"]
    assert not any("mixes quantities" in warning for warning in topology.warnings)


def test_the_sums_follow_the_window_and_survive_a_restart():
    table, settings = meters(9000), Settings(resolver=Counting(), window=1200)
    second = Engine(settings)
    second.restore(fed(Engine(settings), table.slice(0, 5000)).state())
    method = fed(second, table.slice(5000)).topology().method
    assert method["rows"] == 1200
    assert method == fed(Engine(settings), table).topology().method


def test_a_live_engine_shows_each_row_once_and_forgets_to_the_row():
    engine, seen = LiveEngine(Settings(resolver=Counting())), []
    engine.on_rows = seen.append
    fed(engine, meters(4000, missing=range(3500, 3600)), 30)
    assert np.concatenate([rows.first + np.arange(len(rows.ticks)) for rows in seen]).tolist() == list(range(3900))
    assert engine.position_of(3700) == 3800
    engine.forget_before(3800)
    assert engine.topology().method["rows"] == 200


def test_partitions_add_up_to_the_whole(tmp_path):
    table = meters(15_000)
    for k in range(5):
        pq.write_table(table.slice(3000 * k, 3000), tmp_path / f"{k}.parquet")
    parts = learn_distributed([str(tmp_path)], Settings(resolver=Counting()), None)
    assert parts.method == pytest.approx(learn(table, resolver=Counting()).method)


def test_a_live_engine_that_estimates_nothing_keeps_no_frame():
    memory = fed(LiveEngine(Settings(resolver=Counting())), meters(6000)).sums.spectral
    assert memory.position
    assert not any(part.values.size or getattr(part.values.base, "size", 0) for part in memory._parts)
