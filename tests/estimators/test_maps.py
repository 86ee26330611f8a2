from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qlt
from experiments.studies.models import Scenario, benchmark, explicit, transmons
from qlt.algebra.channels import ptm_to_choi
from qlt.algebra.fidelity import map_fidelity
from qlt.estimators.linear.design import Design
from qlt.estimators.maps import cptp
from qlt.notices import kinds, of_kind
from qlt.sources.base import Plan
from qlt.sources.kraus import KrausSimulator
from tests.devices import assert_cptp, true_spam


def random_maps(qubits, times=1, rank=None, **plan):
    return KrausSimulator(qubits, rank=rank).acquire(Plan(explicit(np.arange(1, times + 1)), **plan))


def ragged(table, rng):
    """Each setting keeps none, few or all of its shots."""
    return rng.binomial(table, rng.choice([0, 0.02, 1], (*table.shape[:-1], 1), p=[0.2, 0.4, 0.4]))


@pytest.mark.parametrize("qubits", [1, 2, 3])
def test_exact_probabilities_give_the_map(qubits):
    device = random_maps(qubits, shots=None)
    maps = qlt.fit_maps(device.counts, true_spam(device))
    np.testing.assert_allclose(maps.ptm, device.truth.maps, atol=1e-4)


@given(st.integers(0, 1000), st.integers(1, 2), st.sampled_from([1, 30, 10_000]), st.sampled_from([None, 1, 3, "auto"]))
def test_any_counts_give_cptp_maps_of_the_rank_asked_for(seed, qubits, shots, rank):
    device = random_maps(qubits, rank=2, shots=shots, seed=seed, subset=18**qubits - seed % 12)
    maps = qlt.fit_maps(device.counts, true_spam(device), rank)
    assert_cptp(maps.ptm)
    assert np.linalg.matrix_rank(ptm_to_choi(maps.ptm[0]), tol=1e-8) <= maps.rank[0]
    assert rank in (None, "auto") or maps.rank[0] == rank


@pytest.mark.slow
@pytest.mark.parametrize("qubits", [1, 2])
def test_unequal_shots_and_missing_settings_give_the_minimum_that_cvxpy_finds(qubits):
    cvxpy = pytest.importorskip("cvxpy")
    device, dim = random_maps(qubits, rank=2, shots=2000), 2**qubits
    table, spam = ragged(device.counts.table, np.random.default_rng(0)), true_spam(device)
    design = Design.from_table(table[0], spam.states, spam.effects)
    units = np.eye(dim**4).reshape(-1, dim**2, dim**2)
    ptm = cvxpy.Variable((dim**2, dim**2))
    choi = (ptm_to_choi(units).reshape(dim**4, -1).T @ ptm.flatten("C")).reshape(ptm.shape, "C")
    residuals = design.frequencies - spam.states @ ptm.T @ spam.effects.T
    loss = cvxpy.sum_squares(cvxpy.multiply(np.sqrt(design.weights), residuals))
    best = cvxpy.Problem(cvxpy.Minimize(loss), [choi >> 0, ptm[0] == np.eye(dim**2)[0]]).solve("CLARABEL")
    assert qlt.fit_maps(qlt.Counts(device.counts.times, table), spam).chi2[0] == pytest.approx(best, abs=0.3)


def test_settings_with_few_shots_count_for_less():
    device = random_maps(2, times=4, shots=5000)
    counts = replace(device.counts, table=ragged(device.counts.table, np.random.default_rng(0)))
    weighted, plain = (qlt.fit_maps(counts, true_spam(device), weighting=each) for each in ("variance", "uniform"))
    assert np.linalg.norm(weighted.ptm - device.truth.maps) < 0.6 * np.linalg.norm(plain.ptm - device.truth.maps)


@pytest.mark.parametrize("rank", [1, 2, 5, 12])
def test_the_automatic_rank_is_the_true_one(rank):
    device = random_maps(2, times=5, rank=rank, shots=10_000)
    maps = qlt.fit_maps(device.counts, true_spam(device), "auto")
    assert np.median(maps.rank) == rank
    assert map_fidelity(maps.ptm, device.truth.maps).min() > 0.98


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [Scenario(transmons()), benchmark()], ids=["nearly unitary", "full rank"])
def test_shot_noise_alone_gives_roughly_even_p_values_and_no_warning(scenario):
    devices = map(scenario.acquire, range(10))
    fits = [qlt.fit_maps(device.counts, qlt.fit_spam(device.counts)) for device in devices]
    p_values = np.array([maps.p_value for maps in fits])
    assert np.mean(p_values < 0.05) < 0.12 and 0.25 < np.median(p_values) < 0.75
    assert not any(maps.warnings for maps in fits)


def test_the_goodness_of_fit_finds_drift():
    counts = Scenario(transmons(), explicit([1, 1.1, 1.2, 1.3])).acquire(0).counts
    spam = qlt.fit_spam(counts)
    table = counts.table.copy()
    table[0, ::2] = table[3, ::2]
    drifted = qlt.fit_maps(replace(counts, table=table), spam)
    assert drifted.p_value[0] < 1e-6 and "at t = 1 " in of_kind("poor_map_fit", drifted.warnings)[0]


def test_settings_that_leave_the_map_open_are_named():
    device = random_maps(2)
    table = device.counts.table.copy()
    table[:, :, 1::3] = 0
    maps = qlt.fit_maps(replace(device.counts, table=table), true_spam(device))
    assert_cptp(maps.ptm)
    assert not maps.determined[0] and "no Y basis on qubit 2" in of_kind("missing_settings", maps.warnings)[0]


def test_a_fit_that_did_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(cptp, "_MOST_ITERATIONS", 1)
    device = random_maps(2, rank=1)
    maps = qlt.fit_maps(device.counts, true_spam(device))
    assert not maps.convergence.converged and kinds(maps.warnings)[0] == "not_converged"


@pytest.mark.parametrize("rank", [0, 5, 1.5, "full"])
def test_an_impossible_rank_is_refused(rank):
    device = random_maps(1)
    with pytest.raises(qlt.QltError, match="Kraus rank"):
        qlt.fit_maps(device.counts, true_spam(device), rank)
