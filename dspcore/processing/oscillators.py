"""Sine waves from a recursion, with no sine computed per sample.

Both oscillators give  amplitude * sin(w n + phase),  w = 2 pi frequency / rate.
"""

import math
import re
from abc import ABC, abstractmethod
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from dspcore.errors import SpecError
from dspcore.processing.jit.decorators import inner_kernel, kernel
from dspcore.validation import validate_frequency, validate_integer, validate_range, validate_sample_rate

# The kernels take an arithmetic as one number: these two, or a fixed-point word's step.
_FLOAT64, _FLOAT32 = 0.0, -1.0
_FRACTION_BITS = range(3, 32)


@inner_kernel()
def _round_to_step(value: float, step: float) -> float:
    if step == _FLOAT64:
        return value
    if step == _FLOAT32:
        return float(np.float32(value))
    return math.floor(value / step + 0.5) * step


@inner_kernel()
def _quantize_word(value: float, step: float) -> float:
    """A fixed-point word holds -1 up to one step below 1, and saturates."""
    value = _round_to_step(value, step)
    return min(max(value, -1.0), 1.0 - step) if step > 0 else value


@kernel()
def _run_resonator(out: NDArray[np.float64], state: NDArray[np.float64], gain: float, step: float) -> None:
    current, previous = _quantize_word(state[0], step), _quantize_word(state[1], step)
    for n in range(len(out)):
        out[n] = current
        current, previous = _quantize_word(_round_to_step(gain * current, step) - previous, step), current
    state[0], state[1] = current, previous


@kernel()
def _run_circle(out: NDArray[np.float64], state: NDArray[np.float64], gain: float, step: float) -> None:
    x1, x2 = _quantize_word(state[0], step), _quantize_word(state[1], step)
    for n in range(len(out)):
        out[n] = x1
        x1 = _quantize_word(x1 + _round_to_step(gain * x2, step), step)
        x2 = _quantize_word(x2 - _round_to_step(gain * x1, step), step)
    state[0], state[1] = x1, x2


def _parse_step(arithmetic: str) -> float:
    if arithmetic in ("f64", "f32"):
        return _FLOAT64 if arithmetic == "f64" else _FLOAT32
    match = re.fullmatch(r"q(\d\d?)", str(arithmetic))
    if match is None or int(match[1]) not in _FRACTION_BITS:
        raise SpecError(f"`arithmetic` must be f64, f32, or q3 to q31, not {arithmetic!r}.", "arithmetic")
    return math.ldexp(1, -int(match[1]))


