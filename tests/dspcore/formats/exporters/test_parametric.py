"""The file is read here by the rules of its readers, and rebuilt with the Audio EQ Cookbook's formulas."""

import ctypes
import re
import sys
from dataclasses import asdict

import numpy as np
import pytest
import yaml
from scipy import signal

from dspcore.datapath.target import Target
from dspcore.design.design import Design, Member
from dspcore.errors import SpecError
from dspcore.filters import Fir
from dspcore.filters.filter import Filter
from dspcore.formats.exporters import FORMATS, render
from dspcore.formats.exporters.parametric import PARAMETRIC
from dspcore.formats.importers.detection import read_coefficients
from dspcore.formats.importers.result import (
    ImportOptions,
)
from dspcore.iir.mask_recipe import MaskRecipe
from dspcore.special.bands import BAND_KINDS
from dspcore.special.cleanup import DcBlocker
from dspcore.special.equalizers import Gain, GainBand, Highpass, HighShelf, LowShelf, Notch, Peak

RATE_HZ = 48_000
FREQUENCIES_HZ = np.geomspace(5, 22_000, 3000)
CAMILLA_CODES = dict(
    zip(
        ["Peaking", "Lowshelf", "Highshelf", "Lowpass", "Highpass", "Bandpass", "Notch", "Allpass"],
        ["PK", "LSC", "HSC", "LPQ", "HPQ", "BP", "NO", "AP"],
        strict=True,
    )
)


def make_chain(*recipes, **target):
    return Design.of(*recipes, sample_rate_hz=RATE_HZ, target=Target(**target))


def render_preset(design):
    return render(design, "parametric")


def make_random_bands(rng, kinds, count):
    return [
        kind(
            frequency_hz=10 ** rng.uniform(1.3, 4.25),
            q=10 ** rng.uniform(-0.5, 0.7),
            **({"gain_db": rng.uniform(-15, 15)} if issubclass(kind, GainBand) else {}),
        )
        for kind in rng.choice(kinds, count)
    ]


def compute_cookbook_biquad(code, frequency_hz, gain_db, q, rate_hz):
    w, a = 2 * np.pi * frequency_hz / rate_hz, 10 ** (gain_db / 40)
    c, alpha = np.cos(w), np.sin(w) / (2 * q)
    if code in ("LSC", "HSC"):
        s, beta = (1 if code == "LSC" else -1), 2 * np.sqrt(a) * alpha
        numerator_term, denominator_term = a + 1 - s * (a - 1) * c, a + 1 + s * (a - 1) * c
        b1, a1 = 2 * a * (s * (a - 1) - (a + 1) * c), -2 * (s * (a - 1) + (a + 1) * c)
        return [a * (numerator_term + beta), b1, a * (numerator_term - beta)], [
            denominator_term + beta,
            a1,
            denominator_term - beta,
        ]
    if code == "PK":
        return [1 + alpha * a, -2 * c, 1 - alpha * a], [1 + alpha / a, -2 * c, 1 - alpha / a]
    numerator = {
        "LPQ": np.array([1, 2, 1]) * (1 - c) / 2,
        "HPQ": np.array([1, -2, 1]) * (1 + c) / 2,
        "BP": [alpha, 0, -alpha],
        "NO": [1, -2 * c, 1],
        "AP": [1 - alpha, -2 * c, 1 + alpha],
    }[code]
    return numerator, [1 + alpha, -2 * c, 1 - alpha]


def compute_response(preamp_db, bands, rate_hz=RATE_HZ):
    responses = [
        signal.freqz(*compute_cookbook_biquad(*band, rate_hz), FREQUENCIES_HZ, fs=rate_hz)[1]
        for band in bands
    ]
    return 10 ** (preamp_db / 20) * np.prod(responses, axis=0)


def parse_preset(text):
    """With no exponents, as EasyEffects needs, and Equalizer APO's thousands separator."""
    number = r"-?\d+(?:\.\d+)?"
    first, *lines = (line for line in text.splitlines() if not line.startswith("#"))
    bands = []
    for index, line in enumerate(lines, 1):
        pattern = rf"Filter {index}: ON ([A-Z]+) Fc ({number}) Hz(?: Gain ({number}) dB)? Q ({number})"
        code, frequency, gain, q = re.fullmatch(pattern, line).groups()
        bands.append(
            (code, float(frequency) * (1000 if frequency[-4:-3] == "." else 1), float(gain or 0), float(q))
        )
    return float(re.fullmatch(rf"Preamp: ({number}) dB", first)[1]), bands


