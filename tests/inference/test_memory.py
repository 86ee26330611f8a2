"""The measures of memory, against closed forms and QuTiP."""

from dataclasses import replace

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import unitary_group

import qlt
from experiments.studies.measures import exact_measures, experiment, trial
from experiments.studies.models import GOOD_SPAM, RandomLindbladian, Scenario, Spectator, eternal, explicit, transmons
from qlt.algebra.channels import unitary_to_ptm
from qlt.inference.memory.backflow import Backflow
from qlt.inference.memory.measures import measure_memory, quantify_memory
from qlt.inference.memory.negative_rates import NegativeRates
from qlt.inference.results import Verdict
from qlt.pipeline.runs.storage import Models, load, save
from qlt.pipeline.tracking.metrics import headline
from qlt.report.terminal import summary_table
from qlt.report.text import wording
from tests.devices import series_of


def rises(values):
    return np.diff(values).clip(min=0).sum(axis=-1)


def jaynes_cummings(times, coupling=1, width=0.25, detuning=2):
    """The excited amplitude is G = exp(−κt/2) (cosh Ωt/2 + κ/Ω sinh Ωt/2), with κ = λ − iΔ and Ω² = κ² − 4g²."""
    kappa = width - 1j * detuning
    half = np.sqrt(kappa**2 - 4 * coupling**2) * times / 2
    size = abs(np.exp(-kappa * times / 2) * (np.cosh(half) + kappa * times / 2 * np.sinc(1j * half / np.pi)))
    tilt = np.linspace(0, 1, 101)[:, None]
    return rises(2 * np.log(size)), rises(np.sqrt(tilt * size**2 + (1 - tilt) * size**4)).max()


def super_ohmic(times, eta=0.4):
    """For J = η ω^s exp(−ω) the coherence is exp(−η Γ(s − 1) [1 − cos((s − 1) arctan t)/(1 + t²)^((s − 1)/2)])."""
    exponent = -2 * eta * (1 - np.cos(3 * np.arctan(times)) / (1 + times**2) ** 1.5)
    return rises(exponent), rises(np.exp(exponent))


closed_forms = pytest.mark.parametrize("form", [jaynes_cummings, super_ohmic], ids=lambda form: form.__name__)


@closed_forms
def test_the_exact_maps_of_an_experiment_give_its_closed_forms(form):
    truth = experiment(form.__name__, None).acquire(0).truth
    np.testing.assert_allclose(exact_measures(truth.maps), form(truth.times), rtol=2e-3)


@pytest.mark.slow
@closed_forms
def test_counts_give_sharp_intervals_around_the_closed_forms_in_continuous_time(form):
    counts = experiment(form.__name__, 100_000).acquire(0).counts
    truths = form(np.linspace(0, counts.times[-1], 2001))
    for found, truth in zip(measure_memory(series_of(counts), 0), truths, strict=True):
        assert 0.75 * truth < found.low < truth < found.high < 1.4 * truth


def test_eternal_memory_has_negative_rates_and_no_backflow():
    times = np.linspace(0, 1.1, 12)
    maps = Scenario(eternal(), explicit(times), None).acquire(0).truth.maps
    np.testing.assert_allclose(exact_measures(maps), [np.log(np.cosh(1.1)), 0], atol=1e-6)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.integers(1, 2), st.integers(0, 3))
def test_a_lindbladian_has_neither(seed, qubits, jumps):
    source = RandomLindbladian(qubits, frequency=2, jumps=jumps)
    maps = source.dynamics(np.random.default_rng(seed))(np.linspace(0, 0.5, 11))[0]
    np.testing.assert_allclose(exact_measures(maps), 0, atol=1e-4)


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_rotations_before_and_after_each_wait_change_neither(seed):
    times = np.linspace(0, 4, 9)
    maps = np.array([np.diag([1, each, each, 1]) for each in 0.7 + 0.3 * np.cos(2 * times)])
    turns = unitary_to_ptm(unitary_group.rvs(2, 10, random_state=seed))
    np.testing.assert_allclose(exact_measures(turns[1:] @ maps @ turns[0]), exact_measures(maps), rtol=0.01)


