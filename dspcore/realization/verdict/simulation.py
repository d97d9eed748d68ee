"""Measuring what the arithmetic does to signals, by running the bit-true simulation."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dspcore.analysis.spectrum import compute_bin_frequencies_hz, compute_segment_power
from dspcore.arrays import Floats
from dspcore.datapath.target import Arithmetic, Target
from dspcore.filters import Stability
from dspcore.processing.filters import make_processor
from dspcore.processing.processor import CountingProcessor, Processor
from dspcore.realization.structures.realization import Realization
from dspcore.realization.verdict.verdict import RoundOff

_FLOAT_BITS = {Arithmetic.F32: 25, Arithmetic.F64: 54}
"""The sign included."""
_NOISE_PEAK = 0.25
_TONE_PEAK = 10 ** (-1 / 20)
_MIN_SAMPLE_COUNT, _MAX_SAMPLE_COUNT = 1 << 14, 1 << 21
_MIN_OUTPUT_COUNT = 64
_MAX_SECTION_SAMPLE_COUNT = 1 << 22
"""Bounds each run's length times the number of sections, and so its time."""
_TIME_CONSTANTS = 30
"""After e^-30, what is left of the input is far below the last bit of Q31."""
_MIN_SIGNAL_POWER = 1e-20
"""The signal power that is assumed for a chain whose passbands do not overlap."""
_OSCILLATION_THRESHOLD = 0.05
"""An overflow oscillation is far above this amplitude, and a granular limit cycle seldom reaches it."""
_STEP_LEVELS = (-1.0, 0.95, -0.85, 0.7, -0.5)
"""Of the overload test, by falling magnitude."""
_CONSTANT_LEVELS = (0.71, -0.59, 0.4883, -0.23, 0.067, -0.013, 0.0017)
_TONE_OFFSETS = np.array([-8, -4.5, -3, -2, -1.4, -0.7, 0.7, 1.4, 2, 3, 4.5, 8])
"""Of the overload test's tones from a pole's angle, in units of the pole's distance from the unit circle."""
_TONE_TIME_CONSTANTS, _MAX_TONE_POLE_COUNT = 12, 8
_HEADROOM_MARGIN_DB = 0.5
"""For round-off on top of the worst-case signal: 5.6 % of full scale, far more than any verdict passes."""


class Noise(NamedTuple):
    """What round-off adds to seeded noise and a passband tone, once the filter has settled."""

    error: Floats
    snr_db: float
    tail: Floats = np.zeros(1)
    """In fixed point, the output long after that input has stopped."""

    @property
    def level_dbfs(self) -> float:
        """Its power, DC included, against that of a full-scale sine."""
        return -_compute_snr_db(0.5, self.error, mean=0.0)


def compute_noise_floor_dbfs(target: Target) -> float:
    """The noise of rounding one sample: near full scale, if that is floating point."""
    bits = _FLOAT_BITS.get(target.arithmetic, target.sample_bits)
    return 10 * math.log10(4.0 ** (1 - bits) / 12 / 0.5)


class _HeadroomProcessor:
    """Shifts fixed-point input right by `headroom_bits`, and the output left again, with saturation."""

    def __init__(self, realization: Realization, headroom_bits: int) -> None:
        self._processor, self._gain = realization.processor(), 2.0**headroom_bits
        self._step = 2.0 ** (1 - realization.target.sample_bits)

    @property
    def overflows(self) -> int:
        return self._processor.overflows

    def reset(self) -> None:
        self._processor.reset()

    def process(self, block: Floats) -> Floats:
        shifted = np.floor(block / (self._gain * self._step)) * self._step
        return np.clip(self._processor.process(shifted) * self._gain, -1, 1 - self._step)


def _make_processor(realization: Realization, headroom_bits: int) -> CountingProcessor:
    return _HeadroomProcessor(realization, headroom_bits) if headroom_bits else realization.processor()


