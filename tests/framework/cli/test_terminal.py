import io
import sys
from dataclasses import replace

from support.topologies import AWKWARD_NAMES, SMALL, chain
from topostream.cli.terminal import show, warn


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
