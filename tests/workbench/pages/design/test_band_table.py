"""Multiband masks, unity DC gain and step metrics on the Design page, with real events."""

import pytest

from dspcore import Design, Mask, MultibandMask, judge, measure_step
from dspcore.fir import FirMaskRecipe
from tests.workbench.gestures import choose, click, drag, press, process_events, type_into

MASK = Mask(band="lowpass", pass_hz=4000, stop_hz=6000, ripple_db=1, attenuation_db=50)


@pytest.fixture
def document(window):
    return window.context.document


@pytest.fixture
def forms(window):
    return window.pages.get_page("Design").recipes


@pytest.fixture
def wait_for_mask(document, wait_until):
    def wait():
        wait_until(lambda: not document.edits.is_designing)
        process_events()
        return document.recipe.mask

    return wait


def test_bands_are_added_edited_and_removed(document, forms, wait_for_mask):
    document.open(Design.of(FirMaskRecipe(mask=MASK), sample_rate_hz=48_000))
    process_events()
    form, table = forms.prototype, forms.prototype.mask_rows.band_table
    choose(form.band, "Multiband")
    assert wait_for_mask() == MultibandMask(bands=[("pass", 0, 4000, 1), ("stop", 6000, 24_000, 50)])
    assert table.isVisible()
    assert not forms.families.isVisible()
    click(table.add_button)
    assert [band.kind for band in wait_for_mask().bands] == ["pass", "stop", "pass"]
    type_into(table.rows[2].fields[2], "0.1")
    assert [band.limit_db for band in wait_for_mask().bands] == [1, 50, 0.1]

    type_into(table.rows[1].fields[0], "3k")
    assert document.edits.error.field == "bands"
    press(table.rows[1].fields[0], "Escape")
    choose(table.rows[0].kind, "Stop")
    assert [band.limit_db for band in wait_for_mask().bands] == [50, 50, 0.1]
    click(table.rows[0].remove_button)
    assert [band.kind for band in wait_for_mask().bands] == ["stop", "pass"]
    assert judge(document.design, simulate=False).meets_spec

    choose(form.family, "Elliptic")
    assert document.edits.error.field == "family"
    choose(form.band, "Highpass")
    assert wait_for_mask().stop_hz == (13_200,)
    assert not table.isVisible()


def test_imported_taps_are_held_to_a_multiband_mask(document, forms, wait_for_mask):
    document.open(Design.of(FirMaskRecipe(mask=MASK).design(48_000)))
    process_events()
    form = forms.optional_mask
    click(form.enabled_box)
    choose(form.band, "Multiband")
    assert isinstance(wait_for_mask(), MultibandMask)
    assert judge(document.design, simulate=False).meets_spec
    click(form.rows.band_table.add_button)
    assert len(wait_for_mask().bands) == 3
    assert not judge(document.design, simulate=False).meets_spec


def test_unity_dc_outlasts_a_change_of_family_but_not_a_highpass(document, forms, wait_until):
    form = forms.prototype
    click(form.mask_rows.unity_dc)
    for family in ("Chebyshev I", "FIR: Equiripple", "FIR: Window", "Bessel"):
        choose(form.family, family)
        wait_until(lambda: not document.edits.is_designing)
        assert document.recipe.has_unity_dc
        assert document.design.filter.response(0)[0] == pytest.approx(1, abs=1e-12)
    choose(form.band, "Highpass")
    assert not document.recipe.has_unity_dc
    assert not form.mask_rows.unity_dc.isVisible()


def test_the_families_table_shows_the_overshoot(document, forms, wait_until):
    families = forms.families
    wait_until(lambda: families.is_complete)
    click(families.step)
    assert not families.table.isColumnHidden(5)
    overshoot_percent = float(families.table.item(families.table.currentRow(), 5).text().removesuffix("%"))
    assert overshoot_percent == pytest.approx(
        measure_step(document.design.filter).overshoot_percent, abs=0.05
    )


def test_a_band_corner_drags_its_edge_and_its_own_limit(window, document, wait_for_mask):
    bands = [("pass", 0, 3000, 1), ("stop", 6000, 10_000, 40), ("stop", 10_000, 24_000, 60)]
    document.open(
        Design.of(FirMaskRecipe(mask=MultibandMask(bands=bands, unity_dc=True)), sample_rate_hz=48_000)
    )
    process_events()
    plot = window.pages.get_page("Design").magnitude
    top_db = document.design.filter.gain_db(range(3000)).max()
    assert plot.frame.to_values(plot.get_handle_points()[3]) == pytest.approx((10_000, top_db - 60), abs=0.01)
    drag(plot, plot.get_handle_points()[3], plot.frame.to_point(14_000, top_db - 70))
    _, first, second = wait_for_mask().bands
    assert first.high_hz == second.low_hz == pytest.approx(14_000, rel=0.03)
    assert (first.limit_db, second.limit_db) == (40, pytest.approx(70, abs=1))
    assert judge(document.design, simulate=False).meets_spec
