"""The form for the design's `CurveSpec`: its tolerances, and buttons to rematch or remove it."""

from dataclasses import replace

from PySide6.QtWidgets import QSizePolicy, QWidget

from dspcore import DspError
from dspcore.curves import CurveSpec
from workbench.context import Context
from workbench.pages.design.controls import make_limit_field
from workbench.widgets.form import Form
from workbench.widgets.labels import Label, make_button
from workbench.widgets.layout import make_column, make_row
from workbench.widgets.refresher import Refresher


class CurveSpecForm(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context = context
        self._document = document = context.document
        self.name, self.form = Label(wrap=True), Form()
        self.name.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.rms, self.peak = make_limit_field(), make_limit_field()
        self.form.add_row(
            "rms_tolerance_db", "RMS within", self.rms, tooltip="The RMS error that the verdict allows."
        )
        self.form.add_row(
            "tolerance_db", "Peak within", self.peak, tooltip="The error allowed at any frequency."
        )
        for field in (self.rms, self.peak):
            field.edited.connect(self._apply_tolerances)
            field.finished.connect(document.edits.end_gesture)
            field.escaped.connect(self._refresh)
        self.rematch_button = make_button(
            "Match again…", "Change the curve or the limits.", self._open_match_dialog
        )
        self.remove = make_button(
            "Drop curve",
            "Keep the filter, and stop judging it.",
            lambda: self._apply_spec("Drop curve", None),
        )
        self.setLayout(
            make_column(
                self.name, self.form, make_row(self.rematch_button, self.remove, spacing=4), spacing=4
            )
        )
        Refresher(self, self._refresh, document.settled)

    def _open_match_dialog(self) -> None:
        from workbench.pages.design.matching.dialog import open_match_dialog

        open_match_dialog(self._context, self, rematch=True, channel=self._find_channel())

    def _refresh(self) -> None:
        if isinstance(spec := self._document.channel_design.spec, CurveSpec):
            design = self._document.channel_design
            subject = (
                "Held" if len(design.spec_members) == len(design.active) else "The matched filters are held"
            )
            self.name.setText(
                f"{subject} to {replace(spec, rms_tolerance_db=None, tolerance_db=None).describe()}."
            )
            self.rms.set_value(spec.rms_tolerance_db)
            self.peak.set_value(spec.tolerance_db)
            self.form.show_error(None)

    def _apply_tolerances(self) -> None:
        if not isinstance(spec := self._document.channel_design.spec, CurveSpec):
            return
        try:
            rms_db, peak_db = self.form.read(self.rms), self.form.read(self.peak)
            edited = replace(spec, rms_tolerance_db=rms_db, tolerance_db=peak_db)
        except DspError as error:
            self.form.show_error(error)
            return
        self.form.show_error(None)
        self._apply_spec("Change tolerance", edited, merge=id(self))

    def _apply_spec(self, text: str, spec: CurveSpec | None, merge: int | None = None) -> None:
        channel = self._find_channel()
        self._document.edits.apply_change(text, lambda design: design.with_spec(spec, channel), merge=merge)

    def _find_channel(self) -> str | None:
        """Return the shown channel if it has a curve of its own."""
        channel = self._document.channel
        return channel if any(e.channel == channel for e in self._document.design.channel_specs) else None
