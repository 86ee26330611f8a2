"""``qlt.predict`` against a simulated qubit that shares no code with the device model."""

from dataclasses import replace

import numpy as np
import pytest

import qlt
from experiments.studies.remembering import STEADY
from qlt.counts.settings import basis_labels, born_probabilities, preparation_labels
from qlt.device.results import MarkovianFit
from qlt.estimates import Estimate
from qlt.pipeline.runs.storage import load, save
from tests.predictions.models import NOISY, PAIR, RELEASED_RUN, exact_fit, fitted_noisy, fitted_pair, true_state
from tests.predictions.warned import warns


def truth(times, pulses, prep="X+", basis="X", qubit=NOISY):
    place = preparation_labels(1).index(prep), basis_labels(1).index(basis)
    return np.array([qubit.table([(prep, basis)], time, pulses)[place] for time in times])


@pytest.mark.slow
@pytest.mark.parametrize(("pulses", "prep", "basis"), [(0, "Y-", "X"), (3, "Y+", "Y"), (4, "Z-", "Z"), (16, "X+", "X")])
def test_experiments_that_were_never_measured_are_predicted(pulses, prep, basis):
    times = [3, 11, 30, 70]
    found, true = (
        qlt.predict(fitted_noisy(1, 8), times, prep, basis, f"cpmg{pulses}"),
        truth(times, pulses, prep, basis),
    )
    assert (abs(found.value - true) < 3 * found.std).all() and found.std.max() < 0.03
    np.testing.assert_allclose(found.value.sum(axis=1), 1)


@pytest.mark.slow
def test_without_pulsed_rows_a_prediction_reaches_to_the_limit_of_t1():
    with warns("no_echo"):
        found = qlt.predict(fitted_noisy(), 20, "X+", "X", "echo")
    limit = truth([20], 1, qubit=replace(NOISY, white=0, noise=0))[0, 0]
    assert found.value.shape == (2,) and found.low[0] < truth([20], 1)[0, 0] < limit <= found.high[0] < limit + 0.02


@pytest.mark.slow
def test_the_fit_tells_how_well_it_predicts_what_it_has_not_seen():
    free, echo, eight = fitted_noisy(1, 8).held_out
    assert [(each.sequence, each.whole) for each in (free, echo, eight)] == [("free", 0), ("echo", 1), ("cpmg8", 1)]
    assert eight.shot_noise == pytest.approx(np.sqrt(np.mean(truth(np.linspace(4, 80, 14), 8).prod(1)) / 4096), rel=0.1)
    assert all(each.fitted_miss < each.miss < 0.04 for each in (free, echo, eight)) and not fitted_noisy().held_out


@pytest.mark.slow
def test_a_sweep_is_predicted_with_its_own_contrast():
    dim, times = replace(STEADY, readout=(0.035, 0.055)), np.linspace(1, 90, 15)
    free = STEADY.measure([(0, [("Z-", "Z"), ("X+", "X"), ("X+", "Y")], times / 1.5)], 20_000, 0, calibrated=True)
    fit = qlt.fit_device(replace(free, pulsed=dim.measure([(1, [("X+", "X")], times)], 20_000, 1).pulsed))
    for sequence, pulses, qubit in (("free", 0, STEADY), ("echo", 1, dim)):
        found = qlt.predict(fit, [2, 40], "X+", "X", sequence).value
        np.testing.assert_allclose(found, truth([2, 40], pulses, qubit=qubit), atol=0.008)


@pytest.mark.slow
def test_two_qubits_keep_their_order_and_their_spam():
    ideal = qlt.predict(exact_fit(*PAIR), 7, "X+Z-", "XZ", "free")
    np.testing.assert_allclose(
        ideal.value, true_state(PAIR, [{0: "h", 1: "x"}, 7, {0: "h"}]).diagonal().real, atol=1e-8
    )
    fit, setting = fitted_pair(), (preparation_labels(2).index("Y-Z-"), basis_labels(2).index("XZ"))
    own = born_probabilities(fit.states, fit.effects, fit.dynamics.maps([7], "echo/xy4")[0])[setting]
    with warns("no_echo", "qubit 1,"):
        for result in (fit, replace(fit, posterior=None)):
            np.testing.assert_allclose(qlt.predict(result, 7, "Y-Z-", "XZ", "echo/xy4").value, own, atol=1e-9)


@pytest.mark.slow
def test_a_stored_result_predicts_the_same_and_that_of_a_release_still_does(tmp_path):
    save(fitted_noisy(1, 8), tmp_path / "fit.npz")
    both = fitted_noisy(1, 8), load(MarkovianFit, tmp_path / "fit.npz")
    np.testing.assert_array_equal(*(qlt.predict(each, 9, "X+", "X", "udd5").low for each in both))
    counts = qlt.read_counts(RELEASED_RUN / "counts.csv")
    old = qlt.predict(RELEASED_RUN, counts.times[0], "Z-", "Z")
    np.testing.assert_allclose(old.value, counts.table[0, 1, 2] / counts.shots[0, 1, 2], atol=0.05)
    assert (old.low < old.value).all()


def test_what_rests_on_an_open_number_is_not_predicted():
    fit = replace(exact_fit(*PAIR), t1=Estimate.bare(np.array([40, np.nan])))
    assert np.isfinite(qlt.predict(fit, 5, "Z-X+", "ZX").value).all()
    with warns("unidentifiable", "T1 of qubit 2"):
        assert np.isnan(qlt.predict(fit, 5, "Z-Z-", "ZZ").value).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "call", [lambda fit, t: qlt.predict(fit, t, "Z-", "Z"), qlt.error_budget, qlt.to_pauli_channel, qlt.choose_sequence]
)
def test_a_wait_far_beyond_the_data_gets_a_warning(call):
    with warns("extrapolation", "2000"):
        call(fitted_noisy(1, 8), 2000)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((-1, "X+", "X"), "time"),
        (("5us", "X+", "X"), "time"),
        (([], "X+", "X"), "time"),
        ((1, "X", "X"), "prep"),
        ((1, "X+", "XZ"), "basis"),
        ((1, "X+", "X", "hahn"), "no sequence"),
        ((1, "X+", "X", "echo/free"), "2 parts"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(qlt.QltError, match=message):
        qlt.predict(exact_fit({"Z": 1}, {}), *arguments)
