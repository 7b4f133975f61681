"""Pure JAX on pytrees: laws, quadrature, the transform, statistics and smoothers."""
