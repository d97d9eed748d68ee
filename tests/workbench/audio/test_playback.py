"""The sound process's signal path, run here block by block, so that every sample is repeatable."""

from unittest import mock

import numpy as np
import pytest
from scipy import signal

from dspcore.datapath.target import Structure, Target
from dspcore.design.design import Design
from dspcore.filters import Cic, PolyphaseFir
from dspcore.filters.filter import Filter
from dspcore.filters.fir import MAX_TAP_COUNT, Fir
from dspcore.iir.order_recipe import OrderRecipe
from dspcore.processing import convolution
from dspcore.processing.jit.function import FunctionBuilder
from dspcore.realization import realize
from dspcore.special.combs import Comb
from dspcore.special.equalizers import Gain, Lowpass, Peak
from dspcore.special.pole_zero import PoleZero
from dspcore.special.resonators import Resonator
from dspcore.special.root import Root
from tests.workbench.audio.listening import (
    RATE,
    Levels,
    Samples,
    make_sine,
    measure_amplitude,
    measure_click_level,
)
from workbench.audio.messages import AudioControls, Packet
from workbench.audio.playback_plan import PlaybackNotice, PlaybackPlan, plan_playback
from workbench.audio.server.loader import Loader
from workbench.audio.server.mixer import Mixer
from workbench.audio.server.playback import Playback
from workbench.audio.sources import TEST_RMS, PinkNoise, Sine, Sweep, WhiteNoise
from workbench.audio.taps import Tap

TONE = TEST_RMS * 2**0.5
INAUDIBLE = 1e-5
UNSTABLE = PoleZero(poles=(Root(radius=1.01, cycles=0.1, paired=True),))


class Rig:
    def __init__(self, memory):
        self.rings, self.mixer = memory.rings, Mixer(memory)
        self.loader = Loader(memory, self.mixer)
        self.playback, self.blocks = None, []
        self.set_controls()

    def set_controls(self, volume_db=0, bypassed=False):
        self.mixer.set_controls(
            AudioControls(
                volume_db=volume_db, bypassed=bypassed, output_device="", input_device="", buffer_s=0.02
            )
        )

    def play(self, source, design=None, audible=True):
        if self.playback:
            self.playback.stopping = True
        self.playback = Playback(0, source, PlaybackPlan(), audible)
        self.playback.admitted = True
        self.edit(design)

    def edit(self, design):
        self.playback.plan = plan_playback(design) if design else PlaybackPlan()
        self.loader.update(self.playback)
        self.loader.run_next_job()

    def run(self, seconds):
        blocks = [self.mixer.render(256) for _ in range(round(seconds * RATE / 256))]
        self.blocks += blocks
        return np.concatenate(blocks)

    @property
    def all_output(self):
        return np.concatenate(self.blocks)


@pytest.fixture
def rig(memory):
    rig = Rig(memory)
    yield rig
    if rig.playback.routes:
        rig.playback.routes[-1].voice.close()


def make_design(recipe, rate=RATE, **target):
    return Design.of(recipe, sample_rate_hz=rate, target=Target(**target))


def make_elliptic(cutoff_hz, order=10, **target):
    recipe = OrderRecipe(
        family="elliptic", band="lowpass", order=order, cutoff_hz=(cutoff_hz,), ripple_db=2, attenuation_db=60
    )
    return make_design(recipe, **target)


@pytest.mark.parametrize(
    ("rate_hz", "up", "down", "tone_hz", "heard_hz"),
    [(48_000, 1, 6, 7000, 1000), (8000, 6, 1, 1000, 7000), (48_000, 2, 3, 1000, 1000)],
    ids=["alias", "image", "rational"],
)
def test_a_rate_change_is_heard_with_its_aliases_and_images(rig, rate_hz, up, down, tone_hz, heard_hz):
    filter = Filter(rate_hz, (PolyphaseFir(taps=np.full(4, up / 4), up=up, down=down),))
    rig.play(Sine(tone_hz), make_design(filter, rate_hz))
    output = rig.run(0.6)[-9600:]
    expected = TONE * abs(filter.response(max(tone_hz, heard_hz))[0])
    assert measure_amplitude(output, heard_hz) == pytest.approx(expected, rel=0.01)


