"""Delayed models, functions and tables, which are reduced through a rational model of high order."""

from tangentia_h2._response._fitted_stand_in import FunctionJob, TableJob

__all__ = ["FunctionJob", "TableJob"]
