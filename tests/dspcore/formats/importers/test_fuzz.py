"""Any input gives a filter or a clear error. DSP_WORKBENCH_FUZZ sets the number of rounds for a long run."""

import os
import random

import numpy as np
import pytest

from dspcore.errors import DspError
from dspcore.formats.importers.detection import read_coefficients
from dspcore.formats.importers.result import LAYOUTS, SIGNS, ImportOptions
from tests.dspcore.formats.importers.samples import SAMPLES
from tests.dspcore.formats.importers.test_source_files import FIRS, SECTIONS

ROUND_COUNT = int(os.environ.get("DSP_WORKBENCH_FUZZ", "6"))
SETTINGS = (
    b"Preamp: -3 dB\nChannel: L\nFilter 1: ON PK Fc 1.000 Hz Gain -4 dB BW Oct 0.5\n"
    b"Filter 2: ON LS 6dB Fc 90 Hz Gain 3 dB\n"
    b"Filter: ON HSC Fc 9000 Hz Gain 2 dB Q 0.7\nFilter: ON LP1 Fc 20 kHz\n",
    b"filters:\n  a:\n    type: Biquad\n    parameters:\n      type: Lowshelf\n      freq: 90\n"
    b"      gain: 3\n      slope: 6\n",
    b'{"fs": 8000, "written_by": "", "stages": [{"sos": [[1, 0, 0, 1, 0, 0]]}, '
    b'{"delay_line": {"delay_samples": 9, "feedback": 0.5}}]}',
    b'{"direct": [0.5], "sections": [[1, 0.2, 0, 1, -0.5, 0.2], [1, 0, 0, 1, 0.5, 0]]}',
    b"parallel,b0,b1,b2,a0,a1,a2\nfir,1,0,0,1,0,0\nbranch,1,0.2,0,1,-0.5,0.2\n",
    b"filters:\n  a: &x {type: BiquadCombo, parameters: {type: LinkwitzRileyLowpass, freq: 90, order: 4}}\n"
    b"  b: {type: Delay, parameters: {delay: 2}}\n"
    b"  c: {type: Conv, parameters: {type: Values, values: [1, 2]}}\n"
    b"mixers: {m: {channels: {out: 1}, mapping: [{dest: 0, sources: [{channel: 1, gain: -3}]}]}}\n"
    b"pipeline: [{type: Mixer, name: m}, {type: Filter, channels: [0], names: [a, b, c]}]",
    b'{"output": {"equalizer": {"num-bands": 1, "left": {"band0": {"frequency": 90, "gain": 3, "q": 2}}}}}',
    b"[General]\nPreAmp=-1\n[Frequencies]\nFrequency1=90\nFrequency2=900\n[Gains]\nGain1=2\n"
    b"[Qualities]\nQuality1=1\nQuality2=4\n[Filters]\nFilter2=12\n",
    b"filter.graph = { nodes = [ { type = builtin name = a label = bq_peaking "
    b"control = { Freq = 90 Q = 1 Gain = 2 } } "
    b"{ type = builtin name = b label = invert } ] links = [ { output = a input = b } ] }",
    b"Number Enabled Control Type Frequency(Hz) Gain(dB) Q\n1 True Auto PK 66.00 -12.00 7.40\nDelay: 1 ms",
)
CORPUS = [
    *(
        sample.content.encode() if isinstance(sample.content, str) else sample.content
        for sample in SAMPLES.values()
    ),
    *SETTINGS,
    *(text.encode() for text in (*SECTIONS.values(), *(text for text, _ in FIRS.values()))),
]
TOKENS = [
    *(bytes([mark]) for mark in b"[](){},;:=*/^-+.'\"#%\\\n\t e0\x00\xff"),
    *b"nan inf 1e999 1e-320 1e300 1e99 0x j ... /* [] 0.0".split(),
    b"9" * 30,
    *(b"\nb = ", b"\na0 ", b"\ngain = 0\n", b"\nfs = ", b"\nColumn 2\n", "٣²".encode(), b"\xff\xff\xff\x7f"),
]


def mutate_content(content, generator):
    for _ in range(generator.choice((1, 1, 2, 5))):
        start = generator.randrange(len(content) + 1)
        stop = start + generator.choice((0, 1, 1, 4, 20, 200))
        other = generator.choice(CORPUS)
        offset = generator.randrange(len(other))
        patches = (
            b"",
            generator.choice(TOKENS),
            generator.choice(TOKENS),
            generator.randbytes(1),
            other[offset : offset + 60],
        )
        patch = generator.choice((*patches, content[start:stop] * 3))
        content = content[:start] + patch + (content[stop:] if generator.random() < 0.95 else b"")
    return content


@pytest.mark.parametrize("seed", range(ROUND_COUNT))
def test_damaged_files_give_a_filter_or_a_clear_error(seed):
    generator, outcomes = random.Random(seed), set()
    for original in CORPUS:
        content = mutate_content(original, generator)
        answers = {
            "layout": generator.choice(list(LAYOUTS)),
            "sign": generator.choice(list(SIGNS)),
            "pick": "all",
        }
        answers["post_shift"] = str(generator.randrange(-2, 9))
        provided = {field: answer for field, answer in answers.items() if generator.random() < 0.2}
        options = ImportOptions(
            sample_rate_hz=48000, answers=provided, editable_bands=generator.random() < 0.5
        )
        try:
            design = read_coefficients(content, options).get_design()
        except DspError as error:
            assert 10 < len(str(error)) < 1000, content
            outcomes.add("rejected")
        else:
            for part in design.channel_designs:
                assert np.isfinite([section.row for section in part.filter.sections]).all(), content
            outcomes.add("read")
    assert outcomes == {"read", "rejected"}
