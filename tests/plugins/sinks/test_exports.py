import csv
import json
import os
import stat
from dataclasses import replace

import networkx as nx
import pytest

from support.topologies import AWKWARD_NAMES, GRID, SMALL, chain, feeder, learned
from topostream import InputError, Topology, compare
from topostream.plugin_api.registry import installed

ENDINGS = [".json", ".graphml", ".csv", ".png", ".svg", ".html"]


def write(topology, path):
    installed().sink_for(str(path), {}).write(topology, str(path))
    return path


def test_json_opens_in_networkx_and_in_topostream(tmp_path):
    data = json.loads(write(learned(), tmp_path / "GRAPH.JSON").read_text())
    assert set(map(frozenset, nx.node_link_graph(data, edges="edges").edges)) == learned().pairs
    assert Topology.from_dict(data) == learned()


def test_graphml_directions_refer_to_the_written_order(tmp_path):
    graph = nx.read_graphml(write(SMALL, tmp_path / "graph.graphml"))
    assert list(graph.edges(data="direction"))[:3] == [
        ("a", "b", "backward"),
        ("a", "hidden-1", "both"),
        ("b", "c", "backward"),
    ]
    assert graph.nodes["hidden-1"] == {"hidden": True, "support": 41.5, "p_value": 1e-9}
    assert json.loads(graph.graph["warnings"]) == list(SMALL.warnings)


def test_graphml_changes_only_what_xml_cannot_hold(tmp_path):
    graph = nx.read_graphml(write(chain(AWKWARD_NAMES), tmp_path / "graph.graphml"))
    assert list(graph) == [name.replace("\x1b", r"\x1b") for name in AWKWARD_NAMES]


def test_csv_holds_no_formula(tmp_path):
    with write(chain(AWKWARD_NAMES), tmp_path / "edges.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["source"] for row in rows] == ["'=1+1", "'-12V rail", *AWKWARD_NAMES[2:-1]]
    assert rows[0].items() >= {"strength": "0.5", "p_value": "", "direction": "unknown"}.items()


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def test_csv_gains_only_the_columns_that_hold_something(tmp_path):
    first = ["source", "target", "strength", "p_value", "direction"]
    assert rows_of(write(SMALL, tmp_path / "edges.csv"))[0] == first
    assert rows_of(write(feeder(1), tmp_path / "edges.csv"))[0] == [*first, "resistance", "phase", "transformer"]
    grid = replace(GRID, nodes=(replace(GRID.nodes[1], label="=Elm"), GRID.nodes[0], *GRID.nodes[2:]))
    header, _, row, _ = rows_of(write(grid, tmp_path / "edges.csv"))
    wanted = {"source_label": "'=Elm", "target_label": "hidden-1", "confidence": "0.899", "reactance": "-27.8"}
    assert dict(zip(header, row, strict=True)).items() >= wanted.items()


def test_graphml_holds_labels_doubt_ohms_and_the_upstream_end(tmp_path):
    graph = nx.read_graphml(write(GRID, tmp_path / "graph.graphml"))
    assert (graph.nodes["Ash.va"]["label"], graph.nodes["hidden-1"]["sure"]) == ("Ash", False)
    assert graph.edges["Ash.va", "Elm.va"].items() >= {"sure": True, "reactance": 39.6491}.items()
    backwards = replace(feeder(1), nodes=feeder(1).nodes[::-1])
    assert nx.read_graphml(write(backwards, tmp_path / "graph.graphml")).edges["m2", "hidden-1"]["from"] == "hidden-1"


@pytest.mark.parametrize("topology", [chain(AWKWARD_NAMES[:4]), GRID, feeder(2)], ids=["names", "grid", "feeder"])
@pytest.mark.parametrize("ending", [".json", ".graphml", ".csv"])
def test_an_export_reads_back_as_a_model(tmp_path, ending, topology):
    found = compare(topology, write(topology, tmp_path / f"model{ending}"))
    assert (found.f1, len(found.agreed)) == (1, len(topology.edges))


@pytest.mark.parametrize("ending", ENDINGS)
def test_every_sink_writes_a_stream_that_is_still_empty(tmp_path, ending):
    assert write(Topology((), status="collecting"), tmp_path / f"graph{ending}").stat().st_size


def test_an_unwritable_path_is_explained(tmp_path):
    (tmp_path / "folder.json").mkdir()
    with pytest.raises(InputError, match="folder does not exist"):
        write(SMALL, tmp_path / "absent" / "graph.json")
    with pytest.raises(InputError, match=r"folder\.json: Is a directory"):
        write(SMALL, tmp_path / "folder.json")


def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    before = write(SMALL, tmp_path / "graph.json").read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        write(chain("xy"), tmp_path / "graph.json")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_links_and_permissions_are_kept(tmp_path):
    (private := tmp_path / "private.json").touch(0o600)
    (link := tmp_path / "link.json").symlink_to(private)
    write(SMALL, link)
    assert link.is_symlink()
    assert private.stat().st_size
    assert stat.S_IMODE(private.stat().st_mode) == 0o600
