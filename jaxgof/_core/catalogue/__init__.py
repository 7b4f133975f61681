"""Laws by name, and those of other libraries."""
