"""Designs whose channels have different filters, through the library and the commands."""

import json

import numpy as np
import pytest
import soundfile
import yaml
from scipy import signal

from dspcore import (
    Design,
    Mask,
    MaskRecipe,
    Member,
    SpecError,
    Target,
    export_design,
    fit,
    import_design,
    judge,
    load_design,
    realize,
    save_design,
)
from dspcore.curves import read_curve
from dspcore.formats.exporters import FORMATS, prepare_export
from dspcore.multirate import Resampler
from dspcore.special import Delay, DelayEqualizer, Gain, HighShelf, Peak

RATE_HZ = 48_000
FREQUENCIES_HZ = np.geomspace(20, 20_000, 120)
PREAMP, LEFT = Gain(gain_db=-6), Peak(frequency_hz=123.456, q=2, gain_db=5)
RIGHT = HighShelf(frequency_hz=3000, gain_db=-4), Delay(time_seconds=0.00025)
LOWPASS = MaskRecipe(
    family="elliptic", mask=Mask(band="lowpass", pass_hz=4000, stop_hz=6000, ripple_db=0.5, attenuation_db=50)
)
STEREO = Design(
    sample_rate_hz=RATE_HZ,
    chain=[
        Member(PREAMP),
        Member(LEFT, channels="left"),
        *(Member(recipe, channels="2") for recipe in RIGHT),
    ],
)
EXPECTED = {
    "L": Design.of(PREAMP, LEFT, sample_rate_hz=RATE_HZ),
    "R": Design.of(PREAMP, *RIGHT, sample_rate_hz=RATE_HZ),
}


@pytest.fixture
def path(tmp_path):
    save_design(STEREO, tmp_path / "stereo.dspw")
    return tmp_path / "stereo.dspw"


def append(design, *members):
    return design.with_chain((*design.chain, *members))


def test_a_channel_is_an_ordinary_design_and_the_whole_has_no_single_filter(path):
    assert load_design(path) == STEREO
    assert {name: STEREO.for_channel(name) for name in STEREO.channel_names} == EXPECTED
    assert STEREO.for_channel("C") == Design.of(PREAMP, sample_rate_hz=RATE_HZ)
    for use in (lambda design: design.filter, realize, lambda design: design.for_channel("0")):
        with pytest.raises(SpecError) as raised:
            use(STEREO)
        assert raised.value.field == "channel"


@pytest.mark.parametrize(
    "member",
    [
        Member(Resampler.make_example(RATE_HZ), channels="L"),
        Member(DelayEqualizer(order=2, band_hz=(100, 1000))),
    ],
)
def test_a_member_that_cannot_have_those_channels_is_refused(member):
    with pytest.raises(SpecError) as raised:
        append(STEREO, member)
    assert raised.value.field == "channel"


def test_every_channel_is_judged_and_fitted(tmp_path):
    target = Target(arithmetic="q15", coefficient_bits=9, structure="cascade")
    design = Design(sample_rate_hz=RATE_HZ, chain=[Member(LOWPASS, channels="R")], target=target)
    verdict = judge(design, simulate=False)
    assert [(name, part.meets_spec) for name, part in verdict.channels] == [("L", True), ("R", False)]
    assert not verdict.meets_spec
    fitted = fit(design)
    assert judge(fitted).meets_spec and fitted.for_channel("R") == fit(design.for_channel("R"))
    save_design(fitted, tmp_path / "fitted.dspw")
    assert load_design(tmp_path / "fitted.dspw") == fitted
    assert append(fitted, Member(PREAMP)).fitted is None


@pytest.mark.parametrize("arithmetic", ["f64", "q31"])
@pytest.mark.parametrize("format_name", ["apo", "camilladsp"])
def test_every_channel_reads_back(format_name, arithmetic, tmp_path):
    design = append(STEREO, Member(LOWPASS, channels="L,C")).with_target(Target(arithmetic=arithmetic))
    export_design(design, format_name, tmp_path / "out.txt", force=True)
    imported = import_design(tmp_path / "out.txt", pick="all", editable_bands=True)
    assert imported.channel_names == ("L", "R", "C")
    for name in imported.channel_names:
        expected = realize(design.for_channel(name)).filter.response(FREQUENCIES_HZ)
        assert imported.for_channel(name).filter.response(FREQUENCIES_HZ) == pytest.approx(expected, abs=1e-9)


def test_apo_gets_settings_that_work_at_any_rate():
    lines = [line for line in prepare_export(STEREO, "apo").render().splitlines() if line[:1].isalpha()]
    assert lines == [
        "Preamp: -6 dB",
        "Channel: L",
        "Filter 1: ON PK Fc 123.4560 Hz Gain 5 dB Q 2",
        "Channel: R",
        "Filter 2: ON HSC Fc 3000 Hz Gain -4 dB Q 0.70710678118655",
        "Delay: 0.25 ms",
        "Channel: all",
    ]


def test_camilladsp_gets_a_step_for_each_selection():
    content = yaml.safe_load(prepare_export(STEREO, "camilladsp").render())
    assert [step.get("channels") for step in content["pipeline"]] == [None, [0], [1]]
    assert content["filters"][content["pipeline"][2]["names"][1]] == {
        "type": "Delay",
        "parameters": {"delay": 0.25, "unit": "ms", "subsample": True},
    }


