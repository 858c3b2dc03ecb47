"""``topostream replay``: recordings through the live path, here or on a server."""

import math
import sys
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from topostream.cli.live_view import LiveView
from topostream.cli.options import with_settings
from topostream.cli.outputs import checked_sink
from topostream.core.errors import InputError
from topostream.core.wording import printable

if TYPE_CHECKING:
    import pyarrow as pa

    from topostream.live.monitor import Monitor
    from topostream.plugin_api.settings import Settings

    Batches = Iterator[pa.RecordBatch]

Every = Annotated[str | None, Option(metavar="SPAN", help="Update this often, in the stream's time.  [default: 10s]")]
Targets = Annotated[
    list[str] | None,
    Option("--output", "-o", metavar="TARGET", help="Send updates to a file, or changes to FILE.jsonl or a URL."),
]

LONG_SECONDS = 60
SERVER_ONLY = (
    *("estimator", "decomposer", "resolver", "detector", "band", "alpha", "known", "model", "sites", "max_hidden"),
    *("effort", "window", "half_life"),
)


def register(app: typer.Typer) -> None:
    app.command()(replay)


@with_settings(without=("end",))
def replay(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Recordings, or the URL of a feed.")],
    every: Every = None,
    speed: Annotated[
        str | None, Option(metavar="N|max", help="A multiple of real time.  [default: 1, or max without times]")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print one topology a line.")] = False,
    outputs: Targets = None,
    to: Annotated[str | None, Option(metavar="grpc://HOST:PORT", help="Send the rows to a server instead.")] = None,
    stream: Annotated[str | None, Option(metavar="NAME", help="The stream's name.  [default: the file's]")] = None,
    tls_ca: Annotated[Path | None, Option(metavar="FILE", help="The certificate to trust for grpc+tls://.")] = None,
    until: Annotated[str | None, Option(metavar="TIME", help="Ignore rows from this time on.")] = None,
    *,
    settings: "Settings",
) -> None:
    """Play recordings as if they were live, and report the network's changes."""
    from topostream.engine.stop_conditions import listen
    from topostream.live.monitor import Monitor, rows_between_updates
    from topostream.live.pacing import cut, paced, parse_speed, peek_rate
    from topostream.live.prefilter import narrowed
    from topostream.recordings import open_recording
    from topostream.timestamps.span import Span

    settings = settings.replace(end=until) if until else settings
    chosen, interval = parse_speed(speed) if speed else None, Span.parse(every) if every else None
    for target in outputs or ():
        checked_sink(target, files, settings)
    recording = listen(open_recording(files, settings))
    recording, settings = narrowed(recording, settings, columns=to is not None)
    rate = None if recording.live else peek_rate(recording, settings)
    multiple = math.inf if recording.live else chosen or (1.0 if rate else math.inf)
    if rate and recording.rows and not chosen and (seconds := round(recording.rows / rate)) > LONG_SECONDS:
        _note(f"In real time this takes {timedelta(seconds=seconds)}; --speed max does not wait.")
    batches = paced(recording, rate, multiple)
    if to:
        given = {"every": every, "output": outputs} | {name: settings.to_dict().get(name) for name in SERVER_ONLY}
        if unused := [f"--{name.replace('_', '-')}" for name, value in given.items() if value is not None]:
            _note(f"The server's own settings hold, so give {', '.join(unused)} to `topostream serve`.")
        _send(batches, to, stream or Path(files[0]).stem, tls_ca, as_json=as_json)
        return
    if not recording.live:
        rows = rows_between_updates(interval, rate)
        batches, interval = cut(batches, rows), Span(rows, timed=False)
    monitor = Monitor(settings, every=interval, name=stream)
    monitor.notes["source"] = recording.notes
    in_step = multiple == math.inf and not recording.live
    _play(batches, monitor, LiveView(recording.rows, rate, as_json=as_json), outputs or [], in_step=in_step)


def _play(batches: "Batches", monitor: "Monitor", view: LiveView, targets: list[str], *, in_step: bool) -> None:
    from topostream.live.outputs import Outputs
    from topostream.live.playback import play_beside, play_in_step

    failures: dict[str, str] = {}

    def report(label: str, error: BaseException | None) -> None:
        if error is None:
            failures.pop(label, None)
        elif failures.get(label) != (message := f"The {label} failed. {error}"):
            failures[label] = message
            _note(f"warning: {message}")

    outputs = Outputs(targets, monitor.engine.settings.options, report)
    monitor.listeners += [view.show, outputs.send]
    if in_step:
        monitor.listeners.append(lambda _: outputs.flush())
    with view:
        (play_in_step if in_step else play_beside)(batches, monitor)
    outputs.flush()
    view.conclude(monitor.latest)
    if failures:
        raise InputError(f"Some updates were not delivered. {' '.join(failures.values())}")


def _send(batches: "Batches", url: str, name: str, tls_ca: Path | None, *, as_json: bool) -> None:
    from topostream.server.client import Client

    client = Client(url, tls_ca)
    _note(f"Sent {client.send(name, batches):,} rows to the stream {name!r}.")
    if as_json:
        print(client.topology(name))


def _note(text: str) -> None:
    print(printable(text), file=sys.stderr)
