"""Each iterative solver is given too few steps. The result that rests on it must say so."""

from dataclasses import replace

import numpy as np
import pytest

import qlt
from experiments.studies.models import RandomLindbladian, Scenario, explicit, transmons
from qlt.algebra.conjugate import conjugate_gradients
from qlt.estimates import Convergence
from qlt.estimators.stopping import report_convergence, shortfalls
from qlt.notices import kinds, of_kind
from tests.devices import resampled

pytestmark = pytest.mark.filterwarnings("error:.*did not converge")
GRID = explicit([0.5, 1, 1.5, 2, 3])


@pytest.fixture(scope="module")
def counts():
    """With perfect SPAM, the best fit lies outside the positive operators."""
    return Scenario(RandomLindbladian(1, 0, 0, jumps=1), GRID).acquire(0).counts


@pytest.fixture(scope="module")
def noisy():
    return Scenario(transmons(1, "4"), GRID).acquire(0).counts


@pytest.fixture(autouse=True)
def always_iterating(monkeypatch):
    """As on many qubits. Small linear fits are otherwise solved directly, and cannot stop short."""
    monkeypatch.setattr("qlt.estimators.linear.design._FEWEST_FOR_DIRECT", {})


def names(fit, warnings):
    return any(warning.startswith(f"The {fit}") for warning in of_kind("not_converged", warnings))


@pytest.mark.slow
def test_with_enough_steps_nothing_is_said(counts, noisy):
    for each in (counts, noisy):
        result = qlt.analyze(each, bootstrap=5, verdict_samples=39, rank="auto")
        assert "not_converged" not in kinds(result.warnings) and "converge" not in result.verdict.statement


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limits", "fit"),
    [
        ({"device.fitting.solver._MOST_STEPS": 0}, "SPAM fit did"),
        (
            {"estimators.spam.positivity._MOST_STEPS": {1: 0}, "estimators.spam.positivity._MODEL_ERROR": 0},
            "SPAM fit within the positive operators",
        ),
        ({"estimators.spam.semidefinite._MOST_STEPS": 2}, "search for positive SPAM"),
        ({"estimators.linear.design._MOST_ITERATIONS": 1}, "linear fit"),
    ],
)
def test_spam_that_stopped_short_warns_in_every_result(limits, fit, counts, monkeypatch):
    for limit, value in limits.items():
        monkeypatch.setattr(f"qlt.{limit}", value)
    spam = qlt.fit_spam(counts)
    assert names(fit, spam.warnings) and not spam.convergence.converged
    assert "did not converge" in qlt.check_divisibility(counts, samples=39).statement


def test_the_search_for_a_gauge_with_positive_maps_warns(monkeypatch):
    truth = Scenario(transmons(1, "40", state_error=0, povm_error=0), GRID).acquire(0).truth
    thermal = resampled(truth, 10**5, rho=np.diag([0.9, 0.1]))
    monkeypatch.setattr("qlt.estimators.spam.map_gauge._MOST_STEPS", 1)
    assert names("search for a gauge", qlt.fit_spam(thermal).warnings)


@pytest.mark.parametrize(
    ("limit", "rank", "fit"),
    [
        ("linear.design._MOST_ITERATIONS", None, "linear fit"),
        ("maps.cptp._MOST_ITERATIONS", 2, "fit at full rank"),
        ("maps.cptp._MOST_ITERATIONS", "auto", "search for the Kraus rank"),
    ],
)
def test_maps_that_stopped_short_warn(limit, rank, fit, noisy, monkeypatch):
    spam = qlt.fit_spam(noisy)
    monkeypatch.setattr(f"qlt.estimators.{limit}", 1)
    maps = qlt.fit_maps(noisy, spam, rank)
    assert names(fit, maps.warnings) and not maps.convergence.converged


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "fit", "estimator"),
    [
        ("estimators.generator.constant._MOST_STEPS", "fit of the generator", "joint"),
        ("device.fitting.solver._MOST_STEPS", "fit of the device model", "local"),
        *(("estimators.linear.design._MOST_ITERATIONS", "linear fit", name) for name in ("joint", "local", "paper")),
    ],
)
def test_an_analysis_holds_the_warning_and_none_escapes_it(limit, fit, estimator, noisy, monkeypatch):
    monkeypatch.setattr(f"qlt.{limit}", 1 - ("device" in limit))
    result = qlt.analyze(noisy, 1, estimator, bootstrap=2, optimizer="direct", verdict_samples=39)
    assert names(fit, result.warnings)


def test_filling_from_other_times_warns(noisy, monkeypatch):
    table = noisy.table.copy()
    for time in range(3):
        table[time, :3, time] = 0
    monkeypatch.setattr("qlt.estimators.generator.constant._MOST_STEPS", 0)
    assert names("filling", qlt.analyze(replace(noisy, table=table), bootstrap=0).warnings)


@pytest.mark.slow
def test_the_verdict_says_when_its_search_over_the_gauge_stopped_short(monkeypatch):
    counts = Scenario(transmons(2), explicit([1, 2]), 10**5).acquire(0).counts
    monkeypatch.setattr("qlt.inference.verdict.window_statistic._MOST_STEPS", 1)
    statement = qlt.check_divisibility(counts, samples=39).statement
    assert "search over the gauge did not converge" in statement


def test_the_innermost_listener_alone_hears_and_without_one_python_warns():
    with shortfalls() as outer, shortfalls() as inner:
        for convergence in (Convergence(False, 7), Convergence(False, 3), Convergence(True, 9)):
            report_convergence("search", convergence)
    assert (outer, inner) == ({}, {"search": 7})
    with pytest.warns(RuntimeWarning, match="The search did not converge in 7 steps"):
        report_convergence("search", Convergence(False, 7))


@pytest.mark.parametrize("seed", range(3))
def test_conjugate_gradients_agree_with_a_direct_solver_and_know_when_they_do_not(seed):
    rng = np.random.default_rng(seed)
    root, target = rng.standard_normal((3, 6, 12)), rng.standard_normal((3, 6, 2))
    matrices, target[0] = root @ root.swapaxes(1, 2), 0
    solution, converged, _ = conjugate_gradients(lambda trial: matrices @ trial, target, 50)
    assert converged.all()
    np.testing.assert_allclose(solution, np.linalg.solve(matrices, target), atol=1e-9)
    assert conjugate_gradients(lambda trial: matrices @ trial, target, 2)[1].tolist() == [True, False, False]
