"""An impulse response in an audio file, whose samples are the taps of an FIR filter."""

from pathlib import Path

from dspcore.arrays import Floats
from dspcore.errors import DspError, FileError
from dspcore.filters import Stage
from dspcore.filters.fir import MAX_TAP_COUNT
from dspcore.formats.importers.context import ImportContext, validate_count
from dspcore.formats.importers.result import Topic, WarningCode
from dspcore.formats.importers.transfer_functions import build_fir_stages
from dspcore.units import format_count, format_frequency

_MAX_CHANNEL_COUNT = 64
_SIGNATURES = (b"RIFF", b"RIFX", b"RF64", b"riff", b".snd", b"fLaC", b"OggS", b"caff", b"ID3\x03", b"ID3\x04")


def can_read(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            start = file.read(12)
    except OSError:
        return False
    is_aiff = start.startswith(b"FORM") and start[8:11] == b"AIF"
    return start.startswith(_SIGNATURES) or is_aiff or path.suffix.lower() == ".mp3"


def read(path: Path, context: ImportContext) -> list[Stage]:
    context.summary[Topic.FORMAT] = "an impulse response in an audio file"
    samples, context.stated_rate_hz = _read_samples(path, context)
    channel = 0
    if (samples != samples[:, :1]).any() or "pick" in context.options.answers:
        options = {str(number): f"Channel {number}" for number in range(1, samples.shape[1] + 1)}
        channel = int(context.choose("pick", "Channel", options, None, "The file's channels differ.")) - 1
        context.summary[Topic.CHANNEL] = str(channel + 1)
    context.summary[Topic.LAYOUT] = format_count(len(samples), "tap")
    context.summary[Topic.SCALE] = "a full-scale sample is 1"
    return build_fir_stages(samples[:, channel])


def read_convolution_stages(path: Path, channel: int, context: ImportContext) -> list[Stage]:
    """Read a configuration's impulse response. `channel` counts from 0, modulo the channel count."""
    samples, rate_hz = _read_samples(path, context)
    if rate_hz != context.get_rate_hz():
        context.warn(
            WarningCode.RATE_MISMATCH,
            f"{path.name} is sampled at {format_frequency(rate_hz)}, but its taps are used unchanged at "
            f"{format_frequency(context.get_rate_hz())}.",
        )
    return build_fir_stages(samples[:, channel % samples.shape[1]])


def _read_samples(path: Path, context: ImportContext) -> tuple[Floats, float]:
    from dspcore.io.audio.reader import AudioReader

    try:
        with AudioReader(path) as audio:
            validate_count(audio.frames, MAX_TAP_COUNT, "samples for an impulse response")
            validate_count(audio.channels, _MAX_CHANNEL_COUNT, "channels for an impulse response")
            if not audio.frames:
                raise DspError("The impulse response has no samples.")
            samples = audio.read(audio.frames)
            for note in audio.notes:
                context.warn(WarningCode.APPROXIMATED, note)
            if audio.format.is_lossy:
                context.warn(
                    WarningCode.APPROXIMATED,
                    "Lossy compression changes an impulse response. Use WAV or FLAC.",
                )
            return samples, audio.sample_rate_hz
    except FileError as error:
        raise DspError(f"The file {error.cause}") from error
