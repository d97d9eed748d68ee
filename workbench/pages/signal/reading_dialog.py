"""A dialog for the read options of a table, or of audio with no header."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QCheckBox,
    QDialog,
    QDialogButtonBox,
    QLineEdit,
    QListWidget,
    QListWidgetItem,
    QWidget,
)

from dspcore import DspError, RawFormat, SpecError
from dspcore.io.audio.format import RAW_ENCODINGS
from dspcore.io.tables.options import DECIMAL_MARKS, NO_TIME_COLUMN, TIME_UNITS, TableOptions
from dspcore.io.tables.table import Column, ColumnRole
from dspcore.validation import validate_sample_rate
from workbench.pages.signal.clip import Clip, ReadRequest
from workbench.widgets.fields import Choice, make_count_field, make_frequency_field
from workbench.widgets.form import Form
from workbench.widgets.layout import make_column

_AUTOMATIC = "Automatic"


class ColumnList(QListWidget):
    """A check box for each column that could be filtered, with the reason why it is not."""

    def __init__(self, columns: Sequence[Column]) -> None:
        super().__init__()
        self._columns = [column for column in columns if column.decimal_mark]
        for table_column in self._columns:
            is_signal = table_column.role is ColumnRole.SIGNAL
            item = QListWidgetItem(
                table_column.label[:60] + f"  ({table_column.role})" * (not is_signal), self
            )
            item.setCheckState(Qt.CheckState.Checked if is_signal else Qt.CheckState.Unchecked)
        self.setFixedHeight(self.sizeHintForRow(0) * min(self.count(), 8) + 2 * self.frameWidth() + 4)
        self._initial_selection = self._get_checked()

    def get_selection(self, default: tuple[str | int, ...] | None) -> tuple[str | int, ...] | None:
        """Return the numbers of the checked columns, or `default` if the selection is unchanged."""
        if not (checked := self._get_checked()):
            raise SpecError("Tick at least one column.", "columns")
        return default if checked == self._initial_selection else checked

    def _get_checked(self) -> tuple[int, ...]:
        states = (self.item(index).checkState() for index in range(self.count()))
        pairs = zip(self._columns, states, strict=True)
        return tuple(
            table_column.index + 1 for table_column, state in pairs if state is Qt.CheckState.Checked
        )


class ReadOptionsDialog(QDialog):
    """Once it is accepted, `request` holds the chosen options."""

    def __init__(
        self, request: ReadRequest, parent: QWidget, *, is_table: bool, clip: Clip | None = None
    ) -> None:
        """`clip` is the result of `request`, or None if that failed."""
        super().__init__(parent)
        self.request, self.form = request, Form()
        self.setWindowTitle("Read the table" if is_table else "Read samples with no header")
        self._read_request = (
            self._build_table_form(request.table, clip) if is_table else self._build_raw_form(request.raw)
        )
        buttons = QDialogButtonBox(
            QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel
        )
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        self.setLayout(make_column(self.form, None, buttons, margin=12, spacing=10))
        self.setMinimumWidth(self.fontMetrics().horizontalAdvance("0" * 48))

    def accept(self) -> None:
        try:
            self.request = self._read_request()
        except DspError as error:
            self.form.show_error(error)
        else:
            super().accept()

    def _build_table_form(self, options: TableOptions, clip: Clip | None) -> Callable[[], ReadRequest]:
        table, columns = (clip.table, clip.file_columns) if clip else (None, ())
        datasets = table.datasets if table else []
        dataset = Choice[str | None]([(name, name[:60]) for name in datasets] or [(None, "")])
        time_labels = [f": {entry.label[:40]}" for entry in columns if entry.role is ColumnRole.TIME][:1]
        times: dict[str | int | None, str] = {None: _AUTOMATIC, NO_TIME_COLUMN: "None"}
        times[None] += "".join(time_labels) if options.time_column is None else ""
        times |= {entry.index + 1: entry.label[:60] for entry in columns}
        time_column, column_list = Choice(times.items()), ColumnList(columns)
        time_column.set_value(options.time_column if options.time_column in times else None)
        unit = Choice[str | None]([(None, _AUTOMATIC), *((name, name) for name in TIME_UNITS)])
        mark = Choice[str | None]([(None, _AUTOMATIC), *((n, f"1{m}5") for n, m in DECIMAL_MARKS.items())])
        unit.set_value(options.time_unit)
        mark.set_value(options.decimal_mark)
        encoding = QLineEdit(options.encoding or "", placeholderText=_AUTOMATIC)
        resamples, rate = QCheckBox("Evenly, at"), make_frequency_field()
        resamples.toggled.connect(rate.setEnabled)
        rate.setEnabled(False)
        resamples.setChecked(self.request.resample_hz is not None)
        rate.set_value(self.request.resample_hz or (table and table.sample_rate_hz) or 100)
        add = self.form.add_row
        add("dataset", "Dataset", dataset, tooltip="The sheet, variable or group of channels")
        add("columns", "Filter", column_list, tooltip="The columns to filter. The others are copied.")
        add("time_column", "Time column", time_column, tooltip="The column that gives the sample rate")
        add("time_unit", "Time unit", unit, tooltip="The unit of the times")
        add(
            "sample_rate_hz",
            "Resample",
            resamples,
            rate,
            tooltip="Save on an even grid. A lower rate applies after filtering.",
        )
        add("decimal_mark", "Decimal mark", mark, tooltip="How the file writes one and a half")
        add("encoding", "Encoding", encoding, tooltip="A code page, such as cp1251 or shift_jis")
        self.form.show_row("dataset", len(datasets) > 1)
        self.form.show_row("columns", bool(columns))
        # The columns of another dataset are not known until it has been read.
        for control in (column_list, time_column):
            dataset.currentIndexChanged.connect(lambda index, entry=control: entry.setEnabled(index == 0))

        def read_request() -> ReadRequest:
            is_same = dataset.currentIndex() == 0
            if (resample_hz := self.form.read(rate) if resamples.isChecked() else None) is not None:
                validate_sample_rate(resample_hz)
            chosen = column_list.get_selection(options.columns) if columns and is_same else None
            answers = TableOptions(
                time_column=time_column.value() if is_same else None,
                time_unit=unit.value(),
                columns=tuple(number for number in chosen or () if number != time_column.value()) or None,
                dataset=dataset.value() if len(datasets) > 1 else None,
                decimal_mark=mark.value(),
                encoding=encoding.text().strip() or None,
            )
            return replace(self.request, table=answers, resample_hz=resample_hz)

        return read_request

    def _build_raw_form(self, raw: RawFormat | None) -> Callable[[], ReadRequest]:
        raw = raw or RawFormat(sample_rate_hz=48_000)
        encoding, rate, channels = (
            Choice((name, name) for name in RAW_ENCODINGS),
            make_frequency_field(),
            make_count_field(),
        )
        encoding.set_value(raw.encoding)
        rate.set_value(raw.sample_rate_hz)
        channels.set_value(raw.channels)
        add, read = self.form.add_row, self.form.read
        add(
            "encoding",
            "Encoding",
            encoding,
            tooltip="Signed, unsigned or float; bits; little- or big-endian",
        )
        add("sample_rate_hz", "Sample rate", rate, tooltip="Samples a second in each channel")
        add("channels", "Channels", channels, tooltip="How many are interleaved")
        return lambda: replace(
            self.request,
            raw=RawFormat(sample_rate_hz=read(rate), encoding=read(encoding), channels=read(channels)),
        )
