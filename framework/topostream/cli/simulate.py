"""``topostream simulate``: a recording, and its true graph beside it."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from topostream.core.errors import InputError, unknown_name

if TYPE_CHECKING:
    from topostream.simulate import FeederSimulation, PhasorSimulation, Simulation

DEFAULT_ROWS = {"swing": 18_000, "thermal": 20_000, "autoregressive": 10_000, "phasors": 3_600, "feeder": 5_760}
ONLY_FOR = {"lags": "autoregressive", "loops": "autoregressive", "phases": "feeder", "transformers": "feeder"}


def register(app: typer.Typer) -> None:
    app.command()(simulate)


def simulate(
    out: Annotated[Path, typer.Argument(metavar="OUT.parquet", help="The true graph goes to OUT-truth.json.")],
    model: Annotated[str, Option(metavar="|".join(DEFAULT_ROWS), help="The kind of network.")] = "swing",
    channels: Annotated[int | None, Option(metavar="N", help="Nodes that are recorded: 14, or 30 meters.")] = None,
    hidden: Annotated[int, Option(metavar="N", help="Further nodes that are not.")] = 0,
    rows: Annotated[str | None, Option("--samples", metavar="SPAN", help="The length: 10min, or 18000.")] = None,
    seed: Annotated[int, Option(metavar="N", help="Chooses the network and its noise.")] = 0,
    sensor_noise: Annotated[float | None, Option(metavar="SD", help="In the channels' unit.")] = None,
    lags: Annotated[int | None, Option(metavar="N", help="Autoregressive only: the longest delay.")] = None,
    loops: Annotated[int | None, Option(metavar="N", help="Autoregressive only: feedback paths.")] = None,
    phases: Annotated[int | None, Option(metavar="N", help="Feeder only: 1, 2 or 3.")] = None,
    transformers: Annotated[int | None, Option(metavar="N", help="Feeder only: one for 60 meters by default.")] = None,
    trip_at: Annotated[
        str | None, Option(metavar="SPAN", help="Open an edge this far in, or move a feeder's last meter.")
    ] = None,
    trip_edge: Annotated[tuple[str, str] | None, Option(metavar="NODE NODE", help="The edge that opens.")] = None,
) -> None:
    """Write a simulated recording, and its true graph beside it."""
    from topostream import simulate as models
    from topostream.timestamps.span import Span

    if out.suffix.lower() != ".parquet":
        raise InputError(f"The recording is written as Parquet; name it {out.stem or 'OUT'}.parquet.")
    if model not in DEFAULT_ROWS:
        raise unknown_name("model", model, DEFAULT_ROWS)
    chosen = {"lags": lags, "loops": loops, "phases": phases, "transformers": transformers}
    for needed in (ONLY_FOR[key] for key, value in chosen.items() if value is not None and ONLY_FOR[key] != model):
        flags = " and ".join(f"--{key}" for key in ONLY_FOR if ONLY_FOR[key] == needed)
        raise InputError(f"{flags} need --model {needed}.")
    if model == "feeder" and (hidden or trip_edge):
        raise InputError("A feeder takes neither --hidden nor --trip-edge: its poles are hidden, and no cable opens.")
    if trip_edge and trip_at is None:
        raise InputError("--trip-edge needs --trip-at, to say when the edge opens.")
    options = chosen | {"hidden": hidden or None, "seed": seed, "sensor_noise": sensor_noise}
    size = (30 if model == "feeder" else 14) if channels is None else channels
    simulation = getattr(models, model)(size, **{key: value for key, value in options.items() if value is not None})
    if simulation.rate is None and any(Span.parse(span).timed for span in (rows, trip_at) if span):
        raise InputError(f"The {model} model has no clock; give lengths as numbers of samples.")
    length = Span.parse(rows or DEFAULT_ROWS[model]).rows(simulation.rate)
    if trip_at is not None:
        if (row := Span.parse(trip_at).rows(simulation.rate)) >= length:
            raise InputError(f"The edge would open at row {row:,}, after the last of {length:,}; raise --samples.")
        simulation = simulation.with_move(row) if model == "feeder" else simulation.with_trip(row, trip_edge)
    _write(simulation, length, out, {"model": model, "seed": seed})


def _write(
    simulation: "Simulation | PhasorSimulation | FeederSimulation", rows: int, out: Path, method: dict[str, Any]
) -> None:
    from dataclasses import asdict, replace

    import pyarrow.parquet as pq

    from topostream.cli.progress import progress
    from topostream.core.wording import counted
    from topostream.plugin_api.stages import Recording
    from topostream.simulate import FeederSimulation

    trip, move = (None, simulation.move) if isinstance(simulation, FeederSimulation) else (simulation.trip, None)
    method = method | ({"trip": asdict(trip)} if trip else {}) | ({"move": asdict(move)} if move else {})
    truth, truth_path = (
        replace(simulation.truth(), samples=rows, method=method),
        out.with_name(f"{out.stem}-truth.json"),
    )
    try:
        with (
            out.open("wb") as file,
            pq.ParquetWriter(file, simulation.schema, use_dictionary=False) as writer,
            progress(Recording(simulation.schema, simulation.batches(rows), rows), "Simulating") as recording,
        ):
            for batch in recording:
                writer.write_batch(batch)
        truth_path.write_text(json.dumps(truth.to_dict(), indent=1) + "\n", encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {error.filename or out}: {error.strerror or error}.") from None
    print(f"{out}: {counted(rows, 'sample')} of {counted(len(simulation.schema) - bool(simulation.rate), 'channel')}")
    print(f"{truth_path}: {counted(len(truth.edges), 'edge')}, {counted(len(truth.hidden), 'hidden node')}")
    if trip:
        print(f"{trip.source}–{trip.target} opens at row {trip.row:,}; the true graph is the one before that.")
    if move:
        print(f"{move.meter} moves to phase {move.phase} at row {move.row:,}; the true graph is the one before that.")
