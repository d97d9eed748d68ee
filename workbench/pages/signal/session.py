"""The page's state: the open signal, its filtered versions and the selection. It has no widgets."""

import contextlib
import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, QStandardPaths, Signal

from dspcore import Design, DspError, MaskRecipe
from dspcore.file_filter.signal_filter import FilterSettings
from dspcore.io.signal_file import are_rates_equal
from dspcore.processing.segments import Span
from workbench.model.document import Document
from workbench.model.worker import Worker
from workbench.pages.signal.clip import Clip, SignalBuffer, Version
from workbench.pages.signal.examples import make_example_clip
from workbench.pages.signal.filtering import FilterJob


def _choose_scratch_directory() -> Path | None:
    """The user's cache, since the system's temporary directory may be held in memory."""
    directory = Path(QStandardPaths.writableLocation(QStandardPaths.StandardLocation.GenericCacheLocation))
    return directory if directory.is_absolute() and os.access(directory, os.W_OK) else None


def make_example_design(sample_rate_hz: float) -> Design:
    return Design.of(MaskRecipe.make_example(sample_rate_hz), sample_rate_hz=sample_rate_hz)


def is_example(design: Design) -> bool:
    """Whether its chain is the lowpass that the window opens with, at this rate or at 48 kHz."""
    recipes = [member.recipe for member in design.chain]
    return any(recipes == [MaskRecipe.make_example(rate_hz)] for rate_hz in (design.sample_rate_hz, 48_000))


