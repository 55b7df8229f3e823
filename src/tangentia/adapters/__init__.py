"""Foreign objects as our values. Import `as_source` and `as_system` from `tangentia`."""

from tangentia.adapters._convert import as_source, as_system

__all__ = ["as_source", "as_system"]
