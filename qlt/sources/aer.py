"""Real circuits on a simulated chip, through qiskit-aer."""

from dataclasses import dataclass, field

from qlt.sources.circuits.source import CircuitSource


@dataclass(frozen=True)
class AerSource(CircuitSource):
    """Qubits that decay and dephase under H = π Σ f Z + (π/2) ζ Σ ZZ.

    Entry i of ``t1``, ``t2`` and ``detuning`` belongs to physical qubit i, whatever the order of ``qubits``. A list too
    short for that holds either one value for all, or one for each of ``qubits`` in their order.
    """

    t1: list[float] = field(default_factory=lambda: [30.0, 20.0, 25.0, 35.0, 22.0])
    """µs."""
    t2: list[float] = field(default_factory=lambda: [18.0, 12.0, 20.0, 15.0, 10.0])
    """µs, at most 2 T1."""
    detuning: list[float] = field(default_factory=lambda: [0.05, -0.03, 0.02, -0.04, 0.06])
    """f, MHz."""
    zz: float = 0.02
    """ζ, MHz, between every pair of measured qubits."""
    preparation_error: float = 0.01
    """The probability that a qubit starts in |1⟩."""
    readout_error: float = 0.02
    """The probability that a bit is read wrongly."""
    spectator: bool = False
    """Couple an unmeasured qubit in |+⟩ to the first of ``qubits``, whose coherence then falls and revives."""
    spectator_zz: float = 0.3
    """The spectator's ζ, MHz: the coherence is multiplied by cos(π ζ t)."""
