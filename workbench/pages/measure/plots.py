"""The plots of a measurement: magnitude, phase, impulse response and harmonic distortion."""

import numpy as np

from dspcore.arrays import Floats
from dspcore.measurement import MeasuredResponse, Measurement, MeasurementCheck
from dspcore.measurement.deconvolution import HARMONICS
from workbench.plots.annotations import EVERYWHERE, Boxes
from workbench.plots.axis import LOG_FREQUENCY, Axis, compute_rounded_range
from workbench.plots.curve import Stroke
from workbench.plots.plot import Plot
from workbench.widgets.theme import ColorRole

_HINT = (
    "Connect the output to your device or loudspeaker, and its output or a microphone to the input.\n"
    "Then press Measure. For a device with no sound card, use Save sweep and Open capture."
)
_MAX_DEPTH_DB = 100
_IMPULSE_FLOOR, _MIN_IMPULSE_FRAMES = 0.003, 128
"""The default range ends where the impulse response stays below this fraction of its peak."""


class _FrequencyPlot(Plot):
    """Shades the frequencies that are lost in noise."""

    def __init__(self, y_axis: Axis) -> None:
        super().__init__(LOG_FREQUENCY, y_axis)
        self.noisy_ranges = Boxes(self, opacity=0.16)
        self.set_default_range(x=(10, 24_000))

    def show_response(self, response: MeasuredResponse) -> None:
        self.noisy_ranges.set_boxes([(span, EVERYWHERE) for span in response.list_noisy_ranges()])
        self.set_default_range(x=(response.frequencies_hz[0], response.frequencies_hz[-1]))


class MagnitudePlot(_FrequencyPlot):
    def __init__(self) -> None:
        super().__init__(Axis("Magnitude", "dB"))
        self.noise = self.add_curve("Noise", ColorRole.MUTED, Stroke.THIN, 0.45)
        self.noisy = self.add_curve("Lost in noise", ColorRole.MUTED, Stroke.THIN)
        self.previous = self.add_curve("Previous", ColorRole.THIRD, Stroke.THIN)
        self.measured = self.add_curve("Measured")
        self.expected = self.add_curve("Expected", ColorRole.SECOND, Stroke.DASHED)
        self.set_placeholder(_HINT)
        self.set_default_range(y=(-60, 10))

    def show_response(self, response: MeasuredResponse) -> None:
        super().show_response(response)
        self.set_placeholder("")
        frequencies_hz = response.frequencies_hz
        self.measured.set_data(frequencies_hz, _mask_noise(response, response.gain_db))
        self.noise.set_data(frequencies_hz, response.noise_db)
        self.noisy.clear()
        if not response.is_reliable.all():
            self.noisy.set_data(frequencies_hz, np.where(response.is_reliable, np.nan, response.gain_db))
        self._fit_range()

    def show_previous(self, response: MeasuredResponse | None) -> None:
        self.previous.clear()
        if response:
            self.previous.set_data(response.frequencies_hz, _mask_noise(response, response.gain_db))

    def show_check(self, check: MeasurementCheck | None) -> None:
        self.expected.clear()
        if check:
            self.expected.set_data(check.response.frequencies_hz, check.expected_db)
        self._fit_range()

    def _fit_range(self) -> None:
        levels_db = np.r_[self.measured.y, self.previous.y, self.expected.y]
        if len(levels_db := levels_db[np.isfinite(levels_db)]):
            top_db = levels_db.max()
            levels_db = np.r_[np.maximum(levels_db, top_db - _MAX_DEPTH_DB), top_db + 2, top_db - 10]
            self.set_default_range(y=compute_rounded_range(levels_db, min_span=20))


class PhasePlot(_FrequencyPlot):
    def __init__(self) -> None:
        super().__init__(Axis("Phase", "°"))
        self.measured = self.add_curve("Phase")
        self.set_default_range(y=(-200, 200))

    def show_response(self, response: MeasuredResponse) -> None:
        super().show_response(response)
        degrees = _mask_noise(response, response.phase_degrees)
        wraps = np.flatnonzero(np.abs(np.diff(degrees)) > 180) + 1
        frequencies_hz = np.insert(response.frequencies_hz, wraps, response.frequencies_hz[wraps])
        self.measured.set_data(frequencies_hz, np.insert(degrees, wraps, np.nan))


class DistortionPlot(_FrequencyPlot):
    def __init__(self) -> None:
        super().__init__(Axis("Distortion", "dBc"))
        colors = ColorRole.SECOND, ColorRole.THIRD, ColorRole.FOURTH, ColorRole.MUTED
        strokes = Stroke.THIN, Stroke.DASHED, Stroke.DOTTED, Stroke.DASH_DOT
        self.total = self.add_curve("THD")
        self.harmonics = [
            self.add_curve(f"H{order}", color, stroke)
            for order, color, stroke in zip(HARMONICS, colors, strokes, strict=True)
        ]
        self.set_default_range(y=(-120, 0))

    def show_response(self, response: MeasuredResponse) -> None:
        super().show_response(response)
        rows_db = 20 * np.log10(response.distortion_percent / 100), *response.harmonics_db
        for curve, levels_db in zip((self.total, *self.harmonics), rows_db, strict=True):
            curve.clear()
            if not np.isnan(levels_db).all():
                curve.set_data(response.frequencies_hz, levels_db)
        self.set_placeholder("" if len(self.total.x) else "No harmonic is above the noise.")
        self.set_default_range(y=compute_rounded_range(np.r_[self.total.y, -100, -20], min_span=20))


class ImpulsePlot(Plot):
    def __init__(self) -> None:
        super().__init__(Axis("Time", "s"), Axis("Impulse response"))
        self.response = self.add_curve("Impulse response", stroke=Stroke.THIN)
        self.set_default_range(x=(-0.001, 0.01), y=(-1, 1))

    def show_measurement(self, measurement: Measurement) -> None:
        samples, rate_hz = measurement.impulse_response, measurement.sample_rate_hz
        peak_s, peak = measurement.delay_s or 0, np.abs(samples).max()
        indices = np.arange(len(samples)) - measurement.peak_index
        self.response.set_data(peak_s + indices / rate_hz, samples)
        first, last = indices[np.abs(samples) >= _IMPULSE_FLOOR * peak][[0, -1]]
        last = max(1.2 * last, _MIN_IMPULSE_FRAMES)
        self.set_default_range(
            x=(peak_s + min(first, -last / 10) / rate_hz, peak_s + last / rate_hz),
            y=compute_rounded_range(samples, min_span=peak),
        )


def _mask_noise(response: MeasuredResponse, values: Floats) -> Floats:
    return np.where(response.is_reliable, values, np.nan)
