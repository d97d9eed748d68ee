"""Editors of equalizer bands, the gain, and the filters that remove DC, noise and hum."""

import math
from collections.abc import Sequence
from typing import ClassVar

from dspcore import special
from dspcore.analysis.extremes import HALF_POWER_DB
from dspcore.design.bilinear import warp
from dspcore.design.parametric import MAX_GAIN_DB, clamp, round_significant
from dspcore.special.cleanup import fold_frequency
from dspcore.special.equalizers import GainBand, TunedSection
from workbench.editors.editor import NOTCH_HANDLE_DB, UNITY_DC, Editor, Handle

_MIN_Q, _MAX_Q, _MAX_GAIN_DB = 0.05, 1000.0, 60.0
"""The limits of a drag. Typed values may exceed them."""

_CENTRE = "frequency_hz", "Frequency", "The centre frequency."
_MIDPOINT = "frequency_hz", "Frequency", "The middle of the slope, where half of the gain in dB is reached."
_WIDTH_Q = "q", "Q", "The frequency over the bandwidth: higher is narrower."
_CORNER_Q = "q", "Q", "0.707 is the steepest with no peak in the gain; higher values resonate."
_SMOOTHER_CUTOFF = "frequency_hz", "Cutoff", "Where the gain is -3 dB. Give this or the time constant."
_GAIN = "gain_db", "Gain", "Positive boosts, and negative cuts."


class BandEditor[R: TunedSection](Editor[R]):
    is_equalizer = True

    @property
    def band(self) -> TunedSection:
        return self.recipe

    def get_handles(self) -> list[Handle]:
        return [Handle("Frequency", self.recipe.frequency_hz)]

    def scale_q(self, factor: float) -> R:
        q = self.recipe.q
        return self.replace(q=round_significant(clamp(q * factor, min(_MIN_Q, q), max(_MAX_Q, q))))


class _CornerEditor[R: TunedSection](BandEditor[R]):
    labels = (
        ("frequency_hz", "Frequency", "The corner, where the gain is Q: -3 dB for a Q of 0.707."),
        _CORNER_Q,
    )

    def get_handles(self) -> list[Handle]:
        return [Handle("Frequency and Q", self.recipe.frequency_hz, 20 * math.log10(self.recipe.q))]

    def move_handle(self, index: int, frequency_hz: float, gain_db: float) -> R:
        q = 10 ** (clamp(gain_db, -_MAX_GAIN_DB, _MAX_GAIN_DB) / 20)
        return self.replace(frequency_hz=self.clamp_frequency(frequency_hz), q=round_significant(q))


class LowpassEditor(_CornerEditor[special.Lowpass]):
    summary = "Two poles that pass what is below a corner, and fall by 12 dB an octave above it."
    keywords = "high cut biquad"


class HighpassEditor(_CornerEditor[special.Highpass]):
    summary = "Two poles that pass what is above a corner, and fall by 12 dB an octave below it."
    keywords = "low cut rumble biquad"


class _WidthEditor[R: special.Bandpass | special.Notch](BandEditor[R]):
    """The second handle, on the upper -3 dB edge, sets the bandwidth."""

    labels: ClassVar[Sequence[tuple[str, str, str]]] = (_CENTRE, _WIDTH_Q)

    @property
    def _centre_handle_db(self) -> float:
        return 0.0

    def get_handles(self) -> list[Handle]:
        centre = Handle("Frequency", self.recipe.frequency_hz, self._centre_handle_db)
        return [
            centre,
            Handle("Width", self.recipe.compute_edges_hz(self.sample_rate_hz)[1], self.recipe.edge_gain_db),
        ]

    def move_handle(self, index: int, frequency_hz: float, gain_db: float) -> R:
        if index == 0:
            return super().move_handle(index, frequency_hz, gain_db)
        rate_hz = self.sample_rate_hz
        ratio = warp(self.clamp_frequency(frequency_hz), rate_hz) / warp(self.recipe.frequency_hz, rate_hz)
        return self.replace(q=round_significant(1 / clamp(ratio - 1 / ratio, 1 / _MAX_Q, 1 / _MIN_Q)))


