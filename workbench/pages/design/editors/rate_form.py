"""The sample rate of the chain's input."""

from dataclasses import replace

from PySide6.QtWidgets import QPushButton

from dspcore import Design
from dspcore.recipes.conversions import scale_recipe_frequencies, scale_spec_frequencies
from workbench.model.document import Document
from workbench.widgets.fields import make_frequency_field
from workbench.widgets.form import Form
from workbench.widgets.refresher import Refresher


class RateForm(Form):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self.rate, self.scale = make_frequency_field(), QPushButton("Scale the filter to fit")
        self.add_row(
            "sample_rate_hz",
            "Sample rate",
            self.rate,
            tooltip="Of the input. Filters after a resampler run at its output rate.",
        )
        self.add_row(
            "scale", "", self.scale, tooltip="Move every frequency in step with the new sample rate."
        )
        self.scale.setAccessibleName(self.scale.text())
        self.rate.edited.connect(
            lambda: document.edits.set_sample_rate(lambda: self.read(self.rate), merge="sample rate")
        )
        self.rate.finished.connect(document.edits.end_gesture)
        self.rate.escaped.connect(document.edits.discard_sample_rate)
        self.scale.clicked.connect(
            lambda: document.edits.apply_change("Change sample rate", self._scale_design)
        )
        Refresher(self, self._refresh, document.settled, document.edits.error_changed)

    def _scale_design(self, design: Design) -> Design:
        rate_hz = self._document.edits.typed_sample_rate_hz
        factor = rate_hz / design.sample_rate_hz
        chain = tuple(
            replace(member, recipe=scale_recipe_frequencies(member.recipe, factor)) for member in design.chain
        )
        spec = scale_spec_frequencies(design.spec, factor)
        specs = [
            replace(e, spec=scale_spec_frequencies(e.spec, factor) or e.spec) for e in design.channel_specs
        ]
        return replace(
            design, sample_rate_hz=rate_hz, chain=chain, spec=spec, channel_specs=tuple(specs), fitted=None
        )

    def _refresh(self) -> None:
        document = self._document
        error = document.edits.rate_error or document.edits.error
        is_rate_error = error is not None and error.field == "sample_rate_hz"
        if error is None:
            self.rate.set_value(document.edits.typed_sample_rate_hz)
        self.show_error(error if is_rate_error else None)
        self.show_row(
            "scale",
            error is not None
            and not is_rate_error
            and document.edits.typed_sample_rate_hz != document.design.sample_rate_hz,
        )
