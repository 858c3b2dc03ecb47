"""The tree of a feeder, through `learn` with default settings."""

import numpy as np
import pytest

from support.feeders import ROWS, f1, groups, learned, mapped, service_ohms, street, voltages, wrongly_sure
from topostream import SURE
from topostream_plugins.resolvers.tree import peeling


def ohms_ratio(found, truth):
    found, true = service_ohms(found), service_ohms(truth)
    return np.median([found[meter] / true[meter] for meter in true])


def test_voltages_alone_give_the_poles():
    columns, truth = street()
    found = learned(voltages(columns))
    assert (found.method["chosen"], found.method["evidence"], f1(found, truth)) == ("tree", "voltages", 1)
    assert found.method["root"] in found.hidden
    assert sum(edge.confidence >= SURE for edge in found.edges) > 0.6 * len(truth.edges)
    assert {(node.transformer, node.phase) for node in found.nodes} == {("T1", None)}
    assert all(edge.resistance is None for edge in found.edges)


def test_power_gives_ohms():
    columns, truth = street()
    found = mapped(columns)
    assert (found.method["evidence"], f1(found, truth)) == ("power", 1)
    # Reactive power is not metered, and adds about 0.3 · 0.25 to each drop.
    assert ohms_ratio(found, truth) == pytest.approx(1.075, abs=0.03)


def test_reactive_power_gives_reactances():
    rng, shared = np.random.default_rng(0), np.kron(np.eye(2), np.ones((3, 3)))
    resistance, reactance = 0.01 + 0.02 * shared + 0.05 * np.eye(6), 0.01 + 0.015 * shared + 0.01 * np.eye(6)
    watts, var = rng.exponential(700, (ROWS, 6)), rng.normal(0, 500, (ROWS, 6))
    volts = 233 + rng.normal(0, 1, (ROWS, 1)) - (watts @ resistance + var @ reactance) / 232
    named = {"voltage": volts / 1000, "power": watts / 1000, "reactive": var}
    columns = {f"m{k}.{name}": values[:, k] for k in range(6) for name, values in named.items()}
    found = mapped(columns, {"voltage": "kV", "power": "kW", "reactive": "var"})
    impedances = sorted((edge.resistance, edge.reactance) for edge in found.edges)
    assert impedances[0] == pytest.approx((0.04, 0.03), rel=0.05)
    assert np.array(impedances[1:]) == pytest.approx(np.tile((0.05, 0.01), (6, 1)), rel=0.05)


@pytest.mark.parametrize("form", ["interval", "stamped late", "register", "net register", "import and export"])
def test_energy_in_any_form_gives_the_same_ohms(form):
    columns, truth = street()
    metered = voltages(columns)
    for name in columns.keys() - metered.keys():
        kwh, meter = columns[name] / 4000, name.split(".")[0]
        drawn, fed = kwh.clip(0), -kwh.clip(None, 0)
        metered |= {
            "interval": {f"{meter}.energy": kwh},
            "stamped late": {f"{meter}.energy": np.roll(kwh, 1)},
            "register": {f"{meter}.import": 900 + drawn.cumsum(), f"{meter}.export": 50 + fed.cumsum()},
            "net register": {f"{meter}.energy": 9000 + kwh.cumsum()},
            "import and export": {f"{meter}.import": drawn, f"{meter}.export": fed},
        }[form]
    found = mapped(metered, {"voltage": "V"} | dict.fromkeys(["energy", "import", "export"], "kWh"))
    assert (found.method["evidence"], f1(found, truth)) == ("power", 1)
    assert ohms_ratio(found, truth) == pytest.approx(1.075, abs=0.03)


def test_power_without_a_unit_gives_the_tree_but_no_ohms():
    columns, truth = street()
    found = learned(columns, {})
    assert (found.method["evidence"], f1(found, truth)) == ("power", 1)
    assert all(edge.resistance is None for edge in found.edges)


def test_a_neutral_sorts_meters_into_transformers_and_phases():
    columns, truth = street(42, phases=3, transformers=2)
    found = mapped(columns)
    assert groups(found) == groups(truth)
    assert {node.phase for node in found.nodes if not node.hidden} == {"P1", "P2", "P3"}
    assert [node.transformer for node in found.nodes if node.id in found.method["roots"]] in (
        ["T1", "T2"],
        ["T2", "T1"],
    )
    assert f1(found, truth) > 0.95


def test_two_cables_on_the_same_busbars_are_one_transformer():
    (columns, truth), rng = street(42, phases=3, transformers=2), np.random.default_rng(0)
    busbars = dict(zip("ABC", rng.normal(0, 0.4, (3, ROWS)), strict=True))
    meters = [node for node in truth.nodes if not node.hidden]
    found = mapped({node.id: columns[node.id] + busbars[node.phase] for node in meters})
    assert groups(found) == {frozenset(node.id for node in meters if node.phase == phase) for phase in "ABC"}


