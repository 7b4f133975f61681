"""The martingale transform, the statistics of sorted residuals, and their limit laws.

`definition` has w_n as the paper gives it. `tabulation` turns that into tables, which `process` and
the `statistics` read.
"""
