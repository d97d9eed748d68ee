"""Equalizer APO, REW, CamillaDSP, EasyEffects, Peace and PipeWire, each as its own program reads it."""

import io
import json

import numpy as np
import pytest
import soundfile
import yaml
from scipy import signal

from dspcore import import_design, load_design, save_design
from dspcore.design.imported import Imported
from dspcore.errors import FileError
from dspcore.formats.importers.result import WarningCode
from dspcore.io.errors import ErrorCode
from dspcore.special import Gain, HighShelf, LowShelf, Peak
from tests.dspcore.formats.importers.samples import assert_rejected, list_warning_codes, run_import

RATE_HZ = 96_000
FREQUENCIES_HZ = np.geomspace(10, 40_000, 60)


def import_file(path, **options):
    return import_design(path, sample_rate_hz=RATE_HZ, **options)


def assert_levels(design, levels_db):
    assert design.filter.gain_db(list(levels_db)) == pytest.approx(list(levels_db.values()), abs=0.03)


def encode_wav(samples, rate_hz=RATE_HZ):
    content = io.BytesIO()
    soundfile.write(content, samples, rate_hz, "DOUBLE", format="WAV")
    return content.getvalue()


PEAK = "ON PK Fc 100 Hz Gain 6 dB Q 4"


@pytest.mark.parametrize(
    ("text", "pick", "levels_db"),
    [
        (f"Filter Bass: {PEAK}\nFilterL1: {PEAK}\nFilter type: none", None, {100: 12}),
        (f"Channel: L\nFilter: {PEAK}\nChannel: 1\nFilter: {PEAK}", None, {100: 12}),
        (f"Channel: 4\nFilter: {PEAK}\nChannel: R\nPreamp: -1 dB", "lfe", {100: 6, 9000: 0}),
        (f"Filter: {PEAK}\nChannel: L\nPreamp: -10 dB", "2", {100: 6}),
        (
            f"Device: all\nStage: post-mix\nChannel: L R\nPreamp: -2 dB\nChannel: all\nFilter: {PEAK}",
            None,
            {100: 4},
        ),
        ("Filter 1: ON Modal Fc 100H z Gain -6,0 dB Q 2,00 T60 target 200 ms", None, {100: -6}),
        (
            "Number, Enabled, Control, Type, Frequency(Hz), Gain(dB), Q, \n"
            "1, True, Auto, PK, 100,0, -6,00, 2,0, ",
            None,
            {100: -6},
        ),
        (
            "Number,Enabled,Control,Type,Frequency(Hz),Gain(dB),Q\n1,True,Manual,LS_Q,100,8,0.7",
            None,
            {100: 4},
        ),
        (
            "Number\tEnabled\tControl\tType\tFrequency(Hz)\tGain(dB)\tQ\n1\tTrue\tManual\tHP_Q\t100\t\t2",
            None,
            {100: 6.02},
        ),
        ("Number Enabled Control Type Frequency(Hz) Gain(dB) Q\n1 True Manual HP_Q 100 2", None, {100: 6.02}),
    ],
)
def test_apo_and_rew_lines(file, text, pick, levels_db):
    assert_levels(import_file(file(text), pick=pick), levels_db)


def test_a_step_for_one_channel_makes_the_channels_differ(file):
    with pytest.raises(FileError) as raised:
        import_file(file(f"Filter: {PEAK}\nChannel: L\nPreamp: -10 dB"))
    assert raised.value.field == "pick"


def test_included_files_are_relative_to_their_includer_and_their_channel_selection_is_local(file):
    file("Include: second.txt\nChannel: R", "eq/first.txt")
    file(f"Filter: {PEAK}", "eq/second.txt")
    assert_levels(import_file(file("Include: eq\\first.txt\nPreamp: -3 dB")), {100: 3, 9000: -3})


