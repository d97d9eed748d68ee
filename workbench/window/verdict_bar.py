"""The status bar with the verdict, its cause and its remedy. Details shows all figures."""

from PySide6.QtCore import QPoint, Qt, QTimer
from PySide6.QtWidgets import QFrame, QPushButton

from dspcore import Verdict
from workbench.model.document import Document
from workbench.widgets.labels import ElidedLabel, Label, make_button, set_accessible_text, set_role
from workbench.widgets.layout import Panel, make_row
from workbench.widgets.prompts import ProgressBar
from workbench.widgets.refresher import Refresher

_DETAILS_WIDTH_CHARACTERS = 74
_MAX_SUMMARY_FACT_COUNT = 6
_PROGRESS_DELAY_MS = 150
"""Shorter jobs show no progress, to avoid flicker."""


class VerdictBar(QFrame):
    """Has a constant height of two lines, so that the page's layout does not change."""

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self.headline, self.summary = Label(), ElidedLabel(lines=2)
        font = self.headline.font()
        font.setBold(True)
        self.headline.setFont(font)
        self.progress = ProgressBar(document.edits.designer.worker, "Progress of the design")
        self.progress.setFixedSize(160, 6)
        self.stop_button = make_button("Stop", "Keep the last design instead", name="Stop designing")
        self.remedy_button = QPushButton()
        self.details_button = make_button(
            "Details", "Every figure, warning and advice (Ctrl+I)", name="Verdict details"
        )
        self.details_button.setShortcut("Ctrl+I")
        self.setProperty("role", "panel")
        controls = self.progress, self.stop_button, self.remedy_button, self.details_button
        layout = make_row(self.headline, self.summary, *controls, spacing=10)
        layout.setContentsMargins(10, 1, 4, 1)
        self.setLayout(layout)

        signals = (
            document.evaluation.judging_changed,
            document.evaluation.verdict_changed,
            document.edits.error_changed,
            document.edits.designing_changed,
        )
        refresher = Refresher(self, self._refresh, *signals)
        self._progress_delay = QTimer(self, singleShot=True, interval=_PROGRESS_DELAY_MS)
        self._progress_delay.timeout.connect(refresher.request)
        self._was_busy = False
        document.edits.designing_changed.connect(self.progress.reset)
        self.stop_button.clicked.connect(document.edits.stop_designing)
        self.remedy_button.clicked.connect(self._apply_remedy)
        self.details_button.clicked.connect(self._show_details)

    def _refresh(self) -> None:
        edits, evaluation, remedy = self._document.edits, self._document.evaluation, None
        is_busy = edits.is_designing or evaluation.is_judging
        if is_busy and not self._was_busy:
            self._progress_delay.start()
        self._was_busy = is_busy
        if is_busy and self._progress_delay.isActive():
            return
        if edits.is_designing:
            role, headline, summary = "muted", "Designing…", "The last design is shown and heard meanwhile."
        elif edits.error is not None:
            role, headline, summary = "bad", "✕ Not applied", str(edits.error)
        elif evaluation.is_judging:
            role, headline, summary = "muted", "Checking…", ""
        else:
            role, headline, summary = _summarize_verdict(evaluation.verdict)
            remedy = evaluation.verdict.remedy
        set_role(self.headline, role)
        self.headline.setText(headline)
        self.summary.setText(summary)
        self.progress.setVisible(edits.is_designing)
        self.stop_button.setVisible(edits.is_designing)
        self.remedy_button.setVisible(remedy is not None)
        if remedy is not None:
            self.remedy_button.setText(f"Use {remedy.name}")
            set_accessible_text(
                self.remedy_button, f"Use {remedy.name}", "Change the target to this, which was tried"
            )

    def _apply_remedy(self) -> None:
        edits, evaluation = self._document.edits, self._document.evaluation
        if not evaluation.is_judging and (remedy := evaluation.verdict.remedy) is not None:
            edits.apply_change(f"Use {remedy.name}", lambda design: design.with_target(remedy.target))

    def _show_details(self) -> None:
        verdict, error = self._document.evaluation.verdict, self._document.edits.error
        blocks = [
            (f"Not applied: {error}" if error else "", "bad"),
            (verdict.explanation, "good" if verdict.meets_spec else "bad"),
            *((warning, "warning") for warning in verdict.warnings),
            ("\n".join(f"•  {fact}" for fact in verdict.facts), ""),
            (_truncate_description(self._document.design.describe()), "muted"),
        ]
        labels = [Label(text, role, wrap=True) for text, role in blocks if text]
        for label in labels:
            label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        popup = Panel(*labels, margin=12, spacing=10)
        popup.setParent(self.window(), Qt.WindowType.Popup)
        popup.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        width = self.fontMetrics().horizontalAdvance("0" * _DETAILS_WIDTH_CHARACTERS)
        popup.resize(width, popup.heightForWidth(width))
        popup.move(self.mapToGlobal(QPoint(self.width() - popup.width(), -popup.height() - 4)))
        popup.show()


def _summarize_verdict(verdict: Verdict) -> tuple[str, str, str]:
    """Return the style role, the headline, and the cause with the advice on a second line."""
    if not verdict.meets_spec:
        role, symbol, causes = "bad", "✕", [f"{fault[:1].upper()}{fault[1:]}." for fault in verdict.faults]
    elif verdict.warnings:
        role, symbol, causes = "warning", "!", list(verdict.warnings)
    else:
        role, symbol, causes = "good", "✓", ["  ·  ".join(verdict.facts[:_MAX_SUMMARY_FACT_COUNT])]
    cause = " ".join(causes[:1]) + (f" ({len(causes) - 1} more under Details)" if len(causes) > 1 else "")
    return role, f"{symbol} {verdict.headline}", "\n".join(filter(None, [cause, verdict.advice]))


def _truncate_description(description: list[str], max_line_count: int = 12) -> str:
    """Limit the popup's height for a long chain. Keep the last line, which gives the sample rate."""
    if len(description) > max_line_count:
        description = [
            *description[: max_line_count - 2],
            f"and {len(description) - max_line_count + 1} more",
            description[-1],
        ]
    return "\n".join(description)
