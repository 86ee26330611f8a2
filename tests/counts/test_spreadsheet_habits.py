"""Tables that look like plain counts and mean something else."""

import numpy as np
import pandas as pd
import pytest

from qlt import read_counts, write_counts
from qlt.counts.jobs import Job
from qlt.counts.table import Counts
from qlt.notices import kinds
from tests.counts.samples import read

SETTINGS = [f"{time},Z-,Z" for time in (1, 2, 3)]
MARCH_9 = 1_773_014_400


def table(heading, tags, first=False):
    rows = [(f"{setting},{bit},{7 + bit}", tag) for tag in tags for setting in SETTINGS for bit in (0, 1)]
    lines = [("time,prep,basis,outcome,count", heading), *rows]
    return "".join(",".join(line[::-1] if first else line) + "\n" for line in lines)


@pytest.mark.parametrize(
    ("heading", "stamps"),
    [
        ("date", ["2026-03-09", "2026-03-09 12:00"]),
        ("Date", ["20260309", "20260309120000"]),
        ("timestamp", ["46090", "46090.5"]),
        *[("timestamp", [f"{MARCH_9}{zeros}", f"{MARCH_9 + 43_200}{zeros}"]) for zeros in ("", "000", "000000000")],
    ],
)
def test_dates_tell_the_jobs_however_they_are_written(tmp_path, heading, stamps):
    assert [job.timestamp - MARCH_9 for job in read(tmp_path, table(heading, stamps)).jobs] == [0, 43_200]


def test_the_milliseconds_of_pandas_json_are_dates(tmp_path):
    (tmp_path / "table.csv").write_text(table("timestamp", ["2026-03-09", "2026-03-10"]))
    text = pd.read_csv(tmp_path / "table.csv", parse_dates=["timestamp"]).astype({"timestamp": "datetime64[ms]"})
    text = text.assign(timestamp=text["timestamp"].astype("int64")).to_json()
    assert [job.timestamp - MARCH_9 for job in read(tmp_path, text).jobs] == [0, 86_400]


def test_seconds_that_look_like_a_spreadsheet_s_dates_come_back_as_seconds(tmp_path):
    jobs = [Job(name, stamp, [[0, 1, 2]], [[3, 4]]) for name, stamp in (("a", 45_000.25), ("b", 46_000))]
    write_counts(Counts.from_jobs([1.0], jobs), tmp_path / "counts.csv")
    assert list(read_counts(tmp_path / "counts.csv").jobs) == jobs


def test_a_label_on_a_job_s_first_row_holds_for_the_rest(tmp_path):
    whole = table("job", ["a", "b"])
    merged = "".join(
        line if "1,Z-,Z,0" in line or "job" in line else line[:-2] + "\n" for line in whole.splitlines(True)
    )
    assert read(tmp_path, merged).jobs == read(tmp_path, whole).jobs
    assert kinds(read(tmp_path, merged).warnings) == ["ambiguous_input"]
    assert [len(job.counts) for job in read(tmp_path, table("job", ["a", ""])).jobs] == [3, 3]


def test_jobs_with_a_number_sign_are_no_comments(tmp_path):
    counts = read(tmp_path, table("job", ["#1", "#2"], first=True) + "# the end\n")
    assert ([job.name for job in counts.jobs], counts.table.sum()) == (["#1", "#2"], 90)


@pytest.mark.parametrize("restarts", [True, False])
def test_a_column_that_numbers_the_shots_is_no_count(tmp_path, restarts):
    bits = np.random.default_rng(0).integers(0, 2, (3, 40))
    rows = [f"{SETTINGS[s]},{bit},{shot + 1 + 40 * s * (not restarts)}\n" for (s, shot), bit in np.ndenumerate(bits)]
    counts = read(tmp_path, "time,prep,basis,outcome,n\n" + "".join(rows))
    assert counts.table[:, 1, 2].tolist() == [[40 - ones, ones] for ones in bits.sum(axis=1)]
    assert kinds(counts.warnings) == ["ambiguous_input"]


def test_pygsti_s_barriers_change_nothing(tmp_path):
    text = "## Columns = 0 count, 1 count\nGx{0}(Gi{0})^4{1}Gy@(0) 48 52\nGx{1}(Gi)^8Gy{0}@(0) 40 60\n"
    assert read(tmp_path, text.format("~", "|")) == read(tmp_path, text.format("", ""))