@pytest.mark.parametrize(
    ("name", "code", "value"),
    [
        ("../outside.txt", ErrorCode.OUTSIDE_DIRECTORY, "../outside.txt"),
        ("C:\\eq.txt", ErrorCode.OUTSIDE_DIRECTORY, "C:\\eq.txt"),
        ("gone.txt", ErrorCode.MISSING, "gone.txt"),
        ("main.txt", ErrorCode.LIMIT, 64),
    ],
)
def test_only_files_in_the_same_directory_are_included(file, name, code, value):
    file("Preamp: -3 dB", "outside.txt")
    assert_rejected(run_import(file(f"Include: {name}", "config/main.txt")), code, value)


def test_apo_convolves_each_channel_with_its_own_response_and_delays_it(file):
    file(encode_wav([[1, 0.5], [0, 0.25]]), "room.wav")
    design = import_file(file("Convolution: room.wav\nDelay: 2 samples"), pick="R")
    expected = signal.freqz([0, 0, 0.5, 0.25], 1, FREQUENCIES_HZ, fs=RATE_HZ)[1]
    np.testing.assert_allclose(design.filter.response(FREQUENCIES_HZ), expected, atol=1e-12)


def test_bands_import_as_recipes_that_can_be_edited_and_saved(file, tmp_path):
    path = file(f"Preamp: -3 dB\nFilter: {PEAK}\nFilter: ON LSC Fc 80 Hz Gain 2 dB Q 0.7\nPreamp: -1 dB")
    design = import_file(path, editable_bands=True)
    assert [member.recipe for member in design.chain] == [
        Gain(gain_db=-4),
        Peak(frequency_hz=100, gain_db=6, q=4),
        LowShelf(frequency_hz=80, gain_db=2, q=0.7),
    ]
    save_design(design, tmp_path / "eq.dspw")
    assert load_design(tmp_path / "eq.dspw") == design
    as_coefficients = import_file(path)
    assert len(as_coefficients.chain) == 1 and len(as_coefficients.filter.stages) == 2
    np.testing.assert_allclose(
        as_coefficients.filter.response(FREQUENCIES_HZ), design.filter.response(FREQUENCIES_HZ)
    )


def test_more_bands_than_a_chain_holds_import_as_coefficients(file):
    design = import_file(file("Filter: ON PK Fc 100 Hz Gain 0.1 dB Q 4\n" * 70), editable_bands=True)
    assert [type(member.recipe) for member in design.chain] == [Imported]
    assert_levels(design, {100: 7})


def format_camilladsp(filters, pipeline=None, **extra):
    pipeline = pipeline or [{"type": "Filter", "names": list(filters)}]
    devices = {"samplerate": RATE_HZ, "capture": {"channels": 2}}
    return yaml.safe_dump({"devices": devices, "filters": filters, "pipeline": pipeline, **extra})


def make_filter_entry(kind, **parameters):
    return {"one": {"type": kind, "parameters": parameters}}


FIVE_POINTS = {"fls": 20, "qls": 0.7, "gls": 2, "fhs": 30_000, "qhs": 0.7, "ghs": -2}
FIVE_POINTS |= {
    f"{key}p{n}": value for n in (1, 2, 3) for key, value in zip("fqg", (300 * 3**n, 30, n), strict=True)
}


