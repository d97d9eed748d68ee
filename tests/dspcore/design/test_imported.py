from dataclasses import replace

import mpmath
import numpy as np
import pytest
from scipy import signal

from dspcore.design.design import Design
from dspcore.design.imported import Imported
from dspcore.design.mask import Band, Mask
from dspcore.errors import SpecError
from dspcore.filters import Biquad
from dspcore.filters.factoring import build_sections, factor_polynomials
from dspcore.filters.filter import Filter
from dspcore.realization import judge

NORMALIZED_FREQUENCIES = np.linspace(0.001, 0.49, 40)


def design_butterworth(rate_hz):
    return signal.butter(4, 1000, fs=rate_hz, output="sos")


LOWPASS = Imported(
    stages=tuple(map(Biquad.from_row, design_butterworth(48_000).tolist())), made_for_hz=48_000
)


@pytest.mark.parametrize(
    ("b", "a"),
    [
        signal.ellip(10, 1, 60, 0.1),
        signal.cheby2(5, 50, [0.2, 0.3], "bandstop"),
        (signal.firwin(40, 0.3), [1]),
        ([0, 0, 0, 1, 0.5], [2, -1, 0.3, 0.1, 0, 0]),
    ],
)
def test_sections_have_the_exact_response_of_their_polynomials(b, a):
    b, a = (np.asarray(coefficients, float).tolist() for coefficients in (b, a))
    with mpmath.workdps(60):
        delays = [mpmath.expjpi(-2 * mpmath.mpf(frequency)) for frequency in NORMALIZED_FREQUENCIES.tolist()]
        numerators, denominators = (
            [sum(c * z**n for n, c in enumerate(coefficients)) for z in delays] for coefficients in (b, a)
        )
        expected = [complex(x / y) for x, y in zip(numerators, denominators, strict=True)]
    np.testing.assert_allclose(
        Filter(1, factor_polynomials(b, a)).response(NORMALIZED_FREQUENCIES), expected, atol=1e-11
    )


def test_the_gain_of_roots_is_spread_over_the_sections():
    zeros, poles, gain = signal.butter(40, 0.01, output="zpk")
    sections = build_sections(zeros.tolist(), poles.tolist(), gain)
    peaks_db = [
        Filter(1, sections[:count]).gain_db(np.linspace(0, 0.01, 200)).max() for count in range(1, 21)
    ]
    assert min(peaks_db) > -6.1 and max(peaks_db) < 0.1


def test_at_another_rate_a_lowpass_becomes_the_same_design_for_that_rate():
    frequencies_hz = np.linspace(0, 3900, 50)
    expected = signal.freqz_sos(design_butterworth(8000), frequencies_hz, fs=8000)[1]
    np.testing.assert_allclose(LOWPASS.design(8000).response(frequencies_hz), expected, atol=1e-9)
    with pytest.raises(SpecError) as raised:
        LOWPASS.design(1500)
    assert raised.value.field == "sample_rate_hz"
    assert replace(LOWPASS, made_for_hz=None).design(8000).sections == LOWPASS.stages


@pytest.mark.parametrize(("attenuation_db", "meets"), [(40, True), (60, False)])
def test_it_is_judged_against_a_mask(attenuation_db, meets):
    # Two octaves above its cutoff, a fourth-order Butterworth lowpass is 48 dB down.
    mask = Mask(
        band=Band.LOWPASS, pass_hz=(700,), stop_hz=(4000,), ripple_db=1, attenuation_db=attenuation_db
    )
    assert judge(Design.of(replace(LOWPASS, mask=mask), sample_rate_hz=48_000)).meets_spec is meets
