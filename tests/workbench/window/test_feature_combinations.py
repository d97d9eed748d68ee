"""Designs with channels, a resampler or both, on every page and in every dialog.

pytest-qt fails a test on any exception in a slot. COMBINATION_SEEDS="0 30" runs that range of seeds instead.
"""

import os
import random

import numpy as np
import pytest
import soundfile

from dspcore import Design, judge, realize
from dspcore.formats.exporters import FORMATS
from dspcore.measurement import Sweep
from tests.random_designs import RATE_HZ, make_design
from tests.workbench.gestures import choose, process_events
from tests.workbench.pages.signal.test_signal_page import run_batch
from workbench.dialogs.export_dialog import ExportDialog
from workbench.dialogs.import_dialog import ImportDialog
from workbench.model import worker
from workbench.pages.measure.recording import Recording, Routing
from workbench.pages.signal.clip import Version

SEEDS = range(*map(int, os.environ.get("COMBINATION_SEEDS", "2 3").split()))

pytestmark = pytest.mark.parametrize("seed", SEEDS)


@pytest.fixture
def design(seed, context):
    design = make_design(random.Random(seed), has_resampler=seed % 3 != 0, has_channels=seed % 3 != 1)
    context.document.open(design)
    return design


@pytest.fixture
def wait_for_workers(wait_until):
    def is_idle():
        process_events()
        return not worker._running_jobs

    return lambda: wait_until(is_idle)


def test_design_page_views_snapshots_and_undo(window, context, design, wait_for_workers):
    document, page = context.document, window.pages.current
    page.comparison.take_snapshot()
    for index in range(len(design.chain)):
        document.select_member(index)
        process_events()
        for panel in (*page.panels.values(), page.realization.views):
            for title in panel.titles:
                panel.show_view(title)
                process_events()
                window.grab()
    page.show_views(["Compare"])
    document.edits.apply_change(
        "Replace", lambda _: Design.of(design.chain[0].recipe, sample_rate_hz=RATE_HZ)
    )
    wait_for_workers()
    assert [snapshot.design for snapshot in document.design.snapshots][-1] == design
    while document.undo_stack.canUndo():
        document.undo_stack.undo()
        wait_for_workers()
    assert (document.design, document.design.snapshots) == (design, design.snapshots)


def test_each_export_is_previewed_or_refused(context, design, show, wait_until):
    dialog, previews = show(ExportDialog(context)), {}
    if design.has_channels and design.common.filter.is_multirate:
        choose(dialog.channel, "Right")
    for name in FORMATS:
        dialog.formats.select_format(name)
        wait_until(lambda: not dialog.is_busy)
        if dialog.save_button.isEnabled():
            previews[name] = dialog.preview.toPlainText()
    assert previews
    for name in previews.keys() & {"apo", "camilladsp", "json"}:
        importer = show(ImportDialog(previews[name], "", RATE_HZ))
        wait_until(lambda: not worker._running_jobs)
        process_events()
        assert importer.design is None or not design.common.filter.is_multirate


def test_signal_page_and_batch_filter_each_channel(
    window, modal, design, wait_until, wait_for_workers, rng, tmp_path
):
    samples = np.rint(rng.uniform(-0.05, 0.05, (4800, 2)) * 2**11) / 2**11
    soundfile.write(tmp_path / "in.wav", samples, RATE_HZ, "DOUBLE")
    page = window.pages.show_page("Signal")
    page.open_file(tmp_path / "in.wav")
    wait_until(lambda: not page.loader.is_busy)
    wait_for_workers()
    window.grab()
    if not judge(design).meets_spec:
        pytest.skip("Saving a design that misses its spec needs a confirmation.")
    page.save(tmp_path / "out.wav", version=Version.CAUSAL)
    wait_until(lambda: not page.saver.is_busy)
    modal.timer.stop()
    run_batch(page, wait_until, [tmp_path / "in.wav"], "Filter 1 file")
    modal.timer.start()
    processors = (realize(design.for_channel(name)).processor() for name in "LR")
    expected = np.transpose([p.process(column) for p, column in zip(processors, samples.T, strict=True)])
    for path in (tmp_path / "out.wav", tmp_path / "filtered" / "in.wav"):
        np.testing.assert_allclose(soundfile.read(path)[0], expected, rtol=0, atol=1e-12)


def test_dtmf_string_and_measure_pages(window, design, wait_for_workers):
    for title in ("DTMF", "Plucked string"):
        page = window.pages.show_page(title)
        page.form.filtered.setChecked(True)
        wait_for_workers()
        assert page.uses_design
    page, sweep = window.pages.show_page("Measure"), Sweep(duration_s=0.5, level_dbfs=-20)
    page.form.checks.setChecked(True)
    capture = np.r_[np.zeros(500), sweep.generate()][:, None] / 100
    page.session.add_recording(Recording("test", sweep, capture, RATE_HZ, Routing()), is_saved=True)
    wait_for_workers()
    wait_for_workers()
    assert page.session.analysis
    assert page.check is None or not page.check.matches
