import json

import pyarrow.parquet as pq
import pytest

import topostream
from topostream import InputError, simulate
from topostream.cli import build_app


def run(*arguments):
    build_app()(["simulate", *map(str, arguments)], standalone_mode=False)


def test_the_recording_is_the_simulation_and_its_truth_can_be_compared(cli, tmp_path):
    assert cli("simulate", tmp_path / "grid.parquet", "--channels", 8, "--samples", "5min", "--seed", 1).returncode == 0
    assert pq.read_table(tmp_path / "grid.parquet").equals(simulate.swing(8, seed=1).table(9000))
    found = topostream.learn(tmp_path / "grid.parquet", resolver="real", compare=tmp_path / "grid-truth.json")
    assert found.comparison.f1 == 1


def test_the_truth_names_hidden_nodes_and_the_trip(tmp_path, capsys):
    run(tmp_path / "a.parquet", "--model", "thermal", "--hidden", 1, "--samples", 100, "--trip-at", "1h")
    truth = topostream.Topology.from_dict(json.loads((tmp_path / "a-truth.json").read_text()))
    trip = truth.method["trip"]
    assert (truth.hidden, trip["row"]) == (("room15",), 60)
    assert trip["target"] in truth.neighbours(trip["source"])
    assert "opens at row 60" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.csv", r"name it a\.parquet"),
        ("nowhere/a.parquet", "Cannot write"),
        ("a.parquet --model swig", "Did you mean 'swing'"),
        ("a.parquet --lags 2", "--model autoregressive"),
        ("a.parquet --model autoregressive --samples 1min", "no clock"),
        ("a.parquet --trip-at 1h", "raise --samples"),
        ("a.parquet --trip-edge bus1 bus2", "needs --trip-at"),
    ],
)
def test_a_bad_call_writes_nothing(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        run(*arguments.split())
    assert not list(tmp_path.iterdir())
