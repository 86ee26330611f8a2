"""Whatever goes wrong between qlt and the stand-in server, no circuit is paid for twice and no shot is lost."""

import json
import logging
import re
import signal
import subprocess
import sys
import threading
import time
import traceback
from dataclasses import replace
from unittest.mock import Mock

import pytest

from qlt.atomic import write_text
from qlt.errors import QltError
from qlt.notices import kinds
from qlt.sources.aer import AerSource
from qlt.sources.circuits.jobs import manifest, runner
from qlt.sources.circuits.machines.iqm_device import IqmDevice
from qlt.sources.iqm import IqmSource
from tests.backends.reference import plan
from tests.backends.stand_in import TOKEN

SOURCE = IqmSource(qubits=[0], circuits_per_job=10, queued_jobs=2, retries=2, pause=0)
PLAN = plan([0.12], 20)
CIRCUITS = 36


@pytest.fixture
def run(server, tmp_path):
    return lambda asked=PLAN, **changes: replace(SOURCE, **changes).acquire(asked, tmp_path).counts


def assert_complete(counts, server, repeated=0):
    """Each circuit ran once, and the counts are the very shots that the server drew for it."""
    names = [circuit["name"] for circuit in server.circuits]
    assert (len(set(names)), len(names)) == (CIRCUITS, CIRCUITS + repeated)
    tables = {None: counts.calibration, 0.12: counts.table[0]}
    assert all((table.sum(axis=-1) == 20).all() for table in tables.values())
    for job in (job for job in server.jobs.values() if "results" in job):
        for circuit, result in zip(job["request"]["circuits"], job["results"], strict=True):
            label = circuit["metadata"]
            setting = ["Z+", "Z-", "X+", "X-", "Y+", "Y-"].index(label["prep"]), "XYZ".index(label["basis"])
            assert tables[label["time_us"]][setting][1] == next(iter(result.values())).count([1])


def refusal(run):
    with pytest.raises(QltError) as error:
        run()
    return error


def interrupt():
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)


@pytest.mark.slow
@pytest.mark.parametrize("trouble", [429, 502, 503, "drop", "garble"])
def test_reads_are_retried(server, run, trouble):
    for route in ("machines", "architecture", "status", "measurements"):
        server.fail(route, trouble, times=2)
    assert_complete(run(), server)


@pytest.mark.slow
def test_pauses_double_and_a_run_that_gave_up_goes_on(server, run, monkeypatch):
    pauses = []
    monkeypatch.setattr(runner.time, "sleep", pauses.append)
    server.fail("measurements", 503, after=1, times=4)
    with pytest.raises(QltError, match=r"503: trouble number 503\. Run the same command again"):
        run(retries=3, pause=0.5)
    assert pauses == [0.5, 1, 2]
    assert_complete(run(), server)


def test_a_submission_over_the_rate_limit_is_retried(server, run):
    server.fail("submit", 429, after=1, times=2)
    assert_complete(run(), server)


@pytest.mark.slow
@pytest.mark.parametrize("route", ["machines", "architecture", "submit", "status", "measurements"])
def test_an_expired_token_stops_the_run_and_a_new_one_resumes_it(server, run, route):
    server.fail(route, 401, after=int(route != "machines"))
    with pytest.raises(QltError, match="IQM_TOKEN"):
        run()
    assert server.requests[-1] == route
    assert_complete(run(), server)


@pytest.mark.slow
def test_a_server_that_goes_away_just_before_a_submission(server, run, monkeypatch):
    prepare = IqmDevice.prepare

    def prepare_then_lose_the_server(device, batch):
        request = prepare(device, batch)
        if len(server.jobs) == 1:
            server.stop()
        return request

    with monkeypatch.context() as patch, pytest.raises(QltError, match="connection to the IQM server failed"):
        patch.setattr(IqmDevice, "prepare", prepare_then_lose_the_server)
        run()
    server.start()
    assert_complete(run(), server)


@pytest.mark.slow
def test_jobs_that_are_too_large_can_be_made_smaller_in_mid_run(server, run):
    server.fail("submit", 413, after=1)
    with pytest.raises(QltError, match="circuits_per_job"):
        run()
    assert_complete(run(circuits_per_job=7), server)
    assert [len(job["request"]["circuits"]) for job in server.jobs.values()] == [10, 7, 7, 7, 5]


