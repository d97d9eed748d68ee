"""Spectra and spectrograms of a span of the signal, at a cost that is bounded for any length."""

import math
from dataclasses import dataclass

import numpy as np

from dspcore.analysis.spectrum import compute_segment_power, convert_power_to_db
from dspcore.arrays import Floats
from dspcore.processing.segments import Span
from dspcore.progress import Progress
from workbench.pages.signal.clip import SignalBuffer, Version

_MAX_SPECTRUM_SIZE, _MAX_AUTO_SPECTROGRAM_SIZE = 2**15, 2**12
_MAX_SPECTROGRAM_SIZE = 2**14
_SPECTRUM_SAMPLES = 2**22
"""A longer span is estimated from this many samples, in segments spread evenly over it."""


@dataclass(frozen=True)
class Spectra:
    spectrum_db: dict[Version, Floats]
    is_sampled: bool
    spectrogram_db: dict[Version, Floats]
    view: Span
    skips_time: bool
    """Whether most of the view falls between the spectrogram's columns."""


def _truncate_to_power_of_two(count: float, maximum: int) -> int:
    return int(min(2 ** max(4, math.floor(math.log2(max(count, 1)))), maximum))


def compute_spectra(
    buffers: dict[Version, SignalBuffer],
    channel: int,
    view: Span,
    selection: Span | None,
    size: int | None,
    columns: int,
    progress: Progress,
) -> Spectra:
    """The spectrum is of the selection, or else of the view. `size` is the FFT length, or None for auto."""
    start, stop = selection or view
    length = min(size or _truncate_to_power_of_two((stop - start) / 1.5, _MAX_SPECTRUM_SIZE), stop - start)
    segment_count, max_count = (
        math.ceil(4 * (stop - start - length) / length) + 1,
        min(_SPECTRUM_SAMPLES // length, 1024),
    )
    starts = np.linspace(start, stop - length, min(segment_count, max_count))
    padded = max(size or _truncate_to_power_of_two(2 * length - 1, _MAX_SPECTRUM_SIZE), 2048)
    spectra = {
        version: convert_power_to_db(
            _compute_powers(buffer, channel, starts, length, padded, progress).mean(axis=0)
        )
        for version, buffer in buffers.items()
        if buffer.contains(start, stop)
    }
    width = view[1] - view[0]
    segment = min(
        size or _truncate_to_power_of_two(width / 6, _MAX_AUTO_SPECTROGRAM_SIZE), _MAX_SPECTROGRAM_SIZE
    )
    middles = view[0] + (np.arange(columns) + 0.5) * width / columns
    spectrograms = {}
    for version, buffer in buffers.items():
        if buffer.contains(*view):
            # Segments stop at the ends, where truncation would leak into every bin.
            length = min(segment, buffer.samples.frames)
            starts = np.clip(
                middles - length / 2, buffer.first_frame, buffer.first_frame + buffer.samples.frames - length
            )
            spectrograms[version] = convert_power_to_db(
                _compute_powers(buffer, channel, starts, length, max(segment, 2048), progress)
            )
    return Spectra(spectra, segment_count > 2 * max_count, spectrograms, view, width > 2 * segment * columns)


def _compute_powers(
    buffer: SignalBuffer, channel: int, starts: Floats, length: int, size: int, progress: Progress
) -> Floats:
    """Shaped (segments, bins)."""
    firsts, batch, powers = np.round(starts).astype(int), max(1, 2**17 // size), []
    for index in range(0, len(firsts), batch):
        progress(index / len(firsts))
        segments = np.array(
            [buffer.read(channel, first, first + length) for first in firsts[index : index + batch]]
        )
        powers.append(compute_segment_power(segments, size))
    return np.concatenate(powers)