@pytest.mark.parametrize(
    ("filters", "levels_db"),
    [
        (make_filter_entry("Biquad", type="LowshelfFO", freq=100, gain=12), {0: 12, 100: 6, 48_000: 0}),
        (make_filter_entry("Biquad", type="HighshelfFO", freq=100, gain=-12), {0: 0, 100: -6, 48_000: -12}),
        (make_filter_entry("Biquad", type="LowpassFO", freq=100), {100: -3.01, 1000: -20.04}),
        (make_filter_entry("Biquad", type="AllpassFO", freq=100), {10: 0, 1000: 0}),
        (make_filter_entry("Biquad", type="Notch", freq=100, bandwidth=2), {50: -3.01, 200: -3.01}),
        (
            make_filter_entry("Biquad", type="GeneralNotch", freq_z=200, freq_p=100, q_p=1),
            {0: 12.04, 100: 9.54, 48_000: 0},
        ),
        (
            make_filter_entry(
                "Biquad", type="GeneralNotch", freq_z=200, freq_p=100, q_p=1, normalize_at_dc=True
            ),
            {0: 0},
        ),
        (
            make_filter_entry("BiquadCombo", type="ButterworthHighpass", freq=100, order=5),
            {100: -3.01, 10: -100},
        ),
        (
            make_filter_entry("BiquadCombo", type="LinkwitzRileyLowpass", freq=100, order=6),
            {0: 0, 100: -6.02, 200: -36.26},
        ),
        (make_filter_entry("BiquadCombo", type="Tilt", gain=10), {0: -5, 48_000: 5}),
        (
            make_filter_entry("BiquadCombo", type="FivePointPeq", **FIVE_POINTS),
            {0: 2, 900: 1, 2700: 2, 48_000: -2},
        ),
        (
            make_filter_entry(
                "BiquadCombo", type="GraphicEqualizer", freq_min=100, freq_max=1600, gains=[0, 6]
            ),
            {800: 6, 400: 3},
        ),
        (make_filter_entry("Gain", gain=0.5, scale="linear", inverted=True), {100: -6.02}),
        (make_filter_entry("DiffEq", a=[2.0, 0.5], b=[1.5]), {0: 0}),
        (make_filter_entry("Conv", type="Values", values=[0.25, 0.5, 0.25, 1e-9]), {0: 0, 24_000: -6.02}),
        (make_filter_entry("Volume", fader="Aux1"), {100: 0}),
    ],
    ids=lambda value: str(value.get("one", {}).get("parameters", {}).get("type", "")),
)
def test_each_type_of_camilladsp_filter(file, filters, levels_db):
    assert_levels(import_file(file(format_camilladsp(filters))), levels_db)


def test_camilladsp_convolves_with_files_in_its_folder(file):
    taps = np.array([0.5, 0.25, -0.125, 0.0625])
    file(encode_wav(np.c_[0 * taps, taps]), f"ir{RATE_HZ}.wav")
    file("# taps\n" + "\n".join(map(str, taps)), "ir.txt")
    file((taps * 2**15).astype("<i2").tobytes(), "ir.raw")
    for parameters in (
        {"type": "Wav", "filename": "ir$samplerate$.wav", "channel": 1},
        {"type": "Raw", "filename": "ir.txt", "skip_bytes_lines": 1},
        {"type": "Raw", "filename": "ir.raw", "format": "S16LE"},
    ):
        assert import_file(file(format_camilladsp(make_filter_entry("Conv", **parameters)))).filter.stages[
            0
        ].taps == tuple(taps)


def test_camilladsp_follows_each_output_through_the_mixers(file):
    filters = {
        name: make_filter_entry("Gain", gain=gain)["one"]
        for name, gain in (("a", -1), ("b", -2), ("none", -8))
    }
    mapping = [
        {"dest": 0, "sources": [{"channel": 1, "gain": -4}]},
        {"dest": 1, "sources": [{"channel": 0}]},
        {"dest": 2, "sources": [{"channel": 0}, {"channel": 1}]},
    ]
    pipeline = [
        {"type": "Filter", "channels": [1], "names": ["a"]},
        {"type": "Filter", "channels": [], "names": ["none"]},
        {"type": "Mixer", "name": "split"},
        {"type": "Filter", "names": ["b"]},
        {"type": "Filter", "names": ["none"], "bypassed": True},
    ]
    path = file(
        format_camilladsp(
            filters, pipeline, mixers={"split": {"channels": {"in": 2, "out": 3}, "mapping": mapping}}
        )
    )
    assert_levels(import_file(path, pick="0"), {100: -7})
    assert_levels(import_file(path, pick="1"), {100: -2})
    assert_rejected(run_import(path, pick="2"), ErrorCode.NOT_SERIES, None)


def test_yaml_may_use_anchors_and_flow_style(file):
    text = (
        "title: |\n  two\n  lines\nfilters:\n  a: &g {type: Gain, parameters: {gain: -1e0}}\n  b: {<<: *g}\n"
    )
    assert_levels(import_file(file(text + "pipeline: [{type: Filter, names: [a, b]}]")), {100: -2})


