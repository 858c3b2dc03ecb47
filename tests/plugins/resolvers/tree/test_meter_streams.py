"""The tree from exports, in a live stream and on a cluster."""

import pandas as pd
import pyarrow.parquet as pq
import pytest
from distributed import LocalCluster

import topostream
from support.feeders import f1, groups, learned, service_ohms, street, table_of
from support.live import play
from topostream import simulate
from topostream.archive.partitions import learn_distributed


def test_a_shuffled_export_in_long_form_gives_the_same_tree(tmp_path):
    columns, _ = street(rows=672)
    times = table_of(columns)["time"].to_pandas()
    export = pd.concat(
        pd.DataFrame({"Meter": meter, "Read at": times, "Voltage (V)": columns[f"{meter}.voltage"]}).assign(
            kWh=columns[f"{meter}.power"] / 4000
        )
        for meter in (f"meter{number}" for number in range(1, 15))
    )
    export.sample(frac=0.99, random_state=0).to_csv(tmp_path / "export.csv", index=False)
    found, wide = topostream.learn(tmp_path / "export.csv"), learned(columns)

    def ohms(graph):
        labels = {node.id: node.label for node in graph.nodes if not node.hidden}
        return {labels[edge.target]: edge.resistance for edge in graph.edges if edge.target in labels}

    assert ohms(found) == pytest.approx(ohms(wide), rel=0.1)
    assert len(found.hidden) == len(wide.hidden)


def test_a_meter_that_moved_is_shown_where_it_is_now():
    feeder = simulate.feeder(21, seed=2).with_move(1400, "meter5")
    found = topostream.learn(feeder.table(1920))
    assert list(found.method["moved"]) == ["meter5.voltage"]
    assert groups(found) == groups(feeder.truth(1400)) != groups(feeder.truth())


def test_a_live_stream_reports_a_move_once_and_nothing_else():
    feeder = simulate.feeder(21, seed=2).with_move(700, "meter5")
    updates = play(feeder.table(1536), 256, resolver="tree", window=1152, options={"tree": {"model": "drops"}})
    (changed,) = [update for update in updates if update.changes]
    assert 700 < changed.samples <= 700 + 2 * 256
    moves = [change for change in changed.changes if change.source == "meter5.voltage"]
    assert [change.kind for change in moves] == ["edge_removed", "edge_added"]
    assert all("meter5 moved from phase" in change.evidence for change in moves)
    assert f1(updates[-1], feeder.truth(700)) > 0.9


def test_without_stretches_a_move_shows_against_the_last_solve():
    feeder, previous = simulate.feeder(21, seed=2).with_move(480, "meter5"), None
    table = feeder.table(960)
    for part in table.slice(0, 480), table.slice(480):
        (engine := topostream.Engine(resolver="tree")).update(part.combine_chunks().to_batches()[0])
        previous = engine.snapshot().solve(previous)
    assert list(previous.method["moved"]) == ["meter5.voltage"]


def test_a_cluster_gives_the_same_graph(tmp_path):
    columns, _ = street()
    table = table_of(columns)
    for part in range(3):
        pq.write_table(table.slice(640 * part, 640), tmp_path / f"part{part}.parquet")
    local = {"host": "127.0.0.1", "protocol": "tcp://", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=1, processes=False, **local) as cluster:
        found = learn_distributed([str(tmp_path)], topostream.Settings(), cluster.scheduler_address)
    alone = learned(columns)
    assert found.pairs == alone.pairs
    assert service_ohms(found) == pytest.approx(service_ohms(alone), rel=1e-3)
