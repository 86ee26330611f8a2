"""Pulses in the wait as circuits: on Aer, a simulated chip, Qiskit backends, and IQM's client and scheduler."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator

from qlt import QltError, read_counts
from qlt.counts.sequences import PulseSequence
from qlt.notices import kinds
from qlt.pipeline.config.schema import Config
from qlt.pipeline.config.validation import build
from qlt.pipeline.preflight.stored_plan import StoredPlan
from qlt.pipeline.runs.acquisition import stored_measurement
from qlt.pipeline.versioning import stages as dvc_stages
from qlt.pipeline.versioning.request import write_request
from qlt.sources.aer import AerSource
from qlt.sources.any_backend import counts_from_results, measure, tomography_circuits
from qlt.sources.circuits.pulse_timing import PulseClock
from qlt.sources.helmi_twin import HelmiTwin
from qlt.sources.iqm import IqmSource
from tests.backends.reference import liouvillian, p_value, plan, probabilities, pulsed_channel
from tests.backends.stand_in import PULSE
from tests.pipeline.helpers import BARE, composed

FLAWLESS = {"preparation_error": 0, "readout_error": 0}
UNEVEN = "echo/-Y@0.2 X@0.5"
UNEVEN_PULSES = [(0.5, 0, "X"), (0.2, 1, "Y"), (0.5, 1, "X")]
PAIR = {"t1": [3.0, 5.0], "t2": [4.0, 6.0], "detuning": [0.2, -0.3], "zz": 0.15}


@pytest.mark.parametrize("patches", [None, [[0, 1]]])
def test_simulated_qubits_follow_qutip_with_a_sequence_each(patches, tmp_path):
    source = AerSource(**PAIR, **FLAWLESS, patches=patches, coupling_map=patches)
    asked = plan([2.0], 1000, subset=60, calibration="none", sequences=["free", UNEVEN])
    counts = source.acquire_chip(asked, tmp_path).counts["q0-q1"] if patches else source.acquire(asked, tmp_path).counts
    generator = liouvillian(**PAIR)
    assert p_value(counts.pulsed[UNEVEN].table[0], probabilities(pulsed_channel(generator, 2, UNEVEN_PULSES))) > 1e-3
    assert p_value(counts.table[0], probabilities(pulsed_channel(generator, 2, []))) > 1e-3
    assert (counts.pulse_length, counts.warnings) == (0, ())


def test_an_echo_refocuses_the_spectator(tmp_path):
    source = AerSource([0], t1=[1e9], t2=[1e9], **FLAWLESS, spectator=True, spectator_zz=0.25)
    counts = source.acquire(plan([2.0], 400, calibration="none", sequences=["free", "echo"]), tmp_path).counts
    assert abs(counts.table[0, 2, :2, 0] - 200).max() < 40
    echo = counts.pulsed["echo"].table[0]
    assert (echo[2, 0].tolist(), echo[4, 1].tolist()) == ([400, 0], [0, 400])


def test_an_echo_refocuses_a_chip_s_defect_whether_played_or_sampled(tmp_path):
    source = AerSource(t1=[1e9], t2=[1e9], **FLAWLESS, patches=[[0], [2]], defects=[{"qubit": 2, "frequency": 0.25}])
    asked = plan([2.0], 400, calibration="none", sequences=["echo"])
    for taken in (source.acquire_chip(asked, tmp_path), source.simulated_chip().sample([(0,), (2,)], asked)):
        assert [own.pulsed["echo"].table[0, 2, 0].tolist() for own in taken.counts.values()] == [[400, 0]] * 2
        assert len(taken.truth.patches["q2"].times) == 0
    assert set(np.load(next((tmp_path / "jobs").glob("*.npz")))["sequence"]) == {"echo"}


@pytest.mark.parametrize("seed", range(20))
def test_delays_and_pulses_fill_the_wait_and_centres_miss_by_half_a_tick_at_most(seed):
    rng = np.random.default_rng(seed)
    (train,) = PulseSequence.parse(f"{rng.choice(['cpmg', 'udd'])}{rng.integers(1, 12)}", 1).trains
    tick = rng.choice([0.001, 0.008, 16 * 2e-3 / 9])
    time, length = tick * rng.integers(2000, 4000), tick * rng.integers(0, 20) / 2
    gaps = PulseClock(tick, 0).timing(train, time, length).gaps
    starts = np.cumsum(gaps[:-1]) + length * np.arange(len(train))
    assert sum(gaps) + len(train) * length == pytest.approx(time, abs=1e-7)
    assert starts / tick == pytest.approx(np.rint(starts / tick), abs=1e-4)
    assert abs(starts + length / 2 - [centre * time for _, centre in train]).max() <= tick / 2 + 1e-7


@pytest.mark.parametrize("gates", [["x", "sx", "rz", "cx"], ["sx", "rz", "cx"]])
def test_a_qiskit_backend_s_own_lengths_fill_the_wait(gates):
    backend = GenericBackendV2(2, gates, seed=1)
    target = backend.target
    lengths = [target["x"][q,].duration if "x" in gates else 2 * target["sx"][q,].duration for q in range(2)]
    label = "xy4/Y@0.3"
    circuit = tomography_circuits([1.0], backend=backend, subset=1, calibration="none", sequences=[label])[0]
    barriers = [index for index, step in enumerate(circuit.data) if step.name == "barrier"]
    wait, elapsed = QuantumCircuit(2), [0.0, 0.0]
    for step in circuit.data[barriers[-3] + 1 : barriers[-2]]:
        qubit = circuit.find_bit(step.qubits[0]).index
        elapsed[qubit] += step.params[0] * target.dt if step.name == "delay" else target[step.name][qubit,].duration
        wait.append(step.operation, [qubit])
    assert elapsed == pytest.approx([circuit.metadata["time_us"] * 1e-6] * 2, abs=1e-13)
    assert Operator(wait).equiv(Operator.from_label("YI"))
    assert circuit.metadata["pulse_length_us"] == pytest.approx(max(lengths) * 1e6)


def test_measuring_and_submitting_by_oneself_give_the_same_pulsed_rows():
    sampler, options = StatevectorSampler(), {"calibration": "z", "sequences": ["free", "echo", "Y@0.5"]}
    circuits = tomography_circuits([0, 1.0], [0], backend=sampler, **options)
    assert len({circuit.name for circuit in circuits}) == len(circuits) == 6 + 4 * 18
    own = counts_from_results(circuits[::-1], sampler.run(circuits, shots=5).result())
    for counts in (own, measure(sampler, [0, 1.0], [0], shots=5, progress=False, **options)):
        survived = {label: rows.table[-1, [2, 4], [0, 1], 0].tolist() for label, rows in counts.by_sequence.items()}
        assert survived == {"free": [5, 5], "echo": [5, 0], "Y@0.5": [0, 5]}
        assert counts.pulse_length == 0


def test_a_saved_qiskit_result_names_its_sequences():
    backend = AerSimulator(seed_simulator=0)
    circuits = tomography_circuits([1.0], [0], backend=backend, subset=4, sequences=["free", "xy4"])
    result = backend.run(circuits, shots=20).result()
    assert read_counts(result) == counts_from_results(circuits, result)
    assert list(read_counts(result).pulsed) == ["xy4"]


def assert_scheduled_as_stored(circuits):
    schedule = pytest.importorskip("tests.backends.schedule")
    assert any("sequence" in circuit["metadata"] for circuit in circuits)
    for implementation in schedule.IMPLEMENTATIONS:
        for circuit in circuits:
            wait, label = circuit["metadata"]["time_us"] or 0, circuit["metadata"].get("sequence", "free")
            total, played = schedule.pulses_of(circuit, implementation)
            assert total - 3 * PULSE == pytest.approx(wait)
            for pulses, train in zip(played, PulseSequence.parse(label, len(played)).trains, strict=True):
                centres = [end - 2 * PULSE for _, end in pulses[2:-1:2]]
                assert centres == pytest.approx([centre * wait for _, centre in train], abs=0.004 + 1e-9)


def test_iqm_s_scheduler_puts_the_pulses_in_their_places(server, tmp_path):
    asked = plan([3.0, 4.2], 1, subset=2, calibration="none", sequences=["free", "udd3", "xy4/echo"])
    counts = IqmSource().acquire(asked, tmp_path).counts
    assert (counts.pulse_length, counts.warnings) == (2 * PULSE, ())
    assert_scheduled_as_stored(server.circuits)


@pytest.mark.slow
def test_through_iqm_s_qiskit_backend_measured_or_submitted_by_the_lab(server, adapter):
    backend, options = adapter(), {"subset": 2, "calibration": "none", "sequences": ["cpmg3"]}
    circuits = tomography_circuits([1.2], [0, 1], backend=backend, **options)
    own = counts_from_results(circuits, backend.run(circuits, shots=1).result())
    assert own.pulse_length == measure(backend, [1.2], [0, 1], shots=1, **options).pulse_length == 2 * PULSE
    assert_scheduled_as_stored(server.circuits)


@pytest.mark.parametrize("patches", [None, [[0], [1]]])
def test_an_interrupted_run_goes_on_while_the_pulses_last_the_same(patches, server, tmp_path):
    source = IqmSource([0, 1] if patches else [0], circuits_per_job=12, pause=0, patches=patches)
    acquire = source.acquire_chip if patches else source.acquire
    asked = plan([1.04], 50, calibration="none", sequences=["free", "echo"])
    server.fail("submit", 401, after=1)
    with pytest.raises(QltError, match="401"):
        acquire(asked, tmp_path)
    for other in (["free"], ["free", "cpmg2"]):
        with pytest.raises(QltError, match="sequences was"):
            acquire(replace(asked, sequences=other), tmp_path)
    server.pulse = 0.04
    with pytest.raises(QltError, match=r"now lasts 0\.08 µs"):
        acquire(asked, tmp_path)
    server.pulse = PULSE
    counts = acquire(asked, tmp_path).counts
    assert len({circuit["name"] for circuit in server.circuits}) == len(server.circuits) == 36
    server.stop()
    assert acquire(asked, tmp_path).counts == counts
    server.start()
    counts = counts["q0"] if patches else counts
    assert counts.pulse_length == 2 * PULSE
    assert {job.name for job in counts.pulsed["echo"].jobs} == set(server.jobs)
    # The stand-in's qubits rest during their own pulses.
    channel = pulsed_channel(liouvillian([4.0], [8.0], [0.2]), 1.04 - 2 * PULSE, [(0.5, 0, "X")])
    assert p_value(counts.pulsed["echo"].table[0], probabilities(channel)) > 1e-3


def test_a_machine_that_hides_its_calibration_needs_the_length_from_the_user(server, tmp_path):
    server.fail("calibration", 403, times=2)
    asked = plan([1.2], 1, subset=1, calibration="none", sequences=["echo"])
    with pytest.raises(QltError, match=r"give source\.pulse_length"):
        IqmSource([0]).acquire(asked, tmp_path)
    counts = IqmSource([0], pulse_length=0.24).acquire(asked, tmp_path).counts
    assert kinds(counts.warnings) == ["unstated_duration"]
    assert_scheduled_as_stored(server.circuits)
    counts = IqmSource([0], pulse_length=0.1).acquire(asked, tmp_path / "told").counts
    assert (counts.pulse_length, kinds(counts.warnings)) == (0.24, ["stated_duration"])


@pytest.mark.parametrize(
    ("source", "time", "label", "message"),
    [
        (IqmSource(), 1.6, "cpmg8", "8 pulse.s. of 0.24 µs would overlap"),
        (IqmSource(), 1.6, "X@0.01", "reach beyond the wait"),
        (IqmSource(), 0.256, "echo", "lengthen a gap of 0.008 µs"),
        (IqmSource(), 1.6, "echo/echo/free", "has 3 parts"),
        (IqmSource(wait="padding"), 1.2, "echo", "counts the time in gates"),
        (HelmiTwin(), 1.2, "echo", "use wait=delay"),
        (AerSource(), 0.004, "cpmg8", "closer to one another"),
    ],
)
def test_what_cannot_be_played_costs_no_shot(source, time, label, message, server, tmp_path):
    with pytest.raises(QltError, match=message):
        source.acquire(plan([time, 24.0], sequences=["free", label]), tmp_path)
    assert not server.jobs
    assert not list(tmp_path.iterdir())


def test_a_backend_without_the_gates_or_the_length_is_refused():
    with pytest.raises(QltError, match="needs the gate r, or rz and sx"):
        tomography_circuits([1.0], backend=GenericBackendV2(2, ["x", "cx"], seed=0), sequences=["echo"])
    with pytest.raises(QltError, match="give pulse_length"):
        tomography_circuits([1.0], sequences=["echo"])


def test_the_dry_run_counts_every_sequence_and_asks_no_server(server):
    asked = plan([0, 200.0], 1000, calibration="none", sequences=["free", "echo", "xy8"])
    text = IqmSource([0]).dry_run(asked)
    for part in ("sequences     free, echo, xy8", "circuits      72,", "about 39.6 s", "how long the pulses last"):
        assert part in text
    with pytest.raises(QltError, match="would overlap"):
        IqmSource([0], pulse_length=30).dry_run(asked)
    assert " 2% " in IqmSource([0], pulse_length=0.04).dry_run(plan([0.224], sequences="echo"))
    assert not server.requests


@pytest.mark.slow
def test_the_command_stores_pulsed_rows_and_tells_experiments_apart(qlt, refusal, tmp_path):
    command = ("source=aer", "source.qubits=[0]", "grid.times=[1,4]", "grid.dt=[]", "output_dir=run", *BARE)
    planned = (*command, "planner.t1=30", "planner.t2=18", "planner.goal=memory", "planner.shots=100000")
    qlt(*planned, "sequences=[free,echo]")
    counts, stored = read_counts(tmp_path / "run/counts.csv"), StoredPlan.read(tmp_path / "run/plan.json")
    assert counts.pulsed["echo"].times.tolist() == [1, 4]
    assert counts.shots.sum() + counts.calibration.sum() + counts.pulsed["echo"].shots.sum() <= 100_000
    assert stored.plan.sequences == ("free", "echo")
    assert json.loads(stored.text())["columns"][-1] == "sequence"
    qlt(*planned, "sequences=[Echo,free]")
    assert "sequences" in refusal(*planned)


def test_dvc_s_stage_notices_the_sequences_and_keeps_the_pulse_length(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.csv").write_text("time_us,sequence,prep,basis,0,1\n1,free,X+,X,9,1\n1,echo,X+,X,8,2\n")
    values = composed("source=file", "source.pulse_length=40ns")
    requests = []
    for sequences in ({}, {"sequences": ["free"]}, {"sequences": ["free", "echo"]}):
        Path("params.yaml").write_text(json.dumps({"planner": values["planner"], **sequences}))
        write_request()
        requests.append(Path("outputs/dvc/request.txt").read_text())
    assert requests[0] == requests[1] != requests[2]
    dvc_stages.acquire(build(Config, values))
    stored = stored_measurement(Path("outputs/dvc")).acquisition.counts
    assert (stored.pulse_length, stored) == (0.04, read_counts("outputs/dvc/counts.csv"))
