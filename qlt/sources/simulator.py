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
from qlt.counts.sequences import FREE, PulseSequence
from qlt.counts.settings import born_probabilities, ideal_spam, measured_effects, prepared_states
from qlt.counts.table import GATES, TIME_UNITS, Counts, require_size
from qlt.errors import QltError, require_choice, require_integer, require_number, require_type
from qlt.progress import progress_bar
from qlt.seeds import random_stream
from qlt.sources.base import Acquisition, Plan, Truth
from qlt.sources.flaws import Flaws
from qlt.sources.pulsed import PulsedDynamics

EXACT_SHOTS = 10**12
"""Exact probabilities are stored as rounded counts of this many shots, so that they fit the counts file."""

Dynamics = Callable[[Array], tuple[Array, Array]]
"""From times (T,), in any order, to the PTMs of the maps and of the generators, each (T, d², d²).

For pulses within the wait it must also be ``PulsedDynamics``.
"""


@dataclass(frozen=True)
class Simulator(ABC):
    """A simulator computes exact probabilities from known dynamics, and samples them."""

    description: ClassVar[str]

    qubits: int = 2
    state_error: float = 0.1
    """ρ0 = (1 − ε) |0⟩⟨0| + ε δρ, for a random state δρ."""
    povm_error: float = 0.2
    """M_l = (1 − ε) |l⟩⟨l| + ε δM_l, for a random POVM δM."""
    time_unit: str | None = None
    model_seed: int | None = None
    """This fixes the device (dynamics and SPAM) while the plan's seed varies the shots.

    None follows the plan's seed.
    """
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
        """Return the dynamics after one draw of ``Flaws.wander``."""
        raise QltError("this simulator has no T1, dephasing or frequency that could wander: use source=lindbladian")

    def spam(self, rng: np.random.Generator) -> tuple[Array, Array]:
        rho, povm = ideal_spam(self.qubits)
        return (
            (1 - self.state_error) * rho + self.state_error * random_state(rng, len(rho)),
            (1 - self.povm_error) * povm + self.povm_error * random_povm(rng, len(rho)),
        )

    def acquire(self, plan: Plan, folder: Path | None = None) -> Acquisition:
        plan = plan.in_unit(self.time_unit)
        seed = plan.seed if self.model_seed is None else self.model_seed
        evolve = self.dynamics(random_stream(seed, "dynamics"))
        rho, povm = self.spam(random_stream(seed, "spam"))
        states, effects = prepared_states(to_pauli(rho)), measured_effects(to_pauli(povm))
        require_size(self.qubits, len(plan.grid.times))
        times = plan.grid.resolve(lambda times: born_probabilities(states, effects, evolve(times)[0]))
        require_size(self.qubits, len(times))
        truth = Truth(rho, povm, times, *evolve(times), self.flaws.pulses(random_stream(seed, "pulses"), self.qubits))
        if plan.pulsed and self.time_unit == GATES:
            raise QltError("pulses have no place within a number of gates: use another time_unit, or no sequences")
        waits, repeats = plan.waits(times), plan.repeats_by_wait(self.qubits, times)
        steady = None if self.flaws.wanders else maps_of_waits(evolve, truth, plan)
        shots, jobs, free = random_stream(plan.seed, "shots"), [], []
        for index in range(self.flaws.passes):
            maps = self._wandering_maps(truth, plan, index) if steady is None else steady
            calibration, table = sample_tables(truth, maps, repeats, plan.shots, shots)
            broken = random_stream(plan.seed, "broken")
            for own in np.split(table, 1 + len(plan.pulsed)):
                own[:] = self.flaws.break_times(broken, times, own)
            if self.flaws.passes > 1:
                jobs.append(Job.from_tables(f"pass {index + 1}", None, table, calibration))
            free.append(maps[: len(times)])
        if jobs:
            counts = Counts.from_waits(waits, jobs, self.time_unit, pulse_length=0.0)
        else:
            counts = counts_of_waits(plan, times, calibration, table, self.time_unit)
        truth = replace(truth, maps=np.mean(free, axis=0)).at(counts.times)
        return Acquisition(counts, self.description, True, truth, plan.grid.centres if len(counts.times) else None)

    def _wandering_maps(self, truth: Truth, plan: Plan, index: int) -> Array:
        """Return each wait's map in one pass.

        A pass among several meets one device, and otherwise each wait meets its own.
        """
        rng = random_stream(plan.seed, "wander", index)

        def drawn() -> Dynamics:
            return self.wandered(self.flaws.wander(rng, self.qubits))

        if self.flaws.passes > 1:
            evolve = drawn()
            return maps_of_waits(evolve, replace(truth, maps=evolve(truth.times)[0]), plan)
        waits, maps = plan.waits(truth.times), []
        with progress_bar("simulating waits", len(waits)) as bar:
            for label, time in waits:
                maps.append(_maps(drawn(), label, np.array([time]), truth))
                bar.update()
        return np.concatenate(maps)


