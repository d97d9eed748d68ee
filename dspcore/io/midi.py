"""Reads a Standard MIDI File as a score for one instrument."""

import contextlib
import io
import re
from collections import defaultdict, deque
from collections.abc import Buffer, Iterator
from dataclasses import dataclass, field
from itertools import accumulate
from operator import itemgetter

import mido
from mido.midifiles import meta

from dspcore.errors import DspError, FileError
from dspcore.filesystem import PathName, read_bytes
from dspcore.io.errors import ContentError, ErrorCode
from dspcore.io.score import MAX_SCORE_DURATION_S, Note, Score
from dspcore.pitch import KEYS, MAX_KEY, MIN_KEY
from dspcore.progress import Progress, ignore_progress, scale_progress
from dspcore.units import format_count

MIDI_SUFFIXES = (".mid", ".midi", ".smf", ".kar", ".rmi")
MAX_MIDI_BYTES = 4 * 2**20

_DRUM_CHANNEL = 9
_VOLUME, _EXPRESSION, _SUSTAIN, _SOUND_OFF, _RESET, _NOTES_OFF = 7, 11, 64, 120, 121, 123
_DEFAULT_VOLUME = 100
_DEFAULT_BEAT_S = 0.5
_SMPTE_FRAME_RATES = {24: 24.0, 25: 25.0, 29: 30_000 / 1001, 30: 30.0}
_MIN_UNTERMINATED_NOTE_S = 2.0
"""A note with no note-off lasts to the end of the piece, and at least this long."""
_MAX_TICK = 2**63
_UNTERMINATED_NUMBER = re.compile(rb"(?<![\x80-\xff])[\x80-\xff]{4096}")
_STANDARD_META_TYPES = {*range(8), 0x09, 0x20, 0x21, 0x2F, 0x51, 0x54, 0x58, 0x59, 0x7F}


class _KeySignatureSpec(meta.MetaSpec_key_signature):  # type: ignore[misc]
    """mido rejects a file for an invalid key signature, which affects no note."""

    type = "key_signature"

    def decode(self, message: mido.MetaMessage, data: list[int]) -> None:
        with contextlib.suppress(meta.KeySignatureError):
            super().decode(message, data)


meta.add_meta_spec(_KeySignatureSpec)
# mido drops the delta time of a meta event that has no spec, which would move every later note.
for _type_byte in set(range(128)) - _STANDARD_META_TYPES:
    _attributes = {"type_byte": _type_byte}
    meta.add_meta_spec(
        type(f"MetaSpec_unknown_{_type_byte}", (meta.MetaSpec_sequencer_specific,), _attributes)
    )


@dataclass(frozen=True)
class MidiPiece:
    """What was read from a MIDI file.

    Attributes:
        score: Its notes.
        warnings: A sentence for each thing in the file that is not played as written.
    """

    score: Score
    warnings: tuple[str, ...]


def read_midi(path: PathName, *, progress: Progress = ignore_progress) -> MidiPiece:
    """Read every channel but the drums, following its sustain pedal, its volume and all changes of tempo.

    Args:
        path: A Standard MIDI File of format 0, 1 or 2, of up to 4 MB and 4 hours.
        progress: Called with the fraction done. It may raise `CancelledError` to stop.

    Raises:
        FileError: If it cannot be read, is damaged, has no notes, or is past those limits.
    """
    content = read_bytes(path, limit_bytes=MAX_MIDI_BYTES)
    builder = _ScoreBuilder()
    try:
        for time_s, message in _iterate_timed_messages(_parse_file(content, progress), progress):
            builder.handle_message(time_s, message)
        return builder.finish()
    except DspError as error:
        raise FileError(path, str(error)) from error


class _ReportingFile(io.BytesIO):
    """Reports the fraction that has been read, so that parsing a large file can be cancelled."""

    def __init__(self, content: bytes, progress: Progress) -> None:
        super().__init__(content)
        self._size, self._progress = len(content), progress

    def readinto(self, buffer: Buffer) -> int:
        self._progress(self.tell() / self._size)
        return super().readinto(buffer)


def _parse_file(content: bytes, progress: Progress) -> mido.MidiFile:
    # A RIFF (.rmi) or MacBinary header may come before the file itself.
    if (start := content.find(b"MThd", 0, 1024)) < 0:
        code, cause = (ErrorCode.UNSUPPORTED, "not a MIDI file") if content else (ErrorCode.EMPTY, "empty")
        raise ContentError(code, f"is {cause}.")
    try:
        # mido takes quadratic time over a variable-length number that does not end.
        if _UNTERMINATED_NUMBER.search(content):
            raise ValueError("a variable-length number is unterminated")
        file = io.BufferedReader(_ReportingFile(content[start:], scale_progress(progress, 0, 0.7)), 2**14)
        midi_file = mido.MidiFile(file=file, clip=True)
        if file.read(4) == b"MTrk":
            raise ValueError("it has more tracks than its header declares")
        return midi_file
    except (EOFError, OSError, ValueError, LookupError) as error:
        is_truncated = isinstance(error, EOFError)
        cause = "is cut short" if is_truncated else f"is damaged ({error})"
        code = ErrorCode.TRUNCATED if is_truncated else ErrorCode.DAMAGED
        raise ContentError(code, f"{cause}. Copy it again, or export it as a Standard MIDI File.") from error