class _Oscillator(ABC):
    def __init__(
        self,
        *,
        frequency_hz: float,
        sample_rate_hz: float,
        amplitude: float = 1.0,
        phase_radians: float = 0.0,
        arithmetic: str = "f64",
        recalibrate_samples: int | None = None,
    ) -> None:
        """An oscillator whose output is amplitude * sin(2 pi n frequency / rate + phase).

        Args:
            frequency_hz: Above 0 and below Nyquist.
            sample_rate_hz: The rate of the output.
            amplitude: The peak value. In fixed point it is 1 at most.
            phase_radians: The phase of the first sample.
            arithmetic: "f64", "f32", or "q3" to "q31": a fixed-point word of N + 1 bits, with each
                product rounded and each sum saturated.
            recalibrate_samples: If given, the state is set from the closed form at this interval, which
                removes the error accumulated since.

        Raises:
            SpecError: If a value is out of range, or the arithmetic is not one of those.
        """
        validate_sample_rate(sample_rate_hz)
        validate_frequency(frequency_hz, sample_rate_hz, "frequency_hz", "frequency")
        self._step = _parse_step(arithmetic)
        validate_range(amplitude, 0, 1 if self._step > 0 else 1e30, "amplitude", "amplitude")
        validate_range(phase_radians, -1e9, 1e9, "phase_radians", "phase", "rad")
        if recalibrate_samples is not None:
            validate_integer(recalibrate_samples, 1, 2**62, "recalibrate_samples", "recalibration interval")
        self._sample_rate_hz = sample_rate_hz
        self._amplitude, self._phase = amplitude, phase_radians
        self._interval = recalibrate_samples or 2**62
        # An exact fraction, so that recalibration loses no precision in a long run.
        self._normalized_frequency = Fraction(frequency_hz) / Fraction(sample_rate_hz)
        self._omega = 2 * math.pi * float(self._normalized_frequency)
        # Coefficients reach 2, so in fixed point one bit is used for the integer part.
        self.coefficient = 2 * _quantize_word(self._compute_exact_coefficient() / 2, self._step)
        self.reset()

    def reset(self) -> None:
        """Return to the first sample."""
        self._position = 0
        self._state = np.zeros(2)

    def generate(self, count: int) -> NDArray[np.float64]:
        """The next `count` samples, which do not depend on the sizes of the calls.

        Raises `SpecError` unless `count` is a non-negative integer.
        """
        validate_integer(count, 0, 2**62, "count", "number of samples")
        out = np.empty(count)
        generated_count = 0
        while generated_count < count:
            interval_offset = self._position % self._interval
            if interval_offset == 0:
                phase_cycles = float(self._position * self._normalized_frequency % 1)
                self._state[:] = self._compute_initial_state(2 * math.pi * phase_cycles + self._phase)
                self._state *= self._amplitude
            length = min(count - generated_count, self._interval - interval_offset)
            self._run(out[generated_count : generated_count + length])
            generated_count += length
            self._position += length
        return out

    @abstractmethod
    def _compute_exact_coefficient(self) -> float: ...

    @abstractmethod
    def _compute_initial_state(self, phase_radians: float) -> tuple[float, float]: ...

    @abstractmethod
    def _run(self, out: NDArray[np.float64]) -> None: ...


class DirectResonator(_Oscillator):
    """y(n) = 2 cos(w) y(n-1) - y(n-2): one multiplication a sample.

    At low frequencies 2 cos(w) is nearly 2, so a short word gives a large frequency error, and rounding
    errors are amplified by 1 / sin(w). `coefficient` is 2 cos(w) as quantized. See `__init__` for the
    arguments.
    """

    @property
    def realized_frequency_hz(self) -> float:
        """The frequency in Hz that the quantized coefficient gives."""
        return math.acos(self.coefficient / 2) * self._sample_rate_hz / (2 * math.pi)

    def _compute_exact_coefficient(self) -> float:
        return 2 * math.cos(self._omega)

    def _compute_initial_state(self, phase_radians: float) -> tuple[float, float]:
        # y(0) and y(-1): the state that the inputs x(0) = y(0), x(1) = -y(-1) leave in a filter at rest.
        return math.sin(phase_radians), math.sin(phase_radians - self._omega)

    def _run(self, out: NDArray[np.float64]) -> None:
        _run_resonator(out, self._state, self.coefficient, self._step)


class MagicCircle(_Oscillator):
    """x1(n) = x1(n-1) + e x2(n-1),  x2(n) = x2(n-1) - e x1(n),  e = 2 sin(w / 2). The output is x1.

    This is the modified coupled form of Gordon and Smith (ICMC 1985). Its determinant is 1 however e is
    quantized, and e keeps its precision at low frequencies. `coefficient` is e as quantized. See `__init__`
    for the arguments.
    """

    @property
    def realized_frequency_hz(self) -> float:
        """The frequency in Hz that the quantized coefficient gives."""
        return math.asin(self.coefficient / 2) * self._sample_rate_hz / math.pi

    def _compute_exact_coefficient(self) -> float:
        return 2 * math.sin(self._omega / 2)

    def _compute_initial_state(self, phase_radians: float) -> tuple[float, float]:
        # x2 is the cosine half a sample ahead of x1.
        return math.sin(phase_radians), math.cos(phase_radians + self._omega / 2)

    def _run(self, out: NDArray[np.float64]) -> None:
        _run_circle(out, self._state, self.coefficient, self._step)


def warm_up() -> None:
    for oscillator in (DirectResonator, MagicCircle):
        oscillator(frequency_hz=1, sample_rate_hz=8).generate(1)