ALIAS_BOMB = "l0: &l0 [x, x]\n" + "".join(f"l{n + 1}: &l{n + 1} [{f'*l{n}, ' * 9}x]\n" for n in range(30))


@pytest.mark.parametrize(
    ("extra", "code", "value"),
    [
        (ALIAS_BOMB, ErrorCode.LIMIT, 312_144),
        ("loop: &a [*a]", ErrorCode.LIMIT, 312_144),
        ("deep: " + "[" * 200 + "]" * 200, ErrorCode.LIMIT, 16),
        ("call: !!python/name:os.getcwd ''", ErrorCode.SYNTAX, "YAML"),
        ("day: 2020-13-45", ErrorCode.SYNTAX, "YAML"),
    ],
    ids=["bomb", "loop", "deep", "tag", "date"],
)
def test_oversized_or_invalid_yaml_is_rejected_and_never_executed(file, extra, code, value):
    assert_rejected(
        run_import(file(format_camilladsp(make_filter_entry("Gain", gain=1)) + extra)), code, value
    )


def format_easyeffects(*bands, **settings):
    left = {
        f"band{n}": {"frequency": 1000, "gain": 0, "q": 2, "type": "Bell"} | band
        for n, band in enumerate(bands)
    }
    plugins = {
        "equalizer#0": {"left": left, "right": {}, "num-bands": len(bands)} | settings,
        "limiter#0": {"x": 1},
    }
    return json.dumps({"output": plugins | {"plugins_order": list(plugins)}})


def test_easyeffects_bands_in_the_cookbooks_mode(file):
    shelf = {"mode": "APO (DR)", "type": "Hi-shelf", "gain": "3"}
    path = file(format_easyeffects(shelf, {"gain": 9, "mute": True}, {"type": "Off"}, **{"input-gain": -3}))
    recipes = [member.recipe for member in import_file(path, editable_bands=True).chain]
    assert recipes == [Gain(gain_db=-3), HighShelf(frequency_hz=1000, gain_db=3, q=2)]
    assert list_warning_codes(run_import(path, RATE_HZ)) == [WarningCode.OMITTED]


@pytest.mark.parametrize("kind", ["Bell", "Lo-shelf", "Hi-pass"])
@pytest.mark.parametrize("slope", [1, 3])
def test_easyeffects_rlc_bands_follow_lsps_analog_prototypes(file, kind, slope):
    gain, q = 10 ** (-8 / 20 / slope), 2
    s = 1j * np.tan(np.pi * FREQUENCIES_HZ / RATE_HZ) / np.tan(np.pi * 1000 / RATE_HZ)
    width, damping, angle = 2 * (gain + 1 / gain) / (1 + 2 * q / slope), 2 / (1 + q), np.arctan(gain)
    section = {
        "Bell": (1 + width * np.sin(angle) * s + s * s) / (1 + width * np.cos(angle) * s + s * s),
        "Lo-shelf": gain**0.5
        * (gain**0.25 + damping * s + s * s / gain**0.25)
        / (gain**-0.25 + damping * s + gain**0.25 * s * s),
        "Hi-pass": s * s / (1 + damping * s + s * s),
    }[kind]
    design = import_file(
        file(format_easyeffects({"type": kind, "mode": "RLC (BT)", "gain": -8, "slope": f"x{slope}"}))
    )
    np.testing.assert_allclose(design.filter.response(FREQUENCIES_HZ), section**slope, atol=1e-9)


