"""``topostream coverage``: which lines of the operator's model the PMUs can watch."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from topostream.cli.options import READING, with_settings
from topostream.core.errors import InputError, unknown_name
from topostream.core.wording import counted, printable

if TYPE_CHECKING:
    from topostream.core.sites import Site
    from topostream.plugin_api.detector import Coverage, WatchedGrid
    from topostream.plugin_api.settings import Settings

FIRST_ROWS = 500
"""Enough of a recording to tell its columns."""


def register(app: typer.Typer) -> None:
    app.command()(coverage)


@with_settings(only=(*READING, "sites", "model", "detector"))
def coverage(
    files: Annotated[
        list[str] | None, typer.Argument(metavar="[FILE]...", help="A recording or feed of the present PMUs.")
    ] = None,
    pmus: Annotated[
        list[str] | None, Option("--pmu", metavar="BUS,...", help="Buses that have a PMU. Repeatable.")
    ] = None,
    more: Annotated[int, Option("--next", metavar="N", min=0, help="How many further PMUs to place.")] = 3,
    as_json: Annotated[bool, Option("--json", help="Print the result as JSON.")] = False,
    *,
    settings: "Settings",
) -> None:
    """Tell which lines of --model the PMUs can watch, and where the next ones would help most."""
    from topostream.core.sites import Site
    from topostream.live.lookout import chosen_detector
    from topostream.live.modelling import model_warnings, watched_grid
    from topostream.network_files import read_network

    if settings.model is None:
        raise InputError("Coverage needs the operator's model of the network; give it with --model FILE.")
    model, detector = read_network(settings.model), chosen_detector(settings)
    recorded = _recorded_sites(files, settings) if files else ()
    grid = watched_grid(recorded, None, model)
    planned = {_node_called(name.strip(), grid) for text in pmus or () for name in text.split(",") if name.strip()}
    grid = watched_grid(
        (*recorded, *(Site(node, node, ()) for node in planned - {s.id for s in recorded})), None, model
    )
    assert grid.model is not None
    if not any(branch.in_service for branch in grid.model.branches):
        raise InputError(f"The model {settings.model} has no line in service, so there is nothing to watch.")
    labels = {site.id: site.label for site in grid.sites}
    metered = [bus for bus, node in grid.nodes.items() if node in labels]
    if (found := detector.coverage(grid.model, metered, more) if detector else None) is None:
        raise InputError(f"The detector {settings.detector} does not use a model; leave out --detector.")
    report = _report(found, {bus: labels.get(node, node) for bus, node in grid.nodes.items()}, metered)
    print(json.dumps(report) if as_json else "\n".join(map(printable, _sentences(report, len(grid.nodes)))))
    for warning in model_warnings(grid):
        typer.echo(f"warning: {printable(warning)}", err=True)


def _recorded_sites(files: list[str], settings: "Settings") -> tuple["Site", ...]:
    """The sites that have a voltage phasor."""
    from topostream.engine.engine import Engine
    from topostream.recordings import open_recording

    engine = Engine(settings)
    for batch in open_recording(files, settings):
        engine.update(batch.slice(0, FIRST_ROWS))
        if engine.sites:
            break
    if not (sites := tuple(site for site in engine.sites if site.voltages)):
        raise InputError("The recording has no voltage angles; see `topostream inspect`, or name buses with --pmu.")
    return sites


def _node_called(name: str, grid: "WatchedGrid") -> str:
    """The node id of the bus that a user calls ``name``."""
    from topostream.core.network import match_sites
    from topostream.core.sites import Site

    assert grid.model is not None
    for bus, node in match_sites(grid.model, [Site(name, name, ())]).items():
        if name in (node, grid.nodes[bus]):
            return grid.nodes[bus]
    raise unknown_name("bus", name, grid.nodes.values())


def _report(found: "Coverage", names: dict[str, str], metered: list[str]) -> dict[str, Any]:
    def ends(line: tuple[str, str]) -> dict[str, str]:
        return {"source": names[line[0]], "target": names[line[1]]}

    lines: list[dict[str, Any]] = [ends(line) | {"status": "named"} for line in found.named]
    for line, alike in found.shortlisted.items():
        lines.append(ends(line) | {"status": "candidate", "alike": [list(ends(other).values()) for other in alike]})
    lines += [ends(line) | {"status": "unwatched", "reason": reason} for line, reason in found.unwatched.items()]
    places = [{"bus": names[bus], "watched": watched} for bus, watched in found.next_sensors]
    return {"pmus": [names[bus] for bus in metered], "lines": lines, "next": places}


def _sentences(report: dict[str, Any], n_buses: int) -> list[str]:
    def spelled(line: dict[str, Any]) -> str:
        return f"{line['source']} -- {line['target']}"

    named, alike, unwatched = (
        [line for line in report["lines"] if line["status"] == status] for status in ("named", "candidate", "unwatched")
    )
    watched, total = len(named) + len(alike), counted(len(report["lines"]), "line")
    text = [f"PMUs at {len(report['pmus']):,} of {n_buses:,} buses watch {watched:,} of {total}."]
    if not report["pmus"]:
        text.append("Give a recording, or --pmu, to count the PMUs that you have.")
        unwatched = []
    sections = {
        "Named alone": map(spelled, named),
        "Named among candidates": (f"{spelled(c)}, like {' and '.join(map(' -- '.join, c['alike']))}" for c in alike),
        "Not watched": (f"{spelled(line)}: {line['reason']}" for line in unwatched),
        "The next PMUs, in order": (
            f"{place['bus']}: then {place['watched']:,} of {total}" for place in report["next"]
        ),
    }
    for title, entries in sections.items():
        if listed := [f"  {entry}" for entry in entries]:
            text += ["", f"{title}:", *listed]
    return text
