"""What the simulators share, from the plan to the shots, and the random Kraus maps."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from qiskit.quantum_info import PTM, Choi, DensityMatrix
from scipy import stats

from qlt.counts.settings import basis_labels, ideal_spam
from qlt.errors import QltError
from qlt.estimators.results import Spam
from qlt.sources.base import Plan
from qlt.sources.environment import EnvironmentSimulator
from qlt.sources.grids import TimeGrid
from qlt.sources.kraus import KrausSimulator
from qlt.sources.lindbladian import LindbladianSimulator

PLAN = Plan(TimeGrid([0.1, 0.2, 0.3]), shots=2000)
seeds = st.integers(0, 2**32)


def exact(truth, ptm=None):
    return Spam(truth.rho, truth.povm).probabilities(ptm)


@pytest.mark.parametrize("source", [EnvironmentSimulator(), KrausSimulator(), LindbladianSimulator()])
def test_a_seed_fixes_the_counts_and_they_are_called_simulated(source):
    acquisition = source.acquire(PLAN)
    assert acquisition.simulated
    assert "simulated" in acquisition.description
    assert acquisition.counts == source.acquire(PLAN).counts
    assert acquisition.counts != source.acquire(replace(PLAN, seed=1)).counts


def test_counts_scatter_by_shot_noise_alone():
    acquisition = KrausSimulator().acquire(PLAN)
    counts, truth = acquisition.counts, acquisition.truth
    observed = np.concatenate([counts.table, counts.calibration[None]])
    expected = 2000 * np.concatenate([exact(truth, truth.maps), exact(truth)[None]])
    assert (observed.sum(axis=-1) == 2000).all()
    assert 1e-3 < stats.chi2.cdf(np.sum((observed - expected) ** 2 / expected), observed.size * 3 / 4) < 1 - 1e-3


def test_without_shots_the_frequencies_are_exact():
    acquisition = KrausSimulator().acquire(replace(PLAN, shots=None))
    counts, truth = acquisition.counts, acquisition.truth
    assert_allclose(counts.table / counts.shots[..., None], exact(truth, truth.maps), atol=1e-11)


def test_a_model_seed_keeps_the_device_while_the_shots_vary():
    first, second = (KrausSimulator(model_seed=7).acquire(replace(PLAN, seed=seed)) for seed in (0, 1))
    assert np.array_equal(first.truth.maps, second.truth.maps)
    assert np.array_equal(first.truth.povm, second.truth.povm)
    assert first.counts != second.counts


@given(seeds, st.floats(0.01, 1), st.floats(0.01, 1))
def test_spam_is_the_ideal_one_mixed_with_a_physical_one(seed, state_error, povm_error):
    rho, povm = KrausSimulator(2, state_error, povm_error).spam(np.random.default_rng(seed))
    ground, projectors = ideal_spam(2)
    assert DensityMatrix((rho - (1 - state_error) * ground) / state_error).is_valid()
    assert np.linalg.eigvalsh(povm - (1 - povm_error) * projectors).min() > 0
    assert_allclose(povm.sum(axis=0), np.eye(4), atol=1e-12)


@given(seeds, st.integers(1, 324))
def test_a_subset_has_its_size_and_is_the_same_at_every_time(seed, subset):
    counts = KrausSimulator().acquire(replace(PLAN, subset=subset, seed=seed)).counts
    assert np.count_nonzero(counts.shots[0]) == subset
    assert (counts.shots == counts.shots[0]).all()
    assert counts.calibration.any(axis=-1).all()


def test_calibration_may_be_in_the_z_basis_or_absent():
    calibration = KrausSimulator().acquire(replace(PLAN, calibration="z")).counts.calibration
    assert (calibration.sum(axis=-1) == [2000 * (basis == "ZZ") for basis in basis_labels(2)]).all()
    assert KrausSimulator().acquire(replace(PLAN, calibration="none")).counts.calibration is None


def test_the_benchmarks_grid_changes_probabilities_by_the_papers_amount():
    acquisition = EnvironmentSimulator().acquire(Plan(TimeGrid([0.1, 0.2, 0.3, 0.4], change=0.02)))
    assert acquisition.centres == (0.1, 0.2, 0.3, 0.4) == tuple(acquisition.counts.times[1::3])
    table = exact(acquisition.truth, acquisition.truth.maps)
    assert_allclose(abs(table[2::3] - table[::3]).mean(axis=(1, 2, 3)), 0.02, rtol=0.02)


@pytest.mark.parametrize(("qubits", "rank", "expected"), [(1, None, 4), (2, 1, 1), (2, 5, 5), (3, None, 64)])
def test_random_maps_are_cptp_of_the_chosen_rank_and_have_no_generator(qubits, rank, expected):
    truth = KrausSimulator(qubits, rank=rank).acquire(Plan(TimeGrid([1]))).truth
    choi = Choi(PTM(truth.maps[0]))
    assert choi.is_cptp()
    assert np.linalg.matrix_rank(choi.data, tol=1e-10) == expected
    assert np.isnan(truth.generators).all()


@pytest.mark.parametrize(
    ("source", "plan", "cause"),
    [
        ({"qubits": 0}, {}, "number of qubits"),
        ({"qubits": 1.5}, {}, "number of qubits"),
        ({"qubits": 5}, {}, "at most 4"),
        ({"state_error": 1.1}, {}, "state_error"),
        ({"povm_error": -0.1}, {}, "povm_error"),
        ({"time_unit": "minutes"}, {}, "time_unit"),
        ({"model_seed": -1}, {}, "model_seed"),
        ({"rank": 0}, {}, "rank.*from 1 to 16"),
        ({"rank": 17}, {}, "rank.*from 1 to 16"),
        ({}, {"shots": -5}, "shots"),
        ({}, {"shots": 10.5}, "shots"),
        ({}, {"seed": -1}, "seed"),
        ({}, {"subset": 0}, "from 1 to 324"),
        ({}, {"subset": 325}, "from 1 to 324"),
        ({}, {"calibration": "x"}, "all, z, none"),
        ({"qubits": 4}, {"grid": TimeGrid(range(100))}, "100 times are too many"),
    ],
)
def test_an_impossible_value_is_named(source, plan, cause):
    with pytest.raises(QltError, match=cause):
        KrausSimulator(**source).acquire(replace(PLAN, **plan))
