"""The reducers: for the H2 error or the peak error, in a band, with weights or in a loop; and by modes."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
