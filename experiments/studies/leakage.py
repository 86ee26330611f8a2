"""Leakage of a simulated repeated CZ, made gate by gate from Kraus operators that share no code with the model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product

import numpy as np
from scipy.linalg import block_diag, expm

import qlt
from experiments.studies.runner import Study
from qlt.arrays import Array
from qlt.counts.readings import Readings, two_as_one
from qlt.counts.settings import BASES, PREPARATIONS, rotation

FIRST_SEED = 110_000
"""No constant was chosen on seeds from here on."""
DEPTHS = (1, 2, 3, 4, 5, 6, 8, 11, 16, 23, 32)
_QUBITS, _BOTH, _LEAKED = [0, 1, 3, 4], 4, 2
"""Among the nine states: those of the qubits, |11⟩ and |02⟩."""
_CONFUSION = np.array([[0.98, 0.03, 0.01], [0.018, 0.96, 0.05], [0.002, 0.01, 0.94]])
"""The chance of each outcome, given the level."""


@dataclass(frozen=True)
class Gate:
    leak: float | None = 0.01
    """The chance that |11⟩ goes to |02⟩. None draws one from 0.5% to 3%."""
    phase: float | None = 0.0
    """That of |02⟩ against |11⟩ in each gate, which is 0 on resonance. None draws one."""
    coherent: bool = True
    outcomes: int = 2
    t1: float = 1000.0
    shots: int = 1024
    depths: tuple[int, ...] = DEPTHS

    def drawn(self, rng: np.random.Generator) -> "Gate":
        leak, phase = rng.uniform(0.005, 0.03), rng.choice([-1, 1]) * rng.uniform(0.3, np.pi)
        return replace(
            self, leak=leak if self.leak is None else self.leak, phase=phase if self.phase is None else self.phase
        )

    def kraus(self) -> list[Array]:
        assert self.leak is not None and self.phase is not None
        jump, phases = np.zeros((9, 9)), np.ones(9, dtype=complex)
        jump[_LEAKED, _BOTH], phases[[_BOTH, _LEAKED]] = 1, (-1, -np.exp(1j * self.phase))
        leaking = [np.eye(9) - (1 - np.sqrt(1 - self.leak)) * jump.T @ jump, np.sqrt(self.leak) * jump]
        if self.coherent:
            leaking = [expm(np.arcsin(np.sqrt(self.leak)) * (jump - jump.T))]
        fall, blur = np.diag(np.sqrt(np.array([1, 2]) / self.t1), 1), np.diag([0, 1, 2]) / np.sqrt(self.t1)
        noise = [np.sqrt(np.eye(3) - fall.T @ fall - blur @ blur), fall, blur]
        return [np.kron(a, b) @ np.diag(phases) @ each for a, b in product(noise, noise) for each in leaking]

    def truth(self) -> tuple[float, float]:
        """The leakage L₁, and the average gate infidelity with it, by Wood and Gambetta."""
        inside = np.array(self.kraus())[:, _QUBITS][:, :, _QUBITS]
        leakage = 1 - np.sum(abs(inside) ** 2) / 4
        process = np.sum(abs(np.einsum("kii,i->k", inside, [1, 1, 1, -1])) ** 2) / 16
        return leakage, 1 - (4 * process + 1 - leakage) / 5

    def measure(self, rng: np.random.Generator) -> qlt.Counts:
        preparing, measuring = (
            [block_diag(rotation(*each), 1) for each in table.values()] for table in (PREPARATIONS, BASES)
        )
        settings = np.array(list(product(range(6), range(6), range(3), range(3))))
        turns = np.array([np.kron(measuring[a], measuring[b]) for a, b in settings[:, 2:]])
        start = np.kron(*[np.diag([0.99, 0.01, 0])] * 2)
        states = np.array([(u := np.kron(preparing[a], preparing[b])) @ start @ u.conj().T for a, b in settings[:, :2]])
        step, rows = sum(np.kron(each, each.conj()) for each in self.kraus()), []
        confusion = _CONFUSION if self.outcomes == 3 else np.array([[0.98, 0.03, 0.03], [0.02, 0.97, 0.97], [0, 0, 0]])
        for depth in (0, *self.depths):
            evolved = (states.reshape(-1, 81) @ np.linalg.matrix_power(step, depth).T).reshape(states.shape)
            chances = np.einsum("sij,sjk,sik->si", turns, evolved, turns.conj()).real @ reduce(
                np.kron, [confusion.T] * 2
            )
            rows.append(
                rng.multinomial(self.shots, chances.clip(min=0) / chances.clip(min=0).sum(axis=1, keepdims=True))
            )
        values, times = np.vstack(rows), np.repeat([np.nan, *self.depths], len(settings))
        columns = ["free"] * len(times), *np.hsplit(np.tile(settings, (len(rows), 1)), 2)
        readings = Readings(
            "", None, "counts", times, *columns, values if self.outcomes == 3 else two_as_one(values, 2)
        )
        counts = qlt.Counts.from_readings([readings], "gates")
        return counts if self.outcomes == 3 else replace(counts, readings=())


def scenarios() -> dict[str, Gate]:
    kinds = {
        "resonant": Gate(None),
        "off resonance": Gate(None, None),
        "incoherent": Gate(None, coherent=False),
        "no leakage": Gate(0.0),
    }
    return {
        f"{name}, {count} outcomes": replace(gate, outcomes=count) for count in (2, 3) for name, gate in kinds.items()
    }


def trial(gate: Gate, seed: int) -> Array:
    """For the leakage and the error per gate: the relative error, whether it is covered, and the relative half-width.
    Then whether leakage is named, and whether it is called coherent."""
    gate = gate.drawn(rng := np.random.default_rng(seed + FIRST_SEED))
    fit = qlt.fit_device(gate.measure(rng))
    budget, rows = qlt.error_budget(fit, gate="CZ"), []
    assert budget.gate and fit.leakage and fit.third_level
    for estimate, truth in zip((fit.leakage, budget.gate.error_per_gate), gate.truth(), strict=True):
        covered, scale = estimate.low - 1e-12 <= truth <= estimate.high, truth if truth > 1e-9 else np.nan
        rows += [(estimate.value - truth) / scale, covered, (estimate.high - estimate.low) / 2 / scale]
    return np.array([*rows, bool(fit.third_level.channels), any(each.coherent for each in fit.third_level.channels)])


def main(arguments: Sequence[str] | None = None) -> None:
    study = Study("leakage", __doc__, 20, arguments)

    def row(gate: Gate) -> list[str]:
        *numbers, named, coherent = np.transpose(study.repeat(trial, gate))
        cells = [
            f"{np.sqrt(np.mean(errors**2)):.1%} ({abs(errors).max():.0%}), {held.mean():.0%} in ±{np.median(half):.0%}"
            for errors, held, half in (numbers[:3], numbers[3:])
        ]
        return [cells[0] * (gate.leak != 0), cells[1], f"{named.mean():.0%}", f"{coherent.mean():.0%}"]

    study.tabulate(scenarios(), ["Leakage: RMS error (worst), covered", "Error per gate", "Named", "As coherent"], row)


if __name__ == "__main__":
    main()
