"""The ``matpower`` sink: the learned buses and impedances as a case for power flows."""

from topostream import Sink, Topology, hookimpl
from topostream_plugins.sinks.file_sink import FileSink


class MatpowerCase(FileSink):
    """The buses and the lines that have impedances, as a MATPOWER case (.m)."""

    name = "matpower"
    ending = ".m"

    def render(self, topology: Topology) -> bytes:
        if not topology.edges:
            return b"% No line has been found, so there is no case yet.\n"
        return topology.to_matpower().encode()


@hookimpl
def topostream_sinks() -> list[type[Sink]]:
    return [MatpowerCase]
