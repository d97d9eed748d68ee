"""Digital filter design, analysis, quantization and export.

The public API is the `__all__` of this package, which __init__.pyi lists, and those of `dspcore.special`,
`dspcore.fir`, `dspcore.curves`, `dspcore.dtmf` and `dspcore.strings`. Every other module may change.
See docs/reference.md.
"""

import lazy_loader

# Each name is imported when it is first used, so that a command loads numba only if it runs a signal.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
