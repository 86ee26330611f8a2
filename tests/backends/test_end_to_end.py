"""From circuits to the published numbers, and from the command line to the stand-in server."""

import json
import re
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from qlt import analyze, check_divisibility, read_counts
from qlt.sources.aer import AerSource
from qlt.sources.base import Plan
from qlt.sources.grids import TimeGrid
from tests.backends.stand_in import DETUNING, MACHINE, T1, TOKEN

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
PLAN = Plan(TimeGrid([0.36, 1.2, 1.8, 2.4]), 1024)
CHIP = {"t1": [12.0, 30.0], "t2": [16.0, 9.0], "detuning": [0.08, -0.03]}
NAME = f"{MACHINE} at localhost"
BRIEF = ("source.qubits=[1]", "bootstrap=none", "progress=false")


def distances(estimate, truth):
    """From the middle of each 95% interval, in its half-widths."""
    return abs(np.array(truth) - (estimate.low + estimate.high) / 2) / ((estimate.high - estimate.low) / 2)


def test_t1_t2_and_detunings_come_back_on_the_right_qubits_and_no_memory_does(tmp_path):
    qubits = [1, 0]
    counts = AerSource(qubits=qubits, **CHIP).acquire(PLAN, tmp_path).counts
    result = analyze(counts, bootstrap=100, verdict_samples=99)
    fit = result.markovian_fit
    estimates = {"t1": fit.t1, "t2": fit.t2, "detuning": fit.detunings}
    right, swapped = (
        np.array([distances(estimates[name], [values[qubit] for qubit in order]) for name, values in CHIP.items()])
        for order in (qubits, qubits[::-1])
    )
    # Six honest 95% intervals miss three times, or once by as much again, in about 1 run of 400.
    assert (right > 1).sum() <= 2 and right.max() < 2
    assert swapped.min() > 3
    assert distances(fit.couplings, [AerSource().zz]) < 2
    assert result.verdict.result == "not_detected"


def test_the_spectator_is_detected_where_its_coherence_revives(tmp_path):
    plan = replace(PLAN, grid=TimeGrid([0.36, 0.8, 1.2, 1.8, 2.4, 2.9]))  # Four waits could not rule out drift.
    counts = AerSource([0], spectator=True, **CHIP).acquire(plan, tmp_path).counts
    verdict = check_divisibility(counts, samples=199)
    assert verdict.result == "non_markovian"
    assert all(end > 1 / (2 * AerSource().spectator_zz) for _, end in verdict.intervals)


def test_the_command_resumes_never_pays_twice_names_the_machine_and_keeps_the_token_to_itself(
    server, qlt, refusal, tmp_path, capfd
):
    arguments = ("source=helmi", *BRIEF, "output_dir=out", "report=false")
    server.fail("measurements", 401, after=1)
    expired = refusal(*arguments, "source.queued_jobs=2", "tracking=none")
    assert "IQM_TOKEN" in expired and len(server.jobs) == 2
    server.recalibrate()
    qlt(*arguments)
    assert len(server.circuits) == len({circuit["name"] for circuit in server.circuits}) == 16 * 18

    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["markovian_fit"]["t1"][0]["value"] == pytest.approx(T1["QB2"], rel=0.1)
    assert summary["markovian_fit"]["hamiltonian"]["Z"]["value"] == pytest.approx(np.pi * DETUNING["QB2"], rel=0.01)
    assert any(server.calibration_set in warning for warning in summary["warnings"])

    requests = len(server.requests)
    qlt(*arguments, "tracking=none", "estimator=local")
    assert len(server.requests) == requests
    written = [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()]
    printed = "".join([expired, *capfd.readouterr()])
    assert not any(TOKEN.encode() in data for data in [*written, printed.encode()])
    with closing(sqlite3.connect(tmp_path / "mlflow.db")) as database:
        assert database.execute("SELECT value FROM tags WHERE key = 'machine'").fetchall() == [(NAME,)]
    assert NAME in printed


def test_the_manual_s_new_backend_is_one_module_and_one_yaml_file(qlt, tmp_path, monkeypatch, capsys):
    files = re.findall(r"```\w+\n(# ([\w/]+\.(?:py|yaml)).*?)```", (ROOT / "docs/hardware.md").read_text(), re.DOTALL)
    for text, name in files:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    arguments = ("--config-dir", "lab", "source=fridge", "grid=hardware", "shots=50", "output_dir=out")
    monkeypatch.syspath_prepend(tmp_path)
    qlt(*arguments, *BRIEF, "report=false", "tracking=none")
    assert len(files) == 2 and "our fridge" in capsys.readouterr().out
    assert read_counts(tmp_path / "out/counts.csv").shots.sum() == 15 * 18 * 50
