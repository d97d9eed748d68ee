"""The names of channels, which are positions in the order of a WAV file."""

from collections.abc import Iterable
from dataclasses import dataclass

from dspcore.design.spec import Spec
from dspcore.errors import SpecError
from dspcore.validation import validate_type

CHANNEL_TITLES = {
    "L": "Left",
    "R": "Right",
    "C": "Centre",
    "LFE": "Subwoofer",
    "RL": "Rear left",
    "RR": "Rear right",
    "SL": "Side left",
    "SR": "Side right",
}
CHANNEL_NAMES = tuple(CHANNEL_TITLES)

_ALIASES = {"SUB": "LFE", "CENTER": "C"} | {
    alias: name
    for number, (name, title) in enumerate(CHANNEL_TITLES.items(), 1)
    for alias in (name, title.upper(), str(number))
}


def parse_channel(text: str) -> str:
    """Return the name of a channel that is given by name, by title or by its number from 1."""
    validate_type(text, str, "channel")
    if (name := _ALIASES.get(text.strip().upper())) is None:
        raise SpecError(
            f"A channel is {', '.join(CHANNEL_NAMES)}, or its number from 1 to {len(CHANNEL_NAMES)}, "
            f"got {text[:40]!r}.",
            "channel",
        )
    return name


def parse_channels(channels: str | Iterable[str]) -> tuple[str, ...]:
    """Return distinct names in channel order. A string may list several, separated by commas."""
    validate_type(channels, Iterable, "channels")
    names = set(map(parse_channel, channels.split(",") if isinstance(channels, str) else channels))
    return tuple(name for name in CHANNEL_NAMES if name in names)


def format_channels(channels: Iterable[str]) -> str:
    """Such as "Left, Right"."""
    return ", ".join(CHANNEL_TITLES[name] for name in channels) or "All channels"


@dataclass(frozen=True)
class ChannelSpec:
    """The spec that one channel must meet, instead of the design's."""

    channel: str
    spec: Spec

    def __post_init__(self) -> None:
        object.__setattr__(self, "channel", parse_channel(self.channel))
        validate_type(self.spec, Spec, "spec")
