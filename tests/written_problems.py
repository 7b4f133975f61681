"""The call of `check` for a drawn problem, as a user would write it in any units and order."""

import zlib
from dataclasses import dataclass, field, replace
from functools import cached_property

import jax.numpy as jnp
import numpy as np
import pandas as pd
from drawn_problems import Problem
from jax.scipy import stats as jax_stats
from scipy import signal, stats

import jaxgof
from jaxgof import Curve, Family, Intervals, Likelihood, Posterior

N = 120  # one size, so that problems share compiled code
GROUP_SIZE, STEP = 8, 0.5
COLUMNS = {
    "no covariate": [],
    "one covariate": ["dose"],
    "two covariates": ["dose", "weight"],
    "a factor": ["dose", "ward"],
    "a date": ["day"],
}
# Names that a library gives by itself, and so could be taken for its own.
OTHER_NAMES = {"dose": "x2", "weight": "inflate_rate", "ward": "x1"}
FITTED_MODELS = ("OLS", "WLS", "MixedLM", "gamma GLM", "Poisson GLM", "AutoReg", "posterior")
LAWS = {
    "gumbel": stats.gumbel_r(),
    "t:3": stats.t(3),
    "t": stats.t(5),
    "exponential": stats.expon(),
}


def four_shapes(e, p):
    """Return the log-density of a law whose two sides each have a width and a power."""
    left, right = jnp.sqrt(1 + (e / p[0]) ** 2) ** p[1], jnp.sqrt(1 + (e / p[2]) ** 2) ** p[3]
    return -jnp.where(e < 0, left, right)


FOUR_SHAPES = Family(four_shapes, np.full(4, 1.5), (np.full(4, 0.7), np.full(4, 4.0)))


def first_row(x):
    return np.atleast_2d(x)[0]


def bump(x, level, height, centre, width):
    return level + height * np.exp(-(((first_row(x) - centre) / width) ** 2))


def bump_on_a_slope(x, level, height, centre, width, slope):
    return bump(x, level, height, centre, width) + slope * x[1]


def parabola(x, level, slope, bend):
    return level + slope * x + bend * x**2


def parabola_on_a_slope(x, level, slope, bend, tilt):
    return parabola(x[0], level, slope, bend) + tilt * x[1]


def own_parabolas(x, y):
    columns = np.reshape(np.asarray(x), (len(y), -1))
    columns = (columns - columns.mean(axis=0)) / columns.std(axis=0)
    design = np.column_stack([np.ones(len(y)), columns, columns**2])
    return design @ np.linalg.lstsq(design, np.asarray(y))[0]


def normal_plane(p, x, y):
    mean = p[1] if x is None else p[1] + p[2:] @ jnp.atleast_2d(x)
    return jax_stats.norm.logpdf(y, mean, jnp.exp(p[0]))


def bayesian_line(x, sd, y):
    import numpyro
    from numpyro import distributions

    level, slope = numpyro.sample("line", distributions.Normal(0, 1e12).expand([2]))
    numpyro.sample("y", distributions.Normal(level + slope * x, sd), obs=y)


def table_of(problem):
    """Draw the data of a problem, with every column that any choice or remedy may ask for."""
    rng = np.random.default_rng(zlib.crc32(repr(problem.parts).encode()))
    time = np.arange(N)
    table = pd.DataFrame(
        {
            "dose": rng.uniform(1, 4, N),
            "weight": rng.normal(size=N),
            "ward": rng.choice(["east", "north", "west"], N),
            "day": np.datetime64("2020-01-01") + rng.permutation(N),
            "subject": time // GROUP_SIZE,
            "week": time,
            "easting": rng.uniform(size=N),
            "northing": rng.uniform(size=N),
            "bar": rng.uniform(0.6, 1.6, N),
        }
    )
    effects = {
        "dose": 4 * np.exp(-((table.dose - 3) ** 2)) if problem.has("NumPy peak") else table.dose,
        "weight": table.weight / 2,
        "ward": 1.0 * (table.ward == "east"),
        "day": table.day.rank() / 40,
    }
    table["mean"] = 12.0 + sum(effects[name] for name in COLUMNS[problem.covariates])
    scores = rng.normal(size=N)
    if problem.has("dependent", "time", "fitted series", "memory"):
        scores = signal.lfilter([0.8], [1, -0.6], scores)
    errors = LAWS.get(problem.law, stats.norm()).ppf(stats.norm.cdf(scores))
    if problem.has("changing t"):
        errors = stats.t(np.where(table.dose > 2.5, 1.2, 100)).ppf(stats.norm.cdf(scores))
    errors = {
        "skew": np.exp(scores / 1.3) - 1,
        "heap": np.where(time % 4 == 0, 0.6 + scores / 300, errors),
        "fan": errors * table.dose**2 / 8,
        "wave": errors + 2 * np.sin(4 * table.dose),
    }.get(problem.flaw, errors)
    table["sd"] = table.bar if problem.has("known scales", "error bars", "weights") else 1.0
    y = table["mean"] + table.sd * np.clip(errors, -6, 12)
    if problem.has("levels", "mixed model"):
        y += rng.normal(size=N)[table.subject]
    if problem.has("Poisson GLM"):
        y = stats.poisson(table["mean"] / 3).ppf(stats.norm.cdf(np.clip(errors, -5, 5)))
    middle = np.quantile(y, 0.4, method="lower")
    table["y"] = {
        "steps": np.round(y / 2) * 2,
        "pile": np.maximum(y, np.quantile(y, 0.15, method="lower")),
        "placeholder": np.where(time % 8 == 3, middle, y),
    }.get(problem.flaw, y)
    table["limit"] = table.y.median() + 0.5 + rng.exponential(size=N)
    table["entry"] = np.minimum(table["mean"] - 1 - rng.exponential(size=N), table.y - 0.1)
    members = table["mean"].to_numpy()[:, None] + rng.normal(size=(N, 20))
    return table.join(pd.DataFrame(members).add_prefix("member "))


