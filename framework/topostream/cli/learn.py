"""``topostream learn``: one graph from recordings."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from topostream.cli.options import with_settings
from topostream.cli.outputs import checked_sink
from topostream.core.errors import InputError

if TYPE_CHECKING:
    from topostream.core.topology import Topology
    from topostream.plugin_api.settings import Settings
    from topostream.plugin_api.stages import Sink


def register(app: typer.Typer) -> None:
    app.command()(learn)


@with_settings()
def learn(
    files: Annotated[
        list[str] | None, Argument(metavar="FILE...", help="Files, folders, globs, - for standard input, or a feed.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print the graph as JSON.")] = False,
    outputs: Annotated[
        list[str] | None,
        Option("--output", "-o", metavar="OUT", help="Also write .json .graphml .csv .png .svg .html. Repeatable."),
    ] = None,
    compare: Annotated[
        Path | None, Option(metavar="FILE", help="List the differences from a model of the network.")
    ] = None,
    unmeasured: Annotated[
        list[str] | None, Option(metavar="GLOB", help="Names in that model that have no sensor. Repeatable.")
    ] = None,
    duration: Annotated[str | None, Option(metavar="SPAN", help="How long to read a feed; else until Ctrl-C.")] = None,
    ipsd: Annotated[Path | None, Option(metavar="FILE.npy", help="Solve an exact inverse PSD instead.")] = None,
    dask: Annotated[str | None, Option(metavar="local|tcp://SCHEDULER", help="Read the files on a cluster.")] = None,
    *,
    settings: "Settings",
) -> None:
    """Learn one graph from recordings."""
    import pyarrow as pa

    from topostream.engine import learning
    from topostream.recordings import open_recording

    if bool(files) == bool(ipsd):
        raise InputError("Give either recordings or --ipsd FILE.npy; `topostream simulate grid.parquet` makes one.")
    if sum(flag is not None for flag in (ipsd, dask, duration)) > 1:
        raise InputError("Give only one of --ipsd, --dask and --duration.")
    if unmeasured and not compare:
        raise InputError("--unmeasured describes a model; give that with --compare.")
    inputs = [path for path in (*(files or ()), ipsd, compare, settings.known, settings.sites, settings.model) if path]
    sinks = {target: checked_sink(target, inputs, settings) for target in outputs or ()}
    if ipsd:
        from topostream.engine.ipsd import learn_exact

        topology = learn_exact(ipsd, settings)
        schema = pa.schema((node.id, pa.float64()) for node in topology.nodes if not node.hidden)
        models = learning.read_models(settings, compare, unmeasured or (), schema)
    elif dask:
        from topostream.archive import learn_distributed

        # A misspelt model should fail now and not after hours, but looking at an archive's columns takes a while.
        schema = open_recording(files, settings).schema if compare or settings.model else pa.schema([])
        models = learning.read_models(settings, compare, unmeasured or (), schema, files)
        topology = learn_distributed(files or [], settings, dask)
    else:
        from topostream.cli.progress import progress_of_learning
        from topostream.engine.engine import Engine
        from topostream.engine.stop_conditions import listen

        engine = Engine(settings)
        recording = listen(open_recording(files, settings), duration)
        models = learning.read_models(settings, compare, unmeasured or (), recording.schema, files)
        doing = "Listening (Ctrl-C gives the graph)" if recording.live else "Reading"
        with progress_of_learning(recording, doing) as (followed, solving):
            topology = learning.run(engine, followed, solving)
    _deliver(learning.compared(topology, models), sinks, as_json=as_json)


def _deliver(topology: "Topology", sinks: "dict[str, Sink]", *, as_json: bool) -> None:
    """Files come first, in case the reader of a pipe leaves early; the graph is printed even if they fail."""
    from topostream.cli import terminal
    from topostream.cli.differences import show_differences

    try:
        for target, sink in sinks.items():
            sink.write(topology, target)
    finally:
        if as_json:
            print(json.dumps(topology.to_dict(), allow_nan=False))
        else:
            terminal.show(topology)
            if topology.comparison:
                labels = {node.id: node.label for node in topology.nodes if node.label}
                show_differences(topology.comparison, labels=labels)
        terminal.warn(topology)
