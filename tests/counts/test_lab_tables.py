"""Further columns, single shots, a lone outcome and plain sweeps."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from qiskit_aer import AerSimulator

import qlt
from qlt import QltError, read_counts
from qlt.counts.reading import streams
from qlt.notices import kinds, of_kind
from tests.counts.samples import EXPECTED, HEADER, ROWS, assert_clean, changed, read, text
from tests.counts.test_workbook import workbook

FORMATS = {
    "csv": lambda frame: frame.to_csv(),
    "spaces": lambda frame: frame.to_string(index=False) + "\n",
    "xlsx": lambda frame: workbook(data=[list(frame), *frame.astype(object).to_numpy().tolist()]),
    "records": lambda frame: frame.to_json(orient="records"),
    "columns": lambda frame: frame.to_json(),
}


@pytest.fixture(params=FORMATS)
def read_table(request, tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "BLOCK_LENGTH", 701)
    return lambda rows, header, **options: read(
        tmp_path, FORMATS[request.param](pd.DataFrame(rows, columns=header)), **options
    )


@pytest.mark.slow
def test_rows_that_differ_in_an_unknown_column_are_named_and_can_be_chosen(read_table):
    rows = [(*row, 0.5) for row in ROWS] + [(*row, 1) for row in changed("count", lambda _: "3")]
    header = (*HEADER, "Flux_bias")
    (warning,) = read_table(rows, header).warnings
    assert warning.kind == "mixed_conditions" and "'flux_bias' ('0.5', '1')" in warning
    assert "source.select={flux_bias:0.5}" in warning
    assert_clean(read_table(rows, header, select={"flux_bias": "5e-1"}))
    both = read_table(rows, header, select={"Flux_bias": [0.5, 1]})
    assert (both.table.sum(), both.warnings) == (EXPECTED.table.sum() + 3 * 48, ())
    with pytest.raises(QltError, match=r"no row has '2' in 'flux_bias', only '0\.5', '1'"):
        read_table(rows, header, select={"flux_bias": 2})
    with pytest.raises(QltError, match=r"names 'flux', .*'flux_bias'"):
        read_table(rows, header, select={"flux": 1})


def test_the_advice_on_a_column_works_on_the_command_line(tmp_path):
    rows = [(*row, value) for value in ("-1,5", "up") for row in ROWS]
    (warning,) = read(tmp_path, text(rows, (*HEADER, "Flux (mV)"), ";")).warnings
    advice = re.search("'(source.select=.*?)' on the command", warning)[1]
    assert_clean(read_counts(tmp_path / "counts.csv", select=OverridesParser.create().parse_override(advice).value()))


def test_a_column_that_separates_nothing_raises_no_doubt(read_table):
    repeats = changed("count", lambda count: str(int(count) - 7)) + changed("count", lambda _: "7")
    rows = [(*row, serial, f"{row[0]}K", serial // 64) for serial, row in enumerate(repeats)]
    assert_clean(read_table(rows, (*HEADER, "circuit", "fridge", "job")))


def test_files_that_differ_in_a_column_share_one_calibration(tmp_path):
    paths = [tmp_path / name for name in "abc"]
    paths[0].write_text(text(ROWS[:16]))
    paths[1].write_text(text([(*row, "no") for row in ROWS[16:]], (*HEADER, "herald")))
    paths[2].write_text(text([(*row[:4], 1, "yes") for row in ROWS[16:]], (*HEADER, "herald")))
    assert "'herald'" in of_kind("mixed_conditions", read_counts(paths).warnings)[0]
    assert_clean(read_counts(paths, select={"herald": "no"}))


def test_repeated_results_of_qiskit_are_jobs_and_no_doubt():
    circuits = qlt.tomography_circuits([0.12], qubits=[0])
    results = [AerSimulator(seed_simulator=seed).run(circuits, shots=50).result() for seed in (1, 99)]
    counts = read_counts(json.loads(json.dumps([result.to_dict() for result in results], default=str)))
    assert ([job.name for job in counts.jobs], counts.warnings) == ([result.job_id for result in results], ())


def test_one_row_for_each_shot(read_table):
    bits = np.random.default_rng(0).integers(2, size=(2, 40))
    rows = [(time, "X+", "Y", shot, bit) for time in (0, 1) for shot, bit in enumerate(bits[time].tolist())]
    counts = read_table(rows, ("time", "prep", "basis", "shot", "outcome"))
    assert counts.table[:, 2, 1].tolist() == [np.bincount(each).tolist() for each in bits]
    assert (counts.table.sum(), counts.warnings) == (80, ())


SWEEPS = {
    ("P(1)", "shots"): [(0.9, 200), (0.25, 100)],
    ("excited_population", "shots"): [(0.9, 200), (0.25, 100)],
    ("p0", "repetitions"): [(0.1, 200), (0.75, 100)],
    ("count_1", "shots"): [(180, 200), (25, 100)],
    ("0", "1"): [(20, 180), (75, 25)],
}


@pytest.mark.parametrize("header", SWEEPS, ids=" ".join)
def test_a_sweep_with_one_outcome_or_both(read_table, header):
    rows = [(time, *row) for time, row in zip((1, 30), SWEEPS[header], strict=True)]
    for counts in (
        read_table(rows, ("delay_us", *header), prep="1", basis="Z"),
        read_table([(*row, "Z") for row in rows], ("delay_us", *header, "basis"), prep="Z-"),
        read_table([(*row, "Z-", "Z") for row in rows], ("delay_us", *header, "prep", "basis")),
    ):
        assert (counts.times.tolist(), counts.table[:, 1, 2].tolist()) == ([1, 30], [[20, 180], [75, 25]])
        assert (counts.table.sum(), counts.warnings) == (300, ())
    with pytest.raises(QltError, match="the options 'prep' and 'basis'"):
        read_table(rows, ("delay_us", *header))


def test_sweeps_in_several_files_with_a_title_and_a_total(tmp_path):
    paths = [tmp_path / name for name in ("t1", "ramsey", "calibration")]
    paths[0].write_text("T1 of qubit 3\nshots;100\n\nt (µs);n0;n1\n0,5;10;90\n8;40;60\n;50;150\n")
    paths[1].write_text(json.dumps({"info": {"qubit": 3}, "time_us": {"8": {"0": 70, "1": 30}}}))
    paths[2].write_text("time,prep,basis,outcome,count\nspam,0,Z,0,100\n")
    counts = read_counts(paths, prep=["Z-", "X+", None], basis=["Z", "X", None])
    assert counts.table[:, 1, 2].tolist() == [[10, 90], [40, 60]]
    assert (counts.table[1, 2, 0].tolist(), counts.table.sum(), counts.calibration.sum()) == ([70, 30], 300, 100)
    assert kinds(counts.warnings) == ["skipped_rows"] and counts.warnings[0].startswith("t1: line 7 ('50')")


def test_the_total_of_a_sweep_is_no_further_time(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "BLOCK_LENGTH", 701)
    rows = [("a", 1, 10, 90), ("b", 2, 40, 60)] * 99 + [("Total", 297, 4950, 14850)]
    content = text(rows, ("note", "t", "n0", "n1"))
    assert read(tmp_path, content, prep="Z-", basis="Z").times.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("t,P(1)\n1,50\n", {}, "line 2: the probability '50'"),
        ("t,P(1),shots\n1,,100\n", {}, "line 2: the probability is empty"),
        ("t,P(1),shots\n1,0.5,100\nn/a,0.5,100\n", {}, "line 3: the time 'n/a'"),
        ("t,n1,shots\n1,101,100\n", {}, "line 2: the count is greater"),
        ("t,P(11),shots\n1,0.5,100\n", {"prep": "11", "basis": "ZZ"}, "for one qubit only"),
        ("t,P(1),shots\n1,0.5,100\n", {"prep": "up"}, "the option 'prep': unknown preparation"),
        (text(), {}, "option 'basis' does not apply"),
        ('{"t": 1, "prep": "0", "counts": {"0": 1}}', {}, "option 'prep' does not apply"),
    ],
    ids=range(8),
)
def test_faults_of_a_sweep(tmp_path, content, options, message):
    with pytest.raises(QltError, match=message):
        read(tmp_path, content, **{"prep": "Z-", "basis": "Z"} | options)
