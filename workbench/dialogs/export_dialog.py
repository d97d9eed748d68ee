"""The export dialog: selects a format, previews its output, and copies or saves it."""

from dataclasses import dataclass, replace
from typing import Any

from PySide6.QtGui import QFontDatabase
from PySide6.QtWidgets import QApplication, QCheckBox, QDialog, QLineEdit, QPlainTextEdit, QWidget

from dspcore import Arithmetic, Design, DspError, Remedy, SpecError, Structure, Target, TargetError
from dspcore.design.channels import CHANNEL_TITLES
from dspcore.filesystem import write_files
from dspcore.formats.exporters import (
    FORMATS,
    BitOrder,
    Format,
    Multipliers,
    PreparedExport,
    make_default_name,
    make_identifier,
    prepare_export,
)
from dspcore.progress import Progress
from dspcore.units import format_count
from workbench.context import Context
from workbench.dialogs.format_list import FormatList
from workbench.model.settings import read_setting
from workbench.model.worker import Worker
from workbench.widgets.fields import Choice
from workbench.widgets.labels import ElidedLabel, Label, make_button, set_accessible_text, set_role
from workbench.widgets.layout import make_column, make_row
from workbench.widgets.prompts import choose_file_to_save, confirm, show_error

_FORMAT_KEY, _SELF_TEST_KEY, _SPLIT_KEY = "export/format", "export/self_test", "export/split"
_MAX_PREVIEW_LENGTH = 400_000
"""In characters. Laying out more would block the GUI thread."""


@dataclass(frozen=True)
class _RenderedExport:
    prepared: PreparedExport
    name: str
    content: str | bytes
    preview: str
    is_split: bool


@dataclass(frozen=True)
class _RenderFailure:
    message: str
    remedy: Remedy | None