def _iterate_timed_messages(file: mido.MidiFile, progress: Progress) -> Iterator[tuple[float, mido.Message]]:
    """Yield the channel messages. Iterating `file` would reject format 2, and mistime SMPTE divisions."""
    events: list[tuple[int, mido.Message]] = []
    for track in file.tracks:
        # The tracks of format 2 are separate pieces.
        offset = events[-1][0] if file.type == 2 and events else 0
        ticks = accumulate(message.time for message in track)
        events += (
            (min(offset + tick, _MAX_TICK), message) for tick, message in zip(ticks, track, strict=True)
        )
    events.sort(key=itemgetter(0))
    # The division is ticks per beat or, if negative, minus the frame rate and the ticks per frame.
    division = file.ticks_per_beat
    frame_rate = _SMPTE_FRAME_RATES.get(-(division >> 8), 0)
    tick_rate = division / _DEFAULT_BEAT_S if division > 0 else frame_rate * (division & 0xFF)
    if not tick_rate:
        raise ContentError(ErrorCode.DAMAGED, "has no valid unit of time in its header. Export it again.")
    tempo_tick, tempo_s = 0, 0.0
    for index, (tick, message) in enumerate(events):
        if index % 4096 == 0:
            progress(0.7 + 0.3 * index / len(events))
        time_s = tempo_s + (tick - tempo_tick) / tick_rate
        if message.type == "set_tempo" and division > 0:
            if not message.tempo:
                raise ContentError(
                    ErrorCode.DAMAGED, f"has a damaged tempo at {time_s:.1f} s. Export it again."
                )
            tempo_tick, tempo_s, tick_rate = tick, time_s, division * 1e6 / message.tempo
        elif not message.is_meta and hasattr(message, "channel"):
            yield time_s, message


@dataclass
class _Channel:
    volume: float = 1.0
    expression: float = 1.0
    is_sustained: bool = False
    held_notes: defaultdict[int, deque[Note]] = field(default_factory=lambda: defaultdict(deque))
    """By the file's note number, oldest first."""
    sustained: list[Note] = field(default_factory=list)


class _ScoreBuilder:
    """Pairs each note's start with its end."""

    def __init__(self) -> None:
        self._channels: defaultdict[int, _Channel] = defaultdict(_Channel)
        self._notes: list[Note] = []
        self._now_s = 0.0
        self._drum_count = self._transposed_count = 0
        self._has_pitch_bends = False

    def handle_message(self, time_s: float, message: mido.Message) -> None:
        is_note_on = message.type == "note_on" and message.velocity > 0
        if message.channel == _DRUM_CHANNEL:
            self._drum_count += is_note_on
            return
        self._now_s, channel = time_s, self._channels[message.channel]
        if is_note_on:
            velocity = min(message.velocity / 127 * channel.volume * channel.expression, 1)
            channel.held_notes[message.note].append(
                Note(_transpose_into_range(message.note), time_s, time_s, velocity)
            )
            self._transposed_count += message.note not in KEYS
        elif message.type in ("note_on", "note_off") and channel.held_notes[message.note]:
            self._release_note(channel, channel.held_notes[message.note].popleft())
        elif message.type == "control_change":
            self._apply_control_change(channel, message.control, message.value)
        elif message.type == "pitchwheel":
            self._has_pitch_bends |= message.pitch != 0

    def finish(self) -> MidiPiece:
        unterminated = (
            note
            for channel in self._channels.values()
            for notes in channel.held_notes.values()
            for note in notes
        )
        self._now_s = max([self._now_s, *(note.start_s + _MIN_UNTERMINATED_NOTE_S for note in unterminated)])
        for channel in self._channels.values():
            self._apply_control_change(channel, _SOUND_OFF, 0)
        if not self._notes and self._drum_count:
            raise ContentError(ErrorCode.UNSUPPORTED, "holds only drums, which strings cannot play.")
        if not self._notes:
            raise ContentError(ErrorCode.NO_DATA, "holds no notes.")
        if max(note.end_s + note.sustain_s for note in self._notes) > MAX_SCORE_DURATION_S:
            raise ContentError(
                ErrorCode.LIMIT, f"lasts longer than the limit of {MAX_SCORE_DURATION_S / 3600:g} hours."
            )
        drums, transposed = (
            format_count(self._drum_count, "drum note"),
            format_count(self._transposed_count, "note"),
        )
        warnings = {
            f"Left out {drums} on channel 10.": self._drum_count,
            f"Moved {transposed} by octaves onto the 88 keys.": self._transposed_count,
            "Pitch bends are not played.": self._has_pitch_bends,
        }
        return MidiPiece(Score.of(self._notes), tuple(text for text, applies in warnings.items() if applies))

    def _apply_control_change(self, channel: _Channel, control: int, value: int) -> None:
        if control == _VOLUME:
            channel.volume = value / _DEFAULT_VOLUME
        elif control == _EXPRESSION:
            channel.expression = value / 127
        elif control == _SUSTAIN:
            channel.is_sustained = value >= 64
        elif control == _RESET:
            channel.expression, channel.is_sustained = 1.0, False
        elif control == _SOUND_OFF or control >= _NOTES_OFF:
            for notes in channel.held_notes.values():
                while notes:
                    self._release_note(channel, notes.popleft())
        if control == _SOUND_OFF or not channel.is_sustained:
            self._notes += (note._replace(sustain_s=self._now_s - note.end_s) for note in channel.sustained)
            channel.sustained.clear()

    def _release_note(self, channel: _Channel, note: Note) -> None:
        (channel.sustained if channel.is_sustained else self._notes).append(note._replace(end_s=self._now_s))


def _transpose_into_range(number: int) -> int:
    """Return the nearest key of the same pitch class."""
    if number < MIN_KEY:
        return MIN_KEY + (number - MIN_KEY) % 12
    return number if number <= MAX_KEY else MAX_KEY - (MAX_KEY - number) % 12
