"""The device model on simulated voltages, beside the curve fits that a lab would make of each sweep."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import curve_fit

import qlt
from experiments.studies.runner import Study
from qlt.arrays import Array
from qlt.counts.readings import Readings

FIRST_SEED = 90_000
"""No constant was chosen on seeds from here on."""
T1, T2, ECHO, FREQUENCY = 40.0, 18.0, 45.0, 0.21
_SETTINGS = {"T1": ("free", 1, 2), "Ramsey": ("free", 2, 0), "echo": ("echo", 2, 0)}


@dataclass(frozen=True)
class Case:
    sweeps: tuple[str, ...] = tuple(_SETTINGS)
    noise: float = 0.03
    """Of I and of Q, as a share of the distance from |0⟩ to |1⟩."""
    points: int = 60
    gains_differ: bool = False
    calibrated: bool = False


def excited(sweep: str, times: Array) -> Array:
    """The chance of the outcome 1, for decays that are all exponential."""
    if sweep == "T1":
        return np.exp(-times / T1)
    return (
        1
        - np.exp(-times / (ECHO if sweep == "echo" else T2)) * np.cos(2 * np.pi * FREQUENCY * times * (sweep != "echo"))
    ) / 2


def measure(case: Case, rng: np.random.Generator) -> list[Readings]:
    """In volts, at a random place and angle in the IQ plane."""
    readings, ground, swing = [], rng.normal(0, 0.01, 2) @ [1, 1j], 0.004 * np.exp(2j * np.pi * rng.random())
    for sweep in case.sweeps:
        if case.gains_differ:
            ground, swing = rng.normal(0, 0.01, 2) @ [1, 1j], swing * np.exp(rng.normal(0, 0.3) + 6j * rng.random())
        sequence, preparation, basis = _SETTINGS[sweep]
        times = np.linspace(0.05, {"T1": 4 * T1, "Ramsey": 2.5 * T2, "echo": 3 * ECHO}[sweep], case.points)
        rows = [
            (time, sequence, [preparation], [basis], p) for time, p in zip(times, excited(sweep, times), strict=True)
        ]
        rows += [(np.nan, "free", [state], [2], state) for state in range(2 * case.calibrated)]
        *columns, chances = map(np.array, zip(*rows, strict=True))
        points = ground + swing * (chances + rng.normal(0, case.noise, (len(rows), 2)) @ [1, 1j])
        readings.append(Readings(sweep, None, "voltages", *columns, np.column_stack([points.real, points.imag])))
    return readings


def curve_fit_time(rows: Readings) -> float:
    """Of an exponential or a damped cosine with a free scale, along the principal axis, started at the truth."""
    times, points = rows.times[~rows.calibrating], rows.values[~rows.calibrating]
    values = points @ np.linalg.svd(points - points.mean(axis=0))[2][0] / np.ptp(points, axis=0).max()

    def curve(t: Array, floor: float, size: float, time: float, frequency: float = 0, phase: float = 0) -> Array:
        return floor + size * np.exp(-t / time) * np.cos(2 * np.pi * frequency * t + phase)

    start = {"T1": [T1], "echo": [ECHO], "Ramsey": [T2, FREQUENCY, 0]}[rows.job]
    return float(curve_fit(curve, times, values, [values[-1], values[0] - values[-1], *start])[0][2])


def scenarios() -> dict[str, Case]:
    return {
        **{f"{sweep} alone": Case((sweep,)) for sweep in _SETTINGS},
        "three sweeps": Case(),
        "three sweeps, each with its own gain": Case(gains_differ=True),
        "three sweeps with calibration points": Case(calibrated=True),
        "three sweeps, 10% noise": Case(noise=0.1),
        "three sweeps of 25 points": Case(points=25),
    }


def trial(case: Case, seed: int) -> Array:
    """For each sweep: the relative error of its time, the curve fit's, whether it is covered, and the half-width."""
    readings = measure(case, np.random.default_rng(seed + FIRST_SEED))
    fit, rows = qlt.fit_device(qlt.Counts.from_readings(readings, "us")), []
    for each in readings:
        time, truth = {"T1": (fit.t1, T1), "Ramsey": (fit.t2, T2), "echo": (fit.t2_echo, ECHO)}[each.job]
        value, low, high = time.value[0] / truth, time.low[0] / truth, time.high[0] / truth
        rows.append([value - 1, curve_fit_time(each) / truth - 1, low <= 1 <= high, (high - low) / 2])
    return np.array(rows)


def main(arguments: Sequence[str] | None = None) -> None:
    study = Study("voltages", __doc__, 100, arguments)

    def row(case: Case) -> list[str]:
        cells = dict.fromkeys(_SETTINGS, "")
        for sweep, (own, plain, held, widths) in zip(
            case.sweeps, np.moveaxis(study.repeat(trial, case), 0, -1), strict=True
        ):
            errors = [f"{np.sqrt(np.mean(each**2)):.1%} ({abs(each).max():.0%})" for each in (own, plain)]
            cells[sweep] = f"{errors[0]} against {errors[1]}, {held.mean():.0%} in ±{np.median(widths):.1%}"
        return list(cells.values())

    study.tabulate(scenarios(), ["T1: RMS error (worst) against a curve fit's, covered", "T2*", "Echo"], row)


if __name__ == "__main__":
    main()
