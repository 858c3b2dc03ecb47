"""The ``png`` and ``svg`` sinks: a drawing of the graph, or of its comparison with a model where it has one."""

from typing import Literal

from topostream import Sink, Topology, hookimpl
from topostream_plugins.sinks.file_sink import FileSink


class Png(FileSink):
    """A picture of the graph (.png)."""

    name = "png"
    ending = ".png"

    def render(self, topology: Topology) -> bytes:
        return _picture(topology, "png")


class Svg(FileSink):
    """A drawing of the graph that scales, with names as text (.svg)."""

    name = "svg"
    ending = ".svg"

    def render(self, topology: Topology) -> bytes:
        return _picture(topology, "svg")


def _picture(topology: Topology, format: Literal["png", "svg"]) -> bytes:
    from topostream import plots

    return plots.image(plots.comparison if topology.comparison else plots.graph, topology, format=format)


@hookimpl
def topostream_sinks() -> list[type[Sink]]:
    return [Png, Svg]
