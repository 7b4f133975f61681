"""From data to data: what must be done before a model can be chosen."""
