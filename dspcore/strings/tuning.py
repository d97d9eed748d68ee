"""The feedback loop that sounds one key, and how each model tunes it.

    y = F(z) (x + gain z^-L y),   so   H(z) = F(z) / (1 - gain z^-L F(z)),

where F is the lowpass times the allpass. Neither ever amplifies, so the loop is stable if |gain| < 1.

The plucked model: K. Karplus and A. Strong, "Digital synthesis of plucked-string and drum timbres", Computer
Music Journal 7(2), 1983. The allpass that tunes it: D. A. Jaffe and J. O. Smith, "Extensions of the
Karplus-Strong plucked-string algorithm", in the same issue.
"""

import cmath
import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from dspcore.arrays import Complexes, Floats
from dspcore.errors import SpecError
from dspcore.filters import Biquad
from dspcore.filters.loop_roots import find_filtered_loop_poles
from dspcore.pitch import KEYS, compute_cents, key_pitch_hz, note_name, validate_key
from dspcore.strings.tone import Instrument, Model, Tone, check_tone
from dspcore.units import format_frequency
from dspcore.validation import as_real_array, validate_range

MIN_AUDIO_RATE_HZ, MAX_AUDIO_RATE_HZ = 8_000, 384_000
NEPERS_IN_60_DB = math.log(1000)

_AVERAGE = Biquad(0.5, 0.5)
_RESOLVED_PEAK_COUNT, _FLANK_TURNS = 24, np.array([0.001, 0.004, 0.012, 0.03, 0.06, 0.11, 0.18, 0.27, 0.38])

_MIN_PERIOD_SAMPLES = {Instrument.STRING: 3, Instrument.TUBE: 4}
"""Below these the loop is too short for a whole sample of delay and a well-damped allpass."""

_MAX_LOWPASS_FRACTION = 0.7
"""Of the fundamental's loss on each pass. The rest is left to the gain, which so stays below 1."""


