"""One graph from a whole recording."""

import os
from collections.abc import Generator, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from topostream.conditioning.channels import choose_channels, sites_of
from topostream.core.errors import InputError
from topostream.core.topology import Topology
from topostream.engine.engine import Engine
from topostream.engine.stop_conditions import listen
from topostream.plugin_api.problems import Progress, silently
from topostream.plugin_api.settings import Settings
from topostream.plugin_api.stages import Recording
from topostream.recordings import open_recording

if TYPE_CHECKING:
    from topostream.network_files.network_model import Model, NetworkModel

_NEVER_LIVE = ("empty", "constant", "zero")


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
    """The graph of a whole recording.

    Args:
        data: A path or a list of paths, an Arrow table or reader, a data frame, or a (samples, channels) array.
        settings: What to start from; by default, the defaults.
        compare: A model of the network. The result's ``comparison`` then tells how the graph differs from it.
        unmeasured: Globs for the names in that model that have no sensor.
        duration: How long to read a live feed. Without it, a feed is read until Ctrl-C.
        **overrides: Fields of `Settings`, which take the place of those in ``settings``.

    Raises:
        InputError: If the data cannot give a graph.

    Example:
        >>> from topostream import learn, simulate
        >>> rooms = simulate.thermal(5)
        >>> learn(rooms.table(5000), compare=rooms.truth()).comparison.f1
        1.0
    """
    engine = Engine(settings, **overrides)
    recording = listen(open_recording(data, engine.settings), duration)
    models = read_models(engine.settings, compare, unmeasured, recording.schema, data)
    return compared(run(engine, recording), models)


def run(engine: Engine, recording: Recording, progress: Progress = silently) -> Topology:
    """Give ``engine`` all of ``recording``, and `conclude`."""
    try:
        for batch in recording:
            engine.update(batch)
    finally:
        # After an error, a feed would otherwise keep its connection for as long as the traceback lives.
        if isinstance(recording.batches, Generator):
            recording.batches.close()
    return conclude(engine, recording, progress)


def conclude(engine: Engine, recording: Recording, progress: Progress = silently) -> Topology:
    """The graph once ``engine`` has taken all of ``recording``: too few rows are then an error."""
    topology = engine.snapshot().solve(progress=progress)
    # Spacers outside the chosen rows were neither counted nor missed.
    samples = topology.samples - min(recording.spacers, topology.quality.get("missing_rows", 0))
    topology = replace(topology, samples=samples, warnings=(*recording.notes, *topology.warnings))
    if topology.status == "collecting":
        raise InputError(" ".join([_shortfall(topology, engine.settings, live=recording.live), *topology.warnings]))
    return topology


def _shortfall(topology: Topology, settings: Settings, *, live: bool) -> str:
    if not topology.samples:
        return "The feed sent no rows; check the device." if live else "The recording is empty: it has no rows to use."
    health = topology.quality.get("channels", {}).values()
    if sum(channel["status"] not in _NEVER_LIVE for channel in health) < 2:
        return "A graph needs two channels that vary, and the recording has fewer."
    if len(topology.nodes) == 1:
        return "The channels all follow from one of them."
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


def read_models(
    settings: Settings, compare: "Model | None", unmeasured: str | Iterable[str], schema: pa.Schema, data: object = None
) -> list["NetworkModel"]:
    """The models of ``--model`` and ``--compare``, checked against the columns before the work of learning starts.

    If ``compare`` is one of the files in ``data``, the model is the phases and transformers that it has on record.
    """
    if compare is None and settings.model is None:
        return []
    from topostream.network_files.meter_records import own_records
    from topostream.network_files.network_model import NetworkModel  # NetworkX is slow to load.

    # A glob that matches nothing, or a column that is set aside, must not stop a comparison here.
    roles = choose_channels(pa.RecordBatch.from_pylist([], schema=schema), settings.replace(columns=()))
    sites = sites_of(schema, roles, settings)
    is_own = _paths(compare) & _paths(data)
    given = ((settings.model, True), (own_records(schema, sites, str(compare)) if is_own else compare, False))
    return [
        NetworkModel(model, schema.names, unmeasured, sites=sites, whole=whole)
        for model, whole in given
        if model is not None
    ]


def _paths(data: object) -> set[str]:
    items = data if isinstance(data, list | tuple) else [data]
    return {os.path.realpath(item) for item in items if isinstance(item, str | os.PathLike)}


def compared(topology: Topology, models: Iterable["NetworkModel"]) -> Topology:
    """``topology`` with the labels that the models give, and its comparison with the last."""
    for model in models:
        topology = model.attach(topology)
    return topology
