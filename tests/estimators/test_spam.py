from dataclasses import replace

import numpy as np
import pytest

import qlt
from experiments.studies.models import GOOD_SPAM, RandomLindbladian, Scenario, benchmark, explicit, transmons
from qlt.algebra.channels import unitary_to_ptm
from qlt.algebra.fidelity import map_fidelity, povm_fidelity, state_fidelity
from qlt.algebra.gauge import diagonal_strings, gauge_scales
from qlt.algebra.pauli import from_pauli, tensor
from qlt.counts.settings import rotation
from qlt.estimators.spam.fit import calibrate
from qlt.estimators.spam.map_gauge import POSITIVE_MAPS
from qlt.estimators.spam.model import to_coordinates
from qlt.notices import kinds
from tests.devices import resampled, true_spam


@pytest.mark.slow
def test_the_benchmark_reaches_its_mean_fidelities():
    fidelities = []
    for device in map(benchmark().acquire, range(12)):
        spam, truth = qlt.fit_spam(device.counts), device.truth
        maps = map_fidelity(qlt.fit_maps(device.counts, spam).ptm, truth.maps)
        fidelities.append([state_fidelity(spam.rho, truth.rho), povm_fidelity(spam.povm, truth.povm), maps.mean()])
    assert (np.mean(fidelities, axis=0) >= [0.985, 0.99, 0.98]).all()


@pytest.mark.parametrize("qubits", [1, 2])
def test_a_pure_state_and_its_povm_come_back_from_exact_probabilities(qubits):
    device = Scenario(transmons(qubits, state_error=0, povm_error=0.2), shots=None).acquire(0)
    spam = qlt.fit_spam(device.counts)
    np.testing.assert_allclose(spam.rho, device.truth.rho, atol=1e-4)
    np.testing.assert_allclose(spam.povm, device.truth.povm, atol=1e-4)


@pytest.mark.parametrize("calibration", ["all", "z"])
@pytest.mark.parametrize("errors", [0, 0.1])
def test_spam_is_physical_and_explains_the_calibration(calibration, errors):
    device = Scenario(transmons(state_error=errors, povm_error=errors), calibration=calibration).acquire(1)
    spam = qlt.fit_spam(device.counts)
    assert np.linalg.eigvalsh([spam.rho, *spam.povm]).min() > -1e-10
    assert np.trace(spam.rho) == pytest.approx(1)
    np.testing.assert_allclose(spam.povm.sum(axis=0), np.eye(4), atol=1e-10)
    assert abs(spam.probabilities() - true_spam(device).probabilities()).max() < 0.03
    assert spam.convergence.converged and not spam.warnings


@pytest.mark.parametrize("seed", range(3))
def test_the_gauge_keeps_every_probability_and_its_range_holds_the_truth(seed):
    device = benchmark().acquire(seed)
    calibration = calibrate(device.counts)
    fitted, truth = (to_coordinates(spam.rho, spam.povm) for spam in (calibration.spam, device.truth))
    logarithms = np.log(truth[0, diagonal_strings(2)] / fitted[0, diagonal_strings(2)])
    assert (calibration.gauge.low < logarithms).all() and (logarithms < calibration.gauge.high).all()
    scales = gauge_scales(logarithms)
    moved = qlt.Spam(from_pauli(fitted[0] * scales), from_pauli(fitted[1:] / scales), pulses=calibration.spam.pulses)
    np.testing.assert_allclose(moved.probabilities(), calibration.spam.probabilities(), atol=1e-12)


@pytest.mark.parametrize(("angle", "shots"), [(0.2, 4096), (0.3, 1024), (0.6, 1024)])
def test_time_zero_calibrates_only_if_it_looks_like_the_identity(angle, shots):
    device = Scenario(transmons(1), explicit([0, 1]), calibration="none").acquire(0)
    spam = qlt.fit_spam(device.counts)
    assert spam.origin == "time_zero" and povm_fidelity(spam.povm, device.truth.povm) > 0.99
    gate = unitary_to_ptm(rotation(angle, 0))
    after_gate = qlt.fit_spam(resampled(device.truth, shots, calibration="none", maps=device.truth.maps @ gate))
    assert after_gate.origin == "ideal" and kinds(after_gate.warnings) == ["no_calibration"]


@pytest.mark.parametrize(("qubits", "contrasts"), [(1, [0.6]), (1, [0.4]), (2, [0.4, 0.6]), (2, [0.9, 0])])
def test_time_zero_calibrates_however_poor_the_contrast(qubits, contrasts):
    truth = Scenario(transmons(qubits, state_error=0), explicit([0, 1])).acquire(0).truth
    ones = [0.4 * (1 - contrast) + contrast * np.arange(2) for contrast in contrasts]
    povm = np.array([np.diag(row) for row in tensor(np.array([1 - one, one]) for one in ones)])
    spam = qlt.fit_spam(resampled(truth, calibration="none", povm=povm))
    assert spam.origin == "time_zero" and not spam.warnings
    np.testing.assert_allclose(spam.povm.diagonal(0, 1, 2), povm.diagonal(0, 1, 2), atol=0.04)


def test_a_faulty_preparation_pulse_is_reported():
    counts = Scenario(transmons(1), shots=10_000).acquire(0).counts
    calibration = counts.calibration.copy()
    calibration[2] = (9 * calibration[2] + calibration[4]) // 10
    assert kinds(qlt.fit_spam(replace(counts, calibration=calibration)).warnings) == ["poor_spam_fit"]


def test_a_thermal_state_is_not_made_pure_where_the_maps_forbid_it():
    truth = Scenario(transmons(1), explicit(np.linspace(5, 60, 8))).acquire(0).truth
    counts = resampled(
        truth, 20_000, rho=np.diag([0.9, 0.1]), povm=np.array([np.diag([0.98, 0.03]), np.diag([0.02, 0.97])])
    )
    spam = qlt.fit_spam(counts)
    assert spam.rho[1, 1].real == pytest.approx(0.1, abs=0.01) and spam.gauge == POSITIVE_MAPS
    assert not qlt.fit_maps(counts, spam).warnings


def test_nearly_flat_directions_of_a_z_calibration_do_not_stop_the_fit():
    """For this device, the information that the maps leave comes out slightly negative."""
    device = Scenario(RandomLindbladian(2, **GOOD_SPAM), calibration="z").acquire(141)
    assert qlt.fit_spam(device.counts).convergence.converged
