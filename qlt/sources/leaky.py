"""Simulated transmons with a third level, read with two outcomes or with three."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from qlt.algebra.lindblad import hamiltonian_matrix, split_generator
from qlt.algebra.pauli import tensor, to_pauli
from qlt.arrays import Array, dagger
from qlt.counts.pulses import pulsed_spam
from qlt.counts.readings import COUNTS, LEVEL_2, Readings, two_as_one
from qlt.counts.sequences import FREE
from qlt.counts.settings import PREPARATIONS
from qlt.counts.table import Counts
from qlt.device.model.dynamics import Dynamics
from qlt.device.model.environment import Environment
from qlt.device.model.space import MOST_LEAKY_QUBITS, Space
from qlt.device.model.three_outcomes import CONFUSIONS, ThreeOutcomes
from qlt.errors import QltError, require_integer, require_number, require_type
from qlt.seeds import random_stream
from qlt.sources.base import Acquisition, Plan, Truth
from qlt.sources.lindbladian import LindbladianSimulator
from qlt.sources.modelled import ModelledWaits
from qlt.sources.simulator import EXACT_SHOTS, Simulator

_FORMS = "{from: '11', to: '02', rate: 0.01} or {from: '11', to: '02', coupling: 0.1, detuning: 1.5}"


@dataclass(frozen=True)
class LeakySimulator(Simulator):
    """One or two qubits have a constant generator, and transitions to and from level 2, which no pulse moves."""

    description = "simulated: qubits with a third level"

    hamiltonian: Mapping[str, float] = field(default_factory=dict)
    jumps: Sequence[Mapping[str, Any]] = ()
    """Hamiltonian and jumps are as for ``LindbladianSimulator``, but numbers. Level 2 has the energy of level 1."""
    transitions: Sequence[Mapping[str, Any]] = ()
    """Each goes ``from`` levels ``to`` levels, where I is any. It has a ``rate``, or else a ``coupling`` g of
    H = g (|to⟩⟨from| + h.c.) and a ``detuning``: the energy of ``to`` less that of ``from``, in radians."""
    outcomes: int = 3
    """With 2 outcomes, level 2 is read as 1."""
    confusion: float = 0.02
    """With three outcomes, the chance that 1 is read as 2, and 2 as 1."""
    prepare_2: bool = False
    """Whether each wait is also measured in Z from level 2 of each qubit."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_integer("the qubits that have a third level", self.qubits, 1, MOST_LEAKY_QUBITS)
        require_integer("outcomes", self.outcomes, 2, 3)
        require_number("confusion", self.confusion, 0, 0.5)
        require_type("prepare_2", self.prepare_2, bool, "true or false")
        if self.flaws.passes > 1 or self.flaws.broken_times:
            raise QltError("a device with a third level is simulated in one pass, and without broken times")
        self.dynamics(np.random.default_rng(0))

    def dynamics(self, rng: np.random.Generator) -> ModelledWaits:
        qubits, space = LindbladianSimulator(self.qubits, hamiltonian=self.hamiltonian, jumps=self.jumps), self._space
        for value in (
            *self.hamiltonian.values(),
            *(jump.get("rate") for jump in self.jumps if isinstance(jump, Mapping)),
        ):
            require_number("each term beside a third level, which is constant in time,", value)
        generator = qubits.dynamics(rng)(np.zeros(1))[1][0]
        energies = space.operator(hamiltonian_matrix(split_generator(generator)[0])).diagonal().real
        if not isinstance(self.transitions, Sequence) or isinstance(self.transitions, str):
            raise QltError(f"transitions must be a list of entries like {_FORMS}")
        leakage = sum((self._transition(each, energies) for each in self.transitions), np.zeros((space.size,) * 2))
        absent = np.zeros(0), Environment.absent(self.qubits), np.zeros((self.qubits, 2))
        return ModelledWaits(Dynamics(generator, *absent, leakage=leakage))

    @property
    def _space(self) -> Space:
        return Space(self.qubits, 0, 3)

    def _transition(self, entry: Mapping[str, Any], energies: Array) -> Array:
        keys = set(entry) - {"from", "to"} if isinstance(entry, Mapping) and {"from", "to"} <= set(entry) else None
        if keys not in ({"rate"}, {"coupling"}, {"coupling", "detuning"}):
            raise QltError(f"each transition must be like {_FORMS}, got {entry!r}")
        for key in keys:
            require_number(f"the {key} of a transition", entry[key], 0 if key == "rate" else -np.inf)
        # YAML reads 11 and 02 as numbers.
        ends = [str(entry[key]).zfill(self.qubits) for key in ("to", "from")]
        pairs = list(zip(*ends, strict=False))
        sound = all(pair == ("I", "I") or set(pair) <= set("012") for pair in pairs)
        if not sound or {len(end) for end in ends} != {self.qubits} or "2" not in "".join(ends) or ends[0] == ends[1]:
            raise QltError(f"a transition needs a level of each of {self.qubits} qubit(s), and a 2; got {dict(entry)}")
        jump = tensor(np.eye(3) if a == "I" else np.outer(np.eye(3)[int(a)], np.eye(3)[int(b)]) for a, b in pairs)
        if "rate" in entry:
            return self._space.generator(0 * jump, [(entry["rate"], jump)])
        shifts = (entry.get("detuning", 0) + jump @ energies - energies) * jump.any(axis=1)
        return self._space.generator(entry["coupling"] * (jump + dagger(jump)) + np.diag(shifts))

    def acquire(self, plan: Plan, folder: Path | None = None) -> Acquisition:
        """Simulate the counts.

        Those of two outcomes come as from any simulator, which also settles the times and the truth.
        """
        acquisition = super().acquire(plan, folder)
        if self.outcomes == 2 and not self.prepare_2:
            return acquisition
        truth = acquisition.truth
        assert isinstance(truth, Truth)
        counts, rng, parts = acquisition.counts, random_stream(plan.seed, "three outcomes"), []
        waits = [] if counts.calibration is None else [(FREE, np.nan, counts.calibration)]
        waits += [
            (label, *each)
            for label, rows in counts.by_sequence.items()
            for each in zip(rows.times, rows.table, strict=True)
        ]
        for label, time, table in waits:
            parts += [self._rows(truth, label, time, table.sum(axis=-1), raised) for raised in self._raised(label)]
        times, labels, preparations, bases, chances, shots = map(np.concatenate, zip(*parts, strict=True))
        values = np.rint(chances * EXACT_SHOTS) if plan.shots is None else rng.multinomial(shots, chances)
        values = values if self.outcomes == 3 else two_as_one(values, self.qubits)
        readings = Readings("", None, COUNTS, times, labels, preparations, bases, values)
        return replace(acquisition, counts=Counts.from_readings([readings], self.time_unit, (), counts.pulse_length))

    def _raised(self, label: str) -> list[int]:
        return [0, *(1 << bit for bit in range(self.qubits) if self.prepare_2 and label == FREE)]

    def _rows(self, truth: Truth, label: str, time: float, shots: Array, raised: int) -> tuple[Array, ...]:
        """Return the columns of one wait's readings, and then each row's chances and shots."""
        qubits, errors = self.qubits, np.zeros((self.qubits, 7, 2)) if truth.pulses is None else truth.pulses
        states, effects = pulsed_spam(to_pauli(truth.rho), to_pauli(truth.povm), errors)
        confusion = np.isin(CONFUSIONS, ("reads_1_as_2", "reads_2_as_1")) * self.confusion * np.ones((qubits, 1))
        ptm = self._model.whole_maps([np.nan_to_num(time)], label, raised)[0]
        chances = (states @ ptm.T @ ThreeOutcomes(confusion).effects(effects).T).reshape(*shots.shape, -1).clip(min=0)
        labels = [np.array(list(product(range(size), repeat=qubits))) for size in (6, 3)]
        lifted = raised >> np.arange(qubits)[::-1] & 1
        rows, bases = np.nonzero(shots)
        if raised:
            rows, bases = np.array(
                [[list(PREPARATIONS).index("Z-") * lifted @ 6 ** np.arange(qubits)[::-1]], [3**qubits - 1]]
            )
        own, count = chances[rows, bases], len(rows)
        columns = (
            np.full(count, time),
            np.full(count, label),
            np.where(lifted, LEVEL_2, labels[0][rows]),
            labels[1][bases],
        )
        return (
            *columns,
            own / own.sum(axis=1, keepdims=True),
            np.full(count, shots.max()) if raised else shots[rows, bases],
        )

    @cached_property
    def _model(self) -> Dynamics:
        return self.dynamics(np.random.default_rng(0)).model
