"""File formats for `tg.load` and `tg.save`. The fields of each class are its options."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
