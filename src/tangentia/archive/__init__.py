"""Tangentia's own file format, which keeps everything: a ZIP of one JSON manifest and NumPy arrays."""

from tangentia.archive._container import read, write

__all__ = ["read", "write"]
