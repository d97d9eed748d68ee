"""Opens, plays, seeks in and renders a MIDI file."""

from pathlib import Path

from PySide6.QtCore import QSignalBlocker, Qt, Signal
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QSlider, QStyle, QWidget

from dspcore import Design, DspError, MidiPiece, Processor, SpecError, Stability, read_midi, realize
from dspcore.io.midi import MIDI_SUFFIXES
from dspcore.progress import Progress
from dspcore.strings import Score, Tone, render_score
from dspcore.strings.tuning import MAX_AUDIO_RATE_HZ, MIN_AUDIO_RATE_HZ, get_playable_keys
from dspcore.units import format_count, format_frequency
from workbench.assets import RESOURCES
from workbench.audio.source import ENGINE_RATE_HZ
from workbench.model.document import Document
from workbench.model.worker import Worker
from workbench.pages.strings.controller import InstrumentController
from workbench.pages.strings.recorder import AUDIO_NAME_FILTERS, describe_saved, format_clock
from workbench.widgets.banner import Banner
from workbench.widgets.labels import ElidedLabel, Label, make_button, set_accessible_text, set_role
from workbench.widgets.layout import make_column, make_row
from workbench.widgets.prompts import choose_file_to_open, choose_file_to_save, format_name_filter

DEMO = RESOURCES / "tunes" / "evening-lilt.mid"


class SeekBar(QSlider):
    """Values are in milliseconds. A click seeks, and a drag emits `valueChanged` on release."""

    def __init__(self) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        self.setTracking(False)
        self.setSingleStep(1000)
        self.setPageStep(10_000)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            self.setSliderDown(True)
            self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self.isSliderDown():
            handle = self.style().pixelMetric(QStyle.PixelMetric.PM_SliderLength, None, self)
            x, span = round(event.position().x() - handle / 2), self.width() - handle
            self.setSliderPosition(QStyle.sliderValueFromPosition(0, self.maximum(), x, span))

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self.setSliderDown(False)


