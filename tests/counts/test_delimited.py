import gzip
import random

import numpy as np
import pandas as pd
import pytest

from qlt.counts.reading import streams
from qlt.counts.reading.reader import read_counts
from qlt.errors import QltError
from qlt.notices import kinds, of_kind
from qlt.sources.file import FileSource
from tests.counts.samples import EXPECTED, HEADER, OUTCOMES, ROWS, SHOTS, assert_clean, by_setting, changed, read, text

CLEAN = text()
MICRO = text(header=("time (µs)", *HEADER[1:]))
COMMAS = changed("time_us", lambda time: time.replace(".", ","))
KETS = {"Z+": "0", "Z-": "1", "X+": "+", "X-": "-", "Y+": "+i", "Y-": "-i"}


def kets(pattern):
    return changed("prep", lambda label: pattern.format(KETS[label[:2]], KETS[label[2:]]))


def wide(headings, amount=int, shots=()):
    rows = [(*setting, *shots, *map(amount, counts.values())) for setting, counts in by_setting().items()]
    return text(rows, (*HEADER[:3], *["shots"] * len(shots), *headings))


def probabilities(spell):
    rows = changed("count", lambda count: spell(int(count) / SHOTS))
    return text([(*row, SHOTS) for row in rows], (*HEADER[:4], "probability", "shots"))


def frame():
    return pd.DataFrame(ROWS, columns=HEADER).astype({"count": int})


