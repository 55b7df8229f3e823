"""Touchstone files."""

from tangentia_files._touchstone._format import Touchstone

__all__ = ["Touchstone"]
