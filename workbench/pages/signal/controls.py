"""The column of controls at the left of the page."""

from functools import partial

from PySide6.QtWidgets import QAbstractButton, QCheckBox, QComboBox, QMenu, QToolButton, QWidget

from dspcore import DspError, Ends, Start
from dspcore.units import format_frequency, format_quantity, parse_duration
from dspcore.validation import validate_sample_rate
from workbench.pages.signal.batch_dialog import OUTPUT_RATE_TOOLTIP, make_output_rate_field
from workbench.pages.signal.chain_list import AppliedFilters
from workbench.pages.signal.clip import Version
from workbench.pages.signal.examples import find_passband_hz
from workbench.pages.signal.player import SignalPlayer
from workbench.pages.signal.session import Session
from workbench.widgets.fields import Choice, Field, get_decimal_mark, localize_number, make_frequency_field
from workbench.widgets.form import Form
from workbench.widgets.labels import ElidedLabel, Label, make_button, set_accessible_text, set_role
from workbench.widgets.layout import LayoutItem, make_column, make_row, make_scroll_area

_ZERO_PHASE_NOTE = "No delay, twice the decibels. It cannot run live, or on a device."
_STARTS = {Start.REST: "At rest", Start.STEADY: "Steady state"}
_ENDS = {Ends.AUTO: "Automatic", Ends.ODD: "Odd", Ends.EVEN: "Even", Ends.PERIODIC: "Periodic"}
_TRANSFORM_SIZES = [(None, "Automatic"), *((4**power, f"{4**power:,} samples") for power in range(3, 10))]


def _make_time_field() -> Field[float]:
    return Field(
        lambda text: parse_duration(text, decimal_mark=get_decimal_mark()),
        lambda seconds: localize_number(
            f"{seconds:.7g} s" if abs(seconds) >= 1 else format_quantity(seconds, "s", 5)
        ),
    )


