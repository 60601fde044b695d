"""Remove noise from colour and multi-channel images, with no training and no GPU."""

import lazy_loader

# The names of `__init__.pyi` are imported on first use, so that nobody waits for Numba in vain.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
