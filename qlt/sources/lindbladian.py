"""A generator that the user writes down, constant or not."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from qlt.algebra.channels import ptm_to_choi
from qlt.algebra.lindblad import generator_from_operators, time_local_generator
from qlt.algebra.operators import require_terms, spelled, string_operator, written_operator
from qlt.arrays import Array
from qlt.errors import QltError, require_integer, require_number
from qlt.sources.formula import Formula
from qlt.sources.simulator import Dynamics, Simulator

_MAX_QUBITS = 5
"""With the hidden ones: a generator then has a million elements."""
_MAX_RADIANS = 1e5
"""Integrating through this much precession takes minutes."""


@dataclass(frozen=True)
class LindbladianSimulator(Simulator):
    """L = −i[Σ h_P P, ·] + Σ rate (J · J† − ½{J†J, ·}), where each h_P and rate is a number or a formula in t."""

    description = "simulated: a generator given in the config"

    hamiltonian: Mapping[str, Any] = field(default_factory=dict)
    """h_P by Pauli string, such as ``{"ZI": 0.5, "XX": "0.1 * sin(t)"}``."""
    jumps: Sequence[Mapping[str, Any]] = ()
    """Each has a ``rate`` and an ``operator``, which is used as written, not normalized: a string of I, X, Y, Z,
    ``-`` for |0⟩⟨1| and ``+`` for |1⟩⟨0|, or complex coefficients by string, such as ``{"XI": 1, "YZ": "0.5j"}``."""
    hidden_qubits: int = 0
    """Two-level systems that nobody prepares or measures. Their letters come last in every string."""
    hidden_excitation: float = 0.5
    """The probability that each of them starts in |1⟩."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_terms(self.hamiltonian, self.jumps)
        require_integer("hidden_qubits", self.hidden_qubits, 0, _MAX_QUBITS - self.qubits)
        require_number("hidden_excitation", self.hidden_excitation, 0, 1)

    def dynamics(self, rng: np.random.Generator) -> Dynamics:
        return self.wandered(np.outer([1, 1, 0], np.ones(self.qubits)))

    def wandered(self, wander: Array) -> Dynamics:
        terms, size = self._terms(wander), 4 ** (self.qubits + self.hidden_qubits)

        def generator(time: float) -> Array:
            return sum((weight(time) * term for weight, term in terms), start=np.zeros((size, size)))

        def evolve(times: Array) -> tuple[Array, Array]:
            generators = np.array([generator(time) for time in times])
            constant = all(weight.constant for weight, _ in terms)
            maps = expm(generators * times[:, None, None]) if constant else _integrate(generator, times)
            _require_positive_maps(times, maps)
            if not self.hidden_qubits:
                return maps, generators
            seen, slopes = self._without_hidden(maps), self._without_hidden(generators @ maps)
            return seen, time_local_generator(seen, slopes)

        return evolve

    def _terms(self, wander: Array) -> list[tuple[Formula, Array]]:
        qubits = self.qubits + self.hidden_qubits
        zero, terms = np.zeros((2**qubits,) * 2), []
        factors: dict[str, float] = {}
        for label, value in self.hamiltonian.items():
            terms.append((Formula(value), generator_from_operators(string_operator(label, qubits, "IXYZ"))))
        for qubit, (relaxation, dephasing, shift) in enumerate(wander.T):
            down, up, z = (spelled(qubits, {qubit: letter}) for letter in "-+Z")
            factors |= {down: relaxation, up: relaxation, z: dephasing}
            if shift:
                terms.append((Formula(np.pi * shift), generator_from_operators(string_operator(z, qubits))))
        for jump in self.jumps:
            if not isinstance(jump, Mapping) or set(jump) != {"operator", "rate"}:
                raise QltError(f"each jump needs exactly the keys operator and rate, got {jump!r}")
            scaled = factors.get(str(jump["operator"]), 1), written_operator(jump["operator"], qubits)
            terms.append((Formula(jump["rate"]), generator_from_operators(zero, [scaled])))
        return terms

    def _without_hidden(self, maps: Array) -> Array:
        for _ in range(self.hidden_qubits):
            maps = maps[:, ::4, ::4] + (1 - 2 * self.hidden_excitation) * maps[:, ::4, 3::4]
        return maps


def _integrate(generator: Callable[[float], Array], times: Array) -> Array:
    """Solve Λ̇ = L(t) Λ from Λ(0) = 1."""
    identity = np.eye(len(generator(0.0)))
    distinct, position = np.unique(times, return_inverse=True)
    if max(abs(generator(time)).max() for time in distinct) * distinct[-1] > _MAX_RADIANS:
        raise QltError(f"the generator changes too fast to integrate up to t = {distinct[-1]:g}: check its units")
    solution = solve_ivp(
        lambda time, flat: (generator(time) @ flat.reshape(identity.shape)).ravel(),
        (0, max(distinct[-1], 1e-300)),
        identity.ravel(),
        method="DOP853",
        t_eval=distinct,
        rtol=1e-12,
        atol=1e-13,
    )
    if not solution.success:
        raise QltError(f"the generator cannot be integrated up to t = {distinct[-1]:g}: {solution.message}")
    return solution.y.T.reshape(-1, *identity.shape)[position]


def _require_positive_maps(times: Array, maps: Array) -> None:
    for time, ptm in zip(times, maps, strict=True):
        if not np.isfinite(ptm).all() or np.linalg.eigvalsh(ptm_to_choi(ptm))[0] < -1e-7:
            raise QltError(f"the generator's map at t = {time:g} is not completely positive: a rate is too negative")
