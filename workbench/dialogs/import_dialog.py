"""The import dialog: shows how coefficients were parsed, and the response of each ambiguous alternative."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from PySide6.QtCore import QPointF, QSignalBlocker, QSize, Qt, QTimer
from PySide6.QtGui import QFontDatabase, QPainter, QPainterPath, QPixmap
from PySide6.QtWidgets import QDialog, QLineEdit, QPlainTextEdit, QPushButton, QSizePolicy, QWidget

from dspcore import Design, DspError
from dspcore.analysis.envelope import Envelope, Quantity, compute_envelope
from dspcore.filesystem import read_bytes
from dspcore.formats.importers import impulse_response
from dspcore.formats.importers.context import MAX_FILE_BYTES
from dspcore.formats.importers.detection import Alternative, find_alternatives, read_coefficients
from dspcore.formats.importers.result import ImportOptions, ImportResult, OpenQuestionError, Question
from dspcore.io.text import decode_text, is_binary_text
from dspcore.progress import Progress
from workbench.context import Context
from workbench.model.worker import Worker
from workbench.plots.axis import LOG_FREQUENCY, Axis
from workbench.plots.curve import Curve, Stroke
from workbench.plots.layer import make_pen
from workbench.plots.plot import Plot
from workbench.widgets.fields import Choice, finish_typing, make_frequency_field
from workbench.widgets.form import Form
from workbench.widgets.labels import Label, escape_tooltip, set_accessible_text, set_role
from workbench.widgets.layout import Panel, make_column, make_row, make_scroll_area, make_splitter
from workbench.widgets.prompts import show_error
from workbench.widgets.theme import ColorRole

_RATE_FIELD = "sample_rate_hz"
_DEBOUNCE_MS = 300
_MAX_TEXT_LENGTH = 200_000
"""In characters. The text editor is slow with more."""
_MIN_NORMALIZED_FREQUENCY = 2e-4
_PLOT_RANGE_DB = 100.0
_ANSWER_STYLES = (
    (ColorRole.ACCENT, Stroke.BOLD),
    (ColorRole.SECOND, Stroke.DASHED),
    (ColorRole.THIRD, Stroke.DOTTED),
    (ColorRole.FOURTH, Stroke.DASH_DOT),
)
_SWATCH_SIZE = QSize(32, 12)
_TOOLTIPS = {
    "pick": "Which of the file's filters or channels to import.",
    "layout": "The meaning of the rows and columns.",
    "post_shift": "The scale of the integer words. The scales that peak nearest 0 dB are listed first.",
    "sign": "CMSIS-DSP and miniDSP store a1 and a2 negated. Most other tools store them as they are.",
}


def import_coefficients(
    context: Context, parent: QWidget, *, path: Path | None = None, text: str | None = None
) -> Design | None:
    """Return the design that the user accepts from a file or from pasted text, or None."""
    try:
        dialog = ImportDialog(
            path or text or "", path.name if path else "", context.document.design.sample_rate_hz, parent
        )
    except DspError as error:
        show_error(parent, str(error))
        return None
    design = dialog.design if dialog.exec() else None
    dialog.deleteLater()
    return design


@dataclass(frozen=True)
class _ImportPreview:
    result: ImportResult
    alternatives: list[Alternative]
    gains_db: list[Envelope]
    """Of the design, or of each alternative."""


class _AlternativeButton(QPushButton):
    """The legend entry of one alternative's curve. Clicking it selects that alternative."""

    def __init__(self, curve: Curve) -> None:
        super().__init__()
        self.curve = curve
        self.answers: Mapping[str, str] = {}
        self.setAutoDefault(False)
        self.setIconSize(_SWATCH_SIZE)
        self.setStyleSheet("text-align: left")
        # A long title is truncated rather than widening the dialog. The tooltip has the full title.
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.hide()

    def show_alternative(self, alternative: Alternative) -> None:
        self.answers, self.curve.name = alternative.answers, alternative.title
        self.setText(alternative.title.replace("&", "&&"))
        self.setAccessibleName(alternative.title)
        self.setToolTip(escape_tooltip(alternative.title))
        swatch = QPixmap(_SWATCH_SIZE * self.devicePixelRatioF())
        swatch.setDevicePixelRatio(self.devicePixelRatioF())
        swatch.fill(Qt.GlobalColor.transparent)
        line = QPainterPath(QPointF(0, _SWATCH_SIZE.height() / 2))
        line.lineTo(_SWATCH_SIZE.width() - 4, _SWATCH_SIZE.height() / 2)
        with QPainter(swatch) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.strokePath(
                line, make_pen(self.curve.color_role, self.curve.stroke, scale=self.devicePixelRatioF())
            )
        self.setIcon(swatch)
        self.show()


