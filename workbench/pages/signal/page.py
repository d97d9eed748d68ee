"""The Signal page: opening, recording and saving, around the plots and controls."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from PySide6.QtCore import QByteArray, Qt
from PySide6.QtGui import QKeySequence, QShortcut
from PySide6.QtWidgets import QFileDialog, QStackedWidget, QWidget

from dspcore import DspError, Ends
from dspcore.file_filter.files import FileFilter
from dspcore.file_filter.signal_filter import ClippingError, FilterSettings, validate_replacement
from dspcore.io.audio.format import AUDIO_SUFFIXES
from dspcore.io.tables.options import TABLE_SUFFIXES
from dspcore.processing.segments import Span
from dspcore.units import format_frequency
from workbench.audio.source import ENGINE_RATE_HZ
from workbench.context import Context, FileCommand, PlayCommand, UnsavedWork
from workbench.model.settings import read_setting
from workbench.model.worker import Worker
from workbench.pages.page import Page
from workbench.pages.signal.batch_dialog import BatchDialog
from workbench.pages.signal.clip import Clip, ReadRequest, Version, load_clip
from workbench.pages.signal.controls import Controls
from workbench.pages.signal.examples import EXAMPLES, make_example_clip
from workbench.pages.signal.filtering import FilterJob, describe_chain
from workbench.pages.signal.notices import REMOVE_DRIFT, REMOVE_HUM, CleanupNotice, FilteringNotice
from workbench.pages.signal.player import SignalPlayer
from workbench.pages.signal.reading_dialog import ReadOptionsDialog
from workbench.pages.signal.recorder import MicrophoneRecorder
from workbench.pages.signal.session import Session
from workbench.pages.signal.views import Views
from workbench.pages.signal.work_bar import WorkProgressBar
from workbench.plots.waveform import WaveformPlot
from workbench.widgets.banner import Banner, BannerAction
from workbench.widgets.layout import Panel, make_column, make_row
from workbench.widgets.prompts import (
    ask,
    choose_file_to_open,
    choose_file_to_save,
    format_name_filter,
    offer_to_save,
    wait_for_worker,
)
from workbench.widgets.refresher import Refresher

_COLUMN_WIDTH_CHARACTERS = 38
_MONITOR_S = 5
_SAVE_FILTERS = "Audio or table (*.wav *.flac *.ogg *.mp3 *.aiff *.csv *.npy *.edf *.bdf);;All files (*)"
_OPEN_FILTERS = f"{format_name_filter('Audio and tables', AUDIO_SUFFIXES + TABLE_SUFFIXES)};;All files (*)"


class SignalPage(Page):
    shows_design = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.session = session = Session(context.document, self)
        self.player = SignalPlayer(session, context.engine, self)
        self.recorder = MicrophoneRecorder(context.engine, session.scratch_directory, self)
        self.loader, self.saver = Worker(self), Worker(self)
        self._unsaved_recording: Clip | None = None
        self._has_saved = False
        """Whether the latest save reached the disk."""

        self.controls, self.views, self.work_bar = (
            Controls(session, self.player),
            Views(session),
            WorkProgressBar(),
        )
        self.banner, self.notice = Banner(), FilteringNotice(session, self.read)
        self.cleanup_notice = CleanupNotice(session)
        self.monitor = WaveformPlot("Recording")
        self._stack = QStackedWidget()
        self._stack.addWidget(self.views)
        self._stack.addWidget(Panel(self.monitor, margin=2))
        side = Panel(self.controls, self.work_bar, margin=8, spacing=4)
        side.setFixedWidth(self.fontMetrics().horizontalAdvance("0" * _COLUMN_WIDTH_CHARACTERS))
        plots = QWidget()
        plots.setLayout(make_column(self._stack, self.notice, self.banner, self.cleanup_notice))
        self.setLayout(make_row(side, plots))

        self.work_bar.watch(self.saver, "Saving", self.saver.cancel)
        self.work_bar.watch(self.loader, "Reading", self.loader.cancel)
        self.work_bar.watch(session.worker, "Filtering", session.pause)
        self._connect()
        self._restore()
        Refresher(self, session.start_pending_jobs, session.outdated)

    def _connect(self) -> None:
        controls, views = self.controls, self.views
        controls.open_button.clicked.connect(self._choose_file)
        controls.record_button.clicked.connect(self._toggle_recording)
        controls.read_options_button.clicked.connect(self._edit_read_options)
        controls.save_button.clicked.connect(self._choose_destination)
        controls.batch_button.clicked.connect(self._choose_files)
        hum = controls.cleanup_menu.addAction(REMOVE_HUM, self.cleanup_notice.remove_hum)
        controls.cleanup_menu.addAction(REMOVE_DRIFT, self.cleanup_notice.remove_drift)
        controls.cleanup_menu.aboutToShow.connect(lambda: hum.setEnabled(self.session.clip.hum is not None))
        for changed in (self.player.changed, self.session.clip_changed, self.recorder.changed):
            changed.connect(self.commands_changed)
        controls.size_choice.edited.connect(lambda: views.set_transform_size(controls.size_choice.value()))
        controls.scale_choice.edited.connect(lambda: views.set_log_frequency(controls.scale_choice.value()))
        for name in EXAMPLES:
            controls.generate_menu.addAction(name, partial(self.generate, name))
        self.player.changed.connect(lambda: views.waveform.emphasize(self.player.version))
        # A causal notch lets hum through until it has settled.
        self.cleanup_notice.removed.connect(partial(controls.choose_version, Version.ZERO_PHASE))
        self.player.moved.connect(self._move_playhead)
        self.recorder.changed.connect(self._show_recording_state)
        self.recorder.finished.connect(self._on_recording_finished)
        Refresher(self.monitor, self._show_latest_sound, self.recorder.samples_added)
        self.context.engine.failed.connect(self._report_sound_failure)
        # Only while a plot has the focus, since buttons and fields have their own use for these keys.
        keys: dict[str, Callable[[], object]] = {
            "Space": self.player.toggle,
            "Z": views.waveform.zoom_to_selection,
            "Esc": views.restore_or_deselect,
        }
        for number, version in enumerate(Version, 1):
            keys[str(number)] = partial(controls.choose_version, version)
        for key, action in keys.items():
            QShortcut(QKeySequence(key), views, action, context=Qt.ShortcutContext.WidgetWithChildrenShortcut)

    def _restore(self) -> None:
        settings = self.context.settings
        for version in (Version.CAUSAL, Version.ZERO_PHASE):
            self.session.set_visible(version, read_setting(settings, f"signal/{version.name.lower()}", True))
        chosen = read_setting(settings, "signal/chosen_ends", "")
        self.session.update_settings(
            ends=next((ends for ends in Ends if ends == chosen), FilterSettings.ends)
        )
        self.player.set_version(self.session.visible_versions[:2][-1])
        self.controls.scale_choice.set_value(read_setting(settings, "signal/log_frequency", True))
        self.views.set_log_frequency(self.controls.scale_choice.value())
        self.views.splitter.restoreState(read_setting(settings, "signal/splitter", QByteArray()))

    def shut_down(self) -> None:
        settings = self.context.settings
        for version in (Version.CAUSAL, Version.ZERO_PHASE):
            settings.setValue(f"signal/{version.name.lower()}", version in self.session.visible_versions)
        settings.setValue("signal/chosen_ends", str(self.session.settings.ends))
        settings.setValue("signal/log_frequency", self.controls.scale_choice.value())
        settings.setValue("signal/splitter", self.views.splitter.saveState())
        self.player.stop()
        self.recorder.stop()
        self.session.cancel_work()
        for worker in (self.loader, self.saver, self.views.worker):
            worker.cancel()

    def show_views(self, titles: Sequence[str]) -> None:
        if name := next((title for title in titles if title in EXAMPLES), None):
            self.generate(name)
        for version in (Version.CAUSAL, Version.ZERO_PHASE):
            self.session.set_visible(version, True)

    def list_shortcuts(self) -> list[tuple[str, str]]:
        return [
            ("Drag in the waveform", "Select; a click places the cursor"),
            ("Shift+wheel", "Scroll the waveform"),
            ("Space", "Play or stop, in a plot"),
            ("1, 2, 3", "Choose the original, causal or zero-phase version, in a plot"),
            ("Z, Esc", "Zoom to the selection; select nothing"),
        ]

    def get_save_command(self) -> FileCommand:
        is_enabled = self.controls.save_button.isEnabled() and self.recorder.buffer is None
        return FileCommand(
            f"Save {self.player.version.lower()} signal…", self._choose_destination, is_enabled
        )

    def get_play_command(self) -> PlayCommand:
        player = self.player
        title = f"{self.session.clip.name}, {player.version.lower()}"
        is_enabled = (player.is_playing or player.can_play) and self.recorder.buffer is None
        return PlayCommand(title, player.toggle, player.is_playing, is_enabled, can_bypass=True)

    def get_unsaved_work(self) -> UnsavedWork | None:
        if self.recorder.buffer is not None or self._unsaved_recording is not None:
            return UnsavedWork("the recording on the Signal page", self._save_recording)
        if self.saver.is_busy:
            return UnsavedWork("the rest of the file that the Signal page is writing", self._finish_saving)
        return None

    def open_files(self, paths: Sequence[Path]) -> None:
        """Open the batch dialog. If the open file is in `paths`, its read options apply to all."""
        session, verdict = self.session, self.context.document.evaluation.verdict
        clip, request, typed_hz = session.clip, ReadRequest(paths[0]), None
        if clip.request is not None and clip.request.path in paths:
            request = clip.request
            if clip.table is not None and clip.table.sample_rate_hz != clip.sample_rate_hz:
                typed_hz = clip.sample_rate_hz
        job = FileFilter(
            design=self.context.document.design,
            settings=session.make_job(self.player.version).settings,
            redesign=clip.sample_rate_hz is not None,
            input_rate_hz=typed_hz,
            output_rate_hz=clip.output_rate_hz or (clip.request.resample_hz if clip.request else None),
            raw=request.raw,
            table=request.table,
        )
        warning = "" if verdict.meets_spec else f"The filter's verdict: {verdict.headline}."
        dialog = BatchDialog(paths, job, self.window(), warning=warning)
        dialog.exec()
        dialog.deleteLater()

    def open_file(self, path: Path) -> None:
        if self._confirm_replacement():
            self.read(ReadRequest(path))

    def read(self, request: ReadRequest) -> None:
        self.banner.hide()
        work = partial(load_clip, request, self.session.scratch_directory)
        self.loader.start(work, self._show_clip, partial(self._report_unreadable, request))

    def generate(self, name: str) -> None:
        if self._confirm_replacement():
            self._show_clip(make_example_clip(name, self.context.document.channel_design.filter))

    def save(self, path: Path, *, selection_only: bool = False, version: Version | None = None) -> None:
        """Asks first if the format of `path` cannot hold all of the source."""
        session, self._has_saved = self.session, False
        span = (selection_only and session.selection) or (0, session.clip.frames)
        version = version or self.player.version
        rate_hz = session.clip.output_rate_hz or session.get_saved_rate_hz(version)
        try:
            omitted = validate_replacement(session.clip, path, rate_hz, span)
        except DspError as error:
            self.banner.fail(str(error))
            return
        labels = "".join(f"\n• {item.label}" for item in omitted)
        if not omitted or ask(self, f"{path.name} cannot hold:{labels}", "Save without them"):
            self._start_saving(session.make_job(version), path, span, session.sample_rate_hz)

    def _start_saving(self, job: FilterJob, path: Path, span: Span, sample_rate_hz: float) -> None:
        verdict, recording = self.context.document.evaluation.verdict, self._unsaved_recording
        saved_hz = job.clip.output_rate_hz or self.session.get_saved_rate_hz(job.version)
        violates_spec = job.version is Version.CAUSAL and not verdict.meets_spec

        def report(warnings: list[str]) -> None:
            self._has_saved = True
            if self._unsaved_recording is recording and span == (0, job.clip.frames):
                self._unsaved_recording = None
            warnings += [f"The filter's verdict: {verdict.headline}."] * violates_spec
            gain = f" with a gain of {job.settings.gain_db:g} dB" * bool(job.settings.gain_db)
            filters = [f"Filters: {describe_chain(job.design)}."] * (job.version is not Version.ORIGINAL)
            rate = f" at {format_frequency(saved_hz, 9)}" * (saved_hz != sample_rate_hz)
            saved = f"Saved the {job.version.lower()} version as {path.name}{rate}{gain}."
            (self.banner.warn if warnings else self.banner.inform)(" ".join([saved, *filters, *warnings]))

        def make_offer(title: str, settings: FilterSettings) -> BannerAction:
            return title, partial(
                self._start_saving, replace(job, settings=settings), path, span, sample_rate_hz
            )

        def report_failure(error: DspError) -> None:
            offers: list[BannerAction] = []
            if isinstance(error, ClippingError):
                if error.gain_db is not None:
                    fitted = replace(job.settings, gain_db=error.gain_db)
                    offers.append(make_offer(f"Save at {error.gain_db:g} dB", fitted))
                offers.append(make_offer("Save clipped", replace(job.settings, allow_clipping=True)))
            self.banner.fail(f"Not saved. {error}", *offers)

        self.banner.hide()
        self.saver.start(partial(job.save, path, span, sample_rate_hz), report, report_failure)

    def _confirm_replacement(self) -> bool:
        self.recorder.stop()
        return self._unsaved_recording is None or offer_to_save(self, self.get_unsaved_work())

    def _save_recording(self) -> bool:
        """Save the recording unfiltered, since the other versions can be recomputed from it."""
        self.recorder.stop()
        if self.saver.is_busy and not self._finish_saving():
            return False
        if self._unsaved_recording is None:
            return True
        if not (path := choose_file_to_save(self, "Save the recording", _SAVE_FILTERS, "Recording.wav")):
            return False
        self.save(path, version=Version.ORIGINAL)
        return self._finish_saving()

    def _finish_saving(self) -> bool:
        return wait_for_worker(self, self.saver, "Saving…") and self._has_saved

    def _show_clip(self, clip: Clip) -> None:
        self.loader.cancel()
        self._unsaved_recording = None
        self.session.open(clip)
        notes = list(clip.notes)
        if clip.sample_rate_hz is None:
            rate = format_frequency(self.session.sample_rate_hz, 9)
            notes.append(f"The file gives no sample rate, so {rate} is assumed. Type its own at the left.")
        offers: list[BannerAction] = []
        if clip.request and clip.table and clip.table.timing.may_resample and not clip.request.resample_hz:
            resample_request = replace(clip.request, resample_hz=self.session.sample_rate_hz)
            offers.append(("Resample evenly", partial(self.read, resample_request)))
        if clip.table and len(clip.table.datasets) > 1:
            offers.append(("Read as…", self._edit_read_options))
        if notes:
            self.banner.warn(" ".join(notes), *offers)
        else:
            self.banner.hide()
        if self.isVisible():
            self.views.waveform.setFocus()

    def _report_unreadable(self, request: ReadRequest, error: DspError) -> None:
        is_table = error.field != "raw" and request.raw is None
        offer = ("Read as…", partial(self._ask_read_options, request, is_table))
        self.banner.fail(
            str(error), *[offer] * (error.field is not None or request != ReadRequest(request.path))
        )

    def _edit_read_options(self) -> None:
        if (request := self.session.clip.request) is not None:
            self._ask_read_options(request, request.raw is None, self.session.clip)

    def _ask_read_options(self, request: ReadRequest, is_table: bool, clip: Clip | None = None) -> None:
        dialog = ReadOptionsDialog(request, self.window(), is_table=is_table, clip=clip)
        if dialog.exec():
            self.read(dialog.request)
        dialog.deleteLater()

    def _choose_file(self) -> None:
        if path := choose_file_to_open(self, "Open a signal", _OPEN_FILTERS):
            self.open_file(path)

    def _choose_files(self) -> None:
        directory = read_setting(self.context.settings, "files/folder", "")
        if names := QFileDialog.getOpenFileNames(
            self.window(), "Choose the files of the batch", directory, _OPEN_FILTERS
        )[0]:
            self.open_files([Path(name) for name in names])

    def _choose_destination(self) -> None:
        if self.saver.is_busy:
            self.banner.inform("Another file is still being saved. Wait for it, or cancel it.")
            return
        clip, version, full_choice = self.session.clip, self.player.version, "Whole signal"
        answer = (
            ask(self, "Save which part?", full_choice, "Selection") if self.session.selection else full_choice
        )
        if answer is None:
            return
        name = f"{clip.path.stem if clip.path else clip.name} {version.lower()}{clip.suffix}"
        if clip.path is not None:
            name = str(clip.path.absolute().with_name(name))
        if path := choose_file_to_save(self, f"Save the {version.lower()} version", _SAVE_FILTERS, name):
            self.save(path, selection_only=answer != full_choice)

    def _toggle_recording(self) -> None:
        if self.recorder.buffer is not None:
            self.recorder.stop()
        elif self._confirm_replacement():
            self.loader.cancel()
            self.banner.hide()
            self.recorder.start()

    def _show_recording_state(self) -> None:
        is_recording = self.recorder.buffer is not None
        self.controls.record_button.setText("Stop" if is_recording else "Record")
        self._stack.setCurrentIndex(is_recording)
        self.monitor.clear_signal()

    def _show_latest_sound(self) -> None:
        if (buffer := self.recorder.buffer) is not None:
            frames, frame_count = buffer.samples.frames, round(_MONITOR_S * ENGINE_RATE_HZ)
            start = max(frames - frame_count, 0)
            length = f"{frames / ENGINE_RATE_HZ:.0f} s" if frames else "waiting for sound"
            self.monitor.title = f"Recording: {length}"
            latest = buffer.samples.read(start, frames)[:, 0]
            self.monitor.show_samples(
                np.pad(latest, (0, frame_count - len(latest))), ENGINE_RATE_HZ, start / ENGINE_RATE_HZ
            )

    def _on_recording_finished(self, clip: Clip) -> None:
        self._show_clip(clip)
        self._unsaved_recording = clip

    def _move_playhead(self) -> None:
        self.views.follow(self.player.position if self.player.is_playing else None)

    def _report_sound_failure(self, owner: object, message: str) -> None:
        if owner in (self.player, self.recorder):
            self.banner.fail(message)
