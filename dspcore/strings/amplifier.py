"""An overdriven amplifier and its loudspeaker.

The clipper uses antiderivative antialiasing: J. Parker, V. Zavalishin and E. Le Bivic, "Reducing the aliasing
of nonlinear waveshaping using continuous-time convolution", DAFx 2016.
"""

import math

import numpy as np

from dspcore.arrays import Floats
from dspcore.design.mask import Band
from dspcore.iir.order_recipe import OrderRecipe
from dspcore.processing.jit.decorators import inner_kernel, kernel

_MIN_OVERSAMPLED_RATE_HZ = 350_000
"""The clipper runs at least this fast: 8 times 44.1 kHz."""

_SPEAKER_HZ = 6000.0
"""A guitar loudspeaker's cutoff. The same lowpass interpolates and decimates."""

_BASS_CUT_HZ = 12.0
"""Clipping an asymmetric wave leaves a DC offset. It drifts as the note decays, so two poles remove it."""

_MAX_GAIN_DB = 46.0
_SMOOTHING_S = 0.01
_MIN_WET = 1e-7
"""The amplifier's fraction of the mix below which it is bypassed."""

_REFERENCE_INPUT, _REFERENCE_OUTPUT = 0.25, 0.17
"""The output is scaled so that the first amplitude becomes the second at any drive."""

_GAIN, _VOLUME, _WET, _LAST_INPUT, _LAST_ROOT, _OFFSET, _DRIFT = range(7)


class Amplifier:
    """Clips by x / sqrt(1 + x^2), oversampled. `drive` is smoothed, and at 0 the input passes unchanged."""

    def __init__(self, *, sample_rate_hz: float, drive: float) -> None:
        self.drive = drive
        self._factor = math.ceil(_MIN_OVERSAMPLED_RATE_HZ / sample_rate_hz)
        cutoff_hz = min(_SPEAKER_HZ, sample_rate_hz / 4)
        speaker = OrderRecipe(family="butterworth", band=Band.LOWPASS, order=8, cutoff_hz=(cutoff_hz,))
        self._sos = speaker.design(self._factor * sample_rate_hz).sos
        self._smoothing = -math.expm1(-1 / (_SMOOTHING_S * sample_rate_hz))
        self._bass_cut = -math.expm1(-math.tau * _BASS_CUT_HZ / sample_rate_hz)
        self.reset()

    def process(self, block: Floats) -> Floats:
        if self.drive == 0 and self._state[_WET] < _MIN_WET:
            return block
        output = block.copy()
        _apply_overdrive(
            output,
            self._factor,
            self._sos,
            self._filter_states,
            self._state,
            self._compute_targets(),
            self._smoothing,
            self._bass_cut,
        )
        return output

    def reset(self) -> None:
        self._filter_states = np.zeros((2, len(self._sos), 2))
        self._state = np.array([*self._compute_targets(), 0.0, 1.0, 0.0, 0.0])

    def _compute_targets(self) -> tuple[float, float, float]:
        gain = 10 ** (self.drive * _MAX_GAIN_DB / 20)
        reference = gain * _REFERENCE_INPUT
        return gain, _REFERENCE_OUTPUT * math.hypot(1, reference) / reference, float(self.drive > 0)


@inner_kernel(fastmath={"contract"}, forceinline=True)
def _apply_lowpass(x: float, sos: Floats, filter_states: Floats) -> float:
    # The offset keeps the states out of the denormals during silence.
    x += 1e-30
    for k in range(len(sos)):
        y = sos[k, 0] * x + filter_states[k, 0]
        filter_states[k, 0] = sos[k, 1] * x - sos[k, 4] * y + filter_states[k, 1]
        filter_states[k, 1] = sos[k, 2] * x - sos[k, 5] * y
        x = y
    return x


@kernel(fastmath={"contract"})
def _apply_overdrive(
    samples: Floats,
    factor: int,
    sos: Floats,
    filter_states: Floats,
    state: Floats,
    targets: tuple[float, float, float],
    smoothing: float,
    bass_cut: float,
) -> None:
    upsampler_state, downsampler_state = filter_states[0], filter_states[1]
    for n in range(len(samples)):
        if targets[_WET] == 0 and state[_WET] < _MIN_WET:
            return
        for control in range(len(targets)):
            state[control] += smoothing * (targets[control] - state[control])
        wet = 0.0
        for _ in range(factor):
            x = state[_GAIN] * _apply_lowpass(samples[n], sos, upsampler_state)
            # The slope of the clipper's integral, sqrt(1 + x^2), in a form that never divides 0 by 0.
            root = math.sqrt(1 + x * x)
            clipped = (x + state[_LAST_INPUT]) / (root + state[_LAST_ROOT])
            state[_LAST_INPUT], state[_LAST_ROOT] = x, root
            wet = _apply_lowpass(clipped, sos, downsampler_state)
        for pole in (_OFFSET, _DRIFT):
            state[pole] += bass_cut * (wet - state[pole])
            wet -= state[pole]
        samples[n] += state[_WET] * (state[_VOLUME] * wet - samples[n])


def warm_up() -> None:
    Amplifier(sample_rate_hz=48_000, drive=0.5).process(np.zeros(1))
