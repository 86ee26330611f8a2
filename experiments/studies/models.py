"""The simulated devices of the studies, which the tests share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from qlt.algebra.ensembles import ginibre, random_hamiltonian
from qlt.algebra.lindblad import generator_from_operators
from qlt.algebra.pauli import PAULIS, tensor
from qlt.arrays import Array
from qlt.counts.table import time_index
from qlt.estimators.optimizers import Direct
from qlt.estimators.paper.choices import Paper
from qlt.inference.paper.recipe import paper_recipe
from qlt.inference.reconstruction import Reconstruction
from qlt.sources.base import Acquisition, Plan
from qlt.sources.environment import EnvironmentSimulator
from qlt.sources.grids import TimeGrid
from qlt.sources.lindbladian import LindbladianSimulator
from qlt.sources.simulator import Dynamics, Simulator

PAPER_GRID = TimeGrid([0.1, 0.2, 0.3, 0.4], change=0.02)
HARDWARE_GRID = TimeGrid([0.36, 1.2, 2.4], dt=[0.12, 0.24])
GOOD_SPAM = {"state_error": 0.02, "povm_error": 0.05}
PAPER_SPAM = {"state_error": 0.1, "povm_error": 0.2}


def on(qubits: int, letters: dict[int, str]) -> str:
    return "".join(letters.get(qubit, "I") for qubit in range(qubits))


def transmons(qubits: int = 2, decay: str = "1", speed: float = 1.0, **spam: float) -> LindbladianSimulator:
    """Detuned, ZZ-coupled qubits with T1 of 20 to 35 µs and T2 of 12 to 25 µs. ``decay`` scales the rates in time."""
    hamiltonian = {on(qubits, {q: "Z"}): speed * np.pi * (0.15, -0.09, 0.05, 0.11)[q] for q in range(qubits)}
    hamiltonian |= {on(qubits, {q: "Z", q + 1: "Z"}): np.pi / 2 * 0.1 for q in range(qubits - 1)}
    jumps = []
    for qubit, t1, t2 in zip(range(qubits), (20, 35, 25, 30), (12, 25, 18, 15), strict=False):
        jumps.append({"operator": on(qubits, {qubit: "-"}), "rate": f"({decay}) / {t1}"})
        jumps.append({"operator": on(qubits, {qubit: "Z"}), "rate": f"({decay}) * {(1 / t2 - 0.5 / t1) / 2}"})
    return LindbladianSimulator(qubits, time_unit="us", hamiltonian=hamiltonian, jumps=jumps, **(GOOD_SPAM | spam))


def eternal(scale: float = 1.0, **spam: float) -> LindbladianSimulator:
    """One qubit with rates in the ratio (1, 1, −tanh t): never CP-divisible, though no trace distance ever grows."""
    rates = {"X": scale / 2, "Y": scale / 2, "Z": f"-{scale / 2} * tanh({scale} * t)"}
    jumps = [{"operator": letter, "rate": rate} for letter, rate in rates.items()]
    return LindbladianSimulator(1, jumps=jumps, **(GOOD_SPAM | spam))


@dataclass(frozen=True)
class RandomLindbladian(Simulator):
    """A constant generator with a GUE Hamiltonian and ``jumps`` random complex jump operators."""

    description = "simulated: a random constant Lindbladian"

    frequency: float = 0.3
    rate: float = 0.1
    jumps: int = 0

    def dynamics(self, rng: np.random.Generator) -> Dynamics:
        dim = 2**self.qubits
        hamiltonian = self.frequency * random_hamiltonian(rng, dim)
        operators = ginibre(rng, self.jumps, dim, dim) / np.sqrt(2 * dim)
        generator = generator_from_operators(hamiltonian, [(self.rate, jump) for jump in operators])
        return lambda times: (expm(generator * times[:, None, None]), np.array([generator] * len(times)))


@dataclass(frozen=True)
class Spectator(Simulator):
    """Transmons whose first qubit is ZZ-coupled to an unseen qubit in |+⟩: its coherence goes as cos(π ζ t)."""

    description = "simulated: transmons with a ZZ-coupled spectator"

    zeta: float = 0.4

    def dynamics(self, rng: np.random.Generator) -> Dynamics:
        plain = transmons(self.qubits).dynamics(rng)
        flip = tensor([PAULIS["Z"]] + [PAULIS["I"]] * (self.qubits - 1))
        coherences = generator_from_operators(0 * flip, [(-0.5, flip)])

        def evolve(times: Array) -> tuple[Array, Array]:
            maps, generators = plain(times)
            angle = np.pi * self.zeta * times[:, None, None]
            return maps + (np.cos(angle) - 1) * coherences @ maps, generators - np.pi * self.zeta * np.tan(
                angle
            ) * coherences

        return evolve


@dataclass(frozen=True)
class Scenario:
    source: Simulator
    grid: TimeGrid = HARDWARE_GRID
    shots: int | None = 1024
    calibration: str = "all"

    def acquire(self, seed: int) -> Acquisition:
        return self.source.acquire(Plan(self.grid, self.shots, calibration=self.calibration, seed=seed))


def benchmark(shots: int | None = 10_000, calibration: str = "all") -> Scenario:
    """The paper's: two system qubits, two environment qubits and twelve times. Each seed draws a new device."""
    return Scenario(EnvironmentSimulator(), PAPER_GRID, shots, calibration)


def explicit(times: Sequence[float] | Array) -> TimeGrid:
    return TimeGrid([float(time) for time in times])


def true_generators(acquisition: Acquisition, times: Array) -> Array:
    assert acquisition.truth is not None
    return acquisition.truth.generators[[time_index(acquisition.truth.times, time) for time in times]]


def paper_stages(acquisition: Acquisition, samples: int, seed: int) -> Reconstruction:
    """The paper's recipe at the grid's centres. Its losses are minimized directly, which Adam only approaches."""
    at = None if acquisition.centres is None else np.array(acquisition.centres)
    return paper_recipe(acquisition.counts, at, Paper(), Direct(), None, samples, seed)
