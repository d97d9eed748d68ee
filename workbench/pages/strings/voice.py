"""The instrument's voice in the audio process, and the events that control it."""

from dataclasses import dataclass

from dspcore.arrays import Floats
from dspcore.strings import Player, Score, Synthesizer, Tone
from workbench.audio.source import Source, Voice


@dataclass(frozen=True)
class Press:
    key: int
    velocity: float


@dataclass(frozen=True)
class Release:
    key: int


@dataclass(frozen=True)
class Pedal:
    down: bool


@dataclass(frozen=True)
class Strings(Source):
    """Plays `score`, and takes `Press`, `Release`, `Pedal` and a new `Tone` until it is stopped."""

    starts_silent = is_instrument = True

    tone: Tone
    score: Score

    def open(self, sample_rate_hz: float) -> Voice:
        from dspcore.strings import amplifier, pluck, voices

        for module in (pluck, voices, amplifier):
            module.warm_up()
        return _StringsVoice(Player(self.score, Synthesizer(self.tone, sample_rate_hz=sample_rate_hz)))


class _StringsVoice(Voice):
    def __init__(self, player: Player) -> None:
        self._player = player
        self._events: list[object] = []

    def read(self, frames: int) -> Floats:
        if self._events:
            events, self._events = self._events, []
            for event in _drop_stale_notes(events):
                self._play(event)
        return self._player.generate(frames)

    def handle(self, event: object) -> None:
        self._events.append(event)

    def _play(self, event: object) -> None:
        synthesizer = self._player.synthesizer
        match event:
            case Press(key, velocity):
                synthesizer.pluck(key, velocity)
            case Release(key):
                synthesizer.release(key)
            case Pedal(down):
                synthesizer.sustain(down)
            case Tone():
                synthesizer.tone = event
            case _:
                super().handle(event)


def _drop_stale_notes(events: list[object]) -> list[object]:
    """Drop notes that were released before the last press in `events`.

    Events queued while the stream starts or stalls arrive together, and would otherwise sound as a chord.
    """
    remaining: list[object] = []
    released_keys: set[int] = set()
    before_last_press = False
    for event in reversed(events):
        if isinstance(event, Release) and before_last_press:
            released_keys.add(event.key)
        if not (isinstance(event, Press) and event.key in released_keys):
            remaining.append(event)
        before_last_press |= isinstance(event, Press)
    return remaining[::-1]
