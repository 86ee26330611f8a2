import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator

from qlt.algebra.pauli import to_pauli
from qlt.counts.settings import born_probabilities, measured_effects, prepared_states
from qlt.errors import QltError
from qlt.notices import kinds
from qlt.sources.aer import AerSource
from qlt.sources.any_backend import tomography_circuits
from qlt.sources.circuits.machines.aer_device import AerDevice
from qlt.sources.circuits.machines.device import Batch
from qlt.sources.helmi_twin import HelmiTwin
from tests.backends.reference import exact_tables, liouvillian, p_value, plan, probabilities

ERRORS = {"preparation_error": 0.03, "readout_error": 0.05}
NOISY = {"t1": [3.0, 7.0, 5.0], "t2": [2.0, 9.0, 4.0], "detuning": [0.2, -0.1, 0.3], "zz": 0.15, **ERRORS}


def generator_of(qubits):
    return liouvillian(*([NOISY[key][qubit] for qubit in qubits] for key in ("t1", "t2", "detuning")), NOISY["zz"])


def truth_tables(truth):
    states, effects = prepared_states(to_pauli(truth.rho)), measured_effects(to_pauli(truth.povm))
    return born_probabilities(states, effects, truth.maps)


@pytest.mark.slow
@pytest.mark.parametrize(("qubits", "subset"), [([1], None), ([0, 1], 150), ([1, 0], 150), ([2, 0, 1], 100)])
def test_counts_and_truth_match_the_exact_probabilities(tmp_path, qubits, subset):
    taken = AerSource(qubits=qubits, **NOISY).acquire(plan([0.4, 1.5], 400, subset=subset, calibration="z"), tmp_path)
    exact = exact_tables(generator_of(qubits), [0, 0.4, 1.5], **ERRORS)
    assert truth_tables(taken.truth) == pytest.approx(exact[1:], abs=1e-10)
    assert p_value(np.array([taken.counts.calibration, *taken.counts.table]), exact) > 1e-3
    assert taken.simulated and "simulated" in taken.description and taken.counts.time_unit == "us"
    if len(qubits) > 1:
        assert p_value(taken.counts.table, exact_tables(generator_of(qubits[::-1]), [0.4, 1.5], **ERRORS)) < 1e-9


