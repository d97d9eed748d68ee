"""Equalizer bands from their settings, by R. Bristow-Johnson's "Audio EQ Cookbook"."""

import math
from collections.abc import Callable

from dspcore.design.bilinear import AnalogSection, warp
from dspcore.design.mask import Band
from dspcore.design.parametric import MAX_GAIN_DB
from dspcore.design.recipe import Recipe
from dspcore.errors import DspError
from dspcore.filters import Biquad, Stage
from dspcore.iir.order_recipe import OrderRecipe
from dspcore.special import equalizers
from dspcore.special.delay import Delay
from dspcore.special.equalizers import Gain
from dspcore.validation import validate_frequency, validate_range

Part = Recipe | Stage
"""A reader's output: a filter specified by its settings, or by its coefficients."""

_RECIPES: dict[str, Callable[..., Recipe]] = {
    "peak": equalizers.Peak,
    "low shelf": equalizers.LowShelf,
    "high shelf": equalizers.HighShelf,
    "lowpass": equalizers.Lowpass,
    "highpass": equalizers.Highpass,
    "bandpass": equalizers.Bandpass,
    "notch": equalizers.Notch,
    "allpass": equalizers.TunedAllpass,
}
SHAPES_WITH_GAIN = ("peak", "low shelf", "high shelf")


def build_band(
    shape: str,
    frequency_hz: float,
    sample_rate_hz: float,
    *,
    gain_db: float | None = None,
    q: float | None = None,
    octaves: float | None = None,
    slope: float | None = None,
    first_order: bool = False,
    from_corner: bool = False,
) -> Part:
    """Raises `DspError` if the band cannot be designed at this rate.

    The width is the first of `q`, `octaves` and `slope` that is not None. `slope` is a shelf's S: 1 is the
    steepest that does not overshoot, about 12 dB/octave. With `from_corner`, a shelf's frequency is the
    corner where it starts, rather than its midpoint.
    """
    validate_frequency(frequency_hz, sample_rate_hz, "frequency_hz", "frequency")
    root_gain, gain_setting = 1.0, {}  # The Cookbook's A, 10^(gain_db / 40).
    if shape in SHAPES_WITH_GAIN:
        if gain_db is None:
            raise DspError(f"A {shape} needs a gain.")
        root_gain, gain_setting = math.sqrt(db_to_ratio(gain_db)), {"gain_db": gain_db}
    if first_order:
        return _build_first_order(shape, frequency_hz, root_gain, sample_rate_hz)
    a_plus_inverse = root_gain + 1 / root_gain
    if q is None and octaves is not None:
        validate_range(octaves, 1e-6, 20, "octaves", "bandwidth", "octaves")
        angle = 2 * math.pi * frequency_hz / sample_rate_hz
        q = 0.5 / math.sinh(min(math.log(2) / 2 * octaves / max(math.sin(angle) / angle, 1e-9), 100))
    elif q is None:
        if slope is None:
            raise DspError(f"A {shape} needs a Q or a bandwidth.")
        inverse_q_squared = a_plus_inverse * (1 / slope - 1) + 2 if slope > 0 else 0
        if not inverse_q_squared > 0:
            raise DspError(f"A slope of {12 * slope:g} dB/octave is not realizable at this shelf's gain.")
        q = 1 / math.sqrt(inverse_q_squared)
    if from_corner:
        validate_range(q, 0.1, equalizers.MAX_Q, "q", "Q")
        # The midpoint is where the slope has covered half of `gain_db`.
        ratio = 10 ** min(abs(gain_db or 0) / 80 * ((1 / q**2 - 2) / a_plus_inverse + 1), 10)
        frequency_hz *= ratio if shape == "low shelf" else 1 / ratio
    recipe = _RECIPES[shape](frequency_hz=frequency_hz, q=q, **gain_setting)
    recipe.design(sample_rate_hz)
    return recipe


def _build_first_order(shape: str, frequency_hz: float, gain: float, sample_rate_hz: float) -> Part:
    """`gain` is the Cookbook's A."""
    if shape in ("lowpass", "highpass"):
        return make_butterworth(shape, 1, frequency_hz, sample_rate_hz)
    natural = warp(frequency_hz, sample_rate_hz)
    prototypes = {
        "allpass": ((0, -1, natural), (0, 1, natural)),
        "low shelf": ((0, gain, gain * gain * natural), (0, gain, natural)),
        "high shelf": ((0, gain * gain, gain * natural), (0, 1, gain * natural)),
    }
    return AnalogSection(*prototypes[shape]).to_biquad()


def make_butterworth(shape: str, order: float, frequency_hz: float, sample_rate_hz: float) -> Recipe:
    """A "lowpass" or "highpass" that is 3 dB down at `frequency_hz`."""
    if order != int(order):
        raise DspError(f"The order must be an integer, got {order:g}.")
    recipe = OrderRecipe(family="butterworth", band=Band(shape), order=int(order), cutoff_hz=(frequency_hz,))
    recipe.design(sample_rate_hz)
    return recipe


def make_linkwitz_riley(shape: str, order: float, frequency_hz: float, sample_rate_hz: float) -> list[Part]:
    """Two Butterworth filters of half the order."""
    if order % 2:
        raise DspError(f"The order of a Linkwitz-Riley filter must be even, got {order:g}.")
    return [make_butterworth(shape, order // 2, frequency_hz, sample_rate_hz)] * 2


def make_linkwitz_transform(
    actual_hz: float, actual_q: float, target_hz: float, target_q: float, sample_rate_hz: float
) -> Biquad:
    """Zeros that cancel a closed loudspeaker box's poles, and poles at the target. Treble is unchanged."""
    for frequency_hz, q in ((actual_hz, actual_q), (target_hz, target_q)):
        validate_frequency(frequency_hz, sample_rate_hz, "frequency_hz", "frequency")
        validate_range(q, 1e-3, equalizers.MAX_Q, "q", "Q")
    # Both are prewarped at their mean frequency, as CamillaDSP does it.
    mean_hz = (actual_hz + target_hz) / 2
    zero, pole = (
        frequency_hz * warp(mean_hz, sample_rate_hz) / mean_hz for frequency_hz in (actual_hz, target_hz)
    )
    return AnalogSection((1, zero / actual_q, zero**2), (1, pole / target_q, pole**2)).to_biquad()


def db_to_ratio(gain_db: float) -> float:
    validate_range(gain_db, -MAX_GAIN_DB, MAX_GAIN_DB, "gain_db", "gain", "dB")
    return math.pow(10, gain_db / 20)


def make_delay_parts(delay: Delay, rate_hz: float) -> list[Part]:
    """Return `delay`, unless it is zero."""
    return [delay] if delay.compute_nominal_delay_samples(rate_hz) else []


def make_gain_part(ratio: float) -> Part:
    """Return the part for a linear gain, which may be negative or 0."""
    if not 1e-6 <= abs(ratio) <= 1e6:
        return Biquad(ratio)
    return Gain(gain_db=round(20 * math.log10(abs(ratio)), 12), inverted=ratio < 0)
