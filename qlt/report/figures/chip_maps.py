"""The chip drawn once for each quantity: a disc for each qubit, and a bar for each coupler."""

from collections.abc import Collection, Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from qlt.arrays import Array
from qlt.counts.patches import patch_members
from qlt.report.figures.canvas import COLOURS, WIDTH
from qlt.report.figures.chip_layout import positions
from qlt.report.views.chip import ChipView, Quantity
from qlt.report.views.units import finite_sizes

_WIDTH = 4.6
"""The width is in inches, as are the margins."""
_TOP, _BOTTOM, _SIDE = 0.3, 0.55, 0.1
_LARGEST_PITCH = 0.6
_DISC = 0.72
"""A qubit's diameter, in couplers' lengths."""
_BLANK, _IDLE = "#ffffff", "#d0d0d0"
_MEMORY = {"memory": COLOURS[1], "only if alone": "#f3d58a", "not detected": "#a9cfe8", "undetermined": _BLANK}
_OUTLIERS = 2
"""The colour scale may leave out this percentage at each end, lest one odd qubit make all others alike."""
_NARROWEST = 20
"""The colour scale spans at least this many standard errors, so that noise does not look like a pattern."""


def chip_maps(view: ChipView) -> Iterator[tuple[str, Figure]]:
    places = dict(zip(view.layout.qubits, positions(view.layout), strict=True))
    for key, quantity in view.quantities.items():
        yield key, _quantity_map(view, places, key, quantity)
    yield "memory", _memory_map(view, places)


def _quantity_map(view: ChipView, places: Mapping[int, Array], key: str, quantity: Quantity) -> Figure:
    finite = np.array([value for value in quantity.values.values() if np.isfinite(value)] or [0.0])
    low, high = _colour_range(finite, np.array([each.std for each in quantity.estimates.values()]))
    low = low if key in ("detuning", "zz") else max(low, 0)
    signed = low < 0 < high
    low, high = (-max(-low, high), max(-low, high)) if signed else (low, high)
    scale = ScalarMappable(Normalize(low, high), "RdYlBu_r" if signed else "viridis")
    colours: dict[str, Any] = dict.fromkeys(quantity.estimates, _BLANK)
    colours |= {name: scale.to_rgba(np.clip(value, low, high)) for name, value in quantity.values.items()}
    figure = _draw(view, places, quantity.label, colours, [name for name, mark in quantity.marks.items() if mark])
    if quantity.values:
        bar = figure.add_axes((0.2, 0.3 / figure.get_figheight(), 0.6, 0.1 / figure.get_figheight()))
        beyond = int(finite.min() < low) + 2 * int(finite.max() > high)
        figure.colorbar(scale, bar, orientation="horizontal", extend=("neither", "min", "max", "both")[beyond])
    return figure


def _colour_range(values: Array, errors: Array) -> tuple[float, float]:
    low, high = (
        np.percentile(values, _OUTLIERS, method="lower"),
        np.percentile(values, 100 - _OUTLIERS, method="higher"),
    )
    middle, width = (low + high) / 2, max(high - low, _NARROWEST * np.median(finite_sizes(errors)))
    half = width / 2 or abs(middle) / 10 or 1.0
    return min(low, middle - half), max(high, middle + half)


def _memory_map(view: ChipView, places: Mapping[int, Array]) -> Figure:
    verdict = view.analysis.verdict
    colours: dict[str, str] = {}
    groups = (verdict.patches, verdict.suspects, set(view.analysis.patches) - set(verdict.untested), verdict.untested)
    for colour, names in reversed(list(zip(_MEMORY.values(), groups, strict=True))):
        for qubits in map(patch_members, sorted(names)):
            colours |= dict.fromkeys(map("-".join, combinations(qubits, min(len(qubits), 2))), colour)
    hidden = [cause.qubit for cause in verdict.causes]
    figure = _draw(view, places, "Memory", colours | dict.fromkeys(hidden, _MEMORY["memory"]), hidden)
    keys = [Patch(facecolor=colour, edgecolor="grey", linewidth=0.4, label=name) for name, colour in _MEMORY.items()]
    figure.legend(handles=keys, loc="center", bbox_to_anchor=(0.5, 0.3 / figure.get_figheight()), ncols=len(keys))
    return figure


def _draw(
    view: ChipView, places: Mapping[int, Array], title: str, colours: Mapping[str, Any], ringed: Collection[str]
) -> Figure:
    """``colours`` are by the name of a qubit or of a pair. All else is grey."""
    across = WIDTH if view.sprawls else _WIDTH
    points = np.array(list(places.values()))
    extent = np.ptp(points, axis=0) + 1
    pitch = min((across - 2 * _SIDE) / extent.max(), _LARGEST_PITCH)
    width, height = pitch * extent
    total = height + _TOP + _BOTTOM
    figure = Figure(figsize=(across, total))
    figure.text(_SIDE / across, 1 - 0.08 / total, title, va="top", size=10, weight="bold")
    if view.simulated:
        figure.text(1 - _SIDE / across, 1 - 0.08 / total, "Simulated data", ha="right", va="top", size=7)
    axes = figure.add_axes(((1 - width / across) / 2, _BOTTOM / total, width / across, height / total))
    (left, top), (right, bottom) = points.min(axis=0) - 0.5, points.max(axis=0) + 0.5
    axes.set(xlim=(left, right), ylim=(bottom, top))
    axes.set_axis_off()
    pairs = {qubits: colour for name, colour in colours.items() if len(qubits := view.numbers(name)) == 2}
    _couplers(axes, places, dict.fromkeys(view.layout.couplers, _IDLE), 72 * pitch * 0.1)
    _couplers(axes, places, dict.fromkeys(pairs, "grey"), 72 * pitch * 0.4 + 0.6)
    _couplers(axes, places, pairs, 72 * pitch * 0.4)
    names = [view.labels.get(qubit, f"q{qubit}") for qubit in places]
    _qubits(
        axes,
        dict(zip(names, places.values(), strict=True)),
        colours,
        ringed,
        72 * pitch,
        _DISC * (0.75 if pairs else 1),
    )
    return figure


def _couplers(axes: Axes, places: Mapping[int, Array], colours: Mapping[tuple[int, ...], Any], points: float) -> None:
    lines = [[places[qubit] for qubit in pair] for pair in colours]
    axes.add_collection(LineCollection(lines, colors=list(colours.values()), linewidths=points, zorder=1))


def _qubits(
    axes: Axes,
    places: Mapping[str, Array],
    colours: Mapping[str, Any],
    ringed: Collection[str],
    pitch: float,
    size: float,
) -> None:
    """``pitch`` is a coupler's length in points, and ``size`` a disc's diameter in couplers' lengths."""
    names = list(places)
    faces = [colours.get(name, _IDLE) for name in names]
    discs = EllipseCollection(
        size,
        size,
        0,
        units="xy",
        offsets=list(places.values()),
        offset_transform=axes.transData,
        facecolors=faces,
        edgecolors=["black" if name in ringed else "grey" for name in names],
        linewidths=[max(0.07 * pitch, 1.4) if name in ringed else 0.3 for name in names],
        zorder=2,
    )
    axes.add_collection(discs)
    for (qubit, (x, y)), face in zip(places.items(), faces, strict=True):
        ink = "white" if np.dot(to_rgb(face), [0.3, 0.59, 0.11]) < 0.5 else "black"
        label = qubit.removeprefix("q")
        points = min(0.44 * size * pitch * min(3 / len(label or "q"), 1), 9)
        axes.text(x, y, label or qubit, ha="center", va="center_baseline", size=points, color=ink)
