"""A generator that the user writes down, constant or not."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from qlt.algebra.channels import ptm_to_choi
from qlt.algebra.lindblad import generator_from_operators
from qlt.algebra.pauli import PAULIS, tensor
from qlt.arrays import Array
from qlt.errors import QltError
from qlt.sources.formula import Formula
from qlt.sources.simulator import Dynamics, Simulator

_LETTERS = {**PAULIS, "-": np.array([[0, 1], [0, 0]], dtype=complex), "+": np.array([[0, 0], [1, 0]], dtype=complex)}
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

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.hamiltonian, Mapping):
            raise QltError(f"hamiltonian must give a value for each Pauli string, as ZI: 0.5; got {self.hamiltonian!r}")
        if not isinstance(self.jumps, Sequence) or isinstance(self.jumps, str):
            raise QltError(f"jumps must be a list, with an operator and a rate in each entry; got {self.jumps!r}")

    def dynamics(self, rng: np.random.Generator) -> Dynamics:
        zero = np.zeros((2**self.qubits,) * 2)
        terms = [
            (Formula(value), generator_from_operators(self._string(label, "IXYZ")))
            for label, value in self.hamiltonian.items()
        ]
        for jump in self.jumps:
            if not isinstance(jump, Mapping) or set(jump) != {"operator", "rate"}:
                raise QltError(f"each jump needs exactly the keys operator and rate, got {jump!r}")
            terms.append(
                (Formula(jump["rate"]), generator_from_operators(zero, [(1, self._operator(jump["operator"]))]))
            )

        def generator(time: float) -> Array:
            return sum((weight(time) * term for weight, term in terms), start=np.zeros((4**self.qubits,) * 2))

        def evolve(times: Array) -> tuple[Array, Array]:
            generators = np.array([generator(time) for time in times])
            constant = all(weight.constant for weight, _ in terms)
            maps = expm(generators * times[:, None, None]) if constant else _integrate(generator, times)
            _require_positive_maps(times, maps)
            return maps, generators

        return evolve

    def _string(self, label: object, letters: str) -> Array:
        if not isinstance(label, str) or len(label) != self.qubits or set(label) - set(letters):
            raise QltError(f"{label!r} must be {self.qubits} letter(s), one a qubit, out of {' '.join(letters)}")
        return tensor(_LETTERS[letter] for letter in label)

    def _operator(self, written: object) -> Array:
        total = np.zeros((2**self.qubits,) * 2, dtype=complex)
        for label, value in (written if isinstance(written, Mapping) else {str(written): 1}).items():
            try:
                coefficient = complex(str(value).replace(" ", ""))
            except ValueError:
                coefficient = np.nan
            if not np.isfinite(coefficient):
                raise QltError(f"the coefficient of {label} must be a number such as 0.5 or 1-2j, got {value!r}")
            total += coefficient * self._string(label, "".join(_LETTERS))
        return total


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
