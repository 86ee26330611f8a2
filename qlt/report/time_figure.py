"""The report's main figure: Hamiltonian terms and rates over time."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from qlt.arrays import Array
from qlt.inference.results import Estimate
from qlt.report.canvas import COLOURS, GREY, MARKERS, footer, key, new_figure, panel_row, time_axis, zero_line
from qlt.report.view import View

_MOST_MARKERS = 30
"""With more times than this, bands take the place of markers and error bars."""
_TERMS = 5
_TRUTH = {"linestyle": (0, (3, 1.5)), "linewidth": 0.8}
_FAILS = {"facecolor": "#fbe9d0", "linewidth": 0, "zorder": 0}
_UNDETERMINED = {"facecolor": "#e4e4e4", "linewidth": 0, "zorder": 0.5}


def generator_figure(view: View) -> Figure | None:
    if view.determined.sum() < 2:
        return None
    figure = new_figure(view, 3.4)
    left, right = panel_row(figure, 2, top=0.45, height=2.3)
    truth = view.true_form
    terms = {int(string): view.labels[string] for string in view.term_order[:_TERMS]}
    rates = {rate: view.rate_name(rate) for rate in view.main_rates}
    _draw_series(left, view, view.hamiltonian, view.term_like_zero, terms, truth.hamiltonian if truth else None)
    _draw_series(right, view, view.rates, view.rate_like_zero, rates, truth.rates if truth else None)
    left.set_ylabel(view.energy_unit.label("h"))
    right.set_ylabel(view.rate_unit.label("γ"))
    left.set_title("(a) Hamiltonian terms", pad=17)
    right.set_title("(b) Canonical rates", pad=17)
    for start, end in view.analysis.verdict.intervals:
        right.axvspan(start * view.time_unit.factor, end * view.time_unit.factor, **_FAILS)
    footer(figure, _keys(view))
    return figure


def _draw_series(
    axes: Axes, view: View, estimate: Estimate, like_zero: Array, named: dict[int, str], truth: Array | None
) -> None:
    """The ``named`` columns in colour with their intervals, and the others as thin grey lines."""
    order = np.argsort(view.analysis.times)
    times = view.analysis.times[order] * view.time_unit.factor
    time_axis(axes, view, times)
    zero_line(axes)
    others = np.delete(estimate.value[order], list(named), axis=1).T
    lines = [np.column_stack([times, values]) for values in others]
    axes.add_collection(LineCollection(lines, colors=GREY, linewidths=0.4, alpha=0.6 if len(lines) < 20 else 0.25))
    draw = _draw_points if len(times) <= _MOST_MARKERS else _draw_band
    handles = []
    for (column, name), colour, marker in zip(named.items(), COLOURS, MARKERS, strict=False):
        parts = (part[order, column] for part in (estimate.value, estimate.low, estimate.high, like_zero))
        draw(axes, times, *parts, colour=colour, marker=marker)
        handles.append(key(name, color=colour, linestyle="-", marker=marker if draw is _draw_points else ""))
    axes.update_datalim([(times[0], 0), (times[-1], 0)])
    axes.autoscale_view()
    axes.set_xlim(axes.get_xlim())
    if truth is not None:
        _draw_truth(axes, view, truth[:, list(named)])
    _shade_undetermined(axes, times, ~view.determined[order])
    axes.legend(handles=handles, loc="lower left", bbox_to_anchor=(0, 1.015), ncols=len(handles), columnspacing=0.7)


def _draw_points(axes: Axes, times: Array, *series: Array, colour: str, marker: str) -> None:
    value, low, high, like_zero = series
    axes.plot(times, value, color=colour, linewidth=0.7)
    axes.vlines(times, low, high, color=colour, linewidth=0.9)
    for chosen, face in ((~like_zero, colour), (like_zero, "white")):
        axes.plot(times[chosen], value[chosen], marker, color=colour, markerfacecolor=face, zorder=3)


def _draw_band(axes: Axes, times: Array, *series: Array, colour: str, marker: str) -> None:
    value, low, high, like_zero = series
    axes.fill_between(times, low, high, color=colour, alpha=0.18, linewidth=0)
    axes.plot(times, value, color=colour, linewidth=0.8, linestyle=":")
    axes.plot(times, np.where(like_zero, np.nan, value), color=colour, linewidth=1.2, marker=".", markersize=1)


def _draw_truth(axes: Axes, view: View, truth: Array) -> None:
    """Near a singular map the truth diverges, so it may widen the estimates' range by half at most."""
    times = view.true_generators[0] * view.time_unit.factor
    (start, end), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    for values, colour in zip(truth.T, COLOURS, strict=False):
        axes.plot(times, values, color=colour, marker="_" if len(times) == 1 else "", **_TRUTH)
    visible, room = truth[(times >= start) & (times <= end)], (top - bottom) / 2
    lowest, highest = visible.min(initial=np.inf) - room / 20, visible.max(initial=-np.inf) + room / 20
    axes.set_ylim(np.clip(lowest, bottom - room, bottom), np.clip(highest, top, top + room))


def _shade_undetermined(axes: Axes, times: Array, undetermined: Array) -> None:
    start, end = axes.get_xlim()
    edges = np.concatenate([[start], (times[1:] + times[:-1]) / 2, [end]])
    for first, last in np.flatnonzero(np.diff(undetermined, prepend=False, append=False)).reshape(-1, 2):
        axes.axvspan(edges[first], edges[last], **_UNDETERMINED)


def _keys(view: View) -> list[Artist]:
    points = len(view.analysis.times) <= _MOST_MARKERS
    like_zero = {"marker": "o", "markerfacecolor": "white"} if points else {"linestyle": ":"}
    entries: list[tuple[object, Artist]] = [
        (view.has_intervals, key("cannot be told from zero", **like_zero)),
        (not view.has_intervals, key("no intervals: significance unknown")),
        (len(view.labels) > _TERMS, key("the others", color=GREY, linestyle="-", linewidth=0.5)),
        (view.true_form, key("truth", **_TRUTH)),
        (view.analysis.verdict.intervals, Patch(label="divisibility test fails", **_FAILS)),
        (not view.determined.all(), Patch(label="undetermined", **_UNDETERMINED)),
    ]
    return [entry for wanted, entry in entries if wanted]