@dataclass(frozen=True, kw_only=True)
class Loop:
    """The filter that sounds one key: a delay, a gain, and at most a lowpass and an allpass. See `tune`.

    Attributes:
        sample_rate_hz: The rate at which it runs.
        target_hz: The requested pitch.
        delay_samples: L, the whole samples of delay.
        gain: Applied on each pass. It is negative in a tube.
        lowpass: One zero or one pole, or None.
        allpass: The a of the fractional delay (a + z^-1) / (1 + a z^-1), or None.
    """

    sample_rate_hz: float
    target_hz: float
    delay_samples: int
    gain: float
    lowpass: Biquad | None = None
    allpass: float | None = None

    @property
    def fraction_samples(self) -> float:
        """The allpass's delay at 0 Hz: delta = (1 - a) / (1 + a)."""
        return 0.0 if self.allpass is None else (1 - self.allpass) / (1 + self.allpass)

    @cached_property
    def section(self) -> Biquad:
        """F(z): the lowpass and the allpass as one section."""
        low, a = self.lowpass or Biquad(1), self.allpass
        if a is None:
            return low
        return Biquad(a * low.b0, low.b0 + a * low.b1, low.b1, low.a1 + a, low.a1 * a)

    @property
    def pitch_hz(self) -> float:
        """The frequency at which the fundamental really rings."""
        return self._fundamental.imag * self.sample_rate_hz / math.tau

    @property
    def error_cents(self) -> float:
        """How far `pitch_hz` is above `target_hz`."""
        return compute_cents(self.pitch_hz, self.target_hz)

    @property
    def decay_s(self) -> float:
        """The time in which the fundamental really falls by 60 dB."""
        return -NEPERS_IN_60_DB / (self._fundamental.real * self.sample_rate_hz)

    def response(self, frequencies_hz: ArrayLike) -> Complexes:
        """The complex H from the pluck to the sound, at each of `frequencies_hz`.

        Raises:
            SpecError: If they are not real numbers.
        """
        normalized_frequencies = as_real_array(frequencies_hz, "frequencies_hz") / self.sample_rate_hz
        section = self.section.response(normalized_frequencies)
        return np.asarray(
            section
            / (1 - self.gain * np.exp(-2j * np.pi * normalized_frequencies * self.delay_samples) * section)
        )

    def compute_roots(self) -> tuple[Complexes, Complexes]:
        """The poles and the zeros of H, without those at the origin."""
        zeros = self.section.zeros()
        poles = find_filtered_loop_poles(self.delay_samples, self.gain, self.section)
        return poles, zeros[(zeros != 0) & np.isfinite(zeros)]

    def compute_gain_curve(self) -> tuple[Floats, Floats]:
        """Frequencies in Hz and |H| in dB, with a point on every peak however narrow it is."""
        normalized_frequencies = np.linspace(0, 0.5, 4096, endpoint=False)
        turns = (
            normalized_frequencies * self.delay_samples
            - self.section.phase(normalized_frequencies) / math.tau
            + (self.gain < 0) / 2
        )
        # H peaks where a pass lags by whole turns. Only the lower peaks are far enough apart to show a shape.
        flank_turns = np.add.outer(
            np.arange(_RESOLVED_PEAK_COUNT), np.r_[-_FLANK_TURNS, _FLANK_TURNS]
        ).ravel()
        grid_turns = np.union1d(np.r_[turns[0] + _FLANK_TURNS, flank_turns], np.arange(0, turns[-1], 0.5))
        grid_turns = grid_turns[(grid_turns > turns[0]) & (grid_turns < turns[-1])]
        frequencies_hz = np.interp(grid_turns, turns, normalized_frequencies) * self.sample_rate_hz
        return frequencies_hz, 20 * np.log10(np.abs(self.response(frequencies_hz)))

    @cached_property
    def _fundamental(self) -> complex:
        """The logarithm s of the fundamental's pole, by Newton's method on log(gain e^-Ls F(e^s)) = 0."""
        f, s = self.section, 1j * math.tau * self.target_hz / self.sample_rate_hz
        for _ in range(50):
            q = cmath.exp(-s)
            numerator, denominator = f.b0 + q * (f.b1 + q * f.b2), 1 + q * (f.a1 + q * f.a2)
            delay = self.delay_samples + q * (
                (f.b1 + 2 * q * f.b2) / numerator - (f.a1 + 2 * q * f.a2) / denominator
            )
            step = cmath.log(self.gain * cmath.exp(-self.delay_samples * s) * numerator / denominator) / delay
            s += step
            if abs(step) < 1e-14:
                break
        return s


def check_audio_rate(sample_rate_hz: float) -> None:
    validate_range(
        sample_rate_hz, MIN_AUDIO_RATE_HZ, MAX_AUDIO_RATE_HZ, "sample_rate_hz", "sample rate", "Hz"
    )


def compute_min_rate_hz(key: int, tone: Tone) -> float:
    """The lowest sample rate at which `key` can be tuned."""
    pitch_hz = key_pitch_hz(key, concert_pitch_hz=tone.concert_pitch_hz)
    return pitch_hz * _MIN_PERIOD_SAMPLES[tone.instrument]


def get_playable_keys(tone: Tone, *, sample_rate_hz: float) -> range:
    """All 88 from 22.05 kHz up. Lower rates lose the top ones."""
    check_audio_rate(sample_rate_hz)
    return KEYS[: sum(compute_min_rate_hz(key, tone) <= sample_rate_hz for key in KEYS)]


def tune(key: int, tone: Tone, *, sample_rate_hz: float) -> Loop:
    """Design the loop that sounds a key.

    Args:
        key: A MIDI note number, from 21 (A0) to 108 (C8).
        tone: The model, instrument, decay, brightness and concert pitch.
        sample_rate_hz: From 8 to 384 kHz.

    Raises:
        SpecError: If an argument is out of range or of the wrong type, or the key is too high for the rate.
    """
    validate_key(key)
    check_tone(tone)
    check_audio_rate(sample_rate_hz)
    return _design_loop(key, tone, sample_rate_hz)


