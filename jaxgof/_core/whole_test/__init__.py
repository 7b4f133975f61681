"""The whole test as a pure function of (key, y): fit, measure and calibrate, under any trace."""
