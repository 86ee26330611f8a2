"""Whatever the bytes, the reader returns ``Counts`` or raises ``QltError``, and it refuses before it allocates."""

import gzip
import io
import json
import tracemalloc
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qlt.counts.reading import reader, streams
from qlt.counts.reading.reader import read_counts
from qlt.counts.reading.tables import workbook
from qlt.counts.table import Counts
from qlt.errors import QltError
from tests.counts.samples import HEADER, ROWS, assert_clean, changed, read, text
from tests.counts.test_delimited import SAME_DATA as TABLES
from tests.counts.test_jobs import COLUMNS as JOB_COLUMNS
from tests.counts.test_jobs import ROWS as JOB_ROWS
from tests.counts.test_patches import FORMS as CHIPS
from tests.counts.test_pygsti import IDLE, as_text
from tests.counts.test_records import SAME_DATA as DOCUMENTS
from tests.counts.test_workbook import TYPED
from tests.counts.test_workbook import workbook as make_workbook

BOOK = make_workbook(data=[HEADER, *TYPED[:4]])
SAMPLES = [each if isinstance(each, bytes) else each.encode() for each in [*TABLES.values(), *DOCUMENTS.values(), BOOK]]
SAMPLES += [*CHIPS.values(), as_text(IDLE).encode(), text(JOB_ROWS, JOB_COLUMNS).encode()]
WORDS = [*HEADER, *ROWS[0], *ROWS[-1], "time", "counts", "shots", "p", "unit", "data", "columns", "metadata", "header"]
WORDS += ["memory", "name", "setting", "circuits", "times", "results", "type", "state", "t=1 Z+ X", "0", "2"]
WORDS += ["job", "jobs", "timestamp", "patch", "q1", "P(1)", "qubit"]
WORDS += ["m_idx", "p_idx", "clbits", "composite_metadata", "0x1", "1e999", "1,000", "-0", "5 ns", "", '"', "#", "{}"]
JSON = st.recursive(
    st.sampled_from(WORDS) | st.integers(-1, 6) | st.floats() | st.booleans() | st.none(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner, max_size=5),
    max_leaves=8,
)
RECORDS = [
    {"time": 1, "prep": "Z+", "basis": "X", "counts": {"0": 5}},
    {"counts": {"0": 5}, "metadata": {"time": 1, "p_idx": [3], "m_idx": [2], "clbits": [0]}},
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("any")


def assert_counts_or_our_error(folder, content):
    try:
        assert read(folder, content).__class__ is Counts
    except QltError as error:
        assert str(error).startswith(str(folder))
        assert len(str(error).encode()) < 1000


@st.composite
def damaged(draw, originals):
    content = draw(originals)
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(content)))
        patch = draw(st.binary(max_size=3) | st.sampled_from([*WORDS, ",", "\n", ";"]).map(str.encode))
        content = content[:start] + patch + content[start + draw(st.sampled_from([0, 1, 5, 10**6])) :]
    return content


@settings(max_examples=100)
@given(st.sampled_from([b"", b"\x1f\x8b", b"PK\x03\x04", b"\xff\xfe", b'{"', text([]).encode()]), st.binary())
def test_any_bytes(folder, start, rest):
    assert_counts_or_our_error(folder, start + rest)


@pytest.mark.slow
@settings(max_examples=200)
@given(damaged(st.sampled_from(range(len(SAMPLES))).map(SAMPLES.__getitem__)))
def test_any_damage_to_a_good_file(folder, content):
    assert_counts_or_our_error(folder, content)


@pytest.mark.slow
@settings(max_examples=100)
@given(st.lists(st.lists(st.sampled_from(WORDS) | st.text(max_size=3), min_size=4, max_size=6), max_size=3))
def test_any_cells(folder, rows):
    assert_counts_or_our_error(folder, text(rows))


@pytest.mark.slow
@settings(max_examples=150)
@given(st.sampled_from(RECORDS), st.dictionaries(st.sampled_from(WORDS), JSON, max_size=2), st.booleans())
def test_any_json_in_or_around_a_record(folder, record, changes, in_metadata):
    changed = record | ({"metadata": record.get("metadata", {}) | changes} if in_metadata else changes)
    assert_counts_or_our_error(folder, json.dumps([changed, changes]))


