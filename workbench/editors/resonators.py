"""Editors of resonators and comb filters."""

import math
from dataclasses import replace

from dspcore.design.parametric import clamp, round_significant
from dspcore.filters.delay_line import MAX_DELAY_SAMPLES
from dspcore.special import Comb, Goertzel, InverseComb, PluckedString, Resonator, Separator
from dspcore.special.combs import MIN_FRACTIONAL_DELAY, FeedbackLoop
from dspcore.special.plucked_string import (
    MAX_STRING_DELAY,
    MAX_STRING_RADIUS,
    MIN_STRING_DELAY,
    MIN_STRING_RADIUS,
)
from workbench.editors.editor import NOTCH_HANDLE_DB, Editor, Handle

_INFINITE_PEAK_HANDLE_DB = 20.0

_NORMALIZED = "normalized", "Peak at 0 dB", "Scale the filter so that it never amplifies."
_DELAY_HELP = "In samples (480), as a time (10 ms) or as a pitch (100 Hz). An allpass tunes any fraction."
_DECAY_LABELS = (
    ("feedback", "Feedback", "The loop gain, R^L. Give this or the radius."),
    ("radius", "Radius", "The pole radius, R: the decay factor for each sample. Give this or the feedback."),
)


class _OscillatorEditor[R: Resonator | Goertzel](Editor[R]):
    @property
    def oscillation_hz(self) -> float:
        return self.recipe.frequency_hz


class ResonatorEditor(_OscillatorEditor[Resonator]):
    summary = "Two poles that ring at one frequency: for ever at radius 1, as an oscillator does."
    keywords = "sine"
    labels = (
        ("frequency_hz", "Frequency", "The angle of the poles."),
        ("radius", "Radius", "Of the poles. Below 1 the ringing dies away."),
        _NORMALIZED,
    )

    def get_handles(self) -> list[Handle]:
        gain_db = _INFINITE_PEAK_HANDLE_DB if self.recipe.radius == 1 else None
        return [Handle("Frequency", self.recipe.frequency_hz, gain_db)]

    def scale_q(self, factor: float) -> Resonator:
        if self.recipe.radius == 1 and factor >= 1:
            return self.recipe
        damping = clamp(max(1 - self.recipe.radius, 1e-6) / factor, 1e-6, 0.9)
        return self.replace(radius=round(1 - round_significant(damping, 3), 9))


class GoertzelEditor(_OscillatorEditor[Goertzel]):
    summary = "The recursion that measures one frequency of a block, at one multiplication a sample."
    keywords = "dtmf"
    labels = (
        ("frequency_hz", "Frequency", "The frequency to measure."),
        (
            "block_samples",
            "Block length",
            "If given, the frequency moves to the nearest bin of a DFT of this many samples.",
        ),
    )

    def get_handles(self) -> list[Handle]:
        return [Handle("Frequency", self.recipe.frequency_hz, _INFINITE_PEAK_HANDLE_DB)]


class _LoopEditor[R: FeedbackLoop](Editor[R]):
    def scale_q(self, factor: float) -> R:
        if self.recipe.loop_gain == 1 and factor >= 1:
            return self.recipe
        return _replace_loop_gain(self.recipe, 1 - (1 - self.recipe.loop_gain) / factor)


class CombEditor(_LoopEditor[Comb]):
    summary = "Feeds a delay back: an echo when it is long, and a string or a tube when it is short."
    keywords = "echo reverb flanger"
    labels = (
        ("delay_samples", "Delay", _DELAY_HELP),
        *_DECAY_LABELS,
        (
            "inverted",
            "Invert the echo",
            "Resonate an octave lower and at odd harmonics only, as a tube closed at one end does.",
        ),
        _NORMALIZED,
    )

    def get_handles(self) -> list[Handle]:
        comb = self.recipe
        first_hz = min(comb.first_harmonic / comb.delay_samples, 0.5) * self.sample_rate_hz
        if comb.normalized or comb.loop_gain == 1:
            return [Handle("First resonance", first_hz, 0.0)]
        return [Handle("First resonance and feedback", first_hz, -20 * math.log10(1 - comb.loop_gain))]

    def move_handle(self, index: int, frequency_hz: float, gain_db: float) -> Comb:
        comb = _tune_delay(self, "delay_samples", frequency_hz / self.recipe.first_harmonic)
        if comb.normalized or self.recipe.loop_gain == 1:
            return comb
        return _replace_loop_gain(comb, 1 - 10 ** (-max(gain_db, 0) / 20))


