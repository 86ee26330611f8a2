"""The signed rates of the device model's own L(t), which need no tomography."""

import numpy as np
from matplotlib.figure import Figure

from qlt.report.figures.canvas import COLOURS, new_figure, panel_row, subscripted, time_axis, zero_line
from qlt.report.views.view import View

_SHOWN = 0.97
"""The axis holds this share of each rate's values and some room, since they diverge at the zeros of a beat."""


def model_rates_figure(view: View) -> Figure | None:
    if not (fit := view.analysis.markovian_fit) or not (own := fit.time_local):
        return None
    figure, times, rates = new_figure(view, 2.7), own.times * view.time_unit.factor, view.rate_unit.convert(own.rates)
    (axes,) = panel_row(figure, 1, top=0.4, height=1.8)
    time_axis(axes, view, times)
    zero_line(axes)
    for rate, colour in zip(view.main_rates, COLOURS, strict=False):
        axes.fill_between(times, rates.low[:, rate], rates.high[:, rate], color=colour, alpha=0.2, linewidth=0)
        axes.plot(times, rates.value[:, rate], color=colour, label=subscripted(view.rate_name(rate)))
    low, high = np.quantile(rates.value, 1 - _SHOWN, axis=0).min(), np.quantile(rates.value, _SHOWN, axis=0).max()
    room = (high - min(low, 0)) / 4
    axes.set(ylim=(min(low, 0) - room, high + room), ylabel=view.rate_unit.label("γ"))
    axes.set_title("Rates of the device model: fitted, not measured by tomography")
    axes.legend(ncols=len(view.main_rates))
    return figure
