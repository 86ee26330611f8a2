import json
from dataclasses import replace

import numpy as np
import pytest
import qutip
from qiskit_aer import AerSimulator
from scipy.stats import chi2

import qlt as package
from qlt.algebra.pauli import from_pauli, to_pauli
from qlt.errors import QltError
from qlt.pipeline.config.schema import Config
from qlt.pipeline.config.validation import build
from qlt.pipeline.runs.acquisition import Measurement, keep, read_files
from qlt.pipeline.runs.storage import load_truth
from qlt.sources.aer import AerSource
from qlt.sources.base import Plan
from qlt.sources.circuits.machines.chip_simulator import ChipSimulator
from qlt.sources.grids import TimeGrid
from qlt.sources.iqm import IqmSource
from tests.backends.stand_in import T1
from tests.chip.samples import QUICK, qubits_in
from tests.pipeline.helpers import composed, summary

FEW = Plan(TimeGrid([0.8, 2.4]), 300, subset=18, calibration="z")
IQM = {"pause": 0, "circuits_per_job": 20}


def test_a_patch_evolves_as_in_qutip_with_the_whole_chip_and_its_defects():
    defects = [{"qubit": 1, "frequency": 0.3}, {"qubit": 0, "kind": "exchange", "frequency": 0.2}]
    chip = AerSource(
        patches="pairs", coupling_map=[[0, 1], [1, 2]], scatter=0.3, zz=0.1, defects=defects
    ).simulated_chip()
    truth, time = chip.truth([(1, 0)], np.array([1.3])), 1.3

    def on(qubit, operator):
        return qutip.expand_operator(operator, [2] * 5, qubit)

    z, down = ([on(qubit, operator) for qubit in range(5)] for operator in (qutip.sigmaz(), qutip.destroy(2)))
    hamiltonian = sum(np.pi * f * z[qubit] for qubit, f in chip.detuning.items())
    hamiltonian += sum(np.pi / 2 * zeta * z[a] * z[b] for (a, b), zeta in (chip.zz | {(1, 3): 0.3}).items())
    hamiltonian += np.pi * truth.detuning["q0"] * z[4] + np.pi * 0.2 * (
        down[0].dag() * down[4] + down[4].dag() * down[0]
    )
    jumps = [down[qubit] / t1**0.5 for qubit, t1 in chip.t1.items()]
    jumps += [z[qubit] * (0.5 / t2 - 0.25 / chip.t1[qubit]) ** 0.5 for qubit, t2 in chip.t2.items()]
    pair, ground = qutip.rand_dm([2, 2], seed=1), qutip.fock_dm(2, 0)
    start = qutip.tensor(pair, ground, qutip.maximally_mixed_dm(2), ground)
    end = qutip.mesolve(hamiltonian, start, [0, time], jumps).states[-1].ptrace([0, 1])
    ours = from_pauli(truth.patches["q1-q0"].maps[0] @ to_pauli(pair.permute([1, 0]).full()))
    assert ours == pytest.approx(end.permute([1, 0]).full(), abs=1e-5)
    assert truth.detuning["q1"] == pytest.approx(chip.detuning[1] + sum(chip.zz.values()) / 2)


def test_shared_circuits_give_each_patch_its_own_counts_and_keep_the_joint_shots(tmp_path):
    source = AerSource(patches=[[1, 0], [3, 4], [6]], detuning=[0.1, -0.2, 0.3, 0.15], zz=0.1, defects=[3], passes=2)
    plan = Plan(TimeGrid([2.4]), 200, subset=18, calibration="z")
    taken = source.acquire_chip(plan, tmp_path)
    exact = source.simulated_chip().sample([(1, 0), (3, 4), (6,)], Plan(plan.grid, None)).counts
    assert list(taken.counts) == ["q1-q0", "q3-q4", "q6"]
    for name, counts in taken.counts.items():
        expected = (exact[name].table / exact[name].shots[..., None] * 400)[counts.shots > 0]
        misfit = ((counts.table[counts.shots > 0] - expected) ** 2 / expected).sum()
        assert chi2.sf(misfit, expected.size - len(expected)) > 1e-3
        assert len(counts.jobs) == 2

    with np.load(tmp_path / "jobs" / "counts-0000024.npz") as job:
        assert job["patches"].tolist() == [[1, 0], [3, 4]]
        ones = np.unpackbits(job["bits"], axis=1, count=4).sum(axis=0)
    assert ones[2] == taken.counts["q3-q4"].jobs[0].counts[:, 2:].sum()


def test_an_interrupted_chip_goes_on_to_the_same_counts_and_no_other_takes_its_folder(tmp_path, monkeypatch):
    source = AerSource(patches="pairs", circuits_per_job=30)
    whole, submit, seeds = source.acquire_chip(FEW, tmp_path / "whole"), ChipSimulator.submit, []

    def stopped_once(device, request):
        seeds.append(request.seed)
        if len(seeds) == 5:
            raise KeyboardInterrupt
        return submit(device, request)

    monkeypatch.setattr(ChipSimulator, "submit", stopped_once)
    with pytest.raises(KeyboardInterrupt):
        source.acquire_chip(FEW, tmp_path)
    (tmp_path / "jobs" / "counts-0000000.npz").write_bytes(b"PK")
    assert source.acquire_chip(FEW, tmp_path).counts == whole.counts
    assert len(seeds) == 3 * 3 + 2
    for other in (AerSource(patches="qubits"), AerSource(patches="pairs", defects=[1]), AerSource()):
        with pytest.raises(QltError, match="a different experiment"):
            (other.acquire_chip if other.is_chip() else other.acquire)(FEW, tmp_path)


