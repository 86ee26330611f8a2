"""A chip's numbers as one model: each qubit's relaxation, dephasing and detuning, and ZZ on each measured pair."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qlt.algebra.lindblad import generator_from_operators
from qlt.algebra.operators import spelled, string_operator
from qlt.algebra.pauli import pauli_index
from qlt.arrays import Array
from qlt.counts.patches import patch_name, patch_qubits
from qlt.counts.settings import MAX_QUBITS
from qlt.counts.table import GATES
from qlt.errors import QltError
from qlt.inference.chip.results import ChipAnalysis
from qlt.predictions.learned import is_usual
from qlt.wording import some_names


@dataclass(frozen=True)
class ChipModel:
    """H = π Σ f Z + 2π Σ ζ |11⟩⟨11|, so that f is a qubit's detuning while its neighbours are in |0⟩."""

    chip: ChipAnalysis

    def __post_init__(self) -> None:
        if self.time_unit == GATES:
            raise QltError("each patch of this chip repeats a gate of its own: export one of chip.patches")

    @property
    def time_unit(self) -> str | None:
        return self.chip.time_unit

    @property
    def qubits(self) -> list[int]:
        return sorted(patch_qubits(name)[0] for name in self.chip.qubits)

    def couplings(self, among: Sequence[int]) -> dict[tuple[int, ...], float]:
        pairs = {patch_qubits(name): float(each.value) for name, each in self.chip.couplings.items()}
        pairs = {pair: zeta for pair, zeta in pairs.items() if set(pair) <= set(among)}
        _require_known({f"the ZZ coupling of {patch_name(pair)}": zeta for pair, zeta in pairs.items()})
        return pairs

    def generator(self, qubits: Sequence[int]) -> Array:
        """Of these physical qubits, in this order, while all others rest in |0⟩."""
        if len(qubits) > MAX_QUBITS:
            raise QltError(f"one matrix holds at most {MAX_QUBITS} qubits, not {len(qubits)}: choose some with qubits=")

        def on(qubit: int, letter: str) -> Array:
            return string_operator(spelled(len(qubits), {qubits.index(qubit): letter}), len(qubits))

        hamiltonian, jumps = np.zeros((2 ** len(qubits),) * 2, dtype=complex), []
        for qubit in qubits:
            detuning, rates = self._numbers(qubit)
            hamiltonian += np.pi * detuning * on(qubit, "Z")
            jumps += [(rate, on(qubit, letter)) for letter, rate in rates.items()]
        for (first, second), zeta in self.couplings(qubits).items():
            hamiltonian += 2 * np.pi * zeta * on(first, "+") @ on(first, "-") @ on(second, "+") @ on(second, "-")
        return generator_from_operators(hamiltonian, jumps)

    def _numbers(self, qubit: int) -> tuple[float, dict[str, float]]:
        """The detuning, and the rate of each jump."""
        own = self.chip.qubits[name := patch_name([qubit])]
        t1, t2, detuning = (float(each.value) for each in (own.t1, own.t2, own.detuning))
        _require_known({f"T1 of {name}": t1, f"T2 of {name}": t2, f"the detuning of {name}": detuning})
        upward = []
        for patch in own.patches:
            fit = self.chip.patches[patch].markovian_fit if patch in self.chip.patches else None
            if fit and np.isfinite(fit.t1.value[index := patch_qubits(patch).index(qubit)]):
                z = pauli_index(len(fit.t1.value), {index: "Z"})
                upward.append((-fit.generator[z, z] - fit.generator[z, 0]) / 2)
        up = float(np.clip(np.mean(upward or 0), 0, 1 / t1))
        return detuning, {"-": 1 / t1 - up, "+": up, "Z": max(1 / t2 - 0.5 / t1, 0) / 2}

    def caveats(self, qubits: Sequence[int]) -> Iterator[str]:
        chip, names = self.chip, [patch_name([qubit]) for qubit in qubits]
        patches = {name: each for name, each in chip.patches.items() if set(patch_qubits(name)) & set(qubits)}
        fits = {name: each.markovian_fit for name, each in patches.items() if each.markovian_fit}
        findings = {
            "memory in": [name for name in patches if name in chip.verdict.patches],
            "drift in": [name for name, each in patches.items() if each.drift.result == "detected"],
            "changes from patch to patch of": [name for name in names if chip.qubits[name].disagree],
            "further terms in": [
                name for name, fit in fits.items() if fit.general or not all(map(is_usual, fit.terms))
            ],
        }
        for what, where in findings.items():
            if where:
                yield f"This model leaves out the {what} {some_names(where)}."
        if len(qubits) > 1 and not chip.couplings:
            yield "No pair of this chip was measured together, so this model leaves out every ZZ coupling."


def _require_known(numbers: Mapping[str, float]) -> None:
    if unknown := [name for name, value in numbers.items() if np.isnan(value)]:
        raise QltError(f"there is no model to export, since the counts leave open {some_names(unknown)}")