class InverseCombEditor(Editor[InverseComb]):
    summary = "Subtracts a delayed copy, which removes any signal that repeats with that period."
    labels = (("delay_samples", "Delay", _DELAY_HELP),)

    def get_handles(self) -> list[Handle]:
        return [
            Handle("First null", self.sample_rate_hz / max(self.recipe.delay_samples, 2), NOTCH_HANDLE_DB)
        ]

    def move_handle(self, index: int, frequency_hz: float, gain_db: float) -> InverseComb:
        return _tune_delay(self, "delay_samples", frequency_hz)


class SeparatorEditor(_LoopEditor[Separator]):
    summary = "Keeps a signal of one period and removes a signal of another."
    labels = (
        ("delay_samples", "Keep period", _DELAY_HELP),
        ("reject_delay_samples", "Reject period", _DELAY_HELP),
        *_DECAY_LABELS,
    )

    def get_handles(self) -> list[Handle]:
        kept = Handle("Kept period", self.sample_rate_hz / max(self.recipe.delay_samples, 2), 0.0)
        rejected_hz = self.sample_rate_hz / max(self.recipe.reject_delay_samples, 2)
        return [kept, Handle("Rejected period", rejected_hz, NOTCH_HANDLE_DB)]

    def move_handle(self, index: int, frequency_hz: float, gain_db: float) -> Separator:
        return _tune_delay(self, "reject_delay_samples" if index else "delay_samples", frequency_hz)


class PluckedStringEditor(Editor[PluckedString]):
    summary = "A comb with a lowpass in its loop, so that overtones decay faster, and an allpass to tune it."
    keywords = "karplus-strong guitar"
    labels = (
        ("delay_samples", "Delay L", "In whole samples. The lowpass adds half a sample to the loop."),
        ("radius", "Radius R", "The decay factor for each sample. The loop gain is R^L."),
        ("allpass", "Allpass a", "If given, an allpass adds (1 - a) / (1 + a) samples to the loop."),
    )

    def get_handles(self) -> list[Handle]:
        return [Handle("Fundamental", float(self.recipe.find_resonances_hz(self.sample_rate_hz)[0]))]

    def move_handle(self, index: int, frequency_hz: float, gain_db: float) -> PluckedString:
        """Without the allpass the pitch moves in whole samples. With it, its delay is from 0.5 to 1.5."""
        period = self.sample_rate_hz / self.clamp_frequency(frequency_hz)
        delay = round(
            clamp(period - (0.5 if self.recipe.allpass is None else 1.5), MIN_STRING_DELAY, MAX_STRING_DELAY)
        )
        if self.recipe.allpass is None:
            return self.replace(delay_samples=delay)
        fraction = clamp(period - 0.5 - delay, 0.5, 1.5)
        return self.replace(delay_samples=delay, allpass=round((1 - fraction) / (1 + fraction), 4))

    def scale_q(self, factor: float) -> PluckedString:
        damping = round_significant((1 - self.recipe.radius) / factor, 3)
        return self.replace(radius=clamp(round(1 - damping, 10), MIN_STRING_RADIUS, MAX_STRING_RADIUS))


def _tune_delay[R: FeedbackLoop | InverseComb](editor: Editor[R], field: str, frequency_hz: float) -> R:
    """Set `field` to one period. An integer delay stays an integer, so that a drag adds no allpass."""
    delay = min(editor.sample_rate_hz / max(frequency_hz, 1e-30), MAX_DELAY_SAMPLES)
    if getattr(editor.recipe, field) % 1 == 0:
        return editor.replace(**{field: float(max(round(delay), 1))})
    return editor.replace(**{field: round(max(delay, MIN_FRACTIONAL_DELAY), 3)})


def _replace_loop_gain[R: FeedbackLoop](loop: R, loop_gain: float) -> R:
    """Set whichever of `radius` and `feedback` is specified."""
    loop_gain = round(1 - round_significant(clamp(1 - loop_gain, 1e-5, 0.99), 3), 8)
    if loop.radius is None:
        return replace(loop, feedback=loop_gain)
    return replace(loop, radius=round(1 - round_significant(1 - loop_gain ** (1 / loop.delay_samples)), 15))
