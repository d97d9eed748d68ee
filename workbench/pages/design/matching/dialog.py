"""Match a curve: open or draw a response, and see the filter that corrects or follows it."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import QTimer
from PySide6.QtGui import QDragEnterEvent, QDropEvent, QKeyEvent, QKeySequence
from PySide6.QtWidgets import QApplication, QComboBox, QDialog, QLineEdit, QPushButton, QWidget

from dspcore import Design, DspError
from dspcore.curves import CurveSpec, ResponseCurve
from dspcore.curves.chains import append_match, assign_channel, list_channel_specs, replace_match
from dspcore.curves.curve_file import (
    CurveFile,
    MagnitudeUnit,
    parse_curves,
    read_curve_file,
    read_target_curve,
)
from dspcore.curves.curve_spec import AUDIO_HZ
from dspcore.design.channels import parse_channel
from dspcore.design.parametric import round_significant
from dspcore.progress import Progress
from dspcore.special import Gain
from dspcore.units import format_frequency
from workbench.context import Context
from workbench.model.document import make_default_design
from workbench.model.worker import Worker
from workbench.pages.design.controls import show_text
from workbench.pages.design.matching.form import MatchForm
from workbench.pages.design.matching.plots import CurvePlot, ErrorPlot
from workbench.widgets.fields import finish_typing
from workbench.widgets.labels import ElidedLabel, Label, make_button, set_accessible_text, set_role
from workbench.widgets.layout import Panel, make_column, make_row, make_scroll_area
from workbench.widgets.prompts import ProgressBar, choose_file_to_open

_FILTERS = "Responses (*.txt *.frd *.csv *.tsv *.dat *.cal *.s1p *.s2p *.wav *.flac *.aiff);;All files (*)"
_WIDTH_CHARACTERS = 38
_DEBOUNCE_MS = 120


def open_match_dialog(
    context: Context,
    parent: QWidget,
    source: Path | CurveFile | None = None,
    *,
    rematch: bool = False,
    channel: str | None = None,
) -> bool:
    """Append a match to the chain or, with `rematch`, replace the one that the design's curve covers.

    A curve file that is opened over the unedited start-up design starts a new chain, as other files do.
    Returns whether the design was changed.
    """
    document = context.document
    is_new = source is not None and document.path is None and document.design == make_default_design()
    dialog = MatchDialog(context, parent.window(), rematch=rematch, starts_new_chain=is_new, channel=channel)
    if source is not None:
        dialog.open_curve(source)
    is_accepted = bool(dialog.exec())
    dialog.deleteLater()
    return is_accepted


class MatchDialog(QDialog):
    def __init__(
        self,
        context: Context,
        parent: QWidget | None = None,
        *,
        rematch: bool = False,
        starts_new_chain: bool = False,
        channel: str | None = None,
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("Match a curve")
        self.setAcceptDrops(True)
        self._document, design = context.document, context.document.design
        spec = design.for_channel(channel).spec if channel else design.spec
        spec = spec if rematch and isinstance(spec, CurveSpec) else None
        self._combine: Callable[[Design, Design, str | None], Design] = (
            replace_match if spec else append_match
        )
        if starts_new_chain:
            self._combine = lambda _, match, channel: assign_channel(match, channel)
        self._read_file: Callable[[str | None], CurveFile] | None = None
        self.curve: ResponseCurve | None = spec.curve if spec else None
        self.target: ResponseCurve | None = spec.target if spec else None
        self.matched: Design | None = None
        self._file: CurveFile | None = None
        self._stroke_history: list[tuple[ResponseCurve | None, ResponseCurve | None]] = []
        self._worker = Worker(self)
        self._debounce = QTimer(self, singleShot=True, interval=_DEBOUNCE_MS)

        rate_hz = design.common.filter.output_rate_hz
        is_audio = 44_100 <= rate_hz <= 768_000
        self.form = MatchForm(design, spec, context.settings, channel)
        self.plot = CurvePlot(
            AUDIO_HZ
            if is_audio
            else (round_significant(rate_hz / 2000, 1), round_significant(0.45 * rate_hz, 2))
        )
        self.errors = ErrorPlot()
        self._make_controls()
        self._build_layout()
        self._connect_signals()
        self._link_frequency_axes()
        self.draw.setChecked(spec is None)
        self._refresh()

    @property
    def is_busy(self) -> bool:
        return self._worker.is_busy or self._debounce.isActive()

    def open_curve(self, source: Path | CurveFile) -> None:
        self.encoding.setVisible(isinstance(source, Path))
        if isinstance(source, Path):
            sides = {"left", "right"}.intersection(re.findall("[a-z]+", source.stem.lower()))
            if len(sides) == 1 and self.form.channel.isEnabled():
                self.form.channel.set_value(parse_channel(*sides))
            self._load_curve(lambda unit: read_curve_file(source, unit, encoding=self._get_encoding()))
        else:
            self._load_curve(lambda _: source)

    def open_target(self, path: Path) -> None:
        try:
            self._set_target(read_target_curve(path, encoding=self._get_encoding()))
        except DspError as error:
            self._show_note(str(error), "bad")

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        event.setAccepted(any(url.isLocalFile() for url in event.mimeData().urls()))

    def dropEvent(self, event: QDropEvent) -> None:
        self.open_curve(next(Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()))

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.matches(QKeySequence.StandardKey.Paste):
            self.paste.click()
        elif event.matches(QKeySequence.StandardKey.Undo) and self._stroke_history:
            self.curve, self.target = self._stroke_history.pop()
            self._refresh()
        else:
            super().keyPressEvent(event)

    def _make_controls(self) -> None:
        self.choose_curve = make_button(
            "&Open…",
            "REW text, FRD, AutoEq CSV, GraphicEQ, a table of Hz and dB, or an impulse response as audio.",
            partial(self._choose_file, "Open a curve", self.open_curve),
            name="Open a curve",
        )
        self.paste = make_button(
            "&Paste",
            "Two columns from the clipboard: frequency, and gain in dB.",
            self._paste_curve,
            name="Paste a curve",
        )
        self.draw = make_button(
            "&Draw",
            "A drag on the plot draws the curve to follow, or the target to correct to. Ctrl+Z undoes.",
            checkable=True,
        )
        self.encoding = set_accessible_text(
            QLineEdit(placeholderText="Encoding: automatic"),
            "Encoding",
            "A code page, such as cp1251 or shift_jis.",
        )
        self.columns = set_accessible_text(QComboBox(), "Column", "The file holds several curves.")
        self.columns.hide()
        self.unit_buttons = {
            unit: make_button(title, tooltip, partial(self._load_curve, unit=unit))
            for unit, title, tooltip in (
                (MagnitudeUnit.DB, "Read as dB", "The magnitudes are in decibels."),
                (MagnitudeUnit.LINEAR, "Read as linear", "The magnitudes are amplitudes."),
            )
        }
        self._unit_box = QWidget(visible=False)
        self._unit_box.setLayout(make_row(*self.unit_buttons.values()))
        self.choose_target = make_button(
            "Open &target…",
            "The response that the correction aims at.",
            partial(self._choose_file, "Open a target", self.open_target),
            name="Open a target",
        )
        self.flat = make_button(
            "&Flat", "Correct towards a flat response.", partial(self._set_target, None), name="Flat target"
        )
        self.curve_name, self.target_name = ElidedLabel(), ElidedLabel()
        self.notes, self.summary = Label(role="muted", wrap=True), Label(wrap=True)
        self.advice = Label(role="warning", wrap=True)
        self.apply_advice = make_button("&Start there", "Leave the missing bass alone.", self._skip_rolloff)
        self.apply_advice.hide()
        self.progress = ProgressBar(self._worker, "Progress")
        self.progress.setFixedWidth(110)
        self.progress.hide()
        appends = self._combine is append_match
        self.use = make_button(
            "&Add to chain" if appends else "&Use this filter",
            "Append the filter to the chain." if appends else "Replace the matched bands or FIR filter.",
            self._apply_result,
        )
        set_role(self.use, "primary")
        self.cancel = make_button("Cancel", "Leave the design as it is.", self.reject)

    def _build_layout(self) -> None:
        self._target_box = QWidget()
        self._target_box.setLayout(make_column(self.target_name, make_row(self.choose_target, self.flat)))
        source = make_row(self.choose_curve, self.paste, self.draw)
        parts = (
            source,
            self.curve_name,
            self.encoding,
            self.columns,
            self.notes,
            self._unit_box,
            self._target_box,
            self.form,
            self.advice,
            self.apply_advice,
        )
        left = Panel(make_scroll_area(make_column(*parts, None, margin=8, spacing=8)), margin=0)
        left.setFixedWidth(self.fontMetrics().horizontalAdvance("0" * _WIDTH_CHARACTERS))
        plots = make_column(Panel(self.plot, margin=2), Panel(self.errors, margin=2))
        plots.setStretch(0, 5)
        plots.setStretch(1, 3)
        buttons = make_row(self.summary, self.progress, self.use, self.cancel)
        buttons.setStretchFactor(self.summary, 1)
        self.setLayout(make_column(make_row(left, plots), buttons, margin=10, spacing=10))
        self.resize(1120, 620)
        # Enter commits a field, and must not click a button.
        for button in self.findChildren(QPushButton):
            button.setAutoDefault(False)

    def _connect_signals(self) -> None:
        self.encoding.editingFinished.connect(self._apply_encoding)
        self.draw.toggled.connect(lambda draws: setattr(self.plot, "is_drawing", draws))
        self.columns.activated.connect(lambda: self._select_column(self.columns.currentText()))
        self.form.edited.connect(self._refresh)
        self.form.goal.edited.connect(self._on_goal_changed)
        self.plot.is_drawing = False
        self.plot.range_dragged.connect(self._set_range)
        self.plot.curve_drawn.connect(lambda curve: self._apply_stroke(curve, self.target))
        self.plot.target_drawn.connect(lambda target: self._apply_stroke(self.curve, target))
        self.plot.zoomed.connect(self._link_frequency_axes)
        self._debounce.timeout.connect(self._start_match)
        self._worker.busy_changed.connect(self.progress.setVisible)
        self.finished.connect(self._cancel_match)

    def _get_encoding(self) -> str | None:
        return self.encoding.text().strip() or None

    def _apply_encoding(self) -> None:
        if self.encoding.isModified() and self._read_file is not None:
            self._load_curve()
        self.encoding.setModified(False)

    def _choose_file(self, title: str, open_file: Callable[[Path], None]) -> None:
        if (path := choose_file_to_open(self, title, _FILTERS)) is not None:
            open_file(path)

    def _paste_curve(self) -> None:
        self._load_curve(partial(parse_curves, QApplication.clipboard().text(), "Clipboard"))

    def _load_curve(
        self, read: Callable[[str | None], CurveFile] | None = None, unit: str | None = None
    ) -> None:
        """`read` takes `unit`, and defaults to the last one. A rejected file leaves the curve unchanged."""
        read = self._read_file = read or self._read_file
        assert read is not None
        try:
            file = self._file = read(unit)
        except DspError as error:
            self._show_note(str(error), "bad")
            self._unit_box.setVisible(error.field == "unit")
            return
        self._unit_box.setVisible(unit is not None)
        self.form.set_range(None)
        self.draw.setChecked(False)
        self.columns.clear()
        self.columns.addItems(list(file.columns))
        self.columns.setVisible(len(file.columns) > 1)
        default_column = file.get_default_column()
        self._show_note(
            " ".join(file.notes) if default_column else "The file holds several curves. Choose one above."
        )
        self.plot.reset_zoom()
        self._select_column(default_column or next(iter(file.columns)), resets_goal=True)

    def _select_column(self, name: str, *, resets_goal: bool = False) -> None:
        if self._file is not None:
            self.columns.setCurrentText(name)
            self.curve = self._file.get_curve(name)
            if resets_goal:
                self.form.set_goal(correct=self._file.is_measurement(self.curve))
            self.target = self._file.get_target(self.curve) or self.target
            self._stroke_history.clear()
            self.plot.result.clear()
            self._refresh()

    def _on_goal_changed(self) -> None:
        """An AutoEq file has one column to correct and another to follow."""
        correct, file = self.form.goal.value(), self._file
        if file is not None:
            before, after = (file.get_default_column(correct=goal) for goal in (not correct, correct))
            if before and after and before != after and self.curve is file.columns[before]:
                self._select_column(after)

    def _set_target(self, target: ResponseCurve | None) -> None:
        self.target = target
        self._show_note("")
        self._refresh()

    def _apply_stroke(self, curve: ResponseCurve | None, target: ResponseCurve | None) -> None:
        if self.curve is None:
            self.form.set_goal(correct=False)
        else:
            self._stroke_history.append((self.curve, self.target))
        self.curve, self.target = curve, target
        self._refresh()

    def _set_range(self, low_hz: float, high_hz: float) -> None:
        self.form.set_range((low_hz, high_hz))
        self._refresh()

    def _skip_rolloff(self) -> None:
        if (spec := self.plot.spec) is not None and spec.rolloff_hz is not None:
            self._set_range(spec.rolloff_hz, spec.matched_hz[1])

    def _link_frequency_axes(self) -> None:
        self.errors.set_default_range(x=self.plot.frame.x_range)
        if self.errors.is_zoomed_in_x:
            self.errors.reset_zoom()

    def _refresh(self) -> None:
        """Redraw the curve now, and debounce the match. The last result stays until it is replaced."""
        self._cancel_match()
        self.use.setEnabled(False)
        self._target_box.setVisible(self.form.goal.value())
        self.target_name.setText(f"Target: {self.target.name if self.target else 'flat'}")
        self.flat.setEnabled(self.target is not None)
        if self.curve is None:
            self.curve_name.setText("Curve: none yet")
            self._show_note(self.notes.text(), self.notes.property("role"))
            return
        self.curve_name.setText(f"Curve: {self.curve.name}")
        try:
            spec = self.form.read_spec(self.curve, self.target)
        except DspError as error:
            self._show_error(error)
            return
        self.plot.show_spec(spec)
        self.advice.setText(spec.format_advice())
        self.apply_advice.setVisible(spec.rolloff_hz is not None)
        self._debounce.start()

    def _start_match(self) -> None:
        assert self.curve is not None
        try:
            match = self.form.make_matcher(self.form.read_spec(self.curve, self.target))
        except DspError as error:
            self._show_error(error)
            return
        self.form.show_error(None)
        self.progress.setValue(0)
        self.summary.setText("Matching…")
        design, combine, channel = self._document.design, self._combine, self.form.channel.value()

        def compute_match(progress: Progress) -> Design:
            matched = match(progress=progress)
            # Raise now, so that the form shows it, if the chain is too long or invalid at the new rate.
            combine(design, matched, channel)
            return matched

        self._worker.start(compute_match, self._show_result, self._show_error)

    def _show_result(self, design: Design) -> None:
        spec, first = design.spec, design.chain[0].recipe
        assert isinstance(spec, CurveSpec)
        self.matched, check = design, spec.check(design.filter)
        self.plot.show_result(spec, design.filter)
        self.errors.show_result(spec, design.filter)
        level = (
            f" A gain of {first.gain_db:+.1f} dB comes first.".replace("-", "−")
            if isinstance(first, Gain)
            else ""
        )
        reported = check.without_boost_limit or check
        summary = (
            f"The error is {reported.rms_error_db:.2f} dB RMS, and {reported.largest_error_db:.2f} dB "
            f"at most, at {format_frequency(reported.largest_at_hz, 3)}."
        )
        if reported is not check:
            summary += (
                f" From the target as limited to {spec.max_boost_db:g} dB of boost, "
                f"it is {check.rms_error_db:.2f} dB RMS."
            )
        if self._combine is append_match and list_channel_specs(
            self._document.design, self.form.channel.value()
        ):
            level += " The design keeps its present spec, so this curve is not saved."
        self.summary.setText(summary + level)
        self._set_dimmed(False)
        self.use.setEnabled(True)

    def _show_error(self, error: DspError) -> None:
        self.form.show_error(error)
        self.summary.clear()
        self._set_dimmed(True)

    def _set_dimmed(self, dimmed: bool) -> None:
        self.plot.set_dimmed(dimmed)
        self.errors.set_dimmed(dimmed)

    def _show_note(self, text: str, role: str = "muted") -> None:
        show_text(self.notes, text)
        set_role(self.notes, role)

    def _cancel_match(self) -> None:
        self._debounce.stop()
        self._worker.cancel()

    def _apply_result(self) -> None:
        finish_typing()
        if self.use.isEnabled() and (matched := self.matched) is not None:
            channel = self.form.channel.value()
            last = assign_channel(matched, channel).chain[-1]
            chain = self._combine(self._document.design, matched, channel).chain
            last_band = max(
                i for i, m in enumerate(chain) if (m.recipe, m.channels) == (last.recipe, last.channels)
            )
            self._document.edits.apply_change(
                "Match a curve", lambda old: self._combine(old, matched, channel), select=last_band
            )
            self.form.save_limits()
            self.accept()
