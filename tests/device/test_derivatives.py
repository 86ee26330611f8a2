"""The device model's gradient and information, against finite differences."""

from dataclasses import replace

import numpy as np
import pytest

from experiments.studies.idling import InJobs
from experiments.studies.models import Scenario, explicit, transmons
from qlt.counts.readings import two_as_one
from qlt.counts.table import Counts
from qlt.device.fitting.circuit import with_circuit, with_trial_circuit
from qlt.device.fitting.scatter import size_of
from qlt.device.model.arrangement import Arrangement, by_time
from qlt.device.model.device import Device
from qlt.device.model.environment import Environment
from qlt.device.model.information import fisher_information, jacobians
from qlt.device.model.leakage_terms import channels, with_third_level
from qlt.device.model.likelihood import Prediction
from qlt.device.model.terms import DeviceModel, completion, with_defect
from qlt.sources.base import Plan
from qlt.sources.grids import TimeGrid
from qlt.sources.leaky import LeakySimulator

DEVICES = {
    "one qubit": (1, 0, with_circuit),
    "two defects": (1, 2, with_circuit),
    "two qubits, few parameters": (2, 0, with_trial_circuit),
    "two qubits, many parameters": (2, 0, with_circuit),
}


@pytest.fixture(params=DEVICES)
def at(request):
    """With every kind of parameter away from zero, and with free and pulsed waits."""
    (qubits, defects, circuit), rng = DEVICES[request.param], np.random.default_rng(0)
    counts = Scenario(transmons(qubits), explicit([0.5, 2])).acquire(0).counts
    pulsed = replace(counts, calibration=None)
    counts = replace(counts, pulsed={"xy4": pulsed, "Y@0.3" + "/echo" * (qubits - 1): pulsed}, pulse_length=0.05)
    data, terms = by_time(counts), DeviceModel().terms(qubits)
    for _ in range(defects):
        terms = with_defect(terms, 0)
    systems = np.array([[0.3, 0.4, 0.1, 0.2], [0.7, -0.2, 0.05, 0.02]])
    environment = Environment(np.array([0, 1.0]), np.full((qubits, 2), 0.1), np.array([0, qubits - 1]), systems)
    device = replace(Device.ideal(terms, 1, qubits).steady_on(data), polarization=np.full(defects, 0.6))
    device = replace(circuit(device), values=np.full(len(terms), 0.05), environment=environment)
    return Prediction(device.moved(rng.normal(0, 0.003, len(device.vector))), data)


@pytest.mark.slow
def test_gradient_and_information_match_finite_differences(at):
    every, weights = np.arange(len(at.device.vector)), np.linspace(1, 0.2, len(at.data.times))
    gradient = at.gradient(weights, every)
    information = fisher_information(at, every).matrix(every, weights[at.data.stratum_cells])
    for name, block in at.device.index.items():
        direction = np.random.default_rng(1).normal(size=len(every)) * np.isin(every, [*block.ravel(), 0])
        up, down = (Prediction(at.device.moved(step * direction), at.data) for step in (1e-5, -1e-5))
        assert gradient @ direction == pytest.approx(weights @ (up.deviance - down.deviance) / 4e-5, rel=1e-4), name
        squares = np.sum(at.weights_of(at.scored) * ((up.scored - down.scored) / 2e-5) ** 2, axis=(1, 2, 3))
        assert direction @ information @ direction == pytest.approx(weights @ squares, rel=1e-4), name


@pytest.mark.slow
@pytest.mark.parametrize(("qubits", "defects"), [(1, 1), (2, 0)])
def test_so_do_those_of_three_outcomes_beside_two_with_level_2_prepared_and_a_virtual_detuning(qubits, defects):
    rng, source = np.random.default_rng(0), LeakySimulator(qubits, prepare_2=True)
    (rows,) = source.acquire(Plan(TimeGrid([0.5, 2]), 50, sequences=("free", "echo"))).counts.readings
    late = rows.rows(rows.times > 1)
    late = replace(late, values=two_as_one(late.values, qubits), detunings=np.full(len(late.times), 0.1))
    data, terms = by_time(Counts.from_readings([rows, late])), DeviceModel().terms(qubits)
    device = Device.ideal(with_defect(terms, 0) if defects else terms, 1, qubits).steady_on(data)
    environment = Environment(np.array([0, 1.0]), np.full((qubits, 2), 0.1), np.zeros(0, dtype=int), np.zeros((0, 4)))
    device = with_third_level(replace(device, polarization=np.full(defects, 0.6), environment=environment))
    channel = list(channels(device, False))[-1]
    terms = (*device.terms, channel.outward, *channel.coherent_terms())
    device = replace(with_trial_circuit(device), terms=terms, values=np.full(len(terms), 0.05))
    at = Prediction(device.moved(abs(rng.normal(0, 0.003, len(device.vector)))), data)
    assert np.allclose(at.scored.sum(axis=-1), 1)
    test_gradient_and_information_match_finite_differences(at)


def test_the_jacobian_of_single_settings_matches_finite_differences(at):
    shared, rows, bases = np.arange(at.device.index["contrast"].flat[0]), np.array([4, 0, 3]), np.array([1, 2, 0])
    direction = np.zeros(len(at.device.vector))
    direction[shared] = np.random.default_rng(1).normal(size=len(shared))
    up, down = (Prediction(at.device.moved(step * direction), at.data).probabilities for step in (1e-5, -1e-5))
    found = np.array(list(jacobians(at, shared, [(rows, bases)] * len(up)))) @ direction[shared]
    np.testing.assert_allclose(found, ((up - down) / 2e-5)[:, rows, bases], atol=1e-4)


def test_the_information_of_shuffled_jobs_matches_finite_differences_job_by_job(at):
    counts = InJobs(transmons(at.device.qubits), explicit([0.5, 2])).acquire(0).counts
    data = Arrangement.of(counts).by_job({job.name: place * 3 // 8 for place, job in enumerate(counts.jobs)})
    steady = Prediction(at.device.steady_on(data), data)
    every = np.arange(len(steady.device.vector))
    information, direction = fisher_information(steady, every), np.random.default_rng(1).normal(size=len(every))
    up, down = (Prediction(steady.device.moved(step * direction), data).probabilities for step in (1e-5, -1e-5))
    squares = data.by_group(np.sum(steady.weights * ((up - down) / 2e-5) ** 2, axis=(1, 2, 3)))
    of_jobs = [data.groups[data.stratum_cells] == job for job in range(3)]
    assert [direction @ information.matrix(every, 1.0 * own) @ direction for own in of_jobs] == pytest.approx(
        squares, rel=1e-4
    )


@pytest.mark.parametrize("shots", [1, 3, 200])
def test_chi2_has_the_stated_mean_and_variance_for_any_number_of_shots(shots):
    data = by_time(Scenario(transmons(1), explicit([1])).acquire(0).counts)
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
