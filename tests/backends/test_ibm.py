"""``source=ibm`` and ``qlt.measure``, with IBM's real client over the stand-in."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import qlt as package
from qlt.errors import QltError
from qlt.notices import kinds
from qlt.sources.base import Plan
from qlt.sources.circuits.machines import ibm_device
from qlt.sources.grids import TimeGrid
from qlt.sources.ibm import IbmSource
from tests.pipeline.helpers import BARE, ROOT, snapshot, summary

runtime = pytest.importorskip("qiskit_ibm_runtime")
SamplerV2 = pytest.importorskip("qiskit_ibm_runtime.sampler").SamplerV2
from tests.backends.ibm_stand_in import BACKEND, DETUNING, INSTANCE, KEY, T1  # noqa: E402

SOURCE = IbmSource(backend=BACKEND, qubits=[1], circuits_per_job=8, pause=0, retries=2)
PLAN = Plan(TimeGrid([2.4]), 50, calibration="z")
"""24 circuits, in three jobs."""
COMMAND = ("source=ibm", f"source.backend={BACKEND}", "source.qubits=[1]", "source.pause=0", "grid.dt=[]", *BARE)


@pytest.fixture
def run(ibm, tmp_path):
    return lambda plan=PLAN, **changes: replace(SOURCE, **changes).acquire(plan, tmp_path)


@pytest.fixture
def backend(ibm):
    return runtime.QiskitRuntimeService().backend(BACKEND)


def manifest(folder):
    return json.loads(Path(folder, "jobs", "manifest.json").read_text())


def paid_once(ibm, circuits=24):
    return len(ibm.circuits) == len({circuit.name for circuit in ibm.circuits}) == circuits


@pytest.mark.slow
def test_the_command_finds_the_machine_s_numbers_records_its_state_and_stores_no_key(ibm, qlt, capsys):
    command = (*COMMAND, "grid.times=[0.4,1,3,8]", "source.circuits_per_job=50", "output_dir=run")
    qlt(*command)
    fit, record = summary("run")["markovian_fit"], manifest("run")
    for found, truth in ((fit["t1"][0], T1[1]), (fit["detunings"][0], DETUNING[1])):
        assert abs(found["value"] - truth) < 4 * found["std"] < 0.3 * abs(truth)
    assert [(batch["mode"], batch["accepting_jobs"]) for batch in ibm.batches.values()] == [("batch", False)]
    assert [job["session_id"] for job in ibm.jobs.values()] == ["batch0"] * 2
    assert [job["tags"] for job in ibm.jobs.values()] == [["qlt", job["tag"]] for job in record["jobs"]]
    assert ibm.jobs["job0"]["params"]["options"]["twirling"] == {"enable_gates": False, "enable_measure": False}
    assert record["device"] == {"source": "ibm", "backend": BACKEND, "rep_delay_us": 250}
    assert record["jobs"][1]["executed_at"] == "2026-03-02T09:01:00+00:00"
    (calibration,) = Path("run/jobs").glob("calibration-*.json")
    assert len(json.loads(calibration.read_text())["qubits"]) == 5
    assert "repetition delay 250 µs" in " ".join(capsys.readouterr().out.split())
    assert not any(secret.encode() in content for secret in (KEY, INSTANCE) for content in snapshot(".").values())

    ibm.requests.clear()
    qlt(*command, "source.account=another", "source.batch=false")
    assert f"Nothing was measured now: these counts were taken on {BACKEND} up to 2026-03-02" in capsys.readouterr().err
    assert not ibm.requests


@pytest.mark.slow
def test_a_dry_run_needs_no_account_and_states_the_qpu_time(ibm, qlt, monkeypatch, capsys):
    monkeypatch.delenv("QISKIT_IBM_TOKEN")
    qlt("source=ibm", "source.backend=ibm_future", "source.qubits=[7]", "shots=100000", "dry_run=true")
    said = " ".join(capsys.readouterr().out.split())
    assert "3 of at most 100 circuits" in said
    assert f"about {288 * 10**5 * 351.2e-6 / 3600:.1f} h of QPU time" in said
    chip = IbmSource(backend="ibm_manila", patches="pairs").dry_run(PLAN)  # The client has a snapshot of this one.
    assert "4 patch(es) in 3 group(s)" in chip
    with pytest.raises(QltError, match="coupling_map"):
        IbmSource(backend="ibm_future", patches="pairs").dry_run(PLAN)
    assert not ibm.requests


@pytest.mark.slow
def test_jobs_keep_within_ibm_s_limits(ibm, run, monkeypatch):
    device = SOURCE.device()
    assert device.most_circuits(1024, 2.0, 20) == 10**7 // 1024
    assert device.most_circuits(1024, 5000.0, 20) * 1024 * 5250e-6 < 3 * 3600
    assert device.most_circuits(1, 2.0, 10**5) * 2 * 10**5 < 26.8e6
    with pytest.raises(QltError, match="too long"):
        device.most_circuits(10**7, 1000.0, 20)
    monkeypatch.setattr(ibm_device, "MOST_EXECUTIONS", 1000)
    run(circuits_per_job=2000)
    assert [len(job["params"]["pubs"]) for job in ibm.jobs.values()] == [20, 4]


@pytest.mark.slow
def test_an_echo_undoes_the_detuning_within_the_same_wait(ibm, run):
    counts = run(Plan(TimeGrid([1.2]), 4000, calibration="none", sequences=["echo"]), circuits_per_job=99).counts
    assert counts.pulse_length == 0.032
    x = counts.pulsed["echo"].table[0, 2, 0] @ [1, -1] / 4000
    assert x == pytest.approx(np.exp(-1.2 / 2 / T1[1]), abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("route", ["usage", "submit", "open_batch", "results"])
def test_a_429_is_waited_out(ibm, run, route):
    ibm.fail(route, 429, after=route != "open_batch")
    assert run().counts.shots.sum() == 18 * 50 and paid_once(ibm)


@pytest.mark.slow
def test_a_429_that_lasts_leaves_no_submission_of_unknown_fate(ibm, run, tmp_path):
    ibm.fail("usage", 429, times=3)
    with pytest.raises(QltError, match="429") as failure:
        run()
    assert not any(word in str(failure.value) for word in ("unknown", KEY, "eyJ"))
    assert manifest(tmp_path)["jobs"] == []
    run()
    assert paid_once(ibm)


@pytest.mark.slow
@pytest.mark.parametrize(("action", "arrived"), [("drop", True), (504, True), ("drop", False)])
def test_a_lost_submission_is_settled_without_the_user(ibm, run, action, arrived):
    ibm.fail("submit", action, after=1, late=arrived)
    assert run().counts.shots.sum() == 18 * 50 and paid_once(ibm)


@pytest.mark.slow
@pytest.mark.parametrize("arrived", [True, False])
def test_the_next_run_settles_what_could_not_be_looked_for(ibm, run, arrived, monkeypatch):
    ibm.fail("submit", "drop", after=1, late=arrived)
    ibm.fail("listing", "drop", times=3)
    with pytest.raises(QltError, match=r"tag qlt-.* is unknown"):
        run()
    with monkeypatch.context() as other:
        other.setattr(runtime.QiskitRuntimeService, "active_instance", lambda _: "another")
        with pytest.raises(QltError, match="another instance"):
            run()
    run()
    assert paid_once(ibm)


@pytest.mark.slow
def test_an_interrupted_run_fetches_its_jobs_and_repeats_only_one_that_failed(ibm, run):
    ibm.failing, ibm.looks_until_done, ibm.recalibrated_after = {1}, 1, 1
    ibm.fail("results", KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        run()
    with pytest.raises(QltError, match=r"rep_delay_us was 250\.0, and is now 400"):
        run(rep_delay=400)
    with pytest.raises(QltError, match=r"job1 failed.*the cryostat is warm"):
        run()
    assert kinds(run().counts.warnings) == ["recalibration"]
    assert len(ibm.circuits) == 24 + 8


@pytest.mark.slow
def test_the_repetition_delay_is_sent_and_checked(ibm, run):
    with pytest.raises(QltError, match="from 0 to 500 µs"):
        run(rep_delay=600)
    assert "repetition delay 400 µs" in run(rep_delay=400, batch=False).description
    assert {job["params"]["options"]["execution"]["rep_delay"] for job in ibm.jobs.values()} == {400e-6}
    assert not ibm.batches


@pytest.mark.slow
def test_a_saved_account_serves_and_what_is_wrong_with_one_is_named(ibm, run, monkeypatch):
    for changes, message in (({"backend": None}, "name a machine"), ({"backend": "ibm_typo"}, f"only {BACKEND}")):
        with pytest.raises(QltError, match=message):
            run(**changes)
    monkeypatch.setenv("QISKIT_IBM_TOKEN", "wrong")
    with pytest.raises(QltError, match="does not accept the account"):
        run()
    monkeypatch.delenv("QISKIT_IBM_TOKEN")
    with pytest.raises(QltError, match=r"no IBM account.*fake_fez"):
        run()
    runtime.QiskitRuntimeService.save_account(KEY, instance=INSTANCE, name="lab")
    ibm.fail("submit", 403)
    with pytest.raises(QltError, match="refused") as failure:
        run(account="lab")
    assert KEY not in str(failure.value) and "<token>" in str(failure.value)
    assert run(account="lab").machine == BACKEND


def test_a_mock_machine_is_labelled_simulated(ibm, run):
    ibm.names.append("mock_standin")
    taken = run(backend="mock_standin")
    assert taken.simulated and kinds(taken.counts.warnings) == ["mock_machine"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("patches", "measured", "named"),
    [
        ("qubits", ["q0", "q2", "q3", "q4"], ["q1"]),
        ("pairs", ["q2-q3", "q3-q4"], ["q1", "q0"]),
        ([[0, 1], [3]], ["q3"], ["q1 q0-q1", "q0"]),
    ],
)
def test_a_faulty_qubit_stops_no_other_and_is_named(ibm, tmp_path, patches, measured, named):
    source = IbmSource(backend=BACKEND, patches=patches, pause=0)
    plan = Plan(TimeGrid([2.4]), 10, subset=2, calibration="none")
    ibm.faulty = {1}
    ibm.fail("results", 401)
    with pytest.raises(QltError, match="credentials"):
        source.acquire_chip(plan, tmp_path)
    ibm.faulty = set()  # Its recalibration does not change an experiment that has begun.
    counts = source.acquire_chip(plan, tmp_path).counts
    assert list(counts) == measured
    for own in counts.values():
        assert [" ".join(re.findall(r"q\d(?:-q\d)?", text)) for text in own.warnings] == named


@pytest.mark.parametrize("reverses", [False, True])
def test_each_qubit_of_a_chip_gets_its_own_counts(ibm, tmp_path, reverses):
    ibm.reverses_bits = reverses
    plan = Plan.of([(2.4, "Z-", "Z", 1)], 2000)
    counts = IbmSource(backend=BACKEND, patches="qubits", pause=0).acquire_chip(plan, tmp_path).counts
    survival = [own.table[0, 1, 2, 1] / 2000 for own in counts.values()]
    assert survival == pytest.approx(np.exp(-2.45 / np.array(T1)), abs=0.04)
    assert kinds(counts["q0"].warnings) == ["reversed_bits"] * reverses


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"dynamical_decoupling": {"enable": True}},
        {"twirling": {"enable_gates": True}},
        {"twirling": {"enable_measure": True}},
        {"execution": {"meas_type": "kerneled"}},
        {"execution": {"init_qubits": False}},
    ],
    ids=str,
)
def test_a_sampler_that_would_change_the_experiment_gets_no_shot(ibm, backend, options):
    sampler, (group,) = runtime.SamplerV2(backend, options), options
    with pytest.raises(QltError, match=f"options.{group}.{next(iter(options[group]))} = "):
        package.measure(sampler, [1.0], [0])
    with pytest.raises(QltError, match="would change"):
        package.tomography_circuits([1.0], [0], backend=sampler)
    assert not ibm.jobs


@pytest.mark.slow
def test_measure_keeps_the_users_batch_and_tags_and_finds_a_lost_job(ibm, backend, tmp_path, caplog):
    ibm.fail("submit", "drop", late=True)
    ibm.fail("usage", 429, after=1)
    options = {"folder": tmp_path, "pause": 0, "circuits_per_job": 12, "progress": False}
    with runtime.Batch(backend) as batch:
        sampler = SamplerV2(batch, {"environment": {"job_tags": ["mine"]}})
        counts = package.measure(sampler, PLAN, [1], **options)
    assert paid_once(ibm) and sampler.options.environment.job_tags == ["mine"]
    assert {(job["session_id"], job["tags"][0]) for job in ibm.jobs.values()} == {("batch0", "mine")}

    record = manifest(tmp_path)
    del record["device"]["rep_delay_us"]  # as the releases wrote it
    (tmp_path / "jobs" / "manifest.json").write_text(json.dumps(record))
    assert package.measure(backend, PLAN, [1], **options) == counts
    assert "Nothing was measured now" in caplog.text and "another folder" in caplog.text


@pytest.mark.slow
def test_the_manual_s_recipe_runs_and_its_saved_results_are_read(ibm, backend, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(runtime, "SamplerV2", SamplerV2)  # The stand-in lacks the default's format from 0.50 on.
    section = (ROOT / "docs" / "hardware.md").read_text().partition("### Submitting by yourself")[2]
    recipe = (
        section.partition("```python")[2]
        .partition("```")[0]
        .replace("[0.36, 1.2, 2.4]", "[0.36], subset=20, calibration='z'")
    )
    exec(recipe, names := {"qlt": package, "backend": backend})
    assert names["counts"].calibration[6, -1].argmax() == 2  # Z-Z+ in ZZ
    assert package.read_counts("result.json") == names["counts"]