def test_the_backflow_of_two_qubits_is_qutips_for_the_best_pauli_string():
    times, hamiltonian = np.linspace(0, 3, 7), qutip.rand_herm([2, 2, 2], density=1, seed=1)
    paulis = [qutip.qeye(2), qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()]
    strings = [qutip.tensor(first, second) for first in paulis for second in paulis]

    def evolve(operator, time):
        turn = (-1j * time * hamiltonian).expm()
        return (turn * qutip.tensor(operator, qutip.fock_dm(2, 0)) * turn.dag()).ptrace([0, 1])

    images = [[evolve(string / 4, time) for string in strings] for time in times]
    maps = np.array([[[(row * image).tr().real for image in each] for row in strings] for each in images])
    distances = [[qutip.tracedist(each[0] + each[k], each[0] - each[k]) for each in images] for k in range(1, 16)]
    assert exact_measures(maps)[1] == pytest.approx(rises(np.array(distances)).max(), rel=1e-6)
    assert exact_measures(maps)[1] > 0.05


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Backflow, NegativeRates])
def test_a_gradient_gives_the_change_of_its_score(kind):
    maps, rng = experiment("jaynes_cummings", None).acquire(0).truth.maps, np.random.default_rng(0)
    change = 1e-5 * rng.standard_normal((20, *maps.shape)) * (np.arange(4) > 0)[:, None]

    def measure(measured):
        return kind(measured, maps, *[np.arange(len(maps) - 1)] * (kind is NegativeRates))

    score, gradient = measure(maps).choose(0 * maps)
    real = np.array([measure(maps + each).choose(0 * maps)[0] - score for each in change])
    linear = [np.vdot(gradient, measure(maps).response(each)).real for each in change]
    assert np.std(real - linear) < 0.05 * np.std(real)


@pytest.mark.slow
@pytest.mark.parametrize(("qubits", "trials"), [(1, 12), (2, 4)])
def test_noise_alone_does_not_lift_an_interval_from_zero(qubits, trials):
    """Without loss every rate is on the edge, so about half of them come out negative."""
    found = np.array([trial(Scenario(RandomLindbladian(qubits, **GOOD_SPAM)), seed) for seed in range(trials)])
    assert np.mean(found[..., 2] > 0) < 0.1 and np.mean(found[:, 0, 1]) < np.mean(found[:, 0, 3]) / 5


def test_the_rates_have_no_upper_end_where_the_map_passes_through_a_singular_one():
    rates, backflow = measure_memory(series_of(Scenario(Spectator(1, **GOOD_SPAM)).acquire(0).counts), 0)
    assert rates.low > 0.5 and rates.high == np.inf and 0.5 < backflow.low < backflow.high < 1


def test_without_an_invertible_map_the_rates_are_unknown_and_without_full_settings_both_are():
    counts = Scenario(transmons(1, "300"), explicit([1, 2, 3])).acquire(0).counts
    found = quantify_memory(series_of(counts), Verdict("undetermined", ""), 0)
    assert np.isnan(found.negative_rates.value) and found.backflow.high < 0.2
    ramsey = replace(counts, table=counts.table * (np.arange(3) == 0)[:, None])
    assert quantify_memory(series_of(ramsey), Verdict("undetermined", ""), 0) is None


@pytest.mark.slow
def test_only_a_verdict_of_memory_lifts_an_interval_from_zero():
    series = series_of(experiment("super_ohmic").acquire(0).counts)
    found, drifting = (quantify_memory(series, Verdict(each, ""), 0) for each in ("non_markovian", "undetermined"))
    assert found.backflow.low > 0 and drifting.backflow.low == drifting.negative_rates.low == 0


@pytest.fixture(scope="module")
def analysis():
    return qlt.analyze(experiment("jaynes_cummings").acquire(0).counts, [0.4, 1.6], bootstrap=50, verdict_samples=99)


@pytest.mark.slow
def test_the_measures_reach_the_summary_the_metrics_and_the_stored_run(analysis, tmp_path):
    summary, (rates, backflow) = analysis.summary(), jaynes_cummings(analysis.maps.times)
    metrics = headline(summary)
    assert summary["memory"]["span"] == [0, 4.4]
    assert metrics["memory/negative_rates_low"] < rates < metrics["memory/negative_rates_high"]
    assert metrics["memory/backflow"] == pytest.approx(backflow, abs=0.03)
    save(Models(analysis), tmp_path / "models.npz")
    assert load(Models, tmp_path / "models.npz").analysis.summary() == summary


@pytest.mark.slow
def test_the_terminal_gives_the_measures_and_trusts_a_negative_rate_only_beside_the_verdict(analysis):
    def prose(shown):
        return " ".join(summary_table(shown).split())

    assert "Memory: Between t = 0 and t = 4.4, the integral of the negative rates (RHP) is 0." in prose(analysis)
    assert "The lowest rate's interval lies below zero at t = 1.6." in prose(analysis)
    for doubted in (replace(analysis, verdict=Verdict("undetermined", "")), replace(analysis, estimator="paper")):
        assert wording.NEGATIVE_RATES in prose(doubted) and "lies below zero" not in prose(doubted)


@pytest.mark.slow
def test_a_term_that_changes_too_fast_is_marked_in_the_terminal_and_in_the_summary(analysis):
    flags = np.array([[False, False, False], [False, False, True]])
    marked = replace(analysis, terms=replace(analysis.terms, hamiltonian_too_fast=0 * flags > 0, rate_too_fast=flags))
    assert summary_table(marked).count("]*") == 1 and wording.TOO_FAST_NOTE in " ".join(summary_table(marked).split())
    assert [[rate["too_fast"] for rate in each["rates"]] for each in marked.summary()["generators"]] == flags.tolist()
