"""The expected responses are SciPy's, of the sections that the simulated device runs."""

import os
import signal as os_signal
import time
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QApplication
from scipy import signal

from dspcore import Design, Filter, SpecError, load_design
from dspcore.curves import read_curve
from dspcore.design.design import Member
from dspcore.measurement import CaptureFault, Cause, Sweep, read_sweep, write_sweep
from dspcore.special import Gain, Peak
from tests.loopback import retry_on_stall
from tests.workbench.gestures import choose, click, find_button, press, process_events, type_into
from workbench.audio.messages import Stimulus
from workbench.pages.design.matching.dialog import MatchDialog
from workbench.pages.design.plots.magnitude import MagnitudePlot
from workbench.pages.measure.acquisition import Step
from workbench.pages.measure.recording import AnalysisOptions, Recording, Routing, make_stimulus

RATE = 48_000
SWEEP = Sweep(duration_s=0.5, level_dbfs=-20)
SPEAKER = Design.of(Peak(frequency_hz=900, gain_db=8, q=2), sample_rate_hz=RATE)


@pytest.fixture
def page(window):
    press(window, "Ctrl+5")
    page = window.pages.current
    type_into(page.form.duration, "500 ms")
    return page


@pytest.fixture
def wait_for_page(page, wait_until):
    def is_idle():
        process_events()
        return page.acquisition.step is Step.IDLE and not (
            page.session.worker.is_busy or page.checker.is_busy
        )

    # An analysis that has just ended starts the check in the next pass of the event loop.
    return lambda: wait_until(lambda: is_idle() and is_idle())


def simulate_device(samples, sos=SPEAKER.filter.sos, noise=1e-6):
    output = np.r_[np.zeros(777), signal.sosfilt(np.array(sos), samples)]
    return output + noise * np.random.default_rng(0).standard_normal(len(output))


def compute_gain_db(sos, frequencies_hz):
    return 20 * np.log10(np.abs(signal.freqz_sos(np.array(sos), frequencies_hz, fs=RATE)[1]))


def get_error_db(curve, sos=SPEAKER.filter.sos):
    in_band = (curve.x > 50) & (curve.x < 20_000)
    return np.abs(curve.y - compute_gain_db(sos, curve.x))[in_band].max()


def add_recording(page, samples, **routing):
    recording = Recording("test", SWEEP, samples.reshape(len(samples), -1), RATE, Routing(**routing))
    page.session.add_recording(recording, is_saved=False)


def correct(page, modal, answer=None):
    """Press Correct, choose three bands, and accept the match when it is ready."""

    def operate_dialog():
        dialog = QApplication.activeModalWidget()
        if isinstance(dialog, MatchDialog):
            if dialog.form.bands.value() != 3:
                type_into(dialog.form.bands, "3")
            elif not dialog.is_busy:
                dialog.use.click() if dialog.use.isEnabled() else dialog.reject()
        elif dialog is not None:
            modal._answer()

    modal.timer.stop()
    modal.expect(*filter(None, [answer]))
    timer = QTimer(interval=10, timeout=operate_dialog)
    timer.start()
    page.correct.click()
    timer.stop()
    modal.timer.start()


def test_files_measure_a_device_and_save_the_results(page, modal, wait_for_page, tmp_path):
    modal.expect(tmp_path / "sweep.wav")
    click(page.save_sweep)
    samples = soundfile.read(tmp_path / "sweep.wav")[0]
    soundfile.write(tmp_path / "capture.wav", simulate_device(samples), RATE, "FLOAT")
    modal.expect(tmp_path / "capture.wav")
    click(page.open_capture)
    wait_for_page()
    assert get_error_db(page.magnitude.measured) < 0.05
    assert page.get_unsaved_work() is None

    modal.expect(tmp_path / "out.txt", tmp_path / "ir.wav", tmp_path / "thd.csv")
    for action in page.file_menu.menu().actions()[:3]:
        action.trigger()
    for name in ("out.txt", "ir.wav"):
        assert read_curve(tmp_path / name).gain_db([900, 10_000]) == pytest.approx([8, 0], abs=0.1)
    assert len((tmp_path / "thd.csv").read_text().splitlines()) == 1 + len(page.magnitude.measured.x)


def test_a_dropped_capture_asks_for_its_sweep(window, page, modal, wait_for_page, tmp_path):
    write_sweep(SWEEP, tmp_path / "sweep.wav")
    soundfile.write(tmp_path / "capture.wav", simulate_device(SWEEP.generate()), RATE, "FLOAT")
    modal.expect(tmp_path / "sweep.wav")
    window.files.drop([tmp_path / "capture.wav"])
    wait_for_page()
    assert get_error_db(page.magnitude.measured) < 0.05


