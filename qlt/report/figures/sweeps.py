"""Every sweep with its fit and residuals, and the numbers of repeated sweeps over time. Each figure is one sheet."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qlt.counts.sequences import FREE
from qlt.device.findings.silence import is_flat
from qlt.device.results import Curve, JobNumbers
from qlt.estimates import Estimate
from qlt.report.figures.canvas import (
    COLOURS,
    GREY,
    WIDTH,
    Style,
    footer,
    key,
    new_figure,
    panel,
    panel_row,
    time_axis,
    zero_line,
)
from qlt.report.tables.device import date_text
from qlt.report.text.formatting import number, plural, printable, short_label
from qlt.report.views.sweeps import DETUNING, NO_SIGNAL, SweepsView
from qlt.report.views.view import View

Item = TypeVar("Item")

MOST_PANELS = 96
"""Beyond this many sweeps, the repeats of one share a panel."""
_PER_SHEET, _HISTORY_ROWS = 12, 6
_ROW, _LEFT, _GAP = 2.35, 0.6, 0.55
_MOST_BARS = 130
"""More error bars would hide the curve, and the residuals show them."""


def sheets(sweeps: SweepsView) -> Iterator[tuple[str, Figure]]:
    """Yield the figures under the names ``sweeps``, ``sweeps_2``, ... and ``drift``, ``drift_2``, ..."""
    for index, own in enumerate(_batches(_panels(sweeps), _PER_SHEET)):
        yield "sweeps" + f"_{index + 1}" * bool(index), _sweep_sheet(sweeps, own)
    for index, names in enumerate(_batches(list(sweeps.history), _HISTORY_ROWS)):
        yield "drift" + f"_{index + 1}" * bool(index), _history_sheet(sweeps, names)


def _batches(items: Sequence[Item], size: int) -> list[Sequence[Item]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def _panels(sweeps: SweepsView) -> list[tuple[str, list[Curve]]]:
    """Return the qubit and the curves of each panel: the decays first, then the fringes and the echoes."""
    apart = sum(len(view.analysis.curves) for view in sweeps.views.values()) <= MOST_PANELS
    panels: dict[tuple[object, ...], tuple[str, list[Curve]]] = {}
    for name, view in sweeps.views.items():
        for index, curve in enumerate(sorted(view.analysis.curves, key=lambda c: (c.sequence != FREE, c.basis != "Z"))):
            setting = (
                name,
                curve.sequence,
                curve.preparation,
                curve.basis,
                curve.detuning,
                curve.outcome,
                is_flat(curve),
            )
            panels.setdefault((*setting, index * apart), (name, []))[1].append(curve)
    return list(panels.values())


def _sweep_sheet(sweeps: SweepsView, panels: Sequence[tuple[str, list[Curve]]]) -> Figure:
    columns = min(len(panels), 2 if len(panels) == 4 else 3)
    figure = new_figure(sweeps.widest, 0.4 + _ROW * -(-len(panels) // columns))
    width = (WIDTH - _LEFT - 0.15 - _GAP * (columns - 1)) / columns
    for place, (name, curves) in enumerate(panels):
        left, top = _LEFT + place % columns * (width + _GAP), 0.5 + place // columns * _ROW
        above, below = panel(figure, left, top, width, 1.05), panel(figure, left, top + 1.12, width, 0.4)
        draw_sweeps(above, sweeps.widest, curves)
        _draw_residuals(below, sweeps.widest, curves)
        above.set(xlim=below.get_xlim(), xlabel="", xticks=[])
        above.set_title(_title(sweeps, name, curves, round(15 * width)), size=7)
        for axes in (above, below):
            axes.yaxis.set_label_coords(-0.37 / width, 0.5)
    fitted = [key("device model", linestyle="-")] * any(not is_flat(c) for _, curves in panels for c in curves)
    footer(figure, [key("measured", marker="o", color=COLOURS[0]), *fitted])
    return figure


def draw_sweeps(axes: Axes, view: View, curves: Sequence[Curve]) -> None:
    factor = view.time_unit.factor
    for curve, dots in _styled(curves):
        times, colour = curve.times * factor, dots["color"]
        if len(times) * len(curves) <= _MOST_BARS:
            axes.vlines(times, curve.values - curve.errors, curve.values + curve.errors, color=colour, linewidth=0.4)
        axes.plot(times, curve.values, "o", **dots)
        if not is_flat(curve):
            axes.plot(curve.smooth_times * factor, curve.smooth, color="black" if len(curves) == 1 else colour, lw=0.6)
    time_axis(axes, view, np.unique(np.concatenate([curve.times for curve in curves])) * factor)
    axes.set_ylabel("signal" if curves[0].voltages else f"P({curves[0].outcome})")


def _draw_residuals(axes: Axes, view: View, curves: Sequence[Curve]) -> None:
    """Draw the residuals in standard errors. Those of a curve without a signal are from its mean."""
    factor = view.time_unit.factor
    for curve, dots in _styled(curves):
        expected = curve.values.mean() if is_flat(curve) else curve.fitted
        axes.plot(curve.times * factor, (curve.values - expected) / curve.errors, "o", **dots)
    time_axis(axes, view, np.unique(np.concatenate([curve.times for curve in curves])) * factor)
    reach = max(3.5, *map(abs, axes.get_ylim()))
    axes.set(ylim=(-reach, reach), ylabel="miss (σ)")
    axes.yaxis.set_major_locator(MaxNLocator(3, symmetric=True, integer=True))
    zero_line(axes)


def _styled(curves: Sequence[Curve]) -> Iterator[tuple[Curve, Style]]:
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(curves))) if len(curves) > 1 else COLOURS
    for curve, colour in zip(curves, colours, strict=False):
        yield (
            curve,
            {"color": colour, "markersize": 2.2 if len(curve.times) <= _MOST_BARS else 1.5, "markeredgewidth": 0},
        )


def _title(sweeps: SweepsView, name: str, curves: Sequence[Curve], letters: int) -> str:
    curve, unit = curves[0], sweeps.unit(DETUNING)
    what = f"{curve.preparation} in {curve.basis}".replace("-", "−")
    fit = sweeps.views[name].analysis.markovian_fit
    if curve.sequence != FREE:
        what = f"{short_label(curve.sequence)}, {what}"
    elif not (fit and fit.rotation):
        what = f"{'decay' if curve.basis == 'Z' else 'Ramsey'}, {what}"
    notes = [f"{'+' * (curve.detuning > 0)}{number(curve.detuning * unit.factor)} {unit.name}"] * bool(curve.detuning)
    notes += [NO_SIGNAL] * is_flat(curve)
    job = printable(curve.job) if len(curves) == 1 else plural(len(curves), "job") + ", from dark to light"
    job = job if len(job) <= letters else f"{job[: letters // 2]}…{job[1 - letters // 2 :]}"
    return "\n".join(filter(None, [f"{name}: " * bool(name) + ", ".join([what, *notes]), job]))


def _history_sheet(sweeps: SweepsView, names: Sequence[str]) -> Figure:
    figure = new_figure(sweeps.widest, 0.5 + 1.75 * len(names))
    for row, name in enumerate(names):
        panels = panel_row(figure, len(sweeps.repeated), top=0.35 + 1.75 * row, height=1.1, gap=0.6)
        for axes, quantity in zip(panels, sweeps.repeated, strict=True):
            if jobs := sweeps.history[name].get(quantity):
                _draw_history(axes, jobs)
                axes.set_title(f"{name}: " * bool(name) + sweeps.unit(quantity).label(quantity))
            else:
                axes.set_visible(False)
    footer(figure, [key("one job, with its 95% interval", marker="o", color=COLOURS[0])])
    return figure


def _draw_history(axes: Axes, jobs: Sequence[tuple[JobNumbers, Estimate]]) -> None:
    """Draw the jobs' numbers against the time of day, if every job has its own, and else in order."""
    value, low, high = np.array([[each.value, each.low, each.high] for _, each in jobs]).T
    stamps = np.array([job.timestamp for job, _ in jobs], dtype=float)
    if np.ptp(stamps) > 0:
        unit, seconds = ("hours", 3600) if np.ptp(stamps) > 7200 else ("minutes", 60)
        places = (stamps - stamps.min()) / seconds
        axes.set_xlabel(f"{unit} after\n{date_text(stamps.min())}", size=7)
    else:
        places = np.arange(1, len(jobs) + 1)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.set_xlabel("repeat")
    axes.plot(places, value, "-", color=GREY, linewidth=0.4)
    axes.plot(places, value, "o", color=COLOURS[0], markersize=3 if len(jobs) < 40 else 1.5)
    axes.vlines(places, low, np.where(np.isinf(high), np.fmax(axes.get_ylim()[1], low), high), color=COLOURS[0], lw=0.8)
