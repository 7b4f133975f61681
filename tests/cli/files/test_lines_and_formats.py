"""--lines, a format for --dates, and the refusals that name them."""

import numpy as np
import pandas as pd
import pytest

from jaxgof._cli.arguments import build_parser
from jaxgof._cli.reading import read_columns

ROWS = "".join(f"{j}.5,{j * j % 7}.25\n" for j in range(8))
Y = [j * j % 7 + 0.25 for j in range(8)]


@pytest.fixture
def read(tmp_path):
    def read(content, *flags):
        """The covariate, the response, and the lines of their rows."""
        if content is not None:
            (tmp_path / "table").write_text(content, newline="")
        words = " ".join(flags[:1]).split()
        names = [] if "--y" in words else ["--x", "x", "--y", "y"]
        command = ["check", str(tmp_path / "table"), *names, *words, *flags[1:]]
        arguments = build_parser().parse_args(command)
        x, y = read_columns(arguments, {"covariate": arguments.x, "y": arguments.y}).values()
        return *(x or {"": None}).values(), *y.values(), list(y.labels)

    return read


@pytest.mark.parametrize(
    ("content", "flags", "lines", "first"),
    [
        (f"```\nx,y\n{ROWS}```\n", "", "2:10", 3),
        (f"x y\n{ROWS}```\n".replace(",", " "), "", ":9", 2),
        (f"|x|y|\n|-|-|\n|{ROWS.replace(',', '|')}```\n".replace("5\n", "5|\n|"), "", ":10", 3),
        (f"x,y\n{ROWS}1,low\n2,high\n".replace("\n", "\r\n"), "", ":9", 2),
        (f"x,y\n{ROWS}Total,18\n", "", ":9", 2),
        (f"x,y\n{ROWS}\nSecond run\nx,y\n{ROWS}", "", "12:", 13),
        (f"[Site]\nHeight,10,m,3,4\nPlots,2\n[Data]\n{ROWS}", "--y 2", "5:", 5),
        (f"1,2\n{ROWS}".replace("5\n", "5,0\n"), "--y 2", "2:", 2),
    ],
    ids=range(8),
)
def test_lines_mend_the_refusal_that_names_them(content, flags, lines, first, read):
    with pytest.raises(ValueError, match="--lines FIRST:LAST"):
        read(content, flags)
    _, y, labels = read(content, f"{flags} --lines {lines}")
    assert (list(y), labels) == (Y, list(range(first, first + 8)))


def test_errors_count_lines_from_the_top_of_the_file(read):
    with pytest.raises(ValueError, match="line 203: 'abc'"):
        read("1,2,3\n" * 200 + f"x,y\n1,2\n3,abc\n{ROWS}", "--lines 201:")


def test_lines_of_a_workbook_and_rows_of_a_parquet_file(read, tmp_path):
    frame = pd.DataFrame({"x": range(8), "y": Y})
    with (tmp_path / "table").open("wb") as file:
        frame.to_excel(file, startrow=1200, engine="openpyxl")
    _, y, labels = read(None, "--lines 1201:1204")
    assert (list(y), labels) == (Y[:3], [1202, 1203, 1204])
    frame.to_parquet(tmp_path / "table")
    _, y, labels = read(None, "--lines 3:5")
    assert (list(y), labels) == (Y[2:5], [3, 4, 5])


def test_lines_that_miss_the_table(read, capsys):
    for lines, cause in (
        ("10:", "ends at line 9"),
        ("2:", "take in the header"),
        (":1", "no rows"),
    ):
        with pytest.raises(ValueError, match=cause):
            read(f"x,y\n{ROWS}", f"--lines {lines}")
    assert list(read(f"x,y\n{ROWS}", "--lines :50")[1]) == Y
    assert "the file ends at line 9" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("--lines 5", "FIRST:LAST"),
        ("--lines 0:5", "count from 1"),
        ("--lines 5:4", "end before"),
        ("--dates dym", "not dmy, mdy, ymd"),
        ("--dates %Q", "no strptime format"),
        ("--dates %Y%Y", "no strptime format"),
        ("--dates %d/%m", "no year"),
        ("--dates %Y-%W", "does not fix a date"),
    ],
)
def test_a_flag_that_makes_no_sense(flag, cause, read, capsys):
    with pytest.raises(SystemExit):
        read(f"x,y\n{ROWS}", flag)
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("pattern", "cells", "expected"),
    [
        ("%Y%m%d:%H%M", "20200301:1300|NA", ["2020-03-01T13", "NaT"]),
        ("%Y%j", "2020060|2021001", ["2020-02-29", "2021-01-01"]),
        ("%H%M", "130|1300", ["1970-01-01T01:30", "1970-01-01T13"]),
        ("%d%b%y", "01JAN55|01JAN75", ["1955-01-01", "1975-01-01"]),
        ("%Y_%m_%d %Hh%z", "2020_03_01 13h-0330", ["2020-03-01T16:30"]),
        ("%Y-%d-%m", "2020-03-01", ["2020-01-03"]),
    ],
)
def test_dates_in_a_format(pattern, cells, expected, read):
    content = "x,y\n" + "".join(f"{cell},1\n" for cell in cells.split("|"))
    x = read(content, "--drop-missing", "--dates", pattern)[0]
    np.testing.assert_array_equal(x, np.array(expected, "datetime64[us]"))


def test_a_format_is_neither_ignored_nor_forced_on_numbers(read):
    with pytest.raises(ValueError, match="fits --dates '%Y%m%d': x starts with '101325'"):
        read("x,y\n101325,1\n101221,2\n", "--dates %Y%m%d")
    with pytest.raises(ValueError, match="line 4: '20201301' in x does not fit"):
        read("x,y\n20200101,1\n20200102,2\n20201301,3\n", "--dates %Y%m%d")


def test_stamps_that_are_not_understood_name_the_flag(tmp_path, read, capsys):
    read("x,y\n" + "".join(f"20200301:{hour}00,1\n" for hour in range(10, 20)))
    assert "--dates" in capsys.readouterr().err
    arguments = build_parser().parse_args(["test", str(tmp_path / "table"), "--y", "y"])
    with pytest.raises(ValueError, match="give their format with --dates"):
        read_columns(arguments, {"time": ["x"], "y": ["y"]})


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1,abc", "'abc' in .* is not a number"),
        ("abc,1.5", "'abc' in .* is not a number"),
        ("1o,2o", "'1o' in .* is not a number"),
        ("NA,NA", "missing"),
        ("1", "missing"),
        ("1,5,3", "3 cells"),
    ],
)
def test_a_bad_first_row_is_the_same_error_by_number_as_by_name(row, cause, read):
    for flags in ("--x x --y y", "--x 1 --y 2"):
        with pytest.raises(ValueError, match=f"(?=.*line 2).*{cause}"):
            read(f"x,y\n{row}\n{ROWS}", flags)


def test_a_bad_first_row_without_a_header_or_in_another_column(read):
    with pytest.raises(ValueError, match="line 1: 'abc'"):
        read(f"1.5,abc\n{ROWS}", "--x 1 --y 2")
    assert read(f"x,y\n1,abc\n{ROWS}", "--y 1")[2][0] == 2


@pytest.mark.parametrize(
    "top",
    [
        "x,y\ns,mg",
        "x,y\n-,-",
        "x,y\n5s,14n",
        "Title,\nx,2theta",
        "Title\nday,2019",
        "Model,A\nPoints,8",
    ],
)
def test_what_stands_above_numbered_columns_is_still_skipped(top, read):
    assert list(read(f"{top}\n{ROWS}", "--y 2")[1]) == Y
