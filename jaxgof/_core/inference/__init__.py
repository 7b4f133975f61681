"""From a fit to a p-value: the hypothesis, a family's shape, refits and limit laws."""
