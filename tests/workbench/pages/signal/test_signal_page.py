import threading
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from PySide6.QtCore import QPoint, Qt, QTimer
from PySide6.QtWidgets import QApplication
from scipy import signal

from dspcore.design.design import Design, Member
from dspcore.design.imported import Imported
from dspcore.file_filter.files import FileFilter, FileReport
from dspcore.filters import Biquad, Fir, PolyphaseFir
from dspcore.special import Gain, Notch
from tests.workbench.gestures import (
    choose,
    click,
    drag,
    find_button,
    press,
    process_events,
    scroll_wheel,
    type_into,
)
from workbench.pages.signal.clip import ReadRequest, Version
from workbench.pages.signal.examples import EXAMPLES
from workbench.pages.signal.filtering import FilterJob
from workbench.pages.signal.page import SignalPage

RATE = 48_000


@pytest.fixture
def page(context, show):
    return show(SignalPage(context))


@pytest.fixture
def open_content(page, tmp_path, wait_until):
    """Opens samples as a WAV file, or text as a table."""

    def open_content(content, rate=RATE):
        if isinstance(content, str):
            (path := tmp_path / "in.csv").write_text(content)
        else:
            soundfile.write(path := tmp_path / "in.wav", content, rate, "DOUBLE")
        page.open_file(path)
        wait_until(lambda: not page.loader.is_busy)
        process_events()
        return path

    return open_content


@pytest.fixture
def read_version(page, wait_until):
    """A version's samples, once it matches the design."""

    def read_version(version):
        wait_until(lambda: page.session.is_current(version) and page.session.get_complete_buffer(version))
        return page.session.buffers[version].samples.read(0, page.session.clip.frames)

    return read_version


def get_sections(page):
    return np.array([section.row for section in page.context.document.design.filter.sections])


def set_stages(page, *stages):
    design = Design.of(Imported(stages=stages), sample_rate_hz=RATE)
    page.context.document.edits.apply_change("Edit", lambda _: design)
    process_events()


def test_both_versions_follow_the_design_and_undo(page, open_content, read_version, rng):
    open_content(x := rng.uniform(-0.5, 0.5, (20_000, 2)))
    first = signal.sosfilt(get_sections(page), x, axis=0)
    np.testing.assert_allclose(read_version(Version.CAUSAL), first, atol=1e-12)
    set_stages(page, Biquad(0.1, 0, 0, -0.9))
    np.testing.assert_allclose(
        read_version(Version.CAUSAL), signal.lfilter([0.1], [1, -0.9], x, axis=0), atol=1e-12
    )
    zero_phase = signal.filtfilt([0.1], [1, -0.9], x, axis=0, padlen=500)
    np.testing.assert_allclose(read_version(Version.ZERO_PHASE)[500:-500], zero_phase[500:-500], atol=1e-9)
    choose(page.controls.ends_choice, "Odd")
    np.testing.assert_allclose(read_version(Version.ZERO_PHASE), zero_phase, atol=1e-9)
    page.context.document.undo_stack.undo()
    np.testing.assert_allclose(read_version(Version.CAUSAL), first, atol=1e-12)


def test_both_versions_work_with_an_fir_filter(page, open_content, read_version, wait_until, rng):
    open_content(x := rng.uniform(-0.5, 0.5, 20_000))
    taps = signal.firwin(401, 0.1)
    recipe = Imported(stages=(Fir(tuple(taps.tolist())),))
    page.context.document.edits.apply_change("Edit", lambda _: Design.of(recipe, sample_rate_hz=RATE))
    np.testing.assert_allclose(read_version(Version.CAUSAL)[:, 0], signal.lfilter(taps, 1, x), atol=1e-12)
    inner = slice(len(taps), -len(taps))
    np.testing.assert_allclose(
        read_version(Version.ZERO_PHASE)[inner, 0], signal.filtfilt(taps, 1, x)[inner], atol=1e-12
    )
    wait_until(lambda: len(page.views.response.zero_phase.x))


