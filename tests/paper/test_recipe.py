"""``estimator=paper`` from counts to generators."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from qlt.algebra.fidelity import relative_error
from qlt.counts.reading.reader import read_counts
from qlt.errors import QltError
from qlt.estimators.optimizers import Adam, Direct
from qlt.estimators.paper.choices import Paper
from qlt.inference.analyze import analyze
from qlt.inference.paper import bootstrap as paper_bootstrap
from qlt.inference.paper.recipe import paper_recipe
from qlt.notices import kinds, of_kind
from qlt.sources.base import Plan
from qlt.sources.environment import EnvironmentSimulator
from qlt.sources.grids import TimeGrid
from qlt.sources.lindbladian import LindbladianSimulator

ALL_ROWS, DIRECT = Paper(calibration="all"), Direct()
BRISK = Adam(tolerance=0.03)
"""The last digits of a loss take most of the steps."""
PERFECT = {"state_error": 0.0, "povm_error": 0.0}


def qubit(times=(1.0,), dt=(0.1,), shots=10_000, seed=0, frequency=0.5, decay=0.3, **plan):
    source = LindbladianSimulator(
        1, 0.0, 0.05, model_seed=0, hamiltonian={"Z": frequency}, jumps=[{"operator": "-", "rate": decay}]
    )
    return source.acquire(Plan(TimeGrid(times, dt), shots, seed=seed, **plan))


def fit(counts, at=None, estimator=ALL_ROWS, optimizer=DIRECT, samples=0, seed=0):
    return paper_recipe(counts, at, estimator, optimizer, None, samples, seed)


def random_lindbladian(qubits):
    """Every Hamiltonian term, and jump operators whose complex coefficients fill the Kossakowski matrix."""
    rng = np.random.default_rng(qubits)
    labels = ["".join(rng.choice(list("IXYZ"), qubits)) for _ in range(12)]
    jumps = [{"rate": 0.03, "operator": {label: complex(*rng.normal(size=2)) for label in labels}} for _ in range(3)]
    hamiltonian = {label: rng.normal() for label in labels}
    return LindbladianSimulator(qubits, **PERFECT, hamiltonian=hamiltonian, jumps=jumps)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("qubits", "difference", "dt", "optimizer", "error"),
    [
        (1, "forward", 0.001, Adam(), 0.02),
        (2, "central", 0.01, BRISK, 0.002),
        (2, "forward", 0.001, DIRECT, 0.02),
        (3, "central", 0.001, DIRECT, 0.02),
    ],
)
def test_a_random_lindbladian_comes_back(qubits, difference, dt, optimizer, error):
    device = random_lindbladian(qubits).acquire(Plan(TimeGrid([0.1], [dt]), shots=None))
    result = fit(device.counts, [0.1], Paper(difference, calibration="all"), optimizer)
    assert relative_error(result.generators, device.truth.generators[1]) < error
    assert result.r2 > 0.999
    assert result.convergence.converged


@pytest.mark.slow
def test_a_negative_rate_comes_back():
    jumps = [{"operator": "X", "rate": 0.5}, {"operator": "Y", "rate": 0.5}, {"operator": "Z", "rate": "-tanh(t) / 2"}]
    device = LindbladianSimulator(1, **PERFECT, jumps=jumps).acquire(Plan(TimeGrid([0.5, 1.0], [0.01]), shots=None))
    rates = fit(device.counts, [0.5, 1.0], Paper(), BRISK).terms.rates.value
    np.testing.assert_allclose(rates, [[1, 1, -np.tanh(time)] for time in (0.5, 1.0)], rtol=0.02)


@pytest.mark.slow
def test_the_unit_of_time_does_not_matter_to_adam():
    counts = qubit(calibration="none").counts
    plain, tiny = (fit(replace(counts, times=counts.times * unit), optimizer=Adam()) for unit in (1, 1e-9))
    assert relative_error(tiny.generators * 1e-9, plain.generators) < 1e-3


@pytest.mark.slow
def test_one_seed_gives_one_result_with_adam():
    counts = qubit().counts
    first, again = (fit(counts, None, Paper(), BRISK, samples=3, seed=1) for _ in range(2))
    assert first.bootstrap.failed == 0
    assert np.array_equal(first.generators, again.generators)
    assert np.array_equal(first.bootstrap.rates, again.bootstrap.rates)
    for stage in (first.spam, first.maps, first):
        assert stage.convergence.losses[-1] < stage.convergence.losses[0] / 5


@pytest.mark.slow
def test_the_bootstrap_follows_the_seed_and_not_the_batches(monkeypatch):
    counts = qubit().counts
    whole, other = (fit(counts, samples=4, seed=seed).bootstrap.rates for seed in (0, 1))
    monkeypatch.setattr(paper_bootstrap, "CELLS_AT_ONCE", 1)
    np.testing.assert_allclose(fit(counts, samples=4).bootstrap.rates, whole, atol=1e-9)
    assert abs(whole - other).max() > 1e-3


@pytest.mark.slow
def test_bootstrap_errors_match_the_scatter_of_repeated_experiments():
    repeats = [fit(qubit(seed=seed).counts).terms.hamiltonian.value for seed in range(40)]
    ratio = fit(qubit().counts, samples=40).terms.hamiltonian.std / np.std(repeats, axis=0)
    assert ratio.min() > 0.6 and ratio.max() < 1.6


def test_rows_at_time_zero_calibrate_and_are_resampled():
    result = fit(qubit([0.1], calibration="none").counts, estimator=Paper(), samples=3)
    assert result.spam.origin == "time_zero"
    assert result.bootstrap.failed == 0
    assert (result.terms.hamiltonian.std > 0).all()


@pytest.mark.slow
def test_a_fit_that_did_not_converge_says_so_at_every_stage():
    result = analyze(qubit().counts, estimator="paper", optimizer=Adam(steps=60), bootstrap=3, verdict_samples=99)
    assert result.bootstrap.failed == 3
    assert not any(stage.convergence.converged for stage in (result.spam, result.maps, result))
    assert sum(" 60 " in warning for warning in of_kind("not_converged", result.warnings)) == 3


def test_a_time_without_a_stencil_is_refused_with_the_times_that_have_one():
    counts = qubit([1.0, 2.0]).counts
    assert fit(counts).times.tolist() == [1.0, 2.0]
    for time in (0.9, 1.5):
        with pytest.raises(QltError, match=rf"at t = {time}.*these times have them: 1, 2$"):
            fit(counts, [1.0, time])
    with pytest.raises(QltError, match=r"t − 0\.3, t and t \+ 0\.3; no time has them"):
        fit(counts, [1.0], Paper(dt=0.3))


def test_one_time_still_gives_spam_and_its_map():
    result = fit(qubit(dt=()).counts, samples=6)
    assert result.generators.shape == (0, 4, 4)
    assert result.maps.r2 > 0.99
    assert "undetermined_generator" in kinds(result.warnings)


def without(counts, *gaps):
    table = counts.table.copy()
    for gap in gaps:
        table[gap] = 0
    return replace(counts, table=table)


def test_settings_may_differ_between_times():
    device = qubit(dt=[0.01], shots=None)
    result = fit(without(device.counts, np.s_[0, 2], np.s_[1, 0], np.s_[2, 4, 1]))
    assert relative_error(result.generators, device.truth.generators[1]) < 1e-3


@pytest.mark.parametrize(
    ("gaps", "reason"),
    [
        ([np.s_[0, :, 1]], "no Y basis on qubit 1"),
        ([np.s_[0, 2], np.s_[2, 3]], "needs an X+ or X- preparation"),
        ([np.s_[1, :, 0]], "do not determine the map"),
    ],
)
def test_too_few_settings_give_no_number_and_spare_other_times(gaps, reason):
    result = fit(without(qubit([1.0, 2.0]).counts, *gaps), samples=3)
    assert reason in result.undetermined[0]
    assert np.isnan(result.generators[0]).all() and np.isnan(result.r2[0])
    assert not result.undetermined[1]
    assert np.isfinite(result.terms.hamiltonian.std[1]).all()


def test_a_map_that_is_singular_within_noise_gives_no_number():
    result = fit(qubit([1.0, 10.0, 40.0]).counts)
    assert ["singular" in reason for reason in result.undetermined] == [False, False, True]
    assert "t = 10 " in of_kind("near_singular_map", result.warnings)[0]


@pytest.mark.parametrize(("difference", "angle"), [("central", 1.8), ("central", 3.0), ("forward", 1.0)])
def test_a_step_that_turns_too_far_gives_no_number(difference, angle):
    result = fit(qubit(frequency=angle / 0.2).counts, [1.0], Paper(difference))
    assert f"{angle:.1f} rad" in result.undetermined[0]


@pytest.mark.slow
def test_a_coarse_step_is_compared_and_warned_about():
    counts = qubit(dt=[0.1, 0.2], shots=10**6, frequency=3.0).counts
    result = fit(counts, [1.0], samples=10)
    comparison = result.dt_comparison
    assert comparison.dt.tolist() == [0.1, 0.2]
    assert comparison.difference[1] == pytest.approx(1 - np.cos(0.6), abs=0.01)
    assert {"step_dependence", "truncation_error"} <= set(kinds(result.warnings))
    assert np.allclose(fit(counts, [1.0], replace(ALL_ROWS, dt=0.2)).generators[0], comparison.generators[1])


@pytest.mark.slow
def test_fine_steps_differ_by_their_noise_alone():
    result = fit(qubit(dt=[0.02, 0.04]).counts, [1.0], samples=20)
    assert 0.3 < result.dt_comparison.difference[1] / result.dt_comparison.noise[1] < 2
    assert result.warnings == ()


def test_the_z_calibration_ignores_all_other_rows():
    counts = EnvironmentSimulator(1).acquire(Plan(TimeGrid([0.1]))).counts
    spoiled = counts.calibration.copy()
    spoiled[:, :2] = 7
    plain, other = (fit(each, estimator=Paper()).spam for each in (counts, replace(counts, calibration=spoiled)))
    assert np.array_equal(plain.povm, other.povm)
    spoiled[:, 2] = 0
    with pytest.raises(QltError, match="no rows in the Z basis"):
        fit(replace(counts, calibration=spoiled), estimator=Paper())


@pytest.mark.slow
def test_belems_long_steps_give_no_number(belem):
    result = fit(read_counts(belem / "belem_2q_circuit0.csv"), estimator=Paper(), samples=6)
    assert result.times.tolist() == [5, 10, 15, 20]
    assert all(result.undetermined)
    assert result.maps.r2.min() > 0.95


def test_the_recipe_loads_torch_only_for_adam():
    code = "import sys, qlt.inference.paper.recipe; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("settings", [{"difference": "backward"}, {"dt": 0}, {"calibration": "none"}])
def test_impossible_settings_are_named(settings):
    with pytest.raises(QltError, match=next(iter(settings))):
        Paper(**settings)
