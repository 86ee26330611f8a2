"""Folders of Quantify, QUAlibrate and qibocal, NetCDF and HDF5 files, and a Dataset in memory. All are simulated."""

import json
import shutil

import h5py
import numpy as np
import pytest
import xarray as xr

from qlt import QltError, read_counts, read_patches
from qlt.counts.reading.labs.curves import ends_in_calibration
from qlt.counts.reading.labs.run import experiment_named
from qlt.counts.reading.reader import is_chip
from qlt.notices import kinds, of_kind
from qlt.pipeline.command.arguments import for_hydra
from tests.counts.lab_folders import fringe, qibocal, qualibrate, quantify, voltages

TIMES = np.arange(40) * 0.5
DECAY = np.exp(-TIMES / 8)
Z_PLUS, Z_MINUS, X_PLUS, X_MINUS = range(4)


def test_quantify_runs_are_jobs_with_their_calibration_points(tmp_path):
    points = voltages(np.append(DECAY[:-2], [0, 1]))
    quantify(tmp_path, "T1 experiment q0", TIMES, points)
    quantify(tmp_path, "Echo q0", TIMES, voltages(0.5 - DECAY / 2), polar=True, tuid="20210827-175046-357-aaaaaa")
    quantify(tmp_path, "Rabi q0", TIMES, points, tuid="20210827-170000-000-bbbbbb")
    counts = read_counts(tmp_path)
    decay, echo = counts.readings
    assert (counts.time_unit, echo.timestamp - decay.timestamp, is_chip(tmp_path)) == ("us", 60, False)
    np.testing.assert_allclose(decay.times, [*TIMES[:-2], np.nan, np.nan])
    np.testing.assert_allclose(decay.values @ [1, 1j], points)
    np.testing.assert_allclose(echo.values @ [1, 1j], voltages(0.5 - DECAY / 2))
    assert decay.preparations[-3:, 0].tolist() == [Z_MINUS, Z_PLUS, Z_MINUS]
    assert (set(echo.sequences), set(echo.preparations[:, 0]), echo.calibrating.any()) == ({"echo"}, {X_PLUS}, False)
    assert ["Rabi q0" in warning for warning in of_kind("skipped_rows", counts.warnings)] == [True]


def test_calibration_points_are_found_where_they_are_and_nowhere_else():
    rng, found = np.random.default_rng(5), []
    for seed in range(150):
        lifetime, frequency = rng.uniform(3, 40), rng.uniform(0.05, 0.9)
        curve = [np.exp(-TIMES / lifetime), fringe(TIMES, frequency, lifetime), 0.5 - np.exp(-TIMES / lifetime) / 2]
        noise = rng.uniform(0.001, 0.03)
        found.append(
            [ends_in_calibration(voltages(np.append(curve[seed % 3], end), seed, noise)) for end in ([], [0, 1])]
        )
    invented, detected = np.mean(found, axis=0)
    assert invented == 0 and detected > 0.97


def test_qualibrate_states_become_counts_under_the_lab_s_names(tmp_path):
    state = (50 * np.array([fringe(TIMES, 0.4), fringe(TIMES, 0.6)]).T).round() / 50
    names, parameters = ["qC1", "q2"], {"num_shots": 50, "frequency_detuning_in_mhz": 0.5}
    ramsey = qualibrate(tmp_path, "06a_ramsey", TIMES, names, {"state": [state] * 2}, signs=True, **parameters)
    echo = qualibrate(tmp_path, "T2echo", TIMES, ["q2"], {"state": [0.5 + DECAY / 2]}, number=2, num_shots=50)
    patches = read_patches([ramsey, echo])
    (own,), (_, soft) = patches["qC1"].readings, patches["q2"].readings
    assert (list(patches), is_chip(ramsey), is_chip(echo), own.timestamp) == (names, True, False, 60)
    assert (own.kind, own.detunings[:2].tolist(), set(own.preparations[:, 0])) == ("counts", [-0.5, 0.5], {X_MINUS})
    np.testing.assert_allclose(own.values[:, 1], 50 * state.ravel())
    assert (soft.kind, set(soft.preparations[:, 0])) == ("probabilities", {X_MINUS})
    assert read_counts(ramsey / "ds_raw.h5", patch="qC1").readings[0].values.tolist() == own.values.tolist()