def maps_of_waits(evolve: Dynamics, truth: Truth, plan: Plan) -> Array:
    """Return the PTM of each of the plan's ``waits``, (W, d², d²). Those of the free ones are the truth's."""
    return np.concatenate([truth.maps, *(_maps(evolve, label, truth.times, truth) for label in plan.pulsed)])


def _maps(evolve: Dynamics, label: str, times: Array, truth: Truth) -> Array:
    if label == FREE:
        return evolve(times)[0]
    if not isinstance(evolve, PulsedDynamics):
        raise QltError(
            f"this simulator has a map for each whole wait, and nothing within it that the sequence {label[:60]!r}"
            " could act on: use source=lindbladian, environment or aer"
        )
    return evolve.under(PulseSequence.parse(label, len(truth.rho).bit_length() - 1), times, truth.pulses)


def sample_counts(
    truth: Truth,
    plan: Plan,
    time_unit: str | None = None,
    rng: np.random.Generator | None = None,
    evolve: Dynamics | None = None,
) -> Counts:
    """Return the counts that the plan's settings and shots give on a known device. Pulsed waits need its dynamics."""
    repeats = plan.repeats_by_wait(len(truth.rho).bit_length() - 1, truth.times)
    maps = truth.maps if evolve is None else maps_of_waits(evolve, truth, plan)
    tables = sample_tables(truth, maps, repeats[: 1 + len(maps)], plan.shots, rng or random_stream(plan.seed, "shots"))
    return counts_of_waits(plan, truth.times, *tables, time_unit)


def sample_tables(
    truth: Truth, maps: Array, repeats: Array, shots: int | None, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the counts of the calibration, and those after each of ``maps``, with the truth's SPAM."""
    state, povm = to_pauli(truth.rho), to_pauli(truth.povm)
    states, effects = prepared_states(state), measured_effects(povm)
    if truth.pulses is not None:
        states, effects = pulsed_spam(state, povm, truth.pulses)

    def measure(ptm: Array | None, repeats: Array) -> Array:
        probabilities = born_probabilities(states, effects, ptm).clip(min=0)
        probabilities /= probabilities.sum(axis=-1, keepdims=True)
        if shots is None:
            return np.rint(probabilities * EXACT_SHOTS).astype(np.int64) * (repeats[..., None] > 0)
        return rng.multinomial(shots * repeats, probabilities)

    table = np.array([measure(ptm, own) for ptm, own in zip(maps, repeats[1:], strict=True)])
    return measure(None, repeats[0]), table


def counts_of_waits(plan: Plan, times: Array, calibration: Array, table: Array, time_unit: str | None) -> Counts:
    """Make counts from the table of the plan's first ``waits``, in which those that it does not measure are empty."""
    rows = {}
    for label, own in zip((FREE, *plan.pulsed), np.split(table, len(table) // len(times)), strict=False):
        measured = own.any(axis=(1, 2, 3))
        rows[label] = Counts(times[measured], own if measured.all() else own[measured], None, time_unit)
    return replace(rows.pop(FREE), calibration=calibration, pulsed=rows, pulse_length=0.0 if rows else None)