class ExportDialog(QDialog):
    def __init__(
        self, context: Context, parent: QWidget | None = None, *, design: Design | None = None
    ) -> None:
        """`design` defaults to the document's."""
        super().__init__(parent)
        self.setWindowTitle("Export")
        self._document, self._settings = context.document, context.settings
        self._design = design or context.document.design
        self._remedy: Remedy | None = None
        self._worker = Worker(self)
        self._rendered: _RenderedExport | None = None
        self._previewed_format: Format | None = None
        self._make_controls()
        self._build_layout()
        self._reset_target()
        if context.document.edits.error is not None:
            self.status.setText("An entry on the Design page is invalid, so this is the last valid design.")

        if design is None:
            # A search that started before the dialog opened may finish while it is open.
            context.document.changed.connect(self._on_document_changed)
        self.formats.format_changed.connect(self._refresh_preview)
        self.parallel_multipliers.toggled.connect(self._refresh_preview)
        self.channel.edited.connect(self._on_channel_edited)
        self.arithmetic.edited.connect(self._refresh_preview)
        self.structure.edited.connect(self._refresh_preview)
        self.remedy_button.clicked.connect(self._switch_target)
        self.name.textEdited.connect(self._refresh_preview)
        self.self_test.toggled.connect(self._refresh_preview)
        self.split.toggled.connect(self._refresh_preview)
        self.tunable.toggled.connect(self._refresh_preview)
        self.input_format.edited.connect(self._refresh_preview)
        self.copy_button.clicked.connect(self._copy_export)
        self.save_button.clicked.connect(self._save_export)
        self.close_button.clicked.connect(self.reject)
        self.finished.connect(self._worker.cancel)
        format_name = read_setting(self._settings, _FORMAT_KEY, "c")
        format_name = format_name if format_name in FORMATS else "c"
        needs_channels = self._design.channels_differ and not FORMATS[format_name].supports_channels
        self.formats.select_format("apo" if needs_channels else format_name)
        self.formats.search.setFocus()

    @property
    def format(self) -> Format:
        return self.formats.format

    @property
    def is_busy(self) -> bool:
        return self._worker.is_busy

    def _make_controls(self) -> None:
        self.formats = FormatList(self._design)
        self.summary = Label(wrap=True)
        self.target = Label(role="muted", wrap=True)
        self.remedy_button = make_button("", "Change the design's target to this one.", name="Switch target")
        self.arithmetic = set_accessible_text(
            Choice((arithmetic, arithmetic.label) for arithmetic in Arithmetic),
            "Arithmetic",
            "The number format of this export. Few microcontrollers compute in float64.",
        )
        self.structure = set_accessible_text(
            Choice[Structure | None](
                [(None, "Automatic"), *((structure, structure.label) for structure in Structure)]
            ),
            "Structure",
            "The structure of this export. Automatic selects the cheapest that meets the noise limit.",
        )
        self.channel = set_accessible_text(
            Choice[str | None](
                [
                    (None, "All channels"),
                    *((name, CHANNEL_TITLES[name]) for name in self._design.channel_names),
                ]
            ),
            "Channel",
            "Equalizer APO and CamillaDSP hold all channels. The other formats hold one.",
        )
        self._channel_label = Label("Channel", "muted")
        self._target_controls = (
            Label("Arithmetic", "muted"),
            self.arithmetic,
            Label("Structure", "muted"),
            self.structure,
        )
        self._name_label = Label("Name", "muted")
        self.name = set_accessible_text(
            QLineEdit(maxLength=100, placeholderText="As the saved file"),
            "Name",
            "The prefix of the generated identifiers, converted to a valid identifier. The default is the "
            "saved file's name.",
        )
        self.self_test = set_accessible_text(
            QCheckBox("Self-&test"),
            "Self-test",
            "Adds a function or a test bench that runs the filter, and checks it against the simulation.",
        )
        self.self_test.setChecked(read_setting(self._settings, _SELF_TEST_KEY, False))
        self.split = set_accessible_text(
            QCheckBox("Separate .&h and .c"),
            "Separate header and source",
            "Saves a header with the declarations and a source file with the code, instead of one header.",
        )
        self.split.setChecked(read_setting(self._settings, _SPLIT_KEY, False))
        self.tunable = set_accessible_text(
            QCheckBox("T&unable"),
            "Tunable",
            "Adds functions that set the frequency, Q and gain of equalizer bands, and the cutoff of a "
            "lowpass or highpass, while the filter runs. It uses state-variable sections in floating point.",
        )
        self.input_format = set_accessible_text(
            Choice(
                [
                    (None, "Samples in"),
                    (BitOrder.MSB_FIRST, "PDM in, MSB first"),
                    (BitOrder.LSB_FIRST, "PDM in, LSB first"),
                ]
            ),
            "Input format",
            "With PDM the code takes bytes of packed 1-bit samples, and looks each byte up in a table.",
        )
        self.parallel_multipliers = set_accessible_text(
            QCheckBox("A &multiplier for each coefficient"),
            "A multiplier for each coefficient",
            "Accepts a sample on every clock cycle. Otherwise one multiplier is shared, which "
            "suits audio and sensor rates.",
        )
        self.preview = set_accessible_text(QPlainTextEdit(readOnly=True, tabChangesFocus=True), "Preview", "")
        self.preview.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.verdict, self.warnings = Label(wrap=True), Label(role="warning", wrap=True)
        self.notes = Label(role="muted", wrap=True)
        self.status = ElidedLabel()
        self.copy_button = make_button("&Copy", "Copy the entire text to the clipboard.", name="Copy")
        self.save_button = make_button("&Save…", "Write a file in this format.", name="Save")
        self.close_button = make_button("Close", "Close this dialog.")
        set_role(self.save_button, "primary")
        for button in (self.copy_button, self.close_button, self.remedy_button):
            button.setAutoDefault(False)
        self.save_button.setDefault(True)

    def _build_layout(self) -> None:
        options = make_row(
            self._name_label,
            self.name,
            self.parallel_multipliers,
            self.tunable,
            self.input_format,
            self.split,
            self.self_test,
            spacing=10,
        )
        verdict = make_row(self.verdict, self.remedy_button)
        verdict.setStretchFactor(self.verdict, 1)
        right = make_column(
            self.summary,
            self.target,
            make_row(self._channel_label, self.channel, *self._target_controls, None, spacing=10),
            options,
            self.preview,
            verdict,
            self.warnings,
            self.notes,
            spacing=8,
        )
        right.setStretchFactor(self.preview, 1)
        buttons = make_row(self.status, self.copy_button, self.save_button, self.close_button)
        self.setLayout(make_column(make_row(self.formats, right, spacing=12), buttons, margin=12, spacing=12))
        self.resize(1140, 620)

    def _reset_target(self) -> None:
        """Code defaults to float32, unless the design specifies an arithmetic or is fitted."""
        target, is_fitted = self._design.target, self._design.fitted is not None
        self._show_target(replace(target, auto_structure=False) if is_fitted else target)
        if target.is_exact and not is_fitted:
            self.arithmetic.set_value(Arithmetic.F32)

    def _show_target(self, target: Target) -> None:
        self.arithmetic.set_value(target.arithmetic)
        self.structure.set_value(None if target.auto_structure else target.structure)

    def _apply_target(self) -> Design:
        """Return the design with this dialog's arithmetic and structure."""
        old_target = self._design.target
        arithmetic, structure = self.arithmetic.value(), self.structure.value()
        target = replace(
            old_target.with_arithmetic(arithmetic),
            structure=structure or Structure.CASCADE,
            auto_structure=structure is None,
        )
        return self._design.with_target(target)

    def _refresh_preview(self) -> None:
        format = self.format
        design = self._apply_target() if format.generates_code else self._design
        self._channel_label.setVisible(design.has_channels)
        self.channel.setVisible(design.has_channels)
        if (channel := self.channel.value()) is not None:
            design = format.select_channel(design, channel)
        name = make_identifier(self.name.text()) if self.name.text().strip() else make_default_name(design)
        is_parallel = format.has_multipliers and self.parallel_multipliers.isChecked()
        has_tuning = format.has_tuning and not design.common.filter.is_multirate
        has_pdm_input = format.has_pdm_input and design.common.segments[0].filter.ratio < 1
        is_tunable = has_tuning and self.tunable.isChecked()
        self.tunable.setVisible(has_tuning)
        self.input_format.setVisible(has_pdm_input)
        self.structure.setEnabled(not is_tunable)
        options = {
            "tunable": is_tunable,
            "pdm": self.input_format.value() if has_pdm_input else None,
            "self_test": format.has_self_test and self.self_test.isChecked(),
            "multipliers": Multipliers.EACH if is_parallel else Multipliers.SHARED,
        }
        target = design.describe_target()
        self.target.setText(
            f"{target}. The structure and arithmetic are chosen under the plots on the Design page."
        )
        self.target.setVisible(not format.generates_code)
        for control in self._target_controls:
            control.setVisible(format.generates_code)
        self._settings.setValue(_FORMAT_KEY, format.name)
        self._settings.setValue(_SELF_TEST_KEY, self.self_test.isChecked())
        self._settings.setValue(_SPLIT_KEY, self.split.isChecked())
        is_split = format.write_split is not None and self.split.isChecked()
        self.split.setVisible(format.write_split is not None)
        self.summary.setText(format.summary)
        for widget in (self._name_label, self.name):
            widget.setVisible(format.uses_name)
        self.self_test.setVisible(format.has_self_test)
        self.parallel_multipliers.setVisible(format.has_multipliers)
        self.remedy_button.hide()
        self._set_rendered(None)
        if self.formats.has_match:
            self._worker.start(
                lambda progress: _render_export(design, format, name, is_split, options, progress),
                self._show_result,
            )
        else:
            self._worker.cancel()
            self.summary.setText("")
            self._show_failure("No format matches the search.")

    def _set_rendered(self, rendered: _RenderedExport | None) -> None:
        self._rendered = rendered
        self.save_button.setEnabled(rendered is not None)
        self.copy_button.setEnabled(
            rendered is not None and isinstance(rendered.content, str) and not rendered.is_split
        )

    def _switch_target(self) -> None:
        if self._remedy is None:
            return
        target = self._remedy.target
        switched = self._design.with_target(target)
        if self._design is self._document.design:
            self._document.edits.apply_change("Change target", lambda _: switched)
        self._set_design(switched)
        self._show_target(target)
        self._refresh_preview()

    def _on_channel_edited(self) -> None:
        self.formats.show_design(self._design, self.channel.value())
        self._refresh_preview()

    def _on_document_changed(self) -> None:
        self._set_design(self._document.design)

    def _set_design(self, design: Design) -> None:
        if design is not self._design:
            self._design = design
            self._reset_target()
            self.formats.show_design(design, self.channel.value())
            self._refresh_preview()

    def _show_result(self, rendered: _RenderedExport | _RenderFailure) -> None:
        self._remedy = (
            rendered.remedy
            if isinstance(rendered, _RenderFailure)
            else rendered.prepared.export.verdict.remedy
        )
        if self._remedy:
            self.remedy_button.setText(f"Use {self._remedy.name}")
            self.remedy_button.show()
        if isinstance(rendered, _RenderFailure):
            self._show_failure(rendered.message)
            return
        prepared, scroll_position = rendered.prepared, self.preview.verticalScrollBar().value()
        verdict = prepared.export.verdict
        warnings = [*verdict.warnings, *prepared.warnings]
        # An effect chain is one long line.
        should_wrap = rendered.preview.count("\n") <= 1 or rendered.preview != rendered.content
        modes = QPlainTextEdit.LineWrapMode
        self.preview.setLineWrapMode(modes.WidgetWidth if should_wrap else modes.NoWrap)
        self.preview.setPlainText(rendered.preview)
        self.preview.verticalScrollBar().setValue(
            scroll_position if self._previewed_format is prepared.format else 0
        )
        self._previewed_format = prepared.format
        if verdict.meets_spec:
            mark, role = ("!", "warning") if warnings else ("✓", "good")
            self._set_verdict_text(f"{mark} {' · '.join((verdict.headline, *verdict.facts))}", role)
        else:
            self._set_verdict_text(f"✕ {verdict.explanation}", "bad")
        for label, lines in ((self.warnings, warnings), (self.notes, prepared.notes)):
            label.setText(" ".join(lines))
            label.setVisible(bool(lines))
        self._set_rendered(rendered)

    def _show_failure(self, message: str) -> None:
        self.preview.clear()
        self._set_verdict_text(message, "bad")
        self.warnings.hide()
        self.notes.hide()

    def _set_verdict_text(self, text: str, role: str) -> None:
        self.verdict.setText(text)
        set_role(self.verdict, role)

    def _confirm_export(self, verb: str) -> _RenderedExport | None:
        """Return the export, or None if it misses its spec and the user cancels."""
        rendered = self._rendered
        if rendered is None or rendered.prepared.export.verdict.meets_spec:
            return rendered
        question = f"{rendered.prepared.export.verdict.explanation}\n\n{verb} it as it is?"
        return rendered if confirm(self, question, f"{verb} anyway") else None

    def _copy_export(self) -> None:
        if (rendered := self._confirm_export("Copy")) and isinstance(rendered.content, str):
            QApplication.clipboard().setText(rendered.content)
            self.status.setText(f"Copied as {rendered.prepared.format.title}.")

    def _save_export(self) -> None:
        if (rendered := self._confirm_export("Save")) is None:
            return
        format = rendered.prepared.format
        filters = f"{format.title} (*{format.suffix});;All files (*)"
        path = choose_file_to_save(self, f"Export as {format.title}", filters, rendered.name + format.suffix)
        if path is None:
            return
        try:
            files = rendered.prepared.render_files(path, self.name.text().strip(), split=rendered.is_split)
            # The file dialog has confirmed the replacement of `path` only.
            existing = " and ".join(other.name for other in files if other != path and other.exists())
            if existing and not confirm(self, f"Replace {existing} in {path.parent}?", "Replace"):
                return
            write_files(files)
        except DspError as error:
            show_error(self, str(error))
        else:
            self.status.setText(f"Saved {' and '.join(file.name for file in files)} in {path.parent}.")


def _render_export(
    design: Design, format: Format, name: str, is_split: bool, options: dict[str, Any], progress: Progress
) -> _RenderedExport | _RenderFailure:
    try:
        prepared = prepare_export(design, format.name, progress=progress, **options)
        files = prepared.render_files(name, split=is_split)
    except (SpecError, TargetError) as error:
        return _RenderFailure(str(error), format.suggest_remedy(design))
    content = (
        "\n".join(f"/* ======== {path} ======== */\n{text!s}" for path, text in files.items())
        if is_split
        else next(iter(files.values()))
    )
    preview = content if isinstance(content, str) and format.suffix != ".html" else None
    if preview is None or len(preview) > _MAX_PREVIEW_LENGTH:
        kind = "A binary file" if isinstance(content, bytes) else "A long text" if preview else "A web page"
        description = prepared.export.format_description()
        preview = "\n".join([f"{kind} of {format_count(len(content), 'byte')}, for:", "", *description])
    return _RenderedExport(prepared, name, content, preview, is_split)
