"""Foreign objects as our values. Import these functions from `tangentia`."""

from tangentia.adapters._convert import as_source, as_system
from tangentia.adapters._rational import from_zpk

__all__ = ["as_source", "as_system", "from_zpk"]
