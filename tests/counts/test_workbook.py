import io
import zipfile

import openpyxl
import pandas as pd
import pytest

from qlt.errors import QltError
from qlt.notices import kinds
from tests.counts.samples import EXPECTED, HEADER, OUTCOMES, ROWS, assert_clean, by_setting, read

# As a spreadsheet holds them: numbers where it can, so without the outcomes' leading zeros.
TYPED = [(time if time == "spam" else float(time), *labels, int(bits), int(n)) for time, *labels, bits, n in ROWS]


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def test_a_table_among_titles_notes_and_other_sheets(tmp_path):
    rows = [["Run 7"], [], (None, *HEADER), *[(None, *row, "=1+1") for row in TYPED]]
    assert_clean(read(tmp_path, workbook(notes=[["fridge", 12]], data=rows), "any name.xlsx"))


def test_the_merged_cells_of_a_pandas_index(tmp_path):
    file = io.BytesIO()
    pd.DataFrame(ROWS, columns=HEADER).set_index(list(HEADER[:4])).to_excel(file)
    assert openpyxl.load_workbook(file).active.merged_cells.ranges
    assert_clean(read(tmp_path, file.getvalue()))


def test_a_wrong_declared_size_hides_no_rows(tmp_path):
    original, file = zipfile.ZipFile(io.BytesIO(workbook(data=[HEADER, *TYPED]))), io.BytesIO()
    assert b'"A1:E65"' in original.read("xl/worksheets/sheet2.xml")
    with zipfile.ZipFile(file, "w") as archive:
        for name in original.namelist():
            archive.writestr(name, original.read(name).replace(b'"A1:E65"', b'"A1:E9"'))
    assert_clean(read(tmp_path, file.getvalue()))


def test_sheets_are_one_data_set_unless_they_overlap(tmp_path):
    assert_clean(read(tmp_path, workbook(spam=[HEADER, *TYPED[:16]], waits=[HEADER, *TYPED[16:]])))
    both = workbook(raw=[HEADER, *TYPED], mitigated=[HEADER, *TYPED[:8]])
    with pytest.raises(QltError, match="sheet 'raw' and sheet 'mitigated' hold the same settings"):
        read(tmp_path, both)
    assert_clean(read(tmp_path, both, sheet="raw"))
    with pytest.raises(QltError, match=r"no sheet 'Raw', only .*'raw'"):
        read(tmp_path, both, sheet="Raw")


def test_sheets_may_be_named_after_their_times(tmp_path):
    titles = ("spam", "0.36 µs", "1125 ns", "12 µs")
    sheets = {title: [row[1:] for row in [HEADER, *TYPED[16 * i : 16 * i + 16]]] for i, title in enumerate(titles)}
    assert_clean(read(tmp_path, workbook(**sheets)))
    with pytest.raises(QltError, match="sheet '2': row 1: the header has no 'time'"):
        read(tmp_path, workbook(**{"2": sheets["spam"]}))


def test_a_sheet_of_counts_without_a_header_is_not_dropped_in_silence(tmp_path):
    counts = read(tmp_path, workbook(first=[HEADER, *TYPED], more=TYPED))
    assert counts == EXPECTED
    assert kinds(counts.warnings) == ["skipped_rows"] and "sheet 'more'" in counts.warnings[0]


def test_a_formula_without_a_value_is_not_taken_for_zero(tmp_path):
    rows = [(*HEADER[:3], *OUTCOMES), *[[*key, *counts.values()] for key, counts in by_setting().items()]]
    assert_clean(read(tmp_path, workbook(data=rows)))
    rows[3][4] = "=2*50"
    with pytest.raises(QltError, match="sheet 'data': row 4: the count 'a formula that was never computed'"):
        read(tmp_path, workbook(data=rows))


def test_files_that_are_no_workbook(tmp_path):
    with pytest.raises(QltError, match="damaged or cut off"):
        read(tmp_path, workbook(data=[HEADER, *TYPED])[:-100])
    with pytest.raises(QltError, match="no sheet has rows of counts"):
        read(tmp_path, workbook(data=[HEADER]))
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("counts.csv", "time")
    with pytest.raises(QltError, match="a zip archive but not an xlsx"):
        read(tmp_path, file.getvalue())