SAME_DATA = {
    "clean": CLEAN,
    **{code: MICRO.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{code: MICRO.encode(code) for code in ("cp1252", "cp1251", "cp850", "mac-roman")},
    "shift-jis": ("測定\n" + MICRO.replace("µ", "μ")).encode("cp932"),
    "dash in a code page": CLEAN.replace("-", "–").encode("cp1252"),
    "unicode minus": CLEAN.replace("-", "−"),
    "full-width": CLEAN.replace("Z", "Ｚ").replace("1", "１"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN[:-1],
    "semicolons and decimal commas": "sep=;\n" + text(COMMAS, separator=";"),
    "quoted decimal commas": text([[f'"{cell}"' for cell in row] for row in COMMAS]),
    "tabs": text(separator="\t"),
    "spaces": text(header=("# time (µs)", *HEADER[1:]), separator="   "),
    "markdown": text([("", *row, "") for row in [["---"] * 5, *ROWS]], ("", *HEADER, ""), " | "),
    "title": 'Counts by time, prep, basis\n[run 7] on a 5" wafer\n\n' + CLEAN,
    "comments": "# time_ns,prep,basis,outcome,count\n" + CLEAN.replace("\n12,", '\n# "a, b\n12,') + "% end\n",
    "commented row": CLEAN + "#12,Z+X-,ZX,01,5\n",
    "comment after a row": CLEAN[:-1] + " # last\n",
    "header in a comment": "# " + CLEAN,
    "empty rows": CLEAN.replace("\n0.36", "\n\n,,,,\n  \n0.36") + "\n\n",
    "trailing separators": CLEAN.replace("\n", ",,\n").replace("count,,", "count"),
    "concatenated": text(ROWS[:20]) + "\ufeff" + text(ROWS[20:]),
    "header sorted among the rows": "".join(sorted(CLEAN.splitlines(keepends=True), key=lambda line: line[0] == "s")),
    "rows above the header": text(ROWS[1:5], ROWS[0]) + text(ROWS[5:]),
    "upper case": CLEAN.upper(),
    "lower case and spaces": CLEAN.lower().replace(",", " ,\xa0"),
    "shuffled rows": text(random.Random(0).sample(ROWS, len(ROWS))),
    "reversed columns": text([row[::-1] for row in ROWS], HEADER[::-1]),
    "other names": text(header=("Delay [us]", "Initial state", "Meas. basis", "bitstring", "N")),
    "extra columns": text([(15, '"a, ""b""\nc"', *row, "#3") for row in ROWS], ("T", "note", *HEADER, "job")),
    "pandas index": frame().to_csv(),
    "pandas pivot": frame().pivot_table("count", list(HEADER[:3]), "outcome").to_csv(),
    "repeated rows": text(changed("count", lambda count: int(count) - 7) + changed("count", lambda _: 7)),
    "float counts": text(changed("count", float)),
    "exponents": text(changed("count", lambda count: f"{int(count):e}")),
    "computed counts": text(changed("count", lambda count: int(count) * (1 + 2e-16))),
    "thousands": text(changed("count", lambda count: f'"{int(count):,}"')),
    "german thousands": text(changed("count", lambda n: f"{int(n):,}".replace(",", "."), COMMAS), separator=";"),
    "dropped zeros": text(changed("outcome", int)),
    "float outcomes": text(changed("outcome", float)),
    "outcomes with exponents": text(changed("outcome", lambda bits: f"{int(bits):.2E}")),
    "outcomes as Excel's 0E+00": text(changed("outcome", lambda bits: {"00": "0E+00", "10": "1E+01"}.get(bits, bits))),
    "outcomes by qubit": text(
        [(*row[:3], *row[3][::-1], row[4]) for row in ROWS], (*HEADER[:3], "outcome_q1", "outcome_q0", "count")
    ),
    "protected outcomes": text(changed("outcome", '="{}"'.format)),
    "hexadecimal outcomes": text(changed("outcome", lambda bits: hex(int(bits[::-1], 2)))),
    "unit in the cells": text(changed("time_us", "{} μs".format), ("time", *HEADER[1:])),
    "mixed units": text(changed("time_us", lambda t: {"0.36": "360 ns"}.get(t, t + "us")), ("time", *HEADER[1:])),
    "unit against the heading": text(changed("time_us", lambda time: f"{float(time) * 1000:g}ns")),
    "column of units": text([(*row, "us") for row in ROWS], ("time", *HEADER[1:], "unit")),
    "noisy times": text(changed("time_us", lambda t: np.nextafter(float(t), 99), ROWS[::2]) + ROWS[1::2]),
    "summed times": text(changed("time_us", lambda t: float(t) * (1 + 1e-11), ROWS[::2]) + ROWS[1::2]),
    "row of units": text([("(µs)", "", "", "", ""), *ROWS], ("time", *HEADER[1:])),
    "flagged calibration": text([(t.replace("spam", "0"), *r, t == "spam") for t, *r in ROWS], (*HEADER, "is_spam")),
    "index without a heading": frame().to_string(),
    "state": CLEAN.replace("prep", "state"),
    "wide with suffixes": wide([f"{bits}_count" for bits in OUTCOMES]),
    "float32 times": text(changed("time_us", lambda time: float(np.float32(time)), ROWS[::2]) + ROWS[1::2]),
    "kets": text(kets("{}{}")),
    "spaced kets": text(kets("{} {}")),
    "drawn kets": text(kets("|{}⟩|{}⟩")),
    "p and m": CLEAN.replace("+", "p").replace("-", "m"),
    "sign first": text(changed("prep", lambda label: label[1::-1] + label[:1:-1])),
    "columns by qubit": text(
        [(time, prep[2:], prep[:2], *basis, *rest) for time, prep, basis, *rest in ROWS],
        ("time_us", "prep_q1", "prep_q0", "basis0", "basis1", *HEADER[3:]),
    ),
    "wide": wide(OUTCOMES),
    "wide without zeros": wide(("0", "1", "10", "11"), shots=[SHOTS]),
    "wide with names": wide([f"count_{bits}" for bits in OUTCOMES]),
    "wide probabilities": wide([f"P({bits})" for bits in OUTCOMES], lambda count: count / SHOTS, [SHOTS]),
    "wide bare probabilities": wide(OUTCOMES, lambda count: count / SHOTS, [SHOTS]),
    "probabilities": probabilities(repr),
    "decimal commas but in the times": probabilities(repr).replace(",", ";").replace(";0.", ";0,"),
    "percent": probabilities("{:.3%}".format),
    "column of Qiskit dictionaries": text(
        [(*key, f'"{ {bits[::-1]: n for bits, n in counts.items()} }"') for key, counts in by_setting().items()],
        (*HEADER[:3], "counts"),
    ),
    "gzip": gzip.compress(MICRO.encode("utf-16")),
}


@pytest.mark.parametrize("content", SAME_DATA.values(), ids=SAME_DATA)
def test_gives_the_clean_result_however_the_blocks_fall(tmp_path, monkeypatch, content):
    assert_clean(read(tmp_path, content))
    monkeypatch.setattr(streams, "BLOCK_LENGTH", 501)
    assert_clean(read(tmp_path, content))


def with_line_7(line):
    lines = CLEAN.splitlines()
    return "\n".join([*lines[:6], line, *lines[7:], ""])


FAULTS = {
    "line 7: the count '-3' is negative": with_line_7("spam,Z+X-,ZX,01,-3"),
    "line 7: the count '−3' is negative": with_line_7("spam,Z+X-,ZX,01,−3"),
    "line 7: the count '12.5' is not a whole": with_line_7("spam,Z+X-,ZX,01,12.5"),
    "line 7: the count 'nan' is not a number": with_line_7("spam,Z+X-,ZX,01,nan"),
    "line 7: the count '1e30' is too large": with_line_7("spam,Z+X-,ZX,01,1e30"),
    "line 7: the count is empty": with_line_7("spam,Z+X-,ZX,01,"),
    "line 7: mixed numbers of qubits: the basis 'Z'": with_line_7("spam,Z+,Z,0,3"),
    "line 7: the outcome '001' has 3 bit.*extra register": with_line_7("spam,Z+X-,ZX,001,3"),
    r"line 7: unknown preparation 'Z\+W-'": with_line_7("spam,Z+W-,ZX,01,3"),
    "line 7: the basis is empty": with_line_7("spam,,,01,3"),
    "line 7: unknown basis 'ZI'": with_line_7("spam,Z+X-,ZI,01,3"),
    "line 7: the outcome '3' .*numbered": with_line_7("spam,Z+X-,ZX,3,3"),
    "line 7: unknown outcome '1,0'": with_line_7('spam,Z+X-,ZX,"1,0",3'),
    "line 7: the preparation '1' is too short": with_line_7("spam,1,ZX,01,3"),
    "line 7: the time is empty": with_line_7(",Z+X-,ZX,01,3"),
    "line 7: the time '-1' is negative": with_line_7("-1,Z+X-,ZX,01,3"),
    "line 7: the time '3 min' is not a number in": with_line_7("3 min,Z+X-,ZX,01,3"),
    "line 7: the time '#REF!'": with_line_7("#REF!,Z+X-,ZX,01,3"),
    "line 7: there are 6 cells": with_line_7("0,36,Z+X-,ZX,01,3"),
    "line 7: a quotation mark is not closed": with_line_7('spam,Z+X-,ZX,01,"3'),
    "line 7: there is a zero byte": with_line_7("\0\0\0"),
    "line 66: unknown basis 'basis'": CLEAN + text(header=("time_ns", *HEADER[1:])),
    "line 3: this time has no unit": "time,prep,basis,outcome,count\n5 ns,0,Z,0,1\n7,0,Z,0,1\n",
    "line 2: '1,024' may hold a decimal mark": "time;prep;basis;outcome;count\n5;0;Z;0;1,024\n",
    "there is no 'count' column, and the rows are not single shots": text(header=(*HEADER[:4], "Anzahl")),
    "line 1: the header has no 'count'": text([row[:3] for row in ROWS], HEADER[:3]),
    "line 1: the header has no 'time'": text([row[1:] for row in ROWS], HEADER[1:]),
    "line 1: both 'time' and 'delay_us'": text([(17, *row) for row in ROWS], ("time", "delay_us", *HEADER[1:])),
    "line 1: unknown time unit 'min'": CLEAN.replace("time_us", "time (min)"),
    "line 2: the probability .* is far outside": CLEAN.replace("count", "probability"),
    "line 1: two columns have the same outcome": wide(("00", "01", "1", "11")),
    "line 1: the outcome '3' .*numbered": wide("0123"),
    "line 2: this setting's probabilities add up to 0.3": "t,prep,basis,outcome,p,shots\n1,+,Z,1,0.3,100\n",
    "line 2: the probability '30' is far outside": "t,prep,basis,outcome,p,shots\n1,+,Z,1,30,100\n",
    "there is no header": text(ROWS[1:], ROWS[0]),
    "there are no rows": text([]),
    "there are no counts": text(changed("count", lambda _: 0)),
    "the file is empty": "\n",
    "the gzip file is damaged or cut off": gzip.compress(CLEAN.encode())[:-20],
    "counts.csv is damaged": b"\x89HDF\r\n\x1a\n",
}


@pytest.mark.parametrize(("message", "content"), FAULTS.items(), ids=FAULTS)
def test_a_fault_is_named_with_its_file_and_line(tmp_path, message, content):
    with pytest.raises(QltError, match=f"counts.csv: {message}"):
        read(tmp_path, content)


def test_lines_are_counted_across_blocks_comments_and_line_ends(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "BLOCK_LENGTH", 97)
    with pytest.raises(QltError, match="line 68: the count"):
        read(tmp_path, ("# run 7\n\n" + CLEAN + "12,Z+X-,ZX,01,x\n" + CLEAN).replace("\n", "\r\n"))


def test_a_last_line_cut_anywhere_is_an_error(tmp_path):
    for lost in range(2, len(CLEAN.splitlines()[-1]) + 1):
        with pytest.raises(QltError, match=r"line 65: .*(cut off|empty)"):
            read(tmp_path, CLEAN[:-lost])


DOUBTS = {
    ("incomplete_counts", "line 64"): text(ROWS[:-1]),
    ("skipped_rows", "line 66 ('total')"): CLEAN + "Total,,,,64000\n",
    ("skipped_rows", "line 66 ('64000')", "total"): CLEAN + ",,,,64000\n",
    ("skipped_rows", "line 66 ('12')", "total"): CLEAN + "12,,,,16000\n",
    ("skipped_rows", "line 66 ('sum')", "total"): CLEAN + "Sum,,,352,64000\n",
    ("skipped_rows", "line 66 ('exported')"): CLEAN + "Exported, with thanks\n",
    ("skipped_rows", "line 2,"): text([("#", *ROWS[0]), *[("", *row) for row in ROWS[4:]]], ("", *HEADER)),
    ("mixed_conditions", "'qubit'"): "time,qubit,prep,basis,outcome,count\n1,0,+,X,0,5\n1,1,+,X,0,7\n",
    ("incomplete_counts", "line 2:", "30%"): "time,prep,basis,outcome,count,shots\n1,+,Z,1,30,100\n",
    ("incomplete_counts", "line 2:", "0.980"): "time,prep,basis,p0,p1,shots\n1,0,Z,0.98,,100\n",
    ("not_raw_counts", "line 2:", "33.33"): "time,prep,basis,p0,p1,shots\n1,+,Z,0.3333,0.6667,100\n",
    ("incomplete_counts", "line 1:", " 3 "): wide(("00", "01", "10", "both")),
    ("skipped_rows", "1 time", "50"): CLEAN + "50,Z+X-,ZX,01,0\n",
}


@pytest.mark.parametrize(("expected", "content"), DOUBTS.items(), ids=list(map(" ".join, DOUBTS)))
def test_a_doubt_gives_a_warning(tmp_path, expected, content):
    kind, *named = expected
    assert any(all(name in text for name in named) for text in of_kind(kind, read(tmp_path, content).warnings))


@pytest.mark.parametrize(("decimal", "time"), [("comma", 1.125), ("point", 1125)])
def test_the_decimal_option_settles_an_ambiguous_number(tmp_path, decimal, time):
    assert read(tmp_path, "time;prep;basis;outcome;count\n1,125;0;Z;0;9\n", decimal=decimal).times == [time]


def test_what_rounding_leaves_of_zero_is_zero_and_close_times_stay_apart(tmp_path):
    rows = [(time, "0", "Z", 0, 1) for time in (0.1 + 0.2 - 0.3, 0.3 - 0.1 - 0.2, 0, 10_000_000, 10_000_001)]
    counts = read(tmp_path, text(rows))
    assert counts.times.tolist() == [0, 10_000_000, 10_000_001]
    assert counts.shots.sum(axis=(1, 2)).tolist() == [3, 1, 1]


def test_time_unit_converts_exactly_and_names_bare_times(tmp_path):
    assert read(tmp_path, CLEAN, time_unit="ns").times.tolist() == [360, 1125, 12000]
    assert_clean(read(tmp_path, CLEAN.replace("time_us", "time"), time_unit="us"))


def test_several_files_in_different_units_and_forms_are_one_data_set(tmp_path):
    paths = [tmp_path / "día 1, a=b.csv", tmp_path / "second.gz"]
    nanoseconds = changed("time_us", lambda time: round(float(time) * 1000), ROWS[:24])
    paths[0].write_text(text(nanoseconds, ("time_ns", *HEADER[1:])))
    paths[1].write_bytes(gzip.compress(text(COMMAS[24:], separator=";").encode()))
    assert_clean(read_counts(paths))
    acquired = FileSource(tuple(map(str, paths[::-1]))).acquire()
    assert_clean(acquired.counts)
    assert "día 1, a=b.csv" in acquired.description
    assert not acquired.simulated


def test_files_without_times_take_them_from_the_option(tmp_path):
    paths = [tmp_path / f"{index}.csv" for index in range(4)]
    for index, path in enumerate(paths):
        path.write_text(text([row[1:] for row in ROWS[16 * index : 16 * index + 16]], HEADER[1:]))
    assert_clean(read_counts(paths, times=["spam", "360 ns", 1.125, 12], time_unit="us"))
    with pytest.raises(QltError, match="2 entries, but there are 4 file"):
        read_counts(paths, times=[1, 2])
    with pytest.raises(QltError, match="times of its own"):
        read(tmp_path, CLEAN, times=[1])


def test_a_time_in_the_option_has_a_decimal_point_whatever_the_file_has(tmp_path):
    counts = read(tmp_path, "prep;basis;outcome;count\n0;Z;0;1.000\n0;Z;1;24,0\n", times=["1.125 us"])
    assert (counts.times.tolist(), counts.table[0, 0, 2].tolist()) == ([1.125], [1000, 24])


def test_the_same_counts_twice_are_noticed(tmp_path):
    for name in "ab":
        (tmp_path / name).write_text(CLEAN)
    doubled = read_counts([tmp_path / "a", tmp_path / "b"])
    assert np.array_equal(doubled.table, 2 * EXPECTED.table)
    assert kinds(doubled.warnings) == ["duplicate_rows"]
    with pytest.raises(QltError, match="listed twice"):
        read_counts([tmp_path / "a", tmp_path / ".." / tmp_path.name / "a"])


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        ("absent.csv", {}, "does not exist"),
        (".", {}, "is a folder"),
        ([], {}, "path must name"),
        (None, {}, "path must name"),
        ("a.csv", {"bit_order": "little"}, "bit_order must be one of"),
        ("a.csv", {"flip_outcomes": True}, "flip_outcomes must list axes"),
        ("a.csv", {"times": 3}, "times must be a list"),
        ("a.csv", {"bitorder": "qlt"}, "got 'bitorder'"),
    ],
)
def test_bad_arguments(path, options, message):
    with pytest.raises(QltError, match=message):
        read_counts(path, **options)


@pytest.mark.parametrize("name", ["belem_2q_circuit0", "belem_2q_circuit7", "belem_3q_subset"])
def test_real_counts_agree_with_pandas_and_raise_no_doubt(belem, name):
    path = belem / f"{name}.csv"
    counts, table = read_counts(path), pd.read_csv(path, dtype={"outcome": str})
    by_outcome = counts.table.sum(axis=(0, 1, 2)) + counts.calibration.sum(axis=(0, 1))
    assert by_outcome.tolist() == table.groupby("outcome")["count"].sum().tolist()
    assert counts.warnings == ()