def test_the_plots_show_the_delay_and_twice_the_decibels(page, read_version, wait_until):
    page.generate("Impulse")
    middle = read_version(Version.ORIGINAL).argmax()
    assert read_version(Version.ZERO_PHASE).argmax() == middle < read_version(Version.CAUSAL).argmax()
    views = page.views
    wait_until(lambda: views.spectrograms[Version.ZERO_PHASE].levels and len(views.response.zero_phase.x))
    twice_db, squared_db = 2 * views.response.causal.y, views.response.zero_phase.y
    np.testing.assert_allclose(squared_db.clip(-200), twice_db.clip(-200))
    assert "cannot run live" in page.controls.notes[Version.ZERO_PHASE].text()


@pytest.mark.parametrize("frames", [1, 2, 9])
def test_the_shortest_signals_are_shown(page, open_content, read_version, wait_until, frames):
    open_content(np.full(frames, 0.25))
    assert read_version(Version.ZERO_PHASE).shape == (frames, 1)
    wait_until(lambda: page.views.spectrograms[Version.ZERO_PHASE].levels)
    assert not page.grab().isNull()


def test_test_signals_follow_the_designs_rate(page, read_version):
    page.context.document.edits.apply_change("Rate", lambda design: design.with_sample_rate(8000))
    for action in page.controls.generate_menu.actions():
        action.trigger()
        assert np.abs(read_version(Version.CAUSAL)).max() > 0.01
        assert (page.session.clip.name, page.session.sample_rate_hz) == (action.text(), 8000)
    assert len(page.controls.generate_menu.actions()) == len(EXAMPLES)


def test_an_unstable_filter_is_explained_and_cannot_be_saved(page, wait_until):
    set_stages(page, Biquad(1, 0, 0, -1.1))
    wait_until(lambda: all("unstable" in note.text() for note in page.controls.notes.values()))
    assert list(page.session.buffers) == [Version.ORIGINAL]
    assert not page.controls.save_button.isEnabled()


def test_another_rate_is_not_filtered_until_the_redesign_is_accepted(page, open_content, read_version, rng):
    page.context.document.edits.apply_change("Rate", lambda design: design.with_sample_rate(32_000))
    open_content(x := rng.uniform(-0.5, 0.5, 5000), 44_100)
    assert list(page.session.buffers) == [Version.ORIGINAL] and not page.controls.save_button.isEnabled()
    click(find_button(page.notice, "Redesign at 44.1 kHz"))
    assert page.context.document.design.sample_rate_hz == 44_100
    np.testing.assert_allclose(
        read_version(Version.CAUSAL)[:, 0], signal.sosfilt(get_sections(page), x), atol=1e-12
    )
    assert not page.notice.isVisible()


def test_a_slow_table_reports_its_gaps_and_gets_a_design_of_its_own(page, open_content, read_version):
    page.context.document.edits.apply_change("Rate", lambda design: design.with_sample_rate(32_000))
    lines = [
        f"{4 * n},{'' if n == 10 else n * n % 7},{5 + n % 3 / 8}" for n in range(400) if not 100 <= n < 120
    ]
    open_content("\n".join(["Time (ms),<b>x,y", *lines]))
    assert "row 12" in page.banner.label.text() and "jump of up to 84 ms" in page.banner.label.text()
    click(find_button(page.notice, "Start a design at 250 Hz"))
    assert np.isfinite(read_version(Version.ZERO_PHASE)).all()
    assert (
        page.views.waveform.title == "Waveform"
        and page.views.peaks.table.verticalHeaderItem(0).text() == "<b>x"
    )
    assert page.views.waveform.note.endswith("84 ms")
    choose(page.controls.channel_choice, "y")
    assert set(page.views.waveform.version_curves[Version.ORIGINAL].y) == {5, 5.125, 5.25}


def test_an_ambiguous_table_is_reread_with_the_chosen_options(page, open_content, wait_until):
    open_content("3,14\n2,72\n1,41\n")
    assert "decimal comma" in page.banner.label.text()

    def answer():
        dialog = QApplication.activeModalWidget()
        choose(dialog.form.controls["decimal_mark"][0], "1,5")
        click(find_button(dialog, "OK"))

    QTimer.singleShot(0, answer)
    click(find_button(page.banner, "Read as…"))
    wait_until(lambda: page.session.clip.table)
    assert page.session.clip.original.read(0, 0, 3).tolist() == [3.14, 2.72, 1.41]


