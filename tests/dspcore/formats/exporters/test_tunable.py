"""The C export's setters, compiled and compared with designs at the new parameters."""

import ctypes
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from dspcore import Design, Mask, MaskRecipe, OrderRecipe, SpecError, Target, export_design, realize
from dspcore.formats.exporters import prepare_export
from dspcore.special import Bandpass, Gain, Highpass, HighShelf, Lowpass, LowShelf, Notch, Peak
from tests.dspcore.formats.exporters.compiling import TYPES, WARNING_FLAGS, compile_library
from tests.dspcore.formats.exporters.designs import ASYMMETRIC, NOISE, RATE_HZ, require_program

pytestmark = require_program("gcc")

SETTERS = {"frequency_hz": "frequency", "q": "q", "gain_db": "gain", "depth_db": "depth"}
BANDS = [
    *(kind(frequency_hz=800, q=2) for kind in (Lowpass, Highpass, Bandpass, Notch)),
    *(
        kind(frequency_hz=800, q=0.9, gain_db=gain_db)
        for kind, gain_db in ((Peak, 0), (LowShelf, 5), (HighShelf, -5))
    ),
    Notch(frequency_hz=800, depth_db=30),
]
NEW_VALUES = {"frequency_hz": 15000.0, "q": 0.6, "gain_db": -9.0, "depth_db": 8.0}


class Tunable:
    def __init__(self, directory, *recipes, arithmetic="f64", flags=()):
        design = Design.of(*recipes, sample_rate_hz=RATE_HZ, target=Target(arithmetic=arithmetic))
        self.prepared, self.type = prepare_export(design, "c", tunable=True), TYPES[arithmetic]
        source = str(self.prepared.render("flt")).replace("static inline void flt_set", "void flt_set")
        source = source.replace("static inline void flt_reset(", "void flt_reset(")
        source = source.replace("static inline void flt_process(", "void flt_process(")
        self.library = compile_library(
            directory,
            f"{source}\nflt_state memory;",
            "-ffp-contract=off",
            "-Wl,--no-as-needed",
            "-lm",
            *flags,
        )
        self.state = ctypes.byref(ctypes.c_char.in_dll(self.library, "memory"))
        self.library.flt_reset(self.state)

    def set_parameter(self, field, value, band=None):
        index = () if band is None else (ctypes.c_size_t(band),)
        argument = np.ctypeslib.as_ctypes_type(self.type)(value)
        getattr(self.library, f"flt_set_{SETTERS[field]}")(self.state, *index, argument)

    def process(self, samples):
        samples = np.array(samples, self.type)
        pointer = ctypes.c_void_p(samples.ctypes.data)
        self.library.flt_process(self.state, pointer, pointer, ctypes.c_size_t(len(samples)))
        return samples


def filter_noise(*recipes):
    return signal.sosfilt(Design.of(*recipes, sample_rate_hz=RATE_HZ).filter.sos, NOISE)


@pytest.mark.parametrize("band", BANDS, ids=lambda band: band.kind)
def test_a_retuned_band_is_the_design_at_the_new_values(tmp_path, band):
    tunable = Tunable(tmp_path, band)
    changes = {field: value for field, value in NEW_VALUES.items() if getattr(band, field, None) is not None}
    expected = filter_noise(replace(band, **changes))
    for field, value in changes.items():
        tunable.set_parameter(field, value)
    np.testing.assert_allclose(tunable.process(NOISE), expected, atol=1e-11)
    tunable.library.flt_reset(tunable.state)
    np.testing.assert_allclose(tunable.process(NOISE[:1000]), filter_noise(band)[:1000], atol=1e-11)
    for field, value in changes.items():
        tunable.set_parameter(field, value)
    np.testing.assert_allclose(tunable.process(NOISE[1000:])[500:], expected[1500:], atol=1e-11)


def test_a_chain_equals_the_judged_simulation_and_retunes_by_band(tmp_path):
    lowpass = OrderRecipe(
        family="elliptic", band="lowpass", order=5, cutoff_hz=900, ripple_db=1, attenuation_db=50
    )
    tunable = Tunable(
        tmp_path, Gain(gain_db=-3), BANDS[4], ASYMMETRIC, lowpass, arithmetic="f32", flags=["-O2"]
    )
    simulated = realize(tunable.prepared.export.design).processor().process(NOISE)
    np.testing.assert_array_equal(tunable.process(NOISE), simulated)
    tunable.library.flt_reset(tunable.state)
    for field, value, band in (
        ("gain_db", 6, 0),
        ("frequency_hz", 6000, 1),
        ("q", 9, 1),
        ("frequency_hz", 50, 2),
    ):
        tunable.set_parameter(field, value, band)
    expected = filter_noise(Gain(gain_db=-3), replace(BANDS[4], gain_db=6), replace(lowpass, cutoff_hz=6000))
    expected = signal.lfilter(ASYMMETRIC.stages[0].taps, 1, expected)
    np.testing.assert_allclose(tunable.process(NOISE), expected, atol=1e-6)


