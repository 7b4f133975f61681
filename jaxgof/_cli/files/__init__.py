"""Columns of numbers and dates out of files as people save them. No JAX here."""