def test_hum_is_found_and_one_click_removes_it(page, open_content, read_version, rng):
    time = np.arange(40_000) / 8000
    clean = 0.2 * np.sin(2 * np.pi * 1000 * time) + 0.001 * rng.normal(size=len(time))
    open_content(
        x := clean + 0.2 * np.sin(2 * np.pi * 60 * time) + 0.1 * np.sin(2 * np.pi * 180 * time), 8000
    )
    assert "hum at 60 Hz" in page.cleanup_notice.label.text()
    click(find_button(page.cleanup_notice, "Remove the hum"))
    assert np.abs(read_version(Version.ZERO_PHASE)[:, 0] - clean).max() < 0.001
    assert page.player.version is Version.ZERO_PHASE
    assert [button.text() for button in page.cleanup_notice.buttons] == ["Remove the drift"]
    assert not page.notice.isVisible()

    own = Member(Imported(stages=(Biquad(0.5),)))
    page.context.document.edits.apply_change("Edit", lambda design: replace(design, chain=(own,)))
    open_content(x, 8000)
    click(find_button(page.cleanup_notice, "Remove the hum"))
    assert page.context.document.design.chain == (own, Member(page.session.clip.hum))


def test_a_dragged_selection_is_zoomed_to_and_saved(
    page, open_content, read_version, wait_until, modal, tmp_path, rng
):
    open_content(rng.uniform(-0.5, 0.5, RATE))
    waveform = page.views.waveform
    drag(waveform, waveform.frame.to_point(0.25, 0), waveform.frame.to_point(0.5, 0))
    start, stop = page.session.selection
    assert (start, stop) == pytest.approx((RATE / 4, RATE / 2), abs=100)
    press(waveform, "Z")
    assert page.session.view == (start, stop)
    wait_until(
        lambda: page.views.spectrograms[Version.CAUSAL].frame.x_range == pytest.approx(waveform.frame.x_range)
    )
    press(waveform, "3")
    modal.expect("Selection", tmp_path / "part.wav")
    click(page.controls.save_button)
    wait_until(lambda: "Saved the zero-phase" in page.banner.label.text())
    assert np.array_equal(
        soundfile.read(tmp_path / "part.wav")[0], read_version(Version.ZERO_PHASE)[start:stop, 0]
    )
    type_into(page.controls.from_field, "100 ms")
    assert page.session.selection == (4800, stop)
    waveform.setFocus()
    press(waveform, "Esc")
    assert page.session.selection is None


def test_a_result_may_be_saved_over_its_source(page, open_content, read_version, wait_until, rng):
    path = open_content(x := rng.uniform(-0.5, 0.5, 3000))
    page.save(path)
    wait_until(page.banner.isVisible)
    assert np.array_equal(soundfile.read(path)[0], read_version(Version.CAUSAL)[:, 0])
    assert np.array_equal(read_version(Version.ORIGINAL)[:, 0], x)


def test_a_save_that_would_clip_offers_the_gain_that_fits(page, wait_until, tmp_path):
    soundfile.write(tmp_path / "in.wav", x := 0.75 * np.cos(np.arange(3000) / 50), RATE, "PCM_16")
    page.open_file(tmp_path / "in.wav")
    wait_until(lambda: not page.loader.is_busy)
    set_stages(page, Biquad(2))
    page.save(path := tmp_path / "out.wav")
    wait_until(page.banner.isVisible)
    assert not path.exists()
    click(find_button(page.banner, "Save at -3.6 dB"))
    wait_until(lambda: not page.saver.is_busy)
    np.testing.assert_allclose(soundfile.read(path)[0], 2 * 10 ** (-3.6 / 20) * x, atol=1e-4)


def test_omissions_need_confirmation_and_prevent_replacing_the_source(
    page, open_content, wait_until, modal, tmp_path
):
    source = open_content(
        text := "t (ms),x\n" + "".join(f"{4 * n},{n % 7}.5\n" for n in range(300)) + ",350\n"
    )
    page.save(source)
    modal.expect("Cancel")
    page.save(path := tmp_path / "out.csv")
    assert not page.saver.is_busy and not path.exists() and source.read_text() == text
    modal.expect("Save without them")
    page.save(path)
    wait_until(path.exists)


