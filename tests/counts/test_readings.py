"""Tables of voltages, probabilities without shots, virtual detunings and a third level."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qlt import QltError, read_counts, read_patches, write_counts, write_patches
from qlt.counts.readings import Readings
from qlt.counts.table import Counts
from qlt.notices import kinds
from qlt.pipeline.runs.storage import load, save


def read(folder, text, **options):
    (folder / "table.csv").write_text(text)
    return read_counts(folder / "table.csv", **options)


def test_voltages_are_kept_raw_and_repeats_stay_apart(tmp_path):
    text = "delay (ns);I (mV);Q (mV);error\n16;-1,5;2e-3;0,1\n16;-1,25;4;0,2\nspam;7;8;0,1\n32;;;\n"
    counts = read(tmp_path, text, prep="Z-", basis="Z", time_unit="us")
    (only,) = counts.readings
    assert (only.kind, len(counts.times), kinds(counts.warnings)) == ("voltages", 0, ["skipped_rows"])
    np.testing.assert_array_equal(only.times, [0.016, 0.016, np.nan])
    assert only.values.tolist() == [[-1.5, 0.002], [-1.25, 4], [7, 8]]
    assert only.errors.tolist() == [[0.1, 0.1], [0.2, 0.2], [0.1, 0.1]]


def test_a_data_frame_of_signals_is_read_like_its_file(tmp_path):
    frame = pd.DataFrame(
        {"time_us": [1, 2.5], "prep": "X+", "basis": "X", "signal": [-0.125, 1.125], "job": list("ab")}
    )
    assert read_counts(frame) == read(tmp_path, frame.to_csv())
    assert [(each.job, each.values.item()) for each in read_counts(frame).readings] == [("a", -0.125), ("b", 1.125)]


def test_a_voltage_beside_counts_stays_a_further_column(tmp_path):
    counts = read(tmp_path, "time,prep,basis,outcome,I,Q\n1,Z-,Z,1,0.3,0.1\n1,Z-,Z,1,0.4,0.1\n1,Z-,Z,0,0.1,0.1\n")
    assert not counts.readings and counts.table[0, 1, 2].tolist() == [1, 2]


@pytest.mark.parametrize(("heading", "shots"), [("", ""), (",shots", ",100")])
def test_probabilities_outside_the_range_are_not_clipped_and_get_no_shots(tmp_path, heading, shots):
    (only,) = read(tmp_path, f"time,prep,basis,P(1){heading}\n0,Z-,Z,1.02{shots}\n9,Z-,Z,-0.01{shots}\n").readings
    assert only.kind == "probabilities"
    np.testing.assert_allclose(only.values, [[-0.02, 1.02], [1.01, -0.01]])


def test_a_virtual_detuning_comes_in_cycles_per_time_unit(tmp_path):
    text = "time_ns,virtual detuning (kHz),prep,basis,shots,P(1)\n8,500,X+,X,50,0.1\n8,-500,X+,X,50,0.2\n"
    (only,) = read(tmp_path, text, time_unit="us").readings
    assert (only.detunings.tolist(), only.values.tolist()) == ([0.5, -0.5], [[45, 5], [40, 10]])


def test_three_outcomes_keep_their_fractions(tmp_path):
    counts = read(tmp_path, "time,prep,basis,shots,P(0),P(1),P(2)\n1,2,Z,100,.014,.086,.9\n1,1,Z,100,.1,.8,.1\n")
    (only,) = counts.readings
    assert (only.preparations.tolist(), only.values.tolist()) == ([[6], [1]], [[1.4, 8.6, 90], [10, 80, 10]])
    assert counts.table[0, 1, 2].tolist() == [10, 90] and counts.table.sum() == 100


@pytest.mark.slow
def test_an_outcome_2_at_the_end_of_a_long_file_makes_all_of_it_three_levels(tmp_path):
    rows = "1,Z-Z-,ZZ,11,1\n" * 20_000 + "1,Z-Z-,ZZ,2,7\n"
    (only,) = read(tmp_path, "time,prep,basis,outcome,count\n" + rows).readings
    assert only.values.tolist() == [[0, 0, 7, 0, 20_000, 0, 0, 0, 0]]


def test_corrections_move_three_outcomes_as_they_move_two():
    records = [{"time": 1, "prep": "X+2", "basis": "XZ", "counts": {"20": 5, "01": 3}}]
    (only,) = read_counts(records, flip_outcomes="X", flip_preparations="X").readings
    assert only.preparations.tolist() == [[3, 6]]
    assert only.values.reshape(3, 3).tolist() == [[3, 0, 0], [0, 0, 5], [0, 0, 0]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,prep,basis,outcome,count\n1,Z-,Z,3,5\n", "line 2.*'3'"),
        ("time,prep,basis,shots,P(0),P(1),P(2),P(3)\n1,Z-,Z,10,.1,.7,.1,.1\n", "'3'"),
        ("time,prep,basis,P(1)\n1,Z-,Z,95.5\n", "line 2.*'95.5'"),
        ("time,prep,basis,I,Q\n1,Z-,Z,0.1,high\n", "line 2.*'high'"),
        ("time,prep,basis,I,Q\n1,Z-Z-,ZZ,0.1,0.2\n", "line 2.*'patch'"),
        ("time,prep,basis,I,virtual_detuning_mhz\n1,X+,X,0.1,2\n", "unit"),
        ("time,prep,basis,I,Q\n1,Z-,Z,,\n", "empty"),
    ],
)
def test_a_faulty_row_is_named(tmp_path, text, cause):
    with pytest.raises(QltError, match=cause):
        read(tmp_path, text)


def drawn(rng, job, qubits):
    forms = [("counts", 2**qubits), ("counts", 3**qubits), ("probabilities", 2**qubits)]
    kind, width = [*forms, ("voltages", 1), ("voltages", 2)][rng.integers(5 if qubits == 1 else 3)]
    values = rng.normal(size=(4, width)) / 4
    if kind == "counts":
        values = rng.integers(0, 3, (4, width)) * rng.choice([1, 1, 0.37]) + np.eye(width)[0]
    elif kind == "probabilities":
        values += (1 - values.sum(axis=1, keepdims=True)) / width
    return Readings(
        job,
        rng.uniform(0, 2e9),
        kind,
        [np.nan, *rng.uniform(0, 9, 3)],
        ["free", *rng.choice(["free", "echo", "-Y@0.5"], 3)],
        rng.integers(0, rng.choice([6, 7]), (4, qubits)),
        rng.integers(0, 3, (4, qubits)),
        values,
        rng.uniform(0.1, 1, values.shape) if kind != "counts" and rng.integers(2) else None,
        [0, *rng.normal(size=3)] if rng.integers(2) else None,
    )


@pytest.mark.slow
@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 2**32))
def test_any_mixture_of_readings_is_written_and_stored_without_loss(tmp_path_factory, seed):
    rng, folder, patches = np.random.default_rng(seed), tmp_path_factory.mktemp("readings"), {}
    for name, qubits in (("q0", 1), ("q1-q2", 2), ("q3", 1)):
        readings = [drawn(rng, job, qubits) for job in ["=a, b", "#1", "c"][: rng.integers(1, 4)]]
        pulsed = any((each.sequences != "free").any() for each in readings)
        counts = Counts.from_readings(readings, "us", pulse_length=0.04 if pulsed else None)
        patches[name] = Counts(**vars(counts) | {"readings": ()}) if all(r.fits_tables for r in readings) else counts
    write_patches(patches, folder / "chip.csv")
    write_counts(patches["q0"], folder / "one.csv")
    save(patches["q0"], folder / "one.npz")
    assert read_patches(folder / "chip.csv") == patches
    assert read_counts(folder / "one.csv") == load(Counts, folder / "one.npz") == patches["q0"]
