"""What the receiver reports."""

import csv
import io
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class KeyEvent:
    """One press of a key, or a near miss.

    Attributes:
        key: One of 0 to 9, *, # and A to D.
        start_s: When the tones rose through half their amplitude, from the start of the stream.
        duration_s: The time until they fell through it.
        row_hz: The measured frequency of the low tone.
        column_hz: That of the high tone.
        row_dbm0: The level of the low tone. A full-scale sine is +3.14 dBm0.
        column_dbm0: That of the high tone.
        rejection: Why a near miss was rejected, or None for an accepted key.
        channel: The channel that carried it, counted from 0.
    """

    key: str
    start_s: float
    duration_s: float
    row_hz: float
    column_hz: float
    row_dbm0: float
    column_dbm0: float
    rejection: str | None = None
    channel: int = 0

    @property
    def accepted(self) -> bool:
        """True for a key, and False for a near miss."""
        return self.rejection is None

    @property
    def end_s(self) -> float:
        """When the tones ended, from the start of the stream."""
        return self.start_s + self.duration_s

    @property
    def twist_db(self) -> float:
        """The column tone's level minus the row tone's."""
        return self.column_dbm0 - self.row_dbm0


# The numeric fields of an exported event, and their significant decimals.
_DECIMALS = {
    "start_s": 4,
    "duration_s": 4,
    "row_hz": 1,
    "column_hz": 1,
    "row_dbm0": 1,
    "column_dbm0": 1,
    "twist_db": 1,
}


def join_digits(events: Iterable[KeyEvent]) -> str:
    return "".join(event.key for event in events if event.accepted)


def event_to_dict(event: KeyEvent) -> dict[str, str | float | None]:
    """Plain values, for JSON or a table."""
    # Adding zero turns -0.0 into 0.0.
    numbers = {name: round(getattr(event, name), decimals) + 0.0 for name, decimals in _DECIMALS.items()}
    return {"key": event.key, **numbers, "channel": event.channel, "rejection": event.rejection}


def format_csv(events: Iterable[KeyEvent]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, ["key", *_DECIMALS, "channel", "rejection"])
    writer.writeheader()
    writer.writerows(map(event_to_dict, events))
    return text.getvalue()
