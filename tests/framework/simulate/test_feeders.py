import json

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest

from topostream import InputError
from topostream.cli.simulate import simulate
from topostream.simulate import feeder


def test_values_do_not_depend_on_the_batches():
    street = feeder(8).with_move(70)
    assert pa.Table.from_batches(street.batches(150, batch_rows=7)).equals(street.table(150))


def test_the_truth_is_a_tree_for_each_transformer_with_no_pole_that_meters_cannot_show():
    graph = (truth := feeder(90, seed=4).truth()).to_networkx()
    assert nx.is_forest(graph)
    assert nx.number_connected_components(graph) == 2
    assert all(graph.degree[node.id] >= 3 if node.hidden else graph.degree[node.id] == 1 for node in truth.nodes)


def test_voltages_drop_by_the_true_resistances():
    street = feeder(6, phases=1, sensor_noise=0, resolution=0)
    values = np.column_stack(street.table(3000).columns[1:])
    slopes = np.linalg.lstsq(np.diff(values[:, 1::2], axis=0) / 237, np.diff(values[:, 0] - values[:, 2]))[0]
    path = nx.shortest_path_length(street.truth().to_networkx(), "meter1.voltage", "meter2.voltage", "resistance")
    assert slopes[1] - slopes[0] == pytest.approx(1.075 * path, rel=0.05)


def test_the_command_writes_a_move_beside_the_truth(tmp_path):
    simulate(tmp_path / "street.parquet", model="feeder", channels=9, rows="2d", trip_at="1d")
    move = json.loads((tmp_path / "street-truth.json").read_text())["graph"]["method"]["move"]
    assert (move["row"], move["meter"]) == (96, "meter9")


@pytest.mark.parametrize("options", [{"meters": 4}, {"phases": 4}, {"transformers": 0}, {"resolution": -1}])
def test_impossible_feeders_are_refused(options):
    with pytest.raises(InputError):
        feeder(**options)
