"""The counts beside the device model: each qubit's decay, Ramsey fringes and coherence, and each pair's phase."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qlt.arrays import Array
from qlt.estimates import Estimate
from qlt.report.figures.canvas import (
    COLOURS,
    GREY,
    MARKERS,
    WIDTH,
    Style,
    footer,
    key,
    new_figure,
    panel,
    time_axis,
    zero_line,
)
from qlt.report.views.curves import Curves, Trace
from qlt.report.views.trajectory import Trajectory
from qlt.report.views.view import View

_ROW, _PANEL, _STRIP, _LEFT, _GAP = 2.3, 1.2, 0.42, 0.65, 0.6
"""These lengths are in inches."""
_COLUMNS = 3
_CROWDED = 70
"""From this many waits on, the points are drawn smaller."""
_ALONE: Style = {"color": GREY, "linestyle": (0, (3, 1.5)), "linewidth": 0.7}
_UNRESOLVED: Style = {"marker": "_", "linestyle": "none", "markersize": 8, "markeredgewidth": 0.9}
_BROKEN: Style = {"marker": "x", "linestyle": "none", "color": "black", "markersize": 4}
_NEIGHBOURS = {1: ", others in 0", -1: ", others in 1", 0: ""}


@dataclass(frozen=True)
class Panel:
    title: str
    quantity: str
    trajectory: Trajectory
    curves: dict[str, Trace]
    """The curves go by their names. Their residuals are in the same unit."""
    sketchy: bool = False
    """The model is drawn at the waits alone: between them it is not known, or too fast to draw."""
    raw: bool = False
    """The points are not corrected for SPAM, so zero is no landmark."""

    @property
    def empty(self) -> bool:
        return not any(curve.points for curve in self.curves.values())

    @property
    def shows_alone(self) -> bool:
        """The model is also drawn without its hidden systems, which change this curve."""
        curve, *others = self.curves.values()
        return not (others or self.sketchy or np.allclose(curve.alone, curve.model, equal_nan=True))


def qubit_panels(view: View, curves: Curves, qubit: int) -> dict[str, Panel]:
    own, trajectory, name = curves.qubits[qubit], curves.trajectory, f"Qubit {qubit + 1}"
    fit, gates = trajectory.fit, trajectory.gates
    decay, ramsey = (
        ", rotation undone" if gates else _NEIGHBOURS[z] * (view.analysis.qubits > 1) for z in own.neighbours
    )
    if fit.rotation and not gates:
        decay, ramsey = f"{decay}, driven", f"{ramsey}, driven"

    def sketchy(its: Trajectory, oscillates: bool, *numbers: Estimate) -> bool:
        # Under a drive the curve is known from the rotation, even where T1 and T2 are each open.
        needed = (fit.rotation.angle.value,) if fit.rotation else [each.value[qubit] for each in numbers]
        fast = (oscillates or fit.rotation is not None) and not its.resolves_fringes
        return len(its.waits) == 1 or (not gates and bool(fast or np.isnan(needed).any()))

    no_t1 = sketchy(curves.decay_trajectory, False, fit.t1)
    no_t2, no_phase = sketchy(trajectory, False, fit.t2), sketchy(trajectory, True, fit.t2, fit.detunings)
    fringes = dict(zip(("⟨X⟩", "⟨Y⟩"), own.ramsey, strict=True))
    return {
        "decay": Panel(f"{name}: decay{decay}", "⟨Z⟩ contrast", curves.decay_trajectory, {"counts": own.decay}, no_t1),
        "ramsey": Panel(f"{name}: Ramsey{ramsey}", "⟨X⟩, ⟨Y⟩ after X+", trajectory, fringes, no_phase),
        "coherence": Panel(f"{name}: coherence", "length of (⟨X⟩, ⟨Y⟩)", trajectory, {"counts": own.coherence}, no_t2),
    }


def phase_panel(curves: Curves, pair: tuple[int, int]) -> Panel:
    title = f"Qubits {pair[0] + 1}-{pair[1] + 1}: conditional phase" + ", rotation undone" * curves.trajectory.gates
    lone = len(curves.trajectory.waits) == 1
    return Panel(title, "phase (rad)", curves.trajectory, {"counts": curves.phases[pair]}, lone)


def curve_figure(view: View) -> Figure | None:
    if (curves := view.curves) is None:
        return None
    rows = [list(qubit_panels(view, curves, qubit).values()) for qubit in range(view.analysis.qubits)]
    # Under a drive the coherence comes and goes, which must not pass for a revival.
    rows = [
        row[: 2 if view.counts_gates or curves.trajectory.fit.rotation else None]
        for qubit, row in enumerate(rows)
        if _is_read(view, qubit)
    ]
    phases = [each for pair in curves.phases if not (each := phase_panel(curves, pair)).empty]
    rows = [shown for row in (*rows, *in_rows(phases)) if (shown := [each for each in row if not each.empty])]
    return panel_figure(view, rows, _keys(curves, [each for row in rows for each in row])) if rows else None


def in_rows(panels: Sequence[Panel]) -> list[Sequence[Panel]]:
    return [panels[start : start + _COLUMNS] for start in range(0, len(panels), _COLUMNS)]


def panel_figure(view: View, rows: Sequence[Sequence[Panel]], keys: Sequence[Artist]) -> Figure:
    """Draw each panel above a strip of its residuals."""
    figure = new_figure(view, 0.35 + _ROW * len(rows))
    for place, row in enumerate(rows):
        width, top = (WIDTH - _LEFT - 0.12 + _GAP) / max(len(row), 1 + (len(rows) > 1)) - _GAP, 0.38 + _ROW * place
        for column, content in enumerate(row):
            left = _LEFT + column * (width + _GAP)
            axes = panel(figure, left, top, width, _PANEL)
            strip = panel(figure, left, top + _PANEL + 0.08, width, _STRIP)
            draw_panel(axes, view, content)
            _draw_residuals(strip, view, content)
            strip.set_xlim(axes.get_xlim())
            axes.set(xlabel="", xticks=[])
            axes.yaxis.set_label_coords(-(0.4 if column else 0.47) / width, 0.5)
            strip.yaxis.set_label_coords(-0.47 / width, 0.5)
            strip.set_ylabel("" if column else "residual")
    footer(figure, keys)
    return figure


def draw_panel(axes: Axes, view: View, content: Panel) -> None:
    trajectory = content.trajectory
    times, waits = trajectory.times * view.time_unit.factor, trajectory.waits * view.time_unit.factor
    time_axis(axes, view, waits)
    if not content.raw:
        zero_line(axes)
    for k, (name, curve) in enumerate(content.curves.items()):
        if not curve.points:
            continue
        if content.sketchy:
            axes.plot(waits, curve.model[trajectory.at_waits], color=COLOURS[k], label="_model", **_UNRESOLVED)
        else:
            axes.plot(times, curve.model, color=COLOURS[k], linewidth=0.9, label="_model")
            if content.shows_alone:
                axes.plot(times, curve.alone, zorder=1.5, label="_alone", **_ALONE)
        _draw_points(axes, view, trajectory, curve.values, curve.errors, k, name)
        if (broken := trajectory.broken).any():
            axes.plot(waits[broken], curve.values[broken], label="_set aside", **_BROKEN)
    axes.set(title=content.title, ylabel=content.quantity)


def _draw_residuals(axes: Axes, view: View, content: Panel) -> None:
    trajectory = content.trajectory
    time_axis(axes, view, trajectory.waits * view.time_unit.factor)
    zero_line(axes)
    for k, (name, curve) in enumerate(content.curves.items()):
        _draw_points(axes, view, trajectory, curve.values - curve.model[trajectory.at_waits], curve.errors, k, name)
    reach = max(np.abs(axes.get_ylim()))
    ticks = np.array([1, 2, 5]) * 10 ** np.floor(np.log10(0.95 * reach))
    tick = ticks[ticks < reach].max()
    axes.set(ylim=(-reach, reach), yticks=[-tick, tick])


def _draw_points(
    axes: Axes, view: View, trajectory: Trajectory, values: Array, errors: Array, style: int, name: str
) -> None:
    waits, broken = trajectory.waits * view.time_unit.factor, trajectory.broken
    shown, crowded = np.isfinite(values) & ~broken, len(waits) > _CROWDED
    look: Style = {"color": COLOURS[style], "alpha": 0.6 if crowded else 1}
    axes.vlines(
        waits[shown], (values - errors)[shown], (values + errors)[shown], linewidth=0.3 if crowded else 0.7, **look
    )
    size = 1.6 if crowded else 2.6
    axes.plot(waits[shown], values[shown], MARKERS[style], markersize=size, markeredgewidth=0, label=name, **look)


def _is_read(view: View, qubit: int) -> bool:
    """A qubit with a dead readout has no number, not even a bound."""
    fit = view.analysis.markovian_fit
    if fit is None:
        return False
    return bool(fit.rotation) or not np.isnan([each.low[qubit] for each in (fit.t1, fit.t2, fit.detunings)]).all()


def _keys(curves: Curves, panels: Sequence[Panel]) -> list[Artist]:
    fit = curves.trajectory.fit
    marks, alone = [each.sketchy for each in panels], any(each.shows_alone for each in panels)
    ramsey = any("⟨Y⟩" in each.curves and each.curves["⟨Y⟩"].points for each in panels)
    entries: list[tuple[object, Artist]] = [
        (True, key("counts" + ", or ⟨X⟩" * ramsey, marker=MARKERS[0], color=COLOURS[0])),
        (ramsey, key("⟨Y⟩", marker=MARKERS[1], color=COLOURS[1])),
        (not all(marks), key("device model", linestyle="-", linewidth=0.9)),
        (any(marks), key("the model at the waits", **_UNRESOLVED)),
        (alone, key("without hidden systems", **_ALONE)),
        (fit.broken_times, key("set aside", **_BROKEN)),
    ]
    return [entry for wanted, entry in entries if wanted]
