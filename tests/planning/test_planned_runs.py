import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml

from qlt import read_counts, read_patches
from qlt.errors import QltError
from qlt.pipeline.config.schema import Config, Planner
from qlt.pipeline.config.validation import build
from qlt.pipeline.preflight import stored_plan
from qlt.pipeline.runs.acquisition import acquire, measure_once
from qlt.pipeline.versioning.request import write_request
from qlt.sources.aer import AerSource
from qlt.sources.circuits.machines.aer_device import AerDevice
from qlt.sources.grids import TimeGrid
from tests.pipeline.helpers import BARE, ROOT

ONE = ("source=aer", "source.qubits=[0]")


@pytest.fixture
def config(tmp_path, monkeypatch):
    """One simulated qubit, to be planned from ``pilot/counts.csv``, with a planner that takes no time."""
    monkeypatch.chdir(tmp_path)
    Path("pilot").mkdir()
    Path("pilot/counts.csv").write_text("the first pilot")
    monkeypatch.setattr(stored_plan, "guesses_for", lambda config: [])
    monkeypatch.setattr(stored_plan, "rehearse", lambda config, grid: None)
    choose(monkeypatch, 5.0)
    defaults = build(Config, yaml.safe_load((ROOT / "params.yaml").read_text()))
    source = AerSource(qubits=[0], circuits_per_job=2)
    return replace(defaults, source=source, grid=TimeGrid([1.0]), planner=Planner(shots=60, pilot="pilot"))


def choose(monkeypatch, time):
    plan = stored_plan.Plan.of([(time, "Z-", "Z", 4), (None, "Z+", "Z", 2)], 10)
    monkeypatch.setattr(stored_plan, "new_plan", lambda config, guesses: plan)


@pytest.fixture
def jobs(monkeypatch):
    """Those submitted. The second fails, once."""
    sent, submit = [], AerDevice.submit

    def flaky(device, request):
        sent.append(request)
        if len(sent) == 2:
            raise QltError("the connection was lost")
        return submit(device, request)

    monkeypatch.setattr(AerDevice, "submit", flaky)
    return sent


@pytest.mark.slow
@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("pilot", ["changed", "deleted", "moved"])
def test_neither_the_pilot_nor_a_new_planner_has_anything_measured_again(
    config, jobs, monkeypatch, caplog, pilot, shared
):
    def measure(config):
        return measure_once(config, Path("shared")).acquisition if shared else acquire(config, Path("run"))

    with pytest.raises(QltError, match="connection"):
        measure(config)
    choose(monkeypatch, 9.0)
    if pilot == "changed":
        Path("pilot/counts.csv").write_text("another pilot")
    elif pilot == "deleted":
        shutil.rmtree("pilot")
    else:
        config = replace(config, planner=replace(config.planner, pilot=str(Path("pilot").rename("elsewhere"))))
    resumed, reused = measure(config).counts, measure(config).counts
    assert resumed == reused and resumed.times.tolist() == [5.0] and len(jobs) == 4
    assert ("has changed since" in caplog.text) == (pilot == "changed")


def test_another_request_leaves_a_begun_or_finished_folder_alone(config, jobs):
    other = replace(config, planner=replace(config.planner, shots=70))
    with pytest.raises(QltError, match="connection"):
        acquire(config, Path("run"))
    stored = Path("run/plan.json").read_text()
    for _ in ("begun", "finished"):
        with pytest.raises(QltError, match=r"different experiment \(planner.shots: 60 → 70"):
            acquire(other, Path("run"))
        with pytest.raises(QltError, match="different experiment"):
            acquire(replace(config, planner=Planner()), Path("run"))
        acquire(config, Path("run"))
    assert Path("run/plan.json").read_text() == stored


def test_a_plan_json_of_the_user_s_is_not_overwritten(config):
    Path("run").mkdir()
    Path("run/plan.json").write_text("mine")
    with pytest.raises(QltError, match="not qlt's"):
        acquire(config, Path("run"))


