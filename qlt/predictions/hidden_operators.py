"""Dynamics for QuTiP with every hidden system as a further two-level factor."""

from typing import TYPE_CHECKING

import numpy as np

from qlt.algebra.interop import qutip_operators
from qlt.algebra.pauli import qubits_of
from qlt.arrays import Array
from qlt.device.model.dynamics import Dynamics
from qlt.device.model.environment import POLARIZATION
from qlt.device.model.spectrum import decay_exponents, toggling
from qlt.predictions.physical import dephasing

if TYPE_CHECKING:
    from qutip import Qobj


def operators_with_hidden_systems(dynamics: Dynamics, t2: Array) -> tuple["Qobj", list["Qobj"], list["Qobj"]]:
    """Return H, the collapse operators, and the state in which each hidden system starts: the defects, then the others.

    Slow Gaussian noise has no such operators, and counts as the white noise that costs as much by each qubit's ``t2``.
    """
    environment, spins, generator = dynamics.environment, qubits_of(dynamics.generator), dynamics.generator
    for qubit in np.flatnonzero(environment.noise_variances.any(axis=1) & np.isfinite(t2)).tolist():
        exponent = (
            decay_exponents(environment.noise_rates, toggling([], t2[[qubit]])) @ environment.noise_variances[qubit]
        )
        generator = generator + dephasing(exponent[0] / t2[qubit], qubit, spins)
    hamiltonian, collapse = qutip_operators(generator)

    import qutip  # Only now, since the call above explains its absence.

    dims = [2] * (spins + len(environment.tls))

    def on(operator: "Qobj", *places: int) -> "Qobj":
        return qutip.expand_operator(operator, dims, list(places))

    hamiltonian, collapse = on(hamiltonian, *range(spins)), [on(each, *range(spins)) for each in collapse]
    for spin, (qubit, (coupling, _, *rates)) in enumerate(
        zip(environment.tls_qubits, environment.tls, strict=True), spins
    ):
        hamiltonian += coupling * on(qutip.sigmaz(), int(qubit)) * on(qutip.sigmaz(), spin)
        jumps = zip(rates, (qutip.destroy(2), qutip.create(2)), strict=True)
        collapse += [np.sqrt(rate) * on(jump, spin) for rate, jump in jumps if rate > 0]
    starts = [*dynamics.polarization, *environment.tls[:, POLARIZATION]]
    return hamiltonian, collapse, [(qutip.qeye(2) + z * qutip.sigmaz()) / 2 for z in starts]
