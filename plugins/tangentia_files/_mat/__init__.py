"""MATLAB's MAT files."""

from tangentia_files._mat._format import Mat

__all__ = ["Mat"]
