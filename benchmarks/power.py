"""Power at equal true size 0.05, with every test on the same residuals.

n = 200, x uniform on [0, 2], m = exp, Gaussian local linear with bandwidth 0.15, scale estimated.
Usage: python benchmarks/power.py [REPLICATIONS [NULL ...]]
"""

import sys
import warnings

import jax
import numpy as np
from scipy import stats

import jaxgof

N = 200
NULLS = {
    "normal": stats.norm(),
    "logistic": stats.logistic(),
    "t:5": stats.t(5),
    "laplace": stats.laplace(),
}


def alternatives(null):
    """Samplers of N errors, by name. Outliers are drawn on top of the null itself."""
    shift, shape, df = (3, 16, 5) if null.dist.name == "norm" else (5, 10, 2.5)

    def like_null(law):
        """With the null's sd, so that the smoother's bias weighs the same in every row."""
        return lambda rng: (law.rvs(N, random_state=rng) - law.mean()) * null.std() / law.std()

    def mirrored(sampler):
        return lambda rng: -sampler(rng)

    def outliers(rng):
        return null.rvs(N, random_state=rng) + shift * null.std() * (rng.uniform(size=N) < 0.02)

    def contaminated(rng):
        return null.rvs(N, random_state=rng) * np.where(rng.uniform(size=N) < 0.05, 3, 1)

    def two_modes(rng):
        return (rng.normal(size=N) + rng.choice([-1.2, 1.2], N)) * null.std() / np.hypot(1, 1.2)

    other = stats.norm() if null.dist.name == "laplace" else stats.laplace()
    gamma, skew_normal = like_null(stats.gamma(shape)), like_null(stats.skewnorm(2.5))
    return {
        f"2% shifted by +{shift} sd": outliers,
        f"2% shifted by -{shift} sd": mirrored(outliers),
        f"gamma({shape}), skewed right": gamma,
        f"gamma({shape}), skewed left": mirrored(gamma),
        "skew-normal(2.5)": skew_normal,
        "skew-normal(-2.5)": mirrored(skew_normal),
        f"t({df})": like_null(stats.t(df)),
        other.dist.name: like_null(other),
        "5% three times as wide": contaminated,
        "triangular": like_null(stats.triang(0.5)),
        "beta(2, 2)": like_null(stats.beta(2, 2)),
        "two modes": two_modes,
    }


def residuals(law, sampler, rng, replications):
    """What `error_test` itself tests, for each data set."""
    options = {"bandwidth": 0.15, "direction": "forward", "calibration": "limit"}
    rows = []
    for x in rng.uniform(0, 2, (replications, N)):
        rows.append(jaxgof.error_test(x, np.exp(x) + sampler(rng), law, **options).residuals)
    return np.sort(rows)


def statistics(law, null, ordered):
    transform = jaxgof.Transform(jaxgof.as_law(law), scale=True)
    # KS and AD get their customary standardisation; t(5) keeps jaxgof's robust one.
    classical = ordered if law == "t:5" else stats.zscore(ordered, axis=1) * null.std()
    if law == "laplace":
        classical = ordered - np.median(ordered, axis=1, keepdims=True)
        classical /= np.mean(abs(classical), axis=1, keepdims=True)
    rank, t = np.arange(1, N + 1), null.cdf(classical)
    logs = null.logcdf(classical) + null.logsf(classical[:, ::-1])
    shapiro = stats.shapiro(ordered, axis=1).statistic
    if law != "normal":
        # Shapiro-Wilk tests normality; its analogue correlates with the null's own quantiles.
        shapiro = stats.pearsonr(ordered, null.ppf((rank - 0.5) / N), axis=1).statistic
    return {
        "default": jax.vmap(lambda e: transform.statistic(e, "cvm", "both"))(ordered),
        "paper's W_n": jax.vmap(transform.statistic)(ordered),
        "KS": np.maximum(rank / N - t, t - (rank - 1) / N).max(axis=1),
        "AD": -N - np.mean((2 * rank - 1) * logs, axis=1),
        "SW": -shapiro,
    }


def print_row(name, powers):
    cells = [f"**{p:.3f}**" if p == max(powers) else f"{p:.3f}" for p in powers]
    print("| " + " | ".join([name, *cells]) + " |", flush=True)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore")
    replications = int(sys.argv[1]) if sys.argv[1:] else 2000
    for law in sys.argv[2:] or NULLS:
        null = NULLS[law]
        rng = np.random.default_rng(0)
        draws = residuals(
            law, lambda rng, null=null: null.rvs(N, random_state=rng), rng, 5 * replications
        )
        critical = {k: np.quantile(v, 0.95) for k, v in statistics(law, null, draws).items()}
        print(f"\n| null: {law} | " + " | ".join(critical) + " |\n" + "| --- " * 6 + "|")
        table = []
        for name, sampler in alternatives(null).items():
            found = statistics(law, null, residuals(law, sampler, rng, replications))
            table.append([float(np.mean(found[test] > critical[test])) for test in critical])
            print_row(name, table[-1])
        print_row("mean", list(np.mean(table, axis=0)))
