"""Discretisers: the classical rules, the Loewner method, and the controller of least error."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
