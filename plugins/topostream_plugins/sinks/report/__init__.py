"""The ``report`` sink: everything about one result, on a page that needs no other file."""

from topostream import Sink, Topology, hookimpl
from topostream_plugins.sinks.file_sink import FileSink


class Report(FileSink):
    """The graph, edges, data quality, method and settings on one self-contained page (.html)."""

    name = "report"
    ending = ".html"

    def render(self, topology: Topology) -> bytes:
        from topostream_plugins.sinks.report.page import render

        return render(topology).encode(errors="backslashreplace")


@hookimpl
def topostream_sinks() -> list[type[Sink]]:
    return [Report]
