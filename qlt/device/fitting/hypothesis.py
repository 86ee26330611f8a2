"""Which parameters of a device are free, and what is believed of them before the counts are seen."""

from dataclasses import dataclass, replace

import numpy as np

from qlt.algebra.gauge import diagonal_strings
from qlt.arrays import Array
from qlt.counts.pulses import TYPICAL_PULSE_ERROR
from qlt.device.model.device import Device
from qlt.device.model.observations import Observations

_POLARIZATION_DOUBT = 0.05
"""Of each ⟨Z…Z⟩ of ρ0. No calibration tells it from the readout's contrast, and qubits start a few percent excited."""
COHERENCES = np.array([0.16, 0.2])
"""d times the scatter of the other Pauli coefficients of ρ0 and the readout, at the paper's large SPAM errors."""
_VAGUE = 1.0
"""The precision for a coefficient that lies between −1 and 1 and is otherwise unknown."""
_UNSEEN_SLOWNESS = 3.0
"""A relaxation that no setting sees is kept about this much slower than the measured range. Left free, it turns
negative until the population has grown enough to leak through SPAM, and so to absorb any misfit."""
_PINNED = 1e6
"""The precision of a pin, relative to its value."""


@dataclass(frozen=True, eq=False)
class Hypothesis:
    present: Array
    """The terms in the model, bool (K,)."""
    circuit: bool
    """Λ0 is fitted, and not the identity."""
    pulse_sizes: Array
    """The scatter of each qubit's pulse errors, (n,)."""
    wander_sizes: Array
    """The scatter of each wandering term from group to group, (W,)."""
    dispersion: Array
    """Each group's variance over that of shot noise, (G,)."""
    pin: tuple[Array, float] | None = None
    """A linear function of the terms, and the value at which it is held."""

    @classmethod
    def steady(cls, device: Device, circuit: bool = False) -> "Hypothesis":
        present = np.array([term.required for term in device.terms]) | (device.values != 0)
        groups, wandering = device.wander.shape
        return cls(present, circuit, np.full(device.qubits, TYPICAL_PULSE_ERROR), np.zeros(wandering), np.ones(groups))

    def restrict(self, device: Device) -> Device:
        """With zero for whatever is not free."""
        pulses, wander = device.pulses * (self.pulse_sizes > 0)[:, None, None], device.wander * (self.wander_sizes > 0)
        return replace(device, values=device.values * self.present, pulses=pulses, wander=wander)


def _unseen_relaxation(device: Device, data: Observations) -> Array:
    """A mask of the terms that move the population of a qubit which is never measured in Z after a wait."""
    bases = data.shots[~data.calibrating].any(axis=(0, 1, 3)).reshape((3,) * device.qubits)
    unseen = [not bases.take(2, axis=qubit).any() for qubit in range(device.qubits)]
    return np.array([term.kind in ("relaxation", "excitation") and unseen[term.qubits[0]] for term in device.terms])


class Prior:
    """Normal, but for the terms: theirs has heavy tails and the width of the grid's Nyquist range, and so only keeps
    open directions finite and favours the slower of two aliases."""

    def __init__(self, device: Device, hypothesis: Hypothesis, data: Observations) -> None:
        index, dim, self.pin = device.index, 2**device.qubits, hypothesis.pin
        self.terms = index["terms"]
        self.scale = np.where(_unseen_relaxation(device, data), _UNSEEN_SLOWNESS * data.span, data.shortest_step / 2)
        self.centre, self.fixed = np.zeros((2, len(device.vector)))
        self.centre[self.terms] = [term.guess for term in device.terms]
        diagonal = np.isin(device.strings, np.append(0, diagonal_strings(device.qubits)))
        self.centre[index["state"]] = diagonal[1:]
        self.centre[index["readout"][:, diagonal]] = np.eye(dim)[1:]
        self.fixed[index["state"]] = np.where(diagonal[1:], _POLARIZATION_DOUBT, COHERENCES[0] / dim) ** -2
        self.fixed[index["readout"]] = np.where(diagonal, _VAGUE, (COHERENCES[1] / dim) ** -2)
        self.fixed[index["circuit"]] = self.fixed[index["polarization"]] = _VAGUE
        # From one preparation, a warm defect looks like a detuned one. So it is taken to be as cold as a qubit.
        defect = any(term.kind == "hidden exchange" for term in device.terms)
        if defect and data.shots[~data.calibrating].any(axis=(2, 3)).sum(axis=1).max() == 1:
            self.centre[index["polarization"]], self.fixed[index["polarization"]] = 1, _POLARIZATION_DOUBT**-2
        self.vague = np.zeros(len(device.vector), dtype=bool)
        """The parameters whose prior holds no knowledge."""
        self.vague[np.concatenate([self.terms, index["circuit"], index["readout"][:, diagonal].ravel()])] = True
        with np.errstate(divide="ignore"):
            self.fixed[index["pulses"]] = hypothesis.pulse_sizes[:, None, None] ** -2
            self.fixed[index["wander"]] = hypothesis.wander_sizes**-2
        free = np.isfinite(self.fixed)
        free[self.terms], free[index["circuit"]] = hypothesis.present, hypothesis.circuit
        self.fixed[~free] = 0
        self.free = np.flatnonzero(free)

    def precision(self, vector: Array) -> Array:
        precision = self.fixed.copy()
        precision[self.terms] = 2 / (self.scale**-2 + (vector - self.centre)[self.terms] ** 2)
        return precision

    def cost(self, vector: Array) -> float:
        """In units of deviance."""
        offset = vector - self.centre
        cost = self.fixed @ offset**2 + 2 * np.log1p((self.scale * offset[self.terms]) ** 2).sum()
        return float(cost + self._strain(vector)[0] ** 2)

    def slope(self, vector: Array) -> Array:
        """Half of that of ``cost``."""
        strain, direction = self._strain(vector)
        return self.precision(vector) * (vector - self.centre) + strain * direction

    def curvature(self, vector: Array) -> Array:
        """On the free parameters."""
        curvature = np.diag(self.precision(vector)[self.free])
        return curvature + np.outer(*[self._strain(vector)[1][self.free]] * 2) if self.pin else curvature

    def _strain(self, vector: Array) -> tuple[float, Array]:
        direction = np.zeros(len(vector))
        if self.pin is None:
            return 0.0, direction
        direction[self.terms] = np.sqrt(_PINNED) * self.pin[0] / self.pin[1]
        return direction @ vector - np.sqrt(_PINNED), direction
