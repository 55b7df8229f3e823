"""From modal matrices and aerodynamic tables Q(k) to a model at any flight point, and to flutter."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
