"""Devices that are written down in QuTiP, and fits that know them exactly."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import qutip
from qiskit import QuantumCircuit
from qiskit.circuit import Delay, Measure, Parameter
from qiskit.circuit.library import CZGate, RZGate, SXGate, XGate
from qiskit.quantum_info import Operator
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator

import qlt
from experiments.studies.remembering import Qubit
from qlt.algebra.lindblad import generator_from_operators, relaxation_rates, split_generator
from qlt.algebra.operators import string_operator
from qlt.algebra.pauli import pauli_labels
from qlt.device.model.dynamics import Dynamics
from qlt.device.model.environment import Environment
from qlt.device.results import MarkovianFit
from qlt.estimates import Estimate
from qlt.sources.base import Plan
from qlt.sources.grids import TimeGrid
from qlt.sources.lindbladian import LindbladianSimulator

RELEASED_RUN = Path(__file__).parents[1] / "release/pinned/e2ee957/run"
SIMULATOR = AerSimulator(method="density_matrix", max_parallel_threads=1)
PAIR = {"ZI": np.pi * 0.021, "IZ": np.pi * -0.008, "ZZ": np.pi / 2 * 0.03}, {
    "-I": 1 / 40, "I-": 1 / 70, "+I": 0.001, "ZI": 0.01, "IZ": 0.004
}  # fmt: skip
"""Two unlike transmons, in microseconds."""


def operators(hamiltonian, jumps):
    qubits = len(next(iter({**hamiltonian, **jumps})))
    matrix = sum((h * string_operator(label, qubits) for label, h in hamiltonian.items()), np.zeros((2**qubits,) * 2))
    return matrix, [(rate, string_operator(label, qubits)) for label, rate in jumps.items()]


def true_map(hamiltonian, jumps, duration):
    """Stacked by columns, with the first qubit as the first factor."""
    matrix, pairs = operators(hamiltonian, jumps)
    collapse = [qutip.Qobj(rate**0.5 * jump) for rate, jump in pairs]
    return (qutip.liouvillian(qutip.Qobj(matrix), collapse) * duration).expm().full()


def true_state(device, steps):
    """From |0...0⟩, through waits and layers of Qiskit's gates by name. The first qubit is leftmost."""
    qubits = len(next(iter({**device[0], **device[1]})))
    state = np.diag(np.eye(2**qubits)[0])
    for step in steps:
        if isinstance(step, dict):
            layer = QuantumCircuit(qubits)
            for on, name in step.items():
                getattr(layer, name)(*np.atleast_1d(on))
            unitary = Operator(layer).reverse_qargs().data
            state = unitary @ state @ unitary.conj().T
        else:
            state = (true_map(*device, step) @ state.ravel("F")).reshape(state.shape, order="F")
    return state


def final_state(noise, circuit):
    """As Aer simulates it, with the first qubit leftmost. Without ``noise`` the circuit is ready to run."""
    if noise:
        circuit = noise(circuit)
        circuit.save_density_matrix()
    return SIMULATOR.run(circuit).result().data()["density_matrix"].reverse_qargs().data


def exact_fit(hamiltonian, jumps, time_unit="us"):
    generator = generator_from_operators(*operators(hamiltonian, jumps))
    terms, (relaxation, decoherence) = split_generator(generator)[0], relaxation_rates(generator)
    labels = pauli_labels(len(relaxation))[1:]
    detunings, couplings = (
        np.array([h for h, label in zip(terms, labels, strict=True) if label.replace("I", "") == word][::-1])
        for word in ("Z", "ZZ")
    )
    with np.errstate(divide="ignore"):
        numbers = terms, np.zeros(len(terms)), 1 / relaxation, 1 / decoherence, detunings / np.pi, couplings * 2 / np.pi
    return MarkovianFit(generator, *map(Estimate.bare, numbers), 1.0, 1.0, 0.5, time_unit=time_unit)


def simulated_counts(hamiltonian, jumps, times, shots=4096, seed=0, time_unit="us", **options):
    jumps = [{"operator": label, "rate": rate} for label, rate in jumps.items()]
    options = {"qubits": len(jumps[0]["operator"]), "state_error": 0.01, "povm_error": 0.04, **options}
    device = LindbladianSimulator(hamiltonian=hamiltonian, jumps=jumps, time_unit=time_unit, **options)
    return device.acquire(Plan(TimeGrid(list(times)), shots, seed=seed)).counts


@cache
def fitted_pair():
    return qlt.fit_device(simulated_counts(*PAIR, [2, 5, 11, 23, 40], 20_000), qlt.DeviceModel(search=False))


def remembering_fit(hamiltonian, jumps, noise=(), systems=(), pulse_length=0.0):
    """``noise`` holds each process's qubit, variance and rate, and ``systems`` a qubit, h, ⟨Z⟩ and two rates."""
    fit = exact_fit(hamiltonian, jumps)
    qubits, systems = len(fit.t1.value), np.reshape(systems, (-1, 5)).astype(float)
    owners, variances, rates = np.reshape(noise, (-1, 3)).astype(float).T
    spectrum = variances * (owners == np.arange(qubits)[:, None])
    environment = Environment(rates, spectrum, systems[:, 0].astype(int), systems[:, 1:])
    dynamics = Dynamics(fit.generator, np.zeros(0), environment, np.zeros((qubits, 2)), pulse_length)
    return replace(fit, dynamics=dynamics, echoed=np.ones(qubits, dtype=bool))


NOISY = Qubit(white=0.002, noise=4.2e-5, spectators=((0.07, 0.5),))
"""With 1/f noise, which is not of the fitted family, and a parity splitting."""


@cache
def fitted_noisy(*pulses):
    """To a decay, a fringe, and sweeps with those numbers of pulses."""
    sweeps = [(0, [("Z-", "Z")], np.linspace(1, 120, 12)), (0, [("X+", "X"), ("X+", "Y")], np.linspace(0.4, 20, 25))]
    sweeps += [(count, [("X+", "X")], np.linspace(4, 80, 14)) for count in pulses]
    return qlt.fit_device(NOISY.measure(sweeps, 4096, seed=1, calibrated=True))


def noisy_infidelity(duration, pulses, pulse_error=0.0):
    """Of ``NOISY``, in closed form."""
    x, _, _ = NOISY.bloch_vector((1, 0, 0), duration, pulses, NOISY.envelope(duration, pulses))
    return 1 - (1 + (2 * x + np.exp(-duration / NOISY.t1)) * (1 - 4 / 3 * pulse_error) ** pulses) / 4


def ibm_like_target(qubits, pulse=60e-9, alignment=1):
    """Fully connected, with IBM's gates, of which only X takes time. Its dt is 1 ns."""
    target = Target(num_qubits=qubits, dt=1e-9, pulse_alignment=alignment)
    singles = ((XGate(), pulse), (SXGate(), 0.0), (RZGate(Parameter("a")), 0.0), (Measure(), 8e-7))
    for gate, duration in singles:
        target.add_instruction(gate, {(q,): InstructionProperties(duration) for q in range(qubits)})
    pairs = [(a, b) for a in range(qubits) for b in range(qubits) if a != b]
    target.add_instruction(CZGate(), {pair: InstructionProperties(0.0) for pair in pairs})
    target.add_instruction(Delay(Parameter("t")), {(q,): None for q in range(qubits)})
    return target
