"""Choosing a model. It is chosen once, and the data and all refits then go through it."""
