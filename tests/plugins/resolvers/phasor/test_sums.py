"""The phasor method's sums and fits, and its way through the engine."""

import numpy as np
import pyarrow as pa
import pytest

import topostream
from support.phasor_grids import faults, reactance_errors, solved, summed
from support.pmu import Pmu, ScriptedDevice, concentrator, joined
from support.server import wait_for
from topostream import SURE, Engine, Settings
from topostream.server import Server
from topostream.server.settings import ServerSettings, StreamPlan, StreamTable
from topostream.simulate import phasors, thermal
from topostream_plugins.resolvers.phasor.regression import Samples, fit_relations
from topostream_plugins.resolvers.phasor.screening import Screen
from topostream_plugins.resolvers.phasor.sums import MAX_BLOCKS

GRID = phasors(6, hidden=1, seed=1)


@pytest.fixture(scope="module")
def table():
    return GRID.table(6000)


def complex_normal(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j]


def test_the_sums_stop_growing_and_keep_every_frame(table):
    blocks = summed(table).blocks
    assert blocks.means.shape[0] == MAX_BLOCKS
    assert blocks.weights.sum() == 6000
    assert blocks.weights.max() <= 4 * blocks.weights.min()


def test_parts_that_were_summed_apart_merge_into_the_same_lines(table):
    sums = summed(table.slice(0, 2500))
    sums.forget(0.5)
    sums.merge(summed(table.slice(2500)))
    found = solved(sums)
    assert sums.blocks.weights.sum() == 1250 + 3500
    assert faults(found, GRID.truth()) == []
    assert reactance_errors(found, GRID.truth())[0].max() < 0.01


def test_a_fit_agrees_with_least_squares_and_its_errors_with_its_scatter():
    rng, fits = np.random.default_rng(0), []
    for _ in range(100):
        base, other = np.exp(1j * rng.uniform(0, 6, 200)), 1 + complex_normal(rng, 200)
        target = base * (0.9 + (2 - 1j) * other + 0.1 * complex_normal(rng, 200))
        contrasts = np.array([0.1 * complex_normal(rng, 200), 0 * base, 0 * base])
        fits += fit_relations(Samples(np.array([target, base, other * base]), contrasts, np.ones(200)), [(0, 1, 2)])
    expected = np.linalg.lstsq(np.column_stack([base, other * base]), target)[0]
    assert [fits[-1].level, *fits[-1].slopes] == pytest.approx(expected)
    assert np.mean([fit.slope_errors for fit in fits]) == pytest.approx(np.std([fit.slopes for fit in fits]), rel=0.25)
    assert np.mean([fit.excess for fit in fits]) == pytest.approx(1, abs=0.05)


def test_the_screen_agrees_with_least_squares_over_the_blocks_that_both_ends_have():
    rng = np.random.default_rng(0)
    logs, flows = complex_normal(rng, 2, 50), complex_normal(rng, 2, 50)
    logs[1] += 2 * flows[0] - 1j * flows[1]
    logs[0, :10] = flows[0, :10] = logs[1, 40:] = flows[1, 40:] = np.nan
    screen = Screen(logs, flows, np.arange(2), np.ones(50))

    def unexplained(target, *others):
        residual = np.linalg.lstsq(np.column_stack([np.ones(50), *others])[10:40], target[10:40])[1][0]
        return residual / 30 / np.var(target[10:40])

    assert screen.currents()[0, 1] == pytest.approx(unexplained(flows[1], flows[0]))
    assert screen.voltages[0, 1] == pytest.approx(unexplained(logs[1] - logs[0], flows[0]))
    assert screen.junctions(np.arange(2))[0, 1] == pytest.approx(unexplained(logs[1] - logs[0], *flows))