@pytest.mark.slow
def test_iqm_tells_its_couplers_and_a_recalibration_does_not_change_the_experiment(server, tmp_path):
    source, plan = IqmSource(patches="qubits", **IQM), Plan(TimeGrid([2.4]), 1000, calibration="z")
    server.qubits.remove("QB2")
    server.failing = {2}
    with pytest.raises(QltError, match="failed"):
        source.acquire_chip(plan, tmp_path)
    server.qubits.append("QB2")
    taken = source.acquire_chip(plan, tmp_path)
    groups = json.loads((tmp_path / "jobs" / "manifest.json").read_text())["experiment"]["patches"]
    assert groups == [[[0], [3], [4]], [[2]]]
    assert len(server.circuits) == 2 * 24 + 20
    survival = {name: counts.table[0, 1, 2, 1] / 1000 for name, counts in taken.counts.items()}
    assert survival == pytest.approx({f"q{k}": np.exp(-2.4 / T1[f"QB{k + 1}"]) for k in (0, 2, 3, 4)}, abs=0.06)


@pytest.mark.parametrize("coupling_map", [None, [[0, 2], [1, 2], [2, 3], [2, 4]]])
@pytest.mark.slow
def test_iqm_s_uncalibrated_qubits_stop_no_other_and_are_named(server, tmp_path, coupling_map):
    server.qubits.remove("QB2")
    server.unreadable = {"QB5"}
    source = IqmSource(patches="qubits", coupling_map=coupling_map, **IQM)
    counts = source.acquire_chip(Plan(TimeGrid([0.8]), 10, subset=1, calibration="none"), tmp_path).counts
    assert list(counts) == ["q0", "q2", "q3"]
    (warning,) = counts["q0"].warnings
    assert (warning.kind, qubits_in(warning)) == ("uncalibrated_qubits", ["q1", "q4"])


def test_skipped_jobs_cost_only_their_own_circuits(server, tmp_path):
    plan = Plan(TimeGrid([0.8, 1.6, 2.4]), 10, subset=1, calibration="none")
    server.fail("submit", "drop", after=1)
    with pytest.raises(QltError, match="unknown"):
        IqmSource(patches=[[0], [2]], pause=0, circuits_per_job=1).acquire_chip(plan, tmp_path)
    taken = IqmSource(patches=[[0], [2]], lost_job="skip", **IQM).acquire_chip(plan, tmp_path)
    assert [len(counts.times) for counts in taken.counts.values()] == [2, 3]


def test_any_backend_measures_a_chip_with_each_patch_s_bits_in_order():
    backend, options = AerSimulator(), {"times": [1.0], "subset": 1, "calibration": "z", "shots": 5, "progress": False}
    patches = package.measure(
        backend, patches=[[1, 0], [3, 4]], coupling_map=[[0, 1], [1, 2], [2, 3], [3, 4]], **options
    )
    for counts in patches.values():
        assert counts.calibration[6, -1].tolist() == [0, 0, 5, 0]  # Z-Z+ in ZZ
    with pytest.raises(QltError, match="give coupling_map"):
        package.measure(backend, patches="pairs", **options)


@pytest.mark.slow
def test_the_command_finds_each_qubit_s_frequency_with_its_neighbours_at_rest(qlt):
    chip = ("source=aer", "source.patches=pairs", "source.coupling_map=[[0,1],[1,2]]", "source.zz=0.04")
    qlt(
        *chip, "grid.times=[1,3]", "grid.dt=[]", "source.circuits_per_job=999", *QUICK, "report=false", "output_dir=run"
    )
    result, truth = summary("run")["chip"], load_truth("run")
    assert truth.detuning == pytest.approx({"q0": 0.07, "q1": 0.01, "q2": 0.04})
    for key in ("t1", "t2", "detuning"):
        for name, qubit in result["qubits"].items():
            assert (
                abs(qubit[key]["value"] - getattr(truth, key)[name]) < 4 * qubit[key]["std"] < 0.2 * qubit[key]["value"]
            )
    assert [each["value"] for each in result["couplings"].values()] == pytest.approx([0.04, 0.04], rel=0.03)


def test_one_patch_of_a_simulated_run_is_still_called_simulated(tmp_path):
    chip = AerSource(patches="qubits").simulated_chip().sample([(0,), (3,)], FEW)
    keep(Measurement(chip, None), tmp_path)
    config = build(Config, composed("source=file", "source.patch=q3"))
    source = replace(config.source, path=str(tmp_path / "counts.csv"))
    patch = read_files(replace(config, source=source), tmp_path).acquisition
    assert (patch.simulated, patch.counts) == (True, chip.counts["q3"])
    assert np.array_equal(patch.truth.maps, chip.truth.patches["q3"].maps)