def test_the_lines_have_equalizer_apo_syntax():
    design = make_chain(
        Gain(gain_db=-8),
        LowShelf(frequency_hz=105, gain_db=5.5, q=0.7),
        Peak(frequency_hz=2450.5, gain_db=-3.25, q=1.41),
        Highpass(frequency_hz=12.125, q=0.5),
    )
    design = design.with_chain((*design.chain, Member(MaskRecipe.make_example(RATE_HZ), bypassed=True)))
    assert render_preset(design).splitlines()[:-1] == [
        "Preamp: -8 dB",
        "Filter 1: ON LSC Fc 105 Hz Gain 5.5 dB Q 0.7",
        "Filter 2: ON PK Fc 2450.5 Hz Gain -3.25 dB Q 1.41",
        "Filter 3: ON HPQ Fc 12.1250 Hz Q 0.5",
    ]


def test_every_kind_of_band_reads_back(rng):
    for _ in range(20):
        design = make_chain(*make_random_bands(rng, BAND_KINDS, 4))
        expected = design.filter.response(FREQUENCIES_HZ)
        actual = compute_response(0, parse_preset(render_preset(design))[1])
        np.testing.assert_allclose(actual, expected, rtol=2e-3, atol=1e-3 * np.abs(expected).max())


def test_the_preamp_prevents_clipping_at_common_rates_with_minimal_attenuation(rng):
    for _ in range(10):
        bands = make_random_bands(rng, [Peak, Peak, LowShelf, HighShelf], 8)
        settings = parse_preset(render_preset(make_chain(Gain(gain_db=60), *bands)))
        peaks = [
            np.abs(compute_response(*settings, rate)).max() for rate in (44_100, 48_000, 96_000, 192_000)
        ]
        assert max(peaks) <= 1 + 1e-6
    boost = make_chain(Peak(frequency_hz=1000, gain_db=6), Peak(frequency_hz=1000, gain_db=3))
    assert parse_preset(render_preset(boost))[0] == -9
    assert "-9 dB" in PARAMETRIC.list_notes(boost)[0]
    cut = make_chain(Peak(frequency_hz=1000, gain_db=-6))
    assert (render_preset(cut).splitlines()[0], PARAMETRIC.list_notes(cut)) == ("Preamp: 0 dB", [])


@pytest.mark.skipif(sys.platform != "linux", reason="PipeWire's reader is the C library's sscanf, on Linux")
def test_the_numbers_fit_the_fields_that_pipewire_scans(rng):
    scan = ctypes.CDLL(None).sscanf
    text = render_preset(make_chain(*make_random_bands(rng, [Peak, LowShelf, HighShelf], 40)))
    first, *lines = text.encode().splitlines()
    fields, actual = [ctypes.create_string_buffer(16) for _ in range(5)], []
    assert scan(first, b"%*s %6s %*s", fields[0]) == 1
    preamp_db = float(fields[0].value)
    for line in lines:
        if scan(line, b"%*s %*d: %3s %3s %*s %8s %*s %*s %6s %*s %*c %6s", *fields) == 5:
            actual.append((fields[1].value.decode(), *(float(field.value) for field in fields[2:])))
    assert (preamp_db, actual) == parse_preset(text)


def test_an_imported_preset_round_trips():
    lines = [
        "Preamp: -6.4 dB",
        "Filter 1: ON LSC Fc 105 Hz Gain 5.5 dB Q 0.7",
        "Filter 2: ON PK Fc 189 Hz Gain -2.7 dB Q 0.61",
        "Filter 3: ON HSC Fc 10000 Hz Gain -4.1 dB Q 0.7",
    ]
    imported = read_coefficients("\n".join(lines), ImportOptions(sample_rate_hz=RATE_HZ)).get_design()
    assert render_preset(imported).splitlines()[:-1] == lines


