"""Starts with any Hamiltonian, from the rotations that the maps show: for a repeated gate or a strong drive."""

from dataclasses import replace

import numpy as np
from scipy.linalg import expm, polar, schur

from qlt.algebra.channels import ptm_to_kraus
from qlt.algebra.conjugate import inner
from qlt.algebra.pauli import pauli_labels, to_pauli
from qlt.algebra.propagator import Propagator
from qlt.arrays import Array
from qlt.device.model.dataset import Dataset
from qlt.device.model.device import Device

_STRETCH = 3
"""Each stretch of time is this many times the last."""
_MOST_FOLLOWED, _FOLLOWING_STEPS = 6, 2
_FOLLOWING_RIDGE = 1e-3
"""What the latest maps hardly see of H stays as the earlier ones had it."""
_LEAST_SINGULAR_VALUE = 0.05
"""A map is inverted down to this singular value, since what has decayed further is noise."""


def turning_starts(device: Device, data: Dataset, maps: Array, allowed: Array, circuit: bool) -> list[Device]:
    """Start from a step between two maps and, unless a ``circuit`` precedes the wait, from the first map too."""
    cells, first = np.flatnonzero(~data.calibrating), np.flatnonzero(data.times > 0)[0]
    rotations = [] if circuit else [(maps[first], data.times[first])]
    if len(cells) > 1:
        # A short step is least likely to be aliased, and an early one to have decayed.
        steps = np.diff(data.times[cells])
        early = np.argmin(steps * (1 + np.arange(len(steps)) / 2))
        before = np.linalg.pinv(maps[cells[early]], rcond=_LEAST_SINGULAR_VALUE)
        rotations.append((maps[cells[early + 1]] @ before, steps[early]))
    return [
        _followed(_rotating_like(device, ptm, duration, allowed), data, maps, circuit) for ptm, duration in rotations
    ]


def _followed(device: Device, data: Dataset, maps: Array, circuit: bool) -> Device:
    """Match the Hamiltonian to the maps over ever longer stretches of time, so that no phase slips by a turn."""
    rotating = np.flatnonzero([term.coherent for term in device.terms] & (device.values != 0))
    generators, values, cells = device.generators(rotating), device.values.copy(), np.flatnonzero(~data.calibrating)
    times, maps, start = data.times[cells], maps[cells], np.eye(len(device.circuit))
    if circuit:
        times, maps, start = times[1:] - times[0], maps[1:], maps[0]
    last = times[times > 0][0]
    while len(rotating):
        chosen = np.flatnonzero(times <= last)[-_MOST_FOLLOWED:]
        for _ in range(_FOLLOWING_STEPS):
            propagator = Propagator(np.tensordot(values[rotating], generators, axes=1), last)
            _, vectors, inverse = propagator.eigen
            model = propagator(times[chosen]) @ start
            turned = (inverse @ generators @ vectors)[:, None] * propagator.response(times[chosen])
            # Each map has its own contrast, which stands in for SPAM and decay.
            contrast = (inner(maps[chosen], model) - 1) / (inner(model, model) - 1)
            jacobian = (contrast * (vectors @ turned @ (inverse @ start)).real).reshape(len(rotating), -1)
            normal = jacobian @ jacobian.T
            normal += _FOLLOWING_RIDGE * (normal.diagonal().max() + 1e-300) * np.eye(len(normal))
            values[rotating] += np.linalg.solve(normal, jacobian @ (maps[chosen] - contrast * model).ravel())
        if last == times[-1]:
            break
        last = max(times[times <= _STRETCH * last][-1], times[times > last][0])
    followed, steps = replace(device, values=values), times / times[times > 0][0]
    if not len(rotating) or not np.allclose(steps, steps.round(), rtol=0, atol=1e-6):
        return followed
    # A half turn and a little more is a half turn and a little less about the opposite axis.
    step = times[times > 0][0]
    turn = expm(step * np.tensordot(values[rotating], generators, axes=1))
    return _rotating_like(followed, turn, step, values != 0)


def _rotating_like(device: Device, ptm: Array, duration: float, allowed: Array) -> Device:
    """Give the device the least Hamiltonian that rotates as the map does."""
    diagonal, vectors = schur(polar(ptm_to_kraus(ptm)[0])[0], output="complex")
    phases = -np.angle(diagonal.diagonal())
    branches = (phases - phases[:, None]) % (2 * np.pi)
    energies = branches[branches.var(axis=1).argmin()] / duration
    coefficients = to_pauli((vectors * energies) @ vectors.conj().T) / np.sqrt(len(vectors))
    by_label = dict(zip(pauli_labels(device.qubits), coefficients, strict=True))
    rotating = [
        by_label.get(term.operator, 0) + 1e-12 / duration * (term.operator in by_label) for term in device.terms
    ]
    return replace(device, values=np.where([term.coherent for term in device.terms], rotating * allowed, device.values))
