"""From a log-density to tables: cdf, quantiles, draws, and what estimates tend to."""