def test_analysis_options_apply_to_the_kept_capture(page, modal, wait_for_page, tmp_path):
    wire = np.r_[np.zeros(729), SWEEP.generate(), np.zeros(48)]
    add_recording(page, np.column_stack([np.zeros(len(wire)), simulate_device(SWEEP.generate()), wire / 2]))
    wait_for_page()
    assert page.error.fault is CaptureFault.SILENT and page.status.text() == str(page.error)
    assert not page.correct.isEnabled()

    choose(page.form.channel, "Input 2")
    choose(page.form.reference_channel, "Input 3")
    wait_for_page()
    assert page.session.analysis.measurement.delay_s == pytest.approx(0.001, abs=2e-5)
    assert page.magnitude.measured.read_value(900) == pytest.approx(14.02, abs=0.05)

    (tmp_path / "mic.txt").write_text("10 2\n24000 2\n")
    modal.expect(tmp_path / "mic.txt")
    page.form.calibration_button.click()
    type_into(page.form.window_length, "10 ms")
    wait_for_page()
    assert page.magnitude.measured.x[0] == pytest.approx(100, rel=0.05)
    assert page.magnitude.measured.read_value(900) == pytest.approx(12.02, abs=0.1)

    type_into(page.form.window_length, "9 s")
    wait_for_page()
    assert page.error.field == "window_s" and page.form.error_label.isVisible()


def test_frequencies_lost_in_noise_are_shaded_and_not_drawn_as_measured(page, wait_for_page):
    add_recording(
        page, simulate_device(SWEEP.generate(), signal.butter(8, 1000, fs=RATE, output="sos"), 1e-4)
    )
    wait_for_page()
    plot = page.magnitude
    assert np.isnan(plot.measured.read_value(10_000)) and plot.noisy.read_value(10_000) < -40
    assert any(low < 10_000 < high for (low, high), _ in plot.noisy_ranges.boxes)


def test_the_check_follows_the_design_and_its_channel(page, context, wait_for_page):
    peak = Member(SPEAKER.chain[0].recipe, channels=("R",))
    context.document.open(replace(SPEAKER, chain=(peak,)))
    add_recording(page, simulate_device(SWEEP.generate()) / 2, output_channel="R")
    page.form.checks.click()
    wait_for_page()
    assert page.check.cause is Cause.GAIN and page.verdict.text() == page.check.describe()
    assert get_error_db(page.magnitude.expected) < 1e-6

    page.form.ignore_gain.click()
    wait_for_page()
    assert page.check.matches
    choose(page.form.design_channel, "Left")
    wait_for_page()
    assert not page.check.matches


def test_a_correction_goes_to_the_measured_channel_and_stays_drawn(
    window, page, context, modal, wait_for_page, tmp_path
):
    add_recording(page, simulate_device(SWEEP.generate()), output_channel="L")
    wait_for_page()
    correct(page, modal)
    design = context.document.design
    assert {member.channels for member in design.chain} == {("L",)}
    assert window.pages.current_title == "Design"

    context.document.save(tmp_path / "room.dspw")
    context.document.open(load_design(tmp_path / "room.dspw"))
    process_events()
    curves = {curve.name: curve for curve in window.findChild(MagnitudePlot).visible_curves}
    assert np.ptp(curves["Measured"].y) == pytest.approx(8, abs=0.3)
    assert np.ptp(curves["Predicted"].y) < 0.3


@pytest.mark.parametrize("answer", ["Yes", "No"])
def test_correcting_again_replaces_the_correction(window, page, context, modal, wait_for_page, answer):
    add_recording(page, capture := simulate_device(SWEEP.generate()))
    wait_for_page()
    correct(page, modal)
    window.pages.show_page("Measure")
    add_recording(page, context.document.design.filter.apply(capture) if answer == "Yes" else capture)
    wait_for_page()
    correct(page, modal, answer)
    design = context.document.design
    assert len(design.chain) <= 4
    assert np.ptp(design.filter.gain_db([900, 10_000])) == pytest.approx(8, abs=0.4)


def test_closing_offers_to_save_every_capture(window, page, modal, wait_for_page, tmp_path):
    capture = simulate_device(SWEEP.generate())
    add_recording(page, capture)
    add_recording(page, capture / 2)
    wait_for_page()
    modal.expect("Cancel")
    assert not window.close()
    modal.expect("Save", tmp_path / "first.wav", tmp_path / "second.wav")
    assert window.close()
    assert soundfile.read(tmp_path / "second.wav")[0] == pytest.approx(capture / 2, abs=1e-7)
    assert read_sweep(tmp_path / "first.wav") == replace(SWEEP, start_hz=SWEEP.lowest_hz)


