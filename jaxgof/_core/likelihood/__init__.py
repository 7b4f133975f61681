"""A law for each row, F(y | x), from any log-likelihood: its fit, its cdf and its refits."""
