"""What the simulated sources share: perturbed SPAM, Born's rule and shot noise."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from qlt.algebra.ensembles import random_povm, random_state
from qlt.algebra.pauli import to_pauli
from qlt.arrays import Array
from qlt.counts.jobs import Job
from qlt.counts.pulses import pulsed_spam
from qlt.counts.settings import born_probabilities, ideal_spam, measured_effects, prepared_states
from qlt.counts.table import TIME_UNITS, Counts, require_size
from qlt.errors import QltError, require_choice, require_integer, require_number, require_type
from qlt.seeds import random_stream
from qlt.sources.base import Acquisition, Plan, Truth
from qlt.sources.flaws import Flaws

EXACT_SHOTS = 10**12
"""Exact probabilities are stored as rounded counts of this many shots, so that they fit the counts file."""

Dynamics = Callable[[Array], tuple[Array, Array]]
"""From times (T,), in any order, to the PTMs of the maps and of the generators, each (T, d², d²)."""


@dataclass(frozen=True)
class Simulator(ABC):
    """A source that computes exact probabilities from known dynamics, and samples them."""

    description: ClassVar[str]

    qubits: int = 2
    state_error: float = 0.1
    """ρ0 = (1 − ε) |0⟩⟨0| + ε δρ, for a random state δρ."""
    povm_error: float = 0.2
    """M_l = (1 − ε) |l⟩⟨l| + ε δM_l, for a random POVM δM."""
    time_unit: str | None = None
    model_seed: int | None = None
    """Fixes the device (dynamics and SPAM) while the plan's seed varies the shots. None follows the plan's seed."""
    flaws: Flaws = field(default_factory=Flaws, kw_only=True)

    def __post_init__(self) -> None:
        require_size(self.qubits, 1)
        require_number("state_error", self.state_error, 0, 1)
        require_number("povm_error", self.povm_error, 0, 1)
        if self.time_unit is not None:
            require_choice("time_unit", self.time_unit, TIME_UNITS)
        if self.model_seed is not None:
            require_integer("model_seed", self.model_seed, 0)
        require_type("flaws", self.flaws, Flaws)

    @abstractmethod
    def dynamics(self, rng: np.random.Generator) -> Dynamics:
        """Draw the model, if it is random."""

    def wandered(self, wander: Array) -> Dynamics:
        """The dynamics after one draw of ``Flaws.wander``."""
        raise QltError("this simulator has no T1, dephasing or frequency that could wander: use source=lindbladian")

    def spam(self, rng: np.random.Generator) -> tuple[Array, Array]:
        rho, povm = ideal_spam(self.qubits)
        return (
            (1 - self.state_error) * rho + self.state_error * random_state(rng, len(rho)),
            (1 - self.povm_error) * povm + self.povm_error * random_povm(rng, len(rho)),
        )

    def acquire(self, plan: Plan, folder: Path | None = None) -> Acquisition:
        seed = plan.seed if self.model_seed is None else self.model_seed
        evolve = self.dynamics(random_stream(seed, "dynamics"))
        rho, povm = self.spam(random_stream(seed, "spam"))
        states, effects = prepared_states(to_pauli(rho)), measured_effects(to_pauli(povm))
        require_size(self.qubits, len(plan.grid.times))
        times = plan.grid.resolve(lambda times: born_probabilities(states, effects, evolve(times)[0]))
        require_size(self.qubits, len(times))
        truth = Truth(rho, povm, times, *evolve(times), self.flaws.pulses(random_stream(seed, "pulses"), self.qubits))
        shots, jobs, maps = random_stream(plan.seed, "shots"), [], []
        for index in range(self.flaws.passes):
            maps.append(self._maps_of_a_pass(truth, random_stream(plan.seed, "wander", index)))
            counts = sample_counts(replace(truth, maps=maps[-1]), plan, self.time_unit, shots)
            table = self.flaws.break_times(random_stream(plan.seed, "broken"), times, counts.table)
            counts = replace(counts, table=table)
            if self.flaws.passes > 1:
                jobs.append(Job.from_tables(f"pass {index + 1}", None, table, counts.calibration))
        counts = Counts.from_jobs(times, jobs, self.time_unit) if jobs else counts
        truth = replace(truth, maps=np.mean(maps, axis=0))
        return Acquisition(counts, self.description, True, truth, plan.grid.centres)

    def _maps_of_a_pass(self, truth: Truth, rng: np.random.Generator) -> Array:
        if not self.flaws.wanders:
            return truth.maps
        stretches = truth.times[None] if self.flaws.passes > 1 else truth.times[:, None]
        return np.concatenate([self.wandered(self.flaws.wander(rng, self.qubits))(times)[0] for times in stretches])


def sample_counts(
    truth: Truth, plan: Plan, time_unit: str | None = None, rng: np.random.Generator | None = None
) -> Counts:
    """The counts that the plan's settings and shots give on a known device."""
    qubits, state, povm = len(truth.rho).bit_length() - 1, to_pauli(truth.rho), to_pauli(truth.povm)
    states, effects = prepared_states(state), measured_effects(povm)
    if truth.pulses is not None:
        states, effects = pulsed_spam(state, povm, truth.pulses)
    rng = rng or random_stream(plan.seed, "shots")

    def measure(ptm: Array | None, repeats: Array) -> Array:
        probabilities = born_probabilities(states, effects, ptm).clip(min=0)
        probabilities /= probabilities.sum(axis=-1, keepdims=True)
        if plan.shots is None:
            return np.rint(probabilities * EXACT_SHOTS).astype(np.int64) * (repeats[..., None] > 0)
        return rng.multinomial(plan.shots * repeats, probabilities)

    calibration, *timed = plan.repeats(qubits, len(truth.maps))
    table = np.array([measure(ptm, repeats) for ptm, repeats in zip(truth.maps, timed, strict=True)])
    return Counts(truth.times, table, measure(None, calibration), time_unit)
