"""A notch with a depth, and the formats that have no such band."""

import numpy as np
import pytest

from dspcore import Design, SpecError, export_design, import_design, load_design, save_design
from dspcore.special import Notch

NOTCH = Notch(frequency_hz=1000, q=4, depth_db=12)


def test_the_depth_is_at_the_centre_and_the_edges_are_at_half_of_the_removed_power():
    filter = NOTCH.design(48000)
    assert filter.gain_db([0, 1000, 24000]) == pytest.approx([0, -12, 0], abs=1e-9)
    powers = 10 ** (filter.gain_db(NOTCH.compute_edges_hz(48000)) / 10)
    assert powers == pytest.approx((1 + 10**-1.2) / 2)


@pytest.mark.parametrize("format_name", ["parametric", "apo", "camilladsp"])
def test_an_export_keeps_the_depth(tmp_path, format_name):
    design, frequencies_hz = Design.of(NOTCH, sample_rate_hz=48000), np.linspace(500, 1500, 21)
    export_design(design, format_name, tmp_path / "notch")
    imported = import_design(tmp_path / "notch", sample_rate_hz=48000)
    assert imported.filter.gain_db(frequencies_hz) == pytest.approx(
        design.filter.gain_db(frequencies_hz), abs=1e-3
    )


def test_the_design_file_keeps_the_depth(tmp_path):
    save_design(Design.of(NOTCH, sample_rate_hz=48000), tmp_path / "notch.dspw")
    assert load_design(tmp_path / "notch.dspw").chain[0].recipe == NOTCH


@pytest.mark.parametrize("depth_db", [0, -20, 121, float("nan")])
def test_a_depth_out_of_range_is_rejected(depth_db):
    with pytest.raises(SpecError) as error:
        Notch(frequency_hz=1000, depth_db=depth_db)
    assert error.value.field == "depth_db"
