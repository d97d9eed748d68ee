"""The guard bank: 112 more Goertzel filters, which measure the sounds other than a candidate's two tones."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dspcore.arrays import Floats, Integers
from dspcore.dtmf.frames import make_hann_window
from dspcore.dtmf.keys import WINDOW_HOPS
from dspcore.dtmf.tone_estimate import ToneEstimate
from dspcore.processing.jit.decorators import inlined_kernel, inner_kernel

# Single precision is twice as fast, and its errors stay 80 dB down.
Singles = NDArray[np.float32]

_FIRST_BIN_HZ, _BIN_SPACING_HZ = 90.0, 30.0
# The 112 bins are padded to 128, and computed in halves. The lower half extends to 1980 Hz, so it holds the
# low and middle bands and the bins that give the noise.
_BIN_COUNT, _HALF_BIN_COUNT = 128, 64
LOWER_HALF, UPPER_HALF = 0, 1
# The low band ends at 615 Hz, the middle one, which holds the keypad's tones, at 1785, and the high at 3435.
_MIDDLE_START, _HIGH_START, _HIGH_STOP = 18, 57, 112
# It fits inside the shortest key.
_WINDOW_S = 0.027
# The samples that each filter processes while its state is in registers.
_CHUNK_LENGTH = 8
# The first rows of the bank's table are a cache of recent power spectra.
_CACHED_FRAME_COUNT = 128
# `_OTHER` is a mask of 0 and 1 that excludes the pair's own bins, and `_FOREIGN` excludes its distortion too.
# `_EXCESS` is the power above the floor in the other bins.
_GAINS, _Y1, _Y2, _OTHER, _FOREIGN, _EXCESS, DURING, BEFORE, _SCRATCH = range(
    _CACHED_FRAME_COUNT, _CACHED_FRAME_COUNT + 9
)
# Multiples of the row and the column frequency at which clipping and small loudspeakers add power.
_DISTORTION_PRODUCTS = np.array(
    [(2, 0), (0, 2), (1, 1), (1, -1), (3, 0), (2, 1), (2, -1), (1, 2), (1, -2), (3, -2), (3, -1)]
)
# A tone covers its main lobe and most of its first side lobe.
_TONE_WIDTH_HZ, _PRODUCT_WIDTH_HZ = 90.0, 55.0
# The noise is the median of every other bin from 480 to 1920 Hz, and the floor that from 120 to 3360 Hz.
_NOISE_START, _NOISE_STOP, _FLOOR_START, _FLOOR_STOP = 13, 62, 1, 110
# One bin of noise in 250 exceeds eight times the median.
_NOISE_CREST_FACTOR = 8.0
# A sound has started or stopped if its power has changed by 5 dB.
_MIN_CHANGE_RATIO = 3.0
# Harmonics of one voice keep their ratio to within this, up to the eighth, and are strong below 2 kHz.
_HARMONIC_TOLERANCE_HZ, _MAX_HARMONIC, _MAX_VOICED_HZ = 8.0, 8, 2000.0


class GuardBank(NamedTuple):
    window: Floats
    windowed: Singles  # one frame, and zeros up to a multiple of `_CHUNK_LENGTH`
    table: Singles
    cached_frames: Integers  # the frame that each half of each row of the cache holds


def make_guard_bank(sample_rate_hz: float) -> GuardBank:
    table = np.zeros((_SCRATCH + 1, _BIN_COUNT), np.float32)
    frequencies_hz = _FIRST_BIN_HZ + _BIN_SPACING_HZ * np.arange(_BIN_COUNT)
    table[_GAINS] = 2 * np.cos(2 * np.pi * frequencies_hz / sample_rate_hz)
    window = make_hann_window(round(_WINDOW_S * sample_rate_hz))
    windowed = np.zeros(len(window) + -len(window) % _CHUNK_LENGTH, np.float32)
    return GuardBank(window, windowed, table, np.full((_CACHED_FRAME_COUNT, 2), -1, np.int64))


@dataclass(slots=True)
class Interference:
    """The power of the strongest other sound of each kind, over the geometric mean of the tones' powers."""

    low: float
    middle: float
    harmonics: float  # from 0 to 1: how fully the rest of a common harmonic series is present
    snr: float  # the weaker tone's power over the noise's in one bin
    floor: float  # the power in a bin that noise alone seldom exceeds


