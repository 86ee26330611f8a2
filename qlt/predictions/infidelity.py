"""The process infidelity of a wait with pulses, against what the pulses alone would do."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import expm

from qlt.algebra.lindblad import build_generator
from qlt.algebra.pauli import qubits_of, tensor
from qlt.arrays import Array
from qlt.counts.sequences import PulseSequence
from qlt.device.model.device import DEPOLARIZATION
from qlt.device.model.dynamics import Dynamics
from qlt.device.model.ensemble import Ensemble
from qlt.predictions.physical import TLS, VARIANCES, dephasing, white_dephasing

_FLIPS = {"X": np.array([1.0, 1, -1, -1]), "Y": np.array([1.0, -1, 1, -1])}
"""The diagonals of the pulses' PTMs."""


def ideal_map(sequence: PulseSequence, duration: float = 0.0, intended: Array | None = None) -> Array:
    """Return the PTM of perfect pulses, or of the evolution under the ``intended`` h_P."""
    if intended is not None and intended.any():
        return expm(build_generator(intended) * duration)
    signs = [np.prod([np.ones(4), *(_FLIPS[axis[-1]] for axis, _ in train)], axis=0) for train in sequence.trains]
    return tensor(np.diag(each) for each in signs)


def infidelities(
    draws: Iterable[Dynamics], duration: float, sequence: PulseSequence, intended: Array | None = None
) -> Array:
    """Return 1 − Tr(U^T Λ)/d² of each draw."""
    target = ideal_map(sequence, duration, intended)
    overlaps = np.array([np.vdot(target, each.kept_maps([duration], sequence.label)[0]) for each in draws])
    return (1 - overlaps / len(target)).clip(-1, 1)  # A draw with a negative rate grows without bound.


def without_dephasing(draws: Ensemble[Dynamics], qubits: Iterable[int]) -> Ensemble[Dynamics]:
    """Return the best that pulses could do for these qubits: all noise of their frequency gone, and T1 left."""
    generators, variances, systems = (draws.arrays[name].copy() for name in ("generator", VARIANCES, TLS))
    for qubit in qubits:
        generators -= dephasing(white_dephasing(generators, qubit), qubit, qubits_of(generators))
        variances[:, qubit] = systems[:, draws.template.environment.systems_of(qubit)] = 0
    return draws.changed({"generator": generators, VARIANCES: variances, TLS: systems})


def with_pulse_error(draws: Ensemble[Dynamics], pulse_error: float) -> Ensemble[Dynamics]:
    """Let each pulse depolarize with this process infidelity, in place of the fitted one. Its angle stays as fitted."""
    errors = draws.arrays["pi_pulses"].copy()
    errors[..., DEPOLARIZATION] = -np.log1p(-4 / 3 * pulse_error)
    return draws.changed({"pi_pulses": errors})