def test_a_decimated_tone_has_no_gaps(rig):
    rig.play(Sine(50), make_design(Filter(RATE, (Cic(section_count=3, down=100),))))
    output = rig.run(1.0)
    assert measure_amplitude(output[-19_200:], 50) > 0.9 * TONE
    assert measure_click_level(output) < INAUDIBLE * 10


def make_fir(taps, **target):
    return make_design(Filter(RATE, (Fir(taps),)), **target)


def make_windowed_sinc(length):
    return signal.firwin(length, 2000, fs=RATE)


def test_output_matches_sosfilt(rig):
    rig.play(WhiteNoise(), make_elliptic(2000))
    output = rig.run(0.3)
    before = rig.rings[Tap.BEFORE].read_latest(len(output))
    expected = signal.sosfilt(signal.ellip(10, 2, 60, 2000, fs=RATE, output="sos"), before, axis=0)
    np.testing.assert_allclose(rig.rings[Tap.AFTER].read_latest(len(output)), expected, atol=1e-6)
    np.testing.assert_allclose(output[48:], expected[:-48], atol=1e-6)


def test_output_is_quantized(rig):
    rig.play(PinkNoise(), make_elliptic(4000, 4, arithmetic="q15"))
    steps = rig.run(0.1) * 2**15
    assert steps.std() > 100
    np.testing.assert_array_equal(steps, np.rint(steps))


def test_a_sharp_filter_has_settled_before_it_is_heard(rig):
    rig.play(WhiteNoise(), make_elliptic(200))
    rig.run(4)
    rig.edit(make_elliptic(240))
    rig.run(0.04)
    rig.run(0.1)
    before = rig.rings[Tap.BEFORE].read_latest(len(rig.all_output))
    always_on = signal.sosfilt(signal.ellip(10, 2, 60, 240, fs=RATE, output="sos"), before, axis=0)[-4800:]
    assert np.abs(rig.rings[Tap.AFTER].read_latest(4800) - always_on).max() < 1e-3 * always_on.std()


def test_dragging_a_narrow_peak_across_a_tone_neither_clicks_nor_overshoots(rig):
    rig.play(Sine(400), make_design(Peak(frequency_hz=380, gain_db=12, q=100)))
    rig.run(3)
    for frequency_hz in np.linspace(380, 420, 41):
        rig.edit(make_design(Peak(frequency_hz=frequency_hz, gain_db=12, q=100)))
        rig.run(0.035)
    assert measure_click_level(rig.all_output) < INAUDIBLE
    assert np.abs(rig.all_output).max() == pytest.approx(TONE * 10 ** (12 / 20), rel=0.01)


def test_no_change_of_any_kind_clicks(rig, rng):
    changes = [
        lambda: rig.set_controls(volume_db=rng.choice([0, -7, -60]), bypassed=bool(rng.integers(2))),
        lambda: rig.play(Sine(rng.uniform(30, 120)), make_elliptic(500, 4)),
        lambda: rig.play(Samples(make_sine(90, 0.1, 44_100, 0.02), 44_100, loop=True), make_elliptic(500, 4)),
        lambda: rig.edit(
            make_elliptic(
                rng.uniform(50, 2000),
                6,
                structure=rng.choice([structure.value for structure in Structure if structure != "direct"]),
            )
        ),
        lambda: rig.edit(make_design(Lowpass(frequency_hz=100), rng.choice([250, 8000, 44_100]))),
        lambda: rig.edit(make_design(UNSTABLE)),
        lambda: rig.edit(None),
        lambda: setattr(rig.playback.audible, "target", rng.integers(2)),
    ]
    rig.play(Sine(100))
    for index in rng.integers(len(changes), size=120):
        changes[index]()
        rig.run(rng.uniform(0.04, 0.1))
    rig.playback.stopping = True
    assert not rig.run(0.6)[-100:].any()
    assert not rig.mixer.busy
    assert rig.all_output.std() > 0.01
    assert measure_click_level(rig.all_output) < 3 * INAUDIBLE


def test_an_unstable_filter_is_muted_but_can_be_bypassed(rig):
    rig.play(Sine(400), make_design(UNSTABLE))
    assert not rig.run(0.1).any()
    assert rig.playback.plan.notice is PlaybackNotice.UNSTABLE
    rig.set_controls(bypassed=True)
    assert measure_amplitude(rig.run(0.2)[4800:], 400) == pytest.approx(TONE, rel=1e-3)