@lru_cache(maxsize=8)
def compute_headroom_bits(realization: Realization) -> int:
    """Return the right shift after which no input overflows Arm's Q31 kernels, which wrap around.

    It is 0 in other arithmetics, and for a filter that is not stable, whose gain has no bound.
    """
    if (
        realization.target.arithmetic is not Arithmetic.Q31
        or realization.filter.stability is not Stability.STABLE
    ):
        return 0
    count, settles = _choose_run_length(realization)
    if settles:
        gain_db = realization.compute_worst_case_gain_db(2 * count)
    else:
        # The L1 norm of a system of order n is at most 2n + 1 times its peak gain (Boyd and Doyle, 1987).
        gain_db = realization.stored_peak.value + 20 * math.log10(2 * realization.filter.order + 1)
    return min(max(math.ceil((gain_db + _HEADROOM_MARGIN_DB) / (20 * math.log10(2))), 0), 31)


def measure_noise(realization: Realization) -> Noise:
    """For a stable realization. The input is seeded, so the result is always the same."""
    return _measure_noise(realization, 0)


@lru_cache(maxsize=8)
def _measure_noise(realization: Realization, headroom_bits: int) -> Noise:
    target, output, (count, _) = realization.target, realization.output_peak, _choose_run_length(realization)
    # A passband tone exercises a narrow filter's states, which noise alone would barely excite.
    probe = _make_white_noise(count) + _NOISE_PEAK * _make_tone(
        output.frequency_hz / realization.sample_rate_hz, count
    )
    if not target.arithmetic.is_fixed:
        return _measure_float_noise(realization, probe)
    # Attenuated by the peak gain, so that the noise is measured without overflow.
    attenuation_db, step = min(max(realization.stored_peak.value, 0), 300), 2.0 ** (1 - target.sample_bits)
    probe = np.rint(probe * 10 ** (-attenuation_db / 20) / step) * step
    processor = _make_processor(realization, headroom_bits)
    error = _get_second_half(processor.process(probe) - _run_in_float64(realization, probe))
    return Noise(
        error,
        _compute_snr_db(0.5, error) + output.value - attenuation_db,
        _run_until_settled(processor, count),
    )


