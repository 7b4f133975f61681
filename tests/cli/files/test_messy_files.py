"""Files as people save them give their clean twin's columns, or a refusal that names the cause."""

import csv
import datetime
import io
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from jaxgof._cli.arguments import build_parser
from jaxgof._cli.files import bulk, collector, text
from jaxgof._cli.files.tables import read_table
from jaxgof._cli.reading import read_columns

FOLDER = Path(__file__).parents[2] / "data" / "inputs"
# Every other case must be read, and rightly.
REFUSED = {
    "total_then_footnote.csv",
    "mean_and_sd_rows.csv",
    "r_row_names_empty_last.tsv",
    "dates_year_first.csv",
}


def read(path, flags="--x x --y y", role="x"):
    arguments = build_parser().parse_args(["test", str(path), *flags.split()])
    found = read_columns(arguments, {role: arguments.x, "y": [arguments.y]})
    return [column for columns in found.values() for column in columns.values()]


@pytest.fixture
def save(tmp_path):
    def save(content):
        (tmp_path / "table").write_text(content, encoding="utf-8", newline="")
        return tmp_path / "table"

    return save


@pytest.mark.parametrize(
    "case", json.loads((FOLDER / "cases.json").read_text()), ids=lambda case: case["file"]
)
def test_cases(case):
    if case["file"] in REFUSED:
        with pytest.raises(ValueError, match=case["or_refuse_naming"]):
            read(FOLDER / case["file"], case["arguments"])
    else:
        np.testing.assert_equal(
            read(FOLDER / case["file"], case["arguments"]), read(FOLDER / case["same_as"])
        )


@pytest.mark.parametrize("seed", range(60))
def test_a_table_in_a_random_dialect_reads_back(seed, save, monkeypatch):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(text, "_BLOCK", int(rng.choice([40, 400, 2**18])))

    def pick(*options):
        return options[rng.integers(len(options))]

    n, mark = int(rng.integers(20, 300)), pick(",", ";", "\t", "|", " ")
    days = [datetime.datetime(1995, 1, 13) + datetime.timedelta(11 * j) for j in range(n)]
    y = rng.normal(size=n).round(4) * pick(1, 1000)
    style = pick(
        "%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%a %d %b %Y", "%H:%M %d/%m/%Y", "%B %d, %Y", "%d.%m.%y"
    )
    point, remarks = pick(".", ","), pick(["ok"], ["ok", 'a "b"', "c, d; e", "two\nlines"])
    order, buffer = rng.permutation(3), io.StringIO()
    writer = csv.writer(
        buffer,
        delimiter=mark,
        quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
        lineterminator=(end := pick("\n", "\r\n")),
    )
    buffer.write(pick("", "\ufeff", f"Survey{end}{end}", f"# made by hand, twice{end}"))
    writer.writerow(np.array(["x", "y", "remark"])[order])
    for day, value in zip(days, y, strict=True):
        cells = [day.strftime(style), f"{value:.4f}".replace(".", point), pick(*remarks)]
        writer.writerow([cells[j] for j in order])
        if rng.uniform() < 0.03:
            buffer.write(pick("", "# 1, 2, 3") + end)
    found = read(save(buffer.getvalue()))
    np.testing.assert_array_equal(found[0], np.array(days, "datetime64[us]"))
    np.testing.assert_allclose(found[1], y)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["2019Q4", "Q1 2020"], ["2019-10-01", "2020-01-01"]),
        (["Dec-99", "Jan-00"], ["1999-12-01", "2000-01-01"]),
        (["2020-W01-1", "2020-W53"], ["2019-12-30", "2020-12-28"]),
        (["12:05 AM", "1:30:15 pm"], ["1970-01-01T00:05", "1970-01-01T13:30:15"]),
        (
            ["2021-03-04T05:06:07.25-03:30", "2021-03-04 00:00Z"],
            ["2021-03-04T08:36:07.25", "2021-03-04"],
        ),
        (["3rd March 2021", "2021/3/14"], ["2021-03-03", "2021-03-14"]),
    ],
    ids=str,
)
def test_periods_and_times(cells, expected, save):
    found = read(save("x;y\n" + "".join(f"{cell};1\n" for cell in cells)))[0]
    np.testing.assert_array_equal(found, np.array(expected, "datetime64[us]"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("x,y\n2021-01-01 10:00 CET,1\n2021-07-01 10:00 CEST,2\n", "zone"),
        ("x,y\nJan-19,1\nJan-20,2\nJan-31,3\n", "without a year"),
        ("x,y\n2021-02-30,1\n", "not a date"),
        ("x,y\n" + "".join(f"1/15/{year:02},1\n" for year in range(100)), "century"),
        ("x,y\n" + "1,2\n" * 12 + "12,24\n", "total"),
        ("id,x,y\na,1,2\nb,2,3\nSubtotal,3,5\nc,1,2\nd,1,2\n", "line 4"),
    ],
    ids=range(6),
)
def test_refusals(content, cause, save):
    with pytest.raises(ValueError, match=cause):
        read(save(content))


