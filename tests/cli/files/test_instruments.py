"""Files as instruments and agencies write them."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from jaxgof._cli.main import main

FOLDER = Path(__file__).parents[2] / "data" / "instruments"
CASES = json.loads((FOLDER / "cases.json").read_text())


def run(path, arguments, capsys):
    status = main(["check", str(path), *arguments.split(), "--json", "--replications", "19"])
    out, err = capsys.readouterr()
    return (json.loads(out)["paper_statistic"] if status == 0 else None), err


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_a_file_gives_what_its_clean_twin_gives(case, capsys):
    found, err = run(FOLDER / case["file"], case["arguments"], capsys)
    if "or_refuse_naming" in case:
        assert "--missing MM" in err
        found, _ = run(FOLDER / case["file"], f"{case['arguments']} --missing MM", capsys)
    assert found is not None
    assert found == run(FOLDER / case["same_as"], case["arguments"], capsys)[0]


@pytest.fixture
def rows(rng):
    return "".join(f"{i % 3},{value:.4f}\n" for i, value in enumerate(rng.normal(size=40)))


def test_a_legend_with_codes_and_a_name_with_a_dash(rows, tmp_path, capsys):
    (tmp_path / "plain.csv").write_text(f"arm,y\n{rows}")
    (tmp_path / "legend.csv").write_text(f"arm,-logP\n{rows}\n0,control\n1,low dose\n2,high dose\n")
    found, err = run(tmp_path / "legend.csv", "--x arm --y -logP", capsys)
    assert "a legend" in err
    assert found == run(tmp_path / "plain.csv", "--x arm --y y", capsys)[0]


def test_a_missing_cell_is_quoted(rows, tmp_path, capsys):
    (tmp_path / "doses.csv").write_text(f"dose,y\nNone,0.1\n{rows}")
    _, err = run(tmp_path / "doses.csv", "--x dose --y y", capsys)
    assert "'None'" in err
    assert "--factor" in err


def test_an_spss_text_column_with_labels(tmp_path, rng, capsys):
    pd, pyreadstat = map(pytest.importorskip, ("pandas", "pyreadstat"))
    frame = pd.DataFrame(
        {"arm": np.resize(list("abcd"), 40).astype(object), "y": rng.normal(size=40)}
    )
    pyreadstat.write_sav(
        frame, str(tmp_path / "a.sav"), variable_value_labels={"arm": {"a": "active"}}
    )
    frame.to_csv(tmp_path / "a.csv")
    found, expected = (
        run(tmp_path / name, "--x arm --y y", capsys)[0] for name in ("a.sav", "a.csv")
    )
    assert found == pytest.approx(expected)


@pytest.mark.slow
def test_parquet_with_nanoseconds_needs_no_pandas(tmp_path):
    parquet = pytest.importorskip("pyarrow.parquet")
    pyarrow = pytest.importorskip("pyarrow")
    times = np.datetime64("2020-01-01", "ns") + np.arange(60) * (3600 * 10**9 + 1)
    y = np.random.default_rng(0).normal(size=60)
    parquet.write_table(pyarrow.table({"t": times, "y": y}), tmp_path / "a.parquet")
    code = (
        "import sys; sys.modules['pandas'] = None; from jaxgof._cli.main import main; "
        "sys.exit(main('check a.parquet --x t --y y --replications 19 --json'.split()))"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
    assert json.loads(done.stdout)["n"] == 60, done.stderr
