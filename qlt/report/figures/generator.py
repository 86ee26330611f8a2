"""The report's main figure: Hamiltonian terms and rates over time."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from qlt.arrays import Array
from qlt.estimates import Estimate
from qlt.report.figures.canvas import (
    COLOURS,
    DASHED,
    GREY,
    MARKERS,
    Style,
    faint_lines,
    footer,
    key,
    new_figure,
    panel_row,
    subscripted,
    time_axis,
    zero_line,
)
from qlt.report.text.wording import headline
from qlt.report.views.view import View

_MOST_MARKERS = 30
"""With more times than this, bands take the place of markers and error bars."""
_TERMS = 5
_ROUNDING = 1e-9
_FAILS: Style = {"facecolor": "#fbe9d0", "linewidth": 0, "zorder": 0}
_MODEL: Style = {"linestyle": "-", "linewidth": 2.5, "alpha": 0.3, "zorder": 0.8, "solid_capstyle": "butt"}
_UNDETERMINED: Style = {"facecolor": "#f0f0f0", "linewidth": 0, "zorder": 0.5}


def generator_figure(view: View) -> Figure | None:
    if len(view.determined) < 2 or not view.determined.any():
        return None
    figure = new_figure(view, 3.55)
    left, right = panel_row(figure, 2, top=0.6, height=2.3)
    for axes, handles in ((left, draw_hamiltonian(left, view)), (right, draw_rates(right, view))):
        axes.legend(handles=handles, loc="lower left", bbox_to_anchor=(0, 1.015), ncols=len(handles), columnspacing=0.7)
    left.set_title("(a) Hamiltonian terms", pad=17)
    right.set_title(f"(b) Rates (verdict: {headline(view)})", pad=17)
    footer(figure, _keys(view))
    return figure


def draw_hamiltonian(axes: Axes, view: View) -> list[Artist]:
    """Return the entries of its legend."""
    terms = {int(string): view.labels[string] for string in view.term_order[:_TERMS]}
    truth = view.true_form.hamiltonian if view.true_form else None
    axes.set_ylabel(view.energy_unit.label("h"))
    if fit := view.analysis.markovian_fit:
        _draw_model(axes, view, view.energy_unit.factor * (fit.time_local or fit).hamiltonian.value, terms)
    return _draw_series(axes, view, view.hamiltonian, view.term_like_zero, terms, truth)


def draw_rates(axes: Axes, view: View) -> list[Artist]:
    """Return the entries of its legend."""
    rates = {rate: subscripted(view.rate_name(rate)) for rate in view.main_rates}
    truth = view.true_form.rates if view.true_form else None
    axes.set_ylabel(view.rate_unit.label("γ"))
    if fit := view.analysis.markovian_fit:
        _draw_model(axes, view, view.rate_unit.factor * (fit.time_local or fit).rates.value, rates)
    handles = _draw_series(axes, view, view.rates, view.rate_like_zero, rates, truth)
    for start, end in view.analysis.verdict.intervals:
        axes.axvspan(start * view.time_unit.factor, end * view.time_unit.factor, **_FAILS)
    return handles


def _draw_model(axes: Axes, view: View, values: Array, named: dict[int, str]) -> None:
    """Draw the device model's terms, which hold at all times, also where the maps give no generator."""
    own = view.analysis.markovian_fit and view.analysis.markovian_fit.time_local
    for column, colour in zip(named, COLOURS, strict=False):
        if own:
            # As an artist it leaves the range of the axes to the measured values.
            axes.add_artist(Line2D(own.times * view.time_unit.factor, values[:, column], color=colour, **_MODEL))
        elif abs(values[column]) > _ROUNDING * np.nanmax(abs(values), initial=0):
            axes.axhline(values[column], color=colour, **_MODEL)