class Controls(QWidget):
    """It edits the session and the player itself. The page connects the buttons that need dialogs."""

    def __init__(self, session: Session, player: SignalPlayer) -> None:
        super().__init__()
        self._session, self._player = session, player
        settings = make_column(
            *self._build_source_section(),
            *self._build_filter_section(),
            *self._build_view_section(),
            None,
            spacing=5,
        )
        # Play and Save stay visible at any window height.
        self.setLayout(make_column(make_scroll_area(settings), *self._build_output_section(), spacing=5))
        session.clip_changed.connect(self._show_clip)
        session.buffers_changed.connect(self._show_filtering)
        session.selection_changed.connect(self._show_selection)
        player.changed.connect(self._show_player)
        self._show_clip()
        self._show_selection()

    def _build_source_section(self) -> list[LayoutItem]:
        self.open_button = make_button("Open…", "Open an audio file or a table, or drop one here")
        self.record_button = make_button("Record", "Record the microphone, or stop recording")
        self.generate_button = make_button("Generate", "Make a test signal for the design")
        self.generate_menu = QMenu(self)
        self.generate_button.setMenu(self.generate_menu)
        self.read_options_button = _make_button(
            QToolButton, "Read as…", "Choose the columns to filter, the time column, resampling and more"
        )
        self.name_label, self.details_label = ElidedLabel(), Label(role="muted", wrap=True)
        self.rate_field, self.channel_choice = make_frequency_field(), QComboBox()
        self.rate_field.finished.connect(self._edit_rate)
        self.channel_choice.activated.connect(self._session.set_channel)
        self.source_form = form = Form()
        form.add_row(
            "sample_rate_hz",
            "Sample rate",
            self.rate_field,
            tooltip="The signal's own rate. Correct it if the file's is wrong. This does not convert it.",
        )
        self.all_channels_box = QCheckBox("All channels")
        self.all_channels_box.clicked.connect(self._session.set_all_channels_shown)
        form.add_row(
            "channel", "Channel", self.channel_choice, tooltip="The one to analyse. All are filtered."
        )
        form.add_row(
            "all_channels",
            "Waveform",
            self.all_channels_box,
            tooltip="Plot each channel in a lane of its own",
        )
        buttons = make_row(self.open_button, self.record_button, self.generate_button, spacing=4)
        return [
            Label("Source", "heading"),
            buttons,
            make_row(self.name_label, self.read_options_button),
            self.details_label,
            form,
        ]

    def _build_filter_section(self) -> list[LayoutItem]:
        self.version_boxes = {
            Version.CAUSAL: _make_button(
                QCheckBox, "Causal", "Filter once, in the target's structure and arithmetic"
            ),
            Version.ZERO_PHASE: _make_button(
                QCheckBox, "Zero-phase", "Filter forwards and then backwards, in float64"
            ),
        }
        for version, box in self.version_boxes.items():
            box.clicked.connect(partial(self._toggle_version, version))
        self.notes = {version: Label(role="muted", wrap=True) for version in self.version_boxes}
        self.start_choice, self.ends_choice = Choice(_STARTS.items()), Choice(_ENDS.items())
        forms = {version: Form() for version in self.version_boxes}
        forms[Version.CAUSAL].add_row(
            "start",
            "Initial state",
            self.start_choice,
            tooltip="At rest, as a device is after a reset, or in the steady state for the first sample, "
            "so that an offset causes no transient",
        )
        self.start_choice.edited.connect(
            lambda: self._session.update_settings(start=self.start_choice.value())
        )
        forms[Version.ZERO_PHASE].add_row(
            "ends",
            "Padding",
            self.ends_choice,
            tooltip="How the signal is extended past its ends. Automatic predicts it. Odd keeps the "
            "slope of a smooth signal, even the mean of a noisy one, and periodic the phase of hum.",
        )
        self.ends_choice.edited.connect(lambda: self._session.update_settings(ends=self.ends_choice.value()))
        self.chain_list = AppliedFilters(self._session.document)
        self.cleanup_menu = QMenu(self)
        self.cleanup_button = _make_button(
            QToolButton, "Clean up…", "Add a filter for mains hum or for drift"
        )
        self.cleanup_button.setMenu(self.cleanup_menu)
        self.cleanup_button.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        parts: list[LayoutItem] = [
            make_row(_make_heading("Filters"), None, self.cleanup_button),
            self.chain_list,
            _make_heading("Versions"),
        ]
        for version, form in forms.items():
            parts += [self.version_boxes[version], form, self.notes[version]]
        return parts

    def _build_view_section(self) -> list[LayoutItem]:
        self.from_field, self.to_field = _make_time_field(), _make_time_field()
        self.size_choice = Choice[int | None](_TRANSFORM_SIZES)
        self.scale_choice = Choice([(True, "Logarithmic"), (False, "Linear")])
        self.view_form = form = Form()
        form.add_row(
            "selection",
            "Selection",
            self.from_field,
            self.to_field,
            tooltip="From and to. Drag in the waveform to select what is analysed, played and saved.",
        )
        form.add_row("scale", "Freq. scale", self.scale_choice, tooltip="The scale of the frequency axes")
        form.add_row(
            "size",
            "FFT length",
            self.size_choice,
            tooltip="A longer FFT resolves frequency, and a shorter one time",
        )
        self.from_field.setAccessibleName("Selection from")
        self.to_field.setAccessibleName("Selection to")
        for field in (self.from_field, self.to_field):
            field.finished.connect(self._edit_selection)
        return [_make_heading("View"), form]

    def _build_output_section(self) -> list[LayoutItem]:
        self.version_choice = Choice([(version, version.value) for version in Version])
        self.version_choice.edited.connect(lambda: self.choose_version(self.version_choice.value()))
        self.play_button = make_button("Play", "Play the selection, or from the cursor (Space)")
        self.play_button.clicked.connect(self._player.toggle)
        self.loop_box = _make_button(QCheckBox, "Loop", "Repeat the playback")
        self.loop_box.toggled.connect(self._player.set_loops)
        self.save_button = make_button("Save…", "Save this version as audio or as a table")
        set_role(self.save_button, "primary")
        self.batch_button = make_button("Batch…", "Filter many files in the same way, into a directory")
        self.output_rate_field = make_output_rate_field()
        self.output_rate_field.edited.connect(self._edit_output_rate)
        self.output_rate_field.finished.connect(self._edit_output_rate)
        self.output_form = form = Form()
        form.add_row("version", "Version", self.version_choice, tooltip="To play and to save (1, 2, 3)")
        form.add_row("output_rate_hz", "Output rate", self.output_rate_field, tooltip=OUTPUT_RATE_TOOLTIP)
        return [
            _make_heading("Listen and save"),
            form,
            make_row(self.play_button, self.loop_box, None, self.batch_button, self.save_button, spacing=4),
        ]

    def choose_version(self, version: Version) -> None:
        self._session.set_visible(version, True)
        self._session.start_pending_jobs()
        self._player.set_version(version)

    def _toggle_version(self, version: Version) -> None:
        self._session.set_visible(version, self.version_boxes[version].isChecked())
        if self._player.version not in self._session.visible_versions:
            self._player.set_version(self._session.visible_versions[-1])

    def _edit_rate(self) -> None:
        try:
            rate_hz = self.source_form.read(self.rate_field)
            validate_sample_rate(rate_hz)
        except DspError as error:
            self.source_form.show_error(error)
            return
        self.source_form.show_error(None)
        if rate_hz != self._session.sample_rate_hz:
            self._session.set_sample_rate(rate_hz)

    def _edit_output_rate(self) -> None:
        try:
            self._session.set_output_rate(self.output_form.read(self.output_rate_field))
        except DspError as error:
            self.output_form.show_error(error)
        else:
            self.output_form.show_error(None)
        self._show_player()

    def _edit_selection(self) -> None:
        session = self._session
        try:
            frames = tuple(session.to_frame(self.view_form.read(f)) for f in (self.from_field, self.to_field))
        except DspError as error:
            self.view_form.show_error(error)
            return
        if frames != (session.selection or (0, session.clip.frames)):
            # A start that is typed past the old end means "from here on".
            session.select(frames[0], frames[1] if frames[1] > frames[0] else session.clip.frames)
        self._show_selection()

    def _show_clip(self) -> None:
        session, clip = self._session, self._session.clip
        self.name_label.setText(clip.name)
        self.details_label.setText(clip.format_details(session.sample_rate_hz))
        self.read_options_button.setVisible(bool(clip.request and (clip.table or clip.request.raw)))
        self.rate_field.set_value(session.sample_rate_hz)
        self.rate_field.setEnabled(clip.example is None)
        self.source_form.show_error(None)
        self.output_rate_field.set_value(clip.output_rate_hz)
        self.output_form.show_error(None)
        self.channel_choice.clear()
        self.channel_choice.addItems(clip.channel_names)
        self.channel_choice.setCurrentIndex(session.channel)
        for row_name in ("channel", "all_channels"):
            self.source_form.show_row(row_name, len(clip.channel_names) > 1)

    def _show_filtering(self) -> None:
        session = self._session
        self.channel_choice.setCurrentIndex(session.channel)
        self.all_channels_box.setChecked(session.shows_all_channels)
        default_notes = {Version.CAUSAL: _format_delay_note(session), Version.ZERO_PHASE: _ZERO_PHASE_NOTE}
        for version, box in self.version_boxes.items():
            box.setChecked(version in session.visible_versions)
            self.notes[version].setText(session.error_messages.get(version, default_notes[version]))
            set_role(self.notes[version], "bad" if version in session.error_messages else "muted")
        self.start_choice.set_value(session.settings.get_start(session.clip))
        self.start_choice.setEnabled(Version.CAUSAL in session.visible_versions)
        self.ends_choice.set_value(session.settings.ends)
        self.ends_choice.setEnabled(Version.ZERO_PHASE in session.visible_versions)

    def _show_selection(self) -> None:
        start, stop = self._session.selection or (0, self._session.clip.frames)
        self.from_field.set_value(self._session.to_seconds(start))
        self.to_field.set_value(self._session.to_seconds(stop))
        self.view_form.show_error(None)

    def _show_player(self) -> None:
        session, player = self._session, self._player
        self.version_choice.set_value(player.version)
        self.play_button.setText("Stop" if player.is_playing else "Play")
        self.play_button.setEnabled(player.is_playing or player.can_play)
        is_possible = session.is_rate_matched and player.version not in session.error_messages
        is_rate_valid = self.output_form.error_label.isHidden()
        self.save_button.setEnabled(is_rate_valid and (is_possible or player.version is Version.ORIGINAL))
        self.output_rate_field.setPlaceholderText(
            format_frequency(session.get_saved_rate_hz(player.version), 9)
        )


def _make_button[Button: QAbstractButton](kind: type[Button], text: str, tooltip: str) -> Button:
    button = kind()
    button.setText(text)
    return set_accessible_text(button, text.removesuffix("…"), tooltip)


def _make_heading(text: str) -> Label:
    label = Label(text, "heading")
    label.setContentsMargins(0, 5, 0, 0)
    return label


def _format_delay_note(session: Session) -> str:
    if not session.is_rate_matched:
        return "As on a device."
    filter = session.document.channel_design.filter
    frequency_hz = find_passband_hz(filter)
    delay_s = float(filter.group_delay_samples([frequency_hz])[0]) / filter.sample_rate_hz
    note = (
        f"As on a device. Delays {format_frequency(frequency_hz, 3)} by {format_quantity(delay_s, 's', 3)}."
    )
    if filter.is_multirate:
        note += f" Its {format_frequency(filter.output_rate_hz)} output is shown at the signal's rate."
    return note
