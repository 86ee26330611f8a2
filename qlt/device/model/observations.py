"""``Readings`` as the likelihood takes them: counts as they are, and all else as probabilities with normal noise."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qlt.arrays import Array
from qlt.counts.readings import COUNTS, PROBABILITIES, VOLTAGES, Readings
from qlt.device.model.dataset import LEAST_SWEEP, LONE_QUBIT_SETTINGS
from qlt.device.model.pilot import pilots
from qlt.device.model.voltages import VoltageSweep, noise_of, shared_scale, with_calibration

_FIRST_NOISE = 0.05
"""This noise is assumed for probabilities whose curves are too short to show theirs. It is ample, and the fit then
corrects it."""
_LEAST_NOISE = 1e-4
"""Exact values count as this precise, as very many shots do."""


@dataclass(frozen=True, eq=False)
class Observation:
    rows: Readings
    table: Array
    """Counts, or probabilities times their weight, (N, outcomes). A weight w stands for a variance of about 1 / d w."""
    scale: int = -1
    """The number of the sweep of voltages to which the rows belong, or −1."""

    @property
    def normal(self) -> bool:
        return self.rows.kind != COUNTS

    @property
    def fitted_noise(self) -> bool:
        return self.normal and self.rows.errors is None


@dataclass(frozen=True)
class Observations:
    parts: tuple[Observation, ...] = ()
    scales_differ: bool = False
    """The sweeps' readouts have nothing to do with one another."""
    silent: tuple[VoltageSweep, ...] = ()
    """The sweeps that show no signal, and are left out."""
    contradicted: tuple[Readings, ...] = ()
    """Calibration points that agree with no sweep, and are left out."""

    def with_noise_times(self, factor: float) -> "Observations":
        """Put that factor on every variance that was not given."""
        parts = (replace(part, table=part.table / factor) if part.fitted_noise else part for part in self.parts)
        return replace(self, parts=tuple(parts))


def observed(readings: Sequence[Readings]) -> Observations:
    parts = [Observation(each, each.values) for each in readings if each.kind == COUNTS]
    parts += _probabilities([each for each in readings if each.kind == PROBABILITIES])
    sweeps, contradicted = _voltage_sweeps([each for each in readings if each.kind == VOLTAGES])
    heard, silent = ([sweep for sweep in sweeps if sweep.silent == which] for which in (False, True))
    shared, mixed = shared_scale(heard) if heard else None, bool(parts)
    for number, sweep in enumerate(heard):
        scale = shared or sweep.scale
        for rows in (*sweep.parts, *sweep.calibration):
            expectations, errors = scale.expectations(rows)[:, None], scale.errors(rows, sweep.noise)
            parts.append(_normal(rows, (1 + expectations * [1, -1]) / 2, errors / 2, number))
    return Observations(tuple(parts), bool(heard) and (mixed or not shared), tuple(silent), tuple(contradicted))


def _normal(rows: Readings, probabilities: Array, errors: Array, scale: int = -1) -> Observation:
    """The probabilities of a setting add up to 1, so what they miss that by is noise of no interest."""
    outcomes = probabilities.shape[1]
    probabilities = probabilities + (1 - probabilities.sum(axis=1, keepdims=True)) / outcomes
    weights = (outcomes - 1) / (outcomes * errors.clip(min=_LEAST_NOISE)) ** 2
    return Observation(rows, weights[:, None] * probabilities, scale)


def _probabilities(readings: list[Readings]) -> Iterator[Observation]:
    for rows in readings:
        if rows.errors is not None:
            yield _normal(rows, rows.values, np.sqrt(np.mean(rows.errors**2, axis=1)))
    unknown = [rows for rows in readings if rows.errors is None]
    noises = []
    for parts in _sweeps(unknown):
        settings = np.vstack([np.hstack([part.preparations, part.bases]) for part in parts])
        times, values = (np.concatenate([getattr(part, name) for part in parts]) for name in ("times", "values"))
        curves = [(settings == setting).all(axis=1) for setting in np.unique(settings, axis=0) if len(setting) == 2]
        noises.append(noise_of([pilots(times[own], values[own, 1])[-1] for own in curves]) or _FIRST_NOISE)
        yield from (_normal(part, part.values, np.full(len(part.times), noises[-1])) for part in parts)
    for rows in _calibrations(unknown):
        yield _normal(rows, rows.values, np.full(len(rows.times), np.median(noises or _FIRST_NOISE)))


def _calibrations(readings: list[Readings]) -> list[Readings]:
    return [each.rows(each.calibrating) for each in readings if each.calibrating.any()]


def _sweeps(readings: list[Readings]) -> list[tuple[Readings, ...]]:
    """Group the waits by job, sequence and detuning, with a decay apart from a fringe. Jobs of few waits are pieces."""
    waiting = [each.rows(~each.calibrating) for each in readings if not each.calibrating.all()]
    whole = bool(waiting) and np.median([len(np.unique(each.times)) for each in waiting]) >= LEAST_SWEEP
    sweeps: dict[tuple[object, ...], list[Readings]] = {}
    for rows in waiting:
        settings = np.hstack([rows.preparations, rows.bases])
        lone = rows.qubits == 1 and len(np.unique(settings, axis=0)) <= LONE_QUBIT_SETTINGS
        detunings = np.zeros(len(rows.times)) if rows.detunings is None else rows.detunings
        keys = list(zip(rows.sequences, lone & (rows.bases[:, 0] == 2), detunings, strict=True))
        for key in dict.fromkeys(keys):
            own = rows.rows(np.array([each == key for each in keys]))
            sweeps.setdefault((rows.job * bool(whole), *key), []).append(own)
    return [tuple(parts) for parts in sweeps.values()]


def _voltage_sweeps(readings: list[Readings]) -> tuple[list[VoltageSweep], list[Readings]]:
    """Each job's calibration goes to the first sweep that agrees with it, one of that job before any other."""
    sweeps, contradicted = [VoltageSweep(parts) for parts in _sweeps(readings)], []
    for rows in _calibrations(readings):
        for place in np.argsort([all(part.job != rows.job for part in sweep.parts) for sweep in sweeps], stable=True):
            if (calibrated := with_calibration(sweeps[place], [rows])) is not sweeps[place]:
                sweeps[place] = calibrated
                break
        else:
            contradicted.append(rows)
    return sweeps, contradicted
