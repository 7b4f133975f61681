"""Words and pictures, made from plain records."""