def test_a_mask_design_moves_its_passband_edge(tmp_path):
    mask = Mask(band="highpass", pass_hz=200, stop_hz=100, ripple_db=1, attenuation_db=40)
    tunable, impulse = Tunable(tmp_path, MaskRecipe(family="chebyshev1", mask=mask)), np.eye(1, 4000)[0]
    tunable.set_parameter("frequency_hz", 5000)
    gain = abs(signal.freqz(tunable.process(impulse), worN=[5000], fs=RATE_HZ)[1])
    assert gain == pytest.approx(abs(tunable.prepared.export.design.filter.response([200])))


@pytest.mark.parametrize(
    ("band", "field", "value"),
    [
        (BANDS[5], "gain_db", -20),
        (BANDS[0], "frequency_hz", 20),
        (Lowpass(frequency_hz=20), "frequency_hz", 20000),
    ],
)
def test_a_jump_causes_no_click(tmp_path, band, field, value):
    tunable, tone = (
        Tunable(tmp_path, band, arithmetic="f32"),
        np.cos(2 * np.pi * 100 / RATE_HZ * np.arange(9600)),
    )
    before = tunable.process(tone[:4800])
    tunable.set_parameter(field, value)
    # The tone itself moves by up to 0.013 a sample, and an immediate change by up to 1.7.
    assert np.abs(np.diff(np.r_[before[-1], tunable.process(tone[4800:])])).max() < 0.05


@pytest.mark.parametrize("glide_samples", [1, 240])
def test_random_and_invalid_arguments_leave_it_stable(tmp_path, glide_samples):
    tunable = Tunable(tmp_path, BANDS[0], arithmetic="f32", flags=[f"-DFLT_GLIDE_SAMPLES={glide_samples}U"])
    rng, outputs = np.random.default_rng(3), []
    for block in [*np.split(NOISE, 1000), *np.zeros((1000, 3))]:
        tunable.set_parameter("frequency_hz", rng.choice([np.nan, -np.inf, 0, 30, 900, 23000, 24000, 1e30]))
        tunable.set_parameter("q", rng.choice([np.nan, -1, 0, 0.7, 30, np.inf]))
        outputs.append(np.abs(tunable.process(block)).max())
    assert max(outputs) < 5
    assert max(outputs[-100:]) < 1e-3


def test_a_split_export_links_and_passes_its_self_test(tmp_path):
    design = Design.of(BANDS[3], sample_rate_hz=RATE_HZ, target=Target(arithmetic="f32"))
    export_design(design, "c", tmp_path / "flt.h", tunable=True, split=True, self_test=True)
    main = (
        "int main(void) { static flt_state s; flt_reset(&s); flt_set_q(&s, 3); return flt_self_test(&s); }\n"
    )
    (tmp_path / "main.c").write_text(f'#include "flt.h"\n{main}')
    subprocess.run(["gcc", "-std=c99", *WARNING_FLAGS, "main.c", "flt.c", "-lm"], cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "a.out"]).returncode == 0


@pytest.mark.parametrize(
    ("recipe", "arithmetic", "format_name"),
    [(BANDS[3], "q31", "c"), (ASYMMETRIC, "f32", "c"), (BANDS[3], "f32", "cmsis")],
)
def test_what_cannot_be_retuned_is_rejected(recipe, arithmetic, format_name):
    with pytest.raises(SpecError) as error:
        prepare_export(
            Design.of(recipe, sample_rate_hz=RATE_HZ, target=Target(arithmetic=arithmetic)),
            format_name,
            tunable=True,
        )
    assert error.value.field == "tunable"


def test_widening_a_notch_does_not_release_the_tone_that_it_holds(tmp_path):
    tunable = Tunable(tmp_path, Gain(gain_db=-6), Notch(frequency_hz=100, q=30), arithmetic="f32")
    tone = 2 * np.sin(2 * np.pi * 100 / RATE_HZ * np.arange(2 * RATE_HZ))
    tunable.process(tone[:RATE_HZ])
    tunable.set_parameter("q", 0.5)
    assert np.abs(tunable.process(tone[RATE_HZ:])).max() < 1
