"""Data that qiskit-experiments produces here and now, against probabilities from qiskit.quantum_info."""

import json

import numpy as np
import pytest

pytest.importorskip("qiskit_experiments")
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_experiments.framework import BatchExperiment, ExperimentEncoder, ParallelExperiment
from qiskit_experiments.library import MitigatedProcessTomography, ProcessTomography, StateTomography
from qiskit_experiments.library.tomography.basis import LocalPreparationBasis, Pauli6PreparationBasis

from qlt.counts.gaps import describe_gaps
from qlt.counts.reading.reader import counts_from_records, read_counts
from qlt.counts.settings import basis_labels, preparation_labels
from qlt.errors import QltError
from qlt.notices import kinds
from tests.counts.samples import read

pytestmark = pytest.mark.slow

SHOTS = 128
QISKIT_LABELS = {"Z+": "0", "Z-": "1", "X+": "+", "X-": "-", "Y+": "r", "Y-": "l"}


def run(experiment):
    return experiment.run(AerSimulator(seed_simulator=1), analysis=None, shots=SHOTS).block_for_results()


def gate(angle=1.0, clbits=0, **metadata):
    circuit = QuantumCircuit(1, clbits, metadata=metadata)
    circuit.rx(angle, 0)
    circuit.rz(0.7, 0)
    return circuit


def state(label):
    return Statevector.from_label("".join(QISKIT_LABELS[label[i : i + 2]] for i in range(0, len(label), 2))[::-1])


def assert_follows(table, circuit, preparations):
    qubits, measured = circuit.num_qubits, table.sum(axis=-1) == SHOTS
    assert measured.sum() == (3 * preparations) ** qubits
    assert describe_gaps(measured) == ()
    for row, column in np.argwhere(measured):
        final, basis = state(preparation_labels(qubits)[row]).evolve(circuit), basis_labels(qubits)[column]
        for outcome, signs in enumerate(np.ndindex((2,) * qubits)):
            effect = state("".join(axis + "+-"[sign] for axis, sign in zip(basis, signs, strict=True)))
            assert table[row, column, outcome] / SHOTS == pytest.approx(abs(effect.inner(final)) ** 2, abs=0.2)


@pytest.fixture(scope="module")
def pair():
    """Two qubits that no exchange or sign flip leaves alone."""
    circuit = QuantumCircuit(2)
    circuit.s(0)
    circuit.cx(0, 1)
    circuit.rx(1.0, 1)
    return circuit, run(ProcessTomography(circuit))


@pytest.fixture(scope="module")
def series():
    return [run(ProcessTomography(gate(angle))) for angle in (0.0, 1.0, 2.0)]


def test_two_qubits_in_memory_and_saved(pair, tmp_path):
    circuit, data = pair
    counts = counts_from_records({"120 ns": data})
    assert_follows(counts.table[0], circuit, 4)
    assert (counts.times.tolist(), counts.time_unit, counts.warnings) == ([120], "ns", ())
    assert counts_from_records(data.data(), times=[120], time_unit="ns") == counts
    for content in (json.dumps(data.data()), json.dumps(data, cls=ExperimentEncoder)):
        assert read(tmp_path, content, times=["120 ns"]) == counts


def test_six_preparations_are_told_from_four(tmp_path):
    data = run(ProcessTomography(gate(), preparation_basis=Pauli6PreparationBasis()))
    counts = counts_from_records({1: data})
    assert_follows(counts.table[0], gate(), 6)
    assert counts_from_records({1: data.data()}) == counts
    # Four of the six look like the default, unless the experiment comes along.
    indices = [([prep], [basis]) for prep in range(4) for basis in range(3)]
    some = run(ProcessTomography(gate(), preparation_basis=Pauli6PreparationBasis(), basis_indices=indices))
    for counts in (counts_from_records({1: some}), read(tmp_path, json.dumps({1: some}, cls=ExperimentEncoder))):
        assert counts.shots[0].any(axis=1).tolist() == [True] * 4 + [False] * 2
    assert kinds(counts_from_records({1: some.data()[6:]}).warnings) == ["ambiguous_input"]


