"""Figures, colours and text, the same for every plot."""

import io
import math
import textwrap
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from topostream.core.wording import printable

INK, MUTED, LINE, FAINT = "#17212b", "#5b6876", "#6f7f90", "#dde3ea"
BLUE, ORANGE, GREEN, RED, PURPLE = "#17639e", "#c8570a", "#0b7a5c", "#b3262e", "#7a3e9d"
LONGEST_LABEL = 36
DOTS_AN_INCH, MAX_PIXELS = 150, 25e6
"""A larger picture gets fewer dots an inch, since viewers refuse or crawl on more pixels."""
FALLBACK_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Hiragino Sans", "Arial Unicode MS", "WenQuanYi Zen Hei")

_rc_lock = threading.Lock()


class Sheet(Figure):
    """A figure that this package made, and so may resize."""


def axes(ax: Axes | None, width: float, height: float) -> Axes:
    """``ax``, or the axes of a new pyplot figure. The size, in inches, applies unless the figure is the caller's."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(FigureClass=Sheet, layout="constrained").add_subplot()
    if isinstance(ax.figure, Sheet):
        ax.figure.set_size_inches(width, height)
    return ax


def points_a_unit(ax: Axes) -> float:
    """About how many typographic points a unit of the data will take, once the title and legend have their room."""
    room = ax.figure.bbox if isinstance(ax.figure, Sheet) else ax.bbox
    return float(0.9 * 72 / ax.figure.dpi * np.divide(room.size, ax.viewLim.size).min())


def chart(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    """Axes for curves, with light lines and labels."""
    ax = axes(ax, 7.5, 3.6)
    ax.set_xlabel(xlabel, color=MUTED)
    ax.set_ylabel(ylabel, color=MUTED)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["bottom", "left"]].set_color(LINE)
    ax.tick_params(which="both", color=LINE, labelcolor=MUTED, labelsize=9)
    ax.grid(color=FAINT, linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def title(ax: Axes, text: str, remark: str | None = None) -> None:
    """Write a heading above the axes, and under it a sentence in lines that fit them."""
    letters = int(np.clip(13 * ax.bbox.width / ax.figure.dpi, 40, 130))
    lines = textwrap.wrap(printable(remark or ""), letters)
    ax.set_title(text, loc="left", color=INK, fontsize=11, fontweight="bold", pad=12 + 11 * len(lines))
    if lines:
        above: dict[str, Any] = {"xycoords": "axes fraction", "xytext": (0, 6), "textcoords": "offset points"}
        ax.annotate("\n".join(lines), (0, 1), va="bottom", fontsize=9, color=MUTED, parse_math=False, **above)


def legend(ax: Axes, keys: Sequence[Artist | tuple[Artist, ...]], meanings: Sequence[str]) -> None:
    """Put a legend beside the axes, where it hides nothing."""
    ax.legend(keys, meanings, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9, labelcolor=MUTED)


def figure_of(ax: Axes) -> Figure:
    return ax.figure.figure


def label(name: str) -> str:
    """A name as Matplotlib must be given it. A long one loses its middle, since names tend to differ at the ends."""
    text, half = printable(name), LONGEST_LABEL // 2
    if len(text) > LONGEST_LABEL:
        text = f"{text[: half - 1]}…{text[-half:]}"
    return text.replace("$", r"\$")


def image(plot: Callable[..., Figure], *arguments: Any, format: Literal["png", "svg"], **options: Any) -> bytes:
    """A plot as the content of a file. It needs no display, and may be called from any thread.

    Args:
        plot: A function of this package.
        *arguments: Its arguments.
        format: The kind of file.
        **options: Its keyword arguments, but for ``ax``.

    >>> from topostream import plots, simulate
    >>> plots.image(plots.graph, simulate.thermal(4).truth(), format="png")[1:4]
    b'PNG'
    """
    fonts = {font.name for font in fontManager.ttflist}
    style: dict[Any, Any] = {
        "font.family": ["sans-serif", *(font for font in FALLBACK_FONTS if font in fonts)],
        "svg.fonttype": "none",  # Names can then be searched for and copied.
        "svg.hashsalt": plot.__name__,  # The same result gives the same bytes.
        "svg.image_inline": True,
        "text.parse_math": True,
        "text.usetex": False,
    }
    unsigned = dict.fromkeys(("Creator", "Date", "Format", "Type") if format == "svg" else ())
    content = io.BytesIO()
    with _rc_lock, mpl.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = plot(*arguments, ax=Sheet(layout="constrained").add_subplot(), **options)
        dpi = min(DOTS_AN_INCH, math.sqrt(MAX_PIXELS / figure.get_size_inches().prod()))
        figure.savefig(content, format=format, dpi=dpi, facecolor="white", bbox_inches="tight", metadata=unsigned)
    return content.getvalue()
