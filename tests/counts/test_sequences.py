"""Rows with pulses in the wait: the ``sequence`` column, and ``Counts.pulsed``."""

import json
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

from qlt import Counts, QltError, read_counts, read_patches, write_counts, write_patches
from qlt.counts import table as limits
from qlt.counts.jobs import Job
from qlt.notices import kinds
from qlt.pipeline.runs.storage import load, save

HEADER = ("time_us", "sequence", "prep", "basis", "0", "1")
ROWS = [
    ("spam", "", "Z+", "Z", 99, 1),
    (1, "", "X+", "X", 90, 10),
    (1, "Echo", "X+", "X", 95, 5),
    (2, "free", "X+", "X", 70, 30),
    (3, "y@.5", "Y+", "Y", 80, 20),
    (2, "echo", "X+", "X", 85, 15),
]


def written(folder, rows, header=HEADER, name="counts.csv"):
    (folder / name).write_text("".join(",".join(map(str, row)) + "\n" for row in [header, *rows]))
    return folder / name


def seen(counts):
    return {
        label: dict(zip(rows.times.tolist(), rows.table.sum(axis=(1, 2)).tolist(), strict=True))
        for label, rows in counts.by_sequence.items()
    }


def in_format(form, folder):
    records = [dict(zip(HEADER, row, strict=True)) for row in ROWS]
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in [HEADER, *ROWS]:
            book.active.append([cell if cell != "" else None for cell in row])
        book.save(folder / "counts.xlsx")
        return folder / "counts.xlsx"
    if form == "json":
        (folder / "counts.json").write_text(json.dumps([{k: v for k, v in r.items() if v != ""} for r in records]))
        return folder / "counts.json"
    if form == "nested":
        return {
            f"run {index}": {"sequence": [record.pop("sequence")], "data": [record]}
            for index, record in enumerate(records)
        }
    return pd.read_csv(written(folder, ROWS)) if form == "frame" else written(folder, ROWS)


@pytest.mark.parametrize("form", ["csv", "xlsx", "json", "nested", "frame"])
def test_free_and_pulsed_rows_of_one_time_live_side_by_side(form, tmp_path):
    counts = read_counts(in_format(form, tmp_path))
    assert seen(counts) == {
        "free": {1: [90, 10], 2: [70, 30]},
        "echo": {1: [95, 5], 2: [85, 15]},
        "Y@0.5": {3: [80, 20]},
    }
    assert counts.calibration.sum() == 100
    assert counts.warnings == ()
    assert counts.pulsed["echo"].time_unit == "us"


def test_select_chooses_sequences_in_any_spelling_and_keeps_the_calibration(tmp_path):
    path = written(tmp_path, [("spam", "free", "Z+", "Z", 99, 1), *ROWS[1:]])
    assert seen(read_counts(path, select={"sequence": "free"})) == {"free": {1: [90, 10], 2: [70, 30]}}
    chosen = read_counts(path, select={"sequence": "Y@0.50"})
    assert seen(chosen) == {"free": {}, "Y@0.5": {3: [80, 20]}}
    assert chosen.calibration.sum() == 100


@pytest.mark.parametrize("label", ["echo", "cal"])
def test_calibration_rows_have_no_pulses_whatever_their_label(label, tmp_path):
    counts = read_counts(written(tmp_path, [("spam", label, "Z+", "Z", 99, 1), *ROWS[1:]]))
    assert counts == read_counts(written(tmp_path, ROWS))


def test_a_column_with_anything_else_is_a_further_column(tmp_path):
    first = written(tmp_path, [(1, "echo", "X+", "X", 95, 5), (2, "echo", "X+", "X", 85, 15)], name="first.csv")
    second = written(tmp_path, [(1, "Ramsey", "X+", "X", 90, 10)])
    counts = read_counts([first, second])
    assert seen(counts) == {"free": {1: [185, 15], 2: [85, 15]}}
    assert [job.counts.sum() for job in counts.jobs] == [200, 100]
    assert kinds(counts.warnings) == ["unknown_sequence", "mixed_conditions"]
    assert "'Ramsey' (counts.csv, line 2)" in counts.warnings[0] and "'sequence'" in counts.warnings[1]
    assert seen(read_counts([first, second], select={"sequence": "echo"})) == {"free": {1: [95, 5], 2: [85, 15]}}
    assert read_counts([first, second], select={"sequence": "ramsey"}).warnings == ()