def test_pauses_and_gaps_are_saved_as_the_library_saves_them(
    page, open_content, read_version, wait_until, tmp_path
):
    rows = (
        f"{4 * n + 9000 * (n >= 200)},{-9999 if 50 <= n < 90 else 20.5 + 10 * (n >= 200)}" for n in range(400)
    )
    source = open_content("\n".join(["t (ms),x", *rows]))
    assert np.ptp(read_version(Version.CAUSAL)[200:]) < 1e-9 and not page.grab().isNull()
    page.save(tmp_path / "page.csv")
    wait_until(lambda: not page.saver.is_busy)
    FileFilter(design=page.context.document.design).run(source, tmp_path / "library.csv", FileReport())
    assert (tmp_path / "page.csv").read_text() == (tmp_path / "library.csv").read_text()


def run_batch(page, wait_until, paths, *button_titles):
    def run():
        dialog = QApplication.activeModalWidget()
        try:
            for title in button_titles:
                click(find_button(dialog, title))
                wait_until(lambda: not dialog.worker.is_busy)
        finally:
            dialog.accept()

    QTimer.singleShot(0, run)
    page.open_files(paths)


def test_a_typed_output_rate_converts_in_save_and_in_a_batch(page, open_content, wait_until, tmp_path):
    source = open_content(np.sin(2 * np.pi * 100 * np.arange(9600) / RATE) / 2)
    set_stages(page, Biquad(0.5))
    type_into(page.controls.output_rate_field, "fast")
    assert not page.controls.save_button.isEnabled()
    type_into(page.controls.output_rate_field, "16k")
    page.save(tmp_path / "out.wav")
    wait_until(lambda: not page.saver.is_busy)
    run_batch(page, wait_until, [source], "Filter 1 file")
    for path in (tmp_path / "out.wav", tmp_path / "filtered" / "in.wav"):
        saved, rate_hz = soundfile.read(path)
        assert rate_hz == 16_000
        np.testing.assert_allclose(saved, np.sin(2 * np.pi * 100 * np.arange(3200) / 16_000) / 4, atol=1e-4)


def test_a_resampler_is_shown_at_the_input_rate_and_saved_at_its_own(
    page, open_content, read_version, wait_until, tmp_path
):
    open_content(samples := np.sin(2 * np.pi * 100 * np.arange(9600) / RATE) / 2)
    taps = signal.firwin(31, 0.2)
    set_stages(page, PolyphaseFir(taps=tuple(taps), down=4))
    shown = read_version(Version.CAUSAL)[:, 0]
    np.testing.assert_allclose(shown[500:-500], signal.lfilter(taps, 1, samples)[500:-500], atol=1e-4)
    page.session.select(4000, 8000)
    page.save(tmp_path / "out.wav", selection_only=True)
    wait_until(lambda: not page.saver.is_busy)
    saved, rate_hz = soundfile.read(tmp_path / "out.wav")
    assert rate_hz == 12_000
    np.testing.assert_allclose(saved, signal.upfirdn(taps, samples, 1, 4)[1000:2000], atol=1e-12)


def test_a_lower_rate_applies_after_filtering_and_in_a_batch(page, open_content, wait_until, tmp_path, rng):
    text, expected = make_logger_table(rng)
    (tmp_path / "other.csv").write_text(text)
    page.read(ReadRequest(open_content(text), resample_hz=125))
    wait_until(lambda: not page.loader.is_busy)
    page.cleanup_notice.remove_hum()
    page.cleanup_notice.remove_drift()
    assert page.context.document.design.sample_rate_hz == 500
    page.save(tmp_path / "out.csv")
    wait_until(lambda: not page.saver.is_busy)
    saved = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(saved[:, 2], expected[::4], atol=0.02)
    run_batch(page, wait_until, [tmp_path / "other.csv"], "Filter 1 file")
    assert (tmp_path / "filtered" / "other.csv").read_text() == (tmp_path / "out.csv").read_text()


