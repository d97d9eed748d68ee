"""Editors of the special-purpose FIR filters."""

from dspcore import fir
from dspcore.curves import CurveFir
from dspcore.design.parametric import clamp, round_significant
from workbench.editors.editor import UNITY_DC, Editor, Handle

_MIN_TRANSITION = 0.005
"""The minimum normalized distance of a dragged edge from a limit at which the tap count diverges."""
_MAX_AVERAGE_TAP_COUNT = 4096


class HalfbandEditor(Editor[fir.Halfband]):
    summary = "An FIR lowpass for halving or doubling the rate, with every other tap zero."
    keywords = "nyquist half band"
    labels = (
        ("pass_hz", "Passband edge", "The stopband starts as far below Nyquist."),
        ("attenuation_db", "Attenuation", "Sets the minimum length."),
        ("length", "Taps", "3, 7, 11 and so on. Sets the attenuation."),
    )

    def get_handles(self) -> list[Handle]:
        pass_hz, level_db = self.recipe.pass_hz, self.recipe.attenuation_db
        stop = Handle("Stop edge", self.sample_rate_hz / 2 - pass_hz, level_db and -level_db)
        return [Handle("Pass edge", pass_hz), stop]

    def move_handle(self, index: int, frequency_hz: float, gain_db: float) -> fir.Halfband:
        rate_hz, level_db = self.sample_rate_hz, self.recipe.attenuation_db
        pass_hz = _clamp_below_quarter_rate(rate_hz / 2 - frequency_hz if index else frequency_hz, rate_hz)
        if index and level_db is not None:
            level_db = round(clamp(-gain_db, 10, 180), 1)
        return self.replace(pass_hz=pass_hz, attenuation_db=level_db)


class HilbertEditor(Editor[fir.Hilbert]):
    summary = "An FIR filter that shifts every frequency by 90°, for envelopes and single sideband."
    keywords = "ssb quadrature analytic"
    labels = (
        ("edge_hz", "From", "The band ends as far below Nyquist."),
        ("ripple_db", "Ripple", "Sets the minimum odd length."),
        ("length", "Taps", "An odd number gives a whole delay."),
    )

    def get_handles(self) -> list[Handle]:
        return [Handle("Band edge", self.recipe.edge_hz)]

    def move_handle(self, index: int, frequency_hz: float, gain_db: float) -> fir.Hilbert:
        return self.replace(edge_hz=_clamp_below_quarter_rate(frequency_hz, self.sample_rate_hz))


class DifferentiatorEditor(Editor[fir.Differentiator]):
    summary = "An FIR filter that gives the signal's slope, with an optional stopband to keep noise out."
    keywords = "derivative"
    labels = (
        ("pass_hz", "Passband edge", "The highest frequency to differentiate."),
        ("stop_hz", "Stopband edge", "Removes the noise above this."),
        ("length", "Taps", "An odd number gives a whole delay."),
        ("per_second", "Per second", "Otherwise it is per sample."),
    )

    def get_handles(self) -> list[Handle]:
        edges = ("Pass edge", self.recipe.pass_hz), ("Stop edge", self.recipe.stop_hz)
        return [Handle(label, edge) for label, edge in edges if edge is not None]

    def move_handle(self, index: int, frequency_hz: float, gain_db: float) -> fir.Differentiator:
        recipe, gap_hz, nyquist_hz = (
            self.recipe,
            self.sample_rate_hz * _MIN_TRANSITION,
            self.sample_rate_hz / 2,
        )
        if index:
            stop_hz = round_significant(clamp(frequency_hz, recipe.pass_hz + gap_hz, nyquist_hz - gap_hz))
            return self.replace(stop_hz=stop_hz) if stop_hz > 1.001 * recipe.pass_hz else recipe
        pass_hz = round_significant(clamp(frequency_hz, gap_hz, (recipe.stop_hz or nyquist_hz) - gap_hz))
        return self.replace(pass_hz=pass_hz) if pass_hz > 0 else recipe


class MovingAverageEditor(Editor[fir.MovingAverage]):
    summary = "The mean of the last samples: the least white noise for a given step response."
    keywords = "smoothing boxcar running mean"
    labels = (("length", "Taps", "How many samples are averaged."), UNITY_DC)

    def get_handles(self) -> list[Handle]:
        return [Handle("First null", self.sample_rate_hz / max(self.recipe.length, 2), -40.0)]

    def move_handle(self, index: int, frequency_hz: float, gain_db: float) -> fir.MovingAverage:
        null = clamp(frequency_hz / self.sample_rate_hz, 1 / _MAX_AVERAGE_TAP_COUNT, 0.5)
        return self.replace(length=round(1 / null))


class _PulseEditor[R: fir.RaisedCosine](Editor[R]):
    labels = (
        ("samples_per_symbol", "Samples/symbol", "It need not be whole."),
        ("rolloff", "Roll-off", "The excess bandwidth, from 0 to 1."),
        ("span_symbols", "Span", "The pulse's length in symbols."),
        ("scale", "Scale", "What is 1: the gain at 0 Hz, the energy (as in MATLAB), or the middle tap."),
    )
    choices = tuple((scale.value, f"Unit {scale}") for scale in fir.PulseScale)

    def get_handles(self) -> list[Handle]:
        return [Handle("Roll-off", self.recipe.compute_edge_hz(self.sample_rate_hz), -40.0)]

    def move_handle(self, index: int, frequency_hz: float, gain_db: float) -> R:
        rolloff = 2 * frequency_hz * self.recipe.samples_per_symbol / self.sample_rate_hz - 1
        return self.replace(rolloff=round(clamp(rolloff, 0, 1), 2))


class RaisedCosineEditor(_PulseEditor[fir.RaisedCosine]):
    summary = "An FIR pulse shape with no interference between symbols."


class RootRaisedCosineEditor(_PulseEditor[fir.RootRaisedCosine]):
    summary = "Half of a raised cosine: one shapes a transmitter's pulses, and one is the matched filter."
    keywords = "rrc srrc matched"


class CurveFirEditor(Editor[CurveFir]):
    summary = "An FIR filter that follows a curve. More taps follow it to lower frequencies."
    labels = (
        ("taps", "Taps", "The length of the impulse response."),
        ("phase", "Phase", "Linear phase keeps waveforms, and delays by half the length."),
    )
    choices = tuple((phase.value, phase.title()) for phase in fir.Phase)


def _clamp_below_quarter_rate(frequency_hz: float, rate_hz: float) -> float:
    return round_significant(clamp(frequency_hz / rate_hz, _MIN_TRANSITION, 0.25 - _MIN_TRANSITION) * rate_hz)
