"""The time-local generator L(t) = Λ̇ Λ⁻¹ of the fitted model's own free wait, whose rates have signs."""

import numpy as np

from qlt.algebra.lindblad import split_generator, time_local_generator
from qlt.arrays import Array
from qlt.device.fitting.posterior import Fit
from qlt.device.model.device import Device
from qlt.device.model.dynamics import Dynamics
from qlt.device.results import ModelGenerator
from qlt.estimates import Estimate

_TIMES = 120
_MOST_QUBITS = 2
"""Beyond, the draws would take longer than the fit."""
_DRAWS = 40
"""So many draws are taken from the posterior. The extremes of so many bound 95%."""
_STEP = 1e-5
"""The central difference takes this step, relative to the range."""
_FADED = 0.01
"""Once this little is left of a coherence for good, no count says how it changes."""


def model_generator(fit: Fit) -> ModelGenerator | None:
    """Return the model's L(t) in canonical form, or None if the model has no memory to make it change."""
    device, data = fit.device, fit.data
    remembers = len(device.polarization) or any(map(device.environment.acts_on, range(device.qubits)))
    if not remembers or device.qubits > _MOST_QUBITS or not data.times[data.free].any():
        return None
    times = np.linspace(0, 1, _TIMES + 1)[1:] * data.times[data.free].max()
    alive = np.flatnonzero(np.linalg.svd(Dynamics.of(device).maps(times), compute_uv=False)[:, -1] > _FADED)
    times *= (alive.max(initial=0) + 1) / _TIMES
    scale = np.sqrt(fit.covariance.diagonal())
    spreads, axes = np.linalg.eigh(fit.covariance / scale / scale[:, None])
    steps = np.zeros((_DRAWS, len(device.vector)))
    normal = np.random.default_rng(0).standard_normal((_DRAWS, len(scale)))
    steps[:, fit.prior.free] = (normal * np.sqrt(spreads.clip(min=0))) @ axes.T * scale
    with np.errstate(over="ignore", invalid="ignore"):
        best, *draws = (_canonical(device.moved(step), times) for step in (0 * steps[0], *steps))
    # Near a zero of a beat the rates diverge, so the limits are order statistics and not multiples of the error.
    spread = Estimate(best, np.std(draws, axis=0), np.min([best, *draws], axis=0), np.max([best, *draws], axis=0))
    return ModelGenerator(times, spread[0], spread[1])


def _canonical(device: Device, times: Array) -> Array:
    """Return the Hamiltonian terms, and the rates in decreasing order, (2, T, d² − 1)."""
    step = _STEP * times[-1]
    before, after = (
        Dynamics.of(device).maps(np.append(times - step, times + step)).reshape(2, len(times), -1, len(device.state))
    )
    hamiltonian, kossakowski = split_generator(
        time_local_generator((before + after) / 2, (after - before) / (2 * step))
    )
    return np.array([hamiltonian, np.linalg.eigvalsh(kossakowski)[:, ::-1]])
