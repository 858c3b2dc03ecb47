"""Try it: topostream learn FILE -o graph.old_sink"""

from pathlib import Path

from topostream import InputError, Sink, Topology, hookimpl


class OldSink(Sink):
    """One line for each edge (.old_sink)."""

    name = "old_sink"

    # Each field is an option: --set old_sink.digits=5
    digits: int = 3
    """The decimal places of a strength."""

    def claims(self, target: str) -> bool:
        return target.endswith(".old_sink")

    def write(self, topology: Topology, target: str) -> None:
        lines = [f"{e.source!r} -- {e.target!r} {e.strength:.{self.digits}f}\n" for e in topology.edges]
        try:
            Path(target).write_text("".join(lines), encoding="utf-8")
        except OSError as error:
            raise InputError(f"Cannot write {target}: {error.strerror}. Choose another path.") from None

    def example(self, folder: Path) -> str:
        return str(folder / "graph.old_sink")


@hookimpl
def topostream_sinks() -> list[type[Sink]]:
    return [OldSink]
