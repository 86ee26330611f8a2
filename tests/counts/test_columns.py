import csv
import io

from hypothesis import given, settings
from hypothesis import strategies as st

from qlt.counts.reading.tables.columns import split_columns

# Long cells that differ only at one end test the comparison by words of eight bytes.
CELLS = st.sampled_from(["", "0", "00", "µ−", "Z+X-Y+Z-", "Z+X-Y+Z-0", "Z+X-Y+Z-1", "Z-X-Y+Z-1", "a" * 16, "a" * 17])


@given(st.lists(st.lists(CELLS, min_size=3, max_size=3) | st.just([]), min_size=1).filter(any), st.booleans())
def test_plain_rows_come_back_with_their_lines(rows, in_quotes):
    file = io.StringIO()
    csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_ALL if in_quotes else csv.QUOTE_MINIMAL).writerows(rows)
    columns, lines = split_columns(file.getvalue(), ",", 3)
    assert list(map(list, zip(*columns, strict=True))) == [row for row in rows if row]
    assert lines.tolist() == [line for line, row in enumerate(rows) if row]


@settings(max_examples=200)
@given(st.lists(st.sampled_from(["a", ",", '"', '"a"', "\n", "a,a\n"]), max_size=6))
def test_other_text_is_declined_or_read_as_the_csv_module_reads_it(pieces):
    lines = "".join(pieces) + "\n"
    split = split_columns(lines, ",", 2)
    expected = [tuple(row) for row in csv.reader(io.StringIO(lines)) if row]
    assert split is None or list(zip(*split[0], strict=True)) == expected
