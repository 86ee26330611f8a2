"""Times in gates, and in a backend's dt."""

import openpyxl
import pytest

from qlt.counts.reading.reader import read_counts
from qlt.errors import QltError
from qlt.notices import kinds
from tests.counts.samples import read


def sweep(heading, times=(1, 4, 16), separator=","):
    rows = [(heading, "prep", "basis", "outcome", "count"), *((time, "X+", "X", 0, 90) for time in times)]
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def records(key):
    return [{key: depth, "prep": "X+", "basis": "X", "counts": {"0": 90}} for depth in (1, 4, 16)]


@pytest.mark.parametrize("heading", ["time_gates", "Time (gates)", "gates", "Depth", "repetitions", "n_gates"])
def test_a_heading_counts_gates(tmp_path, heading):
    for counts in (read(tmp_path, sweep(heading)), read_counts(records(heading))):
        assert (counts.times.tolist(), counts.time_unit, counts.warnings) == ([1, 4, 16], "gates", ())


def test_cells_keys_and_the_option_count_gates(tmp_path):
    cells = ("1 gate", "4 gates", "16gates")
    for counts in (
        read(tmp_path, sweep("time", cells)),
        read(tmp_path, sweep("time", cells, " ")),
        read(tmp_path, sweep("time"), time_unit="gates"),
        read_counts({f"depth={depth} prep=X+ basis=X": {"0": 90} for depth in (1, 4, 16)}),
    ):
        assert (counts.times.tolist(), counts.time_unit) == ([1, 4, 16], "gates")


def test_beside_another_time_repetitions_are_shots_and_depth_is_not_the_time(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "2 us"
    for row in [("prep", "basis", "outcome", "count", "repetitions"), ("X+", "X", 0, 50, 50)]:
        book.active.append(row)
    book.save(tmp_path / "counts.xlsx")
    record = {"time_us": 2, "depth": 3, "prep": "X+", "basis": "X", "probabilities": {"0": 1.0}}
    for counts in (
        read(tmp_path, "delay_us,time_gates,depth,prep,basis,outcome,p,repetitions\n2,3,3,X+,X,0,1,50\n"),
        read(tmp_path, "prep,basis,outcome,p,repetitions\nX+,X,0,1,50\n", times=["2us"]),
        read_counts(tmp_path / "counts.xlsx"),
        read_counts({"repetitions": 50, "data": [record]}),
    ):
        assert (counts.times.tolist(), counts.time_unit, counts.shots.sum()) == ([2], "us", 50)
    assert kinds(read(tmp_path, sweep("repetitions", [90])).warnings) == ["ambiguous_input"]


@pytest.mark.parametrize(
    ("content", "unit"), [(sweep("time", ("1 us", "4 gates")), None), (sweep("depth"), "us"), (sweep("t_ns"), "gates")]
)
def test_gates_are_never_converted(tmp_path, content, unit):
    with pytest.raises(QltError, match=r"gates and .s are mixed"):
        read(tmp_path, content, time_unit=unit)


@pytest.mark.parametrize("dt", ["0.222 ns", "0,222ns", 2.22e-10])
def test_dt_is_multiplied_by_its_length(tmp_path, dt):
    for counts in (
        read(tmp_path, sweep("delay (dt)"), dt=dt),
        read(tmp_path, sweep("time", ("1dt", "4 dt", "3.552 ns")), dt=dt),
        read(tmp_path, sweep("time"), dt=dt),
        read(tmp_path, sweep("time"), dt=dt, time_unit="dt"),
        read_counts(records("time_dt"), dt=dt),
    ):
        assert (counts.times.tolist(), counts.time_unit, counts.warnings) == ([0.222, 0.888, 3.552], "ns", ())
    assert read(tmp_path, sweep("time_dt"), dt=dt, time_unit="us").times[0] == 0.000222
    assert kinds(read(tmp_path, sweep("time_us"), dt=dt).warnings) == ["unused_option"]


def test_dt_needs_a_length_with_a_unit(tmp_path):
    with pytest.raises(QltError, match=r"line 2: .* the option 'dt'"):
        read(tmp_path, sweep("time_dt"))
    for dt in (0.222, "0 ns", "2 gates", "fast", True):
        with pytest.raises(QltError, match="dt must be"):
            read(tmp_path, sweep("time_dt"), dt=dt)