def test_serial_numbers_under_that_heading_pass_in_silence(tmp_path):
    counts = read_counts(written(tmp_path, [(1, number, "X+", "X", 9, 1) for number in range(3)]))
    assert (seen(counts), counts.warnings) == ({"free": {1: [27, 3]}}, ())


def test_a_label_for_another_number_of_qubits_is_refused_with_its_line(tmp_path):
    with pytest.raises(QltError, match="line 3: the sequence 'echo/free' has 2 parts"):
        read_counts(written(tmp_path, [ROWS[1], (1, "echo/free", "X+", "X", 9, 1)]))


def test_each_sequence_has_its_share_of_the_jobs_in_the_unit_and_signs_asked_for(tmp_path):
    tags = [("a", 20), ("a", 20), ("a", 21), ("b", 10), ("b", 10), ("b", 10)]
    path = written(tmp_path, [row + tag for row, tag in zip(ROWS, tags, strict=True)], (*HEADER, "job", "timestamp"))
    echo = read_counts(path, time_unit="ns", flip_outcomes="X").pulsed["echo"]
    assert (echo.times.tolist(), echo.time_unit, echo.warnings) == ([1000, 2000], "ns", ())
    assert [(job.name, job.timestamp, job.settings.tolist(), job.counts.tolist()) for job in echo.jobs] == [
        ("b", 10, [[1, 2, 0]], [[15, 85]]),
        ("a", 20, [[0, 2, 0]], [[5, 95]]),
    ]


def test_patches_have_their_own_sequences(tmp_path):
    rows = [("q0-q1", 1, "echo/free", "X+X+", "XX", "00", 5), ("q2", 1, "xy4", "X+", "X", "0", 7)]
    patches = read_patches(written(tmp_path, rows, ("patch", *HEADER[:4], "outcome", "count")))
    assert {name: list(counts.pulsed) for name, counts in patches.items()} == {"q0-q1": ["echo/free"], "q2": ["xy4"]}


def test_an_echo_at_time_zero_is_no_sign_flip(tmp_path):
    rows = [(0, "echo", f"{axis}+", axis, *((1000, 0) if axis == "X" else (0, 1000))) for axis in "XY"]
    assert read_counts(written(tmp_path, rows)).warnings == ()


def test_the_size_limit_counts_the_times_of_every_sequence(tmp_path, monkeypatch):
    path = written(tmp_path, ROWS)
    counts = read_counts(path)
    monkeypatch.setattr(limits, "MAX_TIMES", 4)
    for make in (lambda: read_counts(path), lambda: replace(counts)):
        with pytest.raises(QltError, match="5 times are too many"):
            make()


ONE = Counts(np.ones(1), np.ones((1, 6, 3, 2), dtype=int))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"pulsed": [ONE]}, "must be a dictionary"),
        ({"pulsed": {"ramsey": ONE}}, "is no sequence"),
        ({"pulsed": {"free": ONE}}, "must have pulses"),
        ({"pulsed": {"echo": ONE, "ECHO": ONE}}, "differ from one another"),
        ({"pulsed": {"echo": replace(ONE, time_unit="us")}}, "the time unit None"),
        ({"pulsed": {"echo": replace(ONE, calibration=ONE.table[0])}}, "no calibration"),
        ({"pulsed": {"echo": replace(ONE, pulsed={"xy4": ONE})}}, "of its own"),
        ({"pulse_length": -1}, "pulse_length"),
        ({"pulse_length": float("nan")}, "pulse_length"),
    ],
)
def test_faulty_pulsed_fields_are_refused(fields, message):
    with pytest.raises(QltError, match=message):
        replace(ONE, **fields)


def test_pulsed_rows_and_the_pulse_length_count_in_equality():
    echo = replace(ONE, pulsed={"echo": ONE})
    assert echo == replace(ONE, pulsed={" Echo": ONE})
    others = [ONE, replace(echo, pulse_length=0.1), replace(ONE, pulsed={"echo": replace(ONE, table=2 * ONE.table)})]
    assert echo not in others