def test_peace_sliders_speakers_and_preamp(file):
    path = file(
        "[General]\nPreAmp=-2\n[Speakers]\nSpeakerTargets0=all\nSpeakerTargets1=L\nSpeakerTargets2=R\n"
        "[Frequencies]\nFrequency1=50\nFrequency2=900\nFrequency3=5000\nFrequency4=60000\n[Gains]\nGain1=4\nGain3=5\n"
        "[Qualities]\nQuality1=0.7\nQuality2=1\nQuality3=9\n[Filters]\nFilter1=14\n[Disabled]\nDisabled3=1\n"
        "[Frequencies2]\nFrequency1=700\n[Gains2]\nGain1=-1,5\n[Qualities2]\nQuality1=3\n"
    )
    shared = [Gain(gain_db=-2), LowShelf(frequency_hz=50, gain_db=4, q=0.7)]
    for pick, channel_recipes in (("L", []), ("R", [Peak(frequency_hz=700, gain_db=-1.5, q=3)])):
        assert [
            member.recipe for member in import_file(path, pick=pick, editable_bands=True).chain
        ] == shared + channel_recipes


def format_pipewire(nodes, links):
    linked = " ".join(f'{{ output = "{source}:Out" input = "{sink}:In" }}' for source, sink in links)
    graph = f"filter.graph = {{\nnodes = [ {nodes} ]\nlinks = [ {linked} ] }}"
    return f"# eq\ncontext.modules = [ {{ args = {{ {graph} }} }} ]"


def test_pipewire_nodes_are_followed_along_their_links(file):
    nodes = (
        "{ type = builtin name = p label = bq_highshelf "
        'control = { "Freq" = 0 "Q" = 1.0 "Gain" = -3 } } # preamp\n'
        '{ "type": "builtin", "name": "l", "label": "bq_peaking", '
        '"control": { "Freq": 100, "Q": 4, "Gain": 6 } }'
        "{ type = builtin name = r label = bq_raw "
        "config = { coefficients = [ { rate = 44100 b0 = 2 } { rate = 96000 b0 = 0.1 } ] } }"
        "{ type = builtin name = e label = param_eq "
        "config = { filters = [ { type = bq_peaking freq = 100 gain = 1 q = 4 } ] } }"
    )
    path = file(format_pipewire(nodes, ["pl", "pr", "re"]))
    assert_levels(import_file(path, pick="l"), {100: 3, 9000: -3})
    assert_levels(import_file(path, pick="e"), {100: -22, 9000: -23})
    assert_rejected(run_import(file(format_pipewire(nodes, ["pl", "rl"]))), ErrorCode.NOT_SERIES, "l")


def make_param_eq(config):
    return format_pipewire(f"{{ type = builtin name = e label = param_eq config = {{ {config} }} }}", [])


def test_pipewire_param_eq_defaults_to_a_q_of_one(file):
    # A second-order lowpass has a gain of Q at its corner frequency.
    assert_levels(
        import_file(file(make_param_eq("filters = [ { type = bq_lowpass freq = 100 } ]"))), {100: 0}
    )


@pytest.mark.parametrize(
    ("text", "levels_db"),
    [
        (
            f"Preamp: -3 dB\nFilter 1: ON HPQ Fc 900 Hz Q 1\nFilter 2: {PEAK}\nFilter: {PEAK}\n",
            {100: 3, 0: -3},
        ),
        (f"Filter 1: {PEAK}\nFilter 2: {PEAK}\nPreamp: -3 dB", {100: 6, 0: 0}),
        (
            "Preamp: 0 dB\nFilter 1: ON LSC Fc 100 Hz Gain 4 dB Q 0.7\nFilter 2: ON LS Fc 9 Hz Gain 4 dB Q 1",
            {0: 4},
        ),
    ],
)
def test_pipewire_band_file_keeps_only_the_lines_that_pipewire_loads(file, text, levels_db):
    file(text, "bands.txt")
    assert_levels(import_file(file(make_param_eq("filename = bands.txt"))), levels_db)


def test_pipewire_band_file_is_rejected_with_a_line_after_64_entries(file):
    text = "Preamp: 0 dB\n" + "Filter 1: ON PK Fc 100 Hz Gain 0.1 dB Q 4\n" * 63
    file(text, "bands.txt")
    assert_levels(import_file(file(make_param_eq("filename = bands.txt"))), {100: 6.3})
    file(text + "# end", "bands.txt")
    result = run_import(file(make_param_eq("filename = bands.txt")))
    assert_rejected(result, ErrorCode.LIMIT, 64)
    assert result.error.line == 65


