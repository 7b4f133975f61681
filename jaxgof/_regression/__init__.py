"""From responses to standardised residuals."""
