"""The signed rates of the device model's own L(t), which need no tomography."""

import numpy as np
from matplotlib.figure import Figure

from qlt.report.figures.canvas import COLOURS, footer, new_figure, panel_row, subscripted, time_axis, zero_line
from qlt.report.views.view import View

_SHOWN = 0.97
"""The axis holds this share of each rate's values and some room, since they diverge at the zeros of a beat."""


def model_rates_figure(view: View) -> Figure | None:
    if not (fit := view.analysis.markovian_fit) or not (own := fit.time_local):
        return None
    figure, times, rates = new_figure(view, 2.9), own.times * view.time_unit.factor, view.rate_unit.convert(own.rates)
    (axes,) = panel_row(figure, 1, top=0.4, height=1.8)
    time_axis(axes, view, times)
    zero_line(axes)
    low, high = np.quantile(rates.value, 1 - _SHOWN, axis=0).min(), np.quantile(rates.value, _SHOWN, axis=0).max()
    room = (high - min(low, 0)) / 4
    bottom, top = min(low, 0) - room, high + room
    # A line across a pole would show rates that the model never has.
    poles = 1 + np.flatnonzero((rates.value[:-1, 0] > top) & (rates.value[1:, -1] < bottom))
    times, *parts = (np.insert(part, poles, np.nan, axis=0) for part in (times, rates.value, rates.low, rates.high))
    for rate, colour in zip(view.main_rates, COLOURS, strict=False):
        value, *band = (part[:, rate] for part in parts)
        axes.fill_between(times, band[0], band[1], color=colour, alpha=0.2, linewidth=0)
        axes.plot(times, value, color=colour, label=subscripted(view.rate_name(rate)))
    axes.set(ylim=(bottom, top), ylabel=view.rate_unit.label("γ"))
    axes.set_title("Rates of the device model: fitted, not measured by tomography")
    footer(figure, axes.get_legend_handles_labels()[0])
    return figure
