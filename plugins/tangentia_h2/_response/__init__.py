"""Delayed models, functions and tables, which are reduced through a rational model of high order."""

from tangentia_h2._response._job import FunctionJob, TableJob

__all__ = ["FunctionJob", "TableJob"]
