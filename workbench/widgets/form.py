"""Labelled rows of controls, with an error label under the invalid row."""

from PySide6.QtWidgets import QGridLayout, QSizePolicy, QWidget

from dspcore import DspError, SpecError
from workbench.widgets.fields import Choice, Field
from workbench.widgets.labels import Label, set_accessible_text, set_role
from workbench.widgets.layout import GAP, make_row

_LABEL_WIDTH_CHARACTERS = 12


class Form(QWidget):
    """Row names equal the library's field names, so that `error.field` identifies a row."""

    def __init__(self) -> None:
        super().__init__()
        self.labels: dict[str, Label] = {}
        self.controls: dict[str, tuple[QWidget, ...]] = {}
        self.error_label = Label(role="bad", wrap=True)
        self.error_label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setHorizontalSpacing(GAP)
        self._grid.setVerticalSpacing(4)
        self._grid.setColumnMinimumWidth(
            0, self.fontMetrics().horizontalAdvance("0" * _LABEL_WIDTH_CHARACTERS)
        )
        self._grid.setColumnStretch(1, 1)
        self._grid.addWidget(self.error_label, 1, 0, 1, 2)
        self.error_label.hide()

    def add_row(self, name: str, title: str, *controls: QWidget, tooltip: str) -> None:
        grid_row = 2 * len(self.labels)
        self.labels[name], self.controls[name] = Label(title, "muted"), controls
        for control in controls:
            set_accessible_text(control, title, tooltip).setObjectName(name)
            control.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self._grid.addWidget(self.labels[name], grid_row, 0)
        self._grid.addLayout(make_row(*controls, spacing=4), grid_row, 1)

    def add_wide_row(self, name: str, control: QWidget) -> None:
        """Add a row with no label, whose `control` takes both columns."""
        self._grid.addWidget(control, 2 * len(self.labels), 0, 1, 2)
        self.labels[name], self.controls[name] = Label(), (control,)
        self.labels[name].setParent(self)
        self.labels[name].setFixedSize(0, 0)

    def show_row(self, name: str, visible_count: int) -> None:
        """Show the row's first `visible_count` controls. With 0, hide its label too."""
        self.labels[name].setVisible(visible_count > 0)
        for index, control in enumerate(self.controls[name]):
            control.setVisible(index < visible_count)

    def read[Value](self, control: Field[Value] | Choice[Value]) -> Value:
        """Return the control's value, or raise a `SpecError` whose `field` is its row's name."""
        try:
            return control.value()
        except DspError as error:
            raise SpecError(str(error), control.objectName()) from error

    def show_error(self, error: DspError | None) -> None:
        """Show `error` under the row that `error.field` names, or else under the last row."""
        field = error.field if error is not None else None
        for name, controls in self.controls.items():
            for control in controls:
                if isinstance(control, Field):
                    set_role(control, "invalid" if name == field else "")
        if error is not None:
            names = list(self.labels)
            grid_row = 2 * (names.index(field) if field in names else max(len(names) - 1, 0)) + 1
            self._grid.removeWidget(self.error_label)
            self._grid.addWidget(self.error_label, grid_row, 0, 1, 2)
            self.error_label.setText(str(error))
        self.error_label.setVisible(error is not None)
