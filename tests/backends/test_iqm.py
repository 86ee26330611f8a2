"""The real IQM client against the stand-in server, when nothing goes wrong on the way."""

import json
import re
from datetime import UTC, datetime

import numpy as np
import pytest
import qutip

from qlt.errors import QltError
from qlt.notices import kinds
from qlt.progress import show_progress
from qlt.sources.circuits.machines.iqm_server import server_url
from qlt.sources.helmi_twin import HelmiTwin
from qlt.sources.iqm import IqmSource
from tests.backends.reference import exact_tables, liouvillian, p_value, plan, probabilities
from tests.backends.stand_in import DETUNING, T1, TOKEN, prx


def generator_of(qubits):
    t1 = np.array([T1[f"QB{qubit + 1}"] for qubit in qubits])
    return liouvillian(t1, 2 * t1, [DETUNING[f"QB{qubit + 1}"] for qubit in qubits])


def instructions(circuit, name):
    return [step for step in circuit["instructions"] if step["name"] == name]


@pytest.mark.slow
@pytest.mark.parametrize(("qubits", "wait"), [([0, 1], "delay"), ([1, 0], "delay"), ([3, 0], "padding")])
def test_counts_have_the_machine_s_physics_on_the_right_qubits(server, tmp_path, qubits, wait):
    taken = IqmSource(qubits=qubits, wait=wait).acquire(plan([0.36, 1.2], 150, subset=60, calibration="z"), tmp_path)
    table = np.array([taken.counts.calibration, *taken.counts.table])
    assert p_value(table, exact_tables(generator_of(qubits), [0, 0.36, 1.2])) > 1e-3
    assert p_value(table, exact_tables(generator_of(qubits[::-1]), [0, 0.36, 1.2])) < 1e-9
    assert [len(job["request"]["circuits"]) for job in server.jobs.values()] == [100, 56]
    assert not taken.simulated and taken.truth is None
    assert kinds(taken.counts.warnings) == ["unstated_duration"] * (wait == "padding")


def test_six_distinct_states_wait_on_the_machine(server, tmp_path):
    IqmSource(qubits=[2]).acquire(plan([0.12], 1), tmp_path)
    states = {}
    for circuit in server.circuits:
        first, second, barrier = circuit["instructions"][:3]
        assert (first["locus"], second["locus"], barrier["name"]) == (["QB3"], ["QB3"], "barrier")
        ket = qutip.Qobj((prx(**second["args"]) @ prx(**first["args"]))[:, 0])
        bloch = qutip.expect([qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()], ket)
        states[circuit["metadata"]["prep"]] = np.round(bloch, 9).tolist()
    axes = dict(zip("XYZ", np.eye(3), strict=True))
    assert states == {axis + sign: (axes[axis] * int(sign + "1")).tolist() for axis in "XYZ" for sign in "+-"}


def test_the_machine_has_no_delay_left_to_round_up(server, tmp_path):
    times = IqmSource(qubits=[0]).acquire(plan(np.arange(1, 120) / 83, 1, subset=1), tmp_path).counts.times
    sent = sorted(step["args"]["duration"] for circuit in server.circuits for step in instructions(circuit, "delay"))
    for rate, samples in ((2e9, 16), (2e9, 8), (4e9, 16)):
        assert np.ceil(np.array(sent) * rate / samples) * samples / rate * 1e6 == pytest.approx(times, rel=1e-12)


def test_helmi_and_its_twin_run_the_same_circuits_of_real_pulses(server, tmp_path):
    IqmSource(qubits=[0], wait="padding").acquire(plan([0.36, 2.4], 1), tmp_path / "helmi")
    HelmiTwin(qubits=[0]).acquire(plan([0.36, 2.4], 1), tmp_path / "twin")
    helmi, twin = (json.loads((tmp_path / name / "jobs/manifest.json").read_text()) for name in ("helmi", "twin"))
    assert helmi["experiment"] == twin["experiment"]
    for circuit in server.circuits:
        padding = [step["args"]["angle"] for step in instructions(circuit, "prx") if step["locus"] == ["QB5"]]
        assert padding == [np.pi / 2] * {None: 0, 0.36: 3, 2.4: 20}[circuit["metadata"]["time_us"]]
        assert not instructions(circuit, "delay")


