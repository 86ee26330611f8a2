"""The apparatus and its draws for a result that was stored before results held them."""

import numpy as np

from qlt.algebra.lindblad import build_generator
from qlt.algebra.pauli import pauli_index, pauli_supports, qubits_of, to_pauli
from qlt.arrays import Array
from qlt.counts.pulses import PULSES
from qlt.counts.settings import ideal_spam
from qlt.device.findings.draws import BLOCK, balanced_normals
from qlt.device.model.apparatus import Apparatus
from qlt.device.model.dynamics import Dynamics
from qlt.device.model.ensemble import Ensemble
from qlt.device.model.environment import Environment
from qlt.device.results import MarkovianFit
from qlt.estimates import NORMAL_95, Estimate
from qlt.estimators.results import Spam
from qlt.predictions.spins import memoryless, placed


def rebuilt(fit: MarkovianFit, spam: Spam | None) -> Ensemble[Apparatus]:
    """Rebuild the draws of an older result.

    Only the qubits' own generator varies, and nothing if the fit has no errors.
    """
    best, qubits = _apparatus(fit, spam), qubits_of(fit.generator)
    errors = _errors_from_intervals(fit) if fit.generator_errors is None else fit.generator_errors
    if not np.isfinite(errors).all():
        return Ensemble.of(best)
    largest = errors[np.argsort(-np.linalg.norm(errors, axis=(1, 2)))]
    steps = np.tensordot(np.vstack([np.zeros(len(errors)), balanced_normals(1, len(errors))]), largest, axes=1)
    shifts = placed(steps, range(qubits), qubits_of(best.dynamics.generator))
    return Ensemble.of(best, 1 + BLOCK).plus({"dynamics.generator": shifts})


def _apparatus(fit: MarkovianFit, spam: Spam | None) -> Apparatus:
    qubits, size = qubits_of(fit.generator), len(fit.generator)
    root, pulses = size**0.25, np.zeros((qubits, len(PULSES), 2))
    if fit.states is not None and fit.effects is not None:
        # The first preparation and the last basis have no pulse.
        state, povm = fit.states[0], fit.effects[-(2**qubits) :]
        pulses = pulses if fit.pulses is None else np.nan_to_num(fit.pulses.value)
    else:
        state, povm = map(to_pauli, (spam.rho, spam.povm) if spam else ideal_spam(qubits))
    circuit = np.eye(size) if fit.circuit is None else fit.circuit
    return Apparatus(
        _dynamics(fit), circuit, state * root, povm / root, pulses, np.zeros((1, qubits, 2, 2)), np.zeros(1)
    )


def _dynamics(fit: MarkovianFit) -> Dynamics:
    if fit.dynamics is not None or fit.joint_generator is None:
        return fit.dynamics or memoryless(fit.generator)
    qubits, polarization = qubits_of(fit.generator), np.array([float(fit.hidden_polarization or 0)])
    return Dynamics(fit.joint_generator, polarization, Environment.absent(qubits), np.zeros((qubits, 2)))


def _errors_from_intervals(fit: MarkovianFit) -> Array:
    """Take each h_P, 1/T1, 1/T2 and the joint decay as independent, for a run stored without a covariance."""
    qubits, size = qubits_of(fit.generator), len(fit.generator) - 1
    diagonals = np.zeros((2 * qubits + 1, size + 1))
    for qubit, (relaxation, decoherence) in enumerate(zip(_rate_error(fit.t1), _rate_error(fit.t2), strict=True)):
        x, y, z = (pauli_index(qubits, {qubit: letter}) for letter in "XYZ")
        diagonals[2 * qubit, [x, y, z]] = relaxation * np.array([1, 1, -1]) * 2**qubits / 4
        diagonals[2 * qubit + 1, z] = decoherence * 2**qubits / 2
    joint = np.bitwise_count(pauli_supports(qubits)) > 1
    diagonals[-1, joint] = np.sqrt(np.mean(fit.rates.std**2) / max(joint.sum(), 1))
    dissipators = build_generator(np.zeros((len(diagonals), size)), diagonals[:, 1:, None] * np.eye(size))
    return np.concatenate([build_generator(np.diag(fit.hamiltonian.std)), dissipators])


def _rate_error(lifetime: Estimate) -> Array:
    with np.errstate(divide="ignore"):
        return abs(1 / lifetime.low - 1 / lifetime.value) / NORMAL_95
