import csv
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qlt import Counts, Job, QltError, read_counts, write_counts
from qlt.notices import kinds
from qlt.pipeline.runs.storage import load, save
from tests.counts.samples import HEADER, read, text
from tests.counts.test_workbook import workbook

TIMES = np.array([0.5, 2.0])


def random_jobs(stamps=(30, 10, 20.5), qubits=1):
    """The jobs, and their tables (job, calibration and times, preparation, basis, outcome)."""
    rng, shape = np.random.default_rng(0), (len(stamps), 3, 6**qubits, 3**qubits)
    tables = rng.integers(50, size=(*shape, 2**qubits)) * (rng.random((*shape, 1)) < 0.6)
    return [Job.from_tables(f"j{i}", stamp, tables[i, 1:], tables[i, 0]) for i, stamp in enumerate(stamps)], tables


def test_jobs_add_up_and_are_ordered_by_timestamp_if_all_have_one(tmp_path):
    jobs, tables = random_jobs()
    counts = Counts.from_jobs(TIMES, jobs, "us")
    assert counts == Counts(TIMES, tables.sum(axis=0)[1:], tables.sum(axis=0)[0], "us")
    assert [job.name for job in counts.jobs] == ["j1", "j2", "j0"]
    assert [job.name for job in Counts.from_jobs(TIMES, random_jobs((30, None, 1))[0]).jobs] == ["j0", "j1", "j2"]
    save(counts, tmp_path / "counts.npz")
    assert load(Counts, tmp_path / "counts.npz").jobs == counts.jobs


def test_jobs_never_outlive_a_change_of_the_table():
    counts = Counts.from_jobs(TIMES, random_jobs()[0])
    assert replace(counts, time_unit="ns").jobs == counts.jobs
    for change in (
        {"calibration": None},
        {"table": counts.table[::-1]},
        {"table": counts.table + 1},
        {"times": TIMES[:1], "table": counts.table[:1]},
    ):
        assert (changed := replace(counts, **change)).jobs == ()
        assert kinds(changed.warnings) == ["stale_jobs"]


@pytest.mark.parametrize(
    "jobs",
    [
        lambda: [],
        lambda: ["a"],
        lambda: [Job("", None, [[0, 0, 0]], [[1, 0]])],
        lambda: [Job("a", np.nan, [[0, 0, 0]], [[1, 0]])],
        lambda: [Job("a", None, [[0, 6, 0]], [[1, 0]])],
        lambda: [Job("a", None, [[1, 0, 0]], [[1, 0]])],
        lambda: [Job("a", None, [[0, 0, 0]], [[1, 0, 0]])],
        lambda: [Job("a", None, [[0, 0, 0]], [[1, 0]])] * 2,
    ],
)
def test_faulty_jobs_are_refused(jobs):
    with pytest.raises(QltError, match="job"):
        Counts.from_jobs([1.0], jobs())


ROWS = [
    (2, "X+", "X", 0, 7, "late", "2026-01-01T12:00:00+01:00"),
    ("spam", "Z+", "Z", 0, 9, "early", "2026-01-01T10:30:00Z"),
    (2, "X+", "X", 0, 5, "early", "2026-01-01T10:31:00Z"),
    (0.5, "X+", "X", 1, 3, "late", "2026-01-01T12:00:00+01:00"),
]
COLUMNS = (*HEADER, "job", "timestamp")
NEW_YEAR = 1767225600
EARLY = Job("early", NEW_YEAR + 10.5 * 3600, [[-1, 0, 2], [1, 2, 0]], [[9, 0], [5, 0]])
LATE = Job("late", NEW_YEAR + 11 * 3600, [[0, 2, 0], [1, 2, 0]], [[0, 3], [7, 0]])


