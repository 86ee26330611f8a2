"""Each qubit's T1, T2 and detuning, job by job."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qlt.report.figures.canvas import COLOURS, MARKERS, footer, key, new_figure, panel_row
from qlt.report.tables.device import qubit_headings, qubit_units
from qlt.report.views.view import View

QUANTITIES = ("t1", "t2", "detunings")


def drift_figure(view: View) -> Figure | None:
    """Draw a row for each qubit, since qubits differ by far more than they drift."""
    jobs, qubits = view.analysis.drift.jobs, view.analysis.qubits
    measured = [name for name in QUANTITIES if any(np.isfinite(getattr(j.numbers, name).value).any() for j in jobs)]
    if not measured:
        return None
    figure = new_figure(view, 0.5 + 1.85 * qubits)
    for qubit in range(qubits):
        panels = panel_row(figure, len(measured), top=0.35 + 1.85 * qubit, height=1.2, gap=0.7)
        for axes, name in zip(panels, measured, strict=True):
            draw_drift(axes, view, name, qubit)
        panels[0].set_title(f"Qubit {qubit + 1}")
    whole = key("the whole run", linestyle="-", linewidth=0.8)
    footer(figure, [key("one job, with its 95% interval", marker=MARKERS[0], color=COLOURS[0]), whole])
    return figure


def draw_drift(axes: Axes, view: View, quantity: str, qubit: int) -> None:
    jobs, column = view.analysis.drift.jobs, QUANTITIES.index(quantity)
    units = qubit_units(view, jobs[0].numbers)
    estimates = [units[column].convert(getattr(job.numbers, quantity)[qubit]) for job in jobs]
    value, low, high = np.array([[each.value, each.low, each.high] for each in estimates]).T
    places = np.arange(1, len(jobs) + 1)
    axes.plot(places, value, MARKERS[0], color=COLOURS[0], markersize=3 if len(jobs) < 40 else 1.5, label="one job")
    axes.vlines(places, low, high, color=COLOURS[0], linewidth=0.8)
    if (fit := view.analysis.markovian_fit) and np.isfinite(whole := getattr(fit, quantity).value[qubit]):
        axes.axhline(whole * units[column].factor, color="black", linewidth=0.8, zorder=1, label="the whole run")
    if (endless := np.isinf(high) & np.isfinite(low)).any():
        axes.update_datalim(np.column_stack([places, low])[endless])
        axes.autoscale_view()
        axes.set_ylim(axes.get_ylim())
        axes.vlines(places[endless], low[endless], axes.get_ylim()[1], color=COLOURS[0], linewidth=0.8)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.set(xlabel="job, in the order taken", ylabel=qubit_headings(units)[column], xlim=(0.5, len(jobs) + 0.5))
