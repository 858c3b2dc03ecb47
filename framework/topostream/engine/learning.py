"""One graph from a whole recording."""

from collections.abc import Generator, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from topostream.core.errors import InputError
from topostream.core.topology import Topology
from topostream.engine.engine import Engine
from topostream.engine.stop_conditions import listen
from topostream.plugin_api.settings import Settings
from topostream.plugin_api.stages import Recording
from topostream.recordings import open_recording

if TYPE_CHECKING:
    from topostream.network_files.network_model import Model, NetworkModel


def learn(
    data: object,
    settings: Settings | None = None,
    /,
    *,
    compare: "Model | None" = None,
    unmeasured: str | Iterable[str] = (),
    duration: str | int | None = None,
    **overrides: Any,
) -> Topology:
    """The graph of a path or list of paths, an Arrow table or reader, a data frame, or a (samples, channels) array.

    With ``compare`` (and ``unmeasured``; see `compare`), the result's ``comparison`` tells how it differs from that
    model. A live feed is read for ``duration``, or until Ctrl-C. Other keywords are the fields of `Settings`.
    Raises `InputError` if the data cannot give a graph.
    """
    engine = Engine(settings, **overrides)
    recording = listen(open_recording(data, engine.settings), duration)
    model = read_model(compare, recording.schema.names, unmeasured)
    return compared(run(engine, recording), model)


def run(engine: Engine, recording: Recording) -> Topology:
    """Give ``engine`` all of ``recording``, and `conclude`."""
    try:
        for batch in recording:
            engine.update(batch)
    finally:
        # After an error, a feed would otherwise keep its connection for as long as the traceback lives.
        if isinstance(recording.batches, Generator):
            recording.batches.close()
    return conclude(engine, recording)


def conclude(engine: Engine, recording: Recording) -> Topology:
    """The graph once ``engine`` has taken all of ``recording``: too few rows are then an error."""
    topology = engine.topology()
    # Spacers outside the chosen rows were neither counted nor missed.
    samples = topology.samples - min(recording.spacers, topology.quality.get("missing_rows", 0))
    topology = replace(topology, samples=samples, warnings=(*recording.notes, *topology.warnings))
    if topology.status == "collecting":
        raise InputError(" ".join([_shortfall(topology, engine.settings, live=recording.live), *topology.warnings]))
    return topology


def _shortfall(topology: Topology, settings: Settings, *, live: bool) -> str:
    if not topology.samples:
        return "The feed sent no rows; check the device." if live else "The recording is empty: it has no rows to use."
    if settings.window or settings.half_life:
        lacking = (topology.samples_needed or 0) - topology.samples
        return (
            f"Too few samples are remembered: {len(topology.nodes)} channels need at least {lacking:,} more. Give a "
            "longer window or half-life and enough rows to fill it, or choose fewer channels with --columns."
        )
    return (
        f"The recording is too short: {len(topology.nodes)} channels need at least {topology.samples_needed:,} "
        f"samples, and it has {topology.samples:,}. Record for longer, or choose fewer channels with --columns."
    )


def read_model(model: "Model | None", columns: list[str], unmeasured: str | Iterable[str]) -> "NetworkModel | None":
    if model is None:
        return None
    from topostream.network_files.network_model import NetworkModel  # NetworkX is slow to load.

    return NetworkModel(model, columns, unmeasured)


def compared(topology: Topology, model: "NetworkModel | None") -> Topology:
    return replace(topology, comparison=model.compare(topology)) if model else topology