def test_auto_takes_the_method_and_a_restored_engine_goes_on_alike(table):
    engine, restored = Engine(window=3000), Engine(window=3000)
    first, *others = table.to_batches(1500)
    engine.update(first.slice(0, 100))
    assert engine.topology().status == "collecting"
    engine.update(first.slice(100))
    restored.restore(engine.state())
    for batch in others:
        engine.update(batch)
        restored.update(batch)
    found = engine.topology()
    assert (found.method["chosen"], found.warnings, faults(found, GRID.truth())) == ("phasor", (), [])
    assert {terminal.far_node for terminal in found.terminals if terminal.leads_to == "hidden"} == {"hidden-1"}
    assert restored.topology().to_dict() == found.to_dict()


def test_columns_of_angles_alone_stay_nodes(table):
    found = topostream.learn(table.slice(0, 2000), columns="bus[12].*.angle", resolver="real")
    assert [node.id for node in found.nodes] == [
        n for n in table.schema.names if n[:5] in ("bus1.", "bus2.") and "angle" in n
    ]


def test_the_method_says_what_it_lacks_without_currents():
    found = topostream.learn(thermal(3).table(1000), resolver="phasor", max_hidden=0)
    assert "--sites" in found.warnings[0]
    assert found.edges


def test_a_server_learns_the_line_from_a_concentrators_frames():
    pair = phasors(2)
    table, pmus = pair.table(300), [Pmu(f"bus{k}", id=k, phasors=("V", "I1"), rate=30) for k in (1, 2)]

    def frame(pmu, k, row):
        names = [f"{pmu.name}.{name}" for name in pmu.phasors]
        return pmu.data(k, phasors=[(row[f"{name}.magnitude"], np.radians(row[f"{name}.angle"])) for name in names])

    traffic = b"".join(joined([frame(pmu, k, row) for pmu in pmus]) for k, row in enumerate(table.to_pylist()))
    with ScriptedDevice(cfg2=[concentrator(pmus)], start=[traffic]) as device:
        plans = {"grid": StreamPlan(Settings(), StreamTable(source=f"c37118://{device.address}?id=1"))}
        with Server(Settings(), ServerSettings(port=0, http_port=0), plans) as server:
            stream = server.streams.get("grid")
            wait_for(lambda: stream.latest.samples == 300 and stream.latest.edges)
    assert faults(stream.latest, pair.truth()) == []
    assert reactance_errors(stream.latest, pair.truth())[1].max() < 3


def test_a_sites_file_places_columns_whose_names_say_nothing(table, tmp_path):
    names = table.schema.names[1:]
    rows = []
    for k, name in enumerate(names):
        (site, phasor, _), said = name.split("."), table.schema.field(name).metadata
        rows.append(f"c{k},{site},{said[b'quantity'].decode()},{phasor},{said[b'unit'].decode()}")
    (tmp_path / "sites.csv").write_text("\n".join(["channel,site,quantity,phasor,unit", *rows]))
    bare = pa.table([column[:1500] for column in table.columns], ["time", *(f"c{k}" for k in range(len(names)))])
    found = topostream.learn(bare, sites=tmp_path / "sites.csv")
    named, labels = solved(table.slice(0, 1500)), {node.id: node.label for node in found.nodes}
    assert [labels[edge.source] for edge in found.edges] == [edge.source.split(".")[0] for edge in named.edges]
    assert [edge.reactance for edge in found.edges] == pytest.approx([edge.reactance for edge in named.edges], rel=0.01)


def test_the_export_of_iso_new_england(datasets):
    found = topostream.learn(datasets / "iso-new-england" / "export.csv.gz")
    labels = {node.id: node.label for node in found.nodes if not node.hidden}
    lines = {(labels[e.source], labels[e.target]): e.reactance for e in found.edges if e.confidence >= SURE}
    assert 12 <= len(labels) <= 16
    assert lines == pytest.approx({("Sub:1", "Sub:11"): 39, ("Sub:4", "Sub:6"): 28, ("Sub:10", "Sub:11"): 24}, rel=0.25)
    assert sum(terminal.leads_to == "generator" for terminal in found.terminals) == 3
