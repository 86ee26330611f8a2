"""Wander is not memory, and the verdict says what it could not tell."""

import numpy as np
import pytest
from scipy.linalg import expm

import qlt
from experiments.studies.idling import LONG_GRID, WANDER, flawed, gaussian_dephasing
from experiments.studies.models import Scenario, explicit, transmons
from qlt.counts.jobs import Job
from qlt.device.findings.revivals import rise
from qlt.device.findings.roughness import decay_of
from qlt.device.model.terms import DeviceModel, find
from qlt.inference.verdict.decision import judge
from qlt.inference.verdict.negativity import with_tail
from qlt.inference.verdict.wander import MapWander, _carried
from tests.devices import dephasing_qubit, series_of

SIX_WAITS, ONE_REVIVAL = np.arange(0.0, 30, 5), np.array([1, 0.77, 0.21, 0.11, 0.28, 0.19])


@pytest.mark.slow
def test_a_wandering_t1_is_memory_only_to_a_null_without_wander(monkeypatch):
    scenario = Scenario(flawed(transmons(1), WANDER["all flaws"]), explicit(np.linspace(1, 20, 20)), 20_000)
    counts = scenario.acquire(1).counts
    verdict = qlt.check_divisibility(counts)
    assert verdict.result == "not_detected" and "T1 of qubit 1 by about 1" in verdict.statement
    monkeypatch.setattr("qlt.inference.verdict.decision.find_wander", lambda series, _: MapWander.absent(series))
    assert judge(series_of(counts), None, 0, 99).result == "non_markovian"


@pytest.mark.slow
def test_gaussian_dephasing_raises_no_alarm_and_has_no_cause():
    verdict = qlt.check_divisibility(Scenario(gaussian_dephasing(1), LONG_GRID, 20_000).acquire(0).counts)
    assert (verdict.result, verdict.causes, verdict.tested[0][0]) == ("not_detected", (), 1)


@pytest.mark.parametrize(("waits", "beats"), [(30, 2), (120, 14)])
@pytest.mark.parametrize("wander", [0, 0.15])
def test_the_size_of_wander_is_found_beside_a_beat(waits, beats, wander):
    rng, times = np.random.default_rng(waits), np.linspace(0.02, 1, waits)
    decay = np.exp(-1.5 * times * (1 + wander * rng.standard_normal(waits)))
    values = decay + 0.1 * np.sin(2 * np.pi * beats * times) * times + 0.002 * rng.standard_normal(waits)
    assert decay_of(times, values, np.full(waits, 0.002**2)).wander.quantile(0.5) == pytest.approx(wander, abs=0.05)


def test_the_direction_of_wander_is_the_slope_of_the_map_under_a_coupling():
    terms, time = DeviceModel().terms(2), 7.0
    relaxation, coupling = terms[find(terms, "relaxation", 0)].generator, terms[find(terms, "coupling", 0, 1)].generator
    generator = 0.3 * coupling + 0.05 * relaxation
    slope = (expm((generator + 1e-7 * relaxation) * time) - expm(generator * time)) / 1e-7
    carried = _carried(relaxation, generator, np.array([time]))[0]
    np.testing.assert_allclose(time * carried @ expm(generator * time), slope, atol=1e-3)


@pytest.mark.slow
def test_a_revival_over_six_waits_lies_between_memory_and_drift():
    verdict = qlt.check_divisibility(dephasing_qubit(SIX_WAITS, ONE_REVIVAL))
    assert verdict.result == "undetermined" and "shuffled passes" in verdict.statement
    assert verdict.statement.startswith("Memory or drift: the coherence of qubit 1 revives")
    assert "between t = 15 and 20 µs" in verdict.statement


@pytest.mark.slow
def test_passes_that_agree_settle_it():
    passes = [dephasing_qubit(SIX_WAITS, ONE_REVIVAL, seed).table for seed in range(3)]
    jobs = [Job.from_tables(f"pass {k}", None, table) for k, table in enumerate(passes)]
    verdict = qlt.check_divisibility(qlt.Counts.from_jobs(SIX_WAITS, jobs, "us"))
    assert verdict.result == "non_markovian" and "a slow trend is no cause" in verdict.statement


def test_the_trend_that_could_feign_a_rise_is_that_of_the_lifetime():
    times, lifetimes = np.array([5.0, 10, 20]), np.array([10, 10, 30])
    assert rise(0, "population", times, np.exp(-times / lifetimes), np.full(3, 1e-6), 1).slowing == pytest.approx(3)


def test_the_first_sentence_says_where_only_a_large_revival_could_be_seen():
    counts = Scenario(transmons(1, decay="8"), explicit(np.arange(1, 13)), 4096).acquire(0).counts
    verdict = judge(series_of(counts), "us", 0, 99)
    ((start, end),) = verdict.tested
    first = verdict.statement.split(". ")[0]
    assert start == 1 and end < 8 and "p = 1" not in verdict.statement
    assert f"from t = {end:g} to 12 µs only a revival by {verdict.detectable_revival:.2g} or more" in first


@pytest.mark.slow
@pytest.mark.parametrize("degrees", [5, 100])
def test_p_values_beyond_the_samples_keep_their_level(degrees):
    samples = np.random.default_rng(degrees).standard_t(degrees, size=(3000, 35, 3))
    p_values = np.array([with_tail(each[0], each[1:]).min() for each in samples])
    for level in (0.02, 0.005):
        assert np.mean(p_values <= level) <= 1.2 * level
    assert with_tail(np.array([0, 0, 60.0]), samples[0, 1:]).min() < 1e-5
