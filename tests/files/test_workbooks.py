import io
import zipfile
from datetime import datetime

import openpyxl
import pytest

from crformula import read
from crformula.data import limits
from crformula.errors import DataError, DataWarning

TABLE = [["ch", "freq", "mass"], ["0101", 2, 8.5], ["1100", 1, None]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for place, row in rows.items() if isinstance(rows, dict) else ():
            sheet[place] = row
        for row in rows if isinstance(rows, list) else ():
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def test_the_table_is_found_below_titles_and_behind_other_sheets(load):
    shifted = [[], [None, "Newts"], [], *([None, *row] for row in TABLE)]
    data = load(workbook(notes=[["About"], ["Two ponds"]], empty=[], field=shifted))
    assert data.to_frame()["ch"].tolist() == ["0101", "1100"]
    assert data._study.describe(1) == "row 6 of sheet 'field' in study.dat"


def test_two_possible_sheets_need_the_option(load):
    content = workbook(north=TABLE, south=TABLE[:2])
    with pytest.raises(DataError, match="'north'.*'south'.*sheet="):
        load(content)
    assert load(content, sheet="South").n_animals == load(content, sheet=1).n_animals == 2
    with pytest.raises(DataError, match="Did you mean 'south'"):
        load(content, sheet="sout")


def test_date_cells_in_headers_and_columns():
    days = [datetime(2021, 5, 3), datetime(2021, 5, 17, 9, 30)]
    wide = read(io.BytesIO(workbook(a=[["id", *days], [7, 1, 1]])))
    long = read(io.BytesIO(workbook(a=[["id", "day"], [7, days[0]], [7, days[1]]])), id="id", occasion="day")
    assert wide._study.fingerprint() == long._study.fingerprint()
    assert (wide.intervals, long._study.describe(0)) == ((14,), "animal '7'")


def test_histories_that_became_numbers(load):
    with pytest.raises(DataError, match="leading zeros"):
        load(workbook(a=[["ch"], [1010], [11], ["0110"]]))
    with pytest.raises(DataError, match="scientific notation"):
        load(workbook(a=[["ch"], [1.0100110101e19], [1.1e19]]), pad=20)
    with pytest.warns(DataWarning, match="stored as numbers"):
        load(workbook(a=[["ch"], [1010], [1100]]))
    assert load(workbook(a=[["ch"], [1010], [11]]), pad=4).counts()["caught"].tolist() == [1, 0, 2, 1]


def test_a_number_cell_is_never_ambiguous(load):
    data = load(workbook(a=[["ch", "x", "y"], ["101", 1.234, "8,5"], ["011", 2, "9,5"]]), decimal=",")
    assert [data._study.covariates[name][0] for name in "xy"] == [1.234, 8.5]


def test_an_opendocument_sheet(load):
    cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    rows = "".join(f"<table:table-row>{cell.format(text)}</table:table-row>" for text in ["ch", "011", "101"])
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="a">{rows}</table:table>')
    assert load(content.getvalue()).counts()["caught"].tolist() == [1, 1, 2]


def test_a_damaged_or_vast_workbook_is_refused(load, monkeypatch):
    with pytest.raises(DataError, match="cannot be read as a workbook"):
        load(workbook(a=TABLE)[:900])
    with pytest.raises(DataError, match="Too many cells"):
        load(workbook(a={"A1": "ch", "A2": "101", "XFD1000000": "stray"}))
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 1000)
    with pytest.raises(DataError, match="once unpacked"):
        load(workbook(a=TABLE))
