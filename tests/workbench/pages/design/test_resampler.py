"""A resampler's form, its table of plans and its Stages tab."""

import pytest

from dspcore import Design, Member
from dspcore.multirate import Resampler
from tests.workbench.gestures import click, process_events, type_into
from workbench.pages.design.page import DesignPage


@pytest.fixture
def page(context, show):
    context.document.open(Design.of(Resampler(output_rate_hz=16_000), sample_rate_hz=48_000))
    return show(DesignPage(context), 1280, 640)


def test_a_click_picks_a_runner_up_and_an_edit_returns_to_the_cheapest(page, wait_until):
    document, table = page.context.document, page.recipes.plans.table
    wait_until(lambda: table.rowCount() > 1)
    assert table.currentRow() == 0
    click(table.viewport(), table.visualItemRect(table.item(1, 0)).center())
    wait_until(lambda: document.recipe.plan == 2)
    assert document.design.filter == document.recipe.list_plans(48_000)[1].filter
    type_into(page.recipes.parameters.form.fields["attenuation_db"], "50")
    wait_until(lambda: document.recipe.attenuation_db == 50)
    assert document.recipe.plan == 1
    # The table is refreshed later than the document.
    wait_until(lambda: {item.row() for item in table.selectedItems()} == {0})


def test_the_stages_tab_shows_each_stage_and_the_worst_alias(page, wait_until):
    document, panel = page.context.document, page.panels["main"]
    view = panel.show_view("Stages")
    wait_until(lambda: view.stages.curves and view.aliasing.curves and not view.is_busy)
    assert len(view.stages.curves) == len(document.design.filter.stages) + 1
    signal, alias = view.aliasing.curves
    is_passband = alias.x <= 6400
    assert abs(signal.y[is_passband]).max() <= 0.1 and -90 < alias.y[is_passband].max() <= -80
    document.edits.apply_change(
        "Bypass", lambda design: design.with_chain((Member(document.recipe, bypassed=True),))
    )
    process_events()
    assert not panel.tabs.isTabVisible(panel.titles.index("Stages")) and page.magnitude.isVisible()
