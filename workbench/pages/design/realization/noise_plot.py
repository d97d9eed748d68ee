"""The spectrum of the round-off noise at the output, from the bit-true simulation."""

import numpy as np

from dspcore import Design, Stability, TargetError, realize
from dspcore.progress import Progress
from dspcore.realization.verdict.simulation import NoiseSpectrum, estimate_noise_spectrum
from workbench.model.document import Document
from workbench.pages.design.realization.view_helpers import compute_on_change
from workbench.plots.axis import Axis
from workbench.plots.curve import Stroke
from workbench.plots.plot import Plot
from workbench.widgets.theme import ColorRole


class NoisePlot(Plot):
    def __init__(self, document: Document) -> None:
        super().__init__(Axis("Frequency", "Hz", log=True), Axis("Noise", "dBFS/Hz"), "Round-off noise")
        self._document = document
        self.floor = self.add_curve("One rounding", ColorRole.MUTED, Stroke.DASHED)
        self.noise = self.add_curve("Output", ColorRole.SECOND, Stroke.THIN)
        self.set_placeholder("Simulating…")
        compute_on_change(self, document, _measure_spectrum, self._show_spectrum)

    def _show_spectrum(self, result: NoiseSpectrum | str) -> None:
        self.set_placeholder(result if isinstance(result, str) else "")
        self.link.set_sample_rate(self._document.channel_design.filter.output_rate_hz)
        if isinstance(result, str):
            self.noise.clear()
            self.floor.clear()
        else:
            span = float(result.frequencies_hz[0]), float(result.frequencies_hz[-1])
            self.noise.name = f"Output, {result.total_dbfs:.0f} dBFS total"
            self.noise.set_data(result.frequencies_hz, result.density_db)
            self.floor.set_data(span, [result.floor_db] * 2)
            levels_db = np.append(result.density_db, result.floor_db)
            self.set_default_range(
                span, (max(levels_db.min(), levels_db.max() - 140) - 6, levels_db.max() + 6)
            )


def _measure_spectrum(design: Design, _: Progress) -> NoiseSpectrum | str:
    try:
        realization = realize(design)
    except TargetError:
        return "The filter cannot be realized on this target."
    if realization.filter.stability is not Stability.STABLE:
        return "Only a stable filter has stationary round-off noise."
    spectrum = estimate_noise_spectrum(realization)
    return spectrum if np.isfinite(spectrum.total_dbfs) else "No round-off noise can be measured."
