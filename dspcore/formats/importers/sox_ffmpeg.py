"""Chains of biquads and FIR filters in SoX's effect arguments and FFmpeg's filter graphs."""

import re

import numpy as np

from dspcore.errors import DspError
from dspcore.filters import Stage
from dspcore.formats.importers.bands import db_to_ratio
from dspcore.formats.importers.context import ImportContext, make_unsupported_error, validate_part_count
from dspcore.formats.importers.numbers import parse_real
from dspcore.formats.importers.plausibility import Ratio
from dspcore.formats.importers.result import Topic
from dspcore.formats.importers.transfer_functions import build_fir_stages, build_series_stages
from dspcore.io.errors import ContentError, ErrorCode
from dspcore.units import format_count

TITLE = "SoX or FFmpeg effects"

_SOX = re.compile(r"(?<![\w=])(?:biquad|(?<![^\n ])fir)(?:[\s\\]{1,40}[-+]?[\d.][\d.,eE+-]{0,40}){3}")
_FFMPEG = re.compile(r"\bbiquad=[ab][012]=|\baiir=(?:z|zeros)=")
_FFMPEG_LIST = re.compile(r"(?<=[=:])(?:z|zeros|p|poles)=[-+.\deE ]++(?=:)")
_SOX_DELAY_COMPENSATION = re.compile(r"\bpad \d{1,9}s (?=fir )| trim 0 -\d{1,9}s\b")
"""SoX's fir removes the delay of its middle tap, and these restore it. The imported taps keep that delay."""
_SOX_EFFECT = re.compile(
    r"gain|vol|biquad|fir|(?:low|high|band|all)pass|bandreject|band|bass|treble|equalizer|sinc"
)
_COEFFICIENT_NAMES = ("b0", "b1", "b2", "a0", "a1", "a2")
_IGNORED_OPTIONS = ("precision", "r", "transform", "a", "blocksize", "b")


def can_read(text: str) -> bool:
    return bool(_FFMPEG.search(text) or _SOX.search(text))


def read(text: str, context: ImportContext) -> list[Stage]:
    text = re.sub(r"(?m)^[ \t]*#.*|\\(?=\n)", "", text)
    is_ffmpeg = bool(_FFMPEG.search(text))
    context.summary[Topic.FORMAT] = "an FFmpeg filter graph" if is_ffmpeg else "SoX effects"
    ratios = _parse_ffmpeg_graph(text) if is_ffmpeg else _parse_sox_effects(text)
    counts = [format_count(len(b), "tap") for b, a in ratios if len(a) == 1 < len(b)][:8]
    if sections := sum(len(a) > 1 for _, a in ratios):
        counts.insert(0, f"{format_count(sections, 'section')} of b0 b1 b2 a0 a1 a2")
    context.summary[Topic.LAYOUT] = " and ".join(counts) or "a gain"
    if any(len(b) == 1 for b, _ in ratios):
        context.resolve_gain("the volume effect, multiplied in")
    validate_part_count(len(ratios))
    taps = [
        stage for b, a in ratios if len(a) == 1 < len(b) for stage in build_fir_stages(np.array(b) / a[0])
    ]
    others = [(b, a) for b, a in ratios if not len(a) == 1 < len(b)]
    return [*(build_series_stages(others, context, sign="standard") if others else []), *taps]


def _parse_sox_effects(text: str) -> list[Ratio]:
    effects: list[tuple[int, list[str]]] = []
    for line_number, line in enumerate(_SOX_DELAY_COMPENSATION.sub("", text).split("\n"), 1):
        for word in line.replace('"', " ").split():
            # Words before the first effect are the command's name, options and files.
            if _SOX_EFFECT.fullmatch(word) or (effects and word.isalpha() and word.lower() != "db"):
                effects.append((line_number, [word]))
            elif effects:
                effects[-1][1].append(word)
    ratios: list[Ratio] = []
    for line_number, (name, *words) in effects:
        if name == "biquad" and len(words) == 6:
            values = [parse_real(word, line_number) for word in words]
            ratios.append((values[:3], values[3:]))
        elif name == "fir":
            ratios.append(([parse_real(word, line_number) for word in words] or [0.0], [1.0]))
        elif name == "biquad":
            raise ContentError(
                ErrorCode.SYNTAX, f"biquad takes 6 values, got {len(words)}.", line=line_number
            )
        elif name in ("gain", "vol"):
            ratios.append(_parse_gain("".join(words) + "dB" * (name == "gain"), line_number))
        else:
            raise make_unsupported_error("effect", name, "Only biquad, fir, gain and vol are supported.")
    return ratios


def _parse_ffmpeg_graph(text: str) -> list[Ratio]:
    text = _FFMPEG_LIST.sub(lambda match: "_".join(match[0].split()), text)
    graph = next((fragment for fragment in re.split(r"[\"']", text) if _FFMPEG.search(fragment)), "")
    graph = next(
        (fragment for fragment in re.sub(r",\s+", ",", graph).split() if _FFMPEG.search(fragment)), ""
    )
    if len(_FFMPEG.findall(graph)) < len(_FFMPEG.findall(text)):
        raise DspError("The file holds more than one filter graph. Import one of them.")
    ratios: list[Ratio] = []
    for step in filter(None, graph.split(",")):
        name, _, settings = step.partition("=")
        if name == "biquad":
            values = dict.fromkeys(_COEFFICIENT_NAMES, 0.0) | {"a0": 1.0}
            for key, _, value in (setting.partition("=") for setting in settings.split(":")):
                if key in values:
                    values[key] = parse_real(value, 1)
                elif key not in _IGNORED_OPTIONS:
                    raise make_unsupported_error("biquad option", key, "Remove it.")
            row = list(values.values())
            ratios.append((row[:3], row[3:]))
        elif name == "aiir":
            ratios.append(_parse_aiir(settings))
        elif name == "volume":
            ratios.append(_parse_gain(settings.removeprefix("volume="), 1))
        elif name != "aformat":
            raise make_unsupported_error("filter", name, "Only biquad, aiir and volume are supported.")
    return ratios


def _parse_aiir(settings: str) -> Ratio:
    """FFmpeg's aiir, with one list of coefficients for all channels."""
    names = {"zeros": "z", "poles": "p", "gains": "k", "format": "f", "normalize": "n", "process": "r"}
    pairs = (setting.partition("=") for setting in settings.split(":"))
    options = {names.get(key, key): value for key, _, value in pairs}
    if (
        options.get("f") != "tf"
        or options.get("n") not in ("0", "false")
        or options.keys() - {*names.values(), "e"}
    ):
        raise DspError(
            "aiir can be imported only with f=tf and n=0, and with z, p and k as its other settings."
        )
    b, a, k = ([parse_real(word) for word in options.get(key, "1").split("_")] for key in "zpk")
    if not a[0]:
        raise DspError("The denominator's first coefficient, a0, must not be 0.")
    return [value * k[0] for value in b], a


def _parse_gain(text: str, line_number: int) -> Ratio:
    value = parse_real(text.lower().removesuffix("db"), line_number)
    return [db_to_ratio(value) if text.lower().endswith("db") else value], [1.0]