@pytest.mark.parametrize(
    ("branches", "settings", "phases", "transformers"), [(3, {}, 3, 1), (3, {"phases": 1}, 0, 1), (4, {}, 0, 4)]
)
def test_without_a_neutral_the_shape_of_the_tree_tells(branches, settings, phases, transformers):
    columns, _ = street(7 * branches, transformers=branches)
    found = mapped(columns, **settings)
    assert len({node.phase for node in found.nodes} - {None}) == phases
    assert len({node.transformer for node in found.nodes}) == transformers


@pytest.fixture
def small_windows(monkeypatch):
    for name, size in {"AT_ONCE": 12, "CORE": 8, "CONTEXT": 4}.items():
        monkeypatch.setattr(peeling, name, size)


def test_many_meters_are_placed_a_few_at_a_time(small_windows):
    columns, truth = street(36)
    assert f1(mapped(columns), truth) == 1


def test_a_block_of_flats_is_one_junction(small_windows):
    rng = np.random.default_rng(0)
    watts = rng.exponential(500, (960, 24))
    volts = (
        rng.normal(240, 1, (960, 1))
        - (0.05 * watts + 0.003 * watts.sum(axis=1, keepdims=True)) / 230
        + rng.normal(0, 0.02, watts.shape)
    )
    found = mapped(
        {f"flat{k}.{name}": x[:, k] for k in range(24) for name, x in {"voltage": volts, "power": watts}.items()}
    )
    assert (len(found.hidden), len(found.edges)) == (1, 24)


def test_a_meter_at_the_transformer_is_a_junction_and_its_total_blurs_nothing():
    rng, shared = np.random.default_rng(0), np.kron(np.eye(3), np.ones((3, 3)))
    watts, supply = rng.exponential(700, (ROWS, 9)), 233 + rng.normal(0, 1, (ROWS, 1))
    volts = supply - watts @ (0.03 * shared + 0.05 * np.eye(9)) / 232 + rng.normal(0, 0.02, watts.shape)
    columns = {f"m{k}.{name}": x[:, k] for k in range(9) for name, x in {"voltage": volts, "power": watts}.items()}
    found = mapped(columns | {"busbar.voltage": supply[:, 0], "busbar.power": watts.sum(axis=1)})
    assert found.method["root"] == "busbar.voltage"
    assert found.neighbours("busbar.voltage") == set(found.hidden)
    assert sorted(edge.resistance for edge in found.edges) == pytest.approx([0.03] * 3 + [0.05] * 9, rel=0.05)


def chain(noise, loaded):
    """Twelve buses in a row, the first of them the source, with loads at every ``loaded``-th."""
    rng, place = np.random.default_rng(0), np.arange(12)
    watts = rng.exponential(700, (ROWS, 12)) * (place[::-1] % loaded == 0)
    volts = 240 + rng.normal(0, 1, (ROWS, 1)) - watts @ (0.04 * np.minimum.outer(place, place)) / 230
    return {f"bus{k}": volts[:, k] + rng.normal(0, noise, ROWS) for k in rng.permutation(12)}


@pytest.mark.parametrize(("noise", "loaded"), [(0, 3), (0, 1), (0.01, 1)])
def test_where_every_bus_is_metered_there_is_no_junction(noise, loaded):
    found = learned(chain(noise, loaded))
    assert found.pairs == {frozenset((f"bus{k}", f"bus{k + 1}")) for k in range(11)}
    assert found.method["root"] == "bus0"


def test_twins_without_noise_are_not_sure():
    buses = chain(0, 3)
    found = learned(buses | {"stub": buses["bus5"]})
    assert found.neighbours("stub") == {"bus5"}
    assert all((edge.confidence < SURE) == ("bus5" in edge.pair) for edge in found.edges)


def test_few_rows_give_doubt_and_advice_rather_than_false_certainty():
    columns, truth = street()
    found = mapped({name: values[:150] for name, values in voltages(columns).items()})
    assert sum(edge.confidence >= SURE for edge in found.edges) < len(truth.edges)
    assert wrongly_sure(found, truth) <= 1
    assert any("more rows" in sentence for sentence in found.advice)


def test_no_hidden_nodes_gives_a_spanning_tree_that_is_not_sure():
    found = learned(voltages(street()[0]), max_hidden=0)
    assert (len(found.hidden), len(found.edges)) == (0, 13)
    assert max(edge.confidence for edge in found.edges) < SURE


def test_a_phase_that_leaves_no_mark_in_the_neutral_is_no_transformer_of_its_own():
    columns, truth = street(18, phases=3, seed=3)
    found = mapped(voltages(columns))
    assert (groups(found), {node.transformer for node in found.nodes}) == (groups(truth), {"T1"})
    assert all(node.phase for node in found.nodes if not node.hidden)


def test_trees_that_may_be_phases_are_said_to_be_and_contradict_no_record(tmp_path):
    columns = voltages(street(12, phases=3, seed=2)[0])
    (path := tmp_path / "meters.csv").write_text("meter,transformer\n" + "".join(f"{m},T7\n" for m in columns))
    found = learned(columns, compare=path)
    assert "In 3 of the 3 trees no phases show" in " ".join(found.warnings)
    assert (found.comparison.meters, found.comparison.meters_checked) == ((), 12)
