"""The device model on counts that each test simulates, mostly of one qubit."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

import qlt
from experiments.studies.device import LONG_GRID, PULSES, WANDER, cramer_rao, flawed
from experiments.studies.models import GOOD_SPAM, RandomLindbladian, Scenario, explicit, transmons
from qlt.algebra.channels import unitary_to_ptm
from qlt.algebra.ensembles import random_hamiltonian
from qlt.algebra.fidelity import relative_error
from qlt.algebra.lindblad import canonical_form
from qlt.counts.settings import basis_labels, preparation_labels
from qlt.notices import of_kind
from qlt.sources.flaws import Flaws
from qlt.sources.lindbladian import LindbladianSimulator
from tests.devices import resampled


def qubit(t1=20, t2=15, f=0.05, excitation=0.0, flaws=None, **terms):
    rates = {"-": (1 - excitation) / t1, "+": excitation / t1, "Z": (1 / t2 - 0.5 / t1) / 2}
    jumps = [{"operator": operator, "rate": rate} for operator, rate in rates.items()]
    return LindbladianSimulator(
        1, hamiltonian={"Z": np.pi * f, **terms}, jumps=jumps, flaws=flaws or Flaws(), **GOOD_SPAM
    )


def measured(source, times=LONG_GRID.times, shots=1000, seed=0, calibration="all"):
    return Scenario(source, explicit(times), shots, calibration).acquire(seed).counts


def only(counts, preparations, bases):
    kept = np.outer(
        np.isin(preparation_labels(counts.qubits), preparations), np.isin(basis_labels(counts.qubits), bases)
    )
    return replace(counts, table=counts.table * kept[..., None])


def assert_near(estimate, truth, share=0.1):
    """Within four standard errors, which are at most that share of it."""
    assert (abs(estimate.value - truth) < 4 * estimate.std).all(), estimate
    assert (estimate.std < share * np.abs(truth)).all(), estimate


def says(fit, kind, *names):
    """Whether a warning of that kind holds all these names and numbers."""
    return any(all(name in warning for name in names) for warning in of_kind(kind, fit.warnings))


def named(fit):
    return {term.name: term.estimate for term in fit.terms}


def test_two_transmons_come_back_as_sharply_as_the_cramer_rao_bound_allows():
    device = Scenario(transmons(), explicit([1, 2, 4, 6, 9, 12]), 2000).acquire(0)
    fit = qlt.fit_device(device.counts)
    numbers = (fit.t1, [20, 35]), (fit.t2, [12, 25]), (fit.detunings, [0.15, -0.09]), (fit.couplings, [0.1])
    for estimate, truth in numbers:
        assert_near(estimate, truth, 0.03)
    half_widths = np.concatenate([(estimate.high - estimate.low) / 2 for estimate, _ in numbers])
    ratios = half_widths / (1.96 * cramer_rao(device))
    assert ratios.min() > 0.95 and ratios.mean() < 1.3
    assert len(fit.terms) == 9 and fit.circuit is None and not fit.warnings
    assert canonical_form(fit.generator).rates.min() > -1e-12


@pytest.mark.slow
@pytest.mark.parametrize("flaws", [Flaws(), PULSES, WANDER], ids=["steady", "pulses", "wander"])
def test_errors_are_the_size_that_the_intervals_say(flaws):
    model, trials = qlt.DeviceModel(search=not flaws.wanders), range(14)
    fits = [qlt.fit_device(flawed(1, flaws).acquire(seed).counts, model) for seed in trials]
    pairs = [pair for fit in fits for pair in ((fit.t1, 20), (fit.t2, 12), (fit.detunings, 0.15))]
    scores = np.array([(estimate.value - truth) / (estimate.high - estimate.low) * 3.92 for estimate, truth in pairs])
    assert 0.6 < np.sqrt(np.mean(scores**2)) < 1.35
    assert 0.15 < np.median([fit.p_value for fit in fits]) < 0.85
    assert sum(len(fit.terms) > 4 for fit in fits) <= 1


def test_pulse_errors_are_reported():
    device = flawed(1, PULSES, 10**5).acquire(1)
    pulses = qlt.fit_device(device.counts).pulses
    assert (abs(pulses.value - device.truth.pulses) < 4 * pulses.std).all()
    assert np.median(pulses.std) < 0.01 < np.median(abs(device.truth.pulses))


def test_wander_widens_only_what_it_touches():
    times = np.linspace(1, 30, 20)
    devices = [Scenario(qubit(flaws=Flaws(t1_wander=size)), explicit(times), 4096).acquire(0) for size in (0, 0.15)]
    steady, wandering = (qlt.fit_device(device.counts) for device in devices)
    met = -times / np.log(devices[1].truth.maps[:, 3, 3])
    assert wandering.wander.t1.value[0] == pytest.approx(met.std(), rel=0.25) and steady.wander.t1.high[0] < 1
    assert wandering.t1.std[0] > 3 * steady.t1.std[0] and wandering.detunings.std[0] < 1.3 * steady.detunings.std[0]


@pytest.mark.slow
def test_a_phase_that_jumps_from_wait_to_wait_spoils_neither_t1_nor_t2():
    fit = qlt.fit_device(measured(qubit(t2=30, flaws=Flaws(frequency_wander=0.02)), shots=4096))
    assert_near(fit.t1, 20, 0.03)
    assert_near(fit.t2, 30, 0.03)
    assert says(fit, "large_fluctuations", "frequency", "qubit 1")


@pytest.mark.parametrize(("times", "f"), [([1, 6, 11, 16, 21], 0.13), ([1, 5, 10, 20, 40], 0.3), ([2, 3.1, 7.7], -0.6)])
def test_the_calibration_and_an_uneven_grid_settle_an_alias(times, f):
    fit = qlt.fit_device(measured(qubit(f=f), times))
    assert_near(fit.detunings, f, 0.01)
    assert_near(fit.t2, 15)
    assert not fit.warnings


def test_an_even_grid_gives_the_slowest_alias_and_its_period_unless_there_is_a_guess():
    counts = measured(qubit(f=0.45), [2, 4, 6, 8, 10])
    fit = qlt.fit_device(counts)
    assert_near(fit.detunings, -0.05)
    assert fit.alias_period == pytest.approx(0.5) and not fit.warnings
    assert_near(qlt.fit_device(counts, qlt.DeviceModel({"Z": np.pi * 0.4})).detunings, 0.45)


def test_a_lone_cosine_leaves_the_sign_open_and_says_so():
    fit = qlt.fit_device(only(measured(qubit(), np.linspace(0.5, 30, 40)), ["X+"], ["X"]))
    assert_near(fit.detunings, 0.05)
    assert says(fit, "alias", "f1 = -0.0")


def test_a_coherence_that_is_gone_by_the_first_wait_is_only_bounded():
    fit = qlt.fit_device(measured(qubit(100, 2), np.arange(0, 200, 20)))
    assert_near(fit.t1, 100)
    assert np.isnan([fit.t2.value, fit.detunings.value]).all() and fit.t2.low[0] == 0 and 2 < fit.t2.high[0] < 10
    assert says(fit, "decay_too_fast", "T2 of qubit 1")


def test_one_shot_a_circuit_is_enough():
    fit = qlt.fit_device(measured(qubit(), np.linspace(0.2, 30, 150), 1))
    for estimate, truth in ((fit.t1, 20), (fit.t2, 15), (fit.detunings, 0.05)):
        assert_near(estimate, truth, 0.25)


@pytest.mark.slow
@pytest.mark.parametrize("calibration", ["all", "none"])
def test_a_lone_sweep_gives_what_it_measures_and_names_the_rest(calibration, caplog):
    counts = measured(qubit(), np.linspace(0.5, 60, 40), calibration=calibration)
    decay, ramsey = qlt.fit_device(only(counts, ["Z-"], ["Z"])), qlt.fit_device(only(counts, ["X+"], ["X", "Y"]))
    assert_near(decay.t1, 20)
    assert np.isnan([decay.t2.value, decay.t2.high, decay.detunings.value]).all()
    assert says(decay, "unmeasured_numbers", "T2 of qubit 1", "detuning of qubit 1")
    assert_near(ramsey.t2, 15)
    assert_near(ramsey.detunings, 0.05)
    assert np.isnan(ramsey.t1.value[0]) and says(ramsey, "unmeasured_numbers", "T1 of qubit 1")


def test_a_single_wait_needs_a_calibration_for_the_decay():
    with_it, without = (qlt.fit_device(measured(qubit(), [6], calibration=kind)) for kind in ("all", "none"))
    assert_near(with_it.t1, 20)
    assert np.isnan([without.t1.value, without.t2.value]).all()
    assert_near(without.detunings, 0.05)


def test_a_dead_readout_is_named_and_costs_the_other_qubit_nothing():
    truth = Scenario(transmons(), explicit([1, 3, 6, 10, 15])).acquire(0).truth
    povm = np.array([np.kron(np.diag(first), np.eye(2) / 2) for first in ([0.98, 0.04], [0.02, 0.96]) for _ in "01"])
    fit = qlt.fit_device(resampled(truth, povm=povm))
    assert says(fit, "dead_readout", "qubit 2") and np.isnan([fit.t1.value[1], fit.t2.value[1]]).all()
    for estimate, value in ((fit.t1, 20), (fit.t2, 12), (fit.detunings, 0.15), (fit.couplings, 0.1)):
        assert_near(estimate[0], value, 0.03)


@pytest.mark.parametrize("strength", [1, 0.03])
def test_a_circuit_before_the_wait_is_found(strength):
    truth = Scenario(qubit(), explicit([2, 4, 7, 11, 16])).acquire(0).truth
    circuit = unitary_to_ptm(expm(-1j * strength * random_hamiltonian(np.random.default_rng(1), 2)))
    fit = qlt.fit_device(resampled(truth, 10**4, maps=truth.maps @ circuit))
    for estimate, value in ((fit.t1, 20), (fit.t2, 15), (fit.detunings, 0.05)):
        assert_near(estimate, value)
    np.testing.assert_allclose(fit.circuit, circuit, atol=0.05)


def test_thermal_excitation_is_told_from_relaxation():
    fit = qlt.fit_device(measured(qubit(excitation=0.25)))
    assert_near(named(fit)["excitation +"], 0.25 / 20, 0.15)
    assert_near(fit.t1, 20)


@pytest.mark.slow
def test_a_drive_of_five_standard_errors_is_found():
    error = qlt.fit_device(measured(qubit(f=0.01))).hamiltonian.std[0]
    fits = [qlt.fit_device(measured(qubit(f=0.01, X=5 * error), seed=seed)) for seed in range(6)]
    assert sum("drive X" in named(fit) and fit.hamiltonian.low[0] > 0 for fit in fits) >= 5


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 2])
def test_a_rabi_sweep_gives_its_angle_but_not_t1_apart_from_t2(seed):
    fit = qlt.fit_device(only(measured(qubit(f=0, X=0.9), np.linspace(0.2, 12, 40), seed=seed), ["Z+"], ["Z"]))
    assert_near(fit.rotation.angle, 1.8)
    assert fit.rotation.angle.value == pytest.approx(1.8, rel=0.01)
    assert not fit.general and not fit.t1.high[0] < 2 * fit.t1.low[0]


@pytest.mark.slow
def test_an_exchange_is_named_as_one_term():
    source = transmons()
    source = replace(source, hamiltonian={**source.hamiltonian, "XX": 0.2, "YY": 0.2})
    fit = qlt.fit_device(measured(source, [0.5, 1, 2, 4, 7]))
    assert [term.name for term in fit.terms[9:]] == ["exchange XX + YY"]
    assert_near(fit.terms[9].estimate, 0.2, 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("angle", [np.pi / 2 + 1e-4, np.pi - 0.002])
def test_a_repeated_gate_gives_its_angle_and_its_slow_decay(angle):
    source = replace(qubit(8000, 8000, 0, X=angle / 2), time_unit="gates")
    fit = qlt.fit_device(measured(source, 2.0 ** np.arange(14)))
    assert_near(fit.rotation.angle, angle, 1e-5)
    assert fit.rotation.axis.value[0] > 0.999 and 4000 < fit.t1.low[0] < 8000 < fit.t1.high[0] < 16_000
    assert_near(fit.t2, 8000, 0.15)


@pytest.mark.slow
@pytest.mark.parametrize("axis", [{"ZI": -1, "IZ": -1, "ZZ": 1}, {"ZI": -1, "IX": -1, "ZX": 1}], ids=["CZ", "CX"])
def test_a_repeated_two_qubit_gate(axis):
    jumps = [{"operator": operator, "rate": 0.002} for operator in ("-I", "I-", "ZI", "IZ")]
    hamiltonian = {label: sign * 0.99 * np.pi / 4 for label, sign in axis.items()}
    source = LindbladianSimulator(2, time_unit="gates", hamiltonian=hamiltonian, jumps=jumps, **GOOD_SPAM)
    device = Scenario(source, explicit([1, 2, 5, 13, 32])).acquire(0)
    fit = qlt.fit_device(device.counts)
    assert fit.p_value > 1e-3
    np.testing.assert_allclose(expm(fit.generator), device.truth.maps[0], atol=0.02)


@pytest.mark.parametrize("seed", range(6))
def test_thin_counts_of_a_slow_idle_get_no_circuit_and_no_fast_alias(seed):
    times = np.sort(np.random.default_rng(seed).uniform(1, 100, 12))
    fit = qlt.fit_device(measured(qubit(20, 20, 0.01), times, 30, seed, "none"))
    assert fit.circuit is None and abs(fit.detunings.value[0] - 0.01) < 0.005


@pytest.mark.slow
def test_a_general_lindbladian_comes_back():
    device = Scenario(RandomLindbladian(2, state_error=0, jumps=3), explicit([0.5, 1, 2]), 10**7).acquire(0)
    fit = qlt.fit_device(device.counts)
    assert fit.general and relative_error(fit.generator, device.truth.generators[0]) < 0.005


@pytest.mark.parametrize("kind", ["misfiled", "depolarized"])
def test_a_broken_time_is_named_and_set_aside(kind):
    counts = measured(qubit(t2=30, flaws=Flaws(broken_times=(5,) * (kind == "misfiled"))))
    if kind == "depolarized":
        counts.table[2] = np.random.default_rng(0).multinomial(1000, [0.5, 0.5], (6, 3))
    fit = qlt.fit_device(counts)
    assert fit.broken_times == (5,) and says(fit, "broken_counts", "t = 5 ") and fit.p_value > 0.01
    assert_near(fit.t1, 20, 0.03)


@pytest.mark.slow
def test_a_qubit_that_does_not_decay_gets_only_lower_bounds():
    t1 = [qlt.fit_device(Scenario(transmons(1, "0")).acquire(seed).counts).t1 for seed in range(6)]
    assert min(each.low[0] for each in t1) > 30 and sum(np.isinf(each.high[0]) for each in t1) >= 5


@pytest.mark.slow
def test_rates_that_change_make_a_poor_fit_but_no_memory():
    counts = Scenario(transmons(1, "10 * sin(1.5 * t)**2"), shots=10_000).acquire(0).counts
    result = qlt.analyze(counts, [], bootstrap=20, verdict_samples=39)
    assert result.markovian_fit.p_value < 1e-6 and says(result, "poor_device_fit")
    assert result.verdict.result == "not_detected"


def test_a_user_s_own_terms_are_fitted_whatever_the_search_finds():
    source = qubit()
    operator = {"X": 1, "Z": "0.5j"}
    source = replace(source, jumps=[*source.jumps, {"operator": operator, "rate": 0.01}])
    model = qlt.DeviceModel({"Y": None}, [{"operator": operator}], search=False)
    terms = named(qlt.fit_device(measured(source, shots=10**5), model))
    assert_near(terms["own jump X + (0.5j) Z"], 0.01)
    assert len(terms) == 6 and abs(terms["drive Y"].value) < 4 * terms["drive Y"].std


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"hamiltonian": {"ZZ": 1}}, "must be 1 letter"),
        ({"hamiltonian": {"I": 1}}, "does nothing"),
        ({"hamiltonian": {"X": "sin(t)"}}, "constant in time"),
        ({"hamiltonian": ["X"]}, "each Pauli string"),
        ({"jumps": [{"rate": 1}]}, "needs an operator"),
        ({"jumps": [{"operator": {"-": 2}}]}, "combination of terms"),
        ({"search": "yes"}, "true or false"),
    ],
)
def test_a_bad_term_is_refused(arguments, message):
    with pytest.raises(qlt.QltError, match=message):
        qlt.fit_device(measured(qubit(), [1, 2]), qlt.DeviceModel(**arguments))


def test_counts_without_a_wait_have_no_device_model():
    with pytest.raises(qlt.QltError, match="after a wait"):
        qlt.fit_device(measured(qubit(), [0]))
