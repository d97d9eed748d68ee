"""Editors of analog responses and allpass filters. They have no handles."""

from dspcore.special import Allpass, AnalogRecipe, Delay, DelayEqualizer, Emphasis, StandardCurve
from dspcore.special.standard import CURVES
from workbench.editors.editor import Editor, Handle


class StandardCurveEditor(Editor[StandardCurve]):
    summary = "A, C, K or ITU-R 468 weighting, RIAA, or FM and CD emphasis, at any sample rate."
    keywords = "phono vinyl loudness lufs"
    labels = (
        ("curve", "Curve", "A, C, ITU-R 468 and RIAA are 0 dB at 1 kHz, and emphasis is 0 dB at 0 Hz."),
    )
    choices = tuple((name, definition.title) for name, definition in CURVES.items())


class EmphasisEditor(Editor[Emphasis]):
    summary = "De-emphasis or pre-emphasis by its time constant: a slope of 6 dB an octave."
    labels = (
        (
            "time_constant_seconds",
            "Time constant",
            "Where the slope starts, such as 75us for FM broadcast or 750us for narrowband FM.",
        ),
        (
            "shelf_seconds",
            "Levels off at",
            "A shorter time constant at which the slope ends, such as the 15us of 50/15.",
        ),
        ("pre_emphasis", "Pre-emphasis", "Boost the treble instead."),
    )


class AnalogEditor(Editor[AnalogRecipe]):
    summary = "Makes an analog transfer function digital, by matching its gain or by the bilinear transform."
    keywords = "laplace bilinear"
    labels = (
        ("numerator", "Numerator", "Coefficients of s, highest power first."),
        (
            "denominator",
            "Denominator",
            "Coefficients of s, highest power first: 1 1.414 1 is s² + 1.414 s + 1.",
        ),
        (
            "scale_hz",
            "Scale to",
            "For a normalized H(s): the frequency that s = j stands for. Without it, s is in rad/s.",
        ),
        (
            "prewarp_hz",
            "Prewarp at",
            "For the bilinear transform: where the digital response equals the analog one, besides 0 Hz.",
        ),
        (
            "match_magnitude",
            "Match magnitude",
            "Follow the analog gain up to 0.45 of the rate, with at most one more section, instead of "
            "using the bilinear transform. The phase is not matched.",
        ),
    )


class DelayEditor(Editor[Delay]):
    summary = "Delays every frequency alike, such as to align loudspeakers or drivers."
    keywords = "time alignment distance latency fractional"
    labels = (
        ("time_seconds", "Time", "Such as 0.25 ms. Give this, the samples or the distance."),
        ("samples", "Samples", "The delay in samples. An allpass delays by any fraction."),
        ("distance_meters", "Distance", "The path of sound at 343 m/s, in m, cm, mm, ft or in."),
        ("whole_samples", "Round to whole samples", "Round the delay, so that it needs no allpass."),
    )


class AllpassEditor(Editor[Allpass]):
    summary = "Delays by a fraction of a sample, or bends the phase, and leaves the gain at 0 dB."
    labels = (
        (
            "delay_samples",
            "Delay",
            "Of a first-order allpass, at 0 Hz; best from 0.5 to 1.5 samples. Give only one of these.",
        ),
        ("frequency_hz", "Frequency", "Where a first-order allpass has a phase of -90°."),
        (
            "coefficients",
            "Coefficients",
            "a1 to aN of the denominator, without its leading 1. The numerator is their mirror image.",
        ),
    )

    def get_handles(self) -> list[Handle]:
        return [Handle("Frequency", self.recipe.frequency_hz)] if self.recipe.frequency_hz else []


class DelayEqualizerEditor(Editor[DelayEqualizer]):
    summary = "Allpass sections that flatten the group delay of the filters before it, for a linear phase."
    labels = (
        (
            "band_hz",
            "Band",
            "Where the delay is to be flat, such as 0 to 200 Hz. Without it, most of the passband.",
        ),
        ("order", "Order", "Of the allpass. Higher is flatter, and delays more. Or give the variation."),
        (
            "spread_samples",
            "Group-delay variation",
            "The maximum over the band, in samples or as a time. It sets the order.",
        ),
    )
