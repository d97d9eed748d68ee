"""The left column: the chain, the sample rate, and the forms for the selected recipe."""

from dspcore.curves import CurveSpec
from workbench.context import Context
from workbench.editors.editor import Panels
from workbench.editors.registry import make_editor
from workbench.pages.design.chain.panel import ChainPanel
from workbench.pages.design.editors.curve_spec_form import CurveSpecForm
from workbench.pages.design.editors.family_table import FamilyTable
from workbench.pages.design.editors.mask_form import MaskForm
from workbench.pages.design.editors.parameter_form import RecipeForm
from workbench.pages.design.editors.plan_table import PlanTable
from workbench.pages.design.editors.pole_zero_form import PoleZeroForm
from workbench.pages.design.editors.prototype_form import PrototypeForm
from workbench.pages.design.editors.rate_form import RateForm
from workbench.pages.design.plots.view_state import ViewState
from workbench.widgets.labels import Label
from workbench.widgets.layout import GAP, Panel, make_column, make_scroll_area
from workbench.widgets.refresher import Refresher

_WIDTH_CHARACTERS = 42


class RecipeColumn(Panel):
    def __init__(self, context: Context, state: ViewState) -> None:
        document = self._document = context.document
        self.chain, self.rate = ChainPanel(context), RateForm(document)
        self.prototype, self.families = PrototypeForm(document), FamilyTable(document, state)
        self.parameters, self.roots = RecipeForm(context), PoleZeroForm(context)
        self.optional_mask, self.curve_spec = MaskForm(document), CurveSpecForm(context)
        self.import_report = Label(role="muted", wrap=True)
        self.plans = PlanTable(document)
        self._panels = {
            Panels.PROTOTYPE: self.prototype,
            Panels.PARAMETERS: self.parameters,
            Panels.ROOTS: self.roots,
            Panels.OPTIONAL_MASK: self.optional_mask,
            Panels.IMPORT_REPORT: self.import_report,
            Panels.PLANS: self.plans,
        }
        forms = self.rate, *self._panels.values(), self.families, self.curve_spec
        layout = make_column(self.chain, *forms, None, margin=GAP + 2, spacing=4)
        # The chain gets the free height first, until all of its rows are visible.
        layout.setStretchFactor(self.chain, 1000)
        layout.setStretch(layout.count() - 1, 1)
        layout.insertSpacing(layout.indexOf(self.families), GAP)
        super().__init__(make_scroll_area(layout), margin=0)
        self.setFixedWidth(self.fontMetrics().horizontalAdvance("0" * _WIDTH_CHARACTERS))
        signals = document.settled, document.selection_changed, document.edits.designing_changed
        Refresher(self, self._refresh, *signals)
        self._refresh()

    def _refresh(self) -> None:
        design = self._document.channel_design
        editor = make_editor(self._document.edits.latest_recipe, self._document.member_rate_hz)
        for panel, widget in self._panels.items():
            widget.setVisible(panel in editor.panels)
        self.families.setVisible(editor.family_comparison is not None)
        self.curve_spec.setVisible(isinstance(design.spec, CurveSpec))
        self.import_report.setText(editor.import_report)
