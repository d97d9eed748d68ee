"""Plucked strings and tubes: their tuning, a polyphonic instrument, and scores for it to play.

Numba is loaded when the first `Synthesizer` is made.
"""

from dspcore.io.score import Note, Score
from dspcore.pitch import key_pitch_hz, note_name, parse_note
from dspcore.strings.player import Player
from dspcore.strings.render import render_score
from dspcore.strings.synthesizer import Synthesizer
from dspcore.strings.tone import PRESETS, Instrument, Model, Tone
from dspcore.strings.tuner import Tuner
from dspcore.strings.tuning import Loop, tune

__all__ = [
    "PRESETS",
    "Instrument",
    "Loop",
    "Model",
    "Note",
    "Player",
    "Score",
    "Synthesizer",
    "Tone",
    "Tuner",
    "key_pitch_hz",
    "note_name",
    "parse_note",
    "render_score",
    "tune",
]
