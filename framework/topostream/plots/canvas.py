"""Figures, colours and text, the same for every plot."""

import io
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Literal

import matplotlib as mpl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from topostream.core.wording import printable

INK, MUTED, LINE, FAINT = "#17212b", "#5b6876", "#6f7f90", "#dde3ea"
BLUE, ORANGE, GREEN, RED = "#17639e", "#c8570a", "#0b7a5c", "#b3262e"
LONGEST_LABEL = 36
FALLBACK_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Hiragino Sans", "Arial Unicode MS", "WenQuanYi Zen Hei")

_rc_lock = threading.Lock()


class Sheet(Figure):
    """A figure that we made, and so may resize."""


def axes(ax: Axes | None, width: float, height: float) -> Axes:
    """``ax``, or the axes of a new pyplot figure. The size, in inches, applies unless the figure is the caller's."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(FigureClass=Sheet, layout="constrained").add_subplot()
    if isinstance(ax.figure, Sheet):
        ax.figure.set_size_inches(width, height)
    return ax


def chart(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    """Quiet axes for curves."""
    ax = axes(ax, 7.5, 3.6)
    ax.set_xlabel(xlabel, color=MUTED)
    ax.set_ylabel(ylabel, color=MUTED)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["bottom", "left"]].set_color(LINE)
    ax.tick_params(which="both", color=LINE, labelcolor=MUTED, labelsize=9)
    ax.grid(color=FAINT, linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def title(ax: Axes, text: str) -> None:
    ax.set_title(text, loc="left", color=INK, fontsize=11, fontweight="bold", pad=12)


def legend(ax: Axes, keys: Sequence[Artist], meanings: Sequence[str]) -> None:
    """Beside the axes, where it hides nothing."""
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
    """``plot(*arguments, **options)`` as a file's content. Needs no display, and may be called from any thread."""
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
        figure.savefig(content, format=format, dpi=150, facecolor="white", bbox_inches="tight", metadata=unsigned)
    return content.getvalue()
