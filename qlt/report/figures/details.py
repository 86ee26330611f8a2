"""The generator in full at a few times: all its terms, its jump operators and its spectrum."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qlt.algebra.lindblad import spectrum
from qlt.arrays import Array
from qlt.counts.table import time_index
from qlt.estimates import Estimate
from qlt.report.figures.canvas import (
    COLOURS,
    MARKERS,
    Style,
    footer,
    key,
    new_figure,
    panel_row,
    subscripted,
    zero_line,
)
from qlt.report.text.wording import headline
from qlt.report.views.view import View

_MOST_TERMS = 20
_MOST_COEFFICIENTS = 8
_TRUTH: Style = {"marker": "_", "color": "black", "linestyle": "none", "markersize": 5.5, "markeredgewidth": 0.8}
_DEGENERATE = 1e-6


def terms_figure(view: View) -> Figure | None:
    if not view.determined.any():
        return None
    figure = new_figure(view, 4.3)
    (top,), (bottom,) = panel_row(figure, 1, top=0.3, height=1.45), panel_row(figure, 1, top=2.3, height=1.45)
    count, truth = len(view.labels), view.true_form
    strings, rates = view.term_order[:_MOST_TERMS], np.arange(count)
    if count > _MOST_TERMS:
        rates = np.concatenate([rates[: _MOST_TERMS - 5], rates[-5:]])
        bottom.axvline(_MOST_TERMS - 5.5, color="black", linewidth=0.5, linestyle=":")
    _draw_columns(top, view, view.hamiltonian, view.term_like_zero, strings, truth.hamiltonian if truth else None)
    _draw_columns(bottom, view, view.rates, view.rate_like_zero, rates, truth.rates if truth else None)
    _name_columns(top, [view.labels[string] for string in strings])
    _name_columns(bottom, [subscripted(view.rate_name(int(rate))) for rate in rates])
    top.set_title(
        "(a) Hamiltonian terms" + (f", the largest {len(strings)} of {count}" if count > len(strings) else "")
    )
    which = ", the highest and the lowest" if count > len(rates) else ""
    bottom.set_title(f"(b) Rates{which} (verdict: {headline(view)})")
    top.set_ylabel(view.energy_unit.label("h"))
    bottom.set_ylabel(view.rate_unit.label("γ"))
    footer(figure, _keys(view, "cannot be told from zero" if view.has_intervals else ""))
    return figure


def jump_figure(view: View) -> Figure | None:
    """Draw the leading operator, and those of the main rates that are resolved. The others are mostly noise."""
    if not view.determined.any():
        return None
    is_resolved = view.analysis.terms.jump_resolved[view.detailed].sum(axis=0) > 0
    rates = [rate for rate in view.main_rates if rate == 0 or is_resolved[rate] or not view.has_intervals]
    columns = 3 if view.analysis.qubits == 1 else 2
    figure = new_figure(view, 2.4 if len(rates) <= columns else 4.4)
    rows = [len(rates[start : start + columns]) for start in range(0, len(rates), columns)]
    panels = [
        axes
        for row, count in enumerate(rows)
        for axes in panel_row(figure, count, top=0.5 + 2 * row, height=1.35, gap=0.6, right=0.15 if count > 1 else 3.5)
    ]
    for axes, rate, letter in zip(panels, rates, "abcd", strict=False):
        _draw_jump(axes, view, rate)
        place = ", lowest rate" if rate == view.main_rates[-1] else ""
        title = subscripted(f"({letter}) J{rate + 1}{place}{'' if is_resolved[rate] else ' (unresolved)'}")
        axes.set_title(f"{title}\n{view.jump_name(view.detailed[0], rate)}")
    footer(figure, _keys(view, "unresolved"))
    return figure


def spectrum_figure(view: View) -> Figure | None:
    if not view.determined.any():
        return None
    figure = new_figure(view, 2.65)
    count = len(view.detailed)
    panels = panel_row(figure, count, top=0.4, height=1.6, gap=0.2, right=0.15 if count > 1 else 3.2)
    size = 3.5 if view.analysis.qubits < 3 else 2
    true_style: Style = {
        "marker": "+",
        "color": "black",
        "linestyle": "none",
        "markersize": size + 1,
        "markeredgewidth": 0.5,
    }
    for axes, time, row, colour in zip(panels, view.detailed, _truth_rows(view), COLOURS, strict=False):
        if axes is not panels[0]:
            axes.sharex(panels[0])
            axes.sharey(panels[0])
            axes.tick_params(labelleft=False)
        axes.locator_params(axis="x", nbins=3 if count > 2 else 5)
        values = view.analysis.terms.spectrum[time] * view.rate_unit.factor
        axes.axvline(0, color="black", linewidth=0.5, zorder=1)
        across, up = view.analysis.terms.spectrum_errors[time].T * view.rate_unit.factor
        axes.errorbar(values.real, values.imag, up, across, "none", ecolor=colour, elinewidth=0.5)
        axes.plot(values.real, values.imag, "o", color=colour, markersize=size, markeredgewidth=0)
        if row is not None:
            values = spectrum(view.true_generators[1][row])
            axes.plot(values.real, values.imag, **true_style)
        axes.set_title(view.moment(view.analysis.times[time]))
        axes.set_xlabel(view.rate_unit.label("Re λ"))
    panels[0].set_ylabel(view.energy_unit.label("Im λ"))
    if any(row is not None for row in _truth_rows(view)):
        footer(figure, [key("estimate", marker="o", color=COLOURS[0]), key("truth", **true_style)])
    return figure


def _draw_jump(axes: Axes, view: View, rate: int) -> None:
    terms, truth = view.analysis.terms, view.true_form
    size, error = abs(terms.jumps[:, rate]), terms.jump_errors[:, rate]
    strings = np.argsort(-(size[view.detailed] ** 2).sum(axis=0).round(9), kind="stable")[:_MOST_COEFFICIENTS]
    unresolved = np.broadcast_to(~terms.jump_resolved[:, rate, None], size.shape)
    true_size = None
    if truth:
        # The operators of a repeated rate can be mixed at will, so they have no true coefficients.
        gaps = np.delete(abs(truth.rates - truth.rates[:, rate, None]), rate, axis=1).min(axis=1)
        unique = gaps > _DEGENERATE * np.linalg.norm(view.true_generators[1], axis=(1, 2))
        true_size = np.where(unique[:, None], abs(truth.jumps[:, rate]), np.nan)
    estimate = Estimate(size, error, (size - error).clip(min=0), (size + error).clip(max=1))
    _draw_columns(axes, view, estimate, unresolved, strings, true_size)
    _name_columns(axes, [view.labels[string] for string in strings])
    axes.set_ylabel("|coefficient|")


def _draw_columns(
    axes: Axes, view: View, estimate: Estimate, hollow: Array, columns: Array, truth: Array | None
) -> None:
    """Draw a group of points for each column, with one point for each detailed time."""
    zero_line(axes)
    for k, (time, row) in enumerate(zip(view.detailed, _truth_rows(view), strict=True)):
        x = np.arange(len(columns)) + 0.19 * (k - (len(view.detailed) - 1) / 2)
        value, marked = estimate.value[time, columns], hollow[time, columns]
        axes.vlines(x, estimate.low[time, columns], estimate.high[time, columns], color=COLOURS[k], linewidth=0.8)
        for chosen, face in ((~marked, COLOURS[k]), (marked, "white")):
            axes.plot(x[chosen], value[chosen], MARKERS[k], color=COLOURS[k], markerfacecolor=face, markersize=3)
        if truth is not None and row is not None:
            axes.plot(x, truth[row, columns], **_TRUTH)


def _name_columns(axes: Axes, names: Sequence[str]) -> None:
    axes.set_xticks(range(len(names)), names, size=7 if max(map(len, names)) < 4 else 6)
    axes.set_xlim(-0.6, len(names) - 0.4)


def _truth_rows(view: View) -> list[int | None]:
    return [time_index(view.true_generators[0], view.analysis.times[time]) for time in view.detailed]


def _keys(view: View, hollow: str) -> list[Artist]:
    times = view.analysis.times[view.detailed]
    entries: list[Artist] = [key(view.moment(t), marker=MARKERS[k], color=COLOURS[k]) for k, t in enumerate(times)]
    entries.append(key(hollow, marker="o", markerfacecolor="white") if hollow else key("no intervals"))
    if any(row is not None for row in _truth_rows(view)):
        entries.append(key("truth", **_TRUTH))
    return entries