def test_a_batch_offers_the_gain_that_fits_and_asks_before_omitting(page, wait_until, tmp_path):
    soundfile.write(tmp_path / "a.wav", np.full(100, 0.75), RATE, "PCM_16")
    (tmp_path / "b.csv").write_text("t (ms),x\n" + "".join(f"{n},{n % 7}.5\n" for n in range(30)) + ",35\n")
    page.context.document.edits.apply_change(
        "Edit", lambda _: Design.of(Gain(gain_db=6), sample_rate_hz=RATE)
    )
    paths = [tmp_path / "a.wav", tmp_path / "b.csv"]
    run_batch(page, wait_until, paths, "Filter 2 files")
    assert not any((tmp_path / "filtered").iterdir())
    run_batch(page, wait_until, paths, "Filter 2 files", "Save at -3.6 dB", "Save without those parts")
    assert sorted(path.name for path in (tmp_path / "filtered").iterdir()) == ["a.wav", "b.csv"]


def test_the_wheel_zooms_to_single_samples_and_the_bar_scrolls(page, open_content):
    open_content(np.linspace(-1, 1, 100_000))
    waveform = page.views.waveform
    scroll_wheel(waveform, waveform.frame.area.center(), 30)
    press(page.views.scroll_bar, "End")
    curve = waveform.version_curves[Version.ORIGINAL]
    assert page.session.view[1] == 100_000 and curve.lower is None
    np.testing.assert_allclose(curve.y, np.linspace(-1, 1, 100_000)[-len(curve.y) :])


def test_long_filtering_can_be_cancelled_and_resumed(page, read_version, wait_until, monkeypatch):
    released, run_job = threading.Event(), FilterJob.run

    def run_when_released(self, progress, span=None):
        while not released.wait(0.01):
            progress(0.5)
        return run_job(self, progress, span)

    read_version(Version.ZERO_PHASE)
    monkeypatch.setattr(FilterJob, "run", run_when_released)
    set_stages(page, Biquad(0.5))
    wait_until(lambda: page.work_bar.isVisible() and page.work_bar.bar.value() == 500)
    click(page.work_bar.cancel_button)
    assert list(page.session.buffers) == [Version.ORIGINAL]
    released.set()
    click(find_button(page.notice, "Filter now"))
    assert np.array_equal(read_version(Version.CAUSAL), read_version(Version.ORIGINAL) / 2)


def test_the_view_of_a_long_signal_is_filtered_ahead_of_the_rest(
    page, open_content, read_version, wait_until, monkeypatch, rng
):
    released, run_job = threading.Event(), FilterJob.run

    def run_preview_only(self, progress, span=None):
        while span is None and not released.wait(0.01):
            progress(0)
        return run_job(self, progress, span)

    monkeypatch.setattr(FilterJob, "run", run_preview_only)
    monkeypatch.setattr("workbench.pages.signal.filtering._PREVIEW_SAMPLES", 20_000)
    open_content(rng.uniform(-0.5, 0.5, 4 * RATE))
    page.views.waveform.zoom_to((2, 2.1))
    wait_until(lambda: len(page.session.buffers) == 3)
    previews = page.session.buffers
    assert page.player.can_play and not page.session.get_complete_buffer(Version.CAUSAL)
    released.set()
    for version in (Version.CAUSAL, Version.ZERO_PHASE):
        start, stop = (
            previews[version].first_frame,
            previews[version].first_frame + previews[version].samples.frames,
        )
        np.testing.assert_allclose(
            previews[version].read(0, start, stop), read_version(version)[start:stop, 0], atol=1e-6
        )


def test_a_file_that_cannot_be_read_leaves_the_signal_open(page, open_content):
    clip = page.session.clip
    open_content("no numbers here")
    assert "in.csv" in page.banner.label.text() and page.session.clip is clip


def make_logger_table(rng):
    """The text of ten seconds with hum and drift, and the signal under them."""
    time = np.arange(5000) / 500
    clean = 0.3 * np.sin(2 * np.pi * 7.3 * time) + 0.002 * rng.normal(size=len(time))
    x = clean + 4 + 0.8 * np.sin(2 * np.pi * 0.05 * time + 1) + 0.3 * np.sin(2 * np.pi * 50 * time + 2)
    rows = (f"{n},{time[n]:.3f},{x[n]:.5f},{n // 700 % 2}" for n in range(len(x)))
    return "\n".join(["Sample,Time (s),Strain,Switch", *rows]), clean


