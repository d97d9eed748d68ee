"""Designs from a measured or drawn curve, and from the other half of a crossover."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
