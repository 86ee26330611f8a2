"""Counts keep their jobs, and an experiment may be run in several passes."""

import numpy as np
import pytest
from qiskit_aer import AerSimulator

from qlt.errors import QltError
from qlt.sources.aer import AerSource
from qlt.sources.any_backend import measure, tomography_circuits
from qlt.sources.iqm import IqmSource
from tests.backends.reference import plan
from tests.backends.stand_in import OPENING

PLAN = plan([0.12], 20)


def test_each_job_keeps_its_id_its_time_of_running_and_its_own_shots(server, tmp_path):
    source = IqmSource(qubits=[0], circuits_per_job=20, passes=2)
    jobs = source.acquire(PLAN, tmp_path).counts.jobs
    assert [job.name for job in jobs] == list(server.jobs)
    assert [job.timestamp - OPENING.timestamp() for job in jobs] == [0, 60, 120, 180]
    for job, ran in zip(jobs, server.jobs.values(), strict=True):
        assert job.counts[:, 1].sum() == sum(np.sum(*result.values()) for result in ran["results"])
    assert source.acquire(PLAN, tmp_path).counts.jobs == jobs


def test_each_pass_is_the_whole_experiment_in_an_order_of_its_own():
    circuits = tomography_circuits([0.1, 0.2], [0], passes=3)
    labels = [
        (str(circuit.metadata["time_us"]), circuit.metadata["prep"], circuit.metadata["basis"]) for circuit in circuits
    ]
    passes = [tuple(labels[start : start + 54]) for start in (0, 54, 108)]
    assert len(set(passes)) == 3 and len(set(map(frozenset, passes))) == 1 and len(set(passes[0])) == 54
    assert len({circuit.name for circuit in circuits}) == 3 * 54


def test_an_interrupted_run_of_passes_goes_on_and_no_job_spans_two(server, tmp_path):
    source = IqmSource(qubits=[0], circuits_per_job=25, passes=3, queued_jobs=1)
    server.fail("submit", 401, after=3)
    with pytest.raises(QltError, match="IQM_TOKEN"):
        source.acquire(PLAN, tmp_path)
    with pytest.raises(QltError, match="passes was 3"):
        IqmSource(qubits=[0]).acquire(PLAN, tmp_path)
    counts = source.acquire(PLAN, tmp_path).counts
    assert (counts.shots == 60).all() and [len(job.settings) for job in counts.jobs] == [25, 11] * 3
    assert "jobs          6 " in source.dry_run(PLAN) and "2160 in all" in source.dry_run(PLAN)


@pytest.mark.parametrize(
    "run",
    [
        lambda folder: AerSource(qubits=[0], passes=2).acquire(PLAN, folder).counts,
        lambda folder: measure(AerSimulator(), [0.12], [0], shots=20, passes=2, folder=folder),
    ],
)
def test_simulated_jobs_repeat_exactly_but_passes_do_not_share_their_noise(tmp_path, run):
    first, second = run(tmp_path / "one").jobs
    assert (first, second) == run(tmp_path / "two").jobs
    assert [(job.name, job.timestamp) for job in (first, second)] == [("job-1", None), ("job-2", None)]
    assert np.array_equal(first.settings, second.settings) and not np.array_equal(first.counts, second.counts)