@pytest.mark.slow
def test_a_gate_from_a_file_arrives_as_the_same_unitary(server, tmp_path):
    (tmp_path / "cx.qasm").write_text('OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; s q[0]; cx q[0], q[1];')
    source = IqmSource(qubits=[2, 0], wait="circuit", circuit=str(tmp_path / "cx.qasm"))
    counts = source.acquire(plan([0.12], 100, subset=80, calibration="none"), tmp_path).counts
    gate = qutip.to_super(qutip.gates.cnot() * (qutip.gates.s_gate() & qutip.qeye(2)))
    assert p_value(counts.table[0], probabilities(gate)) > 1e-3
    with pytest.raises(QltError, match="not allowed as locus for 'cz'"):
        IqmSource(circuit=source.circuit).acquire(plan([0.12]), tmp_path / "uncoupled")
    assert len(server.jobs) == 1


def test_a_qubit_out_of_calibration_does_not_shift_the_others(server, tmp_path):
    server.qubits.remove("QB2")
    with pytest.raises(QltError, match=r"physical qubit 1 \(QB2\) is not among"):
        IqmSource(qubits=[1]).acquire(plan([0.12], 1), tmp_path)
    IqmSource(qubits=[2]).acquire(plan([0.12], 1), tmp_path)
    assert {step["locus"][0] for circuit in server.circuits for step in circuit["instructions"]} == {"QB3"}


def test_the_manifest_records_each_job_and_the_queue_stays_short(server, tmp_path):
    server.looks_until_done = 2
    counts = IqmSource(qubits=[0], circuits_per_job=10, queued_jobs=2, pause=0).acquire(plan([0.12]), tmp_path).counts
    jobs = json.loads((tmp_path / "jobs/manifest.json").read_text())["jobs"]
    assert [job["id"] for job in jobs] == list(server.jobs)
    assert {job["calibration_set"] for job in jobs} == {server.calibration_set}
    assert all(datetime.fromisoformat(job["submitted_at"]) <= datetime.now(UTC) for job in jobs)
    stored = [json.loads((tmp_path / "jobs" / job["counts"]).read_text())["counts"] for job in jobs]
    assert np.concatenate(stored).sum(axis=0).tolist() == (counts.table + counts.calibration).sum((0, 1, 2)).tolist()
    assert np.cumsum([(route == "submit") - (route == "measurements") for route in server.requests]).max() == 2


def test_progress_is_shown_while_a_job_waits(server, tmp_path, capsys):
    server.looks_until_done = 3
    with show_progress():
        IqmSource(qubits=[0], pause=0.3).acquire(plan([0.12], 1), tmp_path)
    assert re.search(r"0/36.*1 job\(s\) waiting", capsys.readouterr().err)


def test_a_dry_run_contacts_nothing(server):
    assert "nothing was submitted" in IqmSource().dry_run(plan([0.12]))
    assert server.requests == []


def test_without_a_server_it_says_what_to_set(server, tmp_path, monkeypatch):
    monkeypatch.delenv("IQM_SERVER_URL")
    with pytest.raises(QltError, match=r"IQM_SERVER_URL.*IQM_TOKEN.*IQM_QUANTUM_COMPUTER"):
        IqmSource().acquire(plan([0.12]), tmp_path)
    assert server.requests == []


def test_the_only_machine_needs_no_name_and_a_wrong_name_lists_the_machines(server, tmp_path, monkeypatch):
    monkeypatch.setenv("IQM_QUANTUM_COMPUTER", "helmi")
    with pytest.raises(QltError, match="Available quantum computers are: stand-in"):
        IqmSource(qubits=[0]).acquire(plan([0.12], 1), tmp_path)
    monkeypatch.delenv("IQM_QUANTUM_COMPUTER")
    assert IqmSource(qubits=[0]).acquire(plan([0.12], 1), tmp_path).counts.shots.sum() == 18


@pytest.mark.parametrize(
    "url",
    [
        "lab.example",
        "http://lab.example",
        "https://lab.example:8443/api/",
        "https://lab.example/machine",
        "https://lab.example:99999",
        f"https://user:{TOKEN}@lab.example",
        f"https://lab.example/?token={TOKEN}",
    ],
)
def test_a_malformed_address_is_refused_unquoted(monkeypatch, url):
    monkeypatch.setenv("IQM_SERVER_URL", url)
    with pytest.raises(QltError, match="IQM_SERVER_URL must") as refusal:
        server_url()
    assert TOKEN not in str(refusal.value)


@pytest.mark.parametrize("url", ["https://lab.example", "https://lab.example:8443/", "https://lab.example/iqm/"])
def test_base_addresses_pass(monkeypatch, url):
    monkeypatch.setenv("IQM_SERVER_URL", url)
    assert server_url() == url
