"""The recipes other than the classical prototypes: equalizers, notches, combs, allpasses and custom ones."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
