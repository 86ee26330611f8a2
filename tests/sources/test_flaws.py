from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import PTM, Operator
from scipy.linalg import expm

from experiments.studies.models import Scenario, explicit, transmons
from qlt.algebra.pauli import PAULIS
from qlt.counts.pulses import apply_each, gather_each, pulse_maps, pulsed_spam
from qlt.counts.settings import BASES, PREPARATIONS, measured_effects, prepared_states
from qlt.errors import QltError
from qlt.sources.environment import EnvironmentSimulator
from qlt.sources.flaws import Flaws
from qlt.sources.lindbladian import LindbladianSimulator

TIMES = np.linspace(1, 20, 200)


def flawed(times=TIMES, shots=100, **flaws):
    return Scenario(replace(transmons(1), flaws=Flaws(**flaws)), explicit(times), shots).acquire(0)


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_a_pulse_overshoots_and_leans_as_its_unitary_does(seed):
    errors = np.random.default_rng(seed).normal(0, 0.2, (7, 2))
    played = [*list(PREPARATIONS.values())[1:], *list(BASES.values())[:2]]
    for ptm, (theta, phi), (angle, lean) in zip(np.vstack(pulse_maps(errors))[1:-1], played, errors, strict=True):
        axis = np.cos(lean) * (np.cos(phi) * PAULIS["X"] + np.sin(phi) * PAULIS["Y"]) + np.sin(lean) * PAULIS["Z"]
        unitary = expm(-0.5j * (theta + angle * theta / (np.pi / 2)) * axis)
        np.testing.assert_allclose(ptm, PTM(Operator(unitary)).data.real, atol=1e-12)


def test_perfect_pulses_give_the_ideal_settings():
    state, *povm = np.random.default_rng(0).normal(size=(5, 16))
    states, effects = pulsed_spam(state, np.array(povm), np.zeros((2, 7, 2)))
    np.testing.assert_allclose(states, prepared_states(state), atol=1e-12)
    np.testing.assert_allclose(effects, measured_effects(np.array(povm)), atol=1e-12)


def test_gathering_is_the_transpose_of_applying():
    rng = np.random.default_rng(0)
    vectors, maps, values = rng.normal(size=(2, 64)), rng.normal(size=(3, 3, 4, 4)), rng.normal(size=(2, 27, 64))
    assert np.vdot(apply_each(vectors, maps), values) == pytest.approx(np.vdot(vectors, gather_each(values, maps)))


def test_an_overshoot_shows_in_the_calibration():
    source = LindbladianSimulator(1, 0, 0, flaws=Flaws(pulse_angle=0.1))
    device = Scenario(source, explicit([1]), None).acquire(0)
    z_minus = device.counts.calibration[1, 2]
    assert z_minus[0] / z_minus.sum() == pytest.approx(np.sin(device.truth.pulses[0, 0, 0]) ** 2, rel=1e-6)


def test_each_wait_meets_another_t1_and_frequency():
    maps = flawed(t1_wander=0.15, frequency_wander=0.002).truth.maps
    assert np.log(-np.log(maps[:, 3, 3]) / TIMES * 20).std() == pytest.approx(0.15, rel=0.15)
    slip = np.angle((maps[:, 1, 1] + 1j * maps[:, 2, 1]) * np.exp(-2j * np.pi * 0.15 * TIMES))
    assert (slip / (2 * np.pi * TIMES)).std() == pytest.approx(0.002, rel=0.15)


@pytest.mark.parametrize(
    ("flaw", "plain", "written"),
    [
        ("t1_wander", ("I-", 0.1), ({"I-": 1}, 0.1)),
        ("t1_wander", ("I-", 0.1), ({"IX": 1, "IY": "1j"}, 0.025)),
        ("dephasing_wander", ("ZI", 0.1), ({"II": 0.5, "ZI": -0.5}, 0.4)),
    ],
)
def test_a_jump_wanders_however_it_is_written(flaw, plain, written, caplog):
    def maps(operator, rate, size):
        source = LindbladianSimulator(2, jumps=[{"operator": operator, "rate": rate}], flaws=Flaws(**{flaw: size}))
        return Scenario(source, explicit([2, 5]), 10).acquire(0).truth.maps

    np.testing.assert_allclose(maps(*written, 0.3), maps(*plain, 0.3), atol=1e-12)
    assert abs(maps(*written, 0.3) - maps(*written, 0)).max() > 1e-3 and not caplog.text
    maps("--", 0.1, 0.3)
    assert f"flaws.{flaw} has no effect" in caplog.text


def test_passes_are_jobs_with_one_t1_each():
    counts = flawed([5, 10], None, t1_wander=0.2, passes=3).counts
    decays = []
    for job in counts.jobs:
        ground = {tuple(setting): row[0] / row.sum() for setting, row in zip(job.settings, job.counts, strict=True)}
        start, early, late = (ground[time, 0, 2] - ground[time, 1, 2] for time in (-1, 0, 1))
        assert late / early == pytest.approx(early / start, rel=1e-3)
        decays.append(late / early)
    assert len(decays) == 3 and np.ptp(decays) > 0.01


def test_only_a_broken_time_changes():
    sound, broken = flawed([1, 2, 3]).counts.table, flawed([1, 2, 3], broken_times=[2]).counts.table
    assert (sound != broken).any(axis=(1, 2, 3)).tolist() == [False, True, False]
    with pytest.raises(QltError, match="not a time of the grid"):
        flawed([1, 2, 3], broken_times=[2.5])


def test_a_hidden_neighbour_makes_the_coherence_beat():
    source = LindbladianSimulator(1, hamiltonian={"ZZ": np.pi / 2 * 0.1}, hidden_qubits=1)
    truth = Scenario(source, explicit([1, 3, 8])).acquire(0).truth
    np.testing.assert_allclose(truth.maps[:, 1, 1], np.cos(np.pi * 0.1 * truth.times), atol=1e-12)
    np.testing.assert_allclose(truth.generators[:, 1, 1], -np.pi * 0.1 * np.tan(np.pi * 0.1 * truth.times), atol=1e-9)


def test_a_simulator_without_a_t1_cannot_wander():
    with pytest.raises(QltError, match="source=lindbladian"):
        Scenario(EnvironmentSimulator(1, flaws=Flaws(t1_wander=0.1))).acquire(0)
