"""The joint and the local estimator."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.stats import unitary_group

import qlt
from experiments.studies import accuracy
from experiments.studies.models import (
    HARDWARE_GRID,
    RandomLindbladian,
    Scenario,
    Spectator,
    benchmark,
    eternal,
    explicit,
    transmons,
    true_generators,
)
from qlt.algebra.channels import unitary_to_ptm
from qlt.algebra.fidelity import relative_error
from qlt.algebra.pauli import PAULIS
from qlt.estimates import Convergence
from qlt.estimators.generator import curve
from qlt.estimators.generator.joint import _reaches_identity
from qlt.inference.generator_stage import reconstruct_generator
from qlt.notices import kinds, of_kind
from qlt.sources.base import Plan
from qlt.sources.lindbladian import LindbladianSimulator
from tests.devices import resampled, series_of
from tests.inference.sharing import analyze

both = pytest.mark.parametrize("estimator", ["joint", "local"])


def fit(counts, estimator="joint", at=None):
    return analyze(counts, at, estimator, bootstrap=0)


@pytest.mark.slow
@both
@pytest.mark.parametrize("qubits", [1, 2, 3])
def test_a_random_lindbladian_comes_back(qubits, estimator):
    source = RandomLindbladian(qubits, state_error=0, frequency=1, rate=0.3, jumps=3)
    device = Scenario(source, explicit([0.1, 0.15, 0.4]), None).acquire(qubits)
    result = without_a_branch(device.counts, {"joint": qlt.Joint(), "local": qlt.Local()}[estimator])
    assert relative_error(result.generators, device.truth.generators).max() < 1e-3


@pytest.mark.slow
@both
def test_the_eternal_negative_rate_comes_back(estimator):
    result = fit(Scenario(eternal(state_error=0), explicit(np.linspace(0, 1.5, 16)), None).acquire(0).counts, estimator)
    expected = np.c_[np.ones((16, 2)), -np.tanh(result.times)]
    np.testing.assert_allclose(result.terms.rates.value, expected, atol=0.02)


@pytest.mark.slow
def test_the_error_on_the_benchmark():
    joint, local = np.mean([accuracy.direct_errors(benchmark(), seed) for seed in range(6)], axis=0)
    assert joint < 0.08 and joint < local / 2


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in accuracy.scenarios() if "paper" not in name])
def test_joint_is_no_worse_than_local(name):
    joint, local = np.mean([accuracy.direct_errors(accuracy.scenarios()[name], seed) for seed in range(2)], axis=0)
    assert joint < min(local, 0.12)


@pytest.mark.slow
@both
def test_a_fixed_circuit_before_the_wait_does_not_matter(estimator):
    truth = Scenario(transmons(), explicit([0.2, 1, 2, 3])).acquire(0).truth
    circuit = 0.9 * unitary_to_ptm(unitary_group.rvs(4, random_state=0))
    circuit[0, 0] = 1
    result = fit(resampled(truth, 100_000, maps=truth.maps @ circuit), estimator)
    assert relative_error(result.generators, truth.generators).max() < 0.03


@both
def test_short_steps_unwind_the_long_ones(estimator):
    """The long steps turn by 11 and 23 radians."""
    device = Scenario(transmons(1, speed=12), explicit([0, 0.05, 0.1, 1.1, 3.1]), 10_000).acquire(0)
    result = fit(device.counts, estimator, [0.07, 0.6, 2.5])
    np.testing.assert_allclose(result.terms.hamiltonian.value[:, 2], 12 * np.pi * 0.15, rtol=0.02)


@both
def test_a_step_of_half_a_turn_gives_a_warning(estimator):
    result = fit(Scenario(transmons(1), explicit(np.arange(3) / 0.3)).acquire(0).counts, estimator)
    assert kinds(result.warnings)[0] == "ambiguous_branch"


@pytest.mark.slow
@both
def test_only_the_singular_time_is_undetermined(estimator):
    device = Scenario(Spectator(1, 0.02, 0.05), explicit(np.arange(21) / 8), 100_000).acquire(0)
    result = fit(device.counts, estimator, [0.5, 1.25, 2])
    assert [bool(reason) for reason in result.undetermined] == [False, True, False]
    assert relative_error(result.generators[::2], device.truth.generators[[4, 16]]).max() < 0.1
    entry = result.summary()["generators"][1]
    assert entry["hamiltonian"]["Z"]["value"] is None and "singular" in entry["reason"]
    assert "t = 1.25" in of_kind("undetermined_generator", result.warnings)[0]


def test_joint_gives_the_generator_between_the_measured_times():
    source, between = transmons(1, "20 * sin(1.5 * t)**2", state_error=0), [0.33, 0.77, 1.41]
    counts = Scenario(source, explicit(np.linspace(0, 1.6, 17)), None).acquire(0).counts
    truth = Scenario(source, explicit(between)).acquire(0).truth
    assert relative_error(without_a_branch(counts, qlt.Joint(), between).generators, truth.generators).max() < 0.005


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 100), st.sampled_from([1e-9, 1e-6, 1e3]), st.sampled_from([qlt.Joint(), qlt.Local()]))
def test_the_unit_of_time_only_scales_the_generator(seed, unit, estimator):
    counts = Scenario(transmons(1, "6 * sin(1.5 * t)**2")).acquire(seed).counts
    plain, scaled = (without_a_branch(replace(counts, times=counts.times * each), estimator) for each in (1, unit))
    np.testing.assert_allclose(scaled.generators * unit, plain.generators, atol=2e-3)


@pytest.mark.slow
@both
@pytest.mark.parametrize("unit", [1e-9, 1e-6, 1e3])
def test_the_unit_of_time_only_scales_an_analysis(unit, estimator):
    counts = Scenario(transmons(1, "6 * sin(1.5 * t)**2")).acquire(0).counts
    plain, scaled = (fit(replace(counts, times=counts.times * each), estimator) for each in (1.0, unit))
    np.testing.assert_allclose(scaled.generators * unit, plain.generators, atol=2e-3)
    np.testing.assert_allclose(scaled.markovian_fit.generator * unit, plain.markovian_fit.generator, atol=2e-3)


@pytest.mark.slow
def test_a_sparse_subset_leans_on_positivity_and_says_so():
    device = transmons().acquire(Plan(HARDWARE_GRID, 100, subset=120))
    result = qlt.analyze(device.counts, HARDWARE_GRID.times, bootstrap=20)
    assert relative_error(result.generators, device.truth.generators[0]).max() < 0.1
    assert "projected_maps" in kinds(result.warnings)
    assert np.isfinite(result.terms.rates.low).all() and result.markovian_fit.p_value > 1e-3
    # No map is determined, so only the tests aimed at each qubit could be made.
    assert (
        result.verdict.result == "not_detected" and not result.verdict.tested and result.verdict.detectable_rate is None
    )


@pytest.mark.slow
def test_three_times_follow_a_generator_that_changes():
    source = LindbladianSimulator(1, 0, hamiltonian={"Z": "0.5 + 0.3 * t"})
    device = Scenario(source, explicit([0, 1, 2]), 10**6).acquire(0)
    assert relative_error(fit(device.counts).generators, device.truth.generators).max() < 0.01


@pytest.mark.slow
@both
def test_noisy_short_steps_still_keep_long_gaps_off_the_principal_branch(estimator):
    source = LindbladianSimulator(1, 0, hamiltonian={"Z": "1 + 0.1 * sin(t / 6)"})
    times = np.add.outer([1, 10, 20], [-0.1, 0, 0.1]).ravel()
    result = fit(Scenario(source, explicit(times), 4096).acquire(0).counts, estimator, [5])
    assert result.terms.hamiltonian.value[0, 2] == pytest.approx(1.07, abs=0.05)
    assert result.markovian_fit.hamiltonian.value[2] == pytest.approx(1.05, abs=0.05)


def without_a_branch(counts, estimator, at=None):
    """The steps alone, with no device model to choose among the aliases."""
    series = series_of(counts)
    return reconstruct_generator(series, None, series.times if at is None else np.array(at), estimator, 0, 0)


@pytest.mark.parametrize("estimator", [qlt.Joint(), qlt.Local()])
def test_steps_of_half_a_turn_give_a_warning_and_no_number_and_long_ones_cannot_stand_in(estimator):
    counts = Scenario(transmons(1), explicit(np.array([0, 1, 3, 4]) / 0.3)).acquire(0).counts
    result = without_a_branch(counts, estimator)
    assert np.isnan(result.generators).all() and kinds(result.warnings)[0] == "ambiguous_branch"


def test_an_aliased_frequency_on_an_uneven_grid_is_noticed():
    source = LindbladianSimulator(1, hamiltonian={"Z": 2.5})
    counts = Scenario(source, explicit([0, 1, 2.3, 3.1, 4.7, 5.5, 7.2, 8])).acquire(0).counts
    assert "poor_generator_fit" in kinds(without_a_branch(counts, qlt.Joint()).warnings)


@both
@pytest.mark.parametrize(
    ("times", "speed"), [([1, 6, 11, 16, 21], 0.41), ([1, 5, 10, 20], 0.94), ([0, 1, 2.3, 3.1, 4.7, 5.5], 2.5)]
)
def test_the_generator_takes_the_branch_of_the_device_model(times, speed, estimator):
    source = transmons(1, "0.3", speed=speed / (0.15 * np.pi))
    result = fit(Scenario(source, explicit(times), 4096).acquire(0).counts, estimator)
    np.testing.assert_allclose(result.terms.hamiltonian.value[:, 2], speed, atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [qlt.Joint(), qlt.Local()])
def test_a_qubit_that_does_nothing_gets_no_warning_of_aliases(estimator):
    idle = Scenario(LindbladianSimulator(1), explicit([0.1, 0.2, 1, 1.1, 3, 6]))
    assert not any(without_a_branch(idle.acquire(seed).counts, estimator).warnings for seed in range(6))


@pytest.mark.parametrize("fault", ["dead readout", "ten shots", "no coherence", "lone sweep"])
def test_poor_data_give_each_warning_once_and_none_of_branches(fault):
    source = transmons(1, "300") if fault == "no coherence" else transmons(1)
    counts = Scenario(source, explicit([1, 2, 3, 4]), 10 if fault == "ten shots" else 1024).acquire(0).counts
    if fault == "dead readout":
        truth = Scenario(source, explicit(counts.times)).acquire(0).truth
        counts = resampled(truth, povm=np.array([0.7 * np.eye(2), 0.3 * np.eye(2)]))
    elif fault == "lone sweep":
        table = np.zeros_like(counts.table)
        table[:, 1, 2] = counts.table[:, 1, 2]
        counts = replace(counts, table=table)
    result = qlt.analyze(counts, bootstrap=5, verdict_samples=39)
    found = kinds(result.warnings)
    # A sweep has no generator to warn of, so only the result holds the reason.
    assert ("undetermined_generator" in found) == (not result.swept) and "ambiguous_branch" not in found
    assert not any("branch" in reason for reason in result.undetermined)
    assert any("needs an X+ or X- preparation" in each for each in result.undetermined) == (fault == "lone sweep")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "gain"), [(Scenario(transmons(1), explicit([1, 1.5, 2])), 0.8), (benchmark(), 0.9)]
)
def test_the_anchor_sharpens_the_generator_and_can_be_turned_off(scenario, gain):
    devices = [scenario.acquire(seed) for seed in range(8 // scenario.source.qubits**2)]

    def error(estimator):
        fits = [without_a_branch(each.counts, estimator, each.centres) for each in devices]
        pairs = zip(fits, devices, strict=True)
        return np.mean([relative_error(one.generators, true_generators(each, one.times)) for one, each in pairs])

    assert error(qlt.Joint()) < gain * error(qlt.Joint(anchor=False))


@pytest.mark.slow
def test_a_small_gate_before_the_wait_is_not_taken_for_the_identity():
    truth = Scenario(transmons()).acquire(0).truth
    gate = unitary_to_ptm(np.kron(expm(-0.025j * PAULIS["X"]), np.eye(2)))
    counts = resampled(truth, maps=truth.maps @ gate)
    np.testing.assert_allclose(fit(counts).generators, fit(counts, qlt.Joint(anchor=False)).generators, atol=1e-3)


@pytest.mark.slow
def test_a_gate_of_a_twentieth_radian_mostly_fails_the_anchor_even_on_one_qubit():
    truth, gate = Scenario(transmons(1)).acquire(0).truth, unitary_to_ptm(expm(-0.025j * PAULIS["X"]))

    def passes(maps, seed):
        series, rng = series_of(resampled(truth, seed=seed, maps=maps)), np.random.default_rng(0)
        return _reaches_identity(curve.MapCurve(series, curve.draw_probes(series, rng), 0), series, rng)

    assert sum(passes(truth.maps @ gate, seed) for seed in range(12)) <= 5
    assert sum(passes(truth.maps, seed) for seed in range(6)) >= 5


@pytest.mark.slow
def test_fitting_the_constant_again_sharpens_a_generator_with_a_revival(monkeypatch):
    spectator = accuracy.scenarios()["spectator"]
    twice = accuracy.direct_errors(spectator, 0)[0]
    monkeypatch.setattr(curve, "refine_constant", lambda evolution, *_: (evolution, Convergence()))
    assert twice < 0.97 * accuracy.direct_errors(spectator, 0)[0]


def test_each_time_borrows_what_its_own_settings_lack():
    device = Scenario(transmons(1, "3"), explicit(np.linspace(0, 8, 15)), 50_000).acquire(0)
    kept = np.random.default_rng(0).random((15, 6, 3, 1)) < 0.75
    result = fit(qlt.Counts(device.counts.times, device.counts.table * kept, device.counts.calibration), at=[2, 4])
    assert not result.maps.determined.all()
    assert relative_error(result.generators, device.truth.generators[0]).max() < 0.03
