"""Kernel smoothers, their bandwidths, and robust fits by any linear smoother."""