@dataclass(slots=True)
class Changes:
    """The same measure for the sounds that began or ended with the pair."""

    new_low: float
    foreign_middle: float  # new, and not one of the pair's distortion products
    foreign_high: float
    earlier_middle: float  # just before the pair
    vanished_low: float  # just before the pair, and absent since


@inner_kernel(fastmath={"contract"})
def _compute_powers(samples: Singles, gains: Singles, y1: Singles, y2: Singles, powers: Singles) -> None:
    """Goertzel's recursion for half of the bins. The compiler vectorizes the loops over `k`."""
    for k in range(_HALF_BIN_COUNT):
        y1[k] = y2[k] = 0
    for chunk in range(len(samples) // _CHUNK_LENGTH):
        x = samples[chunk * _CHUNK_LENGTH :]
        for k in range(len(gains)):
            last, before = y1[k], y2[k]
            for n in range(_CHUNK_LENGTH):
                last, before = gains[k] * last + (x[n] - before), last
            y1[k], y2[k] = last, before
    for k in range(_HALF_BIN_COUNT):
        # y1^2 + y2^2 - gain y1 y2, in a form without cancellation at low frequencies.
        difference, total = y1[k] - y2[k], y1[k] + y2[k]
        powers[k] = (difference * difference * (2 + gains[k]) + total * total * (2 - gains[k])) / 4


@inner_kernel()
def compute_sustained_spectrum(
    bank: GuardBank, samples: Floats, offset: int, hop: int, first: int, last: int, row: int, half: int
) -> int:
    """Store in half of the table's `row` each bin's minimum power in up to four frames, `first` to `last`.

    Returns the number of frames. The other partials of a vowel or a note last as long as the pair does.
    Clicks do not, so the minimum removes them. `samples`, `offset` and `hop` are those of `Frames`.
    """
    window, windowed, table, cached_frames = bank
    # On a fixed grid, so that a growing run finds most of its frames in the cache.
    stride = 2 if last - first < 8 else 4 if last - first < 16 else 8
    frame, count = min(first + (-(offset + first) & (stride - 1)), last), 0
    start, stop = half * _HALF_BIN_COUNT, (half + 1) * _HALF_BIN_COUNT
    minima = table[row, start:stop]
    while frame <= last:
        slot = (offset + frame) % _CACHED_FRAME_COUNT
        powers = table[slot, start:stop]
        if cached_frames[slot, half] != offset + frame:
            cached_frames[slot, half] = offset + frame
            segment = samples[frame * hop + (WINDOW_HOPS * hop - len(window)) // 2 :]
            for n in range(len(window)):
                windowed[n] = segment[n] * window[n]
            _compute_powers(windowed, table[_GAINS, start:stop], table[_Y1], table[_Y2], powers)
        for k in range(_HALF_BIN_COUNT):
            minima[k] = powers[k] if (count == 0) | (powers[k] < minima[k]) else minima[k]
        frame, count = frame + stride, count + 1
    return count


@inner_kernel()
def _exclude_bins(mask: Singles, frequency_hz: float, width_hz: float) -> None:
    centre_hz = frequency_hz - _FIRST_BIN_HZ
    k = max(math.ceil((centre_hz - width_hz) / _BIN_SPACING_HZ), 0)
    while k < _BIN_COUNT and k * _BIN_SPACING_HZ <= centre_hz + width_hz:
        mask[k] = 0.0
        k += 1


@inlined_kernel
def _compute_median(table: Singles, half: int) -> float:
    """Of the noise's bins or, with the upper half, the floor's. It excludes the pair's own."""
    start, stop = (_NOISE_START, _NOISE_STOP) if half == LOWER_HALF else (_FLOOR_START, _FLOOR_STOP)
    values, count = table[_SCRATCH], 0
    for k in range(start, stop, 2):
        values[count] = table[DURING, k]
        count += table[_OTHER, k] > 0
    # Counting ranks has no branches and is vectorized, so it is faster than sorting so few values.
    median = 0.0
    for i in range(count):
        rank = 0
        for k in range(count):
            rank += values[k] < values[i]
        if rank == count // 2:
            return float(values[i])
        if rank < count // 2:
            median = max(median, float(values[i]))
    return median


@inner_kernel()
def measure_interference(
    result: Interference, table: Singles, frame_count: int, row: ToneEstimate, column: ToneEstimate, half: int
) -> None:
    """From the spectrum `DURING` a pair, which is the minimum of `frame_count` frames, up to its `half`.

    The lower half must be measured first. The upper one can only lower the floor, and so raise the rest.
    """
    weaker, stronger = min(row.amplitude, column.amplitude), max(row.amplitude, column.amplitude)
    scale, other, excess = 1 / (weaker * stronger), table[_OTHER], table[_EXCESS]
    for k in range(_BIN_COUNT):
        other[k] = k < (half + 1) * _HALF_BIN_COUNT
    _exclude_bins(other, row.frequency_hz, _TONE_WIDTH_HZ)
    _exclude_bins(other, column.frequency_hz, _TONE_WIDTH_HZ)
    median = _compute_median(table, half)
    if half == LOWER_HALF:
        # The minimum of several frames holds that many times less noise than one does.
        noise = median * frame_count
        result.floor, result.snr = _NOISE_CREST_FACTOR * median, weaker * weaker / (noise + 1e-20)
        # Noise could mask a sound as strong as itself.
        result.low = result.middle = noise / (2 * stronger * stronger)
    floor = result.floor = min(result.floor, _NOISE_CREST_FACTOR * median)
    for k in range(_BIN_COUNT):
        excess[k] = table[DURING, k] - floor if (other[k] > 0) & (table[DURING, k] > floor) else 0.0
    low, middle = result.low, result.middle
    for k in range(_MIDDLE_START):
        low = max(low, excess[k] * scale)
    for k in range(_MIDDLE_START, _HIGH_START):
        middle = max(middle, excess[k] * scale)
    result.low, result.middle, result.harmonics = low, middle, 0.0
    if half == UPPER_HALF:
        result.harmonics = _measure_harmonics(excess, row.frequency_hz, column.frequency_hz, scale)


@inlined_kernel
def _measure_harmonics(excess: Singles, row_hz: float, column_hz: float, scale: float) -> float:
    """If the pair could be two harmonics of one pitch, the mean fourth root of the others' power."""
    harmonics = 0.0
    for row_number in range(1, _MAX_HARMONIC + 1):
        column_number = round(row_number * column_hz / row_hz)
        if abs(column_hz - column_number * row_hz / row_number) < _HARMONIC_TOLERANCE_HZ:
            pitch_hz = (row_hz + column_hz) / (row_number + column_number)
            count, total = math.floor(_MAX_VOICED_HZ / pitch_hz), 0.0
            for number in range(1, count + 1):
                k = max(round((number * pitch_hz - _FIRST_BIN_HZ) / _BIN_SPACING_HZ), 0)
                total += math.sqrt(math.sqrt(excess[k] * scale))
            harmonics = max(harmonics, total / max(count - 2.0, 1.0))
    return harmonics


@inner_kernel()
def measure_changes(
    changes: Changes, table: Singles, floor: float, row: ToneEstimate, column: ToneEstimate, half: int
) -> None:
    """Compare the spectrum `BEFORE` a pair with the one that `measure_interference` left in `table`."""
    foreign, excess, before = table[_FOREIGN], table[_EXCESS], table[BEFORE]
    if half == LOWER_HALF:
        for k in range(_BIN_COUNT):
            foreign[k] = 1.0
        for n in range(len(_DISTORTION_PRODUCTS)):
            product_hz = (
                _DISTORTION_PRODUCTS[n, 0] * row.frequency_hz
                + _DISTORTION_PRODUCTS[n, 1] * column.frequency_hz
            )
            _exclude_bins(foreign, abs(product_hz), _PRODUCT_WIDTH_HZ)
    new_low = vanished_low = foreign_middle = earlier_middle = foreign_high = 0.0
    for k in range(_MIDDLE_START):
        new_low = max(new_low, excess[k] - _MIN_CHANGE_RATIO * before[k])
        vanished_low = max(vanished_low, before[k] - _MIN_CHANGE_RATIO * (excess[k] + floor))
    for k in range(_MIDDLE_START, _HIGH_START):
        foreign_middle = max(foreign_middle, foreign[k] * (excess[k] - _MIN_CHANGE_RATIO * before[k]))
        earlier_middle = max(earlier_middle, float(before[k]))
    for k in range(_HIGH_START, _HALF_BIN_COUNT if half == LOWER_HALF else _HIGH_STOP):
        foreign_high = max(foreign_high, foreign[k] * (excess[k] - _MIN_CHANGE_RATIO * before[k]))
    power = row.amplitude * column.amplitude
    changes.new_low, changes.vanished_low = new_low / power, vanished_low / power
    changes.foreign_middle, changes.earlier_middle = foreign_middle / power, earlier_middle / power
    changes.foreign_high = foreign_high / power
