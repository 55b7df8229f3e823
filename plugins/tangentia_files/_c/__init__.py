"""A discrete controller as C99."""

from tangentia_files._c._format import CSource

__all__ = ["CSource"]
