"""What all figures share: the style, a fixed layout, the label on simulated data, and reproducible files."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from qlt.arrays import Array
from qlt.report.views.view import View

WIDTH = 7.0
"""Figures span both columns of a journal's page, in inches."""
FORMATS = ("png", "pdf")
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
"""These are Okabe and Ito's colours, which colour-blind readers can tell apart."""
MARKERS = "osD^vp"
GREY = "#8c8c8c"

Style = dict[str, Any]
DASHED: Style = {"color": "black", "linestyle": (0, (3, 1.5)), "linewidth": 0.8}
"""This style draws what an estimate is held against: the truth, or pure shot noise."""

_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    # A fixed place, or Matplotlib lays out every tick once more to look for one.
    "axes.titley": 1.0,
    "axes.titlepad": 4,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.0,
    "lines.markersize": 3.5,
    "lines.markeredgewidth": 0.7,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "legend.handlelength": 1.6,
    "legend.handletextpad": 0.4,
    "legend.columnspacing": 1.1,
    "legend.borderaxespad": 0,
    "legend.borderpad": 0,
    "text.parse_math": False,
    "savefig.dpi": 200,
}
_METADATA: dict[str, Style] = {
    "png": {"Software": "qlt"},
    "pdf": {"CreationDate": None, "Creator": "qlt", "Producer": None},
}
_ENCODING: dict[str, Style] = {"png": {"pil_kwargs": {"compress_level": 3}}}
"""Pillow's default takes twice as long, for slightly smaller files."""


@contextmanager
def figure_style() -> Iterator[None]:
    """Use our style in place of the user's, and silence the font subsetter, inside this block only.

    The user's ``pdf.fonttype`` stands: some journals ask for TrueType fonts, but embedding them doubles the time.
    """
    fonts = {"pdf.fonttype": matplotlib.rcParams["pdf.fonttype"]}
    logger = logging.getLogger("fontTools")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with matplotlib.style.context(["default", _STYLE, fonts]):
            yield
    finally:
        logger.setLevel(level)


def new_figure(view: View, height: float) -> Figure:
    figure = Figure(figsize=(WIDTH, height))
    if view.simulated:
        figure.text(1 - 0.08 / WIDTH, 1 - 0.05 / height, "Simulated data", ha="right", va="top", size=7)
    return figure


def panel_row(
    figure: Figure, count: int, top: float, height: float, gap: float = 0.75, right: float = 0.15
) -> list[Axes]:
    """Add ``count`` equal panels, placed in inches from the top. Automatic layout would draw everything twice."""
    left = 0.7
    width = (WIDTH - left - right - gap * (count - 1)) / count
    return [panel(figure, left + k * (width + gap), top, width, height) for k in range(count)]


def panel(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    total = figure.get_figheight()
    place = (left / WIDTH, 1 - (top + height) / total, width / WIDTH, height / total)
    axes = figure.add_axes(place)
    for axis, inches in ((axes.xaxis, width), (axes.yaxis, height)):
        axis.set_major_locator(MaxNLocator(6 if inches > 2 else 5 if inches > 1.4 else 4, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(FuncFormatter(_tick))
    return axes


def time_axis(axes: Axes, view: View, times: Array) -> None:
    """Label the x axis, and make it logarithmic if the times are. ``times`` are in the unit of the report."""
    axes.set_xlabel(view.time_unit.label("t"))
    positive = times[times > 0]
    if len(positive) > 4 and np.median(positive) < positive.max() / 8 and positive.min() < positive.max() / 50:
        if len(positive) == len(times):
            axes.set_xscale("log")
        else:
            axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(positive.min())), linscale=0.4)
        plain_ticks(axes.xaxis)


def plain_ticks(axis: Axis) -> None:
    """Undo the typeset labels and the minor ticks that come with a logarithmic scale."""
    axis.set_major_formatter(FuncFormatter(_tick))
    axis.set_minor_locator(NullLocator())


def name_ticks(axis: Axis, names: Sequence[str], most: int, **text: Any) -> None:
    """Label positions 0, 1, ... with every name, or with every few if there are more than ``most``."""
    step = -(-len(names) // most)
    axis.set_ticks(range(0, len(names), step), names[::step], **text)


def zero_line(axes: Axes) -> None:
    axes.axhline(0, color="black", linewidth=0.5, zorder=1)


def faint_lines(axes: Axes, times: Array, series: Array) -> None:
    """Draw the columns of ``series``, (T, N), as background."""
    lines = [np.column_stack([times, values]) for values in series.T]
    axes.add_collection(LineCollection(lines, colors=GREY, linewidths=0.4, alpha=0.6 if len(lines) < 20 else 0.25))


def subscripted(name: str) -> str:
    """
    >>> subscripted("γ15")
    'γ₁₅'
    """
    return name.translate(str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉"))


def key(label: str, **style: Any) -> Line2D:
    """Return an entry for a legend."""
    return Line2D([], [], label=label, **{"color": "black", "linestyle": "none", **style})


def footer(figure: Figure, entries: Sequence[Artist]) -> None:
    """Draw one legend along the bottom, where it covers no data."""
    if entries:
        anchor = (0.5, 0.05 / figure.get_figheight())
        figure.legend(handles=entries, loc="lower center", bbox_to_anchor=anchor, ncols=len(entries))


def render(figure: Figure, extension: str) -> bytes:
    """Return the file's bytes, which hold no date and so depend on the figure alone."""
    buffer = BytesIO()
    figure.savefig(buffer, format=extension, metadata=_METADATA[extension], **_ENCODING.get(extension, {}))
    return buffer.getvalue()


def _tick(value: float, _position: int | None) -> str:
    return f"{value + 0.0:.6g}".replace("e-0", "e-").replace("e+0", "e").replace("-", "−")