def test_an_echo_that_starts_at_the_other_outcome_gets_the_other_preparation(tmp_path):
    run = qualibrate(tmp_path, "T2echo", TIMES, ["q2"], {"state": [0.5 - DECAY / 2]})
    assert set(read_counts(run).readings[0].preparations[:, 0]) == {X_PLUS}


def test_qibocal_actions_of_every_form(tmp_path):
    waits, shares, points = TIMES * 1e3, (64 * DECAY).round() / 64, voltages(np.tile(fringe(TIMES, 0.3), (5, 1)))
    qibocal(tmp_path, "cpmg", {3: {"wait": waits, "prob": 0.5 + shares / 2, "error": 0 * waits}}, nshots=128, n=4)
    qibocal(tmp_path, "rabi_length", {"D3": {"length": waits}})
    single_shots = {"wait": np.tile(waits, (5, 1)), "signal": abs(points), "phase": np.angle(points)}
    qibocal(tmp_path, "ramsey_signal", {"D3": single_shots}, detuning=-250_000)
    patches = read_patches(tmp_path)
    assert not patches["q3"].readings and patches["q3"].pulsed["cpmg4"].table[0, X_MINUS, 0].tolist() == [0, 128]
    (ramsey,) = patches["D3"].readings
    np.testing.assert_allclose(ramsey.values @ [1, 1j], points.mean(axis=0))
    assert (set(ramsey.detunings), ramsey.timestamp) == ({-0.25}, 91)


def test_a_dataset_and_its_file_are_read_with_the_dimensions_that_the_user_names(tmp_path):
    points = voltages(np.tile(DECAY, (2, 3, 1)))
    dataset = xr.Dataset({"v": (("bias", "k", "x"), points)}, {"x": TIMES, "bias": [0.1, 0.2]})
    options = {"experiment": "T1", "dims": {"time": "x", "repeat": "k"}, "time_unit": "us"}
    with pytest.raises(QltError, match="'bias'"):
        read_counts(dataset, **options)
    counts = read_counts(dataset, select={"bias": 0.2}, **options)
    np.testing.assert_allclose([each.values @ [1, 1j] for each in counts.readings], points[1])
    with h5py.File(tmp_path / "plain.h5", "w") as file:
        file["run/tau_us"], file["run/I"], file["run/Q"] = TIMES, points[1, 0].real, points[1, 0].imag
    (plain,) = read_counts(tmp_path / "plain.h5", experiment="t1").readings
    assert (plain.values.tolist(), plain.times.tolist()) == (counts.readings[0].values.tolist(), TIMES.tolist())


def test_a_dataset_that_could_be_misread_is_refused_or_read_in_its_one_way():
    points = voltages(DECAY)
    with pytest.raises(QltError, match="no wait"):
        read_counts(xr.Dataset({"signal": ("time", DECAY)}), experiment="t1")
    twins = xr.Dataset({"signal": (("qubit", "time"), [DECAY] * 2)}, {"time": TIMES, "qubit": ["a b", "a-b"]})
    with pytest.raises(QltError, match="rename"):
        read_patches(twins, experiment="t1")
    parts = np.array([0 * points, points])[..., None].view(float)
    grid = xr.Dataset({"y": (("x1", "time", "ReIm"), parts)}, {"time": TIMES, "x1": [3, 4]})
    np.testing.assert_allclose(read_counts(grid, experiment="t1", select={"x1": 4}).readings[0].values, parts[1])


def test_a_day_s_folder_may_hold_runs_without_data_and_an_early_qibocal_run(tmp_path):
    (qualibrate(tmp_path, "T1", TIMES, ["q1"], {"state": [DECAY]}) / "ds_raw.h5").unlink()
    quantify(tmp_path, "T1 q1", TIMES, np.full(40, np.nan + 0j))
    early = qibocal(tmp_path / "early", "t1", {1: {"wait": TIMES, "signal": DECAY}})
    (early / "data/t1-0/action.yml").unlink()
    (early / "runcard.yml").write_text("actions:\n- {id: t1, operation: t1_signal}\n")
    counts = read_counts(tmp_path)
    assert counts.readings[0].values[:, 0].tolist() == pytest.approx(DECAY)
    assert kinds(counts.warnings) == ["skipped_rows", "skipped_rows", "assumed"]


