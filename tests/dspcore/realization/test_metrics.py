"""Snapshots and their figures, against SciPy's designs and responses."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from dspcore import (
    Biquad,
    Design,
    FileError,
    Filter,
    Mask,
    MaskRecipe,
    OrderRecipe,
    SpecError,
    Target,
    load_design,
    save_design,
)
from dspcore.design.design import Snapshot
from dspcore.formats.exporters import render
from dspcore.multirate import Resampler
from dspcore.realization.metrics import DesignMetrics, measure_design
from dspcore.recipes.snapshots import add_family_snapshots, add_snapshot, derive_family_recipe, list_compared
from dspcore.special import Gain

RATE_HZ = 8000
MASK = Mask(band="lowpass", pass_hz=800, stop_hz=1200, ripple_db=0.5, attenuation_db=45)
ELLIPTIC = Design.of(MaskRecipe(family="elliptic", mask=MASK), sample_rate_hz=RATE_HZ)
RECIPE = replace(derive_family_recipe(ELLIPTIC, 0), order=4)
FAMILIES = add_family_snapshots(ELLIPTIC, 0, RECIPE)
OPTIONS = {"output": "sos", "fs": RATE_HZ}


@pytest.mark.parametrize(
    ("index", "sos", "ripple_db", "attenuation_db"),
    [
        (0, signal.butter(4, 800, **OPTIONS), 0, None),
        (1, signal.cheby1(4, 0.5, 800, **OPTIONS), 0.5, None),
        (2, signal.cheby2(4, 45, 800, **OPTIONS), 0, 45),
        (3, signal.ellip(4, 0.5, 45, 800, **OPTIONS), 0.5, 45),
    ],
)
def test_families_at_equal_order_have_scipys_figures(index, sos, ripple_db, attenuation_db):
    design = FAMILIES.snapshots[index].design
    frequencies_hz, response = signal.sosfreqz(sos, 2**15, fs=RATE_HZ)
    assert design.filter.response(frequencies_hz) == pytest.approx(response, abs=1e-9)
    passband = np.abs(response) ** 2 >= 0.5
    delays_s = -np.gradient(np.unwrap(np.angle(response)), 2 * np.pi * frequencies_hz)
    step = signal.sosfilt(sos, np.ones(4000))
    metrics = measure_design(design)
    assert (metrics.order, metrics.multiplies, metrics.noise_dbfs) == (4, 10, None)
    assert (metrics.ripple_db, metrics.attenuation_db) == pytest.approx((ripple_db, attenuation_db), abs=1e-4)
    assert metrics.dc_gain == pytest.approx(step[-1])
    assert metrics.delay_s == pytest.approx(delays_s[passband].max(), rel=2e-3)
    assert metrics.overshoot_percent == pytest.approx(100 * (step.max() / step[-1] - 1), abs=1e-4)
    assert metrics.settling_time_s == (np.flatnonzero(abs(step / step[-1] - 1) > 0.02)[-1] + 1) / RATE_HZ


def test_the_design_becomes_one_of_the_families_and_is_listed_once():
    assert len(list_compared(FAMILIES)) == 4
    assert add_family_snapshots(FAMILIES, 0, RECIPE).snapshots == FAMILIES.snapshots
    assert len(list_compared(FAMILIES.with_sample_rate(9000))) == 5
    with pytest.raises(SpecError):
        derive_family_recipe(Design.of(Gain(gain_db=1), sample_rate_hz=RATE_HZ), 0)


def test_a_masked_quantized_design_is_measured_in_its_bands():
    design = ELLIPTIC.with_target(Target(arithmetic="q15"))
    metrics = measure_design(design)
    sos = np.array(json.loads(render(design, "json"))["sos"])
    passband, stopband = (
        20 * np.log10(abs(signal.sosfreqz(sos, np.linspace(*span, 5000), fs=RATE_HZ)[1]) + 1e-20)
        for span in ((0, 800), (1200, 4000))
    )
    assert metrics.ripple_db == pytest.approx(np.ptp(passband), abs=1e-4)
    assert metrics.attenuation_db == pytest.approx(-stopband.max(), abs=1e-3)
    assert -98 < metrics.noise_dbfs < -50


def test_a_resampler_is_measured_in_the_bands_of_its_spec():
    recipe = Resampler(output_rate_hz=24_000, pass_hz=6000, ripple_db=1, attenuation_db=40)
    design = Design.of(recipe, sample_rate_hz=48_000)
    taps = design.filter.equivalent.ba[0]
    passband_db, stopband_db = (
        20 * np.log10(abs(signal.freqz(taps, worN=np.linspace(*span, 4000), fs=48_000)[1]) + 1e-20)
        for span in ((0, 6000), (12_000, 24_000))
    )
    metrics = measure_design(design)
    assert metrics.ripple_db == pytest.approx(np.ptp(passband_db), abs=1e-3)
    assert metrics.attenuation_db == pytest.approx(-stopband_db.max(), abs=1e-2)


def test_an_unstable_design_has_only_its_size():
    metrics = measure_design(Design.of(Filter(RATE_HZ, (Biquad(0.5, a1=-2),))))
    assert metrics == DesignMetrics(order=1, multiplies=2, memory_bytes=metrics.memory_bytes)


def test_snapshots_survive_edits_and_the_file(tmp_path):
    other_rate = ELLIPTIC.with_sample_rate(44100).with_target(Target(arithmetic="q15"))
    snapshots = (*FAMILIES.snapshots, Snapshot("Größe <b>", other_rate, is_visible=False))
    edited = ELLIPTIC.with_snapshots(snapshots).with_sample_rate(9000).with_target(Target(arithmetic="f32"))
    save_design(edited, path := tmp_path / "compared.dspw")
    assert load_design(path).snapshots == snapshots
    content = json.loads(path.read_text("utf-8"))
    content["snapshots"][1]["name"] = content["snapshots"][0]["name"]
    path.write_text(json.dumps(content), "utf-8")
    with pytest.raises(FileError):
        load_design(path)


def test_names_are_valid_and_distinct_and_snapshots_do_not_nest():
    snapshots = add_snapshot(add_snapshot((), "a\nb", FAMILIES), "a b", ELLIPTIC)
    assert [(entry.name, entry.design.snapshots) for entry in snapshots] == [("a b", ()), ("a b (2)", ())]
    for name in ("", " ", "a\tb", "x" * 81):
        with pytest.raises(SpecError):
            Snapshot(name, ELLIPTIC)


def test_the_report_lists_every_snapshot_and_draws_the_visible_ones():
    recipe = OrderRecipe(family="butterworth", band="lowpass", order=2, cutoff_hz=800)
    other_rate = Snapshot("<i>", Design.of(recipe, sample_rate_hz=48000))
    hidden = replace(FAMILIES.snapshots[0], is_visible=False)
    html = render(FAMILIES.with_snapshots((hidden, *FAMILIES.snapshots[1:], other_rate)), "report")
    assert all(f"<td>{entry.name}</td>" in html for entry in FAMILIES.snapshots)
    assert "<td>&lt;i&gt;</td>" in html and "<i>" not in html
    curves = re.findall(r'<polyline class="trace trace(\d)" points="([^"]*)"', html)
    assert [index for index, _ in curves] == list("0123") * 5
    # Each magnitude curve ends at its own Nyquist frequency.
    right_ends = [float(points.split()[-1].split(",")[0]) for _, points in curves[:4]]
    assert right_ends[0] == right_ends[2] < right_ends[3]
