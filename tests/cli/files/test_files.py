"""The same table, saved in many ways, is read the same or refused with its cause."""

import datetime
import io
import sys

import numpy as np
import openpyxl
import pytest

from jaxgof._cli.files import sources, tables
from jaxgof._cli.files.cells import parse_column

CLEAN = "site,größe,food\na,1.5,1200.25\nb,-2.25,30.5\nc,3,4000\n"
EXPECTED = [[1.5, -2.25, 3], [1200.25, 30.5, 4000]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, wanted=("größe", "food"), decimal=None, dates=None, sheet=None):
        path = tmp_path / "table"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        table = tables.read_table(sources.read_bytes(str(path)), list(wanted), None, sheet)
        return [parse_column(table, j, decimal, dates, j == 0) for j in range(len(wanted))]

    return read


def workbook(*sheets):
    book = openpyxl.Workbook()
    for number, rows in enumerate(sheets):
        page = book.create_sheet(f"page {number}")
        for row in rows:
            page.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


SHEET = [["Survey"], [], ["Größe ", "food"], [1.5, "1200.25"], [-2.25, 30.5], [], [3, 4000]]
VARIANTS = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850", "mac_roman")
    },
    "stray byte": CLEAN.encode().replace(b"a,", b"\xff,"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "savetxt": "# " + CLEAN.replace(",", " "),
    "semicolons": EUROPEAN,
    "separator line": "sep=;\n" + EUROPEAN,
    "thousands points": EUROPEAN.replace("1200", "1.200").replace("4000", "4.000"),
    "thousands commas": CLEAN.replace("1200.25", '"1,200.25"'),
    "typographic": CLEAN.replace("-", "\u2212").replace("1200", "1\u00a0200"),
    "titles": "Food, by größe\nMay 2024\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "header case": CLEAN.replace("größe,food", " GRÖSSE , Food "),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "quoted line break": CLEAN.replace("a,", '"a,\nz",'),
    "repeated header": CLEAN.replace("c,3", "site,größe,food\nc,3"),
    "xlsx": workbook([["notes"]], SHEET),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_read_like_the_clean_file(name, read):
    np.testing.assert_array_equal(read(VARIANTS[name]), EXPECTED)


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    table = tables.read_table(sources.read_bytes("-"), ["food"], None, None)
    assert table.columns == [["1200.25", "30.5", "4000"]]


def test_columns_by_number_and_one_column_with_decimal_commas(read):
    np.testing.assert_array_equal(read("1.5 7\n2.5 8\n", ["2", "1"]), [[7, 8], [1.5, 2.5]])
    np.testing.assert_array_equal(read("e\n1,5\n-2,25\n", ["e"]), [[1.5, -2.25]])


@pytest.mark.parametrize(
    "dates",
    [
        ("2024-02-01", "2024-02-13T00:00"),
        ("01/02/2024", "13/02/2024"),
        ("2/1/2024", "2/13/2024"),
        ("1.2.2024", "13.2.2024"),
        ("1 Feb 2024", "February 13 2024"),
    ],
    ids=str,
)
def test_dates(dates, read):
    found = read("day,y\n{},1\n{},2\n".format(*dates), ["day", "y"])[0]
    np.testing.assert_array_equal(found, np.array(["2024-02-01", "2024-02-13"], "datetime64[D]"))


def test_options_settle_what_is_ambiguous(read):
    assert read("a;b\n1.234;2\n", "ab", decimal=",")[0] == 1234
    assert read("a;b\n1.234;2,5\n", "ab")[0] == 1234
    assert read("a,b\n1/2/2024,2\n", "ab", dates="mdy")[0] == np.datetime64("2024-01-02")
    dated = [["a", "b"], [datetime.date(2024, 1, 2), 3]]
    assert read(workbook(SHEET, dated, dated), "ab", sheet="page 2")[0] == np.datetime64(
        "2024-01-02"
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        ("x,y\n1,2\n", "no column 'a' or 'b'; the columns are 'x', 'y'"),
        ("1,2\n3,4\n", "no header row"),
        ("a,b,b\n1,2,3\n", "both called"),
        ("a,b\n1,2\n3,4,5\n", "line 3 has 3 cells"),
        ("a b c\n1 2 3\n4 5\n", "line 3 has 2 cells"),
        ("a,b\n1,2\n3,x\n", "line 3: 'x' in b is not a number"),
        ("a,b\n1,1_0\n", "not a number"),
        ("a,b\n1,1e999\n", "infinite"),
        ("a,b\n1,5%\n2,0.1\n", "percent"),
        ("a;b\n1;1,234\n", "--decimal"),
        ("a;b\n1;1.234\n", "--decimal"),
        ("a;b\n1;1,5\n2;2.5\n", "another decimal mark"),
        ("a,b\n1/2/2024,1\n", "--dates"),
        ("a,b\n13/2/2024,1\n2/13/2024,1\n", "other way round"),
        ("n,a,b\np,1,2\nTotal,1,2\n", "total"),
        (b"\x00\x01\x02binary", "not a text table"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
        (workbook([["a", "b"]], [["a", "b"]]), "--sheet"),
    ],
    ids=lambda value: None if isinstance(value, str) else "bytes",
)
def test_what_is_unclear_is_refused(content, cause, read):
    with pytest.raises(ValueError, match=cause):
        read(content, "ab")


def test_the_size_limit(read, monkeypatch):
    monkeypatch.setattr(sources, "MAX_BYTES", 10)
    with pytest.raises(ValueError, match="larger than the limit"):
        read(CLEAN)
