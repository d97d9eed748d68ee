from .mask_recipe import FirMaskRecipe, Transitions
from .minimum_phase import Phase
from .pulses import MovingAverage, PulseScale, RaisedCosine, RootRaisedCosine
from .special import Differentiator, Halfband, Hilbert
from .window_recipe import FirWindowRecipe

__all__ = [
    "Differentiator",
    "FirMaskRecipe",
    "FirWindowRecipe",
    "Halfband",
    "Hilbert",
    "MovingAverage",
    "Phase",
    "PulseScale",
    "RaisedCosine",
    "RootRaisedCosine",
    "Transitions",
]