def test_a_series_gets_its_times_from_keys_or_from_the_option(series, tmp_path):
    times = ["spam", 0.5, 2]
    counts = counts_from_records(dict(zip(times, series, strict=True)))
    assert (counts.times.tolist(), counts.warnings) == ([0.5, 2], ())
    for table, angle in zip([counts.calibration, *counts.table], (0.0, 1.0, 2.0), strict=True):
        assert_follows(table, gate(angle), 4)
    lists = [data.data() for data in series]
    assert read(tmp_path, json.dumps(dict(zip(times, lists, strict=True)))) == counts
    assert read(tmp_path, json.dumps([{"delay": t, "data": d} for t, d in zip(times, lists, strict=True)])) == counts
    assert read_counts(series, times=times) == counts
    assert read(tmp_path, json.dumps({"delays": times, "results": lists})) == counts
    paths = [tmp_path / f"{index}.json" for index in range(3)]
    for path, records in zip(paths, lists, strict=True):
        path.write_text(json.dumps(records))
    assert read_counts(paths, times=times) == counts
    with pytest.raises(QltError, match="no time"):
        read_counts(paths)


def test_without_times_one_experiment_is_read_and_several_are_not_pooled(series):
    alone = counts_from_records(series[1])
    assert alone.times == [1]
    assert kinds(alone.warnings) == ["ambiguous_input"]
    for several in (series, series[0].data() + series[1].data()):
        with pytest.raises(QltError, match="nothing says that the times differ"):
            counts_from_records(several)


def test_a_batch_with_times_in_the_metadata_of_its_circuits(tmp_path):
    data = run(BatchExperiment([ProcessTomography(gate(angle, time_us=angle)) for angle in (2.0, 1.0)]))
    counts = counts_from_records(data)
    assert (counts.times.tolist(), counts.time_unit) == ([1, 2], "us")
    assert_follows(counts.table[1], gate(2.0), 4)
    assert read(tmp_path, json.dumps(data, cls=ExperimentEncoder)) == counts


def test_a_batch_with_times_in_the_option():
    data = run(BatchExperiment([ProcessTomography(gate(angle)) for angle in (2.0, 1.0)]))
    assert_follows(counts_from_records(data, times=[7, 3]).table[1], gate(2.0), 4)


def test_a_backends_own_result_with_hexadecimal_keys_and_other_classical_bits(tmp_path):
    backend = AerSimulator(seed_simulator=1)
    circuits = transpile(ProcessTomography(gate(clbits=2, time=3)).circuits(), backend, optimization_level=0)
    result = backend.run(circuits, shots=SHOTS).result()
    counts = counts_from_records(result)
    assert_follows(counts.table[0], gate(), 4)
    assert read(tmp_path, json.dumps(result.to_dict())) == counts
    assert_follows(counts_from_records({3: run(ProcessTomography(gate(clbits=2)))}).table[0], gate(), 4)


def test_mitigated_tomography_gives_its_raw_counts():
    counts = counts_from_records(run(MitigatedProcessTomography(gate())), times=[1])
    assert_follows(counts.table[0], gate(), 4)
    assert kinds(counts.warnings) == ["skipped_rows"]


def test_a_parallel_experiment_is_read_one_child_at_a_time():
    parts = [ProcessTomography(gate(qubit + 1.0), physical_qubits=[qubit]) for qubit in (0, 1)]
    data = ParallelExperiment(parts, flatten_results=False).run(AerSimulator(seed_simulator=1), shots=SHOTS)
    with pytest.raises(QltError, match="child_data"):
        counts_from_records({1: data})
    assert_follows(counts_from_records({1: data.child_data(1)}).table[0], gate(2.0), 4)


def test_other_experiments_are_refused(tmp_path):
    with pytest.raises(QltError, match="state tomography"):
        counts_from_records({1: run(StateTomography(gate()))})
    basis = LocalPreparationBasis("tilted", [gate(angle) for angle in range(4)])
    tilted = run(ProcessTomography(gate(), preparation_basis=basis))
    with pytest.raises(QltError, match="needs Pauli preparations"):
        counts_from_records({1: tilted})
    with pytest.raises(QltError, match="needs Pauli preparations"):
        read(tmp_path, json.dumps(tilted, cls=ExperimentEncoder))
