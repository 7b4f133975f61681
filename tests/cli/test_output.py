"""Predictions from the command, and its flags for a power, an entry and a likelihood."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from jaxgof._cli.main import main


@pytest.fixture
def frame(regression, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame({"x": regression[0], "arm": ["=1+1", "b"] * 100, "y": regression[1] + 3})
    frame.to_csv("data.csv", index=False)
    return frame


def run(flags):
    return main(f"check data.csv --y y --replications 19 {flags}".split())


def test_the_rows_are_written_and_text_stays_text(frame):
    assert (
        run("--x x arm --model linear --scale constant --quantiles 0.05 0.95 --output out.csv") == 0
    )
    written = pd.read_csv("out.csv")
    assert list(written) == ["line", "x", "arm", "y", "fit", "residual", "pit", "q0.05", "q0.95"]
    np.testing.assert_allclose(written.fit, smf.ols("y ~ x + arm", frame).fit().fittedvalues)
    assert list(written.y < written["q0.05"]) == list(written.pit < 0.05)
    assert written.arm[0] == "'=1+1"


def test_new_rows_on_the_files_own_scale(frame):
    (new := pd.DataFrame({"x": [0.5, 1.5]})).to_csv("new.csv")
    assert run("--x x --model linear --scale constant --log --at new.csv --output out.csv") == 0
    expected = np.exp(smf.ols("np.log(y) ~ x", frame).fit().predict(new))
    np.testing.assert_allclose(pd.read_csv("out.csv").fit, expected)


def test_coefficients_are_printed_and_put_in_the_json(frame, capsys):
    fitted, flags = smf.ols("y ~ x", frame).fit(), "--x x --model linear --scale constant"
    assert run(f"{flags} --coefficients --json") == 0
    rows = json.loads(capsys.readouterr().out)["coefficients"]
    np.testing.assert_allclose([row["estimate"] for row in rows[:2]], fitted.params)
    assert run(f"{flags} --coefficients") == 0
    assert f"{fitted.params['x']:.6g}" in capsys.readouterr().out


def test_new_rows_bring_their_scales_and_new_groups(frame):
    frame = frame.assign(bar=np.linspace(1, 2, 200), unit=np.arange(200) // 10)
    frame.assign(y=frame.y + frame.unit).to_csv("data.csv", index=False)
    pd.DataFrame({"x": 1.0, "bar": [0.5, 3.0, 3.0], "unit": [4, 4, 77]}).to_csv("new.csv")
    flags = "--x x --groups unit --scale-column bar --at new.csv --moments --output out.csv"
    assert run(flags) == 2
    assert run(f"{flags} --new-groups") == 0
    sds = pd.read_csv("out.csv").sd
    np.testing.assert_allclose(sds, [0.5, 3, np.hypot(3, np.arange(20).std(ddof=1))], rtol=0.03)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--output data.csv", "overwrite the input"),
        ("--quantiles 0.5", "need --output"),
        ("--quantiles 5 --output out.csv", "between 0 and 1"),
        ("--x arm --at data.csv --output out.csv --law normal t", "one test"),
    ],
)
def test_nothing_is_written_after_an_error(flags, cause, frame, tmp_path, capsys):
    assert run(flags) == 2
    assert cause in capsys.readouterr().err
    assert [each.name for each in tmp_path.iterdir()] == ["data.csv"]
    assert len(pd.read_csv("data.csv")) == len(frame)


def test_a_power_and_a_likelihood_with_entry(frame, tmp_path, capsys):
    assert run("--x x --box-cox 0.5 --json") == 0
    assert json.loads(capsys.readouterr().out)["box_cox"]["estimate"] == 0.5
    (tmp_path / "mine.py").write_text(
        "import jax.numpy as jnp, jaxgof\n"
        "life = jaxgof.Likelihood(lambda p, x, y: p - jnp.exp(p) * y, 0.0, support=(0, jnp.inf))\n"
    )
    assert run("--model mine.py:life --entry x --json") == 0
    rate = np.exp(json.loads(capsys.readouterr().out)["parameters"])
    assert rate == pytest.approx(1 / np.mean(frame.y - frame.x), rel=2e-3)


def test_dates_and_durations_are_written_as_the_file_has_them(frame):
    days = pd.date_range("2020-01-01", periods=200).strftime("%d.%m.%Y")
    waits = [f"{j % 7 - 3}:{j % 60:02}:00" for j in range(200)]
    clocks = [f"{j % 11}:30" for j in range(200)]
    frame.assign(day=days, wait=waits, clock=clocks).to_csv("data.csv", index=False)
    assert run("--x day wait clock --model linear --scale constant --output out.tsv") == 0
    written = pd.read_csv("out.tsv", sep="\t")
    assert [list(written[name]) for name in ("day", "wait", "clock")] == [list(days), waits, clocks]


def test_typed_dates_and_durations_are_written_plainly(frame):
    waits = pd.to_timedelta(np.resize([-1.5, 26, 3], 200), "h")
    frame.assign(day=pd.date_range("2020-01-01", periods=200), wait=waits).to_parquet("data.csv")
    assert run("--x day wait --model linear --scale constant --output out.csv") == 0
    written = pd.read_csv("out.csv")
    assert list(written.day[:2]) == ["2020-01-01", "2020-01-02"]
    assert list(written.wait[:3]) == ["-1:30:00", "26:00:00", "3:00:00"]


def test_no_column_takes_the_place_of_another(frame):
    frame.assign(line=frame.x, fit=frame.x**2).to_csv("data.csv", index=False)
    flags = "--x line fit --model linear --scale constant --quantiles 0.9999998 0.9999999"
    assert run(f"{flags} --output out.csv") == 0
    written = pd.read_csv("out.csv")
    assert list(written)[:5] == ["line (jaxgof)", "line", "fit", "y", "fit (jaxgof)"]
    assert list(written)[-2:] == ["q0.9999998", "q0.9999999"]
    assert list(written["line (jaxgof)"]) == list(range(2, 202))
    np.testing.assert_allclose(written.line, frame.x)


def test_new_rows_keep_their_lines_and_errors_name_their_file(frame, tmp_path, capsys):
    flags = "--x x arm --model linear --scale constant --at new.csv --drop-missing --output out.csv"
    (tmp_path / "new.csv").write_text("ARM,X\nb,\nB,1\n")
    assert run(flags) == 0
    written = pd.read_csv("out.csv")
    assert written[["line", "x", "arm"]].values.tolist() == [[3, 1, "b"]]
    np.testing.assert_allclose(written.fit, smf.ols("y ~ x + arm", frame).fit().predict(written))
    (tmp_path / "new.csv").write_text("arm,x\nc,1\n")
    assert run(flags) == 2
    assert "error: --at new.csv: arm is 'c' at line 2" in capsys.readouterr().err


def test_the_pit_under_entry_is_that_of_the_residual(frame):
    frame.assign(entry=np.where(frame.index % 2, frame.y - 0.5, -9)).to_csv("data.csv")
    assert run("--x x --model linear --scale constant --entry entry --output out.csv") == 0
    written = pd.read_csv("out.csv")
    np.testing.assert_allclose(written.pit, stats.norm.cdf(written.residual))
