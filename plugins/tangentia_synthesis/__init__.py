"""Fixed-order, structured H∞ design over a family of models, by nonsmooth descent."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
