"""The Measure page."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QComboBox, QMenu, QProgressBar, QSizePolicy

from dspcore import DspError, realize
from dspcore.curves.chains import find_matched_members, subtract_match
from dspcore.curves.curve_file import CurveFile
from dspcore.design.channels import format_channels
from dspcore.measurement import CaptureError, CaptureFault, MeasurementCheck, check_measurement
from dspcore.measurement.level import LevelCheck
from dspcore.measurement.measurement import format_summary
from dspcore.units import format_count
from workbench.context import Context, FileCommand, MatchRequest, PlayCommand, UnsavedWork
from workbench.model.worker import Worker
from workbench.pages.measure.acquisition import Acquisition, Request, Step
from workbench.pages.measure.files import MeasureFiles
from workbench.pages.measure.form import MeasureForm
from workbench.pages.measure.plots import DistortionPlot, ImpulsePlot, MagnitudePlot, PhasePlot
from workbench.pages.measure.recording import Recording
from workbench.pages.measure.session import Session
from workbench.pages.page import Page
from workbench.widgets.fields import finish_typing
from workbench.widgets.labels import Label, add_action, make_button, set_accessible_text, set_role
from workbench.widgets.layout import Panel, make_column, make_row, make_scroll_area, make_splitter
from workbench.widgets.prompts import ask, finish_editing
from workbench.widgets.refresher import Refresher

_WIDTH_CHARACTERS, _PROGRESS_INTERVAL_MS = 40, 100
_FIRST_STATUS = "Measure plays a quiet level check, and then the sweep. The volume control does not apply."


class MeasurePage(Page):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.form = form = MeasureForm(context)
        self.acquisition = Acquisition(context.engine, self)
        self.session = Session(lambda: (form.read_options(), form.smoothing.value()), self)
        self.files = MeasureFiles(self, self.session, context.settings)
        self.check: MeasurementCheck | None = None
        self.error: DspError | None = None
        self.checker = Worker(self)
        self.magnitude, self.phase = MagnitudePlot(), PhasePlot()
        self.impulse, self.distortion = ImpulsePlot(), DistortionPlot()
        for plot in (self.phase, self.distortion):
            plot.set_link(self.magnitude.link)
        self._progress_timer = QTimer(self, interval=_PROGRESS_INTERVAL_MS)
        self._make_controls()
        self._build_layout()
        self._connect_signals()
        self._update_controls()

    @property
    def uses_design(self) -> bool:
        return self.form.checks.isChecked() or self.form.through_design.isChecked()

    def get_open_command(self) -> FileCommand:
        return FileCommand("&Open capture…", self.files.open_capture)

    def get_save_command(self) -> FileCommand:
        return FileCommand("&Save response…", self.files.save_response, self.save_response.isEnabled())

    def get_play_command(self) -> PlayCommand:
        return PlayCommand("Measurement sweep", self.measure.click, self.acquisition.step is not Step.IDLE)

    def open_file(self, path: Path) -> None:
        self.files.open_capture(path)

    def show_views(self, titles: Sequence[str]) -> None:
        if self.form.through_design.text() in titles:
            self.form.through_design.setChecked(True)
            self._show_status("Press Measure to play the sweep through the design.")

    def list_shortcuts(self) -> list[tuple[str, str]]:
        return [("Ctrl+P", "Measure, or stop"), ("Ctrl+O", "Open a capture"), ("Ctrl+S", "Save the response")]

    def get_unsaved_work(self) -> UnsavedWork | None:
        if not (unsaved := list(self.session.unsaved)):
            return None
        name = f"the {format_count(len(unsaved), 'unsaved capture')} on the Measure page"
        return UnsavedWork(name, lambda: all(map(self.files.save_capture, unsaved)))

    def shut_down(self) -> None:
        self.acquisition.stop()

    def _make_controls(self) -> None:
        self.measure = make_button("Measure", "Check the level, then play and record the sweep.", self._start)
        set_role(self.measure, "primary")
        self.measure.setMinimumWidth(self.fontMetrics().horizontalAdvance("0" * 12))
        self.check_level = make_button(
            "Check level", "Play only the quiet sweep.", partial(self._start, checks_level_only=True)
        )
        self.save_sweep = make_button("Save sweep…", "For a device with no sound card.", self._save_sweep)
        self.open_capture = make_button(
            "Open capture…", "Analyze a recording of the saved sweep.", self.files.open_capture
        )
        self.history = set_accessible_text(QComboBox(), "Measurement", "The captures of this session")
        self.history.setPlaceholderText("No measurement yet")
        self.history.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        menu = QMenu(self)
        self.save_response = add_action(menu, "Save &response…", self.files.save_response)
        self._analysis_actions = [
            self.save_response,
            add_action(menu, "Save &impulse response…", self.files.save_impulse_response),
            add_action(menu, "Save &distortion…", self.files.save_distortion),
        ]
        self._save_capture = add_action(menu, "Save &capture…", self.files.save_capture)
        menu.addSeparator()
        add_action(
            menu, "Open capture of &another sweep…", partial(self.files.open_capture, asks_for_sweep=True)
        )
        self.file_menu = make_button("Files", "Save the response, the impulse response or the distortion.")
        self.file_menu.setMenu(menu)
        self.correct = make_button("Correct…", "Design an equalizer for this response.", self._request_match)
        self.progress = QProgressBar(textVisible=False, maximum=1000)
        self.progress.setAccessibleName("Progress")
        self.progress.setFixedHeight(self.history.sizeHint().height())
        self.status, self.verdict = Label(_FIRST_STATUS, wrap=True), Label(wrap=True)
        for label in (self.status, self.verdict):
            label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
            label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)

    def _build_layout(self) -> None:
        self._scroll_area = make_scroll_area(make_column(self.form, None, margin=8))
        side = Panel(self._scroll_area, margin=0)
        side.setFixedWidth(self.fontMetrics().horizontalAdvance("0" * _WIDTH_CHARACTERS))
        inputs = self.measure, self.check_level, self.save_sweep, self.open_capture
        buttons = make_row(*inputs, self.progress, self.history, self.file_menu, self.correct)
        for widget in (self.progress, self.history):
            buttons.setStretchFactor(widget, 1)
        lower = make_splitter(
            Qt.Orientation.Horizontal,
            *((Panel(plot, margin=2), 1) for plot in (self.phase, self.impulse, self.distortion)),
        )
        plots = make_splitter(Qt.Orientation.Vertical, (Panel(self.magnitude, margin=2), 3), (lower, 2))
        main = make_column(Panel(buttons, self.status, self.verdict, margin=8), plots)
        main.setStretchFactor(plots, 1)
        self.setLayout(make_row(side, main))

    def _connect_signals(self) -> None:
        form, session, acquisition = self.form, self.session, self.acquisition
        form.analysis_edited.connect(session.analyze)
        form.checks.toggled.connect(self.commands_changed)
        form.through_design.toggled.connect(self.commands_changed)
        for signal in (acquisition.changed, session.changed, session.analyzed, session.worker.busy_changed):
            signal.connect(self._update_controls)
        session.changed.connect(self._show_history)
        session.analyzed.connect(self._show_analysis)
        self.history.activated.connect(lambda index: session.select_recording(session.recordings[index]))
        acquisition.level_checked.connect(self._show_level)
        acquisition.recorded.connect(self._add_recording)
        acquisition.failed.connect(self._show_acquisition_error)
        acquisition.stopped.connect(lambda: self._show_status("Stopped."))
        self.files.succeeded.connect(self._show_status)
        self.files.failed.connect(self._show_error)
        self._progress_timer.timeout.connect(self._show_progress)
        Refresher(self, self._start_check, form.check_edited, session.analyzed, self.context.document.settled)

    def _start(self, *, checks_level_only: bool = False) -> None:
        if self.acquisition.step is not Step.IDLE:
            self.acquisition.stop()
        elif finish_editing(self, self.context.document):
            form = self.form
            try:
                request = Request(
                    form.read_sweep(), form.read_routing(), form.read_options(), checks_level_only
                )
            except DspError as error:
                self._show_error(error)
                return
            self._show_status("Checking the level…")
            self.acquisition.start(request)

    def _save_sweep(self) -> None:
        finish_typing()
        try:
            self.files.save_sweep(self.form.read_sweep())
        except DspError as error:
            self._show_error(error)

    def _add_recording(self, recording: Recording) -> None:
        routing = recording.routing
        name = format_channels(routing.output_channels) + ", through the design" * bool(routing.design)
        self.session.add_recording(replace(recording, name=name), is_saved=False)

    def _request_match(self) -> None:
        """A correction that the design already has is replaced, so the curve must not include its gain."""
        if (analysis := self.session.analysis) is None or not finish_editing(self, self.context.document):
            return
        routing, design = analysis.recording.routing, self.context.document.design
        channel, played = routing.output_channel, routing.design
        replaces = bool(find_matched_members(design, channel))
        if replaces and played is None:
            question = "The design already has a correction. Was it running on the device that you measured?"
            if (answer := ask(self, question, "No", "Yes")) is None:
                return
            played = design if answer == "Yes" else None
        try:
            curve = analysis.measurement.sample_response().to_curve(f"measurement {analysis.recording.name}")
            curve = subtract_match(curve, played, channel) if played else curve
        except DspError as error:
            self._show_error(error)
            return
        file = CurveFile(curve.name, {curve.name: curve}, is_measured=True)
        self.match_requested.emit(MatchRequest(file, channel, replaces))

    def _start_check(self) -> None:
        self.checker.cancel()
        form, analysis = self.form, self.session.analysis
        if not (analysis and form.checks.isChecked()):
            self._show_check(None)
            return
        design, channel = self.context.document.design, form.design_channel.value()
        ignore_gain = form.ignore_gain.isChecked()
        try:
            tolerance_db = form.read(form.tolerance)
        except DspError as error:
            self._show_check_error(error)
            return

        def compute_check(_: object) -> MeasurementCheck:
            filter = realize(design.for_channel(channel)).filter
            return check_measurement(
                analysis.measurement, filter, tolerance_db=tolerance_db, ignore_gain=ignore_gain
            )

        self._show_verdict("Checking against the design…", "muted")
        self.checker.start(compute_check, self._show_check, self._show_check_error)

    def _show_check(self, check: MeasurementCheck | None) -> None:
        self.check = check
        self.magnitude.show_check(check)
        self._show_verdict(check.describe() if check else "", "good" if check and check.matches else "bad")

    def _show_check_error(self, error: DspError) -> None:
        self._show_check(None)
        self._show_verdict(f"Not checked. {error}", "bad")

    def _show_verdict(self, text: str, role: str) -> None:
        self.verdict.setText(text)
        self.verdict.setVisible(bool(text))
        set_role(self.verdict, role)

    def _show_analysis(self) -> None:
        analysis, frequency_plots = self.session.analysis, (self.magnitude, self.phase, self.distortion)
        for any_plot in (*frequency_plots, self.impulse):
            any_plot.set_dimmed(analysis is None)
        if analysis is None:
            assert self.session.error is not None
            self._show_error(self.session.error)
            return
        self.magnitude.link.set_sample_rate(analysis.measurement.sample_rate_hz)
        self.magnitude.show_previous(self.session.previous)
        for plot in frequency_plots:
            plot.show_response(analysis.response)
        self.impulse.show_measurement(analysis.measurement)
        self._show_status(" ".join(format_summary(analysis.measurement, analysis.response)))

    def _show_history(self) -> None:
        recordings, selected = self.session.recordings, self.session.selected
        self.history.addItems([recording.name for recording in recordings[self.history.count() :]])
        if selected:
            self.history.setCurrentIndex(recordings.index(selected))
            self.form.design_channel.set_value(
                selected.routing.output_channel or self.form.design_channel.value()
            )

    def _show_level(self, check: LevelCheck) -> None:
        self._show_status(
            f"{'Measuring. ' * (self.acquisition.step is Step.SWEEP)}The input will peak at "
            f"{check.peak_dbfs:.0f} dBFS, which leaves {-check.peak_dbfs:.0f} dB of headroom. "
            f"The signal will be about {check.snr_db:.0f} dB above the noise."
        )

    def _show_progress(self) -> None:
        self.progress.setValue(round(self.progress.maximum() * self.acquisition.progress))

    def _show_acquisition_error(self, step: Step, error: DspError) -> None:
        prefix = "The level check failed. " if step is Step.LEVEL_CHECK else ""
        is_device_fault = type(error) is DspError or (
            isinstance(error, CaptureError) and error.fault is CaptureFault.SILENT
        )
        advice = " Without a sound device, use Save sweep and Open capture." * is_device_fault
        self._show_error(error, f"{prefix}{error}{advice}")

    def _show_error(self, error: DspError, text: str = "") -> None:
        has_row = error.field in self.form.labels
        self._show_status(text or str(error), "bad")
        self.error = error
        if has_row:
            self.form.show_error(error)
            self._scroll_area.ensureWidgetVisible(self.form.controls[str(error.field)][0])

    def _show_status(self, text: str, role: str = "") -> None:
        self.error = None
        self.form.show_error(None)
        self.status.setText(text)
        set_role(self.status, role)

    def _update_controls(self) -> None:
        is_idle, session = self.acquisition.step is Step.IDLE, self.session
        self.measure.setText("Measure" if is_idle else "Stop")
        self.measure.setAccessibleName(self.measure.text())
        self.progress.setVisible(not is_idle)
        self.history.setVisible(is_idle)
        (self._progress_timer.stop if is_idle else self._progress_timer.start)()
        self._show_progress()
        for control in (self.check_level, self.save_sweep, self.open_capture):
            control.setEnabled(is_idle)
        has_result = session.analysis is not None and not session.worker.is_busy
        for action in self._analysis_actions:
            action.setEnabled(has_result)
        self.correct.setEnabled(has_result and is_idle)
        self._save_capture.setEnabled(session.selected is not None)
        self.commands_changed.emit()
