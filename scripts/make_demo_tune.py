"""Writes the demo tune, an original lilt in A minor and 6/8 time, to resources/tunes/."""

from pathlib import Path

import mido

from dspcore.pitch import parse_note

OUTPUT = Path(__file__).parent.parent / "resources" / "tunes" / "evening-lilt.mid"
EIGHTH, BAR = 240, 6 * 240

# Each bar is six picked eighths, and the melody over them as note:eighths. Notes joined by + sound together.
BARS = [
    ("A2 E3 A3 C4 A3 E3", "E5:3 A5:2 B5:1"),
    ("F2 C3 A3 C4 A3 C3", "C6:3 B5:1 A5:1 F5:1"),
    ("C3 G3 C4 E4 C4 G3", "G5:3 E5:2 C5:1"),
    ("G2 D3 G3 B3 G3 D3", "D5:4 B4:1 D5:1"),
    ("A2 E3 A3 C4 A3 E3", "E5:2 C5:1 A4:2 C5:1"),
    ("D3 A3 D4 F4 D4 A3", "F5:2 E5:1 D5:2 F5:1"),
    ("E2 B2 E3 A3 B3 E3", "E5:3 D5:1 E5:0.5 D5:0.5 C5:1"),
    ("E2 B2 E3 G#3 D4 G#3", "B4:4 C5:1 D5:1"),
    ("A1+A2 E3 A3 C4 E4 C4", "C5+E5:3 E5+A5:2 B5:1"),
    ("F2 C3 A3 C4 F4 C4", "A5+C6:3 D6:1 C6:1 A5:1"),
    ("C2+C3 G3 C4 E4 G4 E4", "G5+E6:3 D6:1 C6:1 G5:1"),
    ("B2 G3 B3 D4 G4 D4", "G5+B5:4 A5:1 G5:1"),
    ("D2+D3 A3 D4 F4 D4 A3", "D5+F5:2 A5:1 G5:2 F5:1"),
    ("E2 E3 A3 C4 A3 E3", "C5+E5:3 D5:1 C5:1 A4:1"),
    ("E2 B2 G#3 D4 B3 G#3", "B4:2 E5:1 D5:2 B4:1"),
]
LAST_CHORD = "A1 A2 E3 A3 C#4 E4 A4 C#5 E5 A5"
PICKING = (84, 56, 60, 68, 58, 52)
BPM_BY_TICK = {
    0: 104,
    7 * BAR + 3 * EIGHTH: 92,
    8 * BAR: 108,
    13 * BAR: 100,
    14 * BAR: 90,
    14 * BAR + 3 * EIGHTH: 74,
}

TimedMessages = list[tuple[int, mido.Message | mido.MetaMessage]]


def make_note_events(names: str, channel: int, tick: int, length: int, velocity: int) -> TimedMessages:
    keys = [parse_note(name) for name in names.split("+")]
    return [
        (at, mido.Message(kind, channel=channel, note=key, velocity=velocity))
        for key in keys
        for at, kind in ((tick, "note_on"), (tick + length, "note_off"))
    ]


def make_pedal_events(tick: int, down: bool) -> TimedMessages:
    return [(tick, mido.Message("control_change", channel=1, control=64, value=127 * down))]


def make_track(events: TimedMessages) -> mido.MidiTrack:
    events = sorted(events, key=lambda event: event[0])
    before = [0, *(tick for tick, _ in events)]
    return mido.MidiTrack(m.copy(time=tick - last) for (tick, m), last in zip(events, before, strict=False))


def main() -> None:
    melody: TimedMessages = []
    picking: TimedMessages = []
    for bar, (chord, line) in enumerate(BARS):
        tick, swell = bar * BAR, 10 if 8 <= bar < 12 else 0
        picking += make_pedal_events(tick + 40, True) + make_pedal_events(tick + BAR + 20, False)
        for step, (names, velocity) in enumerate(zip(chord.split(), PICKING, strict=True)):
            picking += make_note_events(names, 1, tick + step * EIGHTH, EIGHTH - 20, velocity + swell)
        for names, eighths in (word.split(":") for word in line.split()):
            length = round(float(eighths) * EIGHTH)
            accent = 12 if tick % (3 * EIGHTH) == 0 else 0
            melody += make_note_events(names, 0, tick, length, 86 + accent + swell - 10 * ("+" in names))
            tick += length
    for step, name in enumerate(LAST_CHORD.split()):
        picking += make_note_events(name, 1, len(BARS) * BAR + 45 * step, BAR - 45 * step, 78 + step)
    conductor: TimedMessages = [
        (0, mido.MetaMessage("track_name", name="Evening Lilt")),
        (0, mido.MetaMessage("time_signature", numerator=6, denominator=8)),
        *((at, mido.MetaMessage("set_tempo", tempo=mido.bpm2tempo(n))) for at, n in BPM_BY_TICK.items()),
    ]
    mido.MidiFile(
        ticks_per_beat=2 * EIGHTH, tracks=[make_track(conductor), make_track(melody), make_track(picking)]
    ).save(OUTPUT)


if __name__ == "__main__":
    main()