@lru_cache(maxsize=4 * len(KEYS))
def _design_loop(key: int, tone: Tone, sample_rate_hz: float) -> Loop:
    if (min_rate_hz := compute_min_rate_hz(key, tone)) > sample_rate_hz:
        raise SpecError(
            f"{note_name(key)} is too high for a sample rate of {format_frequency(sample_rate_hz)}. "
            f"Use {format_frequency(math.ceil(min_rate_hz))} or more.",
            "sample_rate_hz",
        )
    pitch_hz = key_pitch_hz(key, concert_pitch_hz=tone.concert_pitch_hz)
    sign, passes_per_period = (-1, 2) if tone.instrument is Instrument.TUBE else (1, 1)
    length = sample_rate_hz / pitch_hz / passes_per_period
    loss_per_sample = NEPERS_IN_60_DB / (tone.decay_s * sample_rate_hz)

    def make_loop(delay: int, lowpass: Biquad | None = None, allpass: float | None = None) -> Loop:
        """With the gain R^L, which would give the requested decay if the filters had no loss."""
        return Loop(
            sample_rate_hz=sample_rate_hz,
            target_hz=pitch_hz,
            delay_samples=delay,
            gain=sign * math.exp(-loss_per_sample * delay),
            lowpass=lowpass,
            allpass=allpass,
        )

    match tone.model:
        case Model.COMB:
            return make_loop(round(length))
        case Model.PLUCKED:
            return make_loop(round(length - 0.5), _AVERAGE)
        case Model.TUNABLE:
            # Delta runs from 0.5 to 1.5, since near 0 the allpass's pole is on the unit circle.
            delay = math.floor(length - 1)
            delta = length - 0.5 - delay
            return make_loop(delay, _AVERAGE, (1 - delta) / (1 + delta))
        case Model.EXACT:
            angle = math.tau * pitch_hz / sample_rate_hz
            lowpass_loss = loss_per_sample * length * _compute_lowpass_fraction(pitch_hz, tone.brightness)
            lowpass = _design_one_pole_lowpass(angle, lowpass_loss)
            log_pole = complex(-loss_per_sample, angle)
            lowpass_response = lowpass.b0 / (1 + lowpass.a1 * cmath.exp(-log_pole))
            remaining_delay = length + cmath.phase(lowpass_response) / angle
            # Leave the allpass about one sample. On the shortest loops, a full 1.5 is half a turn.
            delay = math.floor(remaining_delay - 0.5 + 0.25 * (angle / math.pi) ** 2)
            allpass, gain = _solve_allpass_and_gain(
                log_pole, sign * lowpass_response * cmath.exp(-delay * log_pole)
            )
            return replace(make_loop(delay, lowpass, allpass), gain=sign * gain)


def _compute_lowpass_fraction(pitch_hz: float, brightness: float) -> float:
    """The fraction of the fundamental's loss that is due to the lowpass.

    As on a real string, a partial at f should decay at a rate that grows as 1 + (f / corner)^2. For keys
    above the corner that would leave the gain almost nothing, so the fraction approaches a maximum.
    """
    corner_hz = 300 * math.pow(32, brightness)
    return 1 / (1 / _MAX_LOWPASS_FRACTION + (corner_hz / pitch_hz) ** 2)


def _design_one_pole_lowpass(angle: float, loss_nepers: float) -> Biquad:
    """(1 - c) / (1 - c z^-1), whose power gain is 1 / (1 + k sin^2(angle / 2)) with k = 4c / (1 - c)^2.

    A pole, because a zero as in (1 + z^-1) / 2 cannot attenuate a low key's overtones enough on each pass.
    """
    k = math.expm1(2 * loss_nepers) / math.sin(angle / 2) ** 2
    c = k / (1 + math.sqrt(1 + k)) ** 2
    return Biquad(1 - c, 0, 0, -c)


def _solve_allpass_and_gain(log_pole: complex, response: complex) -> tuple[float, float]:
    """The real a and g for which g response (a + q) / (1 + a q) = 1, with q = 1 / pole.

    The product is real where Im[response (a + q) (1 + a q*)] = 0. That is a quadratic in a, whose smaller
    root is the stable allpass. Then g sets the magnitude.
    """
    q = cmath.exp(-log_pole)
    square, linear, constant = (
        (response * q.conjugate()).imag,
        response.imag * (1 + abs(q) ** 2),
        (response * q).imag,
    )
    root = math.copysign(math.sqrt(linear**2 - 4 * square * constant), linear)
    a = -2 * constant / (linear + root)
    return a, abs((1 + a * q) / (response * (a + q)))
