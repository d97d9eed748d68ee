"""The editor of a resampler."""

from typing import Any

from dspcore.multirate import Resampler
from workbench.editors.editor import Editor, Panels


class ResamplerEditor(Editor[Resampler]):
    summary = "Changes the sample rate with the fewest multiplies that keep aliases and images out."
    keywords = (
        "decimate decimator decimation downsample upsample interpolator interpolation polyphase cic pdm"
    )
    panels = Panels.PARAMETERS | Panels.PLANS
    labels = (
        ("output_rate_hz", "Output rate", "The filters after this one run at this rate."),
        ("pass_hz", "Passband edge", "The highest frequency to keep. Empty: 0.4 of the lower rate."),
        (
            "stop_hz",
            "Stopband edge",
            "Empty: half the lower rate, so that nothing aliases. The lower rate minus the passband edge "
            "costs less, and lets aliases into the transition band only.",
        ),
        ("ripple_db", "Ripple", "Peak to peak, in the passband."),
        ("attenuation_db", "Attenuation", "Of every alias and image in the stopband."),
        (
            "nonlinear_phase",
            "Allow nonlinear phase",
            "IIR halfbands and minimum-phase FIR stages cost less and delay less, but distort waveforms.",
        ),
        ("cic", "Allow CIC stages", "In fixed point they need no multiplies, but add in wide registers."),
    )

    def replace(self, **changes: Any) -> Resampler:
        """Another spec has other plans, so the cheapest is used again."""
        recipe = super().replace(**changes)
        return recipe if recipe == self.recipe else recipe.with_field("plan", 1)

    def get_edges_hz(self) -> list[float]:
        return list(self.recipe.spec.get_edges_hz(self.sample_rate_hz))
