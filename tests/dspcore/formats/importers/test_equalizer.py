"""Expected levels follow from each type's analog prototype, far below Nyquist."""

import pytest

from dspcore.formats.importers.result import OpenQuestionError, Topic, WarningCode
from tests.dspcore.formats.importers.samples import list_warning_codes, run_import

GOLDEN_RATIO = (1 + 5**0.5) / 2  # The upper edge of a band with Q = 1, as a multiple of its centre.


def import_filter(text, **answers):
    result = run_import(text, 192_000, **answers)
    return result.get_design().filter, result


@pytest.mark.parametrize(
    ("settings", "levels_db"),
    [
        ("PK       Fc   100.0 Hz  Gain -12.0 dB  Q  1.00", {100: -12, 100 * GOLDEN_RATIO: -6, 50_000: 0}),
        ("PK       Fc   100,0 Hz  Gain -12,0 dB  Q  1,00", {100: -12, 100 * GOLDEN_RATIO: -6}),
        ("PK Fc 1.000 Hz Gain 6 dB Q 2", {1000: 6}),
        ("PEQ Fc 100 Hz Gain 6 dB BW Oct 2", {50: 3, 100: 6, 200: 3}),
        # REW's manual: at 60/60 the half-gain points are √2 Fc apart.
        ("PK Fc 100 Hz Gain -6 dB BW/60 60.0", {51.76: -3, 193.19: -3}),
        ("Modal    Fc   89.40 Hz  Gain  -4.00 dB  Q 12.197  T60 target   300 ms", {89.4: -4}),
        ("LP       Fc   100.0 Hz ", {100: -3.01, 1000: -40}),
        ("HP1      Fc   100.0 Hz ", {100: -3.01, 10: -20.04}),
        ("HP Q     Fc   100.0 Hz  Q  2.000", {100: 6.02}),
        ("LS       Fc   100.0 Hz  Gain   8.00 dB", {1: 8, 100: 4}),
        ("HS Q     Fc   100.0 Hz  Gain   8.00 dB Q  0.707", {100: 4, 20_000: 8}),
        ("LSC 6 dB Fc 100 Hz Gain 8 dB", {100: 4}),
        # Fc is the corner. The midpoint is at half the gain, on a slope of 6 or 12 dB/octave.
        ("LS 6dB   Fc   100.0 Hz  Gain  20.00 dB", {316.23: 10}),
        ("HS 12dB  Fc   100.0 Hz  Gain -20.00 dB", {56.23: -10}),
        ("Notch Q  Fc   100.0 Hz  Q  1.000", {100 * GOLDEN_RATIO: -3.01}),
        ("Notch    Fc   100.0 Hz ", {101.68: -3.01}),
        ("All pass  Fc   100.0 Hz  Q  0.707", {10: 0, 100: 0}),
        ("L-T      Fc   50.00 Hz  Q   1.20 Fp 25 Qp 0.50", {0.1: 12.04, 20_000: 0}),
    ],
)
def test_each_type_of_band_has_its_shape(settings, levels_db):
    filter, _ = import_filter(f"Equaliser: Generic\nFilter  1: ON  {settings}\nFilter  2: ON  None   \n")
    assert filter.gain_db(list(levels_db)) == pytest.approx(list(levels_db.values()), abs=0.02)


def test_the_preamp_is_applied_and_disabled_bands_are_skipped():
    filter, result = import_filter(
        "Preamp: -6 dB\nFilter: OFF PK Fc 100 Hz Gain 9 dB Q 1\n# Filter: ON HP Fc 1000 Hz\n"
        "\x1b[1mFilter: ON PK Fc 100 Hz Gain 2 dB Q 1\x1b[0m"
    )
    assert filter.gain_db([100]) == pytest.approx(-4)
    assert "-6 dB" in result.summary[Topic.GAIN]


def test_rews_table_is_read():
    filter, _ = import_filter(
        "Generic\nNumber\tEnabled\tControl\tType\tFrequency(Hz)\tGain(dB)\tQ\tBandwidth(Hz)\n"
        "1\tTrue\tAuto\tPK\t66.00\t-12.00\t7.40\t8.92\n2\tFalse\tAuto\tPK\t66\t3\t1\t66\n3\tTrue\tAuto\tNone\n"
    )
    assert filter.gain_db([66]) == pytest.approx(-12)


def test_another_equalisers_q_gives_a_warning():
    _, result = import_filter("Equaliser: DCX2496\nFilter 1: ON PK Fc 100 Hz Gain 2 dB Q 1")
    assert list_warning_codes(result) == [WarningCode.AMBIGUOUS]


def test_channels_that_differ_raise_a_question():
    text = "Preamp: -1 dB\nChannel: L\nPreamp: -2 dB\nChannel: R\nPreamp: -4 dB"
    with pytest.raises(OpenQuestionError) as raised:
        import_filter(text)
    assert raised.value.field == "pick"
    assert import_filter(text, pick="R")[0].gain_db([100]) == pytest.approx(-5)
