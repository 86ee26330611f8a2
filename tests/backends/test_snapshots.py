"""IBM's fake backends as ``source=ibm`` plays them, against the same backends in Aer."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from scipy.stats import chi2

from qlt import counts_from_results, tomography_circuits
from qlt.errors import QltError
from qlt.sources.base import Plan
from qlt.sources.grids import TimeGrid
from qlt.sources.ibm import IbmSource

fakes = pytest.importorskip("qiskit_ibm_runtime.fake_provider")
SHOTS = 20_000


def entangler():
    circuit = QuantumCircuit(2)
    circuit.ry(0.7, 0)
    for _ in range(5):
        circuit.cx(0, 1)
    return circuit


@pytest.mark.slow
@pytest.mark.parametrize("studied", [None, entangler()], ids=["idle", "entangled"])
def test_a_snapshot_gives_what_it_gives_in_aer(tmp_path, studied):
    plan, backend = Plan(TimeGrid([32.0]), SHOTS, 8, "none", sequences=["free", "cpmg2"]), fakes.FakeManilaV2()
    taken = IbmSource(backend="fake_manila", qubits=[2, 1], circuit=studied).acquire(plan, tmp_path)
    circuits = tomography_circuits(plan, [2, 1], backend=backend, circuit=studied)
    aer = counts_from_results(circuits, backend.run(circuits, shots=SHOTS, seed_simulator=1).result())
    ours, theirs = (
        np.array([own.table[own.shots > 0] for own in each.by_sequence.values()]) for each in (taken.counts, aer)
    )
    assert chi2.sf(((ours - theirs) ** 2 / (ours + theirs)).sum(), 16 * 3) > 1e-3
    assert taken.simulated and taken.description.startswith("simulated: IBM's snapshot fake_manila")


@pytest.mark.slow
def test_a_chip_that_is_too_large_for_aer_decays_as_its_snapshot_says(tmp_path):
    plan = Plan.of([(None, "Z+", "Z", 1), (None, "Z-", "Z", 1), (100.0, "Z-", "Z", 1)], SHOTS)
    taken = IbmSource(backend="fake_fez", patches="qubits").acquire_chip(plan, tmp_path)
    stated, misses = fakes.FakeFez().properties(), []
    for qubit in range(156):
        counts = taken.counts[f"q{qubit}"]
        (ground, excited), later = counts.calibration[:2, 2, 1], counts.table[0, 1, 2, 1]
        misses.append((later - ground - (excited - ground) * np.exp(-100e-6 / stated.t1(qubit))) / SHOTS)
    assert np.abs(misses).max() < 0.02 and taken.simulated


def test_an_unknown_snapshot_is_refused_with_the_known_ones(tmp_path):
    with pytest.raises(QltError, match=r"no backend fake_fes; it has .*fake_fez"):
        IbmSource(backend="fake_fes").dry_run(Plan(TimeGrid([1.0])))


def test_one_qubit_relaxes_and_is_misread_as_its_snapshot_says(tmp_path):
    stated, plan = fakes.FakeManilaV2().properties().qubit_property(1), Plan.of([(64.0, "Z-", "Z", 1)], SHOTS)
    counts = IbmSource(backend="fake_manila", qubits=[1]).acquire(plan, tmp_path).counts
    survival = np.exp(-64e-6 / stated["T1"][0])
    expected = survival * (1 - stated["prob_meas0_prep1"][0]) + (1 - survival) * stated["prob_meas1_prep0"][0]
    assert counts.table[0, 1, 2, 1] / SHOTS == pytest.approx(expected, abs=0.015)
