from dataclasses import replace

import numpy as np
import pytest

from qlt import Counts, Job, QltError
from qlt.pipeline.storage import load, save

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
        assert "do not add up" in changed.warnings[0]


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
