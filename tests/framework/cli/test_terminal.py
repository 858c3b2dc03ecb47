import io
import sys
from dataclasses import replace

from support.topologies import AWKWARD_NAMES, GRID, SMALL, chain, feeder
from topostream.cli.terminal import MAX_ROWS, show, warn


def test_the_table_holds_edges_hidden_nodes_and_reasons(capsys):
    show(SMALL)
    warn(SMALL)
    out, err = capsys.readouterr()
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert lines[0] == "4 channels, 1 hidden node, 4 edges from 12,000 samples"
    assert {"b → a 0.50 ▪▪▪▪▪ <1e-16", "hidden-1 41.5 1e-09 a, c", "Without an edge: alone"} <= set(lines)
    assert lines[-2:] == ["Method: auto", "Two lags fit best."]
    assert err == "warning: The channel alone is constant.\n"


def test_names_stay_whole_and_stay_text(capsys):
    names = (*AWKWARD_NAMES, ":smile:", "long" * 60)
    topology = replace(chain(names), warnings=names, method={"reasons": names})
    show(topology)
    warn(topology)
    for text in capsys.readouterr():
        assert "\x1b" not in text
        assert all(name in text for name in names if name.isprintable())


def test_an_output_that_takes_only_ascii(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    show(replace(SMALL, nodes=(*SMALL.nodes, *chain(["Zürich"]).nodes), method={"reasons": ["ω"]}))
    sys.stdout.flush()
    assert b"<->" in sys.stdout.buffer.getvalue()


def printed(capsys, topology):
    show(topology)
    return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]


def test_a_grid_opens_with_trust_and_advice_and_shows_labels_ohms_and_terminals(capsys):
    lines = printed(capsys, GRID)
    assert lines[:4] == [
        GRID.trust,
        "- Record for longer.",
        "",
        "3 sites, 1 hidden node, 3 edges from 900 samples; 1 edge doubtful",
    ]
    assert "Ash — Elm 0.90 sure 4.73 ± 0.29 39.65 ± 0.29 currents 0.60 ▪▪▪▪▪▪ <1e-16" in lines
    assert {"hidden-1 0.70 doubtful Elm, Oak", "Elm Elm.i3 a generator"} <= set(lines)


def test_a_screen_gets_the_first_rows_and_the_doubtful_ones_and_a_pipe_gets_all(capsys, monkeypatch):
    large = feeder(8)
    large = replace(large, edges=(*large.edges[:-1], replace(large.edges[-1], confidence=0.2)))
    assert sum("—" in line for line in printed(capsys, large)) == len(large.edges)

    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "dumb")
    lines = printed(capsys, large)
    edges = [line for line in lines if "—" in line]
    assert len(edges) == MAX_ROWS
    assert "0.20 doubtful" in edges[-1]
    assert any(line.startswith(f"{MAX_ROWS} of 72 rows") for line in lines)
    assert "Ash — Elm 0.90 sure 4.73 ± 0.29 39.65 ± 0.29 currents" in printed(capsys, GRID)