@dataclass(frozen=True)
class Writing:
    """One way to write a problem down. None of this should change what is found."""

    y_unit: float = 1.0
    y_origin: float = 0.0
    x_unit: float = 1.0
    x_origin: float = 0.0
    renamed: bool = False  # the columns have other names and order, and pandas another index
    order: tuple[int, ...] = tuple(range(N))

    def y(self, values):
        return self.y_origin + self.y_unit * values

    def x(self, values):
        return self.x_origin + self.x_unit * values

    def name(self, column):
        return OTHER_NAMES.get(column, column) if self.renamed else column


@dataclass(frozen=True)
class Call:
    """The call of `check` for a problem. `changes` replace options, or with None remove them."""

    problem: Problem
    writing: Writing = field(default_factory=Writing)
    changes: dict = field(default_factory=dict)
    passes_the_data: bool = False  # in place of a fitted model

    def changed(self, **changes):
        return replace(self, changes=self.changes | changes)

    def run(self):
        options = {"replications": 99} | self.options | self.changes
        options = {name: value for name, value in options.items() if value is not None}
        if self.is_of_a_fitted_model:
            return jaxgof.check(self.fitted_model(), **options)
        y = options.pop("y", self.y)
        return jaxgof.check(*([self.x(), y] if self.covariates else [y]), **options)

    @property
    def is_of_a_fitted_model(self):
        return not self.passes_the_data and self.problem.model in FITTED_MODELS

    @cached_property
    def table(self):
        table, writing = table_of(self.problem), self.writing
        for name in ("y", "mean", "limit", "entry", *table.filter(like="member")):
            table[name] = writing.y(table[name])
        for name in ("sd", "bar"):
            table[name] *= writing.y_unit
        for name in ("dose", "weight"):
            table[name] = writing.x(table[name])
        table = table.iloc[list(writing.order)].reset_index(drop=True)
        if writing.renamed and not self.problem.has("AutoReg"):  # it reads its index as time
            table.index = [f"case {7 * row % N}" for row in range(N)]
        return table

    @property
    def covariates(self):
        # A curve knows its covariates by their order.
        is_reversed = self.writing.renamed and not self.problem.has("curve", "NumPy peak")
        return COLUMNS[self.problem.covariates][:: -1 if is_reversed else 1]

    @property
    def names_columns(self):
        """Tell whether groups, times and so on are given as the names of columns of x."""
        return self.covariates and self.problem.form != "arrays" and not self.is_of_a_fitted_model

    @property
    def structural_columns(self):
        given = {name: value for name, value in self.options.items() if name not in self.changes}
        names = (given.get(name, []) for name in ("groups", "time", "error_bars", "coordinates"))
        return [str(name) for each in names for name in np.ravel(each)]

    def column(self, name):
        return self.table[name] if self.problem.has("pandas") else self.table[name].to_numpy()

    def in_its_form(self, columns, rows):
        frame = self.table[columns].iloc[rows].rename(columns=self.writing.name)
        if self.problem.has("arrays"):
            return frame.to_numpy()[:, 0] if len(columns) == 1 else frame.to_numpy()
        arrays = {
            name: np.array(values.tolist()) if name in ("ward", "x1") else values.to_numpy()
            for name, values in frame.items()
        }
        if self.problem.has("Polars"):
            import polars

            return polars.DataFrame(frame.to_dict("list"))
        return frame if self.problem.has("pandas") else arrays

    def x(self):
        further = self.structural_columns if self.names_columns else []
        return self.in_its_form(self.covariates + further, slice(None))

    def new_rows(self, rows):
        """Write some of the data's rows as `predict` takes them."""
        if not self.problem.has_levels:
            return self.in_its_form(self.covariates, rows)
        if self.names_columns or (self.problem.has("pandas") and not self.problem.has("MixedLM")):
            return self.in_its_form([*self.covariates, "subject"], rows)
        # The manual says what columns that had no names are called.
        frame, names = self.table.iloc[rows], list(map(self.writing.name, self.covariates))
        if self.problem.has("arrays") and self.is_of_a_fitted_model:
            names = [f"x{j + 1}" for j in range(len(names))]
        elif self.problem.has("arrays"):
            names = ["x"] if len(names) == 1 else [f"x[:, {j}]" for j in range(len(names))]
        columns = {
            new: frame[old].to_numpy() for new, old in zip(names, self.covariates, strict=True)
        }
        return columns | {
            "group" if self.problem.has("MixedLM") else "groups": frame.subject.to_numpy()
        }

    @cached_property
    def y(self):
        y, limit = self.column("y"), self.column("limit")
        problem, writing = self.problem, self.writing
        if problem.has("rounded"):
            step = STEP * writing.y_unit
            return Intervals.rounded(
                writing.y_origin + np.round((y - writing.y_origin) / step + 1e-6) * step, step
            )
        if problem.has("entry"):
            return Intervals.censored(
                np.minimum(y, limit),
                y > limit,
                entry=np.minimum(self.column("entry"), limit - writing.y_unit),
            )
        return Intervals.censored(np.minimum(y, limit), y > limit) if problem.has("censored") else y

    @cached_property
    def options(self):
        problem, writing = self.problem, self.writing

        def given(name):
            return name if self.names_columns else self.column(name)

        sites = ["easting", "northing"]
        by_choice = {
            "linear": {"model": "linear"},
            "curve": {"model": self.curve()},
            "NumPy peak": {"model": self.peak()},
            "function": {"model": own_parabolas},
            "likelihood": {"model": self.likelihood()},
            "forecast": {"forecast": stats.norm(self.column("mean"), writing.y_unit)},
            "ensemble": {"forecast": self.column(list(self.table.filter(like="member")))},
            "groups": {"groups": given("subject")},
            "dependent": {"dependent": True},
            "clusters": {"groups": given("subject"), "dependent": True},
            "series": {"time": given("week")},
            "sites": {"coordinates": given(sites)},
            "estimated power": {"box_cox": True},
            "logs": {"box_cox": 0},
            "constant spread": {"scale": "constant"},
            "local spread": {"scale": "local"},
            "known scale": {"scale": writing.y_unit},
            "known scales": {"scale": self.column("bar")},
            "error bars": {"error_bars": given("bar")},
            "known location": {"location": writing.y(12.0)},
            "changing t": {"law": "t", "shape": "smooth"},
            "four shapes": {"law": FOUR_SHAPES},
            **{name: {"law": name} for name in LAWS},
        }
        return {
            name: value for choice in problem for name, value in by_choice.get(choice, {}).items()
        }

    def curve(self):
        f = parabola if len(self.covariates) < 2 else parabola_on_a_slope
        return Curve(f, np.zeros(2 + max(len(self.covariates), 1)))

    def peak(self):
        writing = self.writing
        start = [writing.y(11.0), 3 * writing.y_unit, writing.x(2.8), 1.2 * writing.x_unit]
        return (
            Curve(bump, start) if len(self.covariates) < 2 else Curve(bump_on_a_slope, [*start, 0])
        )

    def likelihood(self):
        """Start from zeros in any units, as users do."""
        return Likelihood(normal_plane, np.zeros(2 + len(self.covariates)))

    def fitted_model(self):
        import statsmodels.api as sm
        from statsmodels.tsa.ar_model import AutoReg

        table, model = self.table, self.problem.model
        if model == "posterior":
            return self.posterior()
        frame = table[["y", *self.covariates]].rename(columns=self.writing.name)
        if model == "AutoReg":
            exog = self.x() if self.covariates else None
            return AutoReg(self.column("y"), 1, exog=exog).fit()
        kind, options = {
            "OLS": (sm.OLS, {}),
            "WLS": (sm.WLS, {"weights": (self.column("bar") / self.writing.y_unit) ** -2}),
            "MixedLM": (sm.MixedLM, {"groups": self.column("subject")}),
            "gamma GLM": (sm.GLM, {"family": sm.families.Gamma(sm.families.links.Log())}),
            "Poisson GLM": (sm.GLM, {"family": sm.families.Poisson()}),
        }[model]
        if self.problem.has("pandas"):
            formula = "y ~ " + " + ".join(["1", *frame.columns[1:]])
            return kind.from_formula(formula, frame, **options).fit()
        design = np.column_stack([np.ones(N), frame.iloc[:, 1:].to_numpy()])
        return kind(frame.y.to_numpy(), design, **options).fit()

    def posterior(self):
        """Draw from the posterior of a line under a flat prior, which is normal."""
        x, y = self.column("dose") * bool(self.covariates), self.column("y")
        slope, level = np.polyfit(x, y, 1) if self.covariates else (0.0, y.mean())
        errors = np.random.default_rng(0).normal(size=(2, 12)) * self.writing.y_unit / N**0.5
        tilt = errors[1] / x.std() if self.covariates else 0 * errors[1]
        draws = np.column_stack([level + errors[0] - tilt * x.mean(), slope + tilt])
        return Posterior(bayesian_line, {"line": draws}, x, self.writing.y_unit, y)
