"""Every kind of recipe, by the name that design files use."""

from dspcore.curves.curve_fir import CurveFir
from dspcore.design.imported import Imported
from dspcore.design.recipe import Recipe
from dspcore.fir.mask_recipe import FirMaskRecipe
from dspcore.fir.pulses import MovingAverage, RaisedCosine, RootRaisedCosine
from dspcore.fir.special import Differentiator, Halfband, Hilbert
from dspcore.fir.window_recipe import FirWindowRecipe
from dspcore.iir.mask_recipe import MaskRecipe
from dspcore.iir.order_recipe import OrderRecipe
from dspcore.multirate.recipe import Resampler
from dspcore.special.allpass import Allpass
from dspcore.special.analog import AnalogRecipe
from dspcore.special.cleanup import DcBlocker, HumRemover
from dspcore.special.combs import Comb, InverseComb, Separator
from dspcore.special.delay import Delay
from dspcore.special.delay_equalizer import DelayEqualizer
from dspcore.special.equalizers import (
    Bandpass,
    Gain,
    Highpass,
    HighShelf,
    Lowpass,
    LowShelf,
    Notch,
    Peak,
    TunedAllpass,
)
from dspcore.special.plucked_string import PluckedString
from dspcore.special.pole_zero import PoleZero
from dspcore.special.resonators import Goertzel, Resonator
from dspcore.special.smoothers import CriticallyDamped, Smoother
from dspcore.special.standard import Emphasis, StandardCurve

_RECIPE_TYPES: list[type[Recipe]] = [
    *(MaskRecipe, OrderRecipe, FirMaskRecipe, FirWindowRecipe, Halfband, MovingAverage, Resampler),
    *(Peak, LowShelf, HighShelf, Lowpass, Highpass, Bandpass, Gain, Notch, HumRemover, DcBlocker),
    *(Smoother, CriticallyDamped),
    *(StandardCurve, Emphasis, AnalogRecipe, Delay, DelayEqualizer, Allpass, TunedAllpass),
    *(Resonator, Goertzel, Comb, InverseComb, Separator, PluckedString),
    *(Differentiator, Hilbert, RaisedCosine, RootRaisedCosine, PoleZero, Imported, CurveFir),
]
RECIPES = {recipe_type.kind: recipe_type for recipe_type in _RECIPE_TYPES}