@pytest.mark.slow
def test_shot_noise_is_not_correlated_between_circuits_jobs_or_seeds(tmp_path, monkeypatch):
    """All circuits are made the same one, whose fair coin shows any shared noise in full."""
    coin = next(c for c in tomography_circuits([1.0], [0]) if c.name.endswith("1.0_Z+_X"))
    rows, submit, fetch = [], AerDevice.submit, AerDevice.fetch

    def submit_coins(self, batch):
        return submit(self, Batch([coin] * len(batch.circuits), batch.shots, batch.seed))

    monkeypatch.setattr(AerDevice, "submit", submit_coins)
    monkeypatch.setattr(AerDevice, "fetch", lambda *job: rows.append(fetch(*job)) or rows[-1])
    for seed in (0, 1):
        AerSource(qubits=[0]).acquire(plan(np.arange(1, 34) / 10, 100, seed=seed), tmp_path / str(seed))
    noise = (np.concatenate(rows)[:, 0] - 50) / 5
    assert noise.var() == pytest.approx(1, abs=4 * np.sqrt(2 / len(noise)))
    for lag in (1, 2, 100, len(noise) // 2):
        assert abs(np.mean(noise[lag:] * noise[:-lag])) < 4 / np.sqrt(len(noise) - lag)


@pytest.mark.slow
def test_the_spectator_multiplies_the_first_qubit_s_coherence_by_a_cosine(tmp_path):
    times, zeta = np.array([0.5, 2.9]), 0.3
    source = AerSource(qubits=[1, 0], spectator=True, spectator_zz=zeta, **NOISY)
    taken = source.acquire(plan(times, 400, subset=150, calibration="none"), tmp_path)
    shift = qutip.liouvillian(np.pi / 2 * zeta * qutip.sigmaz() & qutip.qeye(2))
    exact = sum(exact_tables(generator_of([1, 0]) + sign * shift, times, **ERRORS) for sign in (1, -1)) / 2
    assert truth_tables(taken.truth) == pytest.approx(exact, abs=1e-10)
    assert p_value(taken.counts.table, exact) > 1e-3
    xi = 4
    assert taken.truth.generators[:, xi, xi] == pytest.approx(-1 / 9.0 - np.pi * zeta * np.tan(np.pi * zeta * times))


@pytest.mark.slow
@pytest.mark.parametrize("wait", ["delay", "padding", "circuit"])
def test_a_circuit_comes_before_the_wait_or_is_the_wait(tmp_path, wait):
    (tmp_path / "gate.qasm").write_text(
        'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; h q[0]; rz(0.4) q[1]; barrier q; cx q[0], q[1]; t q[0];'
    )
    source = AerSource(qubits=[2, 0], wait=wait, step=0.2, circuit=str(tmp_path / "gate.qasm"), **NOISY)
    taken = source.acquire(plan([0, 0.6], 300, subset=60, calibration="none"), tmp_path)
    unitary = Operator(QuantumCircuit.from_qasm_file(source.circuit)).reverse_qargs().data
    gate, step = qutip.to_super(qutip.Qobj(unitary, dims=[[2, 2]] * 2)), (0.2 * generator_of([2, 0])).expm()
    channels = [(step * gate) ** k if wait == "circuit" else step**k * gate for k in (0, 3)]
    exact = np.array([probabilities(channel, **ERRORS) for channel in channels])
    assert truth_tables(taken.truth) == pytest.approx(exact, abs=1e-10)
    assert p_value(taken.counts.table, exact) > 1e-3
    assert np.isnan(taken.truth.generators).all() == (wait == "circuit")


@pytest.mark.parametrize(
    ("qubits", "t1", "expected"),
    [
        ([1, 0], [40, 50], [50, 40]),
        ([1], [40, 50], [50]),
        ([2, 4], [40, 50, 60, 70, 80], [60, 80]),
        ([4, 2], [40, 50], [40, 50]),
        ([0, 1, 2], [40], [40, 40, 40]),
    ],
)
def test_lists_are_indexed_by_physical_qubit_unless_too_short(qubits, t1, expected):
    assert AerSource(qubits=qubits, t1=t1).chip().t1 == expected


@pytest.mark.slow
def test_the_twin_has_the_noise_of_adonis_and_stores_the_realised_times(tmp_path):
    adonis = pytest.importorskip("iqm.qiskit_iqm").IQMFakeAdonis().error_profile
    for qubit in range(5):
        chip, name = HelmiTwin(qubits=[qubit]).chip(), f"QB{qubit + 1}"
        assert (chip.t1[0] * 1e3, chip.t2[0] * 1e3) == (adonis.t1s[name], adonis.t2s[name])
        assert set(chip.readout_error) == set(adonis.readout_errors[name].values())
    taken = HelmiTwin(qubits=[4, 2]).acquire(plan([5.0], 400, calibration="none"), tmp_path)
    exact = exact_tables(liouvillian([25, 25], [7, 23], [0, 0]), [5.04], readout_error=[0.023, 0.056])
    assert taken.counts.times.tolist() == [5.04] and kinds(taken.counts.warnings) == ["rounded_times"]
    assert p_value(taken.counts.table, exact) > 1e-3
    assert taken.simulated and "simulated" in taken.description
    assert "simulated" in (tmp_path / "jobs" / "manifest.json").read_text()


def test_an_interrupted_simulation_ends_with_the_same_files(tmp_path, monkeypatch):
    source, asked, submit = AerSource(qubits=[0], circuits_per_job=10), plan([1.0]), AerDevice.submit
    whole = source.acquire(asked, tmp_path / "whole")
    jobs = []

    def interrupt_the_third(self, batch):
        jobs.append(batch)
        if len(jobs) == 3:
            raise KeyboardInterrupt
        return submit(self, batch)

    monkeypatch.setattr(AerDevice, "submit", interrupt_the_third)
    with pytest.raises(KeyboardInterrupt):
        source.acquire(asked, tmp_path / "broken")
    assert source.acquire(asked, tmp_path / "broken").counts == whole.counts
    assert len(jobs) == 5
    for path in (tmp_path / "whole" / "jobs").glob("*.json"):
        assert path.read_bytes() == (tmp_path / "broken" / "jobs" / path.name).read_bytes()


@pytest.mark.parametrize("other", [AerSource(qubits=[0], t1=[31.0]), AerSource(qubits=[0], spectator=True)])
def test_another_chip_is_another_experiment(tmp_path, other):
    AerSource(qubits=[0]).acquire(plan([1.0]), tmp_path)
    with pytest.raises(QltError, match="different experiment"):
        other.acquire(plan([1.0]), tmp_path)
