from .plan import Plan
from .recipe import Resampler

__all__ = ["Plan", "Resampler"]
