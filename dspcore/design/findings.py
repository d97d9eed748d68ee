"""A finding is a code and its values, from which text is made. The ways to violate a spec are codes."""

import string
from enum import Enum, unique
from typing import Any, NamedTuple

from dspcore.units import format_count, format_frequency


@unique
class Violation(Enum):
    """How a response misses a spec. Each value is a message template."""

    PASSBAND_TOO_HIGH = "passband {excess_db:excess} too high at {frequency_hz:hz}"
    PASSBAND_TOO_LOW = "passband {excess_db:excess} too low at {frequency_hz:hz}"
    STOPBAND_TOO_HIGH = "stopband {excess_db:excess} too high at {frequency_hz:hz}"
    TRANSITION_TOO_HIGH = "transition band {excess_db:excess} too high at {frequency_hz:hz}"
    CURVE_ABOVE_NYQUIST = "the curve lies above the Nyquist frequency"
    CURVE_PEAK_ERROR = (
        "the gain is {error_db:.2f} dB from the curve at {frequency_hz:hz}, where {limit_db:g} dB is allowed"
    )
    CURVE_RMS_ERROR = "the gain is {error_db:.2f} dB RMS from the curve, where {limit_db:g} dB is allowed"


class Finding(NamedTuple):
    """One fault, warning or piece of advice."""

    code: Enum
    """Its value is the message template."""
    values: dict[str, Any]
    """The template's fields, and perhaps `member`: the name of the chain's member that it applies to,
    and `channel`: the title of its channel."""

    def __str__(self) -> str:
        text = _Formatter().format(self.code.value, **self.values)
        return ": ".join(filter(None, [self.values.get("channel"), self.values.get("member"), text]))


def make_finding(code: Enum, **values: Any) -> Finding:
    return Finding(code, values)


class _Formatter(string.Formatter):
    """Adds the format specs `hz`, `gain` and `excess` (both in dB), and `#noun` for a count."""

    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec == "hz":
            return format_frequency(value, 4)
        if format_spec == "gain":
            return f"{value:.2f} dB" if value > -200 else "-inf dB"
        if format_spec == "excess":
            # At a zero on the unit circle, the value is only round-off.
            return f"{value:.3g} dB" if value < 300 else "over 300 dB"
        if format_spec.startswith("#"):
            return format_count(value, format_spec[1:])
        return format(value, format_spec)
