"""From the data that users have to a verdict in words. Start at `problem.py`."""