@pytest.mark.parametrize("format_name", sorted(FORMATS.keys() - {"apo", "camilladsp"}))
def test_a_single_channel_format_needs_a_channel(format_name):
    with pytest.raises(SpecError) as raised:
        prepare_export(STEREO, format_name)
    assert raised.value.field == "channel"


def test_export_and_info_take_a_channel(command, path, tmp_path):
    assert command("export", path, "--format", "json", "-o", "-").code == 2
    sos = json.loads(command("export", path, "--format", "json", "-o", "-", "--channel", "L").out)["sos"]
    response = signal.freqz_sos(sos, FREQUENCIES_HZ, fs=RATE_HZ)[1]
    assert response == pytest.approx(EXPECTED["L"].filter.response(FREQUENCIES_HZ))
    assert command("export", path, "--format", "apo", "-o", tmp_path / "apo.txt").code == 0
    records = json.loads(command("info", tmp_path / "apo.txt", "--json", "--at", "5k").out)["channels"]
    for name, design in EXPECTED.items():
        assert records[name]["response"][0]["gain_db"] == pytest.approx(design.filter.gain_db(5000)[0])


@pytest.mark.parametrize("flags", [[], ["--zero-phase"]])
def test_filter_runs_each_channel_through_its_own_filters(command, path, tmp_path, rng, flags):
    samples, source = rng.uniform(-0.1, 0.1, (5000, 3)), tmp_path / "in.wav"
    soundfile.write(source, samples, RATE_HZ, "DOUBLE")
    assert command("filter", path, source, tmp_path / "out.wav", *flags).code == 0
    for index, name in enumerate("LRC"):
        soundfile.write(source, samples[:, index], RATE_HZ, "DOUBLE")
        assert command("filter", path, source, tmp_path / "mono.wav", *flags).code == 2
        assert command("filter", path, source, tmp_path / f"{name}.wav", "--channel", name, *flags).code == 0
        expected = soundfile.read(tmp_path / f"{name}.wav")[0]
        assert soundfile.read(tmp_path / "out.wav")[0][:, index] == pytest.approx(expected, abs=1e-12)
        assert flags or expected == pytest.approx(
            signal.lfilter(*STEREO.for_channel(name).filter.ba, samples[:, index])
        )


def test_two_measurements_are_corrected_and_judged_in_one_design(command, tmp_path):
    path, peaks_db = tmp_path / "room.dspw", {}
    for name, centre_hz, flags in (("L", 200, ["--fs", "48k"]), ("R", 2000, ["--append"])):
        peaks_db[name] = (5 if name == "L" else -5) * np.exp(-2 * np.log2(FREQUENCIES_HZ / centre_hz) ** 2)
        np.savetxt(curve := tmp_path / f"{name}.txt", np.column_stack([FREQUENCIES_HZ, 85 + peaks_db[name]]))
        assert command("match", curve, "--bands", "2", "--channel", name, "-o", path, *flags).code == 0
    design = load_design(path)
    for name, peak_db in peaks_db.items():
        assert np.ptp(peak_db + design.for_channel(name).filter.gain_db(FREQUENCIES_HZ)) < 1
    left_db, right_db = (part.filter.gain_db(FREQUENCIES_HZ) for part in design.channel_designs)
    assert np.median(left_db) == pytest.approx(np.median(right_db), abs=0.1)
    assert judge(design).meets_spec
    broken = append(design, Member(LEFT, channels="R"))
    assert [part.meets_spec for _, part in judge(broken).channels] == [True, False]
    assert command("match", curve, "--bands", "2", "--channel", "R", "-o", path, "--fs", "48k").code == 2
    assert load_design(path) == design


def test_ten_bands_and_a_gain_are_ten_minidsp_biquads(tmp_path):
    bands = [Peak(frequency_hz=100 * number, gain_db=3) for number in range(1, 11)]
    design = Design.of(PREAMP, *bands, sample_rate_hz=RATE_HZ)
    export_design(design, "minidsp", tmp_path / "out.txt")
    assert (tmp_path / "out.txt").read_text().count("biquad") == 10
    imported = import_design(tmp_path / "out.txt", sample_rate_hz=RATE_HZ)
    assert imported.filter.response(FREQUENCIES_HZ) == pytest.approx(design.filter.response(FREQUENCIES_HZ))


def test_graphiceq_has_the_gain_at_the_frequencies_of_autoeq(tmp_path):
    export_design(STEREO, "graphiceq", tmp_path / "out.txt", channel="L")
    curve = read_curve(tmp_path / "out.txt")
    assert (len(curve.frequencies_hz), curve.frequencies_hz[0], curve.frequencies_hz[-1]) == (127, 20, 19_871)
    assert curve.gains_db == pytest.approx(EXPECTED["L"].filter.gain_db(curve.frequencies_hz), abs=0.0051)
    narrow = Design.of(Peak(frequency_hz=1000, q=100, gain_db=-12), sample_rate_hz=RATE_HZ)
    assert prepare_export(narrow, "graphiceq").warnings
    assert not prepare_export(EXPECTED["L"], "graphiceq").warnings
