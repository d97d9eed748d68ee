from .allpass import Allpass
from .analog import AnalogRecipe
from .cleanup import DcBlocker, HumRemover
from .combs import Comb, InverseComb, Separator
from .delay import Delay
from .delay_equalizer import DelayEqualizer
from .equalizers import (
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
from .plucked_string import PluckedString
from .pole_zero import PoleZero
from .resonators import Goertzel, Resonator
from .root import Root
from .smoothers import CriticallyDamped, Smoother
from .standard import Emphasis, StandardCurve

__all__ = [
    "Allpass",
    "AnalogRecipe",
    "Bandpass",
    "Comb",
    "CriticallyDamped",
    "DcBlocker",
    "Delay",
    "DelayEqualizer",
    "Emphasis",
    "Gain",
    "Goertzel",
    "HighShelf",
    "Highpass",
    "HumRemover",
    "InverseComb",
    "LowShelf",
    "Lowpass",
    "Notch",
    "Peak",
    "PluckedString",
    "PoleZero",
    "Resonator",
    "Root",
    "Separator",
    "Smoother",
    "StandardCurve",
    "TunedAllpass",
]
