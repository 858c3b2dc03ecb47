"""Curves over frequency."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from topostream.core.errors import unknown_name
from topostream.core.topology import Topology
from topostream.core.wording import counted
from topostream.plots.canvas import BLUE, FAINT, GREEN, INK, LINE, ORANGE, chart, figure_of, label, legend, title
from topostream.views.coherence import coherence, frequency_axis, spectrum_of
from topostream.views.phrases import NodeNames

LINES = [(colour, dashes) for dashes in ("-", "--", ":") for colour in (BLUE, ORANGE, GREEN, INK)]


def spectra(topology: Topology, channels: Sequence[str] | None = None, *, ax: Axes | None = None) -> Figure:
    """A figure of the power spectral densities after conditioning. White noise of variance 1 lies at 1.

    Args:
        topology: A result that holds its spectrum.
        channels: The ids or labels of the nodes to show; all by default.
        ax: The axes to draw in; a new figure by default.

    >>> from topostream import learn, plots, simulate
    >>> topology = learn(simulate.thermal(4).table(1000), resolver="real")
    >>> len(plots.spectra(topology, ["room1", "room2"]).axes[0].lines)
    2
    """
    spectrum, (frequencies, unit) = spectrum_of(topology), frequency_axis(topology)
    by_name = dict(zip(spectrum.channels, np.einsum("fii->if", spectrum.psd).real, strict=True))
    called = NodeNames(topology.nodes)
    names = [called.id_of(name) for name in ([channels] if isinstance(channels, str) else channels or by_name)]
    for name in names:
        if name not in by_name:
            raise unknown_name("channel in the spectrum", name, by_name)
    ax = chart(ax, f"frequency ({unit})", "power spectral density")
    densities = np.array([by_name[name] for name in names])
    if len(names) <= len(LINES):
        lines = [
            ax.semilogy(frequencies, density, color=colour, linestyle=dashes)[0]
            for density, (colour, dashes) in zip(densities, LINES, strict=False)
        ]
        legend(ax, lines, [label(called[name]) for name in names])
    else:
        each = ax.semilogy(frequencies, densities.T, color=LINE, linewidth=0.6, alpha=0.5)
        median = ax.semilogy(frequencies, np.median(densities, axis=0), color=BLUE, linewidth=2.4)
        legend(ax, [each[0], *median], ["each channel", "median"])
    ax.set_xlim(left=0)
    title(ax, f"Spectra of {counted(len(names), 'channel')}")
    return figure_of(ax)


def evidence(topology: Topology, source: str, target: str, *, ax: Axes | None = None) -> Figure:
    """A figure of the partial coherency of two nodes, joined or not, against the level that chance reaches.

    Args:
        topology: A result that holds its spectrum.
        source: A node's id or label.
        target: Another's.
        ax: The axes to draw in; a new figure by default.

    >>> from topostream import learn, plots, simulate
    >>> topology = learn(simulate.thermal(4).table(1000), resolver="real")
    >>> plots.evidence(topology, "room1", "room2").axes[0].get_title("left")
    'Evidence for room1 — room2'
    """
    found, called = coherence(topology, source, target), NodeNames(topology.nodes)
    ax = chart(ax, f"frequency ({found.unit})", "partial coherency")
    ax.plot(found.frequencies, found.magnitude, color=BLUE, linewidth=2.2, label="magnitude")
    if found.in_phase is not None:
        ax.plot(found.frequencies, found.in_phase, color=ORANGE, linestyle="--", label="in phase")
    ax.axhspan(0 if found.through else -found.floor, found.floor, color=FAINT, zorder=0, label="chance")
    ax.set_xlim(left=0)
    legend(ax, *ax.get_legend_handles_labels())
    stand_ins = f", through {counted(len(found.through), 'neighbour')}" if found.through else ""
    title(ax, f"Evidence for {label(called[source])} — {label(called[target])}{stand_ins}")
    return figure_of(ax)
