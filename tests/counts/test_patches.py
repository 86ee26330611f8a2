import json

import pandas as pd
import pytest

from qlt import Counts, QltError, read_counts, read_patches, write_patches
from qlt.counts.reading import streams
from qlt.counts.reading.reader import is_chip
from qlt.sources.file import FileSource
from tests.counts.samples import EXPECTED, HEADER, ROWS, assert_clean, read, text
from tests.counts.test_jobs import TIMES, random_jobs
from tests.counts.test_workbook import workbook

COLUMNS = (*HEADER, "patch")
SINGLE = [(7, "Z-", "Z", "1", "90"), (7, "Z-", "Z", "0", "10")]


def chip(pair="q4-q3", single="q7"):
    rows = [(*row, pair) for row in ROWS]
    return [*rows[:9], (*SINGLE[0], single), *rows[9:], (*SINGLE[1], single)]


FRAME = pd.DataFrame(chip(), columns=COLUMNS)
FORMS = {
    "table": text(chip(), COLUMNS).encode(),
    "other spellings": text(chip('"[4, 3]"', "Q07"), COLUMNS).encode(),
    "workbook": workbook(data=[COLUMNS, *chip("4-3", 7)]),
    "records": json.dumps([dict(zip(COLUMNS, row, strict=True)) for row in chip([4, 3], [7])]).encode(),
    "columns": FRAME.to_json().encode(),
    "keys": json.dumps({"patches": {"q4-q3": [HEADER, *ROWS], "q7": [HEADER, *SINGLE]}}).encode(),
}


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_each_patch_is_an_ordinary_table(tmp_path, monkeypatch, content):
    monkeypatch.setattr(streams, "BLOCK_LENGTH", 301)
    (path := tmp_path / "chip").write_bytes(content)
    patches = read_patches(path)
    assert list(patches) == ["q4-q3", "q7"]
    assert_clean(patches["q4-q3"])
    assert (patches["q7"].times.tolist(), patches["q7"].table[0, 1, 2].tolist()) == ([7], [10, 90])
    assert_clean(read_counts(path, patch="q4-q3"))
    assert FileSource(str(path)).is_chip()
    assert not FileSource(str(path), patch="q7").is_chip()
    with pytest.raises(QltError, match=r"2 patches \('q4-q3', 'q7'\).*patch='q4-q3'"):
        read_counts(path)


def test_patches_are_written_with_their_jobs(tmp_path):
    patches = {"q4-q3": EXPECTED, "q0": Counts.from_jobs(TIMES, random_jobs()[0], "us")}
    write_patches(patches, tmp_path / "chip.csv")
    again = FileSource(str(tmp_path / "chip.csv")).patches()
    assert again == patches
    assert [counts.jobs for counts in again.values()] == [counts.jobs for counts in patches.values()]
    with pytest.raises(QltError, match="has 1 qubit"):
        write_patches({"q4": EXPECTED}, tmp_path / "other.csv")


def test_one_patch_or_none(tmp_path):
    assert_clean(read(tmp_path, text([(*row, "q0-q1") for row in ROWS], COLUMNS)))
    assert is_chip(tmp_path / "counts.csv")
    (tmp_path / "counts.csv").write_text(text(ROWS * 999) + "a fault that a glance does not reach,,Z,,\n")
    assert not is_chip(tmp_path / "counts.csv")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (text(chip("4-Mar"), COLUMNS), {}, "line 2: the patch '4-Mar' .* date"),
        (text(chip("q1-q2-q3"), COLUMNS), {}, "has 3 qubit.*counts have 2"),
        (text(chip(single=""), COLUMNS), {}, "line 11 name no patch"),
        (text(chip(), COLUMNS), {"patch": "q3-q4"}, "no row has the patch 'q3-q4'; there are 'q4-q3', 'q7'"),
        (text(), {}, "no 'patch' column"),
    ],
    ids=range(5),
)
def test_faults(tmp_path, content, options, message):
    (tmp_path / "chip.csv").write_text(content)
    with pytest.raises(QltError, match=message):
        read_patches(tmp_path / "chip.csv", **options)
