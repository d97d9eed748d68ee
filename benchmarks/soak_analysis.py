"""Compares a recording with what the engine rendered. Both are mono, at the engine's rate."""

from typing import NamedTuple

import numpy as np
from scipy import signal

from tests.loopback import RATE
from workbench.audio.source import FADE_S

CHUNK_LENGTH = RATE // 20
CLICK_LEVEL = 10 ** (-70 / 20)
"""Q15's round-off noise lies below this."""
MIXING_ERROR = 1e-5
"""Where two streams overlap, the sound server adds them in float32."""
FADE = np.sin(np.pi / 2 * np.arange(1, round(FADE_S * RATE) + 1) / round(FADE_S * RATE)) ** 2


class Mismatch(NamedTuple):
    """Rendered frames between two parts that were recorded bit for bit."""

    start: int
    stop: int
    lag_before: int
    lag_after: int


def slice_padded(samples, start, stop):
    """Return `samples[start:stop]`, zero-padded beyond either end."""
    padded = np.zeros(stop - start, samples.dtype)
    inside = samples[max(start, 0) : max(stop, 0)]
    padded[max(-start, 0) :][: len(inside)] = inside
    return padded


def shorten_silences(recording):
    """Shorten silences to 1 s. On a first run, compilation outlasts the search range of `locate_chunk`."""
    seconds = recording[: len(recording) // RATE * RATE].reshape(-1, RATE)
    is_silent = ~seconds.any(axis=1)
    is_kept = ~(is_silent & np.r_[False, is_silent[:-1]])
    return np.r_[seconds[is_kept].ravel(), recording[seconds.size :]]


def locate_chunk(recording, chunk, near):
    """Return the index of `chunk` in `recording` that is closest to `near`, within 3 s, or None."""
    first, peak_index = max(near - 3 * RATE, 0), int(np.abs(chunk).argmax())
    starts = np.flatnonzero(recording[first : near + 3 * RATE] == chunk[peak_index]) + first - peak_index
    for start in sorted(starts, key=lambda start: abs(start - near)):
        if np.array_equal(recording[start : start + len(chunk)], chunk):
            return int(start)
    return None


def find_mismatches(rendered, recording):
    lag = int((recording != 0).argmax() - (rendered != 0).argmax())
    mismatches, matched_until, has_mismatch = [], 0, False
    for start in range(0, len(rendered), CHUNK_LENGTH):
        chunk = rendered[start : start + CHUNK_LENGTH]
        if chunk.any():
            position = start + lag
            if not np.array_equal(recording[position : position + len(chunk)], chunk):
                position, has_mismatch = locate_chunk(recording, chunk, position), True
            if position is not None:
                if has_mismatch:
                    mismatches.append(Mismatch(matched_until, start, lag, position - start))
                lag, matched_until, has_mismatch = position - start, start + CHUNK_LENGTH, False
    if has_mismatch:
        mismatches.append(Mismatch(matched_until, len(rendered), lag, lag))
    return mismatches


def find_fault_frames(rendered, recording, mismatch):
    """Return the first and last rendered frames that may contain the fault."""
    start, stop, before, after = mismatch
    sent = rendered[start:stop]
    early = np.flatnonzero(sent != slice_padded(recording, start + before, stop + before))
    late = np.flatnonzero(sent != slice_padded(recording, start + after, stop + after))
    return sorted([start + early.min(initial=stop - start), start + late.max(initial=0)])


def measure_stream_change_error(rendered, recording, mismatch):
    """The largest difference between the recording and a faultless change from one stream to another.

    In such a change the old stream fades out, and the new one resumes from a later frame, with or without
    a fade-in. Their lags differ, so they may overlap. The two frames are found by least squares.
    """
    _, _, before, after = mismatch
    margin = len(FADE) + CHUNK_LENGTH
    start = mismatch.start + min(before, after) - margin
    stop = mismatch.stop + max(before, after) + margin
    recorded = slice_padded(recording, start, stop).astype(float)
    old, new = (slice_padded(rendered, start - lag, stop - lag).astype(float) for lag in (before, after))
    errors = []
    for fade_in in (FADE, np.ones(1)):
        middle = (mismatch.start + mismatch.stop) // 2
        new_part = new * (np.arange(start, stop) - after >= middle)
        for _ in range(6):
            old_part, old_end = _fit_ending(recorded - new_part, old, 1 - FADE)
            # No frame is played by both streams.
            first = max(old_end - before + after - 1, 0)
            allowed = new * (np.arange(len(new)) >= first)
            new_part = _fit_ending((recorded - old_part)[::-1], allowed[::-1], fade_in[::-1])[0][::-1]
        errors.append(np.abs(recorded - old_part - new_part).max())
    return min(errors)


def _fit_ending(target, samples, fade):
    """Return `samples` faded out at the least-squares position for `target`, and the fade's end index."""
    product, power = target * samples, samples**2
    before_fade = np.r_[0, np.cumsum(power - 2 * product)][: len(samples) - len(fade) + 1]
    in_fade = np.correlate(power, fade**2) - 2 * np.correlate(product, fade)
    fade_start = int(np.argmin(before_fade + in_fade))
    gains = np.r_[np.ones(fade_start), fade, np.zeros(len(samples) - fade_start - len(fade))]
    return samples * gains, fade_start + len(fade)


def find_clicks(samples, spans):
    """Return the first frame of each chunk that has a click, and the peak level above 6 kHz."""
    highpass, frames, peak_level = signal.butter(8, 6000, "highpass", fs=RATE, output="sos"), [], 1e-12
    for start, stop in spans:
        high_band = np.abs(signal.sosfilt(highpass, slice_padded(samples, start - CHUNK_LENGTH, stop)))[
            CHUNK_LENGTH:
        ]
        frames += list(
            np.unique((np.flatnonzero(high_band > CLICK_LEVEL) + start) // CHUNK_LENGTH) * CHUNK_LENGTH
        )
        peak_level = max(peak_level, high_band.max(initial=0))
    return frames, peak_level
