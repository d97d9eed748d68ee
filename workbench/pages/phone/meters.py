"""The eight Goertzel filters' levels, with the limits that the receiver applies to two of them."""

from collections.abc import Sequence

import numpy as np

from dspcore.arrays import Floats
from dspcore.dtmf.keys import TONES_HZ
from dspcore.dtmf.readings import BankReading
from dspcore.units import format_frequency, format_quantity
from workbench.plots.annotations import Boxes, Text
from workbench.plots.axis import Axis
from workbench.plots.cursors import Readings
from workbench.plots.curve import Curve, Markers, Shape, Stroke
from workbench.plots.plot import Plot
from workbench.widgets.fields import localize_number
from workbench.widgets.labels import set_accessible_text
from workbench.widgets.theme import ColorRole

MIN_DBM0, MAX_DBM0 = -80.0, 10.0
_TITLE = "Goertzel meters"
# Half-widths, as frequency ratios. Adjacent tones are 10.5 % apart.
_BAR_RATIO, _LIMIT_RATIO = 1.03, 1.05
_TONES = np.array(TONES_HZ)


class Meters(Plot):
    """The bars show `reading`: the one that is held or, without one, the live one."""

    def __init__(self) -> None:
        x_axis = Axis("Coefficient 2 cos ω and frequency", "Hz", log=True)
        super().__init__(x_axis, Axis("Level", "dBm0"), _TITLE)
        self.x_tick_line_count = 2
        self.reading: BankReading | None = None
        self._held: BankReading | None = None
        self.tick_labels: list[str] = []
        self._sample_rate_hz: float | None = None
        self.other_bars, self.pair_bars = Boxes(self, ColorRole.MUTED, 0.3), Boxes(self, opacity=0.75)
        self.levels = Markers(self, "Level", Shape.DOT, ColorRole.MUTED)
        self.threshold = self.add_curve("Threshold", ColorRole.TEXT, Stroke.DASHED)
        self.twist_limit = self.add_curve("Twist limit", ColorRole.TEXT, Stroke.DOTTED)
        self.live = self.add_curve("", ColorRole.ACCENT, Stroke.THIN)
        self.live.is_exported = False
        self._labels = [Text(self, anchor=(0.5, 0)) for _ in TONES_HZ]
        self.set_default_range((TONES_HZ[0] / 1.07, TONES_HZ[-1] * 1.07), (MIN_DBM0, MAX_DBM0))
        self.setMinimumSize(62 * self.fontMetrics().horizontalAdvance("0"), 11 * self.fontMetrics().height())
        set_accessible_text(
            self,
            _TITLE,
            "The level at each keypad frequency during the last or the selected event. The receiver tests "
            "only the strongest row and column, each against the limit that is drawn on its bar.",
        )

    def hold(self, reading: BankReading | None) -> None:
        self._held = reading
        self._show_bars(reading)

    def show_live(self, reading: BankReading | None) -> None:
        """None means that the stream has ended."""
        is_audible = reading is not None and reading.levels_dbm0.max() > MIN_DBM0
        if reading is not None and is_audible:
            _set_segments(self.live, range(len(TONES_HZ)), reading.levels_dbm0, _LIMIT_RATIO)
        else:
            self.live.clear()
        if self._held is None and (is_audible or self.reading is not None):
            self._show_bars(reading if is_audible else None)

    def show_bank(self, reading: BankReading) -> None:
        """Label the filters with the block length and the coefficients of the bank that made `reading`."""
        if (rate_hz := reading.sample_rate_hz) != self._sample_rate_hz:
            self._sample_rate_hz = rate_hz
            self.tick_labels = [
                f"{localize_number(f'{coefficient:.3f}').replace('-', '−')}\n{tone_hz:g}"
                for tone_hz, coefficient in zip(TONES_HZ, reading.coefficients, strict=True)
            ]
            ticks = list(zip(self.x_axis.to_view(_TONES).tolist(), self.tick_labels, strict=True))
            self.plot_item.getAxis("bottom").setTicks([ticks])
            duration = format_quantity(reading.block_samples / rate_hz, "s", 3)
            self.set_note(
                f"Block length N = {reading.block_samples} at {format_frequency(rate_hz)} ({duration}). "
                "Grey bars are not tested."
            )

    def synchronize(self) -> None:
        """Only a figure names the key, since each new title rebuilds the legend, which is slow."""
        event = self.reading.event if self.reading and self.is_exporting else None
        if (title := f"{_TITLE}, key {event.key}" if event else _TITLE) != self.title:
            self.title = title
        super().synchronize()

    def read_curves(self, x: float) -> Readings:
        """Read the nearest filter, and the limit that applies to it."""
        if (reading := self.reading) is None:
            return []
        tone = _find_nearest_tone(x)
        limits = zip(reading.pair, (self.threshold, self.twist_limit), reading.pair_limits_dbm0, strict=True)
        return [
            (self.levels, float(reading.levels_dbm0[tone])),
            *((curve, limit) for index, curve, limit in limits if index == tone),
        ]

    def format_readout(self, x: float, y: float) -> str:
        return super().format_readout(self.snap_cursor(x), y)

    def snap_cursor(self, x: float) -> float:
        return TONES_HZ[_find_nearest_tone(x)]

    def _show_bars(self, reading: BankReading | None) -> None:
        self.reading, event = reading, reading.event if reading else None
        levels = np.full(len(TONES_HZ), -np.inf) if reading is None else reading.levels_dbm0
        pair: Sequence[int] = ()
        if reading is None:
            for curve in (self.levels, self.threshold, self.twist_limit):
                curve.clear()
        else:
            self.show_bank(reading)
            self.levels.set_data(_TONES, levels)
            limits = reading.pair_limits_dbm0
            for curve, tone, limit in zip(
                (self.threshold, self.twist_limit), reading.pair, limits, strict=True
            ):
                _set_segments(curve, [tone], np.array([limit]), _LIMIT_RATIO)
            if event or (levels[list(reading.pair)] >= limits).all():
                pair = reading.pair
        self.pair_bars.color_role = (
            ColorRole.ACCENT if event is None else ColorRole.GOOD if event.accepted else ColorRole.WARNING
        )
        bars = {
            tone: ((tone_hz / _BAR_RATIO, tone_hz * _BAR_RATIO), (-np.inf, level))
            for tone, (tone_hz, level) in enumerate(zip(TONES_HZ, levels.tolist(), strict=True))
            if level > -np.inf
        }
        self.pair_bars.set_boxes([bar for tone, bar in bars.items() if tone in pair])
        self.other_bars.set_boxes([bar for tone, bar in bars.items() if tone not in pair])
        # Live levels change too quickly to read.
        for label, tone_hz, level in zip(self._labels, TONES_HZ, levels.tolist(), strict=True):
            is_labelled = self._held is not None and level > MIN_DBM0
            label.set_text(f"{level:z.0f}".replace("-", "−") if is_labelled else "", tone_hz, np.inf)


def _find_nearest_tone(frequency_hz: float) -> int:
    return int(np.abs(_TONES - frequency_hz).argmin())


def _set_segments(curve: Curve, tones: Sequence[int], levels: Floats, ratio: float) -> None:
    """Give `curve` a horizontal segment across the bar of each of `tones`."""
    x = np.outer(_TONES[list(tones)], [1 / ratio, ratio, ratio])
    curve.set_data(x.ravel(), np.column_stack([levels, levels, np.full(len(x), np.nan)]).ravel())
