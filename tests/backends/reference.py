"""Exact probabilities from QuTiP, written from the conventions and with none of qlt's algebra."""

from itertools import product

import numpy as np
import qutip
from scipy.stats import chi2

from qlt.sources.base import Plan
from qlt.sources.grids import TimeGrid

BLOCH = {"X": qutip.sigmax(), "Y": qutip.sigmay(), "Z": qutip.sigmaz()}
STATES = [(axis, sign) for axis in "ZXY" for sign in (1, -1)]


def plan(times, shots=200, **options):
    return Plan(TimeGrid(times), shots, **options)


def on(operator, qubit, qubits):
    return qutip.tensor([operator if other == qubit else qutip.qeye(2) for other in range(qubits)])


def liouvillian(t1, t2, detuning, zz=0.0):
    qubits = range(len(t1))
    z = [on(qutip.sigmaz(), qubit, len(t1)) for qubit in qubits]
    hamiltonian = sum(np.pi * detuning[qubit] * z[qubit] for qubit in qubits)
    hamiltonian += sum(np.pi / 2 * zz * z[one] * z[other] for one in qubits for other in range(one))
    decay = [on(qutip.destroy(2), qubit, len(t1)) / np.sqrt(t1[qubit]) for qubit in qubits]
    dephasing = [z[qubit] * np.sqrt(1 / t2[qubit] / 2 - 1 / t1[qubit] / 4) for qubit in qubits]
    return qutip.liouvillian(hamiltonian, decay + dephasing)


def probabilities(channel, preparation_error=0.0, readout_error=0.0):
    """(6ⁿ, 3ⁿ, d) for a QuTiP superoperator."""
    qubits = len(channel.dims[0][0])

    def projector(axis, sign, error):
        return (np.eye(2) + sign * (1 - 2 * error) * BLOCH[axis].full()) / 2

    def vector(parts, errors):
        matrix = np.ones((1, 1))
        for (axis, sign), error in zip(parts, np.broadcast_to(errors, qubits), strict=True):
            matrix = np.kron(matrix, projector(axis, sign, error))
        return matrix.ravel(order="F")

    states = np.array([vector(parts, preparation_error) for parts in product(STATES, repeat=qubits)])
    effects = [
        [vector(zip(basis, signs, strict=True), readout_error) for signs in product((1, -1), repeat=qubits)]
        for basis in product("XYZ", repeat=qubits)
    ]
    return np.einsum("bov,vw,sw->sbo", np.conj(effects), channel.full(), states, optimize=True).real


def p_value(table, expected):
    """Pearson's test, two-sided. Each setting's rare outcomes are pooled, and impossible ones must not occur."""
    means = expected * table.sum(axis=-1, keepdims=True)
    if table[expected < 1e-9].any():
        return 0.0
    common = means >= 5
    likeliest = np.arange(table.shape[-1]) == means.argmax(axis=-1)[..., None]
    table, means = (values + likeliest * (values * ~common).sum(axis=-1, keepdims=True) for values in (table, means))
    statistic = ((table - means)[common] ** 2 / means[common]).sum()
    tail = chi2.sf(statistic, common.sum() - common.any(axis=-1).sum())
    return 2 * min(tail, 1 - tail)


def pulsed_channel(generator, time, pulses):
    """``pulses`` lists each π pulse's centre as a share of the wait, its qubit and its axis."""
    qubits, channel, now = len(generator.dims[0][0]), (0 * generator).expm(), 0
    for centre, qubit, axis in sorted(pulses):
        channel = qutip.to_super(on(BLOCH[axis], qubit, qubits)) * (generator * (centre - now) * time).expm() * channel
        now = centre
    return (generator * (1 - now) * time).expm() * channel


def exact_tables(generator, times, **errors):
    return np.array([probabilities((generator * time).expm(), **errors) for time in times])
