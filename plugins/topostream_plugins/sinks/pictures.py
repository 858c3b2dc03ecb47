"""The ``png`` and ``svg`` sinks: a drawing of the graph."""

from topostream import Sink, Topology, hookimpl
from topostream_plugins.sinks.file_sink import FileSink


class Png(FileSink):
    """A picture of the graph (.png)."""

    name = "png"
    ending = ".png"

    def render(self, topology: Topology) -> bytes:
        from topostream import plots

        return plots.image(plots.graph, topology, format="png")


class Svg(FileSink):
    """A drawing of the graph that scales, with names as text (.svg)."""

    name = "svg"
    ending = ".svg"

    def render(self, topology: Topology) -> bytes:
        from topostream import plots

        return plots.image(plots.graph, topology, format="svg")


@hookimpl
def topostream_sinks() -> list[type[Sink]]:
    return [Png, Svg]
