"""Checks for sinks."""

from dataclasses import replace
from pathlib import Path
from unittest import SkipTest

from topostream.core.errors import InputError
from topostream.core.topology import Change, Edge, Node, Topology
from topostream.plugin_api.stages import Sink
from topostream.testing.check import require
from topostream.testing.example import Example, claims_its_example, leaves_others_alone


def writes_a_graph(sink: Sink, example: Example) -> None:
    """It writes a graph with a hidden node and a change; a file is not left empty."""
    sink.write(_graph(), target := example.location())
    if (path := Path(target)).is_relative_to(example.folder):
        require(path.exists() and path.stat().st_size, f"It wrote nothing to {path.name}.")


def takes_a_stream_of_updates(sink: Sink, example: Example) -> None:
    """It takes one target's updates in turn: collecting, without edges, and complete."""
    graph, target = _graph(), example.location()
    sink.write(Topology((), status="collecting"), target)
    sink.write(Topology(graph.nodes[:3], samples=100), target)
    sink.write(graph, target)
    sink.write(replace(graph, changes=()), target)


def takes_any_channel_name(sink: Sink, example: Example) -> None:
    """Names may hold quotes, markup, line breaks and any script."""
    sink.write(_graph('<b>"a" & {0} %s', "=Süd,\n$\\x_$", "../Ω;'"), example.location())


def explains_an_unwritable_file(sink: Sink, example: Example) -> None:
    """A file that cannot be written raises InputError."""
    if not (path := Path(example.location())).is_relative_to(example.folder):
        raise SkipTest("The example is not a file in the checks' own folder.")
    (obstacle := example.folder / "not-a-folder").touch()
    try:
        sink.write(_graph(), str(obstacle / path.name))
    except InputError:
        return
    raise AssertionError("It raised nothing, although the file cannot have been written.")


def _graph(a: str = "a", b: str = "b", c: str = "c") -> Topology:
    hidden = Node("hidden-1", hidden=True, support=40.0)
    edges = (
        Edge(a, b, 0.5, 1e-9, "forward", resistance=1.0, reactance=10.0),
        *(Edge(hidden.id, name, 0.3) for name in (a, b, c)),
    )
    changes = (Change("edge_removed", b, c), Change("hidden_added", hidden.id))
    return Topology((Node(a), Node(b), Node(c), hidden), edges, (f"{c} is noisy.",), samples=5000, changes=changes)


CHECKS = (
    claims_its_example,
    leaves_others_alone,
    writes_a_graph,
    takes_a_stream_of_updates,
    takes_any_channel_name,
    explains_an_unwritable_file,
)
