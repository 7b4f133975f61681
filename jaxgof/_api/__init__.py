"""One file for each public call, and for its result."""
