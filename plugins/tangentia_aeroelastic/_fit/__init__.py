"""Rational functions in place of the tables, and the state-space models that they give."""