def _draw_series(
    axes: Axes, view: View, estimate: Estimate, like_zero: Array, named: dict[int, str], truth: Array | None
) -> list[Artist]:
    """Draw the ``named`` columns in colour with their intervals, and the others as thin grey lines."""
    order = np.argsort(view.analysis.times)
    times = view.analysis.times[order] * view.time_unit.factor
    time_axis(axes, view, times)
    zero_line(axes)
    faint_lines(axes, times, np.delete(estimate.value[order], list(named), axis=1))
    handles: list[Artist] = []
    for (column, name), colour, marker in zip(named.items(), COLOURS, MARKERS, strict=False):
        series = [part[order, column] for part in (estimate.value, estimate.low, estimate.high, like_zero)]
        if _has_markers(view):
            # Where the truth is known, the only lines are its own.
            style = {"color": colour, "marker": marker, "linestyle": "-" if truth is None else "none"}
            _draw_points(axes, times, series, style)
        else:
            style = {"color": colour, "linestyle": "-"}
            _draw_band(axes, times, series, colour)
        handles.append(key(name, **style))
    axes.update_datalim([(times[0], 0), (times[-1], 0)])
    axes.autoscale_view()
    axes.set_xlim(axes.get_xlim())
    if truth is not None:
        _draw_truth(axes, view, truth[:, list(named)])
    _shade_undetermined(axes, times, ~view.determined[order])
    return handles


def _has_markers(view: View) -> bool:
    return len(view.analysis.times) <= _MOST_MARKERS


def _draw_points(axes: Axes, times: Array, series: list[Array], style: Style) -> None:
    value, low, high, like_zero = series
    colour, marker = style["color"], style["marker"]
    axes.plot(times, value, color=colour, linewidth=0.7, linestyle=style["linestyle"])
    axes.vlines(times, low, high, color=colour, linewidth=0.9)
    for chosen, face in ((~like_zero, colour), (like_zero, "white")):
        axes.plot(times[chosen], value[chosen], marker, color=colour, markerfacecolor=face, zorder=3)


def _draw_band(axes: Axes, times: Array, series: list[Array], colour: str) -> None:
    value, low, high, like_zero = series
    axes.fill_between(times, low, high, color=colour, alpha=0.18, linewidth=0)
    axes.plot(times, value, color=colour, linewidth=0.8, linestyle=":")
    axes.plot(times, np.where(like_zero, np.nan, value), color=colour, linewidth=1.2, marker=".", markersize=1)


def _draw_truth(axes: Axes, view: View, truth: Array) -> None:
    """Near a singular map the truth diverges, so it may widen the estimates' range by half at most."""
    times = view.true_generators[0] * view.time_unit.factor
    (start, end), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    for values, colour in zip(truth.T, COLOURS, strict=False):
        axes.plot(times, values, **(DASHED | {"color": colour} if _has_markers(view) else DASHED))
    visible, room = truth[(times >= start) & (times <= end)], (top - bottom) / 2
    lowest, highest = visible.min(initial=np.inf) - room / 20, visible.max(initial=-np.inf) + room / 20
    axes.set_ylim(np.clip(lowest, bottom - room, bottom), np.clip(highest, top, top + room))


def _shade_undetermined(axes: Axes, times: Array, undetermined: Array) -> None:
    start, end = axes.get_xlim()
    edges = np.concatenate([[start], (times[1:] + times[:-1]) / 2, [end]])
    for first, last in np.flatnonzero(np.diff(undetermined, prepend=False, append=False)).reshape(-1, 2):
        axes.axvspan(edges[first], edges[last], **_UNDETERMINED)


def _keys(view: View) -> list[Artist]:
    like_zero = {"marker": "o", "markerfacecolor": "white"} if _has_markers(view) else {"linestyle": ":"}
    entries: list[tuple[object, Artist]] = [
        (view.has_intervals, key("cannot be told from zero", **like_zero)),
        (not view.has_intervals, key("no intervals: significance unknown")),
        (len(view.labels) > _TERMS, key("the others", color=GREY, linestyle="-", linewidth=0.5)),
        (view.analysis.markovian_fit, key("device model", **_MODEL)),
        (view.true_form, key("truth", **DASHED)),
        (view.analysis.verdict.intervals, Patch(label="not CP-divisible", **_FAILS)),
        (not view.determined.all(), Patch(label="undetermined", **_UNDETERMINED)),
    ]
    return [entry for wanted, entry in entries if wanted]
