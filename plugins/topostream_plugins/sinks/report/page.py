"""Fills the report's template."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np
import tomli_w
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from topostream import InputError, Topology, plots, views

SPARKLINE_POINTS = 32
OTHER_EVIDENCE = ("currents", "power")
LONGEST_CHOICE = 200
"""Characters. What a resolver records at greater length is data for plots, not for reading."""


def render(topology: Topology) -> str:
    """The report's HTML."""
    environment = Environment(
        loader=PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    untitled = replace(topology, trust=None)  # The page opens with that sentence, so its pictures need not.
    return environment.get_template("report.html").render(
        topology=topology,
        tables=views.tables(topology),
        names={node.id: node.label for node in topology.nodes if node.label},
        figures=_figures(untitled, plots.graph, plots.comparison, plots.spectra, plots.sweep, plots.split),
        sparklines=_sparklines(topology),
        choices=_choices(topology.method),
        settings=tomli_w.dumps(_without_nulls(topology.settings)),
        version=version("topostream"),
    )


def _figures(topology: Topology, *wanted: Callable[..., Any]) -> dict[str, Markup]:
    """Inline drawings by name. A plot that this result holds nothing for is left out."""
    figures = {}
    for plot in wanted:
        with suppress(InputError):
            document = plots.image(plot, topology, format="svg").decode()
            figures[plot.__name__] = Markup(document[document.index("<svg") :])
    return figures


def _sparklines(topology: Topology) -> dict[int, str]:
    """By edge number, the partial coherency's magnitude as points in a box of 100 by 100.

    An edge that rests on currents or power gets none, since the spectrum is not what shows it.
    """
    if (spectrum := topology.spectrum) is None or len(spectrum.frequencies) < 2:
        return {}
    index = {name: k for k, name in enumerate(spectrum.channels)}
    across = np.linspace(0, 100, SPARKLINE_POINTS)
    lines = {}
    for number, edge in enumerate(topology.edges):
        if edge.source in index and edge.target in index and edge.evidence not in OTHER_EVIDENCE:
            magnitude = np.abs(spectrum.partial_coherency[:, index[edge.source], index[edge.target]])
            down = 100 * (1 - np.interp(across * np.pi / 100, spectrum.frequencies, magnitude))
            lines[number] = " ".join(f"{x:.0f},{y:.0f}" for x, y in zip(across, down, strict=True))
    return lines


def _choices(method: Mapping[str, Any]) -> dict[str, str]:
    texts = {key: _brief(value) for key, value in method.items() if key != "reasons" and value != {}}
    return {key.replace("_", " "): text for key, text in texts.items() if len(text) <= LONGEST_CHOICE}


def _brief(value: object) -> str:
    match value:
        case float():
            return f"{value:.3g}"
        case list() | tuple():
            return ", ".join(map(_brief, value)) or "none"
        case Mapping():
            return "(" + "; ".join(f"{str(key).replace('_', ' ')}: {_brief(item)}" for key, item in value.items()) + ")"
        case bool() | None:
            return {True: "yes", False: "no", None: "none"}[value]
    return str(value)


def _without_nulls(table: Mapping[str, Any]) -> dict[str, Any]:
    """TOML has no null; an absent key means the default."""
    return {k: _without_nulls(v) if isinstance(v, Mapping) else v for k, v in table.items() if v is not None}
