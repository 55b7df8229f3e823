"""Roots against speed, and where they turn unstable."""