class Session(QObject):
    clip_changed = Signal()
    """The open signal or its sample rate has changed."""
    buffers_changed = Signal()
    """The displayable versions have changed."""
    selection_changed = Signal()
    outdated = Signal()
    """`start_pending_jobs` has work to do. The page calls it only while the page is visible."""

    def __init__(self, document: Document, parent: QObject) -> None:
        super().__init__(parent)
        self.document, self.scratch_directory = document, _choose_scratch_directory()
        self.worker, self.previewer = Worker(self), Worker(self)
        self.clip = make_example_clip("Bursts in noise", document.channel_design.filter)
        self.visible_versions = [Version.ORIGINAL, Version.CAUSAL, Version.ZERO_PHASE]
        self.settings = FilterSettings()
        self.channel = self.cursor = 0
        self.shows_all_channels = True
        self.selection: Span | None = None
        self.view: Span = (0, self.clip.frames)
        self.error_messages: dict[Version, str] = {}
        self.is_paused = False
        """The user cancelled the filtering."""
        self._rate_hz = self.sample_rate_hz
        self._results: dict[Version, tuple[FilterJob, SignalBuffer]] = {}
        document.changed.connect(self.restart)

    @property
    def sample_rate_hz(self) -> float:
        return self.clip.sample_rate_hz or self.document.design.sample_rate_hz

    def get_saved_rate_hz(self, version: Version) -> float:
        """Return the rate at which `version` is saved if no output rate is set."""
        ratio = 1 if version is Version.ORIGINAL else self.document.channel_design.filter.ratio
        return float(self.sample_rate_hz * ratio)

    @property
    def start_s(self) -> float:
        return self.clip.table.start_s if self.clip.table else 0.0

    @property
    def is_rate_matched(self) -> bool:
        table = self.clip.table
        tolerance = table.rate_tolerance if table and table.sample_rate_hz == self.sample_rate_hz else 0
        return are_rates_equal(self.sample_rate_hz, self.document.design.sample_rate_hz, tolerance)

    @property
    def buffers(self) -> dict[Version, SignalBuffer]:
        """The displayable versions, including previews and outdated results."""
        results = {version: buffer for version, (_, buffer) in self._results.items()}
        results[Version.ORIGINAL] = self.clip.original
        return {version: results[version] for version in self.visible_versions if version in results}

    def to_seconds(self, frame: float) -> float:
        return self.start_s + frame / self.sample_rate_hz

    def to_frame(self, seconds: float) -> int:
        return round(min(max((seconds - self.start_s) * self.sample_rate_hz, 0), self.clip.frames))

    @property
    def lacks_channels(self) -> bool:
        """Whether the signal has fewer channels than the design. It then gets the document's channel."""
        design = self.document.design
        return design.channels_differ and self.clip.original.samples.channels < len(design.channel_names)

    @property
    def design(self) -> Design:
        return self.document.channel_design if self.lacks_channels else self.document.design

    def make_job(self, version: Version) -> FilterJob:
        settings = replace(self.settings, zero_phase=version is Version.ZERO_PHASE)
        return FilterJob(self.clip, version, self.design, settings, self.scratch_directory)

    def is_current(self, version: Version) -> bool:
        if version not in self._results:
            return version is Version.ORIGINAL
        return self._results[version][0].has_same_output(self.make_job(version))

    def get_complete_buffer(self, version: Version) -> SignalBuffer | None:
        buffer = self.buffers.get(version)
        return buffer if buffer is not None and buffer.contains(0, self.clip.frames) else None

    def get_playable_buffer(self, version: Version) -> SignalBuffer | None:
        """The whole version or, until that is ready, a preview that holds the selection."""
        buffer = self.buffers.get(version)
        return None if buffer and self.selection and not buffer.contains(*self.selection) else buffer

    def open(self, clip: Clip) -> None:
        self.clip, self._results = clip, {}
        self.channel, self.cursor, self.selection, self.view = 0, 0, None, (0, clip.frames)
        self.settings = replace(self.settings, start=None)
        self._move_example_to_rate()
        self._emit_clip_changed()

    def set_sample_rate(self, sample_rate_hz: float) -> None:
        """Overrides the file's rate."""
        if sample_rate_hz != self.clip.sample_rate_hz:
            self.clip = self.clip.analyse(sample_rate_hz)
            self._move_example_to_rate()
            self._emit_clip_changed()

    def set_output_rate(self, output_rate_hz: float | None) -> None:
        """Set the rate to which the signal is converted when it is saved."""
        self.clip = replace(self.clip, output_rate_hz=output_rate_hz)

    def set_view(self, view: Span) -> None:
        self.view = view
        self._preview()

    def set_channel(self, channel: int) -> None:
        self.channel = channel
        self.buffers_changed.emit()

    def set_all_channels_shown(self, is_shown: bool) -> None:
        self.shows_all_channels = is_shown
        self.buffers_changed.emit()

    def set_visible(self, version: Version, is_visible: bool) -> None:
        if is_visible != (version in self.visible_versions):
            self.visible_versions = sorted(set(self.visible_versions) ^ {version}, key=list(Version).index)
            self._results.pop(version, None)
            self.restart()

    def update_settings(self, **values: Any) -> None:
        """Change fields of `FilterSettings`."""
        self.settings = replace(self.settings, **values)
        self.restart()

    def select(self, first: int, second: int) -> None:
        """Two equal frames select nothing, and only set the cursor."""
        self.cursor, stop = sorted((first, second))
        self.selection = (self.cursor, stop) if stop > self.cursor else None
        self.selection_changed.emit()

    def cancel_work(self) -> None:
        self.worker.cancel()
        self.previewer.cancel()

    def restart(self) -> None:
        self.cancel_work()
        self.error_messages, self.is_paused = {}, False
        self.outdated.emit()

    def pause(self) -> None:
        """Cancel filtering and discard outdated results, so that all that remain match the design."""
        self.cancel_work()
        self.is_paused = True
        kept = [version for version in self._results if self._has_result(version, (0, self.clip.frames))]
        self._results = {version: self._results[version] for version in kept}
        self.buffers_changed.emit()

    def start_pending_jobs(self) -> None:
        """Start the next whole version, and beside it the next preview."""
        if self.clip.example and not self.is_rate_matched:
            self.open(make_example_clip(self.clip.example, self.document.channel_design.filter))
        elif self._rate_hz != self.sample_rate_hz:
            self._emit_clip_changed()
        if not self.is_rate_matched:
            self._results = {}
        self._preview()
        for job in self._list_pending_jobs((0, self.clip.frames))[:1]:
            self._start(self.worker, job, None)
        self.buffers_changed.emit()

    def _move_example_to_rate(self) -> None:
        """Move an unmodified default design to the signal's rate, without a prompt."""
        document = self.document
        is_untouched = document.path is None and not (document.is_modified or document.undo_stack.count())
        if is_untouched and not self.is_rate_matched and is_example(document.design):
            with contextlib.suppress(DspError):
                document.open(make_example_design(self.sample_rate_hz))

    def _preview(self) -> None:
        for job in self._list_pending_jobs(self.view):
            if span := job.choose_preview_span(self.view):
                self._start(self.previewer, job, span)

    def _list_pending_jobs(self, span: Span) -> list[FilterJob]:
        """The versions that should be filtered over `span`, and are not yet."""
        if self.is_paused or not self.is_rate_matched:
            return []
        versions = (version for version in self.visible_versions if version not in self.error_messages)
        return [self.make_job(version) for version in versions if not self._has_result(version, span)]

    def _has_result(self, version: Version, span: Span) -> bool:
        return self.is_current(version) and self.buffers[version].contains(*span)

    def _start(self, worker: Worker, job: FilterJob, span: Span | None) -> None:
        if not worker.is_busy:
            worker.start(
                partial(job.run, span=span),
                partial(self._on_job_done, job),
                partial(self._on_job_failed, job),
            )

    def _emit_clip_changed(self) -> None:
        self._rate_hz = self.sample_rate_hz
        self.restart()
        self.clip_changed.emit()
        self.selection_changed.emit()

    def _on_job_done(self, job: FilterJob, buffer: SignalBuffer) -> None:
        if not self._has_result(job.version, (0, self.clip.frames)):
            self._results[job.version] = job, buffer
        self.outdated.emit()

    def _on_job_failed(self, job: FilterJob, error: DspError) -> None:
        self._results.pop(job.version, None)
        self.error_messages[job.version] = str(error)
        self.outdated.emit()