def test_no_sound_device_is_reported(page, wait_for_page):
    click(page.measure)
    wait_for_page()
    assert page.error is not None and not page.session.recordings and page.save_sweep.isEnabled()


def test_the_reference_output_gets_the_unfiltered_sweep():
    routing = Routing(output_channel="L", reference_output="C", design=SPEAKER)
    stimulus = make_stimulus(SWEEP, routing, AnalysisOptions(reference_channel=3))
    sweep = SWEEP.generate()
    expected = np.column_stack([signal.sosfilt(np.array(SPEAKER.filter.sos), sweep), 0 * sweep, sweep])
    np.testing.assert_allclose(stimulus.samples, expected, atol=1e-7)
    assert stimulus.input_channel_count == 3


@pytest.mark.parametrize(
    ("design", "field"),
    [
        (Design.of(Gain(gain_db=21), sample_rate_hz=RATE), "level_dbfs"),
        (Design.of(Gain(gain_db=0), sample_rate_hz=44_100), "sample_rate_hz"),
        (Design.of(Filter.from_sos([[1, 0, 0, 1, -1.1, 0]], sample_rate_hz=RATE)), "through_design"),
    ],
)
def test_a_design_that_cannot_be_played_exactly_is_refused(design, field):
    with pytest.raises(SpecError) as raised:
        make_stimulus(SWEEP, Routing(design=design), AnalysisOptions())
    assert raised.value.field == field


@pytest.mark.loopback
@retry_on_stall(buffer_s=0.3)
def test_the_engine_plays_and_records_bit_exactly(loopback, context, wait_until):
    engine, results = context.engine, []
    engine.set_controls(volume_db=-40)
    engine.captured.connect(lambda _, captured: results.append(captured))
    engine.failed.connect(lambda _, message: results.append(message))
    samples = np.random.default_rng(0).uniform(-0.999, 0.999, (RATE // 2, 2)).astype(np.float32)
    engine.capture(Stimulus(samples, RATE, 2), owner=None)
    wait_until(lambda: results)
    assert not isinstance(results[0], str), results[0]
    recorded = results[0].samples
    start = np.flatnonzero(recorded[:, 0])[0]
    assert np.array_equal(recorded[start : start + len(samples)], samples)
    assert not recorded[start + len(samples) :].any()


@pytest.mark.loopback
@retry_on_stall(buffer_s=0.3)
def test_measure_correct_and_measure_again(loopback, window, page, context, modal, wait_for_page):
    context.document.open(SPEAKER)
    window.pages.show_page("Measure")
    page.form.through_design.setChecked(True)
    page.form.checks.setChecked(True)
    levels = []
    page.acquisition.level_checked.connect(levels.append)
    click(page.measure)
    wait_for_page()
    assert page.error is None
    assert levels[0].peak_dbfs == pytest.approx(-12, abs=0.2)
    assert get_error_db(page.magnitude.measured) < 0.02 and page.check.matches

    correct(page, modal)
    page.form.through_design.setChecked(False)
    click(find_button(window.notice, "Measure again"))
    click(page.measure)
    wait_for_page()
    assert page.error is None
    assert np.ptp(page.magnitude.measured.y) < 0.4 and get_error_db(page.magnitude.previous) < 0.02


@pytest.mark.loopback
def test_a_dropout_is_reported_instead_of_a_capture(loopback, context, wait_until):
    engine, results = context.engine, []
    engine.captured.connect(lambda _, captured: results.append(captured))
    engine.failed.connect(lambda _, message: results.append(message))
    engine.capture(Stimulus(np.zeros((100 * RATE, 1), np.float32), RATE, 1), owner=None)
    wait_until(lambda: not engine.starting)
    os.kill(engine.process_id, os_signal.SIGSTOP)
    time.sleep(0.8)
    os.kill(engine.process_id, os_signal.SIGCONT)
    wait_until(lambda: results)
    assert isinstance(results[0], str) and engine.source is None


@pytest.mark.loopback
@retry_on_stall(buffer_s=0.3)
def test_a_silent_loopback_input_fails_the_level_check(loopback, page, wait_for_page):
    choose(page.form.output_channel, "Left")
    choose(page.form.reference_channel, "Input 2")
    choose(page.form.reference_output, "from Left")
    click(page.measure)
    wait_for_page()
    assert page.error.field == "reference_channel" and not page.session.recordings


@pytest.mark.loopback
def test_stop_discards_the_capture(loopback, page, context, wait_until):
    type_into(page.form.duration, "60 s")
    click(page.measure)
    wait_until(lambda: context.engine.source is not None)
    click(page.measure)
    assert page.acquisition.step is Step.IDLE and context.engine.source is None
    assert not page.session.recordings