@pytest.mark.slow
@pytest.mark.parametrize("trouble", ["drop", "garble", 500, 503, 504])
def test_a_submission_of_unknown_fate_is_reported_and_can_be_fetched_by_its_id(server, run, trouble):
    server.fail("submit", trouble, after=1, late=True)
    for jobs in (2, 4, 4):
        with pytest.raises(QltError, match=r"is unknown.*source\.lost_job") as report:
            run()
        assert len(server.jobs) == jobs
    lost = list(server.jobs)[1]
    assert server.payload(lost)["circuits"][0]["name"] in str(report.value)
    assert_complete(run(lost_job=lost), server)
    assert_complete(run(lost_job=lost), server)


@pytest.mark.slow
def test_a_wrong_id_is_not_taken_for_the_lost_job(server, run, tmp_path):
    replace(SOURCE, qubits=[1]).acquire(PLAN, tmp_path / "other")
    server.fail("submit", "drop", after=4)
    with pytest.raises(QltError, match="unknown"):
        run()
    for wrong, message in ((next(iter(server.jobs)), "other circuits"), ("again", "resubmit or skip")):
        with pytest.raises(QltError, match=message):
            run(lost_job=wrong)


def test_a_lost_job_can_be_skipped_or_submitted_again(server, run):
    server.fail("submit", "drop", after=1)
    with pytest.raises(QltError, match="unknown"):
        run(lost_job="resubmit")
    partial = run(lost_job="skip")
    assert partial.table.sum() + partial.calibration.sum() == 20 * (CIRCUITS - 10)
    assert kinds(partial.warnings) == ["lost_jobs"] and "10 of 36" in partial.warnings[0]
    whole = run(lost_job="resubmit")
    assert_complete(whole, server)
    assert whole.warnings == ()


@pytest.mark.slow
def test_a_job_that_the_server_does_not_know_is_looked_for_again_but_not_repeated(server, run):
    server.fail("status", 404, after=1)
    with pytest.raises(QltError, match=r"404.*unknown"):
        run()
    assert len(server.jobs) == 2
    assert_complete(run(), server)


@pytest.mark.slow
@pytest.mark.parametrize("damage", [lambda results: results[1:], lambda results: [{"m": [[0]]}] * len(results)])
def test_results_of_the_wrong_shape_are_not_counted(server, run, monkeypatch, damage):
    measurements = server.measurements
    with monkeypatch.context() as patch, pytest.raises(QltError, match="results"):
        patch.setattr(server, "measurements", lambda job_id: damage(measurements(job_id)))
        run()
    assert_complete(run(), server)


def test_a_failed_job_gives_the_reason_and_only_it_is_repeated(server, run):
    server.failing = {1}
    with pytest.raises(QltError, match="failed: the cryostat is warm"):
        run()
    assert len(server.jobs) == 2
    assert_complete(run(), server, repeated=10)


@pytest.mark.slow
def test_a_new_calibration_set_gives_a_warning_that_lasts(server, run, caplog):
    first = server.calibration_set
    server.fail("status", server.recalibrate)
    warnings = run().warnings
    assert kinds(warnings) == ["recalibration"]
    assert all(text.index(first) < text.index(server.calibration_set) for text in (warnings[0], caplog.text))
    assert run().warnings == warnings
    used = [job["request"]["calibration_set_id"] for job in server.jobs.values()]
    assert used == [first] * 2 + [server.calibration_set] * 2


@pytest.mark.slow
def test_a_new_calibration_set_is_noticed_when_all_jobs_are_already_queued(server, run):
    server.fail("status", server.recalibrate, after=2)
    assert kinds(run(queued_jobs=4).warnings) == ["recalibration"]


@pytest.mark.slow
@pytest.mark.parametrize("route", ["architecture", "submit", "status", "measurements"])
def test_ctrl_c_at_any_request_loses_nothing(server, run, route):
    server.fail(route, lambda: (interrupt(), time.sleep(0.05)), after=1, late=True)
    with pytest.raises(KeyboardInterrupt):
        run()
    assert_complete(run(), server)


@pytest.mark.slow
def test_ctrl_c_does_not_wait_long_for_a_submission_that_hangs(server, run, monkeypatch):
    monkeypatch.setattr(runner, "GRACE", 0.01)
    released = threading.Event()
    server.fail("submit", lambda: (interrupt(), released.wait(30)), late=True)
    with pytest.raises(KeyboardInterrupt):
        run()
    released.set()
    assert_complete(run(lost_job=next(iter(server.jobs))), server)


