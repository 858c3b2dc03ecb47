"""The sparse and low-rank split, and the sweep that chooses it."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from topostream.core.errors import InputError
from topostream.core.split import Split
from topostream.core.topology import Topology
from topostream.plots.canvas import BLUE, FAINT, LINE, MUTED, ORANGE, axes, chart, figure_of, label, legend, title
from topostream.theory import Sweep

MAX_TICKS = 40


def sweep(found: Sweep | Topology, *, ax: Axes | None = None) -> Figure:
    """A figure of the paper's diff_t: how much the split changes from one trade-off t to the next.

    Args:
        found: A sweep, or a result whose resolver made one.
        ax: The axes to draw in; a new figure by default.

    >>> from topostream import Topology, plots
    >>> record = {"t": [0.2, 0.3, 0.4], "diff": [1, 0, 2], "plateau": [0.25, 0.35], "chosen": 0.3}
    >>> plots.sweep(Topology((), method={"sweep": record})).axes[0].get_title("left")
    'The sweep over t'
    """
    if not (record := found.to_dict() if isinstance(found, Sweep) else found.method.get("sweep")):
        raise InputError("This topology holds no sweep over t: its resolver made none.")
    ax = chart(ax, "trade-off t", "diff_t")
    ax.plot(record["t"], record["diff"], color=BLUE, marker="o", markersize=3, label="diff_t")
    if plateau := record.get("plateau"):
        ax.axvspan(*plateau, color=FAINT, zorder=0, label="plateau")
    if (chosen := record.get("chosen")) is not None:
        ax.axvline(chosen, color=ORANGE, linestyle="--", label=f"t = {chosen:.2g}")
    legend(ax, *ax.get_legend_handles_labels())
    title(ax, "The sweep over t" if plateau else "The sweep over t found no middle plateau")
    return figure_of(ax)


def split(found: Split | Topology, channels: Sequence[str] = (), *, ax: Axes | None = None) -> Figure:
    """A figure of the magnitudes of the sparse part S and the low-rank part L, side by side.

    Args:
        found: A decomposer's `Split`, or a result that was read from one.
        channels: The names of a `Split`'s rows; numbers by default.
        ax: The axes to draw in; a new figure by default.

    >>> from topostream import Split, plots
    >>> figure = plots.split(Split(np.eye(2), np.ones((2, 2)), 0.3, converged=True), ["a", "b"])
    >>> figure.axes[0].child_axes[0].get_title("left")
    'Sparse part |S| at t = 0.3'
    """
    if isinstance(found, Topology):
        found, channels = _split_of(found)
    size = len(found.sparse)
    names = [label(name) for name in channels] or [str(k) for k in range(size)]
    if len(names) != size:
        raise InputError(f"The split has {size} channels, and {len(names)} names were given.")
    ticks = range(0, size, -(-size // MAX_TICKS))
    ax = axes(ax, 10.5, 4.8)
    ax.set_axis_off()
    for left, heading, part in ((0.0, "Sparse part |S|", found.sparse), (0.56, "Low-rank part |L|", found.low_rank)):
        panel = ax.inset_axes((left, 0, 0.4, 1))
        # Each part has its own scale, down to a floor that keeps rounding errors from looking like structure.
        top = max(np.abs(part).max(), 1e-3 * np.abs(found.sparse + found.low_rank).max()) or 1.0
        cells = panel.imshow(np.abs(part), cmap="Blues", vmin=0, vmax=top, interpolation="none")
        panel.set_xticks(ticks, [names[k] for k in ticks], rotation=90)
        panel.set_yticks(ticks, [names[k] for k in ticks])
        panel.tick_params(length=0, labelsize=7, labelcolor=MUTED)
        panel.spines[:].set_color(LINE)
        bar = ax.figure.colorbar(cells, cax=panel.inset_axes((1.03, 0, 0.035, 1)))
        bar.ax.tick_params(labelsize=8, labelcolor=MUTED)
        title(panel, f"{heading} at t = {found.t:.2g}")
    return figure_of(ax)


def _split_of(topology: Topology) -> tuple[Split, Sequence[str]]:
    if not isinstance(topology.warm_start, Sweep):
        raise InputError("This topology holds no split: its resolver made none, or it was stored.")
    observed = [node.id for node in topology.nodes if not node.hidden]
    return topology.warm_start.split, topology.spectrum.channels if topology.spectrum else observed
