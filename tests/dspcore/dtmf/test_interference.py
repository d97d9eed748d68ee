import numba
import numpy as np
import pytest

from dspcore.dtmf.frames import HISTORY_FRAMES, FrameBuffer
from dspcore.dtmf.interference import DURING, compute_sustained_spectrum, make_guard_bank
from dspcore.dtmf.keys import WINDOW_HOPS


@numba.njit
def compute_spectrum(bank, frames, frame):
    for half in range(2):
        compute_sustained_spectrum(
            bank, frames.samples, frames.offset, frames.hop, frame, frame, DURING, half
        )


# Their windows have different lengths modulo the chunk length.
@pytest.mark.parametrize("rate", [8000, 11000, 11025, 11075])
def test_the_guard_bank_gives_the_power_of_the_fourier_transform(rate, rng):
    buffer, bank, frame = FrameBuffer(rate), make_guard_bank(rate), HISTORY_FRAMES + 10
    buffer.append(rng.normal(size=2000))
    compute_spectrum(bank, buffer.frames, frame)
    length, hop = len(bank.window), buffer.frames.hop
    samples = buffer.frames.samples[frame * hop + (WINDOW_HOPS * hop - length) // 2 :][:length]
    turns = np.exp(-2j * np.pi * np.outer(90 + 30 * np.arange(112), np.arange(length)) / rate)
    powers = np.abs(turns @ (samples * bank.window)) ** 2
    assert bank.table[DURING, :112] == pytest.approx(powers, abs=1e-3 * powers.mean())
