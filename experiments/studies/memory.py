"""The device model on simulated qubits with memory: its three times, and what it finds where there is none."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

import qlt
from experiments.studies.remembering import ONE_OVER_F, STEADY, TWO_SPECTATORS, Qubit, Sweep, lab_sweeps, tomography
from experiments.studies.runner import Study
from qlt.arrays import Array

FIRST_SEED = 70_000
"""No constant was chosen on seeds from here on."""


@dataclass(frozen=True)
class Case:
    qubit: Qubit | None
    """None draws another one for each seed."""
    sweeps: Sequence[Sweep] = ()
    shots: int = 4096
    calibrated: bool = False


def random_qubit(rng: np.random.Generator) -> tuple[Qubit, list[Sweep]]:
    """Like those of a large IBM chip, with its grids: one quadrature, no calibration, and up to two spectators."""
    t1, count = rng.uniform(60, 200), rng.integers(3)
    spectators = tuple(zip(rng.uniform(0.008, 0.07, count), rng.uniform(0.3, 0.7, count), strict=True))
    qubit = Qubit(t1, rng.uniform(0, 0.01), rng.uniform(-0.05, 0.05), 10 ** rng.uniform(-7.5, -5), 1.0, spectators)
    fringes, decay = np.linspace(0.1, 212, 50), np.linspace(0.1, 232, 30)
    return qubit, [(0, [("Z-", "Z")], decay), (0, [("Y-", "Y")], fringes), (1, [("Y+", "Y")], fringes)]


def scenarios() -> dict[str, Case]:
    found = {}
    for name, qubit in (("1/f noise", ONE_OVER_F), ("two spectators", TWO_SPECTATORS), ("steady", STEADY)):
        found[f"{name}, three sweeps"] = Case(qubit, lab_sweeps(qubit))
        found[f"{name}, tomography with echoes"] = Case(qubit, tomography(np.arange(1, 21) * 2.0, 1), 1024, True)
    steep = replace(ONE_OVER_F, noise=2e-6, exponent=1.4)
    return found | {
        "1/f^1.4 noise, three sweeps": Case(steep, lab_sweeps(steep)),
        "random qubits": Case(None, shots=5000),
    }


def trial(case: Case, seed: int) -> Array:
    """For each of the three times its relative error, whether it is covered, and its relative half-width; then
    whether there is a spectrum, a wrong number of hidden systems, and anything unusual."""
    seed += FIRST_SEED
    qubit, sweeps = (case.qubit, case.sweeps) if case.qubit else random_qubit(np.random.default_rng(seed))
    fit = qlt.fit_device(qubit.measure(sweeps, case.shots, seed, case.calibrated))
    truth = np.array([qubit.t1, qubit.coherence_time(0), qubit.coherence_time(1)])
    value, low, high = (
        np.array([getattr(each, part)[0] for each in (fit.t1, fit.t2, fit.t2_echo)])
        for part in ("value", "low", "high")
    )
    unusual = len(fit.terms) > 4 or fit.circuit is not None or min(term.estimate.value for term in fit.terms[1:]) < 0
    found = bool(fit.spectra), len(fit.hidden_systems) != len(qubit.spectators), unusual
    return np.array([value / truth - 1, (low <= truth) & (truth <= high), (high - low) / truth / 2, found])


def main(arguments: Sequence[str] | None = None) -> None:
    study = Study("memory", __doc__, 100, arguments)

    def row(case: Case) -> list[str]:
        errors, held, widths, found = np.swapaxes(study.repeat(trial, case), 0, 1)
        rms, worst = np.sqrt(np.mean(errors**2, axis=0)), abs(errors).max(axis=0)
        cells = zip(rms, worst, held.mean(axis=0), np.median(widths, axis=0), strict=True)
        return [f"{a:.1%} ({b:.1%}), {c:.0%} in ±{d:.1%}" for a, b, c, d in cells] + [
            f"{x:.0%}" for x in found.mean(axis=0)
        ]

    columns = [
        "T1: RMS error (worst), covered",
        "T2*",
        "Echo",
        "A spectrum",
        "Wrong number of systems",
        "Anything unusual",
    ]
    study.tabulate(scenarios(), columns, row)


if __name__ == "__main__":
    main()
