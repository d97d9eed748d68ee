"""The display state of the Design page's plots. It is not saved with the design."""

import contextlib
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import starmap

from PySide6.QtCore import QObject, QSettings, Signal

from dspcore import Design, Filter, Realization, TargetError, compare_families, realize
from dspcore.design.channels import CHANNEL_TITLES
from dspcore.design.design import Snapshot
from dspcore.iir.families import MASK_FAMILIES
from dspcore.realization.quantization.chain import is_response_unchanged
from dspcore.recipes.snapshots import CURRENT_NAME
from workbench.model.document import Document
from workbench.model.settings import read_setting
from workbench.pages.design.controls import make_selected_editor
from workbench.pages.design.plots.ranges import compute_frequency_range, compute_passband_ranges
from workbench.plots.axis import FrequencyUnit, Range
from workbench.plots.cursors import AxisLink
from workbench.plots.curve import Stroke
from workbench.plots.layer import Color
from workbench.widgets.theme import ColorRole

_COLOR_ROLES = (
    *(ColorRole.THIRD, ColorRole.FOURTH, ColorRole.WARNING),
    *(ColorRole.HIGHLIGHT, ColorRole.MUTED, ColorRole.BAD, ColorRole.GOOD),
)
_STROKES = Stroke.LONG_DASHED, Stroke.DASH_DOT, Stroke.DOTTED, Stroke.DASH_DOT_DOT, Stroke.DASHED, Stroke.THIN
"""Their count and that of `_COLOR_ROLES` are coprime, which gives 42 styles."""


def _get_comparison_style(index: int) -> tuple[ColorRole, Stroke]:
    return _COLOR_ROLES[index % len(_COLOR_ROLES)], _STROKES[index % len(_STROKES)]


_compute_snapshot_range = lru_cache(maxsize=64)(compute_frequency_range)


@dataclass(frozen=True)
class FilterTrace:
    """A filter and its line style. With a `realization`, its time responses are bit-true."""

    name: str
    filter: Filter
    color_role: Color
    stroke: Stroke
    realization: Realization | None = None
    reference: Filter | None = None
    """The float64 filter that `realization` quantizes."""
    is_member: bool = False
    is_other_channel: bool = False
    original_rate_hz: float | None = None
    """Set if `filter` was given the design's rate, to draw it on a normalized frequency axis."""

    @property
    def sample_rate_hz(self) -> float:
        """The rate that converts this trace's samples to seconds."""
        return self.original_rate_hz or self.filter.sample_rate_hz


