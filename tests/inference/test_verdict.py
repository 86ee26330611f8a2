"""Small seeded versions of experiments/studies/verdict.py, and the verdict on awkward data."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import binom

import qlt
from experiments.studies.models import (
    GOOD_SPAM,
    PAPER_SPAM,
    RandomLindbladian,
    Scenario,
    Spectator,
    benchmark,
    eternal,
    explicit,
    transmons,
)
from experiments.studies.verdict import alarm, markovian_scenarios, paper_alarm
from qlt.algebra.lindblad import generator_from_operators
from qlt.algebra.pauli import PAULIS
from qlt.inference.verdict.decision import judge
from tests.devices import dephasing_qubit, resampled, series_of


def verdict_of(scenario, seed=0):
    return qlt.check_divisibility(scenario.acquire(seed).counts, seed, samples=199)


def general_verdict(scenario, seed=0, samples=199):
    """Without the device model, which is slow on a general generator and there gives no test of its own."""
    return judge(series_of(scenario.acquire(seed).counts), None, seed, samples)


@pytest.mark.slow
@pytest.mark.parametrize(("qubits", "trials"), [(1, 2), (2, 1)])
def test_markovian_devices_raise_no_more_alarms_than_the_level(qubits, trials):
    """Every kind of device, and more of the hardest: unitary ones. The observed rate itself must keep the level."""
    scenarios = [each for each in markovian_scenarios().values() if each.source.qubits == qubits]
    seeded = [(each, trials * k + trial) for k, each in enumerate(scenarios) for trial in range(trials)]
    alarms = [alarm(*each) if qubits == 1 else general_verdict(*each).result == "non_markovian" for each in seeded]
    unitary = Scenario(RandomLindbladian(qubits, **GOOD_SPAM), explicit([0.5, 1, 1.5]))
    verdicts = [general_verdict(unitary, seed, 39) for seed in range(50)]
    alarms += [verdict.result == "non_markovian" for verdict in verdicts]
    assert np.mean(alarms) <= 0.05
    # Alarms are too rare to show a null that is a little too narrow. The bulk of the p-values does.
    assert sum(verdict.p_value <= 0.5 for verdict in verdicts) <= binom.ppf(0.95, len(verdicts), 0.5 * (0.6 + 0.1))


@pytest.mark.slow
def test_the_papers_reading_cries_wolf_on_the_same_counts():
    assert paper_alarm(Scenario(transmons()), 0) and not alarm(Scenario(transmons()), 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(transmons(**PAPER_SPAM), shots=None),
        Scenario(RandomLindbladian(2), shots=10**7),
        Scenario(transmons(1, speed=40), shots=10**6),
    ],
    ids=["the gauge", "the gauge, unitary", "fast precession"],
)
def test_systematic_errors_are_not_memory_however_precise_the_counts(scenario):
    assert [general_verdict(scenario, seed).result for seed in range(2)] == ["not_detected"] * 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_papers_model_is_found_at_the_papers_shots(seed):
    verdict = general_verdict(benchmark(), seed)
    assert verdict.result == "non_markovian" and verdict.p_value < 0.05 and verdict.negative_rate < -0.1
    assert "Drift" in verdict.statement and "shuffled" in verdict.statement


@pytest.mark.slow
def test_the_papers_model_is_mostly_found_at_3000_shots():
    verdicts = [general_verdict(benchmark(3000), seed, 39) for seed in range(6)]
    found = [each for each in verdicts if each.result == "non_markovian"]
    assert len(found) >= 5 and all(each.negative_rate < 0 and each.intervals for each in found)


@pytest.mark.slow
@pytest.mark.parametrize("qubits", [1, 2])
def test_a_spectator_is_found_where_its_coherence_revives(qubits):
    verdict = verdict_of(Scenario(Spectator(qubits, **GOOD_SPAM)))
    assert verdict.result == "non_markovian" and verdict.revival > 0.5
    assert all(1.1 < first < last <= 2.64 for first, last in verdict.intervals)


@pytest.mark.slow
def test_memory_without_any_revival_is_found_and_sized():
    verdict = verdict_of(Scenario(eternal(), explicit(np.linspace(0, 1.1, 12)), 100_000))
    assert verdict.result == "non_markovian" and verdict.revival is None
    assert -np.tanh(1.1) < verdict.negative_rate < -0.3


@pytest.mark.slow
def test_a_violation_of_the_size_called_detectable_is_detected():
    quiet = verdict_of(Scenario(transmons(1, "0")))
    assert quiet.result == "not_detected" and f"{quiet.detectable_rate:.2g}".lstrip("-") in quiet.statement
    truth = Scenario(transmons(1, "0")).acquire(0).truth
    # A qubit that starts partly dephased, and regains its coherence at that rate.
    regain = generator_from_operators(np.zeros((2, 2)), [(quiet.detectable_rate / 2, PAULIS["Z"])])
    maps = expm(regain * (truth.times - truth.times[-1])[:, None, None]) @ truth.maps
    verdicts = [judge(series_of(resampled(truth, seed=seed, maps=maps)), None, 0, 199) for seed in range(10)]
    assert sum(verdict.result == "non_markovian" for verdict in verdicts) >= 8


@pytest.mark.slow
def test_a_revival_is_found_from_four_preparations_without_calibration():
    times = np.arange(0.0, 50, 2)
    coherence = np.hypot(0.05, np.cos(np.pi * times / 40) * np.exp(-times / 112)).clip(max=1)
    result = qlt.analyze(dephasing_qubit(times, coherence))
    assert result.verdict.result == "non_markovian"
    assert result.verdict.intervals[0] == pytest.approx((20, 39), abs=2)
    assert result.verdict.revival == pytest.approx(0.65, abs=0.05)
    assert "Z+ or Z- preparation" in result.verdict.statement and np.isnan(result.generators).all()
    assert qlt.check_divisibility(dephasing_qubit(times, np.exp(-times / 20))).result == "not_detected"


def without_z_basis(counts):
    return replace(counts, table=counts.table * np.array([1, 1, 0])[:, None])


@pytest.mark.slow
def test_a_revival_is_found_in_the_plane_of_two_bases():
    times = np.arange(0.0, 50, 2)
    coherence = np.hypot(0.05, np.cos(np.pi * times / 40) * np.exp(-times / 112)).clip(max=1)
    verdict = qlt.analyze(without_z_basis(dephasing_qubit(times, coherence))).verdict
    assert verdict.result == "non_markovian" and verdict.revival == pytest.approx(0.65, abs=0.05)
    assert "no Z basis on qubit 1" in verdict.statement and "Z+ or Z- preparation" in verdict.statement


@pytest.mark.slow
@pytest.mark.parametrize(("axis", "calibration"), [("X", "all"), ("Z", "none"), ("XZ", "none"), ("XYZ", "all")])
def test_a_rotation_out_of_the_measured_plane_and_back_is_no_revival(axis, calibration):
    truth = Scenario(transmons(1), explicit(np.linspace(0, 8, 20))).acquire(0).truth
    drive = generator_from_operators(sum(PAULIS[name] for name in axis) / 2, [])
    counts = resampled(truth, 10**6, calibration=calibration, maps=expm(drive * truth.times[:, None, None]))
    assert qlt.check_divisibility(without_z_basis(counts)).result in ("not_detected", "undetermined")


def test_data_that_cannot_answer_say_what_is_missing():
    counts = Scenario(transmons(1)).acquire(0).counts
    one_basis = replace(counts, table=counts.table * np.outer(np.arange(6) == 0, [1, 0, 0])[..., None])
    cases = {
        "a second time": replace(counts, times=counts.times[:1], table=counts.table[:1]),
        "no Y basis on qubit 1": one_basis,
        "more shots": Scenario(transmons(1), shots=3).acquire(0).counts,
    }
    for missing, lacking in cases.items():
        verdict = qlt.check_divisibility(lacking)
        assert (verdict.result, verdict.p_value) == ("undetermined", None)
        assert missing in verdict.missing and missing in verdict.statement


def test_too_few_samples_for_the_level_are_refused():
    with pytest.raises(qlt.QltError, match="5% level"):
        qlt.check_divisibility(Scenario(transmons(1)).acquire(0).counts, samples=20)