def test_every_format_has_jobs(tmp_path):
    frame = pd.DataFrame(ROWS, columns=COLUMNS)
    dated = frame.assign(timestamp=pd.to_datetime(frame.timestamp, utc=True))
    naive = dated.assign(timestamp=dated.timestamp.dt.tz_localize(None))
    nested = {name: rows.drop(columns="job").to_dict("records") for name, rows in frame.groupby("job")}
    for counts in (
        read(tmp_path, text(ROWS, COLUMNS)),
        read(tmp_path, frame.rename(columns={"job": "Job ID"}).to_json(orient="records")),
        read(tmp_path, json.dumps({"jobs": nested})),
        read(tmp_path, workbook(data=[COLUMNS, *naive.to_numpy().tolist()])),
        read_counts(dated),
    ):
        assert (counts.jobs, counts.warnings) == ((EARLY, LATE), ())


def test_timestamps_that_cannot_be_read_leave_the_order_of_appearance(tmp_path):
    counts = read(tmp_path, text([(*row[:6], "01/02/2026") for row in ROWS], COLUMNS))
    assert [(job.name, job.timestamp) for job in counts.jobs] == [("late", None), ("early", None)]
    assert kinds(counts.warnings) == ["job_order"] and "'01/02/2026'" in counts.warnings[0]


def test_a_timestamp_makes_a_job_unless_it_is_that_of_one_circuit(tmp_path):
    header = (*HEADER, "timestamp")
    shared = read(tmp_path, text([(*row[:5], len(row[5])) for row in ROWS], header))
    assert [(job.timestamp, job.counts.sum()) for job in shared.jobs] == [(4, 10), (5, 14)]
    assert read(tmp_path, text([(*row[:5], index) for index, row in enumerate(ROWS)], header)).jobs == ()


def test_each_file_is_a_job_unless_it_labels_its_own(tmp_path):
    def names(*contents):
        paths = [tmp_path / folder / "counts.csv" for folder in "ab"]
        for path, content in zip(paths, contents, strict=True):
            path.parent.mkdir(exist_ok=True)
            path.write_text(content)
        return [job.name for job in read_counts(paths).jobs]

    bare, labelled = text([row[:5] for row in ROWS]), text([row[:6] for row in ROWS], COLUMNS[:6])
    assert read(tmp_path, bare).jobs == ()
    assert names(bare, bare) == ["a/counts.csv", "b/counts.csv"]
    assert names(labelled, bare) == ["late", "early", "b/counts.csv"]
    assert names(text(ROWS[:2], COLUMNS), text(ROWS[2:], COLUMNS)) == ["early", "late"]
    assert names(labelled, labelled) == [f"{file}/counts.csv: {job}" for file in "ab" for job in ("late", "early")]


def test_corrections_reach_the_jobs(tmp_path):
    jobs, tables = random_jobs(qubits=2)
    options = {"flip_outcomes": "X1Z2", "flip_preparations": "Y2", "swap_xy": "bases", "bit_order": "qiskit"}
    write_counts(Counts.from_jobs(TIMES, jobs), tmp_path / "all.csv")
    write_counts(Counts(TIMES, tables[1, 1:], tables[1, 0]), tmp_path / "one.csv")
    together, alone = (read_counts(tmp_path / name, **options) for name in ("all.csv", "one.csv"))
    assert together.jobs[0] == Job.from_tables("j1", 10, alone.table, alone.calibration)
    assert read_counts(Counts.from_jobs(TIMES, jobs), **options).jobs == together.jobs


NAMES = st.text("=+-@'\",;#| \n\tq1.é", min_size=1, max_size=5).filter(str.strip)


@pytest.mark.slow
@given(st.lists(NAMES, min_size=1, max_size=3, unique_by=lambda name: tuple(name.split())), st.data())
def test_jobs_are_written_and_read_back_and_stay_text(tmp_path_factory, names, data):
    stamps = [data.draw(st.none() | st.floats(-1e10, 1e10)) for _ in names]
    counts = Counts.from_jobs(TIMES, [replace(j, name=n) for j, n in zip(random_jobs(stamps)[0], names, strict=True)])
    write_counts(counts, path := tmp_path_factory.getbasetemp() / "jobs.csv", overwrite=True)
    assert ((again := read_counts(path)), again.jobs) == (counts, counts.jobs)
    assert not any(row["job"].startswith(tuple("=+-@")) for row in csv.DictReader(path.read_text().splitlines()))
