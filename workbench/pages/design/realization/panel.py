"""The target's controls on the left; its coefficients, signal flow, code and noise on the right."""

from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QWidget

from dspcore.units import format_count
from workbench.context import Context
from workbench.pages.design.realization.coefficient_table import CoefficientTable
from workbench.pages.design.realization.diagram import DiagramView
from workbench.pages.design.realization.fit_buttons import FitButtons
from workbench.pages.design.realization.noise_plot import NoisePlot
from workbench.pages.design.realization.target_form import TargetForm
from workbench.widgets.banner import Banner
from workbench.widgets.labels import ElidedLabel, make_button, set_accessible_text, set_role
from workbench.widgets.layout import TabbedPanel, make_column, make_row
from workbench.widgets.prompts import finish_editing
from workbench.widgets.refresher import Refresher


class RealizationPanel(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, document = context, context.document
        self.form, self.fitting = TargetForm(document), FitButtons(document, self)
        self.export = make_button(
            "Export…", "Write the coefficients or code to a file", self._open_export_dialog
        )
        set_role(self.export, "primary")
        self.cost, self.banner = ElidedLabel(), Banner()
        header = self.header = make_row(self.cost, spacing=12)
        header.setStretchFactor(self.cost, 1)
        header.addLayout(
            make_row(self.fitting.fit, self.fitting.best, self.fitting.shortest, self.export, spacing=4)
        )
        self.form.setFixedWidth(self.form.sizeHint().width())

        self.table = CoefficientTable(document)
        self._figure_button = make_button("Export figure…", "Save the diagram as PNG or SVG")
        self._figure_button.hide()
        self.views = TabbedPanel(
            {
                "Table": lambda: self.table,
                "Diagram": self._create_diagram_view,
                "Code": self._create_code_view,
                "Structures": self._create_structure_table,
                "Noise": lambda: NoisePlot(document),
            },
            tools=(self.table.tools,),
        )
        self.views.header.addWidget(self._figure_button)
        self.views.tabs.currentChanged.connect(self._update_figure_button)
        set_role(self.views, "")
        self.views.layout().setContentsMargins(0, 0, 0, 0)  # type: ignore[union-attr]
        body = make_row(make_column(self.form, None, spacing=0), self.views, spacing=10)
        self.setLayout(make_column(header, body, self.banner, spacing=3))

        self.table.edit_rejected.connect(self.banner.fail)
        self.fitting.failed.connect(self.banner.fail)
        self.fitting.unchanged.connect(self._on_search_unchanged)
        self.fitting.worker.progressed.connect(
            lambda fraction: self.cost.setText(f"Searching… {fraction:.0%}")
        )
        document.changed.connect(self.banner.hide)
        self._cost_refresher = Refresher(
            self, self._show_cost, document.settled, self.fitting.worker.busy_changed
        )

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._cost_refresher.request()

    def _show_cost(self) -> None:
        realization = self._context.document.evaluation.realization
        if self.fitting.is_busy:
            self.banner.hide()
            self.cost.setText("Searching…")
        elif realization is None:
            self.cost.setText("")
        else:
            cost = realization.cost
            # A change of rate gives fractional counts for each input sample.
            multiplies, adds = (
                f"{round(count, 2):,g} {singular if count == 1 else plural}"
                for count, singular, plural in (
                    (cost.multiplies, "multiply", "multiplies"),
                    (cost.additions, "add", "adds"),
                )
            )
            memory = format_count(cost.memory_bytes, "byte")
            text = f"{multiplies} · {adds} · {memory}"
            is_too_wide = self.cost.fontMetrics().horizontalAdvance(text) > self.cost.width()
            self.cost.setText(text.replace("multiplies", "×").replace("adds", "+") if is_too_wide else text)
            set_accessible_text(
                self.cost,
                text,
                f"Per input sample and channel. The memory stores {cost.coefficients:,} coefficients and "
                f"{cost.state_words:,} words of state.",
            )

    def _update_figure_button(self, index: int) -> None:
        self._figure_button.setVisible(self.views.titles[index] == "Diagram")

    def _on_search_unchanged(self) -> None:
        exact = self._context.document.design.target.is_exact
        self.banner.inform(
            "float64 needs no optimization. Choose another arithmetic, or a word length, first."
            if exact
            else "The coefficients already meet the spec, and the search found no improvement."
        )

    def _create_diagram_view(self) -> QWidget:
        view = DiagramView(self._context.document)
        self._figure_button.clicked.connect(view.export_figure)
        return view

    def _create_code_view(self) -> QWidget:
        from workbench.pages.design.realization.code_view import CodeView

        return CodeView(self._context.document)

    def _create_structure_table(self) -> QWidget:
        from workbench.pages.design.realization.structure_table import StructureTable

        return StructureTable(self._context.document)

    def _open_export_dialog(self) -> None:
        from workbench.dialogs.export_dialog import ExportDialog

        if not finish_editing(self, self._context.document):
            return
        dialog = ExportDialog(self._context, self.window())
        dialog.finished.connect(dialog.deleteLater)
        dialog.open()
