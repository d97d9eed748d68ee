"""Detection of mains hum and baseline drift in a signal, and recipes that remove them."""

import heapq
import math
from collections.abc import Iterator

import numpy as np

from dspcore.analysis.spectrum import choose_fft_size, compute_segment_power, convert_power_to_db
from dspcore.arrays import Floats
from dspcore.design.mask import Band
from dspcore.iir.order_recipe import OrderRecipe
from dspcore.processing.sample_store import SampleStore
from dspcore.special.cleanup import MAX_HARMONIC_COUNT, HumRemover, fold_frequency

_MAINS_HZ = 50.0, 60.0
_MAINS_TOLERANCE_HZ = 0.6
"""The mains frequency stays within 0.2 Hz. The rest allows for a logger's clock."""
_ALIAS_TOLERANCE_HZ = 0.25
"""Tighter, since an alias lies among the signal's own components."""
_MIN_ALIAS_HZ = 2.0
_RATE_RANGE_HZ = 20, 400_000
_MIN_DURATION_S, _SEGMENT_S = 1.0, 3.0
_MAX_HUM_SEGMENT_COUNT, MAX_CHANNEL_COUNT = 9, 4
_NEIGHBOURHOOD_HZ = 15
_PROMINENCE_DB = 15
_DYNAMIC_RANGE_DB = 70
"""Relative to the strongest stationary spectral line. Weaker lines are quantization distortion."""
_MAX_HARMONIC_GAP = 4
"""A line that follows this many missing harmonics is attributed to another source."""
_PAUSE_PERIOD_COUNT, _MAX_PAUSE_CANDIDATE_COUNT, _PAUSE_COUNT = 16, 64, 3
_MASKED_DYNAMIC_RANGE_DB = 40
"""Below this, a notch's ringing on speech would exceed the harmonic that it removes."""


def find_hum(samples: SampleStore, sample_rate_hz: float) -> HumRemover | None:
    """Detect a stationary line at the mains frequency, or two at its harmonics, in the first channels.

    Mains that is not below Nyquist is detected by its alias.
    """
    if (
        not _RATE_RANGE_HZ[0] <= sample_rate_hz <= _RATE_RANGE_HZ[1]
        or samples.frames < _MIN_DURATION_S * sample_rate_hz
    ):
        return None
    length = min(choose_fft_size(_SEGMENT_S, sample_rate_hz), samples.frames)
    size = choose_fft_size(2 * length, 1)

    bin_hz, candidates = sample_rate_hz / size, []
    bins = round((MAX_HARMONIC_COUNT + 1) * max(_MAINS_HZ) / bin_hz)
    for channel in range(min(samples.channels, MAX_CHANNEL_COUNT)):
        segments = read_segments(samples, channel, length, _MAX_HUM_SEGMENT_COUNT)
        # The median over time keeps stationary components, and rejects notes and speech.
        powers = [compute_segment_power(segment - segment.mean(), size)[:bins] for segment in segments]
        levels_db = convert_power_to_db(np.median(powers, axis=0))
        for mains_hz in _MAINS_HZ:
            is_aliased = mains_hz + _MAINS_TOLERANCE_HZ + 2 * bin_hz > sample_rate_hz / 2
            lines = (
                _find_aliased_harmonics(levels_db, sample_rate_hz, mains_hz)
                if is_aliased
                else _find_harmonics(levels_db, bin_hz, mains_hz)
            )
            candidates.append((mains_hz, lines, channel, is_aliased))
    mains_hz, lines, channel, is_aliased = max(
        candidates, key=lambda candidate: (len(candidate[1]) + (1 in candidate[1]) / 2, not candidate[3])
    )
    if len(lines) + (1 in lines) < 2:
        return None
    measured_hz = _estimate_fundamental_hz(lines)
    numbers = set(lines)
    for number in _find_harmonics_in_pauses(samples, channel, sample_rate_hz / measured_hz):
        if number <= max(numbers) + _MAX_HARMONIC_GAP and not is_aliased:
            numbers.add(number)
    return HumRemover(
        frequency_hz=mains_hz if abs(measured_hz - mains_hz) < 0.02 else round(measured_hz, 2),
        harmonics=max(numbers),
        odd_only=max(numbers) > 1 and all(number % 2 for number in numbers),
        aliases=is_aliased,
    )


def _find_aliased_harmonics(levels_db: Floats, sample_rate_hz: float, mains_hz: float) -> dict[int, float]:
    """As `_find_harmonics`, in the periodic extension of the spectrum. The fundamental is required."""
    # A one-sided spectrum doubles the amplitude of every bin but the first and the last.
    period_db = np.concatenate([levels_db[:-1], levels_db[-1:] + 20 * math.log10(2), levels_db[-2:0:-1]])
    bin_hz = sample_rate_hz / len(period_db)
    extended_db = np.resize(period_db, round((_MAX_HARMONIC_GAP + 2) * mains_hz / bin_hz))
    lines, aliases_hz = {}, [0.0]
    for number, line_hz in _find_harmonics(extended_db, bin_hz, mains_hz, _ALIAS_TOLERANCE_HZ).items():
        alias_hz = float(fold_frequency(line_hz, sample_rate_hz))
        # Several harmonics can have one alias, which is attributed to the lowest.
        if all(abs(alias_hz - other_hz) > _MIN_ALIAS_HZ for other_hz in aliases_hz):
            lines[number] = line_hz
            aliases_hz.append(alias_hz)
    return lines if 1 in lines else {}


