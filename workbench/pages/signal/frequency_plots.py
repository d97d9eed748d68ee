"""The signal's spectrum in each version, and the magnitude response of each version."""

import math

import numpy as np

from dspcore.analysis.envelope import Quantity, compute_envelope
from dspcore.analysis.spectrum import compute_bin_frequencies_hz
from dspcore.arrays import Floats
from workbench.pages.signal.clip import Version
from workbench.pages.signal.session import Session
from workbench.pages.signal.spectra import Spectra
from workbench.pages.signal.time_plot import STALE_OPACITY, STYLES
from workbench.plots.axis import LOG_FREQUENCY, Axis
from workbench.plots.curve import Stroke
from workbench.plots.plot import Plot
from workbench.widgets.refresher import Refresher

_RANGE_DB = 160
_FLOOR_MARGIN_DB = 60


def _round_up_db(level_db: float) -> float:
    return 10.0 * math.ceil(level_db / 10 + 0.2)


class SpectrumPlot(Plot):
    def __init__(self, session: Session) -> None:
        super().__init__(LOG_FREQUENCY, Axis("Level", "dB"), "Spectrum")
        self._session = session
        self._levels_db: dict[Version, Floats] = {}
        self.version_curves = {version: self.add_curve(version, *style) for version, style in STYLES.items()}
        # Dashes are slow to draw along a noisy curve, and illegible there.
        self.version_curves[Version.ZERO_PHASE].stroke = Stroke.THIN
        self._refresher = Refresher(self, self._sample, self.zoomed)

    def show_spectra(self, spectra: Spectra | None) -> None:
        self._levels_db = spectra.spectrum_db if spectra else {}
        if spectra:
            self.title = "Selection" if self._session.selection else "Spectrum"
            if len(names := self._session.clip.channel_names) > 1:
                self.title += f", {names[self._session.channel]}"
            self.title += ", sampled" * spectra.is_sampled
            max_db = _round_up_db(max(float(levels.max()) for levels in self._levels_db.values()))
            # From the original alone, so that the scale is fixed while the design is edited.
            floor_db = np.percentile(self._levels_db[Version.ORIGINAL], 10) - _FLOOR_MARGIN_DB
            self.set_default_range(
                y=(max(_round_up_db(min(floor_db, max_db - _RANGE_DB / 2)), max_db - _RANGE_DB), max_db)
            )
        self._refresher.request()

    def _sample(self) -> None:
        """Plot the maximum bin in each column of pixels, so that narrow tones stay visible."""
        frame = self.frame
        for version, curve in self.version_curves.items():
            if (levels := self._levels_db.get(version)) is None:
                curve.clear()
                continue
            frequencies_hz = compute_bin_frequencies_hz(2 * len(levels) - 2, self._session.sample_rate_hz)
            first, last = np.searchsorted(frequencies_hz, frame.x_range)
            visible = slice(min(max(first - 1, self.x_axis.log), len(frequencies_hz) - 1), last + 2)
            frequencies_hz, levels = frequencies_hz[visible], levels[visible]
            columns = np.floor(frame.to_x_pixels(frequencies_hz))
            order = np.lexsort((-levels, columns))
            peak_indexes = order[np.unique(columns[order], return_index=True)[1]]
            curve.opacity = 1 if self._session.is_current(version) else STALE_OPACITY
            curve.set_data(frequencies_hz[peak_indexes], levels[peak_indexes])


class VersionResponsePlot(Plot):
    def __init__(self, session: Session) -> None:
        super().__init__(LOG_FREQUENCY, Axis("Gain", "dB"), "Response")
        self._session = session
        self.causal = self.add_curve("Causal |H|", *STYLES[Version.CAUSAL])
        self.zero_phase = self.add_curve("Zero-phase |H|²", *STYLES[Version.ZERO_PHASE])
        self._drawn: object = None
        Refresher(self, self._sample, self.zoomed, session.buffers_changed)

    def _sample(self) -> None:
        session, design = self._session, self._session.document.channel_design
        if self._drawn == (
            key := (design, self.frame.x_range, session.visible_versions, session.is_rate_matched)
        ):
            return
        self._drawn, realization = key, session.document.evaluation.realization
        self.set_dimmed(not session.is_rate_matched)
        low_hz, high_hz = max(self.frame.x_range[0], 0), min(self.frame.x_range[1], design.sample_rate_hz / 2)
        peaks_db = []
        for curve, version, filter, passes in (
            (self.causal, Version.CAUSAL, realization.filter if realization else None, 1),
            (self.zero_phase, Version.ZERO_PHASE, design.filter, 2),
        ):
            if filter is None or version not in session.visible_versions or low_hz >= high_hz:
                curve.clear()
                continue
            gain = compute_envelope(filter, Quantity.GAIN_DB, low_hz, high_hz, logarithmic=self.x_axis.log)
            curve.set_data(
                gain.frequencies_hz, passes * gain.upper, None if gain.is_exact else passes * gain.lower
            )
            peaks_db.append(passes * float(gain.upper.max()))
        max_db = _round_up_db(min(max([0, *peaks_db]), 120))
        self.set_default_range(y=(max_db - _RANGE_DB, max_db))