class ViewState(QObject):
    changed = Signal()

    def __init__(self, document: Document, settings: QSettings, parent: QObject) -> None:
        super().__init__(parent)
        self._document, self._settings = document, settings
        self.log_frequency = read_setting(settings, "design/log_frequency", True)
        self.delay_in_seconds = read_setting(settings, "design/delay_in_seconds", False)
        self.is_gain_linear = read_setting(settings, "design/linear_gain", False)
        self.frequency_link, self.time_link = AxisLink(self), AxisLink(self)
        self.frequency_link.set_sample_rate(document.design.sample_rate_hz)
        unit = FrequencyUnit.__members__.get(read_setting(settings, "design/frequency_unit", ""))
        self.frequency_link.set_frequency_unit(unit or FrequencyUnit.HERTZ)
        self.frequency_link.changed.connect(self._on_link_changed)
        self.zooms_to_passband = False
        self.reset_count = 0
        """Incremented on each zoom reset, so that a hidden plot can apply it when it is shown."""
        self._compares_families = False
        self._snapshot_traces: list[FilterTrace] | None = None
        self._frequency_unit = self.frequency_link.frequency_unit
        self._zoom: Range | None = None
        self._frozen: Range | None = None
        self._rate_hz, self._channel = document.design.sample_rate_hz, document.channel
        self._comparisons: list[FilterTrace] | None = None
        document.changed.connect(self._on_document_changed)
        document.selection_changed.connect(self._on_document_changed)
        document.snapshots_changed.connect(self._on_snapshots_changed)
        document.replaced.connect(self._on_design_replaced)

    @property
    def frequencies_hz(self) -> Range:
        """The range that all frequency plots show."""
        design = self._document.design
        if fixed_range := self._zoom or self._frozen:
            return fixed_range
        if self.zooms_to_passband:
            return compute_passband_ranges(
                self._document.channel_design, self._document.recipe, log=self.log_frequency
            )[0]
        ranges = [compute_frequency_range(part, log=self.log_frequency) for part in design.channel_designs]
        low_hz, high_hz = min(low for low, _ in ranges), max(high for _, high in ranges)
        for snapshot in design.snapshots:
            if snapshot.is_visible:
                scale = self._get_drawn_rate_hz(snapshot) / snapshot.design.sample_rate_hz
                low, high = _compute_snapshot_range(
                    self.select_channel(snapshot.design), log=self.log_frequency
                )
                low_hz, high_hz = min(low_hz, scale * low), max(high_hz, scale * high)
        return low_hz, high_hz

    @property
    def is_in_drag(self) -> bool:
        return self._frozen is not None

    @property
    def traces(self) -> list[FilterTrace]:
        """All traces, in painting order."""
        return [*self.comparisons, *self._make_part_traces(), *self.chain_traces]

    @property
    def chain_traces(self) -> list[FilterTrace]:
        """The reference filter, and the quantized one if it can differ. An equal snapshot names the last."""
        design, snapshots = self._document.channel_design, self._document.design.snapshots
        name = next((snapshot.name for snapshot in snapshots if self._is_shown_as_design(snapshot)), "")
        reference_name = "Chain" if len(design.chain) > 1 else "Reference"
        reference_name = CHANNEL_TITLES.get(self._document.channel or "", reference_name)
        reference = FilterTrace(reference_name, design.filter, ColorRole.ACCENT, Stroke.BOLD)
        if is_response_unchanged(design) or (realization := self._document.evaluation.realization) is None:
            return [replace(reference, name=name or CURRENT_NAME) if snapshots else reference]
        style = ColorRole.SECOND, Stroke.DASHED
        return [
            reference,
            FilterTrace(name or "Quantized", realization.filter, *style, realization, design.filter),
        ]

    @property
    def snapshot_traces(self) -> list[FilterTrace]:
        """One for each snapshot, hidden or not. One that equals the design has the design's trace."""
        snapshots = self._document.design.snapshots
        if self._snapshot_traces is None:
            self._snapshot_traces = list(starmap(self._make_snapshot_trace, enumerate(snapshots)))
        return [
            self.chain_traces[-1] if self._is_shown_as_design(snapshot) else trace
            for snapshot, trace in zip(snapshots, self._snapshot_traces, strict=True)
        ]

    @property
    def comparisons(self) -> list[FilterTrace]:
        """The visible snapshots that differ from the design, overlaid families and the other channels."""
        if self._comparisons is None:
            pairs = zip(self._document.design.snapshots, self.snapshot_traces, strict=True)
            self._comparisons = [
                trace
                for snapshot, trace in pairs
                if snapshot.is_visible and not self._is_shown_as_design(snapshot)
            ]
            self._comparisons += [*self._make_family_traces(), *self._make_channel_traces()]
        return self._comparisons

    def select_channel(self, design: Design) -> Design:
        """Return the channel of `design`, such as a snapshot's, that the page shows."""
        return design.for_channel(self._document.channel or "L")

    def zoom_frequencies(self, frequencies_hz: Range) -> None:
        self._zoom = frequencies_hz
        self.changed.emit()

    def reset_zoom(self) -> None:
        self.set_zooms_to_passband(False)

    def set_log_frequency(self, log: bool, *, save: bool = True) -> None:
        self.log_frequency = log
        if save:
            self._settings.setValue("design/log_frequency", log)
        self._clear_zoom()

    def set_delay_in_seconds(self, seconds: bool) -> None:
        self.delay_in_seconds = seconds
        self.time_link.clear_cursors()
        self._settings.setValue("design/delay_in_seconds", seconds)
        self._clear_zoom()

    def set_linear_gain(self, is_linear: bool) -> None:
        self.is_gain_linear = is_linear
        self._settings.setValue("design/linear_gain", is_linear)
        self.changed.emit()

    def set_zooms_to_passband(self, zooms: bool) -> None:
        self.zooms_to_passband = zooms
        self._clear_zoom()

    def set_compares_families(self, compares: bool) -> None:
        self._compares_families, self._comparisons = compares, None
        self.changed.emit()

    def hold_frequencies(self, holds: bool) -> None:
        """Freeze the shared frequency range while one plot holds its axes."""
        self._frozen = self.frequencies_hz if holds else None
        self.changed.emit()

    def _on_link_changed(self) -> None:
        if (unit := self.frequency_link.frequency_unit) is not self._frequency_unit:
            self._frequency_unit = unit
            self._settings.setValue("design/frequency_unit", unit.name)
            self._on_snapshots_changed()

    def _on_design_replaced(self) -> None:
        """Restore the saved axis scale, which an example may have overridden."""
        self.log_frequency = read_setting(self._settings, "design/log_frequency", True)
        self.reset_zoom()

    def _clear_zoom(self) -> None:
        self._zoom = self._frozen = None
        self.reset_count += 1
        self.changed.emit()

    def _on_document_changed(self) -> None:
        self._comparisons = None
        if self._channel != self._document.channel:
            self._channel, self._snapshot_traces = self._document.channel, None
        if self._rate_hz != self._document.design.sample_rate_hz:
            self._rate_hz, self._snapshot_traces = self._document.design.sample_rate_hz, None
            self.frequency_link.set_sample_rate(self._rate_hz)
            self._clear_zoom()
        self.changed.emit()

    def _on_snapshots_changed(self) -> None:
        self._snapshot_traces = self._comparisons = None
        self.changed.emit()

    def _is_shown_as_design(self, snapshot: Snapshot) -> bool:
        return snapshot.is_visible and snapshot.design == self._document.design

    def _get_drawn_rate_hz(self, snapshot: Snapshot) -> float:
        """On a normalized axis, each snapshot is normalized by its own rate."""
        is_hertz = self._frequency_unit is FrequencyUnit.HERTZ
        return (snapshot.design if is_hertz else self._document.design).sample_rate_hz

    def _make_snapshot_trace(self, index: int, snapshot: Snapshot) -> FilterTrace:
        design, rate_hz = self.select_channel(snapshot.design), self._get_drawn_rate_hz(snapshot)
        name = snapshot.name + f" ({self._document.channel or 'L'})" * snapshot.design.has_channels
        reference = Filter(rate_hz, design.filter.stages)
        trace = FilterTrace(
            name, reference, *_get_comparison_style(index), original_rate_hz=design.sample_rate_hz
        )
        with contextlib.suppress(TargetError):
            if not is_response_unchanged(design):
                realization = realize(design)
                quantized = Filter(rate_hz, realization.filter.stages)
                return replace(trace, filter=quantized, realization=realization, reference=reference)
        return trace

    def _make_channel_traces(self) -> list[FilterTrace]:
        design = self._document.design
        names = [name for name in design.channel_names if name != self._document.channel]
        return [
            FilterTrace(
                CHANNEL_TITLES[name],
                design.for_channel(name).filter,
                *_get_comparison_style(index),
                is_other_channel=True,
            )
            for index, name in enumerate(names, len(design.snapshots) + 1)
        ]

    def _make_part_traces(self) -> list[FilterTrace]:
        document, design = self._document, self._document.design
        parts = []
        if len(design.chain) > 1 or design.chain[0].bypassed:
            member = design.member_filters[document.selected_member]
            name = make_selected_editor(document).legend_name
            parts.append(FilterTrace(name, member, ColorRole.THIRD, Stroke.DASH_DOT, is_member=True))
        index = document.selected_section
        realization = None if index is None else document.evaluation.segment_realization
        if index is not None and realization is not None and index < len(realization.sections):
            section = Filter(realization.sample_rate_hz, (realization.sections[index],))
            parts.append(FilterTrace(f"Section {index + 1}", section, ColorRole.HIGHLIGHT, Stroke.THIN))
        return parts

    def _make_family_traces(self) -> list[FilterTrace]:
        editor = make_selected_editor(self._document)
        if not self._compares_families or (comparison := editor.family_comparison) is None:
            return []
        candidates = compare_families(
            comparison[0], sample_rate_hz=editor.sample_rate_hz, margin=comparison[1]
        )
        return [
            FilterTrace(family.title, candidate.filter, *_get_comparison_style(index))
            for index, (candidate, family) in enumerate(
                zip(candidates, MASK_FAMILIES.values(), strict=True), len(self._document.design.snapshots)
            )
            if candidate.recipe != editor.recipe and candidate.filter
        ]