def test_rounding_that_makes_a_filter_unstable_is_named():
    plan = plan_playback(make_elliptic(100, 10, structure="direct", arithmetic="f32"))
    assert plan.muted
    assert plan.notice is PlaybackNotice.UNSTABLE_BY_ROUNDING


def test_a_marginally_stable_filter_is_limited(rig):
    rig.play(Sine(440), make_design(Resonator(frequency_hz=440)))
    output = rig.run(1)
    assert np.abs(output).max() <= 1
    assert np.abs(output[4800:]).max() == pytest.approx(0.25, abs=0.01)
    assert rig.playback.plan.notice == PlaybackNotice.MARGINAL


def test_an_overflow_is_muted(rig):
    rig.play(Sine(440), Design.of(*[Gain(gain_db=100)] * 5, sample_rate_hz=RATE))
    assert np.abs(rig.run(0.1)).max() <= 1
    assert rig.playback.routes[0].filter.overflowed


@pytest.mark.parametrize(
    ("rate", "tone_hz", "heard_hz", "notice"),
    [
        (250, 60, 60, "small speakers"),
        (44_100, 5000, 5000, ""),
        (2e6, 5000, 5000, "below 20 kHz"),
        (1e9, 1e8, 4800, "20,833 times lower"),
        (0.01, 0.001, 4800, "4,800,000 times higher"),
    ],
)
def test_any_design_rate_is_played(rig, rate, tone_hz, heard_hz, notice):
    rig.play(Sine(tone_hz), make_design(Peak(frequency_hz=tone_hz, gain_db=6), rate))
    output = rig.run(0.7)[RATE // 3 :]
    assert measure_amplitude(output, heard_hz) == pytest.approx(TONE * 10 ** (6 / 20), rel=1e-3)
    assert output.std() == pytest.approx(TEST_RMS * 10 ** (6 / 20), rel=0.01)
    assert rig.rings[Tap.AFTER].sample_rate_hz == rate
    assert notice in rig.playback.plan.notice


def test_a_sweep_suits_a_low_rate(rig):
    rig.play(Sweep(), make_design(Gain(gain_db=0), 250))
    assert np.abs(rig.run(1)).max() == pytest.approx(TONE, rel=0.01)


def test_a_clip_ends_after_its_echo(rig):
    rig.play(Samples(make_sine(1000, 0.05, 8000), 8000), make_design(Comb(delay_samples=9600, feedback=0.5)))
    output = rig.run(0.8)
    assert measure_amplitude(output[9600 + 600 : 9600 + 2000], 1000) == pytest.approx(0.25, rel=0.01)
    assert rig.playback.ended
    assert rig.playback.position_s == 0.05


def test_a_ten_second_echo_keeps_its_delay_across_an_edit(rig):
    rig.play(Levels(), make_design(Comb(delay_samples=10 * RATE, feedback=0.25)))
    rig.playback.events += [0.2, -0.4, 0]
    rig.run(5)
    rig.edit(make_design(Comb(delay_samples=10 * RATE, feedback=0.5)))
    rig.run(5.2)
    output = rig.all_output[48:, 0]
    expected = np.zeros(len(output))
    for start, gain in ((0, 1), (10 * RATE, 0.5)):
        expected[start : start + 512] = gain * np.repeat([0.2, -0.4], 256)
    np.testing.assert_allclose(output, expected, atol=1e-7)


def test_the_audio_thread_never_compiles_or_rebuilds_a_convolution(rig):
    rig.play(PinkNoise(), make_elliptic(2000))
    rig.run(1)
    for edited in (
        make_elliptic(2000, structure="state-variable", arithmetic="q31"),
        make_fir(make_windowed_sinc(30_001)),
    ):
        rig.edit(edited)
        with (
            mock.patch.object(FunctionBuilder, "compile", side_effect=AssertionError),
            mock.patch.object(convolution._Partitions, "resume", side_effect=AssertionError),
        ):
            assert rig.run(0.1).any()
        assert rig.playback.problem == ""


@pytest.mark.parametrize("structure", Structure)
def test_every_structure_is_played_bit_true(rig, structure):
    played = make_elliptic(4000, 4, structure=structure, arithmetic="q31")
    rig.play(Samples(np.random.default_rng(0).integers(-99, 99, 9000) / 1024, RATE), played)
    frames = len(rig.run(0.1))
    expected = realize(played).processor().process(rig.rings[Tap.BEFORE].read_latest(frames))
    np.testing.assert_allclose(rig.rings[Tap.AFTER].read_latest(frames), expected, atol=2e-8)
    assert expected.std() > 0.01


def test_a_maximum_length_fir_adds_no_latency_and_plays_its_tail(rig):
    taps = np.zeros(MAX_TAP_COUNT)
    taps[[0, 5000, -1]] = 1, -0.5, 0.25
    rig.play(Samples(0.2 + make_sine(700, 0.05, level=0.1), RATE), make_fir(taps))
    output = rig.run(5.7)[48:, 0]
    expected = np.zeros(len(output))
    for delay in np.flatnonzero(taps):
        expected[delay : delay + 2400] = taps[delay] * output[:2400]
    assert output[1000] == pytest.approx(0.2 + make_sine(700, 0.05, level=0.1)[1000])
    np.testing.assert_allclose(output, expected, atol=1e-9)
    assert rig.playback.ended


def test_a_long_fir_is_primed_before_the_crossfade(rig):
    rig.play(Sine(400), make_fir(make_windowed_sinc(65_537)))
    rig.run(2)
    rig.edit(make_fir(0.5 * make_windowed_sinc(65_537)))
    output = rig.run(0.8)
    peaks = np.abs(output[2400:37_200, 0]).reshape(-1, 120).max(axis=1)
    np.testing.assert_allclose(peaks, TONE / 2, rtol=2e-3)
    assert measure_click_level(rig.all_output) < INAUDIBLE


def test_taps_are_pickled_out_of_band():
    packet = Packet.pack(0, plan_playback(make_fir(make_windowed_sinc(65_537))))
    assert packet.parts[0].nbytes < 10_000
    assert sum(part.nbytes for part in packet.parts) < 1.1 * 8 * 65_537


@pytest.mark.parametrize(("length", "is_bit_true"), [(1001, True), (40_001, False)])
def test_a_fixed_point_fir_that_is_too_long_keeps_its_quantized_taps(rig, length, is_bit_true):
    taps = make_windowed_sinc(length)
    rig.play(WhiteNoise(), make_fir(taps, arithmetic="q15", scale_taps=False))
    frames = len(rig.run(0.6))
    before, after = (rig.rings[tap].read_latest(frames)[:, 0] for tap in (Tap.BEFORE, Tap.AFTER))
    expected = signal.fftconvolve(before, np.rint(taps * 2**15) / 2**15)[:frames]
    np.testing.assert_allclose(after, expected, atol=2**-14 if is_bit_true else 1e-7)
    assert np.array_equal(after * 2**15, np.rint(after * 2**15)) == is_bit_true
    assert (rig.playback.plan.notice == PlaybackNotice.NOT_BIT_TRUE) != is_bit_true


def test_a_chain_that_overloads_a_core_is_muted():
    stages = (Fir(make_windowed_sinc(32_769)),) * 8
    plan = plan_playback(Design.of(Filter(RATE, stages), sample_rate_hz=RATE))
    assert plan.muted
    assert plan.notice is PlaybackNotice.TOO_MANY_TAPS


def test_an_event_takes_effect_in_the_next_block_without_a_fade(rig):
    rig.play(Levels())
    rig.playback.events.append(0.5)
    assert (rig.run(256 / RATE)[48:] == 0.5).all()


def test_a_source_that_is_not_audible_reaches_only_the_tap(rig):
    rig.play(Sine(440), audible=False)
    assert not rig.run(0.2).any()
    assert measure_amplitude(rig.rings[Tap.OUTPUT].read_latest(4800), 440) == pytest.approx(TONE, rel=1e-3)


@pytest.mark.parametrize(("event", "cause"), [("loud", "ValueError"), (np.nan, "not a number")])
def test_a_voice_that_fails_is_silenced_and_explained(rig, event, cause):
    rig.play(Levels())
    rig.playback.events.append(event)
    assert not rig.run(0.02).any()
    assert rig.playback.ended
    assert cause in rig.playback.problem
