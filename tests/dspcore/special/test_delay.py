import numpy as np
import pytest
from scipy import signal

from dspcore import Design, SpecError, Target, realize
from dspcore.datapath.expressions import Taps
from dspcore.special import Delay


@pytest.mark.parametrize(
    "recipe",
    [
        Delay(time_seconds=0.00025),
        Delay(samples=12),
        Delay(distance_meters=0.08575),
        Delay(samples=11.5, whole_samples=True),
    ],
)
def test_whole_samples_are_an_exact_shift(recipe):
    samples = np.random.default_rng(1).standard_normal(100)
    expected = np.append(np.zeros(12), samples[:-12])
    assert np.array_equal(recipe.design(48_000).apply(samples), expected)


@pytest.mark.parametrize("arithmetic", ["f32", "q15", "q31"])
def test_a_long_delay_has_no_loop_over_its_taps(arithmetic):
    design = Design.of(Delay(samples=5000), sample_rate_hz=48_000, target=Target(arithmetic=arithmetic))
    realization, samples = realize(design), np.random.default_rng(1).integers(-128, 128, 5100) / 128
    assert np.array_equal(realization.processor().process(samples), np.r_[np.zeros(5000), samples[:100]])
    assert not any(isinstance(node, Taps) for block in realization.blocks for node in block.list_nodes())
    assert realization.cost.multiplies == 0


@pytest.mark.parametrize(
    ("samples", "edge", "tolerance"),
    [
        (0.3, 0.04, 0.01),
        (3.51, 0.26, 0.01),
        (15.51, 0.42, 0.001),
        (200.49, 0.42, 0.001),
        (17.001, 0.42, 0.001),
    ],
)
def test_fraction_is_accurate_across_the_band(samples, edge, tolerance):
    angles = np.linspace(0.001, edge, 300) * 2 * np.pi
    impulse_response = Delay(samples=samples).design(1).apply(signal.unit_impulse(4000))
    residual = signal.freqz(impulse_response, worN=angles)[1] * np.exp(1j * angles * samples)
    assert np.abs(residual) == pytest.approx(1, abs=1e-9)
    assert np.abs(np.angle(residual) / angles).max() < tolerance


@pytest.mark.parametrize(
    ("field", "value"), [("time_seconds", -1), ("time_seconds", 10), ("samples", np.nan)]
)
def test_invalid_delay_names_its_field(field, value):
    with pytest.raises(SpecError) as raised:
        Delay(**{field: value}).design(48_000)
    assert raised.value.field == field