def _find_harmonics(
    levels_db: Floats, bin_hz: float, mains_hz: float, tolerance_hz: float = _MAINS_TOLERANCE_HZ
) -> dict[int, float]:
    """Return the frequency of each prominent harmonic, by harmonic number."""
    lines: dict[int, float] = {}
    for number in range(1, MAX_HARMONIC_COUNT + 1):
        centre_hz = number * (_estimate_fundamental_hz(lines) if lines else mains_hz)
        radius_hz = tolerance_hz * (1 if lines else number) + bin_hz
        low, high = (round((centre_hz + side * radius_hz) / bin_hz) for side in (-1, 1))
        if high + 1 >= len(levels_db) or number > max(lines, default=0) + _MAX_HARMONIC_GAP:
            break
        peak = low + int(levels_db[low : high + 1].argmax())
        before, level, after = levels_db[peak - 1 : peak + 2]
        near = round(_NEIGHBOURHOOD_HZ / bin_hz)
        threshold_db = max(
            np.median(levels_db[peak - near : peak + near]) + _PROMINENCE_DB,
            levels_db.max() - _DYNAMIC_RANGE_DB,
        )
        if before < level > after and level > threshold_db:
            # Parabolic interpolation of the peak.
            lines[number] = float(peak + (before - after) / (2 * (before - 2 * level + after))) * bin_hz
    return lines


def _find_harmonics_in_pauses(samples: SampleStore, channel: int, period: float) -> list[int]:
    """Return the harmonics that are prominent in the quietest segments, where nothing masks them."""
    length = round(_PAUSE_PERIOD_COUNT * period)
    segments = read_segments(samples, channel, length, _MAX_PAUSE_CANDIDATE_COUNT)
    quietest = heapq.nsmallest(
        _PAUSE_COUNT, (segment - segment.mean() for segment in segments if np.ptp(segment)), key=np.std
    )
    if not quietest:
        return []
    size = choose_fft_size(4 * length, 1)
    levels_db = convert_power_to_db(compute_segment_power(np.array(quietest), size).mean(axis=0))
    numbers = np.arange(1, min(MAX_HARMONIC_COUNT, math.floor((period - 1) / 2)) + 1)
    below, on, above = (
        levels_db[np.rint((numbers + side) * size / period).astype(int)] for side in (-0.5, 0, 0.5)
    )
    threshold_db = np.maximum(
        np.maximum(below, above) + _PROMINENCE_DB, levels_db.max() - _MASKED_DYNAMIC_RANGE_DB
    )
    return [int(number) for number in numbers[on > threshold_db]]


def read_segments(samples: SampleStore, channel: int, length: int, max_count: int) -> Iterator[Floats]:
    """Yield up to `max_count` evenly spaced segments of `length` frames."""
    starts = np.linspace(0, samples.frames - length, min(2 * samples.frames // length, max_count))
    return (samples.read_channel(channel, start, start + length) for start in map(round, starts))


def _estimate_fundamental_hz(lines: dict[int, float]) -> float:
    """Estimate the fundamental by least squares."""
    weighted_sum = sum(number * frequency_hz for number, frequency_hz in lines.items())
    return weighted_sum / sum(number**2 for number in lines)


_MEASUREMENT_CUTOFF_HZ = 0.5
"""Conventional for ECG and EEG: below the lowest heart rate, and above respiration and electrode drift."""
_AUDIO_CUTOFF_HZ = 10.0
_MIN_AUDIO_RATE_HZ = 8000
_MIN_PERIOD_COUNT = 3
_HIGHPASS_ORDER = 4
_MAX_DRIFT_SEGMENT_COUNT, _MAX_SEGMENT_LENGTH = 32, 2**15
_DRIFT_THRESHOLD = 0.3
"""The drift threshold, relative to the RMS of the remaining signal."""


def make_drift_remover(frames: int, sample_rate_hz: float, *, is_audio: bool) -> OrderRecipe:
    """Return a Butterworth highpass at the conventional cutoff, adjusted for a low rate or a short signal."""
    is_sound = is_audio and sample_rate_hz >= _MIN_AUDIO_RATE_HZ
    cutoff_hz = min(_AUDIO_CUTOFF_HZ if is_sound else _MEASUREMENT_CUTOFF_HZ, sample_rate_hz / 100)
    cutoff_hz = min(
        max(cutoff_hz, sample_rate_hz * max(_MIN_PERIOD_COUNT / frames, 1e-6)), sample_rate_hz / 10
    )
    cutoff = (float(f"{cutoff_hz:.1g}"),)
    return OrderRecipe(family="butterworth", band=Band.HIGHPASS, order=_HIGHPASS_ORDER, cutoff_hz=cutoff)


def has_drift(samples: SampleStore, sample_rate_hz: float, cutoff_hz: float) -> bool:
    """Return whether the mean over one period of `cutoff_hz` varies, in any of the first channels."""
    length = min(round(sample_rate_hz / cutoff_hz), _MAX_SEGMENT_LENGTH)
    if length < 30 or samples.frames < 2 * length:
        return False
    for channel in range(min(samples.channels, MAX_CHANNEL_COUNT)):
        segments = np.array(list(read_segments(samples, channel, length, _MAX_DRIFT_SEGMENT_COUNT)))
        segments -= segments[0, 0]
        means = np.average(segments, axis=1, weights=np.hanning(length))
        if means.std() > _DRIFT_THRESHOLD * np.sqrt(segments.var(axis=1).mean()):
            return True
    return False