class _AnswerChoice(Choice[str | None]):
    def show_question(self, question: Question) -> None:
        options: dict[str | None, str] = {None: "Choose…"} if question.answer is None else {}
        options.update(question.options.items())
        self._values = list(options)
        self.clear()
        self.addItems(list(options.values()))
        self.set_value(question.answer)
        self.setAccessibleName(question.label)


class ImportDialog(QDialog):
    """`design` is the imported design, or None while there is an error or an unanswered question."""

    def __init__(
        self, content: Path | bytes | str, source: str, assumed_rate_hz: float, parent: QWidget | None = None
    ) -> None:
        """Raises `DspError` if `content` is a file that cannot be opened."""
        text = _read_display_text(content)
        super().__init__(parent)
        self.setWindowTitle(f"Import {source}" if source else "Paste coefficients")
        self.design: Design | None = None
        self.choices: dict[str, _AnswerChoice] = {}
        self._content, self._source, self._assumed_rate_hz = content, source, assumed_rate_hz
        self._is_rate_typed = False
        self._answers: dict[str, str] = {}
        self._worker = Worker(self)
        self._debounce_timer = QTimer(self, singleShot=True, interval=_DEBOUNCE_MS)
        self._make_controls()
        self._directory = content.parent if isinstance(content, Path) else None
        self._show_content(text)
        self.form.show_row("encoding", int(text is not None and not isinstance(content, str)))
        self._build_layout()

        self._debounce_timer.timeout.connect(self._start_import)
        self.text.textChanged.connect(self._on_text_edited)
        self.rate.edited.connect(self._on_rate_edited)
        self.encoding.textEdited.connect(self._schedule_import)
        self.import_button.clicked.connect(self.accept)
        self.cancel_button.clicked.connect(self.reject)
        self.finished.connect(self._worker.cancel)
        (self.rate if content else self.text).setFocus()
        self._start_import()

    def accept(self) -> None:
        """Commit a pending rate edit first. That restarts the import, so the user must accept again."""
        finish_typing()
        if self.design is not None:
            super().accept()

    def _make_controls(self) -> None:
        self.text = set_accessible_text(
            QPlainTextEdit(tabChangesFocus=True, lineWrapMode=QPlainTextEdit.LineWrapMode.NoWrap),
            "Coefficients",
            "The text to import. Editing it does not modify the file.",
        )
        self.text.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.rate, self.form = make_frequency_field(), Form()
        self.rate.set_value(self._assumed_rate_hz)
        self.form.add_row(
            _RATE_FIELD, "Sample rate", self.rate, tooltip="The rate that the filter was designed for."
        )
        self.encoding = QLineEdit(placeholderText="Automatic")
        self.form.add_row("encoding", "Encoding", self.encoding, tooltip="Such as cp1251 or shift_jis.")
        for field, tooltip in _TOOLTIPS.items():
            self.choices[field] = _AnswerChoice([])
            self.choices[field].edited.connect(lambda field=field: self._on_answer_selected(field))
            self.form.add_row(field, "", self.choices[field], tooltip=tooltip)
            self.form.show_row(field, 0)
        self.error_label, self.warnings = Label(role="bad", wrap=True), Label(role="warning", wrap=True)
        self.summary = Label(wrap=True)
        self.summary.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.plot = Plot(LOG_FREQUENCY, Axis("Magnitude", "dB"))
        self.curves = [self.plot.add_curve("", color_role, stroke) for color_role, stroke in _ANSWER_STYLES]
        self.plot.shows_legend = False
        self.alternatives = [_AlternativeButton(curve) for curve in self.curves]
        for button in self.alternatives:
            button.clicked.connect(lambda _=False, button=button: self._select_answers(button.answers))
        self.import_button = set_accessible_text(QPushButton("Import"), "Import", "Make this the design.")
        self.cancel_button = set_accessible_text(QPushButton("Cancel"), "Cancel", "Keep the design as it is.")
        set_role(self.import_button, "primary")
        self.import_button.setDefault(True)
        self.cancel_button.setAutoDefault(False)

    def _build_layout(self) -> None:
        alternative_buttons = make_column(*self.alternatives, spacing=4)
        details = make_column(
            self.form,
            alternative_buttons,
            self.error_label,
            self.warnings,
            self.summary,
            None,
            margin=4,
            spacing=8,
        )
        right = make_splitter(
            Qt.Orientation.Vertical, (Panel(make_scroll_area(details)), 1), (Panel(self.plot, margin=2), 1)
        )
        panes = make_splitter(Qt.Orientation.Horizontal, (self.text, 2), (right, 3))
        layout = make_column(
            panes, make_row(None, self.import_button, self.cancel_button), margin=12, spacing=12
        )
        layout.setStretchFactor(panes, 1)
        self.setLayout(layout)
        self.resize(1040, 600)

    def _show_content(self, text: str | None) -> None:
        is_editable = text is not None and len(text) <= _MAX_TEXT_LENGTH
        self.text.setReadOnly(not is_editable)
        if is_editable:
            self.text.setPlaceholderText(
                "Paste sections, b and a, taps, zeros and poles, or equalizer settings."
            )
        else:
            self.text.setPlaceholderText("A binary file." if text is None else "Too long to show.")
        with QSignalBlocker(self.text):
            self.text.setPlainText(text if text and is_editable else "")

    def _on_text_edited(self) -> None:
        self._content, self._answers = self.text.toPlainText(), {}
        self.form.show_row("encoding", 0)
        self._schedule_import()

    def _schedule_import(self) -> None:
        self._worker.cancel()
        self._set_design(None)
        self._debounce_timer.start()

    def _on_rate_edited(self) -> None:
        self._is_rate_typed = True
        self._start_import()

    def _on_answer_selected(self, field: str) -> None:
        if (answer := self.choices[field].value()) is not None:
            # An answer invalidates the answers to later questions.
            earlier_fields = list(_TOOLTIPS)[: list(_TOOLTIPS).index(field)]
            answers = {name: value for name, value in self._answers.items() if name in earlier_fields}
            self._select_answers(answers | {field: answer})

    def _select_answers(self, answers: Mapping[str, str]) -> None:
        self._answers = dict(answers)
        self._start_import()

    def _start_import(self) -> None:
        self._set_design(None)
        content = self._content
        encoding = None if isinstance(content, str) else self.encoding.text().strip() or None
        try:
            rate_hz = self.form.read(self.rate) if self._is_rate_typed else None
            if self.encoding.isModified() and not isinstance(content, str):
                self._show_content(_read_display_text(content, encoding))
                self.encoding.setModified(False)
        except DspError as error:
            self._worker.cancel()
            self.form.show_error(error)
            return
        options = ImportOptions(
            keeps_channels=True,
            source=self._source,
            directory=self._directory,
            sample_rate_hz=rate_hz,
            assumed_rate_hz=self._assumed_rate_hz,
            answers=dict(self._answers),
            encoding=encoding,
        )
        self._worker.start(lambda progress: _run_import(content, options, progress), self._show_preview)

    def _set_design(self, design: Design | None) -> None:
        self.design = design
        self.import_button.setEnabled(design is not None)

    def _show_preview(self, preview: _ImportPreview) -> None:
        result, error = preview.result, preview.result.error
        for field in self.choices:
            self._show_question(field, result.questions.get(field))
        if not self._is_rate_typed and not self.rate.isModified():
            self.rate.set_value(result.stated_rate_hz or self._assumed_rate_hz)
        is_ambiguous = isinstance(error, OpenQuestionError)
        self.form.show_error(
            DspError(error.cause, error.field) if isinstance(error, OpenQuestionError) else None
        )
        warnings = [warning.message for warning in result.warnings]
        if error is None and not self._is_rate_typed and result.stated_rate_hz is None:
            warnings.insert(0, "No sample rate is stated, so the current design's is assumed. Check it.")
        for label, text in (
            (self.error_label, "" if error is None or is_ambiguous else str(error)),
            (self.warnings, "\n".join(warnings)),
            (self.summary, "\n".join(result.format_summary()) if error is None or is_ambiguous else ""),
        ):
            label.setText(text)
            label.setVisible(bool(text))
        self._plot_responses(preview.gains_db)
        for button in self.alternatives:
            button.hide()
        for button, alternative in zip(self.alternatives, preview.alternatives, strict=False):
            button.show_alternative(alternative)
        self._set_design(result.design)

    def _show_question(self, field: str, question: Question | None) -> None:
        is_choice = question is not None and (len(question.options) > 1 or field in self._answers)
        self.form.show_row(field, int(is_choice or (question is not None and question.answer is None)))
        if question is not None:
            self.form.labels[field].setText(question.label)
            self.choices[field].show_question(question)

    def _plot_responses(self, gains_db: list[Envelope]) -> None:
        for curve in self.curves:
            curve.clear()
        if not gains_db:
            return
        if len(gains_db) == 1:
            self.curves[0].name = "Imported"
        for curve, gain_db in zip(self.curves, gains_db, strict=False):
            # Filled envelopes would occlude one another.
            is_line = gain_db.is_exact or len(gains_db) > 1
            curve.set_data(gain_db.frequencies_hz, gain_db.upper, None if is_line else gain_db.lower)
        peaks_db = [float(gain_db.upper.max()) for gain_db in gains_db]
        max_db = min(max(peaks_db), 2 * _PLOT_RANGE_DB)
        lowest_gain_db = min(float(gain_db.lower.min()) for gain_db in gains_db)
        min_db = min(
            max(lowest_gain_db, max(min(peaks_db), max_db - _PLOT_RANGE_DB) - _PLOT_RANGE_DB), max_db - 1
        )
        margin_db = (max_db - min_db) / 12
        frequencies_hz = gains_db[0].frequencies_hz
        self.plot.set_default_range(
            (frequencies_hz[0], frequencies_hz[-1]), (min_db - margin_db, max_db + margin_db)
        )


def _read_display_text(content: Path | bytes | str, encoding: str | None = None) -> str | None:
    """Return None for a binary file."""
    if isinstance(content, Path):
        if impulse_response.can_read(content):
            return None
        content = read_bytes(content, limit_bytes=MAX_FILE_BYTES)
    text = content if isinstance(content, str) else decode_text(content, encoding)
    return None if is_binary_text(text) else text


def _run_import(content: Path | bytes | str, options: ImportOptions, progress: Progress) -> _ImportPreview:
    result, max_count = read_coefficients(content, options), len(_ANSWER_STYLES)
    alternatives = list(islice(find_alternatives(content, result, max_count, progress), max_count))
    designs = (
        result.design.channel_designs
        if result.design
        else [a.design.channel_designs[0] for a in alternatives]
    )
    return _ImportPreview(result, alternatives, list(map(_compute_gain_envelope, designs)))


def _compute_gain_envelope(design: Design) -> Envelope:
    low_hz = _MIN_NORMALIZED_FREQUENCY * design.sample_rate_hz
    return compute_envelope(design.filter, Quantity.GAIN_DB, low_hz, logarithmic=True)
