"""``goal=spectrum`` on simulated qubits: how well its error bars are forecast, and what the plan's counts predict."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

import qlt
from experiments.studies.remembering import EVERY_SETTING, ONE_OVER_F, STEADY, Qubit, lab_sweeps
from experiments.studies.runner import Study
from qlt.arrays import Array
from qlt.counts.sequences import PulseSequence
from qlt.counts.table import Counts
from qlt.sources.base import Plan

SHOTS, FIRST_SEED = 1_000_000, 40_000
Case = tuple[Qubit, bool]
"""The qubit, and whether its pilot has an echo."""


def run(plan: Plan, qubit: Qubit, seed: int) -> Counts:
    rng, times, rows = np.random.default_rng(seed), np.array(plan.grid.times), {}
    for label in plan.sequences:
        shots, pulses = plan.repeats(1, len(times), label) * plan.shots, len(PulseSequence.parse(label, 1).trains[0])
        waits = [time if own.any() else None for time, own in zip([0, *times], shots, strict=True)]
        chances = [
            np.eye(2)[0] + np.zeros((6, 3, 2)) if t is None else qubit.table(EVERY_SETTING, t, pulses) for t in waits
        ]
        table, held = rng.multinomial(shots, chances), shots[1:].any(axis=(1, 2))
        rows[label] = Counts(times[held], table[1:][held], table[0], "us")
    return replace(rows.pop("free"), pulsed=rows)


def trial(case: Case, seed: int) -> Array:
    """The error bars over their forecast: of T1, T2*, the echo's T2, the detuning, and the spectrum's median one."""
    (qubit, echoed), seed = case, 2 * (seed + FIRST_SEED)
    pilot = qlt.analyze(qubit.measure(lab_sweeps(qubit)[: 2 + echoed], 1000, seed, calibrated=True), bootstrap=0)
    plan = qlt.make_plan(pilot, SHOTS, "spectrum")
    expected, fit = qlt.forecast(plan, pilot, verdict=False), qlt.fit_device(run(plan, qubit, seed + 1))
    ratios = [getattr(fit, name).std[0] / getattr(expected, name)[0] for name in ("t1", "t2", "t2_echo", "detunings")]
    if not (fit.spectra and expected.spectra):
        return np.array([*ratios, np.nan])
    found, forecast = fit.spectra[0], expected.spectra[0]
    bands = np.exp(np.interp(np.log(found.frequencies), np.log(forecast.frequencies), np.log(forecast.density.std)))
    return np.array([*ratios, np.median(found.density.std / bands)])


def main(arguments: Sequence[str] | None = None) -> None:
    study = Study("spectrum_plans", __doc__, 20, arguments)
    qubits = {"1/f noise": ONE_OVER_F, "1/f noise and a spectator": replace(ONE_OVER_F, spectators=((0.1, 0.5),))}
    cases = {f"{name}, pilot with an echo": (qubit, True) for name, qubit in (qubits | {"steady": STEADY}).items()}

    def row(case: Case) -> list[str]:
        ratios = np.transpose(study.repeat(trial, case))
        known = (each[np.isfinite(each)] for each in ratios)
        return [
            f"{np.mean(abs(each - 1) < 0.25):.0%} ({each.min():.2f} to {each.max():.2f})" if len(each) else ""
            for each in known
        ]

    columns = ["T1: within 25% of the forecast (range)", "T2*", "Echo", "Detuning", "Spectrum"]
    study.tabulate(cases | {"1/f noise, pilot without": (ONE_OVER_F, False)}, columns, row)


if __name__ == "__main__":
    main()