def test_the_default_design_adopts_a_tables_rate_without_a_warning(page, open_content, read_version):
    open_content("t (ms),x\n" + "".join(f"{4 * n},5.5\n" for n in range(300)))
    document = page.context.document
    assert (document.design.sample_rate_hz, document.is_modified) == (250, False)
    assert np.ptp(read_version(Version.CAUSAL)) < 1e-9
    assert not any(banner.isVisible() for banner in (page.notice, page.banner, page.cleanup_notice))
    choose(page.controls.start_choice, "At rest")
    assert np.ptp(read_version(Version.CAUSAL)) > 5


def test_two_clicks_and_the_save_command_clean_a_loggers_table(
    page, open_content, read_version, wait_until, modal, tmp_path, rng
):
    text, clean = make_logger_table(rng)
    open_content(text)
    assert (
        "Filters 'Strain'. Copies 'Sample' (counter), 'Switch' (stepwise)"
        in page.controls.details_label.text()
    )
    click(find_button(page.cleanup_notice, "Remove the hum"))
    click(find_button(page.cleanup_notice, "Remove the drift"))
    assert not page.cleanup_notice.isVisible()
    read_version(Version.ZERO_PHASE)
    modal.expect(tmp_path / "clean.csv")
    page.get_save_command().run()
    wait_until(lambda: "Filters: Hum removal 50 Hz, Butterworth highpass 0.5 Hz." in page.banner.label.text())
    before, after = (np.loadtxt(tmp_path / n, delimiter=",", skiprows=1) for n in ("in.csv", "clean.csv"))
    assert np.array_equal(np.delete(after, 2, axis=1), np.delete(before, 2, axis=1))
    assert np.abs(after[:, 2] - clean).max() < 0.02


def test_the_offer_to_remove_undetected_drift_outlasts_the_hum(page, open_content, wait_until, rng):
    time_s = np.arange(40_000) / 8000
    open_content(0.5 * np.sin(2 * np.pi * 60 * time_s) + 0.001 * (time_s + rng.normal(size=40_000)), 8000)
    assert not page.session.clip.has_drift
    click(find_button(page.cleanup_notice, "Remove the hum"))
    wait_until(lambda: [button.text() for button in page.cleanup_notice.buttons] == ["Remove the drift"])
    click(find_button(page.cleanup_notice, "Remove the drift"))
    wait_until(lambda: len(page.context.document.design.chain) == 2 and page.cleanup_notice.isHidden())


def test_the_peak_of_every_channel_is_listed_and_a_click_selects_one(page, open_content, wait_until):
    gain = Design.of(Gain(gain_db=9), sample_rate_hz=8000)
    page.context.document.edits.apply_change("Edit", lambda _: gain)
    open_content(np.outer(np.sin(np.pi / 4 * np.arange(4000)), [0.5, -0.1, 0]), 8000)
    table = page.views.peaks.table
    expected = [["−6.0", "+3.0", "+12.0"], ["−20.0", "−11.0", "−2.0"], ["−∞"] * 3]
    wait_until(
        lambda: [[table.item(row, n).text() for n in range(3)] for row in range(table.rowCount())] == expected
    )
    assert table.item(0, 1).foreground() != table.item(1, 1).foreground()
    click(table.viewport(), table.visualItemRect(table.item(1, 0)).center())
    assert page.session.channel == page.controls.channel_choice.currentIndex() == 1


