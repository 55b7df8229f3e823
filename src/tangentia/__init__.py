"""Small stable models, fixed-order controllers and their sampled forms, with every error measured."""

import lazy_loader

# The names are listed in __init__.pyi and imported on first use, so that `tangentia --help` needs no NumPy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
