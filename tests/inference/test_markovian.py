import numpy as np
import pytest

import qlt
from experiments.studies.models import RandomLindbladian, Scenario, explicit, transmons
from qlt.algebra.fidelity import relative_error
from qlt.algebra.lindblad import canonical_form


def analysis_of(scenario, seed=0, samples=0):
    return qlt.analyze(scenario.acquire(seed).counts, [], bootstrap=samples, verdict_samples=39)


def test_lifetimes_and_frequencies_come_back_in_lab_terms():
    fit = analysis_of(Scenario(transmons(), explicit(np.arange(0, 10.0)), 10_000), samples=100).markovian_fit
    for estimate, truth in (
        (fit.t1, [20, 35]),
        (fit.t2, [12, 25]),
        (fit.detunings, [0.15, -0.09]),
        (fit.couplings, 0.1),
    ):
        np.testing.assert_allclose(estimate.value, truth, rtol=0.03)
        assert (abs(estimate.value - truth) < 4 * estimate.std).all()
        assert (estimate.low < estimate.value).all() and (estimate.value < estimate.high).all()
    assert canonical_form(fit.generator).rates.min() > -1e-12 and fit.convergence.converged


def test_complex_off_diagonal_terms_come_back():
    scenario = Scenario(RandomLindbladian(2, state_error=0, jumps=3), explicit([0.5, 1, 2]), 10**7)
    fit = analysis_of(scenario).markovian_fit
    assert relative_error(fit.generator, scenario.acquire(0).truth.generators[0]) < 0.005


@pytest.mark.parametrize(("qubits", "trials"), [(1, 30), (2, 6)])
def test_a_constant_device_is_seldom_called_a_poor_fit(qubits, trials):
    p_values = np.array(
        [analysis_of(Scenario(transmons(qubits)), seed).markovian_fit.p_value for seed in range(trials)]
    )
    assert p_values.min() > 1e-3 and 0.15 < np.median(p_values) < 0.85


def test_rates_that_change_make_a_poor_fit_but_no_memory():
    result = analysis_of(Scenario(transmons(1, "10 * sin(1.5 * t)**2"), shots=10_000), samples=20)
    assert result.markovian_fit.p_value < 1e-6 and "fits poorly" in result.warnings[-1]
    assert result.verdict.result == "not_detected"


def test_a_qubit_that_does_not_decay_gets_only_lower_bounds():
    t1 = [analysis_of(Scenario(transmons(1, "0")), seed, samples=100).markovian_fit.t1 for seed in range(10)]
    assert min(each.low[0] for each in t1) > 30 and sum(np.isinf(each.high[0]) for each in t1) >= 8