def test_every_line_is_accounted_for(save, capsys):
    content = "Title\nid,x,y\n#1,1,2\n#2,2,3\nid,x,y\n#3,3,5\nSource: our own survey\n"
    np.testing.assert_equal(read(save(content)), [[1, 2, 3], [2, 3, 5]])
    notes = capsys.readouterr().err
    assert all(
        part in notes for part in ("line 1: above", "line 5: the header", "line 7: a footnote")
    )


def test_text_is_a_factor_but_a_typing_error_is_not(save):
    assert list(read(save("x,y\nnone,1\nlow,2\n"), role="covariate")[0]) == ["none", "low"]
    with pytest.raises(ValueError, match="line 4: '3o'"):
        read(save("x,y\n1,1\n2,2\n3o,3\n"), role="covariate")


@pytest.mark.parametrize("kind", ["parquet", "dta", "sav", "xlsx", "ods"])
def test_other_formats(kind, tmp_path, monkeypatch):
    frame, path = (
        pd.DataFrame({"x": pd.to_datetime(["2020-01-02", "2021-03-04"]), "y": [1.5, 2]}),
        tmp_path / f"t.{kind}",
    )
    if kind == "sav":
        pyreadstat.write_sav(frame, path)
    else:
        {"parquet": frame.to_parquet, "dta": frame.to_stata}.get(kind, frame.to_excel)(path)
    np.testing.assert_equal(read(path), [frame.x.to_numpy("datetime64[us]"), [1.5, 2]])
    if kind in ("parquet", "dta"):
        monkeypatch.setitem(
            sys.modules, "pyarrow.parquet" if kind == "parquet" else "pyreadstat", None
        )
        with pytest.raises(ValueError, match="pip install"):
            read(path)


def test_an_xls_workbook():
    np.testing.assert_equal(read(FOLDER / "clean.xls"), read(FOLDER / "clean.csv"))


def test_sizes(save, monkeypatch):
    wide = ",".join(f"c{j}" for j in range(30_000)) + ",x,y\n" + ("0," * 30_000 + "1,2\n") * 3
    np.testing.assert_equal(read(save(wide)), [[1] * 3, [2] * 3])
    with pytest.raises(ValueError, match="longer than the limit"):
        read(save("x,y\n" + "1" * (text.MAX_LINE + 9)))
    monkeypatch.setattr(collector, "_MOST_ROWS", 500)
    with pytest.raises(ValueError, match="the limit here is 500"):
        read(save("x,y\n" + "1,2\n" * 1000))


def test_a_large_table_is_read_in_bulk_with_the_same_care(save, rng, monkeypatch):
    monkeypatch.setattr(bulk, "_WORTH_ITS_START", 0)
    values = rng.normal(size=(2, 2000))
    rows = [f"s,{x},{y}\n" for x, y in values.T]
    for extra in ("", "# s,1.0,2.0\n", "\n"):
        path = save("".join(["id,x,y\n", *rows[:500], extra, *rows[500:]]))
        np.testing.assert_array_equal(read(path), values)
        assert bool(len(read_table(path.read_bytes(), ["x", "y"], None, None, True).parsed[0])) == (
            not extra
        )
    with pytest.raises(ValueError, match="line 2002 looks like a total"):
        read(save("".join(["id,x,y\n", *rows, "Mean,0.1,0.2\n"])))