@pytest.mark.parametrize(
    ("heading", "cell", "options", "expected"),
    [
        ("pulse_length_ns", "40", {}, 0.04),
        ("Pulse length (µs)", "0.04", {"time_unit": "ns"}, 40),
        ("pulse_length", "0.04", {"time_unit": "ns"}, 40),
        ("pulse_length", "40 ns", {}, 0.04),
        ("pulse_length", "N/A", {}, None),
        ("pulse_length", "1", {"pulse_length": "35.6ns"}, 0.0356),
        ("note", "1", {"pulse_length": 0.05}, 0.05),
        ("pulse_length", "1", {"select": {"sequence": "free"}}, None),
    ],
)
def test_the_pulse_length_comes_from_a_column_or_the_option(heading, cell, options, expected, tmp_path):
    counts = read_counts(written(tmp_path, [(*row, cell) for row in ROWS], (*HEADER, heading)), **options)
    assert (counts.pulse_length, counts.warnings) == (expected, ())


def test_pulse_lengths_that_differ_or_make_no_sense_are_named(tmp_path):
    header = (*HEADER, "pulse_length")
    counts = read_counts(written(tmp_path, [(*row, row[0]) for row in ROWS], header))
    assert counts.pulse_length is None
    assert kinds(counts.warnings) == ["mixed_conditions"]
    with pytest.raises(QltError, match=r"line 4: the pulse length 'short' is not a number$"):
        read_counts(written(tmp_path, [(*row, "short") for row in ROWS], header))
    with pytest.raises(QltError, match="the option 'pulse_length'"):
        read_counts(written(tmp_path, ROWS), pulse_length=-1)


def random_counts(rng, qubits):
    """Jobs without timestamps, each of which holds some of the sequences."""
    many = " ".join(f"Y@{share}" for share in np.linspace(0, 1, 3500)[1:-1])
    labels = ["free", "echo", "-X@0.125 Y@0.7", "/".join(["xy4", "free"][:qubits]), *[many] * (rng.random() < 0.1)]
    rows = {}
    for label in labels:
        times, jobs = np.sort(rng.random(2)), []
        for name in np.sort(rng.choice(list("abcde"), 2, replace=False)):
            settings = [[time, rng.integers(6**qubits), 0] for time in range(-(label == "free"), 2)]
            jobs.append(Job(str(name), None, settings, rng.integers(1, 9, (len(settings), 2**qubits))))
        rows[label] = Counts.from_jobs(times, jobs, "ns")
    return replace(rows.pop("free"), pulsed=rows, pulse_length=rng.choice([None, 0.0, rng.random()]))


def jobs_of(counts):
    return {label: rows.jobs for label, rows in counts.by_sequence.items()}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_pulsed_counts_come_back_whole_from_a_file_a_chip_s_file_and_an_archive(seed, tmp_path):
    rng = np.random.default_rng(seed)
    patches = {"q0": random_counts(rng, 1), "q1-q2": random_counts(rng, 2)}
    counts = patches["q1-q2"]
    write_counts(counts, tmp_path / "one.csv")
    write_patches(patches, tmp_path / "chip.csv")
    save(counts, tmp_path / "one.npz")
    chip = read_patches(tmp_path / "chip.csv")
    assert chip == patches
    for back in (read_counts(tmp_path / "one.csv"), chip["q1-q2"], load(Counts, tmp_path / "one.npz")):
        assert (back, jobs_of(back)) == (counts, jobs_of(counts))


def test_what_is_written(tmp_path):
    counts = read_counts(written(tmp_path, [*ROWS[:2], (1, "-x@.5", "X+", "X", 9, 0)]), pulse_length="40ns")
    write_counts(counts, tmp_path / "out.csv")
    lines = (tmp_path / "out.csv").read_text().splitlines()
    assert [lines[0], lines[1], lines[3], lines[5]] == [
        "time_us,sequence,pulse_length_us,prep,basis,outcome,count",
        "spam,free,,Z+,Z,0,99",
        "1,free,,X+,X,0,90",
        "1,'-X@0.5,0.04,X+,X,0,9",
    ]
