"""Discretisation as an approximation on a grid, which "optimal" and "loewner" share."""
