"""Filters many files through the design into a directory, and lists the result for each."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QCheckBox,
    QDialog,
    QFileDialog,
    QHeaderView,
    QLineEdit,
    QProgressBar,
    QPushButton,
    QSizePolicy,
    QTreeWidget,
    QTreeWidgetItem,
    QWidget,
)

from dspcore import DspError, FileError
from dspcore.file_filter.files import FileFilter, FileReport, choose_output_paths
from dspcore.file_filter.signal_filter import ClippingError
from dspcore.filesystem import format_os_error
from dspcore.io.metadata import MetadataItem
from dspcore.io.signal_file import describe_metadata
from dspcore.progress import Progress
from dspcore.units import format_count, format_frequency, parse_frequency
from dspcore.validation import validate_sample_rate
from workbench.model.worker import Worker
from workbench.pages.signal.clip import Version
from workbench.pages.signal.filtering import describe_chain, validate_stability
from workbench.widgets.fields import Choice, Field, get_decimal_mark, localize_number
from workbench.widgets.form import Form
from workbench.widgets.labels import Label, escape_tooltip, set_accessible_text, set_role
from workbench.widgets.layout import make_column, make_row
from workbench.widgets.theme import ColorRole, get_color

OUTPUT_RATE_TOOLTIP = "Convert to this rate after filtering, without delay or aliases. Empty: no conversion."

_STEPS = 100


def make_output_rate_field() -> Field[float | None]:
    def parse_rate(text: str) -> float | None:
        if not text.strip():
            return None
        validate_sample_rate(rate_hz := parse_frequency(text, decimal_mark=get_decimal_mark()))
        return rate_hz

    return Field(parse_rate, lambda rate_hz: localize_number(format_frequency(rate_hz, 9)) if rate_hz else "")


class _OmissionError(DspError):
    """The output format cannot hold all of the source, and the user has not yet agreed to that."""


def _reject_omission(source: Path, omitted: list[MetadataItem]) -> None:
    raise _OmissionError(f"The output format cannot hold: {describe_metadata(omitted)}.")


class BatchDialog(QDialog):
    """No file is ever replaced: an existing name gets a numeric suffix."""

    def __init__(
        self, sources: Sequence[Path], job: FileFilter, parent: QWidget, *, warning: str = ""
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("Batch")
        self._sources, self._job = list(sources), job
        self._outputs: list[Path] = []
        self._pending: list[int] = []
        """The indexes of the files still to filter, the current one first."""
        self._errors: dict[int, DspError] = {}
        self._saved_count = 0
        self.worker = Worker(self)
        self.worker.progressed.connect(self._show_progress)

        self.files = set_accessible_text(QTreeWidget(), "Files", "Each file, and what happened to it")
        self.details = Label(role="muted", wrap=True)
        self.files.setRootIsDecorated(False)
        self.files.setHeaderLabels(["File", "Result"])
        self.files.header().setSectionResizeMode(0, QHeaderView.ResizeMode.ResizeToContents)
        self.files.addTopLevelItems([QTreeWidgetItem([source.name]) for source in sources])
        self.files.currentItemChanged.connect(lambda item, _: self.details.setText(item.text(1)))
        self.directory_field = QLineEdit(str(sources[0].absolute().parent / "filtered"))
        browse = set_accessible_text(
            QPushButton("Choose…", autoDefault=False), "Choose", "Choose the output directory"
        )
        browse.clicked.connect(self._choose_directory)
        self.version_choice = Choice(
            (version, version.value) for version in (Version.CAUSAL, Version.ZERO_PHASE)
        )
        self.version_choice.set_value(Version.ZERO_PHASE if job.settings.zero_phase else Version.CAUSAL)
        self.redesign_box = QCheckBox("Redesign at each file's own rate")
        self.redesign_box.setChecked(job.redesign)
        self.resample_box = QCheckBox("Resample tables whose times are uneven")
        self.output_rate_field = make_output_rate_field()
        self.output_rate_field.setPlaceholderText("No conversion")
        self.output_rate_field.set_value(job.output_rate_hz)
        self.form = form = Form()
        form.add_row(
            "directory", "Directory", self.directory_field, tooltip="It is made if it does not exist"
        )
        form.add_row(
            "version",
            "Version",
            self.version_choice,
            tooltip="The initial state and the padding are as set on the page",
        )
        form.add_row(
            "redesign", "Sample rate", self.redesign_box, tooltip="Otherwise another rate is refused"
        )
        form.add_row("resample", "Times", self.resample_box, tooltip="Puts their rows on an even grid")
        form.add_row("output_rate_hz", "Output rate", self.output_rate_field, tooltip=OUTPUT_RATE_TOOLTIP)
        self._settings = QWidget()
        self._settings.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        self._settings.setLayout(make_row(make_column(form, None), make_column(browse, None)))

        self.status = Label(warning, "warning" if warning else "", wrap=True)
        self.bar = QProgressBar(maximum=_STEPS * len(sources), textVisible=False)
        set_accessible_text(self.bar, "Progress", "How much is done").setFixedHeight(6)
        self.run_button = QPushButton(f"Filter {format_count(len(sources), 'file')}", default=True)
        set_accessible_text(
            self.run_button, "Filter", "Write a filtered copy of each file. No file is replaced."
        )
        set_role(self.run_button, "primary")
        self.run_button.clicked.connect(self._start)
        self.close_button = set_accessible_text(QPushButton("Close"), "Close", "Stop, or close this window")
        self.close_button.clicked.connect(self.reject)
        self.omit_button = QPushButton("Save without those parts", autoDefault=False)
        set_accessible_text(
            self.omit_button, "Save without those parts", "Omit what the list names. The sources keep it."
        )
        self.omit_button.clicked.connect(self._retry_with_omissions)
        self.gain_button = QPushButton(autoDefault=False)
        set_accessible_text(
            self.gain_button, "Save at a lower gain", "Save the files that would clip, at one gain"
        )
        self.gain_button.clicked.connect(self._retry_with_gain)
        chain = Label(f"Filters: {describe_chain(job.design)}.", wrap=True)
        buttons = make_row(
            self.status, self.omit_button, self.gain_button, self.close_button, self.run_button
        )
        buttons.setStretch(0, 1)
        self.setLayout(
            make_column(chain, self._settings, self.files, self.details, self.bar, buttons, margin=12)
        )
        self._set_busy(False)
        self.resize(self.fontMetrics().horizontalAdvance("0" * 96), 30 * self.fontMetrics().height())

    def reject(self) -> None:
        """While the batch runs, only cancel it, so that the partial results stay visible."""
        if self.worker.is_busy:
            self.worker.cancel()
            self._show_result(self._pending[0], "Stopped", ColorRole.MUTED)
            self._finish()
        else:
            super().reject()

    def _choose_directory(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "Filter into", self.directory_field.text()):
            self.directory_field.setText(name)

    def _start(self) -> None:
        try:
            output_rate_hz = self.form.read(self.output_rate_field)
        except DspError as error:
            self.form.show_error(error)
            return
        self._job = replace(
            self._job,
            prepare=validate_stability,
            settings=replace(
                self._job.settings, zero_phase=self.version_choice.value() is Version.ZERO_PHASE, gain_db=0
            ),
            announce_omitted=_reject_omission,
            redesign=self.redesign_box.isChecked(),
            resample=self.resample_box.isChecked() and not output_rate_hz,
            keeps_even_tables=True,
            output_rate_hz=output_rate_hz,
        )
        typed = Path(self.directory_field.text().strip().strip('"'))
        try:
            directory = self._sources[0].absolute().parent / typed.expanduser()
            directory.mkdir(parents=True, exist_ok=True)
            self._outputs = choose_output_paths(
                directory, self._sources, self._job, reserved_paths=[*self._sources, *directory.iterdir()]
            )
        except (OSError, RuntimeError) as error:
            reason = format_os_error(error) if isinstance(error, OSError) else "there is no such user"
            self.form.show_error(FileError(typed, f"cannot be used: {reason}. Choose another.", "directory"))
            return
        self.form.show_error(None)
        self._errors, self._saved_count = {}, 0
        self._run_files(list(range(len(self._sources))), self._job)

    def _retry_with_omissions(self) -> None:
        self._job = replace(self._job, announce_omitted=FileFilter.announce_omitted)
        self._run_files(self._find_failures(_OmissionError), self._job)

    def _retry_with_gain(self) -> None:
        settings = replace(self._job.settings, gain_db=self._find_fitting_gain_db() or 0)
        self._run_files(self._find_failures(ClippingError), replace(self._job, settings=settings))

    def _find_failures(self, kind: type[DspError]) -> list[int]:
        return sorted(index for index, error in self._errors.items() if isinstance(error, kind))

    def _find_fitting_gain_db(self) -> float | None:
        gains_db = (error.gain_db for error in self._errors.values() if isinstance(error, ClippingError))
        return min((gain_db for gain_db in gains_db if gain_db is not None), default=None)

    def _run_files(self, indexes: list[int], job: FileFilter) -> None:
        self._pending = indexes
        for index in indexes:
            self._errors.pop(index, None)
            self._show_result(index, "", ColorRole.TEXT)
        self._set_busy(True)
        set_role(self.status, "")
        self._start_next(job)

    def _start_next(self, job: FileFilter) -> None:
        self._show_progress(0)
        if not self._pending:
            self._finish()
            return
        index = self._pending[0]
        self._show_result(index, "Filtering…", ColorRole.MUTED)
        self.status.setText(f"File {index + 1} of {len(self._sources)}")
        work = partial(_filter_file, job, self._sources[index], self._outputs[index])
        self.worker.start(work, partial(self._on_file_saved, job), partial(self._on_file_failed, job))

    def _on_file_saved(self, job: FileFilter, report: FileReport) -> None:
        index, gain_db = self._pending.pop(0), job.settings.gain_db
        saved = f"Saved as {self._outputs[index].name}{f' with a gain of {gain_db:g} dB' * bool(gain_db)}."
        omitted = [f"Omitted: {describe_metadata(report.omitted)}."] * bool(report.omitted)
        text = " ".join([saved, *omitted, *report.warnings, report.summary])
        self._show_result(index, text.strip(), ColorRole.WARNING if report.warnings else ColorRole.TEXT)
        self._saved_count += 1
        self._start_next(job)

    def _on_file_failed(self, job: FileFilter, error: DspError) -> None:
        index = self._pending.pop(0)
        if not self._errors and (item := self.files.topLevelItem(index)) is not None:
            # The list elides a long message, and `details` shows that of the current row in full.
            self.files.setCurrentItem(item)
        self._errors[index] = error.with_traceback(None)
        text = f"Not saved: it {error.cause}" if isinstance(error, FileError) else f"Not saved. {error}"
        self._show_result(index, text, ColorRole.BAD)
        self._start_next(job)

    def _finish(self) -> None:
        self._set_busy(False)
        saved = f"Saved {self._saved_count} of {format_count(len(self._sources), 'file')}."
        self.status.setText(saved + f" {len(self._errors)} failed." * bool(self._errors))
        set_role(self.status, "bad" if self._errors else "")
        self.omit_button.setVisible(bool(self._find_failures(_OmissionError)))
        if (gain_db := self._find_fitting_gain_db()) is not None:
            self.gain_button.setText(f"Save at {gain_db:g} dB")
            self.gain_button.show()
        self.close_button.setDefault(True)
        self.close_button.setFocus()

    def _set_busy(self, is_busy: bool) -> None:
        self._settings.setEnabled(not is_busy)
        self.omit_button.hide()
        self.gain_button.hide()
        self.run_button.setEnabled(not is_busy)
        self.close_button.setText("Stop" if is_busy else "Close")

    def _show_progress(self, fraction: float) -> None:
        self.bar.setValue(round(_STEPS * (len(self._sources) - len(self._pending) + fraction)))

    def _show_result(self, index: int, text: str, color_role: ColorRole) -> None:
        if (item := self.files.topLevelItem(index)) is not None:
            item.setText(1, text)
            item.setToolTip(1, escape_tooltip(text))
            item.setData(1, Qt.ItemDataRole.ForegroundRole, get_color(color_role))
            if item is self.files.currentItem():
                self.details.setText(text)
            if text:
                self.files.scrollToItem(item)


def _filter_file(job: FileFilter, source: Path, output: Path, progress: Progress) -> FileReport:
    job.run(source, output, report := FileReport(), progress)
    return report
