import contextlib
import json
import os
import pty

import networkx as nx
import numpy as np
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

from topostream import Topology, simulate, theory

ROOMS = simulate.thermal(5)
FIRST, *OTHERS = ROOMS.truth().edges


@pytest.fixture(scope="module")
def learn(cli, tmp_path_factory):
    folder = tmp_path_factory.mktemp("learn")
    pq.write_table(ROOMS.table(4000), folder / "rooms.parquet")
    pyarrow.csv.write_csv(ROOMS.table(20), folder / "short.csv")
    (folder / "empty.csv").touch()
    (folder / "header.csv").write_text("a,b,c\n")
    (folder / "model.csv").write_text("".join(f"{e.source},{e.target}\n" for e in OTHERS) + "room1,attic\n")

    def run(arguments, **options):
        return cli("learn", *arguments.split(), cwd=folder, **options)

    run.folder = folder
    return run


def test_the_table_lists_edges_and_differences(learn):
    done = learn("rooms.parquet --resolver real --compare model.csv --unmeasured attic")
    assert (done.returncode, done.stderr) == (0, "")
    assert f"5 channels, 0 hidden nodes, {len(OTHERS) + 1} edges from 4,000 samples" in done.stdout
    assert "missing     room1 - attic" in done.stdout
    assert f"unexpected  {FIRST.source} - {FIRST.target}" in done.stdout


def test_json_is_alone_on_standard_output_and_every_file_is_written(learn):
    done = learn("rooms.parquet --resolver real --json --compare model.csv --unmeasured * -o a.json -o a.graphml")
    data = json.loads(done.stdout)
    assert Topology.from_dict(data).pairs == ROOMS.truth().pairs
    assert data["graph"]["comparison"]["unexpected"] == [[FIRST.source, FIRST.target]]
    assert json.loads((learn.folder / "a.json").read_text()) == data
    assert nx.read_graphml(learn.folder / "a.graphml").edges == nx.node_link_graph(data, edges="edges").edges


def test_a_terminal_gets_a_progress_bar(learn):
    screen, terminal = pty.openpty()
    environment = {key: value for key, value in os.environ.items() if "COLOR" not in key} | {"TERM": "xterm"}
    with (learn.folder / "out.json").open("w") as out:
        options = {"capture_output": False, "stdout": out, "stderr": terminal, "env": environment}
        learn("rooms.parquet --resolver real --json", **options)
    os.close(terminal)
    shown = b""
    with contextlib.suppress(OSError), os.fdopen(screen, "rb", buffering=0) as file:
        while chunk := file.read(4096):
            shown += chunk
    assert b"4,000 rows" in shown
    assert json.loads((learn.folder / "out.json").read_text())["graph"]["samples"] == 4000


def test_an_exact_inverse_psd_is_solved(learn):
    chain = theory.Network(0.5 * np.eye(4, k=-1))
    np.save(learn.folder / "chain.npy", theory.exact_spectrum(chain, [1.0]).inverse_psd[0])
    done = learn("--ipsd chain.npy --json")
    assert Topology.from_dict(json.loads(done.stdout)).pairs == chain.topology().pairs


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "Give either recordings or --ipsd"),
        ("none.csv", "none.csv"),
        ("empty.csv", "empty"),
        ("header.csv", "no rows"),
        ("short.csv", "5 channels need at least"),
        ("short.csv -o graph.doc", "No sink writes"),
        ("short.csv -o nowhere/graph.json", "no folder nowhere"),
        ("short.csv -o ./short.csv", "would replace an input"),
        ("short.csv --compare model.csv", "no channel 'attic'"),
        ("short.csv --known model.csv", "no channel 'attic'"),
        ("short.csv --unmeasured attic", "--compare"),
        ("short.csv --dask local --duration 5s", "only one of"),
    ],
)
def test_what_cannot_be_used_gets_exit_2_and_one_message(learn, arguments, message):
    done = learn(arguments)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
    assert message in done.stderr
