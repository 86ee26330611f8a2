"""``qlt.measure`` on IQM's own Qiskit backend, against the stand-in server."""

import pytest
from qiskit import QuantumCircuit

from qlt.errors import QltError
from qlt.notices import kinds
from qlt.sources.any_backend import measure, tomography_circuits
from qlt.sources.circuits.machines.qiskit_device import QiskitDevice
from qlt.sources.circuits.source import RemoteSource
from qlt.sources.iqm import IqmSource
from tests.backends.reference import exact_tables, liouvillian, p_value, plan
from tests.backends.stand_in import DETUNING, T1

pytestmark = pytest.mark.slow
BRIEF = {"shots": 1, "subset": 2, "calibration": "none"}


def cz():
    circuit = QuantumCircuit(2)
    circuit.cz(0, 1)
    return circuit


def test_the_right_qubit_is_measured_when_another_is_out_of_calibration(server, adapter):
    server.qubits.remove("QB2")
    backend = adapter()
    counts = measure(backend, [0.997], [3], shots=300)
    assert counts.times.tolist() == [1.0]
    assert p_value(counts.table, exact_tables(liouvillian([T1["QB4"]], [2 * T1["QB4"]], [DETUNING["QB4"]]), [1])) > 1e-3
    backend.run(tomography_circuits([1.0], [3], backend=backend, subset=1), shots=1)
    assert {step["locus"][0] for circuit in server.circuits for step in circuit["instructions"]} == {"QB4"}
    with pytest.raises(QltError, match=r"\(QB2\) is not among.*change qubits, or auxiliary"):
        measure(backend, [1.0], [1])
    with pytest.raises(QltError, match=r"\[0, 2, 3, 4\], but qubits asks for 1"):
        tomography_circuits([1.0], [1], backend=backend)


def test_a_recalibration_is_reported_unless_the_backend_was_given_its_set(server, adapter):
    first = server.calibration_set
    usual, pinned = adapter(), adapter(calibration_set_id=first)
    server.fail("status", server.recalibrate)
    assert kinds(measure(usual, [1.0], [0], **BRIEF).warnings) == ["recalibration"]
    assert measure(pinned, [1.0], [0], **BRIEF).warnings == ()
    assert list(server.jobs.values())[-1]["request"]["calibration_set_id"] == first


def test_waits_longer_than_t2_are_run_by_every_path(server, adapter, tmp_path):
    class Lab(RemoteSource):
        description = "our machine"

        def device(self):
            return QiskitDevice(adapter())

    long = plan([40.0], 1, subset=2, calibration="none")
    assert measure(adapter(), [40.0], [0], **BRIEF).shots.sum() == 2
    for source in (IqmSource(qubits=[0]), Lab(qubits=[0])):
        assert source.acquire(long, tmp_path / type(source).__name__).counts.shots.sum() == 2


def test_an_invalid_circuit_and_a_rate_limit_cost_nothing(server, adapter, tmp_path):
    with pytest.raises(QltError, match="not allowed as locus") as refusal:
        measure(adapter(), [1.0], [0, 1], circuit=cz(), folder=tmp_path, **BRIEF)
    assert "paid" not in str(refusal.value)
    server.fail("submit", 429)
    assert measure(adapter(), [1.0], [0, 2], circuit=cz(), folder=tmp_path, pause=0, **BRIEF).shots.sum() == 2
    assert len(server.jobs) == 1


def test_a_star_machine_takes_idle_qubits_and_explains_why_no_cz(server, adapter, tmp_path):
    server.resonators = ["CR1"]
    (tmp_path / "cz.qasm").write_text('OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; cz q[0], q[1];')
    for attempt in (
        lambda: IqmSource(circuit=str(tmp_path / "cz.qasm")).acquire(plan([0.12]), tmp_path),
        lambda: measure(adapter(), [0.12], circuit=cz()),
        lambda: tomography_circuits([0.12], backend=adapter(), circuit=cz()),
    ):
        with pytest.raises(QltError, match=r"Star machine.*MOVE"):
            attempt()
    assert not server.jobs and measure(adapter(), [0.12], **BRIEF).shots.sum() == 2


def test_another_machine_is_another_experiment_and_a_mock_is_not_real(server, adapter, tmp_path):
    assert measure(adapter(), [1.0], [0], folder=tmp_path, **BRIEF).warnings == ()
    server.names = ["garnet:mock"]
    with pytest.raises(QltError, match="quantum_computer was stand-in, and is now garnet:mock"):
        measure(adapter(), [1.0], [0], folder=tmp_path, **BRIEF)
    assert kinds(measure(adapter(), [1.0], [0], **BRIEF).warnings) == ["mock_machine"]
