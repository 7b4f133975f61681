"""The rows of --at are read as the data's were, or refused under the name of their own file."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from jaxgof._cli.arguments import build_parser
from jaxgof._cli.new_rows import read_new_rows
from jaxgof._cli.reading import read_file


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(new, flags="", file="data.csv", **roles):
    """The new rows' columns, by the data's names."""
    Path("new.csv").write_bytes(new if isinstance(new, bytes) else new.encode())
    arguments = build_parser().parse_args(f"check {file} --y y --at new.csv {flags}".split())
    unused = dict.fromkeys(("covariate", "factor", "groups", "time", "scale", "error_bars"), ())
    roles = unused | {"response": ["y"]} | (roles or {"covariate": ["x"]})
    columns = read_new_rows(arguments, roles, read_file(arguments, roles)).columns
    return {name: cells for part in columns.values() for name, cells in part.items()}


def save_data(cells):
    rows = (f"{cell};{j % 3}\n" for j, cell in enumerate(cells.split("|") * 2))
    Path("data.csv").write_text("x;y\n" + "".join(rows), encoding="utf-8")


def column(cells):
    return "x\n" + cells.replace("|", "\n") + "\n"


@pytest.mark.parametrize(
    ("data", "new", "expected"),
    [
        ("Zürich|Bern", "ZU\u0308RICH| bern", ["Zürich", "Bern"]),
        ("007|012|a|b|c", "7|012", ["007", "012"]),
        ("NA|FR|DE", "NA", ["NA"]),
        ("None|low|high", "None", ["None"]),
        ("+|-", "-", ["-"]),
        ("AA|Aa|aa", "aa|Aa|aA", ["aa", "Aa", "aA"]),
        ("5 mg|10 ml|none", "5 mg|5 MG", ["5 mg", "5 mg"]),
        ("control|placebo|sham|10|20", "control|10|20", ["control", "10", "20"]),
        ("All|Some", "Some|Other", ["Some", "Other"]),
    ],
    ids=range(9),
)
def test_levels_have_the_datas_spelling(data, new, expected):
    save_data(data)
    assert list(read(column(new))["x"]) == expected


@pytest.mark.parametrize(
    ("data", "new", "expected"),
    [
        ("1.5 mg|2 mg", "2 mg|3 mg", [2, 3]),
        ("1.5 mg|2 mg", "2", [2]),
        ("5%|7%", "6", [6]),
        ("1.200,5|900,25", "1.234", [1234]),
        ("1,5|2,25", "1,234", [1.234]),
        ("1,5|2,25", "1.75", [1.75]),
        ("201501|201599", "201503", [201503]),
        ("1:00|30:00", "0.5", [0.5]),
        ("1|50", "1|2|3|4|5|6|7|8|9|45", [*range(1, 10), 45]),
    ],
    ids=range(9),
)
def test_numbers_have_the_datas_marks_and_units(data, new, expected):
    save_data(data)
    assert list(read(column(new))["x"]) == expected


@pytest.mark.parametrize(
    ("data", "new", "flags", "expected"),
    [
        ("13/01/2024|14/02/2024", "01/02/2024", "", "2024-02-01"),
        ("01/13/2024|02/14/2024", "01/02/2024", "", "2024-01-02"),
        ("13.01.40|13.01.60|13.01.80|13.01.99", "13.01.45", "", "1945-01-13"),
        ("200113|200125", "200105", "--dates ymd", "2020-01-05"),
        ("20200113|20200125", "2020-01-20", "", "2020-01-20"),
        ("20200301:1300|20200302:0100", "20200301:1430", "--dates %Y%m%d:%H%M", "2020-03-01T14:30"),
        ("20200301:1300|20200302:0100", "2020-03-01", "--dates %Y%m%d:%H%M", "2020-03-01"),
        ("2020-01-01 09:00+09:00|2020-01-02 09:00+09:00", "2020-01-01 12:00Z", "", "2020-01-01T12"),
        ("1:00|23:00", "25:00", "", "1970-01-02T01"),
    ],
    ids=range(9),
)
def test_dates_have_the_datas_order_and_century(data, new, flags, expected):
    save_data(data)
    assert read(column(new), flags)["x"] == np.datetime64(expected)


def test_a_short_duration_is_no_time_of_day():
    save_data("1:00:00|30:00:00")
    assert read(column("2:00:00"))["x"] == np.timedelta64(2, "h")


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (["22:00", "23:00", "00:00", "01:00", "02:00"], "1970-01-02T02"),
        (["21:00", "22:00", "23:00", "00:00"], "1970-01-02T00"),
        ([f"2020-01-01 {hour}:00+09:00" for hour in (10, 11, 12)], "2020-01-01T03"),
        ([f"2020-01-0{day} 00:00+09:00" for day in (1, 2, 3)], "2020-01-03"),
    ],
    ids=range(4),
)
def test_the_next_time_follows_on_from_a_series(times, expected):
    pd.DataFrame({"x": times[:-1], "y": 1}).to_csv("data.csv", index=False)
    assert read(column(times[-1]), time=["x"])["x"] == np.datetime64(expected)


@pytest.mark.parametrize(
    ("data", "new", "cause"),
    [
        ("1.5 mg|2 mg", "2 g", "x is in 'g', where the data are in 'mg'"),
        ("$1|$2", "€2", "x is in '€', where the data are in '\\$'"),
        ("0.05|0.07", "6%", "x is in '%'"),
        ("1|2", "low", "line 2: 'low' in x is not a number"),
        ("1|2", "30:00", "x holds durations, where the data hold numbers"),
        ("2020-01-01|2020-01-02", "12:00", "x holds times of day, where the data hold dates"),
        ("2020-01-01|2020-01-02", "3", "x holds numbers, where the data hold dates"),
        ("2020-01-01 09:00+09:00|2020-01-02 09:00+09:00", "2020-01-01 12:00", "x .* time zone"),
        ("1|2", "1|NA", "x is missing on line 3"),
    ],
    ids=range(9),
)
def test_what_is_unlike_the_data_is_refused(data, new, cause):
    save_data(data)
    with pytest.raises(ValueError, match=f"^--at new.csv: {cause}") as refusal:
        read(column(new))
    assert "--lines" not in str(refusal.value)


def test_a_header_in_other_case_and_a_missing_cell(capsys):
    save_data("1|2")
    columns = read(" X \n-999\n3\n", "--missing -999 --drop-missing --lines :4")
    assert {name: list(cells) for name, cells in columns.items()} == {"x": [3]}
    assert "--at new.csv: dropped line 2" in capsys.readouterr().err
    with pytest.raises(ValueError, match="every row"):
        read("x\nNA\n", "--drop-missing")


@pytest.mark.parametrize("names", [["site", "arm", "y"], ["1", "2", "3"]])
def test_rows_of_words_alone_are_no_legend(names):
    rows = "Bern,low\nBasel,high\nChur,low\n"
    Path("data.csv").write_text("site,arm,y\n" + rows.replace("\n", ",1\n") * 2)
    sites, _ = read(f"site,arm\n{rows}", covariate=names[:2], response=names[2:]).values()
    assert list(sites) == ["Bern", "Basel", "Chur"]


def test_groups_keep_their_numbering():
    save_data("1.1|1.10|007")
    assert list(read(column("1.10|7|1.100"), groups=["x"])["x"]) == ["1.10", "007", "1.100"]


def test_codes_stand_for_their_labels():
    frame = pd.DataFrame({"x": [1, 2, 1, 2], "y": [1.5, 2, 3, 4]})
    pyreadstat.write_sav(frame, "data.sav", variable_value_labels={"x": {1: "low", 2: "high"}})
    assert list(read(column("2|LOW"), file="data.sav")["x"]) == ["high", "low"]


def test_the_datas_code_page_is_tried_first():
    Path("data.csv").write_text("x,čas\nŘím,1\nBrno,2\n", encoding="cp1250")
    columns = read("x\nŘím\n".encode("cp1250"), covariate=["x"], response=["čas"])
    assert list(columns["x"]) == ["Řím"]
