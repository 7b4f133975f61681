"""What is looked at once the p-value is known. Each check gives any number of `Diagnostic`s."""
