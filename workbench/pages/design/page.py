"""The Design page: the recipe on the left, its responses in the middle, its realization below."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import cast

from PySide6.QtCore import QByteArray, QEvent, QObject, Qt
from PySide6.QtWidgets import QListView, QStackedWidget, QTabBar, QToolButton, QWidget

from dspcore.analysis.envelope import Quantity
from dspcore.design.channels import CHANNEL_TITLES
from workbench.audio.live_spectra import LiveSpectra
from workbench.context import Context
from workbench.model.settings import read_setting
from workbench.pages.design.chain.panel import CHAIN_SHORTCUTS
from workbench.pages.design.comparison.panel import ComparisonPanel
from workbench.pages.design.controls import make_tool_button
from workbench.pages.design.editors.column import RecipeColumn
from workbench.pages.design.plots.equations import EquationsView
from workbench.pages.design.plots.magnitude import MagnitudePlot
from workbench.pages.design.plots.oscillators import OscillatorView
from workbench.pages.design.plots.phase import DelayPlot, PhasePlot
from workbench.pages.design.plots.pole_zero import ROOT_SHORTCUTS, PoleZeroPlot
from workbench.pages.design.plots.time_response import TimeResponsePlot
from workbench.pages.design.plots.view_state import ViewState
from workbench.pages.design.realization.panel import RealizationPanel
from workbench.pages.page import Page
from workbench.plots.tools import make_frequency_unit_choice
from workbench.widgets.fields import Choice
from workbench.widgets.labels import add_action, set_accessible_text
from workbench.widgets.layout import Panel, TabbedPanel, make_row, make_splitter

_HORIZONTAL, _VERTICAL = Qt.Orientation.Horizontal, Qt.Orientation.Vertical


class _LowerPanel(Panel):
    """The tab bar is placed in the `header` of the current panel, so that it takes no row of its own."""

    def __init__(self, panels: Mapping[str, RealizationPanel | ComparisonPanel]) -> None:
        self._panels, self._stack = list(panels.values()), QStackedWidget()
        super().__init__(self._stack)
        self.tabs = QTabBar(expanding=False, usesScrollButtons=False)
        self.tabs.setAccessibleName(", ".join(panels))
        for title, panel in panels.items():
            self.tabs.addTab(title)
            self._stack.addWidget(panel)
        self.tabs.currentChanged.connect(self._show_current)
        self._show_current()

    def show_panel(self, panel: RealizationPanel | ComparisonPanel) -> None:
        self.tabs.setCurrentIndex(self._panels.index(panel))

    def _show_current(self) -> None:
        panel, had_focus = self._panels[self.tabs.currentIndex()], self.tabs.hasFocus()
        panel.header.insertWidget(0, self.tabs)
        self._stack.setCurrentWidget(panel)
        if had_focus:
            self.tabs.setFocus()


class DesignPage(Page):
    shows_design = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        document = context.document
        state = self.state = ViewState(document, context.settings, self)
        self.recipes, self.realization = RecipeColumn(context, state), RealizationPanel(context)
        self.magnitude = MagnitudePlot(document, state)
        self.comparison = ComparisonPanel(context, state)
        self.lower_panel = _LowerPanel({"SOS and quantization": self.realization, "Compare": self.comparison})
        self.snapshot = make_tool_button(
            "Snapshot", "Keep the design for comparison (Ctrl+K)", self._take_snapshot
        )
        add_action(self, "Take snapshot", self._take_snapshot, "Ctrl+K")
        self.passband = _make_toggle(
            "Passband", "Ctrl+J", "Zoom to the passband", state.set_zooms_to_passband
        )
        self.log = _make_toggle("Log", "Ctrl+L", "Use a logarithmic frequency axis", state.set_log_frequency)
        self.channel = set_accessible_text(
            Choice(CHANNEL_TITLES.items()), "Channel shown", "The channel that the plots and the tables show"
        )
        self.channel.view().setMinimumWidth(self.channel.sizeHint().width())
        self.channel.setFixedWidth(self.fontMetrics().horizontalAdvance("Right") + 36)
        self.channel.hide()
        self.channel.edited.connect(lambda: document.select_channel(self.channel.value()))
        self.frequency_unit = make_frequency_unit_choice(self.magnitude)
        self.decibels = _make_toggle(
            "dB",
            "Ctrl+Shift+L",
            "Show the magnitude in dB, or else linear",
            lambda is_db: state.set_linear_gain(not is_db),
        )
        self.panels = {
            "main": TabbedPanel(
                {
                    "Magnitude": lambda: self.magnitude,
                    "Stages": self._build_stages_view,
                    "Crossover": self._build_crossover_view,
                    "Equations": lambda: EquationsView(context),
                    "Oscillators": lambda: OscillatorView(context),
                },
                tools=(
                    self.channel,
                    self.snapshot,
                    self.passband,
                    self.decibels,
                    self.log,
                    self.frequency_unit,
                ),
            ),
            "roots": TabbedPanel(
                {"Poles and zeros": lambda: PoleZeroPlot(context, state), "Analog": self._build_analog_view}
            ),
            "phase": TabbedPanel(
                {
                    "Phase": lambda: PhasePlot(document, state),
                    "Group delay": lambda: DelayPlot(
                        document, state, Quantity.GROUP_DELAY_SAMPLES, "Group delay"
                    ),
                    "Phase delay": lambda: DelayPlot(
                        document, state, Quantity.PHASE_DELAY_SAMPLES, "Phase delay"
                    ),
                }
            ),
            "time": TabbedPanel(
                {
                    "Impulse": lambda: TimeResponsePlot(document, state, step=False),
                    "Step": lambda: TimeResponsePlot(document, state, step=True),
                }
            ),
        }
        upper = make_splitter(_HORIZONTAL, (self.panels["main"], 43), (self.panels["roots"], 20))
        lower = make_splitter(_HORIZONTAL, (self.panels["phase"], 43), (self.panels["time"], 20))
        # Synchronize the two dividers, so that the frequency axes stay aligned.
        upper.splitterMoved.connect(lambda: lower.setSizes(upper.sizes()))
        lower.splitterMoved.connect(lambda: upper.setSizes(lower.sizes()))
        rows = make_splitter(_VERTICAL, (upper, 28), (lower, 17), (self.lower_panel, 17))
        self._splitters = {"upper": upper, "lower": lower, "rows": rows}
        self.setLayout(make_row(self.recipes, rows))
        self._restore_layout()
        self._shows_ways = False
        document.changed.connect(self._make_space_for_ways)
        self.panels["main"].tabs.currentChanged.connect(self._make_space_for_ways)
        document.changed.connect(self._show_stages_tab)
        self._show_stages_tab()

        self._spectra = LiveSpectra(context.engine)
        self._spectra.setParent(self)
        self._spectra.updated.connect(self.magnitude.show_spectra)
        self._spectra.cleared.connect(self.magnitude.clear_spectra)
        self.magnitude.installEventFilter(self)
        self.realization.fitting.worker.busy_changed.connect(self._prioritize_search)
        state.changed.connect(self._show_toggles)
        self._show_toggles()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() in (QEvent.Type.Show, QEvent.Type.Hide):
            self._spectra.set_enabled(event.type() == QEvent.Type.Show)
        return False

    def show_views(self, titles: Sequence[str]) -> None:
        self.lower_panel.show_panel(self.comparison if "Compare" in titles else self.realization)
        for panel in (*self.panels.values(), self.realization.views):
            view = panel.show_view(
                next((title for title in titles if title in panel.titles), panel.titles[0])
            )
            for choice, title in product(view.findChildren(Choice), titles):
                if (index := choice.findText(title)) >= 0:
                    choice.setCurrentIndex(index)
                    choice.edited.emit()
        if "Log" in titles or "Linear" in titles:
            self.state.set_log_frequency("Log" in titles, save=False)
        self.state.set_zooms_to_passband("Passband" in titles)

    def list_shortcuts(self) -> list[tuple[str, str]]:
        return [
            *(
                (b.shortcut().toString(), b.accessibleName())
                for b in (self.passband, self.decibels, self.log)
            ),
            ("Ctrl+K", "Take a snapshot for comparison"),
            ("F2, Space, Del in Compare", "Rename, hide or delete a snapshot"),
            ("Drag a handle or a side of the mask", "Move an edge or a level"),
            ("Wheel over a handle", "Change an equalizer's Q"),
            ("Ctrl+F, Ctrl+Shift+F", "Optimize coefficients; choose structure"),
            ("Ctrl+C in the table", "Copy coefficients at full precision"),
            ("Up, Down in a field", "Step the value"),
            ("Escape in a field", "Go back to the last good value"),
            *CHAIN_SHORTCUTS,
            *ROOT_SHORTCUTS,
        ]

    def shut_down(self) -> None:
        for name, split in self._splitters.items():
            self.context.settings.setValue(f"design/split_{name}", split.saveState())
        for name in ("phase", "time"):
            self.context.settings.setValue(f"design/tab_{name}", self.panels[name].tabs.currentIndex())

    def _restore_layout(self) -> None:
        for name, split in self._splitters.items():
            split.restoreState(read_setting(self.context.settings, f"design/split_{name}", QByteArray()))
        for name in ("phase", "time"):
            self.panels[name].tabs.setCurrentIndex(
                read_setting(self.context.settings, f"design/tab_{name}", 0)
            )

    def _take_snapshot(self) -> None:
        self.comparison.take_snapshot()
        self.lower_panel.show_panel(self.comparison)

    def _prioritize_search(self) -> None:
        self.recipes.families.set_suspended(self.realization.fitting.is_busy)

    def _show_toggles(self) -> None:
        self.decibels.setChecked(not self.state.is_gain_linear)
        self.log.setChecked(self.state.log_frequency)
        document, view = self.context.document, cast(QListView, self.channel.view())
        self.channel.setVisible(document.channel is not None)
        self.channel.set_value(document.channel or "L")
        for index in range(self.channel.count()):
            view.setRowHidden(index, index >= len(document.design.channel_names))
        self.passband.setChecked(self.state.zooms_to_passband)

    def _make_space_for_ways(self) -> None:
        """The Crossover tab's table of ways takes the height of the phase and time plots."""
        panel = self.panels["main"]
        is_current = panel.titles[panel.tabs.currentIndex()] == "Crossover"
        # Only on a change, because a maximized plot hides that row too.
        if (shows_ways := is_current and self.context.document.design.has_channels) != self._shows_ways:
            self._shows_ways = shows_ways
            self._splitters["lower"].setVisible(not shows_ways)

    def _show_stages_tab(self) -> None:
        """While the design changes the sample rate, this tab replaces Crossover."""
        panel, is_multirate = self.panels["main"], self.context.document.design.common.filter.is_multirate
        for title, is_visible in (("Stages", is_multirate), ("Crossover", not is_multirate)):
            index = panel.titles.index(title)
            if panel.tabs.currentIndex() == index and not is_visible:
                panel.show_view("Magnitude")
            if panel.tabs.isTabVisible(index) != is_visible:
                panel.tabs.setTabVisible(index, is_visible)

    def _build_stages_view(self) -> QWidget:
        from workbench.pages.design.plots.rate_stages import RateStagesView

        return RateStagesView(self.context.document, self.state)

    def _build_crossover_view(self) -> QWidget:
        from workbench.pages.design.plots.crossover import CrossoverView

        return CrossoverView(self.context)

    def _build_analog_view(self) -> QWidget:
        from workbench.pages.design.plots.analog import AnalogView

        return AnalogView(self.context)


def _make_toggle(title: str, keys: str, description: str, callback: Callable[[bool], None]) -> QToolButton:
    button = set_accessible_text(QToolButton(), description, f"{description} ({keys})")
    button.setText(title)
    button.setCheckable(True)
    button.setShortcut(keys)
    button.clicked.connect(callback)
    return button
