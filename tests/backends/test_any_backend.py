import io
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qpy
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2, JobStatus, Options
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2

from qlt.errors import QltError
from qlt.sources.any_backend import counts_from_results, measure, tomography_circuits
from qlt.sources.circuits.results import outcome_counts
from tests.backends.reference import exact_tables, liouvillian, p_value, probabilities
from tests.backends.stand_in import DETUNING, MACHINE, T1

FLIP_FIRST = probabilities(qutip.to_super(qutip.sigmax() & qutip.qeye(2)))


def flip_first():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    return circuit


def ibm_like():
    return GenericBackendV2(4, basis_gates=["rz", "sx", "x", "id", "cx"], noise_info=False, dt=0.5e-9, seed=0)


class RemoteBackend(BackendV2):
    """Keeps its jobs between calls, as a server would, and fails on request."""

    max_circuits = 10
    target = ibm_like().target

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


@pytest.mark.filterwarnings("ignore:Qiskit backend .* has no QubitProperties")
@pytest.mark.parametrize(
    "make",
    [
        AerSimulator,
        ibm_like,
        lambda: SamplerV2(seed=1),
        lambda: BackendSamplerV2(backend=ibm_like(), options={"seed_simulator": 1}),
        lambda: StatevectorSampler(seed=np.random.default_rng(1)),
    ],
)
def test_backends_and_samplers_give_the_same_physics(make):
    counts = measure(make(), [0.1], [2, 0], shots=60, subset=70, calibration="none", circuit=flip_first())
    assert counts.times.tolist() == [0.1] and counts.time_unit == "us" and counts.shots.sum() == 60 * 70
    assert p_value(counts.table[0], FLIP_FIRST) > 1e-3


def test_circuits_obey_the_backend_s_gates_and_timing():
    backend = ibm_like()
    backend.target.pulse_alignment = 16
    for circuit in tomography_circuits([0.1], [3], backend=backend, calibration="none"):
        assert set(circuit.count_ops()) <= {"rz", "sx", "x", "id", "delay", "barrier", "measure"}
        (delay,) = circuit.get_instructions("delay")
        assert delay.operation.unit == "dt" and delay.params[0] % 16 == 0
        assert circuit.metadata["time_us"] == pytest.approx(delay.params[0] * 0.5e-3) != 0.1
    with pytest.raises(QltError, match="qubits 0 to 3"):
        tomography_circuits([0.1], [4], backend=backend)


def test_iqm_s_own_qiskit_backend(server):
    backend = pytest.importorskip("iqm.qiskit_iqm").IQMProvider(server.url, quantum_computer=MACHINE).get_backend()
    counts = measure(backend, [0.997], [3], shots=300)
    generator = liouvillian([T1["QB4"]], [2 * T1["QB4"]], [DETUNING["QB4"]])
    assert counts.times.tolist() == [1.0]
    assert p_value(counts.table, exact_tables(generator, [1.0])) > 1e-3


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


def test_a_lab_that_submits_by_itself():
    saved = io.BytesIO()
    qpy.dump(tomography_circuits([0.1], [1, 0], subset=70, calibration="none", circuit=flip_first()), saved)
    circuits = qpy.load(io.BytesIO(saved.getvalue()))
    halves = [
        AerSimulator().run(part, shots=60, seed_simulator=len(part)).result() for part in (circuits[:30], circuits[30:])
    ]
    counts = counts_from_results(circuits, halves)
    assert p_value(counts.table[0], FLIP_FIRST) > 1e-3
    assert counts_from_results(circuits, halves[::-1]) == counts
    assert counts_from_results(circuits, [*halves[0].get_counts(), *halves[1].get_counts()]) == counts
    sampled = SamplerV2(seed=2).run(circuits[::-1], shots=60).result()
    assert p_value(counts_from_results(circuits, sampled).table[0], FLIP_FIRST) > 1e-3


def test_results_that_do_not_fit_their_circuits_are_refused():
    circuits = tomography_circuits([0.1], [0], subset=2, calibration="none")
    strangers = AerSimulator().run(tomography_circuits([0.1], [1], subset=2, calibration="none"), shots=1).result()
    for given_circuits, results, message in [
        (circuits, [{"0": 1}], "2 circuits, but results for 1"),
        (circuits, [{"00": 1}] * 2, "extra register"),
        (circuits, [{"0": 0.5}] * 2, "whole number"),
        (circuits, strangers, "not among the circuits"),
        (circuits, "results.json", "expected Qiskit results"),
        ([QuantumCircuit(1)], [{"0": 1}], "lost its label"),
    ]:
        with pytest.raises(QltError, match=message):
            counts_from_results(given_circuits, results)
    with pytest.raises(QltError, match="backend"):
        measure("ibm_kyiv", [0.1])


@given(st.lists(st.sampled_from("01"), min_size=1, max_size=4))
def test_every_spelling_of_an_outcome_puts_bit_0_first(bits):
    value = sum(int(bit) << position for position, bit in enumerate(bits))
    for key in (value, hex(value), "".join(reversed(bits)), " ".join(reversed(bits))):
        assert outcome_counts({key: 3}, len(bits))[int("".join(bits), 2)] == 3


def test_the_sources_load_without_qiskit():
    modules = ", ".join(f"qlt.sources.{name}" for name in ("aer", "any_backend", "helmi_twin", "iqm"))
    script = f"import sys, {modules}; sys.exit(bool({{'qiskit', 'iqm'}} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
