"""The page's plots, with linked time and frequency axes."""

import math
from dataclasses import replace
from functools import partial

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QScrollBar, QWidget

from workbench.model.worker import Worker
from workbench.pages.signal.clip import Version
from workbench.pages.signal.frequency_plots import SpectrumPlot, VersionResponsePlot
from workbench.pages.signal.peak_table import PeakTable
from workbench.pages.signal.session import Session
from workbench.pages.signal.spectra import Spectra, compute_spectra
from workbench.pages.signal.time_plot import TimePlot
from workbench.plots.cursors import AxisLink
from workbench.plots.plot import Plot
from workbench.plots.spectrogram import Levels, SpectrogramPlot
from workbench.widgets.labels import set_accessible_text
from workbench.widgets.layout import Panel, make_column, make_splitter
from workbench.widgets.refresher import Refresher

_SCROLL_STEPS = 10**9
_MIN_VIEW_FRAMES = 8
_ANALYSIS_DEBOUNCE_MS = 60
_MAX_COLUMN_COUNT = 600
_SPECTROGRAM_RANGE_DB = 100
_MIN_NORMALIZED_FREQUENCY = 1 / 2400  # 20 Hz at 48 kHz.


class Views(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.transform_size: int | None = None
        self.waveform = TimePlot(session)
        self.scroll_bar = set_accessible_text(
            QScrollBar(Qt.Orientation.Horizontal), "Position", "Scroll through the signal"
        )
        self.spectrograms = {version: SpectrogramPlot(f"{version} spectrogram") for version in Version}
        self.spectrum, self.response = SpectrumPlot(session), VersionResponsePlot(session)
        self.peaks = PeakTable(session)
        self._time_plots: list[Plot] = [self.waveform, *self.spectrograms.values()]
        self._frequency_plots: list[Plot] = [self.spectrum, self.response]
        self._is_linking = self._needs_analysis = self._waveform_leads = False
        self._shown_versions = list(Version)
        self.worker = Worker(self)
        self._debounce_timer = QTimer(self, singleShot=True, interval=_ANALYSIS_DEBOUNCE_MS)
        self._debounce_timer.timeout.connect(self._analyse)
        self._analysis = Refresher(self, self._schedule_analysis, session.selection_changed)

        self.splitter = make_splitter(
            Qt.Orientation.Vertical,
            (
                make_splitter(
                    Qt.Orientation.Horizontal,
                    (Panel(self.waveform, self.scroll_bar, margin=2, spacing=0), 9),
                    (self.peaks, 2),
                ),
                11,
            ),
            (
                Panel(
                    make_splitter(
                        Qt.Orientation.Horizontal, *((plot, 1) for plot in self.spectrograms.values())
                    ),
                    margin=2,
                ),
                8,
            ),
            (
                Panel(
                    make_splitter(Qt.Orientation.Horizontal, (self.spectrum, 1), (self.response, 1)), margin=2
                ),
                9,
            ),
        )
        self.setLayout(make_column(self.splitter))
        for plots in (self._time_plots, self._frequency_plots):
            link = AxisLink(self)
            for plot in plots:
                plot.set_link(link)
                plot.zoomed.connect(partial(self._link, plot, plots))
        self.scroll_bar.valueChanged.connect(self._scroll)
        session.clip_changed.connect(self._show_clip)
        session.buffers_changed.connect(self._show_buffers)
        self.set_log_frequency(True)
        self._show_clip()

    def set_transform_size(self, size: int | None) -> None:
        self.transform_size = size
        self._analysis.request()

    def set_log_frequency(self, log: bool) -> None:
        self._is_linking = True
        for plot in self._frequency_plots:
            plot.set_log_x(log)
        for spectrogram in self.spectrograms.values():
            spectrogram.y_axis = replace(spectrogram.y_axis, log=log)
        self._reset_frequency_range()

    def restore_or_deselect(self) -> None:
        """Restore a maximized plot or, without one, clear the selection."""
        for plot in (*self._time_plots, *self._frequency_plots):
            if plot.tools.is_maximized:
                plot.tools.toggle_maximized()
                return
        self._session.select(0, 0)

    def follow(self, playhead: int | None) -> None:
        """Draw the playhead, and scroll by one view when it leaves on the right."""
        previous, self.waveform.playhead = self.waveform.playhead, playhead
        start, stop = self._session.view
        is_leaving = previous is not None and playhead is not None and start <= previous <= stop < playhead
        if is_leaving and stop - start > self._session.sample_rate_hz:
            self.waveform.zoom_to(
                (self._session.to_seconds(stop), self._session.to_seconds(2 * stop - start))
            )
        self.waveform.redraw()

    def _reset_frequency_range(self) -> None:
        rate_hz, frames = self._session.sample_rate_hz, self._session.clip.frames
        # A long signal resolves low frequencies, and measurements often have nothing else.
        lowest = min(max(2 / frames, 1e-4), 0.05) if self._session.clip.table else _MIN_NORMALIZED_FREQUENCY
        range_hz = lowest * rate_hz if self.spectrum.x_axis.log else 0, rate_hz / 2
        self._is_linking = True
        for plot in self._frequency_plots:
            plot.set_default_range(x=range_hz)
            plot.reset_zoom()
        for spectrogram in self.spectrograms.values():
            spectrogram.set_default_range(y=range_hz)
            low, high = spectrogram.y_axis.to_view(range_hz)
            spectrogram.view.set_ranges(y=(low, high))
        self._is_linking = False

    def _show_clip(self) -> None:
        session = self._session
        self.worker.cancel()
        self.spectrum.show_spectra(None)
        self.waveform.link.clear_cursors()
        for link in (self.waveform.link, self.spectrum.link):
            link.set_sample_rate(session.sample_rate_hz)
        start, stop = session.start_s, session.to_seconds(session.clip.frames)
        min_span_s = min(_MIN_VIEW_FRAMES, session.clip.frames) / session.sample_rate_hz
        self._is_linking = True
        for plot in self._time_plots:
            plot.view.limit_x(start, stop, min_span_s)
            plot.set_default_range(x=(start, stop))
            plot.reset_zoom()
        for spectrogram in self.spectrograms.values():
            spectrogram.set_levels(None)
        self._reset_frequency_range()
        self._show_buffers()
        self._link(self.waveform, self._time_plots)

    def _show_buffers(self) -> None:
        session = self._session
        self.waveform.show_buffers()
        peak = max(map(abs, session.clip.original.peaks.get_range(session.channel))) or 1
        max_db = 10 * math.ceil(2 * math.log10(peak))
        for version, spectrogram in self.spectrograms.items():
            # Only on a change, since a maximized plot hides the others.
            if (version in session.visible_versions) != (version in self._shown_versions):
                spectrogram.setVisible(version in session.visible_versions)
            spectrogram.set_dimmed(not session.is_current(version))
            spectrogram.set_level_range(max_db - _SPECTROGRAM_RANGE_DB, max_db)
        self._shown_versions = session.visible_versions
        self._analysis.request()

    def _link(self, leader: Plot, plots: list[Plot]) -> None:
        if self._is_linking:
            return
        self._is_linking, frame = True, leader.frame
        # The spectrograms follow the waveform only when their levels are ready, which keeps scrolling fast.
        for plot in plots if leader is not self.waveform else ():
            if plot is not leader:
                plot.zoom_to(frame.x_range, frame.y_range if isinstance(plot, SpectrogramPlot) else None)
        if plots is self._time_plots:
            self._waveform_leads = leader is self.waveform
            self._update_view(*frame.x_range)
        self._is_linking = False

    def _update_view(self, start_s: float, stop_s: float) -> None:
        session, frames = self._session, self._session.clip.frames
        start = min(session.to_frame(start_s), frames - 1)
        view = start, max(session.to_frame(stop_s), start + 1)
        if view != session.view:
            session.set_view(view)
            self._analysis.request()
        page = max(1, _SCROLL_STEPS * (view[1] - start) // frames)
        self.scroll_bar.setRange(0, _SCROLL_STEPS - page)
        self.scroll_bar.setPageStep(page)
        self.scroll_bar.setSingleStep(max(1, page // 10))
        if not self.scroll_bar.isSliderDown():
            self.scroll_bar.setValue(_SCROLL_STEPS * start // frames)

    def _scroll(self, step: int) -> None:
        if not self._is_linking:
            low, high = self.waveform.frame.x_range
            start = self._session.to_seconds(step / _SCROLL_STEPS * self._session.clip.frames)
            self.waveform.zoom_to((start, start + high - low))

    def _schedule_analysis(self) -> None:
        """A running analysis is not cancelled, so that the plots update during a long scroll."""
        self._needs_analysis = True
        if not self._debounce_timer.isActive() and not self.worker.is_busy:
            self._debounce_timer.start()

    def _analyse(self) -> None:
        session, self._needs_analysis = self._session, False
        columns = min(
            max(round(self.spectrograms[Version.ORIGINAL].frame.area.width()), 64), _MAX_COLUMN_COUNT
        )
        request = (
            session.buffers,
            session.channel,
            session.view,
            session.selection,
            self.transform_size,
            columns,
        )
        self.worker.start(partial(compute_spectra, *request), self._show_spectra)

    def _show_spectra(self, spectra: Spectra) -> None:
        session = self._session
        self.spectrum.show_spectra(spectra)
        seconds = session.to_seconds(spectra.view[0]), session.to_seconds(spectra.view[1])
        self._is_linking = True
        for version, spectrogram in self.spectrograms.items():
            if self._waveform_leads:
                spectrogram.zoom_to(seconds)
            db = spectra.spectrogram_db.get(version)
            spectrogram.title = f"{version} spectrogram" + ", sampled" * spectra.skips_time
            spectrogram.set_levels(None if db is None else Levels(db, seconds, session.sample_rate_hz / 2))
        self._is_linking = False
        if self._needs_analysis:
            self._analysis.request()
