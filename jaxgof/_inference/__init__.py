"""From residuals to a p-value and its notes. Start at `procedure`."""
