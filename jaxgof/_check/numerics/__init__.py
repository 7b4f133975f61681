"""Ranks, scans and autoregressions, in NumPy."""