def test_the_points_that_a_stopped_run_lacks_are_left_out(tmp_path):
    points = np.where(TIMES < 15, voltages(DECAY), np.nan)
    assert len(read_counts(quantify(tmp_path, "T1", TIMES, points)).readings[0].times) == 30


@pytest.mark.parametrize("name", ["Rabi", "T1_ef", "ramsey_12", "Ramsey_vs_flux", "T1 and T2", "T1rho", "qubit t12"])
def test_no_other_experiment_passes_for_a_known_one(name):
    with pytest.raises(QltError, match=r"source\.experiment"):
        experiment_named(name)


def test_faulty_folders_get_an_error_that_names_the_file(tmp_path):
    run = quantify(tmp_path / "a", "T1", TIMES, voltages(DECAY))
    classic = qualibrate(tmp_path / "b", "T1", TIMES, ["q1"], {"state": [DECAY]})
    pickled = qibocal(tmp_path / "c", "t1", {})
    np.savez(pickled / "data/t1-0/data.npz", q=np.array([print], dtype=object))
    with pytest.raises(QltError, match=r"data\.npz"):
        read_counts(pickled)
    for file in (run / "dataset.hdf5", classic / "ds_raw.h5", classic / "node.json"):
        whole = file.read_bytes()
        for length in (0, 3, 40, len(whole) // 2, len(whole) - 9):
            file.write_bytes(whole[:length])
            with pytest.raises(QltError, match=file.name):
                read_counts(file.parent)
        file.write_bytes(whole)
    with h5py.File(run / "dataset.hdf5", "w") as file:
        file.create_dataset("y0", (10**10,), "f8", chunks=(1000,))
    with pytest.raises(QltError, match="limit"):
        read_counts(run)
    with pytest.raises(QltError, match="twice"):
        read_counts([classic, classic.parent])
    shutil.rmtree(run)
    with pytest.raises(QltError, match="without a run"):
        read_counts(run.parent)


def test_the_command_never_writes_into_the_lab_s_folder(tmp_path, monkeypatch):
    run = quantify(tmp_path, "T1", TIMES, voltages(DECAY))
    assert "source=file" in for_hydra([str(run)])
    with pytest.raises(QltError, match="another"):
        for_hydra([str(run), f"output_dir={run / 'results'}"])
    monkeypatch.chdir(run)
    with pytest.raises(QltError, match="another"):
        for_hydra([".", f"output_dir={tmp_path / 'results'}"])


@pytest.mark.slow
def test_the_sweeps_of_qiskit_experiments_need_no_labels(tmp_path):
    library = pytest.importorskip("qiskit_experiments.library")
    from qiskit_aer import AerSimulator
    from qiskit_experiments.framework import BatchExperiment, ExperimentData, ExperimentEncoder, ParallelExperiment

    delays = [0, 1e-6, 2e-6, 3e-6]
    pair = ParallelExperiment([library.T2Hahn([3], delays, num_echoes=4), library.T2Ramsey([1], delays, osc_freq=5e5)])
    batch = BatchExperiment([pair, library.T1([3], delays), library.T2Hahn([1], delays)])
    data = ExperimentData(experiment=batch)  # Without batch.run, whose transpiler takes seconds to load.
    data.add_data(AerSimulator().run([each.decompose("circuit*") for each in batch.circuits()], shots=8).result())
    (tmp_path / "saved.json").write_text(json.dumps(data, cls=ExperimentEncoder))
    patches = read_patches(data)
    assert read_patches(tmp_path / "saved.json").keys() == patches.keys() == {"q1", "q3"}
    assert read_patches(tmp_path / "saved.json")["q3"] == patches["q3"]
    assert patches["q3"].table[:, Z_MINUS, 2].tolist() == [[0, 8]] * 4
    assert patches["q3"].pulsed["cpmg4"].table[:, X_PLUS, 0].tolist() == [[8, 0]] * 4
    ramsey, echo = patches["q1"].readings
    assert (ramsey.values[:, 1].tolist(), set(ramsey.detunings)) == ([8, 0, 8, 0], {0.5})
    assert (set(ramsey.preparations[:, 0]), set(echo.sequences), ramsey.times[1]) == ({X_MINUS}, {"echo"}, 1)