@pytest.mark.slow
def test_a_kill_between_the_server_s_acceptance_and_its_answer(server, run, tmp_path):
    script = (
        "from qlt.sources.iqm import IqmSource; from qlt.sources.base import Plan, TimeGrid; import sys;"
        f"{SOURCE!r}.acquire({PLAN!r}, sys.argv[1])"
    )
    server.fail("submit", lambda: (process.kill(), process.wait()), after=3, late=True)
    process = subprocess.Popen([sys.executable, "-c", script, str(tmp_path)])
    assert process.wait(120) == -signal.SIGKILL
    with pytest.raises(QltError, match="unknown"):
        run()
    assert_complete(run(lost_job=list(server.jobs)[3]), server)


@pytest.mark.slow
def test_a_full_disk_after_a_submission_leaves_the_id_in_the_log(server, run, monkeypatch, caplog):
    def fill_the_disk():
        monkeypatch.setattr(manifest, "write_text", Mock(side_effect=OSError("no space left")))

    server.fail("submit", fill_the_disk)
    with pytest.raises(OSError, match="no space"):
        run()
    monkeypatch.setattr(manifest, "write_text", write_text)
    assert_complete(run(lost_job=re.search("Job (.*) was submitted", caplog.text)[1]), server)


@pytest.mark.slow
def test_a_second_run_cannot_share_the_folder(server, run):
    refusals = []
    server.fail("status", lambda: refusals.append(refusal(run)))
    assert_complete(run(), server)
    assert refusals[0].match("another run")


@pytest.mark.slow
def test_a_finished_experiment_needs_no_server(server, run, monkeypatch):
    counts, requests = run(), len(server.requests)
    assert run() == counts
    for name in ("IQM_SERVER_URL", "IQM_QUANTUM_COMPUTER", "IQM_TOKEN"):
        monkeypatch.delenv(name)
    assert run() == counts and len(server.requests) == requests


@pytest.mark.slow
def test_a_different_experiment_is_refused_and_changes_nothing(server, run, tmp_path, monkeypatch):
    run()
    files, requests = {path: path.read_bytes() for path in tmp_path.rglob("*.json")}, len(server.requests)
    others = {
        "shots was 20, and is now 21": lambda: run(replace(PLAN, shots=21)),
        "seed": lambda: run(replace(PLAN, seed=1)),
        "times": lambda: run(plan([0.24], 20)),
        "calibration": lambda: run(replace(PLAN, calibration="z")),
        "qubits": lambda: run(qubits=[1]),
        "wait": lambda: run(wait="padding"),
        "source was iqm": lambda: AerSource(qubits=[0]).acquire(PLAN, tmp_path),
        "quantum_computer": lambda: (monkeypatch.setenv("IQM_QUANTUM_COMPUTER", "other"), run()),
    }
    for change, other in others.items():
        with pytest.raises(QltError, match=rf"different experiment \({change}"):
            other()
    assert files == {path: path.read_bytes() for path in tmp_path.rglob("*.json")}
    assert len(server.requests) == requests


@pytest.mark.slow
def test_damaged_counts_are_fetched_again_and_a_damaged_manifest_stops_the_run(server, run, tmp_path):
    run()
    first, second, *_ = sorted(tmp_path.glob("jobs/counts-*.json"))
    first.unlink()
    second.write_text(second.read_text()[:50])
    assert_complete(run(), server)
    record = tmp_path / "jobs/manifest.json"
    for text in (record.read_text()[:-40], json.dumps({"format": 2}), "[]"):
        record.write_text(text)
        with pytest.raises(QltError, match=r"manifest\.json cannot be read"):
            run()
    record.unlink()
    with pytest.raises(QltError, match="no manifest"):
        run()
    assert len(server.jobs) == 4


@pytest.mark.slow
def test_the_token_is_never_repeated_even_if_the_server_quotes_it(server, run, tmp_path, caplog, recwarn, monkeypatch):
    caplog.set_level(logging.DEBUG)
    server.failing = {0}
    errors = [refusal(run)]
    server.token = "a newer one"
    errors.append(refusal(run))
    monkeypatch.setenv("IQM_TOKEN", TOKEN + "\r\n")
    errors.append(refusal(run))
    assert errors[0].match("asked with <token>") and errors[1].match("<token> has expired")
    assert errors[2].match("line break")
    texts = ["".join(traceback.format_exception(error.value)) for error in errors]
    texts += [path.read_text() for path in tmp_path.rglob("*") if path.is_file()]
    assert TOKEN not in "".join([*texts, caplog.text, *(str(warning.message) for warning in recwarn)])