def measure_round_off(realization: Realization, headroom_bits: int = 0) -> RoundOff:
    """For a stable realization, whose input is shifted right and output left by `headroom_bits`."""
    level, measured_noise = realization.stored_peak, _measure_noise(realization, headroom_bits)
    if not realization.target.arithmetic.is_fixed:
        return RoundOff(snr_db=measured_noise.snr_db, headroom_db=-level.value)
    count, settles = _choose_run_length(realization)
    processor, noise, tail = (
        _make_processor(realization, headroom_bits),
        _make_white_noise(count),
        measured_noise.tail,
    )
    tone = _make_tone(level.frequency_hz / realization.sample_rate_hz, count)
    overflows = 0
    for stimulus in (noise, _TONE_PEAK * tone):
        processor.reset()
        processor.process(stimulus)
        overflows += processor.overflows
    measured = RoundOff(
        snr_db=measured_noise.snr_db,
        dc_offset=float(measured_noise.error.mean()),
        headroom_db=-level.value,
        overflows=overflows,
    )
    if not settles:
        return measured
    square_wave = np.sign(tone + 4 * noise * (np.arange(count) < count // 2))
    recovers = _can_recover_from_overload(
        processor, square_wave, 2 * np.abs(tail).max() + _OSCILLATION_THRESHOLD
    )
    return replace(
        measured,
        worst_case_headroom_db=-realization.compute_worst_case_gain_db(count),
        limit_cycle=float(np.ptp(tail)) / 2,
        stuck_at=float(tail.mean()),
        stays_in_overflow=not recovers or any(map(_has_forced_overflow, realization.segments)),
    )


def measure_constant_error(realization: Realization, headroom_bits: int = 0) -> float:
    """Return the largest settled error on constant inputs, for a fixed-point gain of 1 at 0 Hz.

    That includes the bias of truncation, dead bands and limit cycles.
    """
    (count, settles), step = _choose_run_length(realization), 2.0 ** (1 - realization.target.sample_bits)
    gain = 10 ** (-max(realization.stored_peak.value, 0) / 20)
    errors, dc_gain = [], realization.filter.response(0)[0].real
    # An interpolator's images ripple on a constant, as its spec allows.
    is_constant = settles and not realization.filter.is_multirate
    for level in np.rint(np.multiply(_CONSTANT_LEVELS, gain / step)) * step:
        output = _run_until_settled(_make_processor(realization, headroom_bits), count, level)
        expected = (
            level
            if is_constant
            else _run_until_settled(make_processor(realization.filter), count, level / (dc_gain or 1))
        )
        errors.append(float(np.abs(output - expected).max()))
    return max(errors)


def _can_recover_from_overload(processor: CountingProcessor, square_wave: Floats, threshold: float) -> bool:
    """Return whether the output settles within `threshold` on each step, and in the silence after overload.

    The filter's transients must decay within the length of `square_wave`.
    """
    count = len(square_wave)
    processor.process(square_wave)
    if np.abs(_run_until_settled(processor, count)).max() > threshold:
        return False
    for level in _STEP_LEVELS:
        processor.reset()
        settled = _run_until_settled(processor, count, level)
        if not processor.overflows:
            break
        if np.ptp(settled) / 2 > threshold or np.abs(_run_until_settled(processor, count)).max() > threshold:
            return False
    return True


def _has_forced_overflow(realization: Realization) -> bool:
    """Return whether a tone that fits with 1 dB of headroom still overflows long after an overload.

    A saturating resonator has a second, overflowing steady state near its pole frequency (jump resonance).
    Each channel carries one tone, after a full-scale square wave of the same frequency and phase.
    """
    poles = [
        pole for stage in realization.stages if stage.can_sustain_overflow for pole in stage.filter.poles
    ]
    sharpest = np.array(sorted((pole for pole in poles if pole.imag > 0), key=abs)[-_MAX_TONE_POLE_COUNT:])
    if not len(sharpest):
        return False
    angles = np.angle(sharpest)[:, None] + (1 - np.abs(sharpest))[:, None] * _TONE_OFFSETS
    settling = realization.compute_settling_samples(_TONE_TIME_CONSTANTS)
    count = max(int(settling), 1024)
    tone_count = max(_MAX_SECTION_SAMPLE_COUNT // (count * len(sharpest)), len(_TONE_OFFSETS))
    tones = np.cos(np.outer(np.arange(3 * count // 2), angles.ravel()[-tone_count:].clip(0, np.pi)))
    burst, transient, settled = np.split(tones, [count // 4, 5 * count // 4])
    amplitude, processor = (
        _TONE_PEAK * 10 ** (-max(realization.stored_peak.value, 0) / 20),
        realization.processor(),
    )
    processor.process(np.sign(burst))
    processor.process(amplitude * transient)
    transient_overflows = processor.overflows
    processor.process(amplitude * settled)
    return processor.overflows > transient_overflows


def _choose_run_length(realization: Realization) -> tuple[int, bool]:
    """The sample count of a run, and whether transients decay within it."""
    settling = realization.compute_settling_samples(_TIME_CONSTANTS)
    if realization.filter.is_multirate:
        # The measured half of the run must be long at the lowest rate, and affordable at the highest.
        rates = [part.output_rate_hz / realization.sample_rate_hz for part in realization.filter.segments]
        count = int(
            min(max(2 * settling, _MIN_SAMPLE_COUNT / 4 / min(1, *rates)), _MAX_SAMPLE_COUNT / max(1, *rates))
        )
        count = max(count, math.ceil(_MIN_OUTPUT_COUNT / rates[-1]), 16)
        return count, settling <= 1.25 * count
    budget_count = _MAX_SECTION_SAMPLE_COUNT // max(
        (realization.filter.order - realization.buffer_samples) // 2, 8
    )
    # Noise has to circulate in a delay line a few times before it shows.
    max_count = max(budget_count, min(4 * realization.buffer_samples, _MAX_SAMPLE_COUNT))
    count = int(max(min(settling, max_count), _MIN_SAMPLE_COUNT))
    return count, settling <= 1.25 * count


def _make_white_noise(count: int) -> Floats:
    return np.random.default_rng(0).uniform(-_NOISE_PEAK, _NOISE_PEAK, count)


def _make_tone(normalized_frequency: float, count: int) -> Floats:
    """At full scale, faded in over its first half so that it does not make the filter overshoot."""
    fade = np.sin(np.pi / 2 * np.minimum(np.arange(count) / (count / 2), 1)) ** 2
    return np.asarray(fade * np.cos(2 * np.pi * normalized_frequency * np.arange(count)))


def _run_until_settled(processor: Processor, count: int, level: float = 0.0) -> Floats:
    """The output after `count` samples of a constant input."""
    processor.process(np.full(count, level))
    return processor.process(np.full(count // 4, level))


def _get_second_half(signal: Floats) -> Floats:
    return signal[len(signal) // 2 :]


def _run_in_float64(realization: Realization, samples: Floats) -> Floats:
    """The reference: the same quantized coefficients, run in float64."""
    return make_processor(realization.filter).process(samples)


def _measure_float_noise(realization: Realization, probe: Floats) -> Noise:
    """Floating-point noise scales with the signal, so the reference is the measured output power."""
    probe = probe.astype(np.float32).astype(np.float64)
    output = realization.processor().process(probe)
    with np.errstate(all="ignore"):
        if realization.target.arithmetic is Arithmetic.F32:
            error = output - _run_in_float64(realization, probe)
        else:
            # There is no finer reference than float64, so compare with a run on three times the input.
            error = (output - realization.processor().process(3 * probe) / 3) / math.sqrt(2)
        # Capped by the gain, so that an output of pure round-off noise does not count as signal.
        max_power = np.mean(probe**2) * np.power(10.0, realization.output_peak.value / 10)
        signal = float(np.minimum(np.mean(_get_second_half(output) ** 2), 2 * max_power))
    signal = max(signal, _MIN_SIGNAL_POWER)
    # A slow drift is part of floating-point noise: it depends on the signal, unlike truncation's offset.
    error = _get_second_half(error)
    return Noise(error, _compute_snr_db(signal, error, mean=0.0))


def _compute_snr_db(signal_power: float, error: Floats, mean: float | None = None) -> float:
    """Over the power of the error about its mean, or about a given value."""
    with np.errstate(all="ignore"):
        power = float(np.mean((error - (error.mean() if mean is None else mean)) ** 2))
    if not power:
        return math.inf
    return 10 * math.log10(signal_power / power) if signal_power / power > 0 else -math.inf


_SEGMENT_COUNT = 8
_BAND_COUNT = 200


class NoiseSpectrum(NamedTuple):
    """Densities are in dB against a full-scale sine, for each Hz."""

    frequencies_hz: Floats
    density_db: Floats
    floor_db: float
    """The density of one rounding of a sample."""
    total_dbfs: float
    """DC included, which the density leaves out."""


def estimate_noise_spectrum(realization: Realization) -> NoiseSpectrum:
    """For a stable realization, averaged in logarithmic bands."""
    noise, rate = measure_noise(realization), realization.filter.output_rate_hz
    error = np.nan_to_num(noise.error, posinf=0, neginf=0).clip(-1e100, 1e100)
    error -= error.mean()
    size = 1 << (len(error) // _SEGMENT_COUNT).bit_length() - 1
    segments = np.lib.stride_tricks.sliding_window_view(error, size)[:: size // 4]
    power = compute_segment_power(segments, size).mean(axis=0)[1:-1]
    # By Parseval's theorem, which spares knowing the window's noise bandwidth.
    power *= np.mean(error**2) / 0.5 / max(power.sum(), 1e-300) / (rate / size)
    starts = np.unique(np.geomspace(1, len(power), _BAND_COUNT, endpoint=False).astype(np.intp)) - 1
    hz, density = (
        np.add.reduceat(values, starts) / np.diff(starts, append=len(power))
        for values in (compute_bin_frequencies_hz(size, rate)[1:-1], power)
    )
    floor_db = compute_noise_floor_dbfs(realization.target) - 10 * math.log10(rate / 2)
    return NoiseSpectrum(hz, 10 * np.log10(np.maximum(density, 1e-60)), floor_db, noise.level_dbfs)