def test_all_channels_are_stacked_and_cursors_read_their_true_values(page, open_content, read_version):
    page.context.document.edits.apply_change(
        "Edit", lambda _: Design.of(Gain(gain_db=0), sample_rate_hz=1000)
    )
    open_content(
        "t (ms),small,large\n"
        + "".join(f"{n},{np.sin(n) / 1e3:.9f},{900 + np.cos(n):.9f}\n" for n in range(200))
    )
    read_version(Version.ZERO_PHASE)
    waveform = page.views.waveform
    process_events()
    for index, lane in enumerate(waveform.lanes):
        curve = lane[Version.ORIGINAL]
        drawn = curve.item.mapRectToScene(curve.item.curve.getPath().boundingRect())
        top, bottom = waveform.frame.to_y_pixels([-index, -index - 1])
        assert top < drawn.top() < drawn.bottom() < bottom and drawn.height() > (bottom - top) / 3
    click(waveform.tools.cursors)
    type_into(waveform.cursor_table.fields[0], "50 ms")
    readings = {curve.name: value for curve, value in waveform.read_curves(waveform.link.cursors[0])}
    assert len(readings) == waveform.cursor_table.rowCount() - 1 == 6
    assert readings["Original"] == pytest.approx(np.sin(50) / 1e3, abs=1e-9)
    assert readings["Original, large"] == pytest.approx(900 + np.cos(50))
    box = page.controls.all_channels_box
    click(box, QPoint(8, box.height() // 2))
    assert len(waveform.lanes) == 1 and waveform.frame.y_range[1] < 0.002


def test_a_maximized_spectrogram_outlasts_an_edit_and_escape_restores_it(page, read_version):
    views = page.views
    plot = views.spectrograms[Version.CAUSAL]
    click(plot.tools.maximize)
    set_stages(page, Biquad(0.5))
    read_version(Version.ZERO_PHASE)
    assert [other.isVisible() for other in views.spectrograms.values()] == [False, True, False]
    press(plot, "Esc")
    assert all(other.isVisible() for other in (views.waveform, *views.spectrograms.values()))


def test_filters_left_from_another_signal_are_named_and_can_be_bypassed_or_removed(page, open_content, rng):
    open_content(make_logger_table(rng)[0])
    page.cleanup_notice.remove_hum()
    page.cleanup_notice.remove_drift()
    open_content(
        0.2 * np.sin(2 * np.pi * 60 / 8000 * np.arange(20_000)) + 0.001 * rng.normal(size=20_000), 8000
    )
    click(find_button(page.cleanup_notice, "Remove the hum"))
    assert "also apply: Butterworth highpass." in page.cleanup_notice.label.text()
    click(find_button(page.cleanup_notice, "Bypass the others"))
    document, rows = page.context.document, page.controls.chain_list.rows
    assert [(row.box.text(), row.box.isChecked()) for row in rows] == [
        ("Butterworth highpass 0.5 Hz", False),
        ("Hum removal 60 Hz", True),
    ]
    click(rows[0].box, QPoint(8, rows[0].box.height() // 2))
    assert len(document.design.active) == 2
    click(rows[0].remove_button)
    assert document.design.chain == (Member(page.session.clip.hum),)
    assert not (rows[1].isVisible() or rows[0].remove_button.isEnabled())
    page.get_undo_stack().undo()
    assert len(document.design.chain) == 2


def test_a_design_that_cannot_run_at_the_signals_rate_is_replaced_with_a_warning(page, open_content, rng):
    document, own = page.context.document, Design.of(Notch(frequency_hz=3000), sample_rate_hz=RATE)
    document.edits.apply_change("Edit", lambda _: own)
    open_content(make_logger_table(rng)[0])
    click(find_button(page.cleanup_notice, "Remove the hum"))
    assert "Replaced Notch" in page.cleanup_notice.label.text()
    click(find_button(page.cleanup_notice, "Undo"))
    assert document.design == own


def test_the_user_chooses_the_columns_and_resamples_uneven_times(page, open_content, wait_until, rng):
    times = np.cumsum(rng.uniform(0.01, 0.03, 500))
    open_content("time (s),x,on\n" + "".join(f"{t:.4f},{np.sin(t):.5f},{int(t) % 2}\n" for t in times))
    click(find_button(page.banner, "Resample evenly"))
    wait_until(lambda: "resampled" in page.controls.details_label.text())
    clip = page.session.clip
    grid = page.session.to_seconds(np.arange(clip.frames))
    np.testing.assert_allclose(clip.original.read(0, 0, clip.frames), np.sin(grid), atol=1e-3)

    def answer():
        dialog = QApplication.activeModalWidget()
        dialog.form.controls["columns"][0].item(2).setCheckState(Qt.CheckState.Checked)
        click(find_button(dialog, "OK"))

    QTimer.singleShot(0, answer)
    click(page.controls.read_options_button)
    wait_until(lambda: page.session.clip.channel_names == ["x", "on"])


def test_a_batch_writes_into_a_directory_and_replaces_no_file(page, wait_until, tmp_path, rng):
    x = rng.uniform(-0.5, 0.5, 500)
    paths = [tmp_path / name for name in ("a.wav", "bad.wav", "b.wav")]
    for path in paths:
        soundfile.write(path, x, RATE, "DOUBLE")
    paths[1].write_text("not audio")
    messages = []

    def run():
        dialog = QApplication.activeModalWidget()
        try:
            dialog.directory_field.setText(str(tmp_path))
            click(dialog.run_button)
            wait_until(lambda: "Saved" in dialog.status.text())
            messages.extend([dialog.status.text(), dialog.details.text()])
        finally:
            dialog.accept()

    QTimer.singleShot(0, run)
    page.open_files(paths)
    assert messages[0] == "Saved 2 of 3 files. 1 failed." and "is not audio" in messages[1]
    assert np.array_equal(soundfile.read(paths[0])[0], x)
    expected = signal.sosfilt(get_sections(page), x)
    np.testing.assert_allclose(soundfile.read(tmp_path / "b (2).wav")[0], expected, atol=1e-12)


def test_an_unsaved_recording_is_offered_for_saving_as_it_was_recorded(page, modal, tmp_path):
    clip = replace(page.session.clip, name="Recording", example=None)
    page.recorder.finished.emit(clip)
    modal.expect("Cancel")
    page.generate("Step")
    assert page.session.clip is clip
    modal.expect(tmp_path / "kept.wav")
    assert page.get_unsaved_work().save() and page.get_unsaved_work() is None
    recorded = clip.original.read(0, 0, clip.frames)
    np.testing.assert_allclose(soundfile.read(tmp_path / "kept.wav")[0], recorded, atol=1e-7)


def test_play_names_the_open_signal_and_save_is_visible_at_the_minimum_size(window):
    page = window.pages.show_page("Signal")
    window.resize(window.minimumSize())
    process_events()
    assert page.get_play_command().title == "Bursts in noise, causal"
    save = page.controls.save_button
    assert save.visibleRegion().boundingRect() == save.rect()


@pytest.mark.loopback
def test_a_recording_is_kept_and_each_version_is_heard(loopback, page, read_version, wait_until, modal):
    time = np.arange(3 * RATE) / RATE
    tones = 0.3 * np.sin(2 * np.pi * 500 * time) + 0.3 * np.sin(2 * np.pi * 3000 * time)
    click(page.controls.record_button)
    wait_until(lambda: page.recorder.buffer.samples.frames)
    loopback.play(tones)
    store = page.recorder.buffer.samples
    wait_until(
        lambda: (
            np.count_nonzero(store.read(0, store.frames)) > RATE
            and not store.read(store.frames - RATE // 4, store.frames).any()
        )
    )
    click(page.controls.record_button)
    wait_until(lambda: page.get_unsaved_work() and page.session.clip.name == "Recording")
    modal.expect("Cancel")
    page.generate("Step")
    assert page.session.clip.name == "Recording"

    read_version(Version.ZERO_PHASE)
    page.session.select(*np.flatnonzero(read_version(Version.ORIGINAL))[[RATE // 4, -RATE // 4]].tolist())
    click(page.controls.loop_box)
    for version, bypassed in (("Original", False), ("Causal", False), ("Causal", True)):
        choose(page.controls.version_choice, version)
        page.context.engine.set_controls(bypassed=bypassed)
        if not page.player.is_playing:
            click(page.controls.play_button)
        with loopback.record() as heard:
            wait_until(
                lambda heard=heard: (
                    heard.frames > RATE and np.abs(heard.samples[-RATE // 2 :][:500]).max() > 0.01
                )
            )
            hertz, power = signal.welch(heard.samples[-RATE // 2 :, 0], RATE, nperseg=480, average="median")
        assert (power[hertz == 3000] > 0.01 * power[hertz == 500]) == (bypassed or version == "Original")