class BandpassEditor(_WidthEditor[special.Bandpass]):
    summary = "Two poles that pass one band, with 0 dB at its centre."


class NotchEditor(_WidthEditor[special.Notch]):
    summary = "Removes one frequency, completely or by a set depth, and leaves the rest."
    keywords = "bandstop reject"
    labels = (
        _CENTRE,
        _WIDTH_Q,
        (
            "depth_db",
            "Depth",
            "The attenuation at the centre. Without one, the frequency is removed.",
        ),
    )

    @property
    def _centre_handle_db(self) -> float:
        return max(-(self.recipe.depth_db or math.inf), NOTCH_HANDLE_DB)

    @property
    def has_table_cells(self) -> bool:
        return self.recipe.depth_db is None


class TunedAllpassEditor(BandEditor[special.TunedAllpass]):
    summary = "Turns the phase through 360° around one frequency, and leaves the gain at 0 dB."
    labels = (
        ("frequency_hz", "Frequency", "Where the phase passes -180°."),
        ("q", "Q", "Higher turns the phase over a narrower band."),
    )


class _GainBandEditor[R: GainBand](BandEditor[R]):
    labels = (_MIDPOINT, _GAIN, _CORNER_Q)
    _gain_fraction = 0.5
    """The fraction of `gain_db` that the response has at `frequency_hz`."""

    @property
    def band_gain_db(self) -> float:
        return self.recipe.gain_db

    def get_handles(self) -> list[Handle]:
        band = self.recipe
        return [Handle("Frequency and gain", band.frequency_hz, band.gain_db * self._gain_fraction)]

    def move_handle(self, index: int, frequency_hz: float, gain_db: float) -> R:
        gain_db = round(clamp(gain_db / self._gain_fraction, -_MAX_GAIN_DB, _MAX_GAIN_DB), 2)
        return self.replace(frequency_hz=self.clamp_frequency(frequency_hz), gain_db=gain_db)


class PeakEditor(_GainBandEditor[special.Peak]):
    summary = "Boosts or cuts one band, and leaves the rest."
    keywords = "bell parametric eq equalizer equaliser band"
    labels = (_CENTRE, _GAIN, _WIDTH_Q)
    _gain_fraction = 1.0


class LowShelfEditor(_GainBandEditor[special.LowShelf]):
    summary = "Boosts or cuts everything below a frequency."
    keywords = "bass eq tone"


class HighShelfEditor(_GainBandEditor[special.HighShelf]):
    summary = "Boosts or cuts everything above a frequency."
    keywords = "treble eq tone"


class GainEditor(Editor[special.Gain]):
    summary = "Changes the level at all frequencies, such as to leave room for a boost."
    keywords = "preamp volume polarity"
    labels = (
        ("gain_db", "Gain", "Positive is louder."),
        ("inverted", "Invert polarity", "Multiply by -1 as well."),
    )
    is_equalizer = True

    @property
    def has_table_cells(self) -> bool:
        return not self.recipe.inverted

    def get_edges_hz(self) -> list[float]:
        return []

    def get_handles(self) -> list[Handle]:
        return [Handle("Gain", self.sample_rate_hz / 48, self.recipe.gain_db)]

    def move_handle(self, index: int, frequency_hz: float, gain_db: float) -> special.Gain:
        return self.replace(gain_db=round(clamp(gain_db, -MAX_GAIN_DB, MAX_GAIN_DB), 2))


class DcBlockerEditor(Editor[special.DcBlocker]):
    summary = "Removes a constant offset and slow drift, with one pole."
    keywords = "baseline wander"
    labels = (("frequency_hz", "Cutoff", "Where the gain is -3 dB."),)

    def get_handles(self) -> list[Handle]:
        return [Handle("Cutoff", self.recipe.frequency_hz, HALF_POWER_DB)]


