"""Slow noise and hidden systems, on simulated counts that share no code with the model."""

from dataclasses import replace

import numpy as np
import pytest

import qlt
from experiments.studies import causes
from experiments.studies.memory import random_qubit
from experiments.studies.models import Scenario, explicit, on, transmons
from experiments.studies.remembering import ONE_OVER_F, STEADY, TWO_SPECTATORS, lab_sweeps, tomography
from tests.device.test_causes import beside_a_defect
from tests.device.test_device import assert_near, says

GRID = np.arange(1, 21) * 1.5


def plain(fit):
    return len(fit.terms) == 4 and fit.circuit is None and not fit.general


@pytest.mark.slow
@pytest.mark.parametrize("qubit", [ONE_OVER_F, TWO_SPECTATORS], ids=["1/f", "two spectators"])
def test_three_sweeps_give_t1_t2_and_the_echo(qubit):
    fit = qlt.fit_device(qubit.measure(lab_sweeps(qubit), 4096, 0))
    for estimate, truth in (
        (fit.t1, qubit.t1),
        (fit.t2, qubit.coherence_time(0)),
        (fit.t2_echo, qubit.coherence_time(1)),
    ):
        assert_near(estimate, truth, 0.02)
    splittings = sorted(each.frequency.value for each in fit.hidden_systems)
    assert splittings == pytest.approx([zeta for zeta, _ in qubit.spectators], rel=0.02)
    assert plain(fit) and bool(fit.spectra) == bool(qubit.noise) and fit.echoed[0]


@pytest.mark.slow
def test_the_errors_of_t2_and_of_the_echo_are_the_size_that_their_intervals_say():
    sweeps, truth = lab_sweeps(ONE_OVER_F), [ONE_OVER_F.coherence_time(pulses) for pulses in (0, 1)]
    fits = [qlt.fit_device(ONE_OVER_F.measure(sweeps, 1000, seed)) for seed in range(10)]
    scores = [
        (e.value - t) / (e.high - e.low) * 3.92 for f in fits for e, t in zip((f.t2, f.t2_echo), truth, strict=True)
    ]
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.4


@pytest.mark.slow
def test_the_spectrum_is_the_true_one_and_predicts_a_sequence_that_was_not_measured():
    sweeps = [*lab_sweeps(ONE_OVER_F), (8, [("X+", "X")], np.linspace(1, 120, 30))]
    fit = qlt.fit_device(ONE_OVER_F.measure(sweeps, 20_000, 0))
    (spectrum,), times = fit.spectra, np.array([10.0, 30, 60])
    truth = ONE_OVER_F.noise / spectrum.frequencies
    assert np.median(abs(np.log(spectrum.density.value / truth))) < 0.2
    assert np.mean((spectrum.density.low < truth) & (truth < spectrum.density.high)) > 0.8
    predicted = fit.dynamics.maps(times, "cpmg4")[:, 1, 1]
    assert predicted == pytest.approx([ONE_OVER_F.envelope(time, 4) for time in times], abs=0.01)


@pytest.mark.slow
def test_free_waits_give_the_same_t2_on_any_grid_and_only_bound_the_echo():
    for last in (12, 24):
        result = qlt.analyze(ONE_OVER_F.measure(tomography(np.linspace(2, last, 12)), 4096, 0, True), [], bootstrap=10)
        fit = result.markovian_fit
        assert_near(fit.t2, ONE_OVER_F.coherence_time(0), 0.02)
        assert fit.t2_echo.low[0] <= fit.t2.low[0] and fit.t2_echo.high[0] >= 2 * ONE_OVER_F.t1 * 0.95
        assert not fit.echoed[0] and plain(fit) and not says(fit, "t2_beyond_waits")
        assert (result.verdict.result, result.verdict.correlated_noise) == ("not_detected", (1,))


def test_a_t2_far_beyond_the_last_wait_says_so_and_allows_for_the_shape():
    fit = qlt.fit_device(ONE_OVER_F.measure(tomography(np.linspace(0.12, 2.6, 15)), 4096, 0, True))
    assert says(fit, "t2_beyond_waits") and fit.t2.low[0] < ONE_OVER_F.coherence_time(0) < fit.t2.high[0]


@pytest.mark.slow
def test_an_echo_alone_only_bounds_t2():
    fit = qlt.fit_device(ONE_OVER_F.measure(lab_sweeps(ONE_OVER_F)[2:], 4096, 0))
    assert_near(fit.t2_echo, ONE_OVER_F.coherence_time(1))
    assert np.isnan(fit.t2.value[0]) and fit.t2.high[0] == fit.t2_echo.high[0]


@pytest.mark.slow
def test_a_steady_qubit_gets_no_memory():
    fits = [qlt.fit_device(STEADY.measure(lab_sweeps(STEADY), 4096, seed)) for seed in range(8)]
    assert sum(bool(fit.spectra or fit.hidden_systems or fit.sweeps) for fit in fits) <= 1