@pytest.mark.slow
def test_the_command_runs_the_plan_of_its_dry_run_and_stores_it(qlt, capsys):
    source = (
        "source=lindbladian",
        "source.qubits=1",
        "+source.hamiltonian.Z=0.2",
        "source.jumps=[{rate:0.1,operator:'-'}]",
    )
    qlt(*source, *BARE, "output_dir=pilot")
    planned = *source, *BARE, "planner.pilot=pilot", "planner.shots=1000000", "output_dir=run"
    qlt(*planned, "dry_run=true")
    expected = float(capsys.readouterr().out.split("To expect")[1].split("±")[2].split()[0])
    qlt(*planned)
    plan, counts = json.loads(Path("run/plan.json").read_text()), read_counts("run/counts.csv")
    assert len(plan["circuits"]) == np.count_nonzero(counts.shots) + np.count_nonzero(counts.calibration.any(axis=-1))
    assert counts.table.sum() + counts.calibration.sum() == 1_000_000
    t1 = json.loads(Path("run/summary.json").read_text())["markovian_fit"]["t1"][0]
    assert t1["std"] == pytest.approx(expected, rel=0.25) and abs(t1["value"] - 10) < 4 * t1["std"]


@pytest.mark.slow
def test_a_chip_gets_one_plan_from_its_pilot(qlt):
    chip = "source=aer", "source.patches=[[0],[2]]", "chip.workers=1", "shots=20000", *BARE
    qlt(*chip, "grid.times=[1,4,12]", "grid.dt=[]", "output_dir=pilot")
    qlt(*chip, "planner.pilot=pilot", "planner.goal=memory", "planner.shots=200000", "output_dir=run")
    first, second = read_patches("run/counts.csv").values()
    assert np.array_equal(first.shots, second.shots) and len(first.times) >= 11
    assert 199_000 < first.table.sum() + first.calibration.sum() <= 200_000


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["planner.shots=100000"], "needs planner.pilot=RUN, or rough values"),
        (["planner.pilot=nowhere"], "there is no nowhere"),
        (["planner.t1=[1,2]", "planner.t2=1"], "one value for each of the 1 measured"),
        (["planner.t1=9", "planner.t2=9", "planner.goal=memory", "at=[-1]"], "each time in at"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused_before_any_shot(refusal, arguments, message):
    assert message in refusal(*ONE, *arguments, "output_dir=run")
    assert not Path("run/jobs").exists()


def test_dvc_sees_the_request_change_and_needs_none(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    seen = []
    for text in ("seed: 0", "seed: 1", "planner: {shots: 5}", "planner: {shots: 6}"):
        Path("params.yaml").write_text(text)
        write_request()
        seen.append(Path("outputs/dvc/request.txt").read_text())
    assert seen[0] == seen[1] and len(set(seen)) == 3


@pytest.mark.slow
def test_a_dry_run_tells_what_an_echo_would_cost_and_settle(qlt, capsys):
    def dry_run(*arguments):
        qlt(*ONE, *BARE, "grid.times=[5,10,20,30]", "grid.dt=[]", "shots=1000", "dry_run=true", *arguments)
        return capsys.readouterr().out

    without, with_echo = dry_run(), dry_run("sequences=[free,echo]")
    shots = [int(re.search(r"shots +(\d+) in all", each)[1]) for each in (without, with_echo)]
    assert f" {shots[1] - shots[0]:,} shots" in without and "18 to 60" in without and "18 to 60" not in with_echo
    assert re.search(r"T2 echo \(µs\) +(\S+ ± \S+)", with_echo)[1] in without.splitlines()[-1]


@pytest.mark.slow
def test_the_command_runs_a_plan_for_the_spectrum(qlt):
    rough = "planner.goal=spectrum", "planner.t1=30", "planner.t2=18", "planner.shots=100000"
    source = "source=lindbladian", "source.qubits=1", "source.jumps=[{rate:0.033,operator:'-'}]"
    qlt(*source, "source.frequency_noise=[{qubit:0,rms:0.012,correlation_time:30}]", *rough, *BARE, "output_dir=run")
    fit = json.loads(Path("run/summary.json").read_text())["markovian_fit"]
    assert len(fit["spectra"]) == 1 and fit["t2_echo"][0]["low"] > 1.3 * fit["t2"][0]["high"]
    assert [each["sequence"] for each in fit["held_out"]] == ["free", *read_counts("run/counts.csv").pulsed]
