"""The device model's probabilities, gradient and information, against matrix exponentials and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from experiments.studies.idling import InJobs
from experiments.studies.models import Scenario, explicit, transmons
from qlt.device.fitting.circuit import with_circuit, with_trial_circuit
from qlt.device.fitting.scatter import size_of
from qlt.device.model.device import Device
from qlt.device.model.information import fisher_information
from qlt.device.model.likelihood import Prediction
from qlt.device.model.observations import Observations
from qlt.device.model.terms import DeviceModel, completion, with_hidden_system

DEVICES = {
    "one qubit": (1, False, with_circuit),
    "hidden system": (1, True, with_circuit),
    "two qubits, few parameters": (2, False, with_trial_circuit),
    "two qubits, many parameters": (2, False, with_circuit),
}


@pytest.fixture(params=DEVICES)
def at(request):
    (qubits, hidden, circuit), rng = DEVICES[request.param], np.random.default_rng(0)
    data = Observations.by_time(Scenario(transmons(qubits), explicit([0.5, 2])).acquire(0).counts)
    terms = DeviceModel().terms(qubits)
    terms = with_hidden_system(terms, 0, "exchange") if hidden else terms
    device = circuit(replace(Device.ideal(terms, 3, qubits), polarization=np.zeros(int(hidden))))
    device = replace(device, values=np.full(len(terms), 0.05))
    return Prediction(device.moved(rng.normal(0, 0.003, len(device.vector))), data)


def test_the_maps_are_exponentials_of_the_wandering_generator(at):
    device, stride = at.device, at.device.stride
    generator = device.generator + np.tensordot(device.wander[2], device.generators(device.wandering), 1)
    np.testing.assert_allclose(at.maps[2], expm(2 * generator)[::stride] @ device.embedding @ device.circuit, atol=1e-7)
    np.testing.assert_allclose(at.probabilities.sum(axis=-1), 1, atol=1e-7)


def test_gradient_and_information_match_finite_differences(at):
    every, trust = np.arange(len(at.device.vector)), np.array([1, 0.5, 0.2])
    gradient = at.gradient(trust, every[: len(at.device.terms)])
    information = fisher_information(at.device, at.data, every).matrix(every, trust)
    for block in filter(np.size, at.device.index.values()):
        direction = np.random.default_rng(1).normal(size=len(every)) * np.isin(every, [*block.ravel(), 0])
        up, down = (Prediction(at.device.moved(step * direction), at.data) for step in (1e-5, -1e-5))
        assert gradient @ direction == pytest.approx(trust @ (up.deviance - down.deviance) / 4e-5, rel=1e-4)
        squares = np.sum(at.weights * ((up.probabilities - down.probabilities) / 2e-5) ** 2, axis=(1, 2, 3))
        assert direction @ information @ direction == pytest.approx(trust @ squares, rel=1e-4)


def test_the_information_of_shuffled_jobs_matches_finite_differences_job_by_job(at):
    counts = InJobs(transmons(at.device.qubits), explicit([0.5, 2])).acquire(0).counts
    data, device = Observations.by_job(counts, np.arange(8) * 3 // 8), replace(at.device, wander=0 * at.device.wander)
    every = np.arange(len(device.vector))
    information = fisher_information(device, data, every)
    direction = np.random.default_rng(1).normal(size=len(every))
    up, down = (Prediction(device.moved(step * direction), data).probabilities for step in (1e-5, -1e-5))
    squares = data.by_group(np.sum(Prediction(device, data).weights * ((up - down) / 2e-5) ** 2, axis=(1, 2, 3)))
    assert [direction @ information.matrix(every, only) @ direction for only in np.eye(3)] == pytest.approx(
        squares, rel=1e-4
    )


@pytest.mark.parametrize("shots", [1, 3, 200])
def test_chi2_has_the_stated_mean_and_variance_for_any_number_of_shots(shots):
    data = Observations.by_time(Scenario(transmons(1), explicit([1])).acquire(0).counts)
    device = Device.ideal(DeviceModel().terms(1), 2, 1)
    chances = Prediction(device, data).probabilities[1]
    drawn = np.random.default_rng(0).multinomial(shots, chances, (3000, 6, 3)) / shots
    many = replace(data.cells(np.ones(3000, dtype=int)), frequencies=drawn, shots=np.full((3000, 6, 3, 1), shots))
    chi2, mean, variance = Prediction(device, many).misfits.T
    assert chi2.mean() == pytest.approx(mean[0], rel=0.03) and chi2.var() == pytest.approx(variance[0], rel=0.12)


def test_the_completed_terms_span_every_dissipator_once():
    named = [term for term in DeviceModel().terms(2) if term.required and not term.coherent]
    rows = [term.generator.ravel() for term in (*named, *completion(named))]
    assert len(rows) == np.linalg.matrix_rank(rows) == 15**2


def test_the_size_of_random_effects_is_their_scatter_less_the_noise():
    values = np.random.default_rng(0).normal(0, np.hypot(3, 4), 400)
    size = size_of(np.eye(400) / 16, values / 16, 1.0)
    assert size.rms == pytest.approx(np.sqrt(np.mean(values**2) - 16), rel=0.05) and size.certain
    assert size_of(np.eye(400) / 16, values / 16 * 0.75, 1.0).rms < 0.5
