"""The maps of waits with pulses and memory, against QuTiP, trajectories of noise and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
import qutip
from hypothesis import example, given
from hypothesis import strategies as st

from qlt.algebra.channels import ptm_to_choi
from qlt.algebra.lindblad import generator_from_operators
from qlt.algebra.pauli import pauli_labels
from qlt.counts.sequences import AXES, PulseSequence
from qlt.device.model.dynamics import Dynamics
from qlt.device.model.environment import Environment, tls_envelopes, tls_factors
from qlt.device.model.spectrum import decay_exponents, spectral_densities, toggling

SPINS = {"I": qutip.qeye(2), "X": qutip.sigmax(), "Y": qutip.sigmay(), "Z": qutip.sigmaz()}
SPINS |= {"-": qutip.destroy(2), "+": qutip.create(2)}


def on(label):
    return qutip.tensor([SPINS[letter] for letter in label])


def generator(hamiltonian, jumps):
    return generator_from_operators(
        sum(value * on(label).full() for label, value in hamiltonian.items()),
        [(rate, on(label).full()) for label, rate in jumps.items()],
    )


def by_qutip(hamiltonian, jumps, sequence, time, hidden, overrotation=0.0):
    """The PTM on the first spins, whose others start with the polarizations ``hidden``."""
    spins = len(next(iter(hamiltonian)))
    qubits = spins - len(hidden)
    liouvillian = qutip.liouvillian(
        sum(value * on(label) for label, value in hamiltonian.items()),
        [np.sqrt(rate) * on(label) for label, rate in jumps.items()],
    )
    trains = PulseSequence.parse(sequence, qubits).trains
    pulses = sorted((centre, qubit, axis) for qubit, train in enumerate(trains) for axis, centre in train)
    evolution, now = qutip.to_super(on("I" * spins)), 0
    for centre, qubit, axis in pulses:
        x, y = (on("I" * qubit + letter + "I" * (spins - qubit - 1)) for letter in "XY")
        turn = (-0.5j * (np.pi + overrotation) * (np.cos(AXES[axis]) * x + np.sin(AXES[axis]) * y)).expm()
        evolution, now = qutip.to_super(turn) * (liouvillian * (centre - now) * time).expm() * evolution, centre
    evolution = (liouvillian * (1 - now) * time).expm() * evolution
    states = [(SPINS["I"] + z * SPINS["Z"]) / 2 for z in hidden]
    outputs = [evolution(qutip.tensor(on(label), *states)) for label in pauli_labels(qubits)]
    rows = [on(label + "I" * len(hidden)) for label in pauli_labels(qubits)]
    return np.array([[(row * output).tr().real for output in outputs] for row in rows]) / 2**qubits


@pytest.mark.slow
@pytest.mark.parametrize("sequence", ["free", "echo", "xy4/udd3", "Y@0.2 -X@0.9/free"])
def test_coupled_qubits_beside_two_switching_systems_are_those_of_the_whole_space(sequence):
    own, decays = {"ZI": 0.4, "IZ": -0.3, "ZZ": 0.2}, {"-I": 0.05, "+I": 0.01, "I-": 0.03, "IZ": 0.02}
    systems = np.array([[0.25, 0.3, 0.08, 0.02], [-0.4, -0.9, 0.0, 0.05]])
    environment = replace(Environment.absent(2), tls_qubits=np.array([0, 1]), tls=systems)
    ours = Dynamics(generator(own, decays), np.zeros(0), environment, np.zeros((2, 2))).maps([7.0], sequence)[0]
    hamiltonian = {label + "II": value for label, value in own.items()} | {"ZIZI": 0.25, "IZIZ": -0.4}
    jumps = {label + "II": rate for label, rate in decays.items()} | {"II-I": 0.08, "II+I": 0.02, "III+": 0.05}
    np.testing.assert_allclose(ours, by_qutip(hamiltonian, jumps, sequence, 7.0, [0.3, -0.9]), atol=1e-7)


@pytest.mark.parametrize("sequence", ["free", "cpmg3", "xy8"])
def test_a_detuned_defect_under_pulses_that_turn_too_far(sequence):
    hamiltonian, jumps = {"ZI": 0.1, "IZ": 0.4, "XX": 0.15, "YY": 0.15}, {"-I": 0.02, "I-": 0.07, "IZ": 0.01}
    dynamics = Dynamics(generator(hamiltonian, jumps), np.array([0.8]), Environment.absent(1), np.array([[0.05, 0]]))
    np.testing.assert_allclose(
        dynamics.maps([9.0], sequence)[0], by_qutip(hamiltonian, jumps, sequence, 9, [0.8], 0.05), atol=1e-7
    )


@pytest.mark.slow
@pytest.mark.parametrize(("sequence", "length"), [("free", 0), ("echo", 0), ("udd4", 0), ("cpmg4", 1.0)])
def test_gaussian_noise_decays_as_its_trajectories_do(sequence, length):
    rng, rate, variance, time, steps = np.random.default_rng(0), 0.5, 0.2, 8.0, 800
    centres = np.array([pulse.centre for pulse in PulseSequence.parse(sequence, 1).trains[0]]) * time
    offsets = (np.arange(steps)[:, None] + 0.5) * time / steps - centres
    signs = (-1.0) ** np.sum(offsets > 0, axis=1) * (abs(offsets) > length / 2).all(axis=1)
    kept, noise, phases = np.exp(-rate * time / steps), rng.normal(0, variance**0.5, 20_000), 0
    for sign in signs:
        noise = kept * noise + rng.normal(0, np.sqrt(variance * (1 - kept**2)), len(noise))
        phases += sign * noise * time / steps
    environment = replace(Environment.absent(1), noise_rates=np.array([rate]), noise_variances=np.array([[variance]]))
    ptm = Dynamics(np.zeros((4, 4)), np.zeros(0), environment, np.zeros((1, 2)), length).maps([time], sequence)[0]
    assert -np.log(ptm[1, 1]) == pytest.approx(np.var(phases) / 2, rel=0.04)


def test_the_spectral_density_adds_up_to_the_variance_and_gives_the_white_limit():
    frequencies = np.geomspace(1e-7, 1e5, 4000)
    density = spectral_densities(np.array([0.3]), frequencies)[:, 0]
    assert np.trapezoid(density, frequencies) == pytest.approx(1 / (2 * np.pi) ** 2, rel=1e-4)
    exponent = decay_exponents(np.array([0.3]), toggling([], np.array([1e5]))).item()
    assert exponent / 1e5 == pytest.approx(np.pi**2 * density[0], rel=1e-3)


def test_the_envelope_of_a_switching_system_touches_the_crests_of_its_beats():
    system, pieces = np.array([1.0, 0.2, 0.03, 0.01]), toggling([], np.linspace(0, 40, 4001))
    ratios = abs(tls_factors(system, pieces)) / tls_envelopes(system, pieces)
    assert ratios.max() == pytest.approx(1, abs=1e-3) and ratios[-400:].max() > 0.999 and ratios.min() < 0.25


@pytest.mark.slow
@given(
    st.lists(st.floats(0, 2), min_size=8, max_size=8),
    st.floats(-1, 1),
    st.sampled_from(["free", "echo", "xy4", "udd5"]),
    st.floats(0, 20),
)
@example([0.0] * 8, 0.0, "free", 5e-324)
def test_every_wait_is_a_channel(sizes, polarization, sequence, time):
    h, down, coupling, falls, rises, static, slow, loss = sizes
    tls = np.array([[coupling, polarization, falls, rises]])
    environment = Environment(np.array([0, 0.7]), np.array([[static, slow]]), np.zeros(1, dtype=int), tls)
    dynamics = Dynamics(generator({"Z": h}, {"-": down}), np.zeros(0), environment, np.array([[0.1, loss]]), 0.1)
    ptm = dynamics.maps([time], sequence)[0]
    assert np.linalg.eigvalsh(ptm_to_choi(ptm)).min() > -1e-6 and ptm[0] == pytest.approx([1, 0, 0, 0], abs=1e-6)
