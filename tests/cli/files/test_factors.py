"""Factors, durations and untidy headers: the right values, or a word that names the doubt."""

import datetime
import json
import tracemalloc
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from jaxgof._check.inputs.columns import as_columns
from jaxgof._cli.arguments import build_parser
from jaxgof._cli.files import sources
from jaxgof._cli.reading import read_columns

FOLDER = Path(__file__).parents[2] / "data" / "factors"
# The cases that are not read as their twins are. All others must be.
NAMED_ONLY = {
    "two_line_comment_header.txt",
    "mostly_censored.csv",
    "dilutions.csv",
    "top_coded.csv",
    "second_table.csv",
}


def read(path, flags="--x x --y y"):
    arguments = build_parser().parse_args(["check", str(path), *flags.split()])
    by = [arguments.by] * bool(arguments.by)
    roles = {"covariate": arguments.x, "factor": arguments.factor, "by": by, "y": arguments.y}
    return [
        column
        for each in read_columns(arguments, roles).values()
        for column in (each or {}).values()
    ]


def coded(columns):
    """Levels by their first rows, so that only the grouping counts."""
    return [pd.factorize(each)[0] if each.dtype == object else each for each in columns]


@pytest.fixture
def save(tmp_path):
    def save(content):
        (tmp_path / "table").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return tmp_path / "table"

    return save


@pytest.mark.parametrize(
    "case", json.loads((FOLDER / "cases.json").read_text()), ids=lambda case: case["file"]
)
def test_cases(case, capsys):
    try:
        found, said = read(FOLDER / case["file"], case["arguments"]), capsys.readouterr().err
    except ValueError as error:
        found, said = None, str(error)
    if case["file"] in NAMED_ONLY:
        assert case["or_refuse_naming"] in said
    else:
        np.testing.assert_equal(
            coded(found), coded(read(FOLDER / case["same_as"], case["arguments"]))
        )
    assert "cp1251" not in case["file"] or "--encoding" in said


@pytest.mark.parametrize(
    ("cells", "levels", "said"),
    [
        ("1|1.0|01|2", "1|1|1|2", "'1.0' as '1'"),
        ("low dose|Low  dose|low\u00a0dose\u200b|b", "low dose|low dose|low dose|b", "read"),
        ("AA|Aa|aa|AA", "AA|Aa|aa|AA", "different levels"),
        ("-|+|-|None", "-|+|-|None", ""),
        ("a|..|***|#DIV/0!|?|b", "a|||||b", "dropped"),
        (
            "Total|Part|Total|Part|Other|Other|Other",
            "Total|Part|Total|Part|Other|Other|Other",
            "level",
        ),
        ("% fat|salt|% fat|salt", "% fat|salt|% fat|salt", ""),
    ],
    ids=range(7),
)
def test_levels(cells, levels, said, save, capsys):
    path = save("g,y\n" + "".join(f"{cell},{j}\n" for j, cell in enumerate(cells.split("|"))))
    found = read(path, "--factor g --y y --drop-missing")[0]
    assert list(found) == [level or None for level in levels.split("|")]
    assert said in capsys.readouterr().err


def test_a_row_that_is_commented_out_stays_out(save):
    assert list(read(save("x,y\nnorth,1\n#north,9\n#north,8\nsouth,2\n"))[1]) == [1, 2]


def test_a_stray_byte_and_partial_numbers_are_named(save, capsys):
    assert list(read(save(b"x,y\nab,1\nab\xff,2\nab,3\ncd,4\n"))[0]) == ["ab", "ab", "ab", "cd"]
    read(save("x,y\nlow,1\nhigh,2\nmid,3\n12,4\n"))
    said = capsys.readouterr().err
    assert "--encoding" in said
    assert "--factor" in said


@pytest.mark.parametrize("label", ["Average", "Total"])
def test_a_lone_summary_is_named_in_any_column(label, save):
    rows = [f"{j},{j},1,1,1,{label if j == 20 else 'plot'}\n" for j in range(50)]
    with pytest.raises(ValueError, match="line 22"):
        read(save("x,y,a,b,c,d\n" + "".join(rows)))


@pytest.mark.parametrize("sign", "\u20b9\u20a9\u20bd\u0e3f")
def test_any_currency(sign, save):
    assert list(read(save(f"x,y\n1,{sign}2.5\n2,{sign}3\n"))[1]) == [2.5, 3]


@pytest.mark.parametrize("kind", ["csv", "pandas", "xlsx", "sav", "dta", "parquet"])
def test_durations(kind, tmp_path):
    seconds, path = np.array([-5400, 3600, 100_000, 4_000_000]), tmp_path / f"t.{kind}"
    spans = pd.DataFrame({name: pd.to_timedelta(seconds, "s") for name in "xy"})
    if kind == "csv":
        cells = ["-1:30:00", "1:00:00", "27:46:40", "1111:06:40"]
        path.write_text("x,y\n" + "".join(f"{cell},{cell}\n" for cell in cells))
    elif kind == "xlsx":
        book = openpyxl.Workbook()
        for row in [["x", "y"], *([datetime.timedelta(0, int(each))] * 2 for each in seconds)]:
            book.active.append(row)
        book.save(path)
    elif kind in ("sav", "dta"):
        ticks, style = (1.0, "TIME8") if kind == "sav" else (1e3, "%tcHH:MM:SS")
        frame = pd.DataFrame({name: ticks * seconds for name in "xy"})
        getattr(pyreadstat, f"write_{kind}")(
            frame, path, variable_format=dict.fromkeys("xy", style)
        )
    else:
        (spans.to_csv if kind == "pandas" else spans.to_parquet)(path)
    np.testing.assert_equal([each / np.timedelta64(1, "s") for each in read(path)], [seconds] * 2)


def test_a_workbook_row_of_errors_is_missing(tmp_path):
    book = openpyxl.Workbook()
    for row in (["x", "y"], [1, 2], ["#N/A", "#DIV/0!"], [], ["=A2+1", "=B2"], [3, 4]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(ValueError, match="missing on lines 3, 5:"):
        read(tmp_path / "t.xlsx")


def test_typed_categories(tmp_path, capsys):
    frame = pd.DataFrame({"x": [1.0, 2, 3, 4, 99], "y": range(5)})
    frame.astype({"x": "category"}).to_parquet(tmp_path / "t.parquet")
    assert list(read(tmp_path / "t.parquet")[0]) == ["1", "2", "3", "4", "99"]
    pyreadstat.write_sav(frame, tmp_path / "t.sav", variable_value_labels={"x": {99: "refused"}})
    assert list(read(tmp_path / "t.sav")[0]) == [1, 2, 3, 4, 99]
    assert "99 is 'refused'" in capsys.readouterr().err


def test_one_long_label_costs_little_memory(save, monkeypatch):
    monkeypatch.setattr(sources, "MAX_BYTES", 2**20)
    path = save("x,y\n" + "a" * 5000 + ",1\n" + "b,2\nc,3\n" * 10_000)
    tracemalloc.start()
    (column,) = as_columns("x", list(read(path)[0]), factors=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(column.levels) == 3
    assert peak < 20e6