class _SmootherEditor[R: special.Smoother](Editor[R]):
    def get_handles(self) -> list[Handle]:
        cutoff_hz = self.recipe.derive_fields(self.sample_rate_hz)["frequency_hz"]
        return [Handle("Cutoff", cutoff_hz, HALF_POWER_DB)] if cutoff_hz else []

    def move_handle(self, index: int, frequency_hz: float, gain_db: float) -> R:
        moved = self.recipe.with_field("frequency_hz", self.clamp_frequency(frequency_hz))
        if self.recipe.frequency_hz:
            return moved
        seconds = moved.derive_fields(self.sample_rate_hz)["time_constant_seconds"]
        return self.replace(time_constant_seconds=round_significant(seconds))


class SmootherEditor(_SmootherEditor[special.Smoother]):
    summary = "A one-pole lowpass, y += a (x - y), by cutoff or time constant. It does not overshoot."
    keywords = "exponential moving average ema ewma rc leaky integrator first order"
    labels = (
        _SMOOTHER_CUTOFF,
        ("time_constant_seconds", "Time constant", "A step reaches 63 % in this time."),
        UNITY_DC,
    )


class CriticallyDampedEditor(_SmootherEditor[special.CriticallyDamped]):
    summary = "A lowpass of equal real poles, whose step response does not overshoot at any cutoff."
    keywords = "smoothing gaussian synchronous"
    labels = (
        _SMOOTHER_CUTOFF,
        ("time_constant_seconds", "Time constant", "Of each pole."),
        ("order", "Order", "The number of poles. Each adds 6 dB an octave."),
        UNITY_DC,
    )


class HumEditor(Editor[special.HumRemover]):
    summary = "Notches at the mains frequency, 50 or 60 Hz, and its harmonics."
    keywords = "buzz"
    labels = (
        ("frequency_hz", "Mains", "50 or 60 Hz, or as measured."),
        (
            "harmonics",
            "Harmonics",
            "The highest multiple to remove; 1 is the mains frequency alone.",
        ),
        (
            "width_hz",
            "Width",
            "Of each notch, at -3 dB. Wider settles sooner and tolerates drift; narrower spares the signal.",
        ),
        ("odd_only", "Odd harmonics only", "Skip the even multiples."),
        ("aliases", "Notch aliases", "Notch each multiple above Nyquist at its alias, rather than omit it."),
    )

    def get_handles(self) -> list[Handle]:
        mains = Handle("Mains frequency", self._alias_hz, NOTCH_HANDLE_DB)
        edge_hz = min(self._alias_hz + self.recipe.width_hz / 2, self.sample_rate_hz / 2)
        return [mains, Handle("Width", edge_hz, HALF_POWER_DB)]

    def move_handle(self, index: int, frequency_hz: float, gain_db: float) -> special.HumRemover:
        if index:
            return self._replace_width(2 * (frequency_hz - self._alias_hz))
        # An alias moves the mains frequency within its Nyquist zone.
        image_hz = self.sample_rate_hz * round(self.recipe.frequency_hz / self.sample_rate_hz)
        alias_hz = self.clamp_frequency(max(frequency_hz, 1.01 * self.recipe.width_hz))
        mains_hz = image_hz + math.copysign(alias_hz, self.recipe.frequency_hz - image_hz)
        return self.replace(frequency_hz=round_significant(mains_hz, 6))

    @property
    def _alias_hz(self) -> float:
        return float(fold_frequency(self.recipe.frequency_hz, self.sample_rate_hz))

    def scale_q(self, factor: float) -> special.HumRemover:
        return self._replace_width(self.recipe.width_hz / factor)

    def _replace_width(self, width_hz: float) -> special.HumRemover:
        mains_hz = self._alias_hz
        return self.replace(width_hz=round_significant(clamp(width_hz, 1e-3 * mains_hz, 0.5 * mains_hz), 3))
