"""Argument validation. Each function raises `SpecError`.

`field` is the argument's name in code, and `label` is its name in messages.
"""

import math
import warnings
from collections.abc import Iterable
from enum import StrEnum
from numbers import Integral, Real

import numpy as np

from dspcore.arrays import Floats
from dspcore.errors import SpecError
from dspcore.units import format_frequency

MIN_SAMPLE_RATE_HZ = 1e-6
MAX_SAMPLE_RATE_HZ = 1e13
_MAX_TYPICAL_CHANNEL_COUNT = 64
_MAX_STREAM_CHANNEL_COUNT = 1024


def validate_type(value: object, expected_type: type, field: str, hint: str = "") -> None:
    """`hint` is appended to the message, and says how to obtain the expected type."""
    if not isinstance(value, expected_type):
        expected = "real number" if expected_type is Real else expected_type.__name__
        raise SpecError(
            f"`{field}` must be of type {expected}, not {type(value).__name__}. {hint}".rstrip(), field
        )


def as_real_array(values: object, field: str) -> Floats:
    if isinstance(mask := getattr(values, "mask", None), np.ndarray) and mask.any():
        raise SpecError(f"`{field}` has masked values, and the mask is not supported. Fill them.", field)
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biufO" and values is not None:
            return array.astype(np.float64, copy=False)
    except TypeError, ValueError:
        pass
    raise SpecError(f"`{field}` must be a rectangular array of real numbers.", field)


def warn_if_transposed(samples: np.ndarray, *, is_complete_signal: bool = False) -> None:
    """Detect a (channels, frames) array: SciPy filters along the last axis, this library along the first.

    Raise for a complete signal or an impossible channel count. Otherwise only warn, since a block of a
    stream may have fewer frames than channels.
    """
    if samples.ndim == 2 and samples.shape[1] > max(len(samples), _MAX_TYPICAL_CHANNEL_COUNT):
        frame_count, channel_count = samples.shape
        message = (
            f"An array shaped {samples.shape} is {frame_count:,} frames of {channel_count:,} channels. "
            "Transpose it, or use Filter.apply with `axis` set to the time axis."
        )
        if is_complete_signal or channel_count > _MAX_STREAM_CHANNEL_COUNT:
            raise SpecError(message, "samples" if is_complete_signal else "block")
        warnings.warn(message, stacklevel=3)


def validate_positive(value: float, field: str, label: str) -> None:
    _validate_real(value, field)
    if not (math.isfinite(value) and value > 0):
        raise SpecError(f"The {label} must be a finite number above 0, got {value:g}.", field)


def validate_range(
    value: float, minimum: float, maximum: float, field: str, label: str, unit: str = ""
) -> None:
    """Both bounds are inclusive."""
    _validate_real(value, field)
    if not minimum <= value <= maximum:
        suffix = f" {unit}" if unit else ""
        raise SpecError(
            f"The {label} must be from {minimum:g} to {maximum:g}{suffix}, got {value:.12g}.", field
        )


def validate_integer(value: int, minimum: int, maximum: int, field: str, label: str) -> None:
    if not (isinstance(value, Integral) and minimum <= value <= maximum):
        raise SpecError(f"The {label} must be an integer from {minimum} to {maximum}, got {value}.", field)


def validate_sample_rate(sample_rate_hz: float) -> None:
    validate_range(
        sample_rate_hz, MIN_SAMPLE_RATE_HZ, MAX_SAMPLE_RATE_HZ, "sample_rate_hz", "sample rate", "Hz"
    )


def validate_frequency(frequency_hz: float, sample_rate_hz: float, field: str, label: str) -> None:
    """Require 0 < `frequency_hz` < `sample_rate_hz` / 2."""
    validate_positive(frequency_hz, field, label)
    if frequency_hz >= sample_rate_hz / 2:
        raise SpecError(
            f"The {label}, {format_frequency(frequency_hz)}, must be below the Nyquist frequency, "
            f"{format_frequency(sample_rate_hz / 2)}. Lower it, or raise the sample rate.",
            field,
        )


def validate_name(name: str, names: Iterable[str], field: str) -> None:
    valid_names = list(names)
    if name not in valid_names:
        raise SpecError(
            f"Unknown {field.replace('_', ' ')} {name!r}. Choose {', '.join(valid_names)}.", field
        )


def as_choice[Choice: StrEnum](choices: type[Choice], value: str, field: str) -> Choice:
    """Return the member of `choices` that equals `value`, so that callers may pass plain strings."""
    validate_name(value, choices, field)
    return choices(value)


def _validate_real(value: object, field: str) -> None:
    if not hasattr(value, "__float__") or getattr(value, "size", 1) != 1:
        validate_type(value, Real, field)
