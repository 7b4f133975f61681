"""Meshes, quadrature, ranks and sums over rows. Nothing here knows of a law or a test."""
