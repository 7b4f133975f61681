"""What manages JAX: tracing, compiling, callbacks, batches and threads.

The mathematics is written once, against `tracing.namespace`, with the rows on the last axis.
Traced, it is one JAX program. On known arrays it runs in stages, none of which depends on the
number of rows: NumPy sorts and multiplies, and JAX looks up and sums `blocks` of one size.
"""
