"""Predictions from the command, and its flags for a power, an entry and a likelihood."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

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