def test_camilladsp_tokens_are_replaced_in_pipeline_names_and_file_names(file):
    file("0.25", "taps_2.txt")
    filters = {
        f"cut_{rate}": make_filter_entry("Gain", gain=gain)["one"]
        for rate, gain in ((44_100, -3), (RATE_HZ, -6))
    }
    filters |= make_filter_entry("Conv", type="Raw", filename="taps_$channels$.txt")
    mixers = {
        "mix_2": {"channels": {"out": 1}, "mapping": [{"dest": 0, "sources": [{"channel": 0, "gain": 1}]}]}
    }
    pipeline = [
        {"type": "Mixer", "name": "mix_$channels$"},
        {"type": "Filter", "names": ["cut_$samplerate$", "one"]},
    ]
    assert_levels(
        import_file(file(format_camilladsp(filters, pipeline, mixers=mixers))), {100: 1 - 6 - 12.04}
    )


@pytest.mark.parametrize(
    ("suffix", "gain_db"),
    [("pipeline: []", 0), ("pipeline:", 0), ("devices: {capture: {channels: 2}}", 0), ("", -20)],
)
def test_camilladsp_applies_no_filter_without_a_pipeline_unless_the_file_is_a_fragment(file, suffix, gain_db):
    text = "filters:\n  cut: {type: Gain, parameters: {gain: -20}}\n"
    assert_levels(import_file(file(text + suffix)), {100: gain_db})


@pytest.mark.parametrize(("delay", "sample_count"), [("2ms", 192), ("0,5 MS", 48), ("3samples", 3)])
def test_apo_delay_needs_no_space_before_its_unit(file, delay, sample_count):
    assert import_file(file(f"Preamp: 0 dB\nDelay: {delay}")).filter.stages[0].taps == (0,) * sample_count + (
        1,
    )


def test_each_pyfda_slot_has_its_own_coefficients_and_sample_rate(file):
    slots = [
        {"f_S": 48.0, "freq_specs_unit": "kHz", "ba": [[0.25] * 4, [1, 0, 0, 0]], "sos": []},
        {"f_S": 250.0, "freq_specs_unit": "Hz", "sos": [[0.5, 0, 0, 1, -0.5, 0]]},
    ]
    path = file(json.dumps(slots))
    with pytest.raises(FileError) as raised:
        import_design(path)
    assert raised.value.field == "pick"
    first, second = (import_design(path, pick=pick) for pick in "12")
    assert (first.sample_rate_hz, first.filter.stages[0].taps) == (48_000, (0.25,) * 4)
    assert (second.sample_rate_hz, second.filter.sections[0].a1) == (250, -0.5)


def test_arrays_are_picked_by_their_full_names(file):
    prefix = "receiver_audio_channel_filter_taps_48khz"
    path = file(f"float {prefix}_narrow[] = {{0.2, 0.6, 0.2}};\nfloat {prefix}_wide[] = {{0.1, 0.8, 0.1}};")
    assert import_file(path, pick=f"{prefix}_wide").filter.stages[0].taps == (0.1, 0.8, 0.1)


def test_an_audio_file_is_an_impulse_response_with_its_rate(file, rng):
    taps = rng.normal(size=(300, 2)) / 20
    design = import_design(file(encode_wav(taps[:, :1], 44_100), "room.dat"))
    assert (design.sample_rate_hz, design.filter.stages[0].taps) == (44_100, tuple(taps[:, 0]))
    assert list(run_import(file(encode_wav(taps), "room.wav")).open_question.options) == ["1", "2"]
    assert import_design(file(encode_wav(taps), "room.wav"), pick="2").filter.stages[0].taps == tuple(
        taps[:, 1]
    )
    assert_rejected(run_import(file(encode_wav(np.zeros(2**18 + 1)), "song.wav")), ErrorCode.LIMIT, 262_144)
