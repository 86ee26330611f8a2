"""Whatever a Qiskit provider raises, qlt tells truly whether a job may exist, and what to pass in Python."""

import json
import re
import shutil
from datetime import UTC, datetime

import pytest
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2, JobStatus, Options
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import Target, TranspilerError
from qiskit_aer import AerSimulator

from qlt.errors import QltError
from qlt.notices import of_kind
from qlt.sources.any_backend import measure


class RemoteBackend(BackendV2):
    """Keeps its jobs between calls, as a server would, and fails on request."""

    max_circuits = 10
    target = GenericBackendV2(4, basis_gates=["rz", "sx", "x", "id", "cx"], noise_info=False, dt=0.5e-9, seed=0).target

    def __init__(self):
        super().__init__(name="remote")
        self.jobs, self.interrupt_at = {}, None

    @classmethod
    def _default_options(cls):
        return Options()

    def run(self, circuits, shots):
        job = AerSimulator().run(circuits, shots=shots)
        job.result()
        if len(self.jobs) == self.interrupt_at:
            job.status = lambda: (vars(job).pop("status"), _raise(KeyboardInterrupt))
        self.jobs[job.job_id()] = job
        return job


def _raise(error):
    raise error


class ApiError(Exception):
    def __init__(self, status_code):
        self.status_code = status_code


class RuntimeJobNotFound(Exception):
    pass


def hidden(cause):
    """As IBM's client raises it: ``from None``, with the status in the context alone."""
    error = RuntimeError("Failed to run program")
    error.__context__ = cause
    return error


def failing(function, *errors):
    errors = list(errors)
    return lambda *arguments, **options: _raise(errors.pop(0)) if errors else function(*arguments, **options)


@pytest.fixture
def backend():
    return RemoteBackend()


@pytest.fixture
def run(backend, tmp_path):
    usual = {"qubits": [0], "shots": 10, "folder": tmp_path, "retries": 2, "pause": 0}
    return lambda **changes: measure(backend, [0.1], **usual | changes)


def test_an_interrupted_call_names_its_folder_and_goes_on_from_it():
    backend = RemoteBackend()
    backend.interrupt_at = 2
    with pytest.raises(KeyboardInterrupt) as interruption:
        measure(backend, [0.1], [0], shots=10)
    folder = re.search("folder='(.*)'", interruption.value.__notes__[0])[1]
    with pytest.raises(QltError, match="no way to retrieve"):
        measure(backend, [0.1], [0], shots=10, folder=folder)
    counts = measure(backend, [0.1], [0], shots=10, folder=folder, retrieve=backend.jobs.get)
    shutil.rmtree(folder)
    assert (counts.shots == 10).all() and counts.calibration.sum() == 180 and len(backend.jobs) == 4


def test_a_submission_that_raises_is_not_repeated_and_can_be_fetched_by_its_id(tmp_path):
    backend = RemoteBackend()
    backend.retrieve_job, run = backend.jobs.get, backend.run
    backend.run = lambda circuits, shots: (run(circuits, shots), _raise(TimeoutError("no answer")))
    with pytest.raises(QltError, match=r"no answer\) is unknown"):
        measure(backend, [0.1], [0], shots=10, folder=tmp_path)
    backend.run = run
    counts = measure(backend, [0.1], [0], shots=10, folder=tmp_path, lost_job=next(iter(backend.jobs)))
    assert (counts.shots == 10).all() and len(backend.jobs) == 4


def test_a_failed_job_gives_the_backend_s_reason(tmp_path):
    backend = RemoteBackend()
    run = backend.run

    def run_and_fail(circuits, shots):
        job = run(circuits, shots)
        job.status, job.error_message = lambda: JobStatus.ERROR, lambda: "out of helium"
        return job

    backend.run = run_and_fail
    with pytest.raises(QltError, match="failed: out of helium"):
        measure(backend, [0.1], [0], shots=10, folder=tmp_path)


@pytest.mark.parametrize("error", [ValueError("too deep"), TranspilerError("too deep"), hidden(ApiError(400))])
def test_a_refusal_costs_nothing_and_the_corrected_call_takes_the_folder(backend, run, error):
    backend.run = failing(backend.run, error)
    with pytest.raises(QltError, match="refused") as refusal:
        run()
    assert "paid" not in str(refusal.value)
    assert (run(qubits=[1], shots=5).shots == 5).all() and len(backend.jobs) == 4


