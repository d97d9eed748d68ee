"""The files of a measurement: the sweep, its capture, the response and the impulse response."""

from typing import Any

import msgspec

from dspcore.arrays import Floats
from dspcore.curves.curve_file import MEASUREMENT_TITLE
from dspcore.errors import FileError, SpecError
from dspcore.filesystem import PathName, write_file
from dspcore.io.audio.format import AudioFormat
from dspcore.io.audio.metadata import make_tag_item
from dspcore.io.audio.reader import AudioReader
from dspcore.io.audio.writer import SYNTHESIZER_TAG, open_audio_writer
from dspcore.measurement.capture import MAX_CAPTURE_FRAMES, CaptureError
from dspcore.measurement.deconvolution import HARMONICS, analyze_capture
from dspcore.measurement.measurement import MeasuredResponse, Measurement
from dspcore.measurement.sweep import Sweep
from dspcore.validation import validate_integer

_MEASUREMENT_TAG = "DSP Workbench measurement"


class _SweepTag(msgspec.Struct, tag="dsp-workbench-sweep", forbid_unknown_fields=True):
    """The comment of a sweep file, as JSON. Users store it, so its keys are permanent."""

    sample_rate_hz: float
    duration_s: float
    repeats: int
    level_dbfs: float
    start_hz: float


def write_sweep(sweep: Sweep, path: PathName) -> None:
    """Write `sweep` as mono 24-bit audio, with its parameters in the comment tag. May raise `FileError`."""
    format = AudioFormat(sample_rate_hz=sweep.sample_rate_hz, channels=1, encoding="PCM_24")
    _write_tagged_audio(sweep, sweep.generate(), path, format, SYNTHESIZER_TAG)


def write_capture(sweep: Sweep, samples: Floats, sample_rate_hz: float, path: PathName) -> None:
    """Write a capture, shaped (frames, channels), so that `read_sweep` finds its sweep in the same file."""
    format = AudioFormat(sample_rate_hz=sample_rate_hz, channels=samples.shape[1], encoding="FLOAT")
    _write_tagged_audio(sweep, samples, path, format, _MEASUREMENT_TAG)


def _write_tagged_audio(
    sweep: Sweep, samples: Floats, path: PathName, format: AudioFormat, software: str
) -> None:
    rate_hz, duration_s, level_dbfs = map(float, (sweep.sample_rate_hz, sweep.duration_s, sweep.level_dbfs))
    tag = _SweepTag(rate_hz, duration_s, int(sweep.repeats), level_dbfs, float(sweep.lowest_hz))
    tags = {"software": software, "comment": msgspec.json.encode(tag).decode()}
    with open_audio_writer(path, format, metadata=[make_tag_item(*item) for item in tags.items()]) as writer:
        if writer.format.container not in ("WAV", "FLAC", "AIFF"):
            raise FileError(path, "must be lossless and hold a comment. Name a .wav, .flac or .aiff file.")
        writer.write(samples)


def read_sweep(path: PathName) -> Sweep:
    """Return the parameters of a file from `write_sweep`. Raises `FileError` for any other file."""
    with AudioReader(path) as audio:
        comment = audio.tags.get("comment", "")
    try:
        return Sweep(**msgspec.structs.asdict(msgspec.json.decode(comment, type=_SweepTag)))
    except (msgspec.DecodeError, SpecError) as error:
        cause = "is not a sweep from DSP Workbench. Name the original sweep file, not a copy or the capture."
        raise FileError(path, cause) from error


def read_capture(path: PathName) -> tuple[Floats, float]:
    """Return the samples, shaped (frames, channels), and the sample rate."""
    with AudioReader(path) as audio:
        if audio.frames * max(audio.channels / 4, 1) > MAX_CAPTURE_FRAMES:
            raise FileError(
                path, f"is too long: trim it to one sweep signal, {MAX_CAPTURE_FRAMES:,} frames at most."
            )
        return audio.read(audio.frames), audio.sample_rate_hz


def select_channels(
    samples: Floats, channel: int | None, reference_channel: int | None
) -> tuple[Floats, Floats | None]:
    """Return the measured column of `samples`, and any reference. Channels count from 1."""
    for field, number in (("channel", channel), ("reference_channel", reference_channel)):
        if number is not None:
            validate_integer(number, 1, samples.shape[1], field, field.replace("_", " "))
    others = [number for number in range(1, samples.shape[1] + 1) if number != reference_channel]
    if not others or (channel is not None and channel not in others):
        raise SpecError("The reference must be another channel than the measured one.", "reference_channel")
    if channel is None:
        # A recorder often writes a mono input to both channels, or leaves the second empty.
        used = [number for number in others if samples[:, number - 1].any()] or others
        if any((samples[:, number - 1] != samples[:, used[0] - 1]).any() for number in used):
            raise SpecError(
                f"The capture has {len(used)} different channels. Choose the one to analyze.", "channel"
            )
        channel = used[0]
    reference = None if reference_channel is None else samples[:, reference_channel - 1]
    return samples[:, channel - 1], reference


def analyze_capture_file(
    sweep: Sweep,
    path: PathName,
    *,
    channel: int | None = None,
    reference_channel: int | None = None,
    **options: Any,
) -> Measurement:
    """Run `analyze_capture` on an audio file, with its `calibration` and `window_s` as `options`.

    `channel` and `reference_channel` count from 1. `channel` is needed if several channels differ.
    Raises `FileError` if the file cannot be read, or if `analyze_capture` refuses its content.
    """
    samples, rate_hz = read_capture(path)
    capture, reference = select_channels(samples, channel, reference_channel)
    try:
        return analyze_capture(sweep, capture, sample_rate_hz=rate_hz, reference=reference, **options)
    except CaptureError as error:
        raise FileError(path, str(error)) from error


def format_response(response: MeasuredResponse) -> str:
    noisy = (
        f"# Lost in noise, and omitted: {low:.5g} to {high:.5g} Hz"
        for low, high in response.list_noisy_ranges()
    )
    columns = response.frequencies_hz, response.gain_db, response.phase_degrees
    rows = zip(*(column[response.is_reliable] for column in columns), strict=True)
    lines = [MEASUREMENT_TITLE, *noisy, "# Frequency(Hz) Gain(dB) Phase(degrees)"]
    return "\n".join([*lines, *(f"{hz:.9g} {db:.4f} {degrees:.3f}" for hz, db, degrees in rows), ""])


def format_distortion(response: MeasuredResponse) -> str:
    """Return comma-separated values. A cell is empty where a harmonic is out of band or lost in noise."""
    headings = ["Frequency (Hz)", "THD (%)", *(f"Harmonic {order} (dBc)" for order in HARMONICS)]
    rows = zip(response.frequencies_hz, response.distortion_percent, *response.harmonics_db, strict=True)
    lines = (",".join(f"{value:.6g}".replace("nan", "") for value in row) for row in rows)
    return "\n".join([",".join(headings), *lines, ""])


def write_response(response: MeasuredResponse, path: PathName) -> None:
    """Write rows of Hz, dB and degrees, as FRD files have. Comments list the ranges lost in noise."""
    write_file(path, format_response(response))


def write_impulse_response(measurement: Measurement, path: PathName) -> None:
    format = AudioFormat(sample_rate_hz=measurement.sample_rate_hz, channels=1, encoding="FLOAT")
    with open_audio_writer(path, format, metadata=[make_tag_item("software", _MEASUREMENT_TAG)]) as writer:
        writer.write(measurement.impulse_response)
