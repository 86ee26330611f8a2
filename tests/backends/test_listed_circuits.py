"""A plan that gives each circuit its own number of shots."""

import numpy as np
import pytest
from qiskit_aer import AerSimulator

from qlt.errors import QltError
from qlt.sources.aer import AerSource
from qlt.sources.any_backend import measure, tomography_circuits
from qlt.sources.base import Plan
from qlt.sources.grids import TimeGrid
from qlt.sources.iqm import IqmSource
from qlt.sources.lindbladian import LindbladianSimulator

PLAN = Plan.of([(8.0, "Z-", "Z", 3), (None, "Z+", "Z", 2), (0.4, "X+", "Y", 1), (8.0, "Z-", "Z", 1)], shots=50)
SHOTS = np.zeros((3, 6, 3))
SHOTS[0, 0, 2], SHOTS[1, 2, 1], SHOTS[2, 1, 2] = 100, 50, 200


def assert_as_planned(counts):
    assert counts.times.tolist() == [0.4, 8.0]
    assert np.array_equal([counts.calibration.sum(axis=-1), *counts.shots], SHOTS)


@pytest.mark.parametrize("source", [LindbladianSimulator(qubits=1), AerSource(qubits=[0], circuits_per_job=3)])
def test_each_circuit_gets_its_shots(source, tmp_path):
    assert_as_planned(source.acquire(PLAN, tmp_path).counts)


def test_a_machine_gets_repeated_circuits_with_one_number_of_shots(server, tmp_path):
    assert_as_planned(IqmSource(qubits=[0], circuits_per_job=4).acquire(PLAN, tmp_path).counts)
    requests = [job["request"] for job in server.jobs.values()]
    assert [(len(each["circuits"]), each["shots"]) for each in requests] == [(4, 50), (3, 50)]


def test_python_takes_a_plan_in_place_of_times():
    assert_as_planned(measure(AerSimulator(), PLAN, [0], progress=False))
    assert len({circuit.name for circuit in tomography_circuits(PLAN, [0])}) == 7
    with pytest.raises(QltError, match="a plan says what is measured"):
        measure(AerSimulator(), PLAN, [0], shots=7)
    with pytest.raises(QltError, match="no setting of 2 qubit"):
        tomography_circuits(PLAN, [0, 1])


def test_other_repeats_are_another_experiment(tmp_path):
    AerSource(qubits=[0]).acquire(PLAN, tmp_path)
    with pytest.raises(QltError, match="different experiment"):
        AerSource(qubits=[0]).acquire(Plan.of(PLAN.circuits[:-1], shots=50), tmp_path)


def test_a_grid_that_contradicts_the_circuits_is_refused():
    with pytest.raises(QltError, match="their distinct times"):
        Plan(TimeGrid([1.0]), circuits=PLAN.circuits)
