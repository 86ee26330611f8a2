"""The stages before the generator, and how well they fit: maps, SPAM, residuals and Adam's losses."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from qlt.algebra.pauli import pauli_labels
from qlt.arrays import Array
from qlt.counts.settings import basis_labels, outcome_labels, preparation_labels
from qlt.counts.table import Counts, time_index
from qlt.inference.paper.checks import SINGULAR_BELOW, least_singular_value
from qlt.report.figures.canvas import (
    COLOURS,
    DASHED,
    WIDTH,
    Style,
    faint_lines,
    footer,
    key,
    name_ticks,
    new_figure,
    panel,
    panel_row,
    plain_ticks,
    time_axis,
)
from qlt.report.tables.tomography import confusion_matrix
from qlt.report.views.residuals import EDGES, Residuals
from qlt.report.views.view import DETAILED_TIMES, View, spread

_MOST_LOSSES = 2000


def map_figure(view: View) -> Figure:
    maps = view.analysis.maps
    shown = spread(np.arange(len(maps.times)), DETAILED_TIMES)
    side = min(2.2, 5.75 / len(shown) - 0.12)
    figure = new_figure(view, side + (3.15 if len(maps.times) > 1 else 1.0))
    labels = pauli_labels(view.analysis.qubits)
    left = max(0.7, (WIDTH - len(shown) * (side + 0.12)) / 2)
    for place, k in enumerate(shown):
        axes = panel(figure, left + place * (side + 0.12), 0.5, side, side)
        image = _heat_map(axes, maps.ptm[k], cmap="RdBu_r", vmin=-1, vmax=1)
        axes.set_title(view.moment(maps.times[k]) + ("" if maps.determined[k] else "\n(one of many that fit)"))
        name_ticks(axes.xaxis, labels, 4)
        axes.set_xlabel("input")
        if place == 0:
            name_ticks(axes.yaxis, labels, 4)
            axes.set_ylabel("output")
    figure.colorbar(image, cax=panel(figure, left + len(shown) * (side + 0.12), 0.5, 0.08, side), ticks=[-1, 0, 1])
    if len(maps.times) > 1:
        _draw_singular_values(panel_row(figure, 1, top=side + 1.25, height=1.45)[0], view)
    return figure


def spam_figure(view: View) -> Figure | None:
    spam = view.analysis.spam
    if spam.origin == "ideal":
        return None
    figure = new_figure(view, 2.65)
    labels = outcome_labels(view.analysis.qubits)
    populations, readout = panel(figure, 0.7, 0.4, 2.9, 1.7), panel(figure, 4.4, 0.4, 1.7, 1.7)
    populations.bar(range(len(labels) - 1), 100 * spam.rho.diagonal().real[1:], 0.6, color=COLOURS[5])
    if view.truth is not None:
        style: Style = {"marker": "_", "markersize": 10, "markeredgewidth": 1.2}
        populations.plot(100 * view.truth.rho.diagonal().real[1:], color="black", linestyle="none", **style)
        footer(figure, [key("truth", **style)])
    turn = 90 if len(labels) > 8 else 0
    name_ticks(populations.xaxis, labels[1:], 16, rotation=turn)
    populations.set(xlim=(-0.8, len(labels) - 1.2), ylabel="population (%)", xlabel="basis state")
    populations.set_ylim(0, max(populations.get_ylim()[1], 0.1))
    populations.set_title(f"(a) Initial state, besides {100 * spam.rho[0, 0].real:.1f}% in {labels[0]}")
    errors = 100 * confusion_matrix(spam.povm)
    np.fill_diagonal(errors, np.nan)
    image = _heat_map(readout, errors, cmap="Blues", vmin=0, vmax=max(np.nanmax(errors), 0.1))
    name_ticks(readout.xaxis, labels, 8, rotation=90 if len(labels) > 4 else 0)
    name_ticks(readout.yaxis, labels, 8)
    readout.set(title="(b) Readout errors", xlabel="basis state", ylabel="outcome")
    figure.colorbar(image, cax=panel(figure, 6.22, 0.4, 0.08, 1.7), label="probability (%)")
    return figure


def residual_figure(view: View, residuals: Residuals) -> Figure:
    figure = new_figure(view, 3.95)
    histogram, by_time = panel_row(figure, 2, top=0.35, height=1.3)
    histogram.stairs(residuals.density, EDGES, fill=True, color=COLOURS[5])
    z = np.linspace(EDGES[0], EDGES[-1], 200)
    width = max(float(np.sqrt(np.mean(residuals.expected**2))), EDGES[1] - EDGES[0])
    histogram.plot(z, np.exp(-((z / width) ** 2) / 2) / np.sqrt(2 * np.pi) / width, label="shot noise", **DASHED)
    histogram.legend(loc="upper right")
    histogram.set(title="(a) All outcomes", xlabel="residual z", ylabel="density")
    times = view.analysis.maps.times * view.time_unit.factor
    time_axis(by_time, view, times)
    by_time.plot(times, residuals.by_time, "o", color=COLOURS[0], markersize=3 if len(times) < 40 else 1.5)
    by_time.plot(times, residuals.expected, marker="_", **DASHED)
    by_time.set(
        title="(b) By time",
        ylabel="RMS of z",
        ylim=(0, 1.2 * max(residuals.by_time.max(), residuals.expected.max(), 1)),
    )
    settings = panel(figure, 0.7, 2.35, 5.6, 1.1)
    # One wild setting must not bleach the rest.
    darkest = max(3.0, float(np.nanquantile(residuals.by_setting, 0.99)))
    image = _heat_map(settings, residuals.by_setting.T, cmap="Blues", vmin=0, vmax=darkest)
    name_ticks(settings.xaxis, preparation_labels(view.analysis.qubits), 12 if view.analysis.qubits < 3 else 6)
    name_ticks(settings.yaxis, basis_labels(view.analysis.qubits), 9)
    settings.set(title="(c) By setting", xlabel="preparation", ylabel="basis")
    figure.colorbar(image, cax=panel(figure, 6.42, 2.35, 0.08, 1.1), label="RMS of z")
    return figure


def loss_figure(view: View) -> Figure | None:
    stages = {name: stage for name, stage in view.stages.items() if len(stage.losses)}
    if not stages:
        return None
    figure = new_figure(view, 2.3)
    for axes, (name, stage) in zip(panel_row(figure, len(stages), top=0.4, height=1.45), stages.items(), strict=True):
        steps = spread(np.arange(len(stage.losses)), _MOST_LOSSES)
        axes.plot(steps + 1, stage.losses[steps], color=COLOURS[0])
        if 0 < 30 * stage.losses.min() < stage.losses.max():
            axes.set_yscale("log")
            plain_ticks(axes.yaxis)
        axes.set(title=name + ("" if stage.converged else " (not converged)"), xlabel="step of Adam")
    figure.axes[0].set_ylabel("loss")
    return figure


def _heat_map(axes: Axes, values: Array, cmap: str, vmin: float, vmax: float) -> ScalarMappable:
    """Cells without a value are grey."""
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set_visible(True)
    colours = colormaps[cmap].with_extremes(bad="#d0d0d0")
    return axes.imshow(values, cmap=colours, vmin=vmin, vmax=vmax, aspect="auto", interpolation="none")


def _noise_floor(view: View, counts: Counts) -> Array:
    """Return the level below which the least singular value cannot be told from zero."""
    maps, floor = view.analysis.maps, np.full(len(view.singular_values), np.nan)
    for k in np.flatnonzero(maps.determined):
        table = counts.table[time_index(counts.times, maps.times[k])]
        floor[k] = SINGULAR_BELOW * least_singular_value(table, view.analysis.spam, maps.ptm[k])[1]
    return floor


def _draw_singular_values(axes: Axes, view: View) -> None:
    maps = view.analysis.maps
    times = maps.times * view.time_unit.factor
    values = np.where(maps.determined[:, None], view.singular_values, np.nan)
    time_axis(axes, view, times)
    faint_lines(axes, times, values[:, :-1])
    axes.plot(times, values[:, -1], "o-", color=COLOURS[0], markersize=3 if len(times) < 40 else 0, label="the least")
    if view.counts is not None and maps.determined.any():
        floor = _noise_floor(view, view.counts)
        axes.fill_between(times, 0, floor, color=COLOURS[1], alpha=0.25, linewidth=0, label="noise floor")
    if view.truth is not None:
        least = np.linalg.svd(view.truth.maps, compute_uv=False)[:, -1]
        axes.plot(view.truth.times * view.time_unit.factor, least, label="its truth", **DASHED)
    axes.update_datalim([(times[0], 0), (times[-1], 1)])
    axes.autoscale_view()
    axes.set_ylim(0, 1.05 * np.nanmax(values, initial=1))
    axes.set(title="Singular values of the maps", ylabel="singular value")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1.02), ncols=3)
    if not maps.determined.any():
        axes.text(0.5, 0.5, "the settings do not determine the maps", ha="center", transform=axes.transAxes)
