"""Runs the open signal through the design, to be shown or to be saved. Never on the GUI thread."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dspcore import Design, Member, Recipe, SpecError, Stability, realize
from dspcore.arrays import Floats
from dspcore.file_filter.signal_filter import FilterSettings, SignalFilter
from dspcore.io.tables.table import format_list
from dspcore.processing.segments import Span
from dspcore.progress import Progress
from dspcore.units import format_frequency
from workbench.pages.signal.clip import Clip, SignalBuffer, Version

_PREVIEW_SAMPLES = 2**22
"""For a longer signal, the visible range is filtered first, as a preview."""
_PREVIEW_DECAY_DB = 120


@dataclass(frozen=True)
class FilterJob:
    """Everything that a version of the signal depends on."""

    clip: Clip
    version: Version
    design: Design
    settings: FilterSettings
    scratch_directory: Path | None

    def has_same_output(self, other: FilterJob) -> bool:
        if self.clip.original is not other.clip.original or self.version is not other.version:
            return False
        if self.version is Version.ZERO_PHASE:
            own, others = ([part.filter for part in job.design.channel_designs] for job in (self, other))
            return (own, self.settings.ends) == (others, other.settings.ends)
        return (self.design, self.settings.start) == (other.design, other.settings.start)

    def run(self, progress: Progress, span: Span | None = None) -> SignalBuffer:
        """A preview of `span` is filtered with a margin on each side for the filter to settle."""
        samples, margin = self.clip.original.samples, math.ceil(self._margin) if span else 0
        start, stop = span or (0, samples.frames)
        context = max(start - margin, 0), min(stop + margin, samples.frames)
        blocks = self._make_filter().generate_blocks((start, stop), context, progress)
        limit = 1e30 if samples.dtype == np.float32 else 1e120
        return SignalBuffer(samples.channels, samples.dtype, self.scratch_directory, start).finish(
            _clip_blocks(blocks, limit)
        )

    def choose_preview_span(self, view: Span) -> Span | None:
        """Return a span around `view`, or None if the signal is short or the span would be too long."""
        max_frames = _PREVIEW_SAMPLES // self.clip.original.samples.channels
        extra_frames = (max_frames - (view[1] - view[0])) / 2 - self._margin
        if extra_frames < 0 or self.clip.frames < 2 * max_frames:
            return None
        return max(view[0] - int(extra_frames), 0), min(view[1] + int(extra_frames), self.clip.frames)

    @property
    def _margin(self) -> float:
        return max(
            part.filter.estimate_settling_samples(_PREVIEW_DECAY_DB) for part in self.design.channel_designs
        )

    def save(self, path: Path, span: Span, sample_rate_hz: float, progress: Progress) -> list[str]:
        """Filter again, since the displayed samples may be rounded to float32. Return the warnings."""
        return self._make_filter().save(path, sample_rate_hz, span, progress)

    def _make_filter(self) -> SignalFilter:
        if self.version is Version.CAUSAL:
            validate_stability(self.design)
        design = None if self.version is Version.ORIGINAL else self.design
        return SignalFilter(self.clip, design, self.settings, self.scratch_directory)


def validate_stability(design: Design) -> Design:
    if any(realize(part).filter.stability is Stability.UNSTABLE for part in design.channel_designs):
        raise SpecError("The filter is unstable, so its output would grow without bound.")
    return design


def format_recipe_label(recipe: Recipe) -> str:
    """Such as "Butterworth highpass 0.5 Hz". A special filter's own name has its frequency."""
    edges = " to ".join(format_frequency(edge, 3) for edge in recipe.nominal_edges_hz)
    return f"{recipe.name} {edges}".strip()


def format_member_label(member: Member) -> str:
    return f"{'+'.join(member.channels)}: " * bool(member.channels) + format_recipe_label(member.recipe)


def describe_chain(design: Design) -> str:
    """The names of the filters that are not bypassed."""
    return (
        format_list([format_member_label(member) for member in design.chain if not member.bypassed])
        or "none, since all are bypassed"
    )


def _clip_blocks(blocks: Iterable[Floats], limit: float) -> Iterator[Floats]:
    """Clip to `limit`, since a very large gain or float32 arithmetic can exceed the range of a plot."""
    for block in blocks:
        is_within = -limit <= block.min() and block.max() <= limit
        yield block if is_within else np.clip(np.nan_to_num(block), -limit, limit)