@pytest.mark.parametrize(
    ("recipe", "cause"),
    [
        (MaskRecipe.make_example(RATE_HZ), "Elliptic lowpass"),
        (DcBlocker(frequency_hz=5), "DC blocker"),
        (Gain(gain_db=0, inverted=True), "polarity"),
        (Highpass(frequency_hz=0.01), "from 0.1 Hz"),
    ],
)
def test_an_unsupported_chain_is_rejected_with_an_alternative_format(recipe, cause):
    with pytest.raises(SpecError, match=f"{cause}.* apo"):
        PARAMETRIC.validate_design(make_chain(Peak.make_example(RATE_HZ), recipe))


def test_taps_are_rejected_with_a_format_that_supports_them():
    design = make_chain(Filter(RATE_HZ, (Fir((0.5,) * 8),)))
    with pytest.raises(SpecError, match=" wav"):
        PARAMETRIC.validate_design(design)
    FORMATS["wav"].validate_design(design)


def test_bands_that_a_consumer_drops_are_named():
    notes = " ".join(PARAMETRIC.list_warnings(make_chain(Notch(frequency_hz=50), Highpass(frequency_hz=20))))
    assert re.search("PipeWire.*notch, highpass.*EasyEffects.* Q ", notes)


@pytest.mark.parametrize(
    ("settings", "limit"),
    [({"frequency_hz": 9}, "10 Hz"), ({"gain_db": -37}, "36 dB"), ({"q": 101}, "100"), ({"q": 0.09}, "0.1")],
)
def test_a_band_past_a_limit_of_easyeffects_is_named(settings, limit):
    within = {"frequency_hz": 10, "gain_db": -36, "q": 100}
    assert PARAMETRIC.list_warnings(make_chain(Peak(**within))) == []
    (warning,) = PARAMETRIC.list_warnings(make_chain(Peak(**within), Peak(**within | settings)))
    assert limit in warning and warning.endswith("filter 2.")


@pytest.mark.parametrize(
    ("band_count", "line_count", "loads"), [(62, 64, True), (63, 64, True), (64, 66, False)]
)
def test_the_comment_never_takes_a_file_past_the_64_lines_of_pipewire(band_count, line_count, loads):
    design = make_chain(
        *(Peak(frequency_hz=200 * (1 + index), gain_db=-1, q=8) for index in range(band_count))
    )
    assert len(render_preset(design).splitlines()) == line_count
    assert any("PipeWire" in warning for warning in PARAMETRIC.list_warnings(design)) != loads


def test_the_target_is_ignored():
    band = Peak(frequency_hz=30, gain_db=-6)
    assert render_preset(make_chain(band, arithmetic="q15", structure="parallel")) == render_preset(
        make_chain(band)
    )


def list_camilladsp_filters(design):
    return list(yaml.safe_load(render(design, "camilladsp"))["filters"].values())


def test_camilladsp_bands_have_the_response_of_the_chain(rng):
    design = make_chain(
        Gain(gain_db=-3, inverted=True), *(make_random_bands(rng, [kind], 1)[0] for kind in BAND_KINDS)
    )
    gain, *bands = list_camilladsp_filters(design)
    assert gain == {"type": "Gain", "parameters": {"gain": -3.0, "inverted": True}}
    settings = [
        (CAMILLA_CODES[p["type"]], float(p["freq"]), float(p.get("gain", 0)), float(p["q"]))
        for p in (band["parameters"] for band in bands)
    ]
    np.testing.assert_allclose(
        -compute_response(-3, settings), design.filter.response(FREQUENCIES_HZ), rtol=1e-6, atol=1e-12
    )


def test_camilladsp_gets_coefficients_for_whatever_is_not_an_exact_band():
    band, other = Peak.make_example(RATE_HZ), DcBlocker(frequency_hz=5)
    first, second = (entry["parameters"] for entry in list_camilladsp_filters(make_chain(other, band)))
    assert first == {"type": "Free", **asdict(other.design(RATE_HZ).stages[0])}
    assert second["type"] == "Peaking"
    for design in (make_chain(other), make_chain(band, arithmetic="q15")):
        assert {entry["parameters"]["type"] for entry in list_camilladsp_filters(design)} == {"Free"}