@pytest.mark.slow
@pytest.mark.parametrize("spectators", [TWO_SPECTATORS.spectators, ((0.15, 0.04),)], ids=["two", "barely excited"])
def test_every_spectator_is_a_cause_in_the_verdict(spectators):
    counts = replace(TWO_SPECTATORS, spectators=spectators).measure(tomography(GRID), 4096, 0, True)
    result = qlt.analyze(counts, [], bootstrap=10)
    found = sorted(result.verdict.causes, key=lambda each: each.frequency.value)
    for cause, (zeta, excitation) in zip(found, spectators, strict=True):
        assert_near(cause.frequency, zeta, 0.02)
        assert cause.excitation.value == pytest.approx(excitation, abs=0.02)
    assert_near(result.markovian_fit.t2, 37.5, 0.02)
    assert result.verdict.result == "non_markovian" and plain(result.markovian_fit)


@pytest.mark.slow
def test_sweeps_alone_give_the_signed_rate_of_a_spectator():
    qubit = replace(TWO_SPECTATORS, spectators=((0.05, 0.2),))
    own = qlt.fit_device(qubit.measure(lab_sweeps(qubit)[:2], 4096, 0)).time_local
    # With the coherence c, the jump Z/√2 has the rate −d ln|c|/dt less half of 1/T1.
    beat = abs(0.8 + 0.2 * np.exp(2j * np.pi * 0.05 * np.add.outer([-1e-4, 1e-4], own.times)))
    truth = np.minimum(qubit.white - np.diff(np.log(beat), axis=0)[0] / 2e-4, 0)
    lowest = own.rates[:, -1]
    assert np.std(lowest.value - truth) < 0.2 * np.std(truth) and lowest.high[truth[:25].argmin()] < -0.04
    assert np.mean((lowest.low <= truth + 1e-6) & (truth - 1e-6 <= lowest.high)) > 0.85


@pytest.mark.slow
def test_a_spectator_that_relaxes_is_told_from_one_that_stays():
    source = transmons(1)
    hamiltonian = {"ZI": 0.1, "ZZ": np.pi / 2 * 0.08}
    jumps = [{"operator": "-I", "rate": 0.01}, {"operator": "I-", "rate": 0.03}]
    source = replace(source, hamiltonian=hamiltonian, jumps=jumps, hidden_qubits=1, hidden_excitation=0.7)
    (cause,) = qlt.fit_device(Scenario(source, explicit(2 * GRID), 4096).acquire(0).counts).hidden_systems
    assert_near(cause.relaxation, 0.03)
    assert_near(cause.excitation, 0.7)


@pytest.mark.slow
def test_a_detuned_defect_is_named_with_its_detuning():
    counts = Scenario(beside_a_defect(50, 37.5, 0.02, 0.1, 0.1, 0.03), explicit(GRID), 4096).acquire(0).counts
    fit = qlt.fit_device(counts)
    (cause,) = fit.hidden_systems
    assert cause.kind == "exchange" and fit.circuit is None and fit.t1.low[0] < 50 < fit.t1.high[0]
    assert_near(cause.frequency, 0.1, 0.02)
    assert_near(cause.detuning, 0.1, 0.02)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 7, 25, 26])
def test_the_beats_of_one_quadrature_are_followed_without_bending_spam(seed):
    qubit, sweeps = random_qubit(np.random.default_rng(seed))
    fit = qlt.fit_device(qubit.measure(sweeps, 5000, seed))
    assert_near(fit.t1, qubit.t1, 0.03)
    assert_near(fit.t2_echo, qubit.coherence_time(1), 0.03)
    assert plain(fit) and fit.p_value > 1e-3 and len(fit.hidden_systems) == len(qubit.spectators)


@pytest.mark.slow
def test_one_spectator_beside_two_coupled_qubits_stays_one():
    fit = qlt.fit_device(causes.scenarios()["dispersive, 2 qubits"].acquire(0).counts)
    assert len(fit.hidden_systems) == 1
    assert_near(fit.detunings, [0.15, -0.09], 0.01)


def with_memory(qubits, order):
    """Transmons of which the first has a spectator and the second static noise, with qubit k in place order[k]."""

    def placed(label):
        return on(len(label), {order[k] if k < qubits else k: letter for k, letter in enumerate(label)})

    source = transmons(qubits)
    hamiltonian = {label + "I": value for label, value in source.hamiltonian.items()}
    hamiltonian[on(qubits + 1, {0: "Z", qubits: "Z"})] = np.pi / 2 * 0.11
    jumps = [{**jump, "operator": jump["operator"] + "I"} for jump in source.jumps]
    jumps.append({"operator": on(qubits + 1, {1: "Z"}), "rate": "t / 200"})
    jumps = [{**jump, "operator": placed(jump["operator"])} for jump in jumps]
    return replace(source, hamiltonian={placed(k): v for k, v in hamiltonian.items()}, jumps=jumps, hidden_qubits=1)


@pytest.mark.slow
@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_memory_stays_with_its_qubit_in_any_order(order):
    fit = qlt.fit_device(Scenario(with_memory(2, order), explicit(np.arange(1, 13) * 1.5)).acquire(0).counts)
    assert [each.qubit - 1 for each in (*fit.hidden_systems, *fit.spectra)] == list(order)
    # The second T2 solves t/25 + t²/200 = 1.
    assert_near(fit.t2[list(order)], [12, 100 * (np.sqrt(0.04**2 + 0.02) - 0.04)], 0.02)
    assert_near(fit.t1[list(order)], [20, 35], 0.02)
