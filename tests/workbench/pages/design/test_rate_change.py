"""The Design page with a member that follows a change of sample rate."""

import numpy as np
import pytest

from dspcore import Design, Filter, Snapshot, Target
from dspcore.special.equalizers import Lowpass, Peak
from tests.resamplers import CHAINS
from tests.workbench.gestures import drag, process_events, type_into
from workbench.pages.design.chain.edits import ChainEdits
from workbench.pages.design.plots.pole_zero import PoleZeroPlot


@pytest.fixture
def page(window):
    return window.pages.get_page("Design")


@pytest.fixture
def document(window, page):
    """From 48 kHz to 9.6 kHz, with the peak selected."""
    document = window.context.document
    recipes = Filter(48_000, CHAINS["decimator"]), Peak(frequency_hz=1000, q=2, gain_db=-6)
    document.open(Design.of(*recipes, target=Target(arithmetic="q31")))
    document.select_member(1)
    process_events()
    return document


def test_a_fraction_of_the_sample_rate_refers_to_the_members_rate(page, document, wait_until):
    type_into(page.recipes.parameters.form.fields["frequency_hz"], "0.25 fs")
    wait_until(lambda: document.recipe.frequency_hz == 2400)


def test_an_added_filter_is_designed_at_the_output_rate(document, wait_until):
    ChainEdits(document).add_kind(Lowpass)
    wait_until(lambda: len(document.design.chain) == 3)
    assert document.member_rate_hz == 9600


def test_a_handle_stays_below_the_members_nyquist_frequency(page, document):
    plot = page.magnitude
    drag(plot, plot.get_handle_points()[0], plot.frame.to_point(15_000, -6))
    assert 4000 < document.recipe.frequency_hz < 4800
    assert document.edits.error is None


def test_the_table_lists_the_selected_members_segment(page, document, wait_until):
    model = page.realization.table.model()
    wait_until(lambda: model.rowCount() == 1)
    document.select_member(0)
    wait_until(lambda: model.rowCount() == 8)
    taps = [
        float(cell) for row in range(1, 8) for cell in model.listing.format_row(row, exact=True)[1:] if cell
    ]
    np.testing.assert_allclose(taps, CHAINS["decimator"][0].taps, atol=1e-9)


def test_a_multirate_snapshot_is_drawn_only_in_the_z_plane_of_its_rate(page, document, wait_until):
    document.open(document.design.with_snapshots([Snapshot("Before", document.design.with_target(Target()))]))
    markers = page.findChild(PoleZeroPlot).comparison_markers
    document.select_member(0)
    wait_until(lambda: any(len(series.roots.positions) for series in markers))
    document.select_member(1)
    wait_until(lambda: not any(len(series.roots.positions) for series in markers))
