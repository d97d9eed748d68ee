"""A filter on its target: structure, scaling and quantization; the verdict on it; and Fit."""

import lazy_loader

# The first plot needs `realize` and `judge`, but none of the searches.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
