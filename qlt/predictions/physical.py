"""From fitted dynamics, whose rates may be negative, to dynamics that a device can have."""

import numpy as np

from qlt.algebra.channels import positive_part
from qlt.algebra.lindblad import build_generator, split_generator
from qlt.algebra.pauli import qubits_of
from qlt.arrays import Array
from qlt.device.model.dynamics import Dynamics
from qlt.device.model.ensemble import Ensemble
from qlt.predictions.spins import placed, traced

VARIANCES, TLS = "environment.noise_variances", "environment.tls"
_DEPHASING = np.diag([0.0, -1, -1, 0])
"""The generator under which a coherence decays at the rate 1, and nothing else happens."""
_ROUNDING = 1e-6
"""Draws that are stored in single precision have this relative error."""


def white_dephasing(generators: Array, qubit: int) -> Array:
    """Return the rate at which the qubit's coherence decays by jumps Z."""
    return split_generator(traced(generators, [qubit]))[1][..., -1, -1].real


def dephasing(rates: Array, qubit: int, spins: int) -> Array:
    """Return the generators that do that at these rates."""
    return np.asarray(rates)[..., None, None] * placed(_DEPHASING, [qubit], spins)


def physical(draws: Ensemble[Dynamics], nearest: Array) -> Ensemble[Dynamics]:
    """Remove negative rates from the best estimate. ``nearest`` is the fit's own such generator, without memory."""
    for qubit in range(len(draws.template.pi_pulses)):
        if white_dephasing(draws[0].generator, qubit) < 0:
            draws = _without_negative_dephasing(draws, qubit)
    best = draws[0]
    terms, kossakowski = split_generator(best.generator)
    if np.linalg.eigvalsh(kossakowski)[0] >= -_ROUNDING * abs(kossakowski).max():
        return draws
    plain = not (len(best.polarization) or len(best.environment.tls) or best.environment.noise_variances.any())
    mended = nearest if plain else build_generator(terms, positive_part(kossakowski))
    return draws.plus({"generator": mended - best.generator})


def _without_negative_dephasing(draws: Ensemble[Dynamics], qubit: int) -> Ensemble[Dynamics]:
    """T1 stays as it was measured. The fastest noise makes up for the deficit as far as it can, being nearly white."""
    generators, variances = draws.arrays["generator"], draws.arrays[VARIANCES].copy()
    deficit = (-white_dephasing(generators, qubit)).clip(min=0)
    generators = generators + dephasing(deficit, qubit, qubits_of(generators))
    rates = draws.template.environment.noise_rates
    for process in np.argsort(-rates)[: np.count_nonzero(rates > 0)]:
        taken = np.minimum(deficit, variances[:, qubit, process].clip(min=0) / rates[process])
        variances[:, qubit, process] -= taken * rates[process]
        deficit = deficit - taken
    return draws.changed({"generator": generators, VARIANCES: variances})


def equally_fast(draws: Ensemble[Dynamics]) -> Ensemble[Dynamics]:
    """Redraw turning qubits. An error across the axis only tilts it: taken as a straight step, the large errors of the
    gauge would also lengthen the turn, whose angle is known far better."""
    terms = split_generator(draws.arrays["generator"])[0]
    if len(draws.template.polarization) or not terms[0].any():
        return draws
    sizes = np.linalg.norm(terms, axis=1)
    return draws.plus({"generator": build_generator(terms * (terms @ terms[0] / (sizes * sizes[0]) - 1)[:, None])})