def test_a_gate_that_the_target_lacks_is_never_sent(backend, run):
    backend.target = GenericBackendV2(3, ["rz", "sx", "x", "id", "ecr"], coupling_map=[[0, 1], [1, 2]], seed=0).target
    gate = QuantumCircuit(2)
    gate.cz(0, 1)
    with pytest.raises(QltError, match=r"does not couple.*\[0, 2\]"):
        run(qubits=[0, 2], circuit=gate)
    whole, backend.target = backend.target, Target(num_qubits=3)
    for name in whole.operation_names:
        faulty = {(2,)} if name == "sx" else set()
        backend.target.add_instruction(whole.operation_from_name(name), dict.fromkeys(set(whole[name]) - faulty))
    with pytest.raises(QltError, match=r"no sx on the qubits \[2\]"):
        run(qubits=[2])
    assert not backend.jobs


@pytest.mark.parametrize("error", [ApiError(429), hidden(ApiError(429)), RuntimeError("429 Too Many Requests")])
def test_a_rate_limit_is_waited_out(backend, run, error):
    backend.run = failing(backend.run, error, error)
    assert (run().shots == 10).all() and len(backend.jobs) == 4


@pytest.mark.parametrize(
    "error", [json.JSONDecodeError("no JSON", "<html>", 0), hidden(ApiError(503)), ConnectionError(), RuntimeError()]
)
def test_any_other_error_leaves_the_fate_unknown_and_the_advice_is_for_python(backend, run, error):
    backend.run = failing(backend.run, error)
    with pytest.raises(QltError, match=r'paid for.*same folder.* lost_job="resubmit"') as report:
        run()
    with pytest.raises(QltError, match=r"different experiment.*another folder") as other:
        run(shots=5)
    assert not re.search(r"output_dir|source\.|command", f"{report.value} {other.value}")


@pytest.mark.slow
@pytest.mark.parametrize("error", [None, KeyError(), RuntimeJobNotFound(), hidden(ApiError(404)), RuntimeError("gone")])
@pytest.mark.parametrize(("decision", "circuits", "jobs"), [("resubmit", 36, 5), ("skip", 30, 4)])
def test_one_call_settles_a_job_that_the_provider_has_forgotten(backend, run, error, decision, circuits, jobs):
    backend.interrupt_at = 2
    with pytest.raises(KeyboardInterrupt):
        run()
    forgotten = list(backend.jobs)[3]
    backend.retrieve_job = lambda job_id: backend.jobs[job_id] if job_id != forgotten else error and _raise(error)
    counts = run(lost_job=decision)
    assert counts.table.sum() + counts.calibration.sum() == 10 * circuits
    assert len(backend.jobs) == jobs


@pytest.mark.parametrize("error", [ConnectionError(), hidden(ApiError(503)), ApiError(401)])
def test_an_outage_is_not_taken_for_a_forgotten_job(backend, run, error):
    backend.interrupt_at = 2
    with pytest.raises(KeyboardInterrupt):
        run()
    with pytest.raises(QltError, match="Make the same call again"):
        run(lost_job="resubmit", retrieve=lambda _: _raise(error))
    assert (run(retrieve=backend.jobs.get).shots == 10).all() and len(backend.jobs) == 4


def test_jobs_keep_their_ids_and_the_provider_s_time_of_running(backend, run):
    submit, before = backend.run, datetime.now(UTC).timestamp()

    def submit_with_metrics(circuits, shots):
        job = submit(circuits, shots)
        if len(backend.jobs) == 1:
            job.metrics = lambda: {"timestamps": {"running": "2026-03-02T09:00:00Z"}}
        return job

    backend.run = submit_with_metrics
    first, *others = run().jobs
    assert [job.name for job in (first, *others)] == list(backend.jobs)
    assert first.timestamp == datetime(2026, 3, 2, 9, tzinfo=UTC).timestamp()
    assert all(before - 1 < job.timestamp <= datetime.now(UTC).timestamp() for job in others)


def test_padding_lasts_what_the_backend_says_of_its_pulse(backend, run):
    backend.target = GenericBackendV2(2, ["rz", "sx", "x", "id", "cx"], seed=0).target
    backend.target["sx"][(1,)].duration = 32e-9
    counts = run(wait="padding", step=0.05, auxiliary=1)
    assert counts.times.tolist() == [0.096] and "0.032 µs" in of_kind("stated_duration", counts.warnings)[0]
