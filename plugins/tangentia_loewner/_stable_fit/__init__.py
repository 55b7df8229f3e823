"""The realiser that fits by least squares."""
