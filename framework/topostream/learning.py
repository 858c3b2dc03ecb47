"""One graph from a whole recording."""

from dataclasses import replace
from typing import Any

from topostream.engine import Engine
from topostream.errors import InputError
from topostream.recordings import open_recording
from topostream.settings import Settings
from topostream.stages import Recording
from topostream.topology import Topology


def learn(data: object, settings: Settings | None = None, /, **overrides: Any) -> Topology:
    """The graph of a path or list of paths, an Arrow table or reader, a data frame, or a (samples, channels) array.

    Keywords are the fields of `Settings`. Raises `InputError` if the data cannot give a graph.
    """
    engine = Engine(settings, **overrides)
    recording = open_recording(data, engine.settings)
    for batch in recording:
        engine.update(batch)
    return conclude(engine, recording)


def conclude(engine: Engine, recording: Recording) -> Topology:
    """The graph once ``engine`` has taken all of ``recording``: too few rows are then an error."""
    topology = engine.topology()
    if not topology.samples:
        raise InputError("The recording has no rows.")
    if topology.status == "collecting":
        raise InputError(
            f"The recording is too short: {len(topology.nodes)} channels need at least {topology.samples_needed:,} "
            f"samples, and it has {topology.samples:,}. Record for longer, or choose fewer channels with --columns."
            + "".join(f" {warning}" for warning in topology.warnings)
        )
    return replace(topology, warnings=(*recording.notes, *topology.warnings))
