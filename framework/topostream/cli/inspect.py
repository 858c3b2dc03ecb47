"""``topostream inspect``: what was understood of a recording."""

import json
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from topostream.cli.options import READING, with_settings
from topostream.core.wording import counted, printable

if TYPE_CHECKING:
    import pyarrow as pa

    from topostream.core.sites import PhasorChannels, Site
    from topostream.plugin_api.settings import Settings

CONFIRMING_ROWS, CONFIRMING_CELLS = 9000, 1 << 24
"""The most that is kept to check the sites of phasors against: five minutes at 30 frames/s."""


def register(app: typer.Typer) -> None:
    app.command()(inspect)


@with_settings(only=(*READING, "rate", "exclude", "sites"))
def inspect(
    files: Annotated[
        list[str], Argument(metavar="FILE...", help="Files, folders, globs, - for standard input, or a feed.")
    ],
    as_json: Annotated[bool, Option("--json", help="Print the findings as JSON.")] = False,
    duration: Annotated[str | None, Option(metavar="SPAN", help="How long to read a feed.  [default: 5s]")] = None,
    *,
    settings: "Settings",
) -> None:
    """Show what is understood of a recording: channels, sites, units, rate, gaps, and what is set aside."""
    from topostream.cli.progress import progress
    from topostream.conditioning import Conditioner
    from topostream.conditioning.channels import sites_of
    from topostream.engine.pipeline import Pipeline
    from topostream.engine.stop_conditions import listen
    from topostream.recordings import open_recording

    recording = open_recording(files, settings)
    recording = listen(recording, duration or ("5s" if recording.live else None))
    conditioner, first = Conditioner(recording.schema, settings), []
    room = min(CONFIRMING_ROWS, CONFIRMING_CELLS // len(recording.schema))
    with progress(recording, "Reading") as followed:
        for batch in followed:
            conditioner.push(batch)
            if room > 0:
                first.append(batch[:room])
                room -= len(batch)
    ended, _ = conditioner.pending()
    sites = sites_of(ended.schema, ended.stream.layout, settings)
    resolver = Pipeline.build(settings).resolver
    read = {name for sums in resolver.start_sums(sites).values() for name in sums.columns}
    findings: dict[str, Any] = ended.quality()
    findings |= {"sites": list(map(_described, sites)), "notes": [*recording.notes, *ended.warnings()]}
    findings["set_aside"] = {name: why for name, why in findings["set_aside"].items() if name not in read}
    if read.issubset(ended.channels):
        findings["notes"] += ended.stream.layout.mixture_notes
    if any(site.currents for site in sites) and not resolver.needs_spectrum(sites):
        findings["buses"] = _buses(first, sites, settings)
    if as_json:
        print(json.dumps(findings, allow_nan=False))
    else:
        encoding = sys.stdout.encoding
        print("\n".join(_report(findings)).encode(encoding, "backslashreplace").decode(encoding))


def _buses(batches: "list[pa.RecordBatch]", sites: "Sequence[Site]", settings: "Settings") -> list[dict[str, Any]]:
    """The nodes that the data make of the sites, each with its sites and voltages; none if the rows are too few."""
    from topostream.engine.engine import Engine

    engine = Engine(settings)
    for batch in batches:
        engine.update(batch)
    topology, buses = engine.topology(), []
    for node in topology.nodes if topology.status == "ok" else ():
        if own := [(site, each) for site in sites for each in site.voltages if each.id in node.channels]:
            labels, voltages = dict.fromkeys(site.label for site, _ in own), [each.name for _, each in own]
            buses.append({"id": node.id, "label": node.label or node.id, "sites": list(labels), "voltages": voltages})
    return buses


def _described(site: "Site") -> dict[str, Any]:
    def phasor(each: "PhasorChannels") -> dict[str, Any]:
        angles, magnitudes = ([channel.name for channel in part] for part in (each.angles, each.magnitudes))
        return {"name": each.name, "angles": angles, "magnitudes": magnitudes, "phases": list(each.phases)}

    return {
        "id": site.id,
        "label": site.label,
        "channels": [channel.name for channel in site.channels],
        "quantities": dict(Counter(channel.quantity or "other" for channel in site.channels)),
        "voltages": list(map(phasor, site.voltages)),
        "currents": list(map(phasor, site.currents)),
    }


def _measured(site: dict[str, Any]) -> str:
    """Such as "1 voltage, 3 currents, frequency"."""
    kinds = [kind for kind in ("voltage", "current") if site[f"{kind}s"]]
    others = [quantity for quantity in site["quantities"] if quantity.split()[0] not in kinds]
    return ", ".join([*(counted(len(site[f"{kind}s"]), kind) for kind in kinds), *others])


def _report(findings: dict[str, Any]) -> Iterator[str]:
    channels = findings["channels"]
    yield f"{counted(len(channels), 'channel')}, {counted(findings['rows'], 'row')}"
    yield from _timing(findings)
    rows = [(name, c["unit"] or "-", c["status"], f"{c['missing']:.1%}") for name, c in channels.items()]
    yield from _columns(("channel", "unit", "status", "missing"), rows)
    if any(len(site["channels"]) > 1 for site in findings["sites"]):
        sites = [(site["label"], site["id"], str(len(site["channels"])), _measured(site)) for site in findings["sites"]]
        yield from _columns(("site", "id", "columns", "measures"), sites)
    if buses := findings.get("buses"):
        yield from _confirmation(buses)
    yield from _columns(("set aside", "why"), list(findings["set_aside"].items()))
    yield from _columns(("notes",), list(zip(findings["notes"])))


def _confirmation(buses: list[dict[str, Any]]) -> Iterator[str]:
    parts = Counter(site for bus in buses for site in bus["sites"])
    changed = [bus for bus in buses if len(bus["sites"]) > 1 or parts[bus["sites"][0]] > 1]
    yield ""
    if changed:
        yield f"The data show {len(buses)} buses. These are not one site each:"
        yield from _columns(("bus", "voltages"), [(bus["label"], ", ".join(bus["voltages"])) for bus in changed])
    else:
        yield "The data confirm that each site is one bus."


def _columns(header: tuple[str, ...], rows: Sequence[tuple[str, ...]]) -> Iterator[str]:
    if rows:
        lines = [header, *(tuple(map(printable, row)) for row in rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        yield ""
        yield from ("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _timing(findings: dict[str, Any]) -> Iterator[str]:
    if findings["start"]:
        yield f"Time: {findings['start']} to {findings['end']}"
    elif findings["time_column"]:
        yield "Time: seconds, without a date"
    else:
        yield "Time: none, so the rows are taken as evenly spaced"
    if not (rate := findings["rate"]):
        yield "Rate: unknown; give it with --rate"
    else:
        yield f"Rate: {rate:.6g} Hz" + (f", a row every {1 / rate:,.6g} s" if rate < 1 else "")
    yield f"Gaps: {findings['gaps']:,}, with {counted(findings['missing_rows'], 'row')} missing"
    for key, label in (("repeated_rows", "Repeated"), ("ignored_rows", "Left out by time")):
        if findings[key]:
            yield f"{label}: {counted(findings[key], 'row')}"