class PiecePanel(QWidget):
    """It starts with the demo tune."""

    changed = Signal()
    """The score or `is_rendering` changed."""

    def __init__(self, controller: InstrumentController, document: Document, banner: Banner) -> None:
        super().__init__()
        self._controller, self._document, self._banner = controller, document, banner
        self._path, self.score = DEMO, read_midi(DEMO).score
        self._reader, self._renderer = Worker(self), Worker(self)
        self.title, self.clock = ElidedLabel(), Label(role="muted")
        self.play = make_button("Play", "Play or pause the tune. You can play along.", name="Play the tune")
        self.play.setMinimumWidth(self.fontMetrics().horizontalAdvance("Pause") + 28)
        self.stop = make_button("Stop", "Stop the tune, and go back to its start", name="Stop the tune")
        self.seek_bar = set_accessible_text(SeekBar(), "Position in the tune", "Click or drag to go there")
        self.open = make_button("Open…", "Open a MIDI file", name="Open a MIDI file")
        self.demo = make_button("Demo", "Go back to the demo tune")
        self.render_button = make_button("Render…", "Write the tune to a sound file with these settings")
        set_role(self.play, "primary")
        heading, transport = (
            make_row(Label("Tune", "heading"), self.title, self.clock),
            make_row(self.play, self.stop, self.seek_bar, spacing=4),
        )
        heading.setStretch(1, 1)
        transport.setStretch(2, 1)
        self.setLayout(
            make_column(
                heading, transport, make_row(self.open, self.demo, self.render_button, spacing=4), spacing=4
            )
        )

        self.play.clicked.connect(
            lambda: controller.pause() if controller.score else controller.play(self.score)
        )
        self.stop.clicked.connect(lambda: controller.pause(0.0))
        self.seek_bar.valueChanged.connect(self._seek)
        self.seek_bar.sliderMoved.connect(self._refresh)
        self._renderer.busy_changed.connect(self.changed)
        self.open.clicked.connect(self._choose_file)
        self.demo.clicked.connect(lambda: self.open_file(DEMO))
        self.render_button.clicked.connect(self.render_or_cancel)
        self._renderer.progressed.connect(self._show_progress)
        for signal in (
            controller.changed,
            controller.samples_received,
            self._reader.busy_changed,
            self._renderer.busy_changed,
        ):
            signal.connect(self._refresh)
        self._refresh()

    @property
    def name(self) -> str:
        return "Evening Lilt (demo)" if self._path == DEMO else self._path.name

    @property
    def is_rendering(self) -> bool:
        return self._renderer.is_busy

    def open_file(self, path: Path) -> None:
        """On a read error, show it in the banner and keep the current score."""
        self._reader.start(
            lambda progress: read_midi(path, progress=progress),
            lambda piece: self._set_piece(path, piece),
            self._show_error,
        )

    def render_to(self, path: Path) -> None:
        score, tone = self.score, self._controller.tone
        design = self._document.design if self._controller.is_filtered else None
        self._renderer.start(
            lambda progress: _render(score, path, tone, design, progress),
            self._banner.inform,
            self._show_error,
        )

    def _set_piece(self, path: Path, piece: MidiPiece) -> None:
        self._path, self.score = path, piece.score
        self._controller.pause(0.0)
        self.changed.emit()
        if piece.warnings:
            self._banner.warn(" ".join(piece.warnings))
        else:
            self._banner.hide()
        self._refresh()

    def _seek(self, milliseconds: int) -> None:
        if self._controller.score:
            self._controller.play(self.score, milliseconds / 1000)
        else:
            self._controller.pause(milliseconds / 1000)

    def _show_error(self, error: DspError) -> None:
        self._banner.fail(str(error))

    def _choose_file(self) -> None:
        name_filter = f"{format_name_filter('MIDI files', MIDI_SUFFIXES)};;All files (*)"
        if path := choose_file_to_open(self, "Open a MIDI file", name_filter):
            self.open_file(path)

    def render_or_cancel(self) -> None:
        if self._renderer.is_busy:
            self._renderer.cancel()
        elif path := choose_file_to_save(
            self, "Render the tune", AUDIO_NAME_FILTERS, f"{self._path.stem}.wav"
        ):
            self.render_to(path)

    def _show_progress(self, fraction: float) -> None:
        if self._renderer.is_busy:
            self.clock.setText(f"Rendering… {fraction:.0%}")

    def _refresh(self) -> None:
        is_playing, bar = self._controller.score is not None, self.seek_bar
        self.title.setText("Reading…" if self._reader.is_busy else self.name)
        self.play.setText("Pause" if is_playing else "Play")
        self.stop.setEnabled(is_playing or self._controller.position_s > 0)
        self.demo.setEnabled(self._path != DEMO)
        self.render_button.setText("Cancel" if self._renderer.is_busy else "Render…")
        if not bar.isSliderDown():
            with QSignalBlocker(bar):
                bar.setMaximum(round(1000 * self.score.duration_s))
                bar.setValue(round(1000 * self._controller.position_s))
        if not self._renderer.is_busy:
            self.clock.setText(
                f"{format_clock(bar.sliderPosition() / 1000)} / {format_clock(bar.maximum() / 1000)}"
            )


def _render(score: Score, path: Path, tone: Tone, design: Design | None, progress: Progress) -> str:
    """Render at `design`'s sample rate if there is one. Return the status message."""
    rate_hz, effect = (
        (ENGINE_RATE_HZ, None) if design is None else (design.sample_rate_hz, _make_effect_processor(design))
    )
    gain_db = render_score(score, path, tone, sample_rate_hz=rate_hz, effect=effect, progress=progress)
    omitted_count = int((score.keys >= get_playable_keys(tone, sample_rate_hz=rate_hz).stop).sum())
    omission_note = (
        f" Omitted {format_count(omitted_count, 'note')} too high for {format_frequency(rate_hz)}."
    )
    return describe_saved(path, gain_db) + (omission_note if omitted_count else "")


def _make_effect_processor(design: Design) -> Processor:
    if not MIN_AUDIO_RATE_HZ <= design.sample_rate_hz <= MAX_AUDIO_RATE_HZ:
        raise SpecError(
            f"Rendering through the filter needs a sample rate from {format_frequency(MIN_AUDIO_RATE_HZ)} to "
            f"{format_frequency(MAX_AUDIO_RATE_HZ)}, got {format_frequency(design.sample_rate_hz)}. "
            "Change the sample rate, or record the playback instead.",
            "sample_rate_hz",
        )
    if design.channels_differ:
        raise SpecError(
            "A rendered file has one channel, and the design's channels differ. Record the playback instead."
        )
    if design.filter.is_multirate:
        raise SpecError(
            "Rendering through the filter needs one sample rate. Bypass the resampler, or render without the "
            "filter and convert the file on the Signal page."
        )
    realization = realize(design)
    if realization.filter.stability is Stability.UNSTABLE:
        raise SpecError("The filter is unstable. Correct it on the Design page, or render without it.")
    return realization.processor()
