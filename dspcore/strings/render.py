"""Renders a score to an audio file."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from dspcore.arrays import Floats
from dspcore.errors import SpecError
from dspcore.filesystem import PathName
from dspcore.io.audio.format import AudioFormat
from dspcore.io.audio.writer import open_audio_writer
from dspcore.io.score import MAX_SCORE_DURATION_S, Score
from dspcore.pitch import KEYS
from dspcore.processing.processor import Processor
from dspcore.progress import Progress, ignore_progress
from dspcore.strings.player import Player
from dspcore.strings.synthesizer import Synthesizer
from dspcore.strings.tone import PRESETS, Tone
from dspcore.validation import validate_range

_CEILING = 10 ** (-1 / 20)
"""1 dB of headroom for intersample peaks."""

_BLOCK_FRAMES = 8192
_FADE_OUT_S = 0.005
"""A note that the end of the file truncates must not click."""


def render_score(
    score: Score,
    path: PathName,
    tone: Tone = PRESETS["steel"],
    *,
    sample_rate_hz: float = 48_000,
    duration_s: float | None = None,
    seed: int = 0,
    effect: Processor | None = None,
    progress: Progress = ignore_progress,
) -> float:
    """Write a score as mono sound in 24 bits. Every key has a voice, so none is stolen.

    Args:
        score: The notes. Those too high for the rate are left out.
        path: The file. Its suffix chooses the format.
        tone: The instrument's settings.
        sample_rate_hz: From 8 to 384 kHz.
        duration_s: From 0.01 s to 4 hours. None runs until the last note has died.
        seed: For the noise in each pluck.
        effect: A processor to run the sound through. It is reset first.
        progress: Called with the fraction done. It may raise `CancelledError` to stop.

    Returns:
        The gain in dB, 0 or less, by which the whole file was attenuated to peak below -1 dBFS.

    Raises:
        SpecError: If an argument is out of range or of the wrong type, or the effect is unstable.
        FileError: If the file cannot be written.
    """
    player = Player(score, Synthesizer(tone, sample_rate_hz=sample_rate_hz, voices=len(KEYS), seed=seed))
    if effect is not None and not hasattr(effect, "process"):
        raise SpecError(
            f"`effect` must be a processor, got {type(effect).__name__}. "
            "Make one with make_processor(filter).",
            "effect",
        )
    if duration_s is None:
        duration_s = score.duration_s + 1.25 * min(tone.decay_s, tone.release_s)
    else:
        check_duration(duration_s)
    frames = round(duration_s * sample_rate_hz)

    def generate_blocks() -> Iterator[Floats]:
        player.reset()
        if effect:
            effect.reset()
        for start in range(0, frames, _BLOCK_FRAMES):
            block = player.generate(min(_BLOCK_FRAMES, frames - start))
            yield effect.process(block) if effect else block

    return write_unclipped(
        path, generate_blocks, frames=frames, sample_rate_hz=sample_rate_hz, progress=progress
    )


def check_duration(duration_s: float) -> None:
    validate_range(duration_s, 0.01, MAX_SCORE_DURATION_S, "duration_s", "length", "s")


def write_unclipped(
    path: PathName,
    generate_blocks: Callable[[], Iterator[Floats]],
    *,
    frames: int,
    sample_rate_hz: float,
    progress: Progress = ignore_progress,
) -> float:
    """Write in 24 bits, attenuated as a whole if it would clip. Returns that gain in dB: 0 or less.

    `generate_blocks` is called twice, first to find the peak. Unlike a limiter, this preserves decays.
    """
    format = AudioFormat(sample_rate_hz=sample_rate_hz, channels=1, encoding="PCM_24")
    fade_frames = _FADE_OUT_S * sample_rate_hz
    with open_audio_writer(path, format, frames=frames) as writer:
        peak, scanned_frames = _CEILING, 0
        for block in generate_blocks():
            peak, scanned_frames = float(np.abs(block).max(initial=peak)), scanned_frames + len(block)
            if not math.isfinite(peak):
                raise SpecError("The filter makes the sound grow without bound. Use a stable one.", "effect")
            progress(0.4 * scanned_frames / frames)
        for block in generate_blocks():
            remaining_frames = frames - writer.frames
            if remaining_frames - len(block) < fade_frames:
                fraction = np.minimum((remaining_frames - 1 - np.arange(len(block))) / fade_frames, 1)
                block = block * np.sin(np.pi / 2 * fraction) ** 2
            writer.write(block * (_CEILING / peak))
            progress(0.4 + 0.6 * writer.frames / frames)
    return 20 * math.log10(_CEILING / peak)
