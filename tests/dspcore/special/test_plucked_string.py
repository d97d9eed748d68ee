import numpy as np
import pytest
from scipy import signal

from dspcore import SpecError
from dspcore.special import PluckedString, PoleZero
from dspcore.strings import Instrument, Model, Tone, tune


def expand_loop(delay, gain, numerator, denominator):
    """Return the denominator of F / (1 - gain z^-delay F), in powers of z^-1."""
    return np.polynomial.polynomial.polysub(denominator, np.r_[np.zeros(delay), gain * np.array(numerator)])


@pytest.mark.parametrize("allpass", [None, 0.0, 1e-12, 0.19, -0.2, 0.99, -0.99])
@pytest.mark.parametrize(
    ("delay", "radius"), [(4, 0.9), (5, 0.9999999), (17, 0.999), (254, 0.9), (253, 0.9999)]
)
def test_the_sections_have_the_impulse_response_of_the_loop(delay, radius, allpass):
    b, a = ([0.5, 0.5], [1]) if allpass is None else (np.convolve([0.5, 0.5], [allpass, 1]), [1, allpass])
    impulse = signal.unit_impulse(6 * delay)
    expected = signal.lfilter(b, expand_loop(delay, radius**delay, b, a), impulse)
    sos = PluckedString(delay_samples=delay, radius=radius, allpass=allpass).design(8000).sos
    assert signal.sosfilt(sos, impulse) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("delay", [17, 50, 100, 254])
def test_the_string_keeps_its_output_when_converted_to_poles_and_zeros(delay):
    string, impulse = PluckedString(delay_samples=delay, allpass=0.2), signal.unit_impulse(1000)
    converted = PoleZero.from_recipe(string, 8000).design(8000)
    expected = signal.sosfilt(string.design(8000).sos, impulse)
    assert signal.sosfilt(converted.sos, impulse) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("field", "value"), [("delay_samples", 17.5), ("delay_samples", 255), ("radius", 1), ("allpass", 1)]
)
def test_a_value_out_of_range_is_rejected_by_name(field, value):
    with pytest.raises(SpecError) as raised:
        PluckedString(**{"delay_samples": 17, field: value})
    assert raised.value.field == field


@pytest.mark.parametrize("model", Model)
@pytest.mark.parametrize("instrument", Instrument)
@pytest.mark.parametrize("key", [60, 85, 108])
def test_the_poles_of_a_keys_loop_are_the_eigenvalues_of_its_companion_matrix(key, instrument, model):
    loop = tune(key, Tone(model=model, instrument=instrument), sample_rate_hz=48_000)
    row = loop.section.row
    expected = np.roots(expand_loop(loop.delay_samples, loop.gain, row[:3], row[3:]))
    poles, _ = loop.compute_roots()
    assert len(poles) == len(expected)
    assert np.abs(poles[:, None] - expected).min(axis=0).max() < 1e-9
