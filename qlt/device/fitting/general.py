"""The last rung of the device model: every Hamiltonian term and the whole Kossakowski matrix."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from qlt.algebra.gauge import change_gauge, diagonal_strings, gauge_scales
from qlt.arrays import Array
from qlt.device.fitting.hypothesis import CIRCUIT, OFFSET
from qlt.device.fitting.marginal import MarginalLikelihood
from qlt.device.fitting.posterior import Fit
from qlt.device.fitting.ranking import better
from qlt.device.fitting.solver import ROUGH, refine, tolerance_for
from qlt.device.model.device import Device
from qlt.device.model.terms import GENERAL, completion

_WORTH_A_FIT = 0.002
"""The p-value of the score test below which a general Lindbladian is fitted."""


def general_fit(fit: Fit) -> Fit | None:
    """Return a fit with every term, if the named ones leave something that a constant Lindbladian explains."""
    device, excess = fit.device, fit.excess
    if not (excess or fit.data.complete):
        return None  # With settings missing, so many terms could follow any noise.
    rest = completion([term for term, there in zip(device.terms, fit.hypothesis.present, strict=True) if there])
    device = replace(device, terms=(*device.terms, *rest), values=np.append(device.values, np.zeros(len(rest))))
    named = replace(fit.hypothesis, present=np.append(fit.hypothesis.present, np.zeros(len(rest), dtype=bool)))
    # With every Pauli string in the model, an exchange is two of them.
    kinds = np.array([term.kind for term in device.terms])
    present = (named.present | (kinds == GENERAL) | [term.coherent for term in device.terms]) & (kinds != "exchange")
    absent = np.flatnonzero(present & ~named.present)
    marginal = MarginalLikelihood.around(Fit.start(device, named, fit.data), absent, named.wander_sizes > 0)
    gain, freedom = marginal.score_test(absent, named)
    if not (freedom and chdtrc(freedom, gain) < _WORTH_A_FIT and gain - freedom > excess / 2):
        return None
    hypothesis = replace(named, present=present, features=named.features & {CIRCUIT, OFFSET})
    general = marginal.fit.under(hypothesis, _with_generator(device, device.generator, present))
    general = refine(general, max(ROUGH, tolerance_for(excess))).reweighted()
    return general if better(fit, general) is general else None


def _with_generator(device: Device, generator: Array, present: Array) -> Device:
    rows, values = device.generators(np.flatnonzero(present)).reshape(present.sum(), -1), np.zeros(len(present))
    values[present] = np.linalg.solve(rows @ rows.T, rows @ generator.ravel())
    return replace(device, values=values)


def in_purest_gauge(fit: Fit) -> Fit:
    """A general generator follows any change of gauge, which the priors on the readout would otherwise choose."""
    device, present = fit.device, fit.hypothesis.present
    logarithms = -np.log(device.state[diagonal_strings(device.qubits)].clip(min=0.5))
    scales = gauge_scales(logarithms)
    moved = _with_generator(device, change_gauge(device.generator, logarithms), present)
    circuit = change_gauge(device.circuit, logarithms)
    moved = replace(moved, state=device.state * scales, readout=device.readout / scales, circuit=circuit)
    return fit.under(fit.hypothesis, moved)
