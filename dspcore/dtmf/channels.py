"""Merges the events of several channels, and rejects crosstalk from other lines.

Each channel has its own receiver, since a sum would cancel tones that are out of phase.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from dspcore.dtmf.events import KeyEvent

# The difference in arrival time between microphones a few metres apart.
_MAX_SKEW_S = 0.01
# The limits of a key's echo on the other side of a call.
_MAX_ECHO_DELAY_S, _MIN_ECHO_LOSS_DB = 0.6, 10.0
# A key this far below its neighbours is crosstalk from another line, or a tape's print-through.
CROSSTALK_DB, _NEIGHBOURHOOD_S = 35.0, 10.0


def merge_channels(events: Iterable[KeyEvent]) -> list[KeyEvent]:
    """In order of time, with a press that several channels carry given once."""
    ordered = sorted(events, key=lambda event: (event.key, event.start_s))
    selected = [event for group in _group_overlapping(ordered) for event in _select_strongest_channel(group)]
    return sorted(_remove_echoes(selected), key=lambda event: (event.start_s, event.channel))


def _group_overlapping(events: list[KeyEvent]) -> Iterator[list[KeyEvent]]:
    """Chains of events of one key, each of which overlaps an earlier one."""
    group: list[KeyEvent] = []
    end_s = 0.0
    for event in events:
        if group and (event.key != group[0].key or event.start_s > end_s + _MAX_SKEW_S):
            yield group
            group = []
        end_s = max(end_s, event.end_s) if group else event.end_s
        group.append(event)
    if group:
        yield group


def _select_strongest_channel(group: list[KeyEvent]) -> list[KeyEvent]:
    """The events of the channel in which the key's duration times its amplitude is largest."""
    energies: dict[int, float] = {}
    for event in [event for event in group if event.accepted] or group:
        energy = event.duration_s * 10 ** ((event.row_dbm0 + event.column_dbm0) / 20)
        energies[event.channel] = energies.get(event.channel, 0.0) + energy
    best = max(sorted(energies), key=energies.__getitem__)
    return [event for event in group if event.channel == best]


def _remove_echoes(events: list[KeyEvent]) -> Iterator[KeyEvent]:
    recent: list[KeyEvent] = []
    for event in events:
        recent = [
            press
            for press in recent
            if press.key == event.key and event.start_s < press.end_s + _MAX_ECHO_DELAY_S
        ]
        if not any(_is_echo(event, press) for press in recent):
            yield event
            recent += [event] if event.accepted else []


def _is_echo(event: KeyEvent, press: KeyEvent) -> bool:
    weaker_db = min(press.row_dbm0 - event.row_dbm0, press.column_dbm0 - event.column_dbm0)
    return event.channel != press.channel and weaker_db >= _MIN_ECHO_LOSS_DB


def reject_crosstalk(events: list[KeyEvent]) -> list[KeyEvent]:
    """A key that is far below each of the keys next to it becomes a near miss."""
    indexes, result = [index for index, event in enumerate(events) if event.accepted], list(events)
    levels_dbm0 = [max(events[index].row_dbm0, events[index].column_dbm0) for index in indexes]
    max_level_dbm0 = max(levels_dbm0, default=0.0)
    for rank, level_dbm0 in enumerate(levels_dbm0):
        if max_level_dbm0 - level_dbm0 <= CROSSTALK_DB:
            continue
        event = events[indexes[rank]]
        margins_db = [
            levels_dbm0[other] - level_dbm0
            for other in (rank - 1, rank + 1)
            if 0 <= other < len(indexes)
            and abs(events[indexes[other]].start_s - event.start_s) < _NEIGHBOURHOOD_S
        ]
        if margins_db and min(margins_db) > CROSSTALK_DB:
            reason = f"crosstalk: {min(margins_db):.0f} dB below the keys around it"
            result[indexes[rank]] = replace(event, rejection=reason)
    return result
