"""Calls that check input, raise, warn and show progress. They import only the core."""
