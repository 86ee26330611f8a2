"""The Pauli channel that is left of an error after twirling, in the forms that other tools take."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import nnls

from qlt.algebra.channels import ptm_to_chi
from qlt.algebra.pauli import pauli_labels, qubits_of, tensor
from qlt.arrays import Array
from qlt.errors import QltError
from qlt.notices import Notice

if TYPE_CHECKING:
    from qiskit_aer.noise import PauliLindbladError, QuantumError

_COMMUTES = np.array([[1.0, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
_NOTABLE = 0.01
"""The share of the error that rates may misplace without a warning."""


class PauliChannel(dict[str, float]):
    """A channel holds the probability of each Pauli error, in the order II, IX, IY, ... with the first qubit leftmost.

    >>> PauliChannel({"I": 0.9, "X": 0.0, "Y": 0.0, "Z": 0.1}).to_stim([5])
    'PAULI_CHANNEL_1(0.0, 0.0, 0.1) 5'
    """

    @classmethod
    def of(cls, ptm: Array, ideal: Array) -> "PauliChannel":
        """Return the diagonal of χ, for the error that follows the ``ideal`` unitary map."""
        weights = ptm_to_chi(ptm @ ideal.T).diagonal().real.clip(min=0)
        return cls(zip(pauli_labels(qubits_of(ptm)), (weights / weights.sum()).tolist(), strict=True))

    @property
    def qubits(self) -> int:
        return len(next(iter(self)))

    def for_qiskit(self) -> list[tuple[str, float]]:
        """Return labels and probabilities as Qiskit's ``pauli_error`` takes them, with the first qubit rightmost."""
        return [(label[::-1], chance) for label, chance in self.items()]

    def rates(self) -> dict[str, float]:
        """Return the rates λ of exp(Σ λ (P · P − ·)), with the first qubit leftmost.

        Some channels need a negative one. They get the nearest channel that does not, and a warning.
        """
        signs, chances = tensor([_COMMUTES] * self.qubits), np.array(list(self.values()))
        if (fidelities := signs @ chances).min() <= 0:
            raise QltError("this error is too large to have Pauli-Lindblad rates: take a shorter wait, or to_aer()")
        exponents = (1 - signs)[:, 1:]
        rates = nnls(fidelities[:, None] * exponents, -fidelities * np.log(fidelities))[0]
        moved = abs(signs @ np.exp(-exponents @ rates) / len(signs) - chances).sum() / 2
        if moved > _NOTABLE * (1 - chances[0]) + np.finfo(float).eps * len(signs):
            message = Notice(
                "negative_pauli_rates",
                f"No positive rates make this channel. The nearest misplace a probability of {moved:.2g}.",
            )
            warnings.warn(message, stacklevel=2)
        return dict(zip(list(self)[1:], rates.tolist(), strict=True))

    def to_aer(self) -> "QuantumError":
        """Export an error for ``circuit.append(error, qubits)`` or a noise model, with the qubits in our order."""
        from qiskit_aer.noise import pauli_error

        return pauli_error(self.for_qiskit())

    def to_pauli_lindblad(self) -> "PauliLindbladError":
        """Export the channel by its ``rates``."""
        from qiskit_aer.noise import PauliLindbladError

        rates = self.rates()
        return PauliLindbladError([label[::-1] for label in rates], list(rates.values()))

    def to_stim(self, targets: Sequence[int] | None = None) -> str:
        """Return text for a Stim circuit, on its qubits 0, 1, ... or those ``targets``."""
        targets = range(self.qubits) if targets is None else targets
        if len(set(targets)) != len(targets) or len(targets) != self.qubits:
            raise QltError(f"targets must name {self.qubits} different qubit(s) of the Stim circuit; got {targets!r}")
        errors = list(self.items())[1:]
        if self.qubits <= 2:
            chances = ", ".join(repr(chance) for _, chance in errors)
            return f"PAULI_CHANNEL_{self.qubits}({chances}) {' '.join(map(str, targets))}"
        lines: list[str] = []
        left = 1.0
        for label, chance in (each for each in errors if each[1] > 0):
            flips = " ".join(f"{letter}{qubit}" for letter, qubit in zip(label, targets, strict=True) if letter != "I")
            lines.append(f"{'ELSE_' * bool(lines)}CORRELATED_ERROR({chance / max(left, chance)!r}) {flips}")
            left -= chance
        return "\n".join(lines)
