"""Foreign objects as our values. Import these functions from `tangentia`."""

from tangentia.adapters._convert import SourceLike, as_source, as_system
from tangentia.adapters._rational import from_zpk
from tangentia.systems._uncertain import UncertainSystem

UncertainSystem._as_source = as_source

__all__ = ["SourceLike", "as_source", "as_system", "from_zpk"]
