"""The command line, file reading, plots and reports. No statistics here."""
