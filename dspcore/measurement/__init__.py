"""Measures a real system with an exponential sweep, and checks it against a design."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
