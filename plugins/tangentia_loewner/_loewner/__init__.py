"""The realiser that interpolates."""