@given(st.data())
def test_any_mixture_of_spellings_gives_the_clean_result(folder, data):
    order, rows = data.draw(st.permutations(range(5))), data.draw(st.permutations(ROWS))
    separator, end = data.draw(st.sampled_from(",;\t")), data.draw(st.sampled_from(["\n", "\r\n", "\r"]))
    rows = changed("outcome", data.draw(st.sampled_from([str, int, "'{}".format])), rows)
    rows = changed("count", data.draw(st.sampled_from([str, float, lambda count: f"{int(count):e}"])), rows)
    dress = data.draw(st.sampled_from([str.upper, str.lower, " {} ".format, '"{}"'.format]))
    header, *rows = ([dress(str(row[column])) for column in order] for row in [HEADER, *rows])
    content = data.draw(st.sampled_from(["", "Données\n\n", "# a, b; c\n"])) + text(rows, header, separator)
    if separator != "," and data.draw(st.booleans()):
        content = content.replace(".", ",")
    encoded = content.replace("\n", end).encode(data.draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    assert_clean(read(folder, gzip.compress(encoded) if data.draw(st.booleans()) else encoded))


@given(st.data())
def test_any_damage_inside_a_workbook(folder, data):
    original, file = zipfile.ZipFile(io.BytesIO(BOOK)), io.BytesIO()
    target = data.draw(st.sampled_from(["xl/worksheets/sheet2.xml", *original.namelist()]))
    with zipfile.ZipFile(file, "w") as archive:
        for name in original.namelist():
            content = original.read(name)
            archive.writestr(name, data.draw(damaged(st.just(content))) if name == target else content)
    assert_counts_or_our_error(folder, file.getvalue())


def assert_refused_in_little_memory(path, message):
    tracemalloc.start()
    try:
        with pytest.raises(QltError, match=message):
            read_counts(path)
        assert tracemalloc.get_traced_memory()[1] < 10 * streams.MB
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("message", "rows"),
    [
        ("line 2: 5 qubits are too many", [(1, "Z+" * 5, "Z" * 5, "0" * 5, 1)]),
        ("line 2: 40 qubits are too many", [(1, "Z+" * 40, "Z" * 40, "0" * 40, 1)]),
        ("line 67: 66 times are too many", [(time, "Z+" * 4, "Z" * 4, "0" * 4, 1) for time in range(99)]),
        ("line 2 is too long", [("x" * 2 * streams.MB,)]),
    ],
    ids=["five qubits", "forty qubits", "times", "line"],
)
def test_a_small_file_that_asks_for_too_much(tmp_path, message, rows):
    (tmp_path / "a.csv").write_text(text(rows))
    assert_refused_in_little_memory(tmp_path / "a.csv", message)


def test_a_file_of_too_many_bytes(tmp_path):
    for start, size, name in [
        (b"", streams.MAX_TEXT_BYTES, "file"),
        (b'[{"a' * 99, streams.MAX_DOCUMENT_BYTES, "JSON"),
    ]:
        with (tmp_path / "sparse").open("wb") as file:
            file.write(start)
            file.truncate(size + 1)
        assert_refused_in_little_memory(tmp_path / "sparse", f"the {name} is too large")


def test_a_gzip_bomb(tmp_path):
    member = gzip.compress(b"1,Z+,Z,0,1\n" * 10**6)
    (tmp_path / "a.gz").write_bytes(gzip.compress(text([]).encode()) + member * 8)
    assert_refused_in_little_memory(tmp_path / "a.gz", "decompressed size is past the limit")


def test_an_xlsx_bomb(tmp_path):
    (tmp_path / "a.xlsx").write_bytes(BOOK)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/more.xml", bytes(streams.ALWAYS_UNPACKED_BYTES))
    assert_refused_in_little_memory(tmp_path / "a.xlsx", "decompressed size is past the limit")


@pytest.mark.parametrize(
    ("module", "limit", "content"),
    [
        (streams, "MAX_TEXT_BYTES", gzip.compress(text(ROWS * 9).encode())),
        (reader, "MAX_DOCUMENT_BYTES", gzip.compress(json.dumps(RECORDS[:1] * 200).encode())),
        (workbook, "MAX_DOCUMENT_BYTES", BOOK),
    ],
    ids=["text", "json", "xlsx"],
)
def test_limits_hold_for_the_decompressed_size(tmp_path, monkeypatch, module, limit, content):
    monkeypatch.setattr(module, limit, len(content) + 1)
    with pytest.raises(QltError, match="is too large"):
        read(tmp_path, content)
