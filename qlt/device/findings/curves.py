"""The sweeps of one qubit as curves: what was measured, what the model makes of it, and whether there is a signal."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from qlt.arrays import Array
from qlt.counts.settings import BASES, PREPARATIONS
from qlt.device.fitting.posterior import Fit
from qlt.device.model.dataset import Dataset
from qlt.device.model.likelihood import Prediction
from qlt.device.model.pilot import pilots
from qlt.device.model.voltages import VoltageSweep
from qlt.device.results import Curve
from qlt.estimates import POOR_FIT

_SMOOTH_POINTS = 4
"""The model's curve has so many points for each measured one."""
_FEWEST_SMOOTH, _MOST_SMOOTH = 200, 2000


def fitted_curves(fit: Fit, jobs: dict[int, str]) -> Iterator[Curve]:
    """``jobs`` names the job of each sweep that has one. Wander from wait to wait is left in the residuals."""
    data = fit.data
    device = fit.device if data.by_job else replace(fit.device, wander=0 * fit.device.wander)
    at = Prediction(device, data)
    cell, row, basis = np.nonzero(data.shots[..., 0] * ~data.calibrating[:, None, None])
    keys = np.column_stack([data.sweeps[cell], data.preparations[cell, row], basis])
    for key in np.unique(keys, axis=0):
        own = tuple(index[(keys == key).all(axis=1)] for index in (cell, row, basis))
        first, times, smooth = own[0][0], data.times[own[0]], Prediction(device, _smooth(data, own[0]))
        for outcome in range(1, 2 + data.resolves[first]):
            values, chances = at.observed[own][:, outcome], data.chances(at.scored)[own][:, outcome]
            errors = np.sqrt((chances * (1 - chances) + data.floor) / data.shots[own][:, 0])
            yield Curve(
                jobs.get(key[0], ""),
                data.sequences[data.bodies[first]].label,
                "2" if data.raised[first] else list(PREPARATIONS)[key[1]],
                list(BASES)[key[2]],
                float(data.detunings[first]),
                bool(data.voltages[first]),
                has_signal(times, values, errors),
                times,
                values,
                errors,
                at.scored[own][:, outcome],
                smooth.data.times,
                smooth.scored[:, own[1][0], key[2], outcome],
                outcome,
            )


def _smooth(data: Dataset, cells: Array) -> Dataset:
    count = int(np.clip(_SMOOTH_POINTS * len(cells), _FEWEST_SMOOTH, _MOST_SMOOTH))
    times = np.linspace(data.times[cells[0]], data.times[cells[-1]], count)
    progress = np.interp(times, data.times[cells], data.progress[cells])
    return replace(data.cells(np.full(count, cells[0])), times=times, progress=progress)


def has_signal(times: Array, values: Array, errors: Array) -> bool:
    """Tell whether the curve differs from a constant, or holds a decay or a fringe that is too faint to show so."""
    chi2 = np.sum(((values - np.average(values, weights=errors**-2)) / errors) ** 2)
    return bool(chdtrc(len(values) - 1, chi2) < POOR_FIT) or len(pilots(times, values)) > 1


def silent_curves(sweep: VoltageSweep) -> Iterator[Curve]:
    """Yield the curves of a flat sweep in the readings' own unit, along the axis of their widest spread."""
    first, none = sweep.parts[0], np.zeros(0)
    for (preparation, basis), (flat, *_) in sweep.curves.items():
        times = np.concatenate(
            [part.times[(part.preparations[:, 0] == preparation) & (part.bases[:, 0] == basis)] for part in sweep.parts]
        )
        yield Curve(
            first.job if len(sweep.parts) == 1 else "",
            str(first.sequences[0]),
            [*PREPARATIONS, "2"][preparation],
            list(BASES)[basis],
            0.0 if first.detunings is None else float(first.detunings[0]),
            True,
            False,
            times,
            flat.values,
            np.full(len(times), sweep.noise),
            np.full(len(times), np.nan),
            none,
            none,
        )
