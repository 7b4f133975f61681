"""Meshes, quadrature, batching and tracing. Nothing here knows of statistics."""
