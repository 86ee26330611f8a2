"""Simulated transmons over waits as long as their lifetimes: with wander, hidden systems, few settings and jobs."""

from dataclasses import dataclass, replace

import numpy as np

from experiments.studies.models import Scenario, explicit, transmons
from qlt.counts.jobs import Job
from qlt.counts.table import Counts
from qlt.sources.base import Acquisition, Plan
from qlt.sources.flaws import Flaws
from qlt.sources.lindbladian import LindbladianSimulator

LONG_GRID, DENSE_GRID = explicit(np.linspace(1, 17.5, 12)), explicit(np.linspace(0.5, 20, 40))
T1, T2, DETUNING, HIDDEN_FREQUENCY = 20.0, 12.0, 0.15, 0.11
"""Of the first qubit of ``transmons``, and of the systems that hide beside it."""
WANDER = {
    "T1 wanders by 15%": Flaws(t1_wander=0.15),
    "dephasing wanders by 15%": Flaws(dephasing_wander=0.15),
    "f wanders by 2 kHz": Flaws(frequency_wander=0.002),
    "pulses 2% off": Flaws(pulse_angle=0.02),
    "all flaws": Flaws(pulse_angle=0.02, t1_wander=0.15, dephasing_wander=0.15, frequency_wander=0.002),
}
RAMSEY, T1_SWEEP = (("X+", "X"), ("X+", "Y")), (("Z-", "Z"),)


def flawed(source: LindbladianSimulator, flaws: Flaws) -> LindbladianSimulator:
    return replace(source, flaws=flaws)


def gaussian_dephasing(qubits: int) -> LindbladianSimulator:
    """The first qubit's coherence also falls as exp(−(t/10)²), as under a frequency that is constant in each shot."""
    plain = transmons(qubits)
    return replace(plain, jumps=[*plain.jumps, {"operator": "Z".ljust(qubits, "I"), "rate": "t / 100"}])


def beside_hidden(kind: str, qubits: int = 1) -> LindbladianSimulator:
    """A neighbour that is excited half of the time, or a resonant defect that decays in 15 µs."""
    plain, between, rest = transmons(qubits), "I" * (qubits - 1), "I" * qubits
    hamiltonian = {label + "I": value for label, value in plain.hamiltonian.items()}
    jumps = [{**jump, "operator": jump["operator"] + "I"} for jump in plain.jumps]
    if kind == "dispersive":
        hamiltonian[f"Z{between}Z"] = np.pi / 2 * HIDDEN_FREQUENCY
    else:
        hamiltonian |= {letter + between + letter: np.pi / 2 * HIDDEN_FREQUENCY for letter in "XY"}
        hamiltonian[rest + "Z"] = np.pi * DETUNING
        jumps.append({"operator": rest + "-", "rate": 1 / 15})
    excitation = 0.5 * (kind == "dispersive")
    return replace(plain, hamiltonian=hamiltonian, jumps=jumps, hidden_qubits=1, hidden_excitation=excitation)


@dataclass(frozen=True)
class Sweep(Scenario):
    """One qubit in a few settings, each a preparation and a basis. The calibration reads |0⟩ and |1⟩."""

    settings: tuple[tuple[str, str], ...] = RAMSEY

    def acquire(self, seed: int) -> Acquisition:
        timed = [(time, *setting, 1) for time in self.grid.times for setting in self.settings]
        assert self.shots is not None
        return self.source.acquire(Plan.of([(None, "Z+", "Z", 1), (None, "Z-", "Z", 1), *timed], self.shots, seed))


@dataclass(frozen=True)
class InJobs(Scenario):
    """A steady or per-wait device, whose circuits are dealt to jobs: ``shuffled`` to eight, or ``by wait``."""

    arrangement: str = "shuffled"

    def acquire(self, seed: int) -> Acquisition:
        acquisition = super().acquire(seed)
        counts = acquisition.counts
        tables = np.concatenate([[counts.calibration], counts.table])
        if self.arrangement == "shuffled":
            owners = np.random.default_rng(seed).integers(8, size=tables.shape[:-1])
        else:
            owners = np.indices(tables.shape[:-1])[0]
        parts = [tables * (owners == job)[..., None] for job in np.unique(owners)]
        jobs = [Job.from_tables(f"job {k + 1}", None, part[1:], part[0]) for k, part in enumerate(parts)]
        return replace(acquisition, counts=Counts.from_jobs(counts.times, jobs, counts.time_unit))
