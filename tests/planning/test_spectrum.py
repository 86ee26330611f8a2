"""``goal=spectrum``, and what a dry run says of an echo."""

from dataclasses import replace

import numpy as np
import pytest

import qlt
from experiments.studies import spectrum_plans
from experiments.studies.remembering import ONE_OVER_F
from qlt.counts.sequences import PulseSequence
from qlt.device.model.environment import Environment
from qlt.planning.noise import coherence_time, remembering_device
from qlt.sources.circuits.pulse_timing import PulseClock


@pytest.mark.slow
def test_the_forecast_of_a_spectrums_plan_holds_within_a_quarter():
    assert spectrum_plans.trial((ONE_OVER_F, True), 0) == pytest.approx(np.ones(5), abs=0.25)


def test_each_train_is_measured_where_it_decays_and_fits_the_machine():
    plan = qlt.make_plan(qlt.Guess([50, 30], [5, 9], 0.05, 0.02), 2_000_000, "spectrum", granularity=0.008)
    assert plan.shots * sum(each.repeats for each in plan.circuits) == 2_000_000
    for label in plan.pulsed:
        (train,) = filter(None, PulseSequence.parse(label, 2).trains)
        waits = [each.time for each in plan.circuits if each.sequence == label]
        assert PulseClock(0.008, 0.016).timing(train, min(waits), 0.064).shift <= 0.004
        if label.endswith("free") and len(train) < 16:  # The first qubit, whose noise may be white or 1/f.
            assert min(waits) < 5 and ONE_OVER_F.coherence_time(len(train)) * 5 / 9.5 < max(waits)
    assert len(plan.pulsed) == 12


def test_a_guess_keeps_its_pilots_noise_in_any_unit():
    static = Environment(np.zeros(1), np.array([[0.01]]), np.zeros(1, dtype=int), np.array([[0.1, 0.5, 0, 0]]))
    guess = qlt.Guess.of(replace(qlt.Guess(50, 10), environment=static), "ns")
    device = remembering_device(guess)
    assert [coherence_time(device, 0, each) for each in ("free", "echo")] == pytest.approx([10_000, 20_000], rel=0.01)
    assert guess.environment.tls[0] == pytest.approx([1e-4, 0.5, 0, 0])


@pytest.mark.parametrize(
    ("guess", "shots", "message"),
    [
        (qlt.Guess(30, 20), 1000, "too few"),
        (qlt.Guess([30] * 4, 20), 10**8, "up to 3"),
        (qlt.Guess(0.05, 0.05), 10**6, "fit"),
    ],
)
def test_what_cannot_be_planned_is_refused(guess, shots, message):
    with pytest.raises(qlt.QltError, match=message):
        qlt.make_plan(guess, shots, "spectrum")
