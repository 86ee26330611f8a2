"""The counts under each pulse sequence as they were measured, beside the device model."""

from collections import Counter
from collections.abc import Iterator
from itertools import product

import numpy as np
from matplotlib.figure import Figure

from qlt.arrays import Array
from qlt.counts.sequences import FREE, PulseSequence
from qlt.counts.settings import born_probabilities, preparation_labels
from qlt.counts.table import Counts
from qlt.report.figures.canvas import key
from qlt.report.figures.curves import Panel, in_rows, panel_figure
from qlt.report.text.formatting import short_label
from qlt.report.views.curves import IN_Z, Trace
from qlt.report.views.trajectory import Trajectory
from qlt.report.views.view import View, spread

MOST_SEQUENCES = 12
_MOST_CURVES = 3
_FEW_SETTINGS = 6
"""More settings of one qubit are a tomography, which the corrected curves show better."""
_AXES = "XYZ"
_SIGNS = {(True, False): "+", (False, True): "−", (True, True): "±"}
"""A curve's sign depends on whether any setting counts with a plus, and any with a minus."""
_PREPARED_AXES = np.array([_AXES.index(label[0]) for label in preparation_labels(1)])
_PREPARED_SIGNS = np.array([1 if label[1] == "+" else -1 for label in preparation_labels(1)])


def sequence_figure(view: View) -> Figure | None:
    """Draw the sweeps with pulses, after those of a lone qubit's free waits."""
    if (counts := view.counts) is None:
        return None
    labels = list(counts.pulsed)
    sweeps = [(FREE, rows) for rows in _free_sweeps(view, counts)]
    sweeps += [(labels[k], counts.pulsed[labels[k]]) for k in spread(np.arange(len(labels)), MOST_SEQUENCES)]
    if not (panels := [each for label, rows in sweeps for each in sequence_panels(view, label, rows)]):
        return None
    keys = [key("counts", marker="o"), key("device model", linestyle="-")]
    keys += [key("set aside", marker="x")] * any(each.trajectory.broken.any() for each in panels)
    figure = panel_figure(view, in_rows(panels), keys)
    for axes, content in zip(figure.axes[::2], panels, strict=True):
        if len(content.curves) > 1:
            axes.legend(loc="upper right")
    return figure


def _free_sweeps(view: View, counts: Counts) -> Iterator[Counts]:
    """Yield one qubit's rows in Z, and its others, unless they are a tomography or serve as the calibration."""
    fit = view.analysis.markovian_fit
    if fit is None or counts.qubits > 1 or counts.shots.any(axis=0).sum() > _FEW_SETTINGS:
        return
    waiting = (counts.times > 0) | (fit.circuit is None or counts.calibration is not None)
    for table in (counts.table * IN_Z, counts.table * ~IN_Z):
        if (kept := table.any(axis=(1, 2, 3)) & waiting).sum() > 1:
            yield Counts(counts.times[kept], table[kept])


def sequence_panels(view: View, label: str, rows: Counts) -> list[Panel]:
    """Return a panel for each qubit, from ``rows`` of that sequence. A result without ``dynamics`` has none."""
    fit, qubits = view.analysis.markovian_fit, view.analysis.qubits
    if fit is None or fit.dynamics is None or fit.states is None or fit.effects is None:
        return []
    shots, states = rows.shots, fit.states if fit.circuit is None else fit.states @ fit.circuit.T
    trajectory = Trajectory(fit, rows.times, view.counts_gates, label, decay=not shots[..., :-1].any())
    chosen = [dict(_signs(shots.sum(axis=0) > 0, PulseSequence.parse(label, qubits), qubit)) for qubit in range(qubits)]
    # The line weighs the settings by their shots over all waits.
    weights = [signs * shots.sum(axis=0)[..., None] for own in chosen for signs in own.values()]
    flat = np.array([each.ravel() / abs(each[..., 0]).sum() for each in weights])
    model, counted, at_waits = [], [], dict(zip(trajectory.at_waits.tolist(), rows.table, strict=True))
    for place, ptm in enumerate(trajectory.maps(hidden=True)):
        probabilities = born_probabilities(states, fit.effects @ trajectory.frame(trajectory.times[place]), ptm)
        model.append(flat @ probabilities.ravel())
        if place in at_waits:
            counted.append([_deviation(at_waits[place], probabilities, s) for own in chosen for s in own.values()])
    curves = (
        Trace(line[trajectory.at_waits] + deviations, errors, line, line)
        for line, (deviations, errors) in zip(np.transpose(model), np.moveaxis(np.array(counted), 0, -1), strict=True)
    )
    name = short_label(label) if not trajectory.free else "repeated gate" if view.counts_gates else "free wait"
    fringes = not view.counts_gates and (fit.rotation is not None or not trajectory.decay)
    return [
        Panel(
            f"Qubit {qubit + 1}: {name}",
            next(iter(own)) if len(own) == 1 else "signal",
            trajectory,
            {quantity: next(curves) for quantity in own},
            len(rows.times) == 1 or (trajectory.free and fringes and not trajectory.resolves_fringes),
            raw=True,
        )
        for qubit, own in enumerate(chosen)
    ]


def _signs(measured: Array, sequence: PulseSequence, qubit: int) -> Iterator[tuple[str, Array]]:
    """Yield the qubit's curves by name, each as the sign that it gives to every outcome of every setting, (6ⁿ, 3ⁿ, d).

    A curve pools the two preparations along one axis. Of many settings, those that measure along it are drawn.
    """
    qubits = len(sequence.trains)
    preparations, bases, bits = (np.arange(base**qubits) // base ** (qubits - 1 - qubit) % base for base in (6, 3, 2))
    pulses = Counter(pulse.axis[-1] for pulse in sequence.trains[qubit])
    settings = {
        (start, end): np.outer(_PREPARED_AXES[preparations] == start, bases == end) & measured
        for start, end in product(range(3), repeat=2)
    }
    pairs = [pair for pair, mask in settings.items() if mask.any()]
    along = [(start, end) for start, end in pairs if start == end]
    for start, end in along if along and len(pairs) > _MOST_CURVES else pairs[:_MOST_CURVES]:
        flip = (-1) ** (pulses.total() - pulses[_AXES[end]])
        signs = settings[start, end] * flip * _PREPARED_SIGNS[preparations, None]
        sign, side = (
            _SIGNS[signs.max() > 0, signs.min() < 0],
            _SIGNS[(flip * signs).max() > 0, (flip * signs).min() < 0],
        )
        name = f"{sign.strip('+')}⟨{_AXES[end]}⟩" + f" after {_AXES[start]}{side}" * (start != end)
        yield name, signs[..., None] * (1 - 2 * bits)


def _deviation(table: Array, probabilities: Array, signs: Array) -> tuple[float, float]:
    """Return how far the shots' mean sign lies from the model's, and its standard error. No shot gives NaN."""
    shots, expected = table.sum(axis=-1) * abs(signs[..., 0]), np.sum(signs * probabilities, axis=-1)
    total = shots.sum() or np.nan
    variance = np.sum(shots * (1 - expected**2).clip(min=0))
    return (np.sum(signs * table) - np.sum(shots * expected)) / total, np.sqrt(variance) / total
