"""The fitted law of the response, for the data's rows or new ones, and a model's coefficients.

A model part gives its own `Predictive`. For y = location + scale * e that comes from one penalised
likelihood (`_core.penalised`), whose terms the test's search has chosen:

    location, log_scale, groups   the terms of each predictor, and their priors
    fitting                       from a test's fit to a `Regression`
    regression                    what is kept, and how it reaches new rows
    laws, new_groups              the laws of rows, and their limits
    coefficients                  the table of estimates
"""
