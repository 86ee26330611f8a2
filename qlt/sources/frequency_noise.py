"""Classical Gaussian noise in the frequencies of simulated qubits, averaged in closed form."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qlt.algebra.lindblad import generator_from_operators
from qlt.algebra.operators import spelled, string_operator
from qlt.arrays import Array
from qlt.counts.sequences import PulseSequence
from qlt.device.model.spectrum import decay_exponents, toggling
from qlt.errors import QltError, require_integer, require_number, require_positive

_FORM = "{qubit: 0, rms: 0.01, correlation_time: 5}"


@dataclass(frozen=True)
class FrequencyNoise:
    """Each of these independent Ornstein-Uhlenbeck processes multiplies its qubit's coherence by exp(−χ).

    That is exact while the rest of the generator commutes with rotations of the qubit about Z, and the pulses are π.
    """

    qubits: int
    hosts: tuple[int, ...]
    """The qubit of each process."""
    variances: Array
    """The variances are in (radians per time unit)², (R,)."""
    rates: Array
    """The inverse correlation times, (R,). Static noise has 0."""

    @staticmethod
    def of(entries: Sequence[Mapping[str, Any]], qubits: int) -> "FrequencyNoise":
        if not isinstance(entries, Sequence) or not all(isinstance(entry, Mapping) for entry in entries):
            raise QltError(f"frequency_noise must be a list of entries like {_FORM}, got {entries!r}")
        for entry in entries:
            if not {"qubit", "rms"} <= entry.keys() <= {"qubit", "rms", "correlation_time"}:
                raise QltError(f"each entry of frequency_noise must be like {_FORM}, got {dict(entry)}")
            require_integer("the qubit of frequency_noise, counted from 0,", entry["qubit"], 0, qubits - 1)
            require_number("the rms of frequency_noise", entry["rms"], 0)
            if entry.get("correlation_time") not in (None, np.inf):
                require_positive("the correlation_time of frequency_noise", entry["correlation_time"])
        variances = np.array([(2 * np.pi * entry["rms"]) ** 2 for entry in entries])
        rates = np.array([1 / (entry.get("correlation_time") or np.inf) for entry in entries])
        return FrequencyNoise(qubits, tuple(entry["qubit"] for entry in entries), variances, rates)

    def damping(self, sequence: PulseSequence, times: Array) -> Array:
        """Return the factor on each row of the PTMs of these waits, (T, d², 1)."""
        exponents = np.zeros((len(times), len(self.hosts)))
        for qubit in set(self.hosts):
            own = np.equal(self.hosts, qubit)
            exponents[:, own] = decay_exponents(self.rates[own], toggling(sequence.trains[qubit], times))
        return np.exp(-(exponents * self.variances) @ self._coherences)[..., None]

    def generators(self, times: Array) -> Array:
        """Return what the noise adds to the generator of a free wait, (T, d², d²), with χ̇ = σ² (1 − exp(−γt))/γ."""
        scaled = times[:, None] * self.rates
        growth = times[:, None] * np.divide(-np.expm1(-scaled), scaled, out=np.ones_like(scaled), where=scaled > 0)
        return -((growth * self.variances) @ self._coherences)[..., None] * np.eye(4**self.qubits)

    def require_commuting(self, generator: Array) -> None:
        """Refuse a ``generator`` that does not commute with the noise.

        It is a PTM of the qubits, and then any hidden ones.
        """
        size = (len(generator).bit_length() - 1) // 2
        for qubit in set(self.hosts):
            turn = generator_from_operators(string_operator(spelled(size, {qubit: "Z"}), size))
            if abs(turn @ generator - generator @ turn).max() > 1e-10 * abs(generator).max():
                raise QltError(
                    f"frequency_noise on qubit {qubit} can be simulated only beside terms that rotations about its Z"
                    " leave alone, such as Z, ZZ, decay and dephasing, and not beside a drive or an exchange"
                )

    @property
    def _coherences(self) -> Array:
        """Tell whether each Pauli string has X or Y on the qubit of each process, (R, d²)."""
        letters = np.indices((4,) * self.qubits).reshape(self.qubits, -1)
        return np.isin(letters[list(self.hosts)], (1, 2))
