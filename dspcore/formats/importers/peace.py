"""Presets of Peace, a front end that converts its sliders to Equalizer APO's commands."""

import configparser
import re
from collections.abc import Mapping

from dspcore.errors import DspError
from dspcore.formats.importers.bands import Part, make_butterworth, make_linkwitz_riley
from dspcore.formats.importers.configuration import select_channel_steps, validate_channel_count
from dspcore.formats.importers.context import (
    ImportContext,
    locate_errors,
    make_unsupported_error,
    quote_excerpt,
    validate_part_count,
    validate_token_count,
)
from dspcore.formats.importers.equalizer_apo import build_apo_band, normalize_channel_name
from dspcore.formats.importers.numbers import parse_real
from dspcore.formats.importers.result import WarningCode
from dspcore.special.equalizers import Gain

TITLE = "Peace preset"

_TYPES = {
    0: ("PK", "q"),
    1: ("LPQ", "q"),
    2: ("HPQ", "q"),
    3: ("BP", "q"),
    4: ("LS", ""),
    5: ("HS", ""),
    6: ("NO", "q"),
    7: ("AP", "q"),
    8: ("LSC", "slope"),
    9: ("HSC", "slope"),
    14: ("LSC", "q"),
    15: ("HSC", "q"),
}
"""Maps a slider's filter number to APO's type, and to the APO setting that its quality sets."""
_CROSSOVERS = {10: "lowpass", 11: "highpass", 12: "lowpass", 13: "highpass"}
"""Butterworth and then Linkwitz-Riley, whose quality is their order."""
_TYPES_WITH_GAIN = (0, 4, 5, 8, 9, 14, 15)
_EFFECT = re.compile(r"bass|treble|echo|reverb|crossfeed|widen|upmix|downmix|delay|balance|graphic|mute")

_Sections = Mapping[str, Mapping[str, str]]


def can_read(text: str) -> bool:
    return bool(re.search(r"(?im)^ ?\[Frequencies\d?\]\s{1,20}Frequency\d", text))


def read(text: str, context: ImportContext) -> list[Part]:
    validate_token_count(text.count("\n"))
    parser = configparser.ConfigParser(
        interpolation=None, strict=False, allow_no_value=True, inline_comment_prefixes=("#", ";")
    )
    try:
        parser.read_string("[Title]\n" + "\n".join(line.strip() for line in text.split("\n")))
    except configparser.Error as error:
        raise DspError("The file has a line that is neither a [section] nor a name=value.") from error
    sections = {
        name.lower(): {k: (v or "").strip('"') for k, v in parser[name].items()} for name in parser.sections()
    }
    general, speakers = sections.get("general", {}), sections.get("speakers", {})
    # Each group of speakers has its own sliders, in sections whose names end in its number. Group 0 is all.
    groups = {"": ["ALL"]}
    for key, names in speakers.items():
        if match := re.fullmatch(r"speakertargets(\d{1,2})", key):
            groups[match[1].lstrip("0")] = [normalize_channel_name(name) for name in names.split()]
    sliders = {group: _parse_sliders(sections, group, context) for group in groups}
    named = [name for group, names in groups.items() if sliders[group] for name in names if name != "ALL"]
    validate_channel_count(len(set(named)))
    chains = {
        channel: [
            part for group, names in groups.items() if {"ALL", channel} & {*names} for part in sliders[group]
        ]
        for channel in dict.fromkeys(["L", "R", *named])
    }
    parts = select_channel_steps(chains, context, chains)
    effects = [key for key, value in general.items() if _EFFECT.search(key) and value.strip("0.")]
    effects = [key for key in effects if "frequency" not in key]
    effects += ["commands"] if any(sections.get("commands", {}).values()) else []
    if effects:
        context.warn(
            WarningCode.OMITTED,
            f"Only the sliders and the preamp are imported. Omitted: {quote_excerpt(', '.join(effects))}.",
        )
    return parts


def _parse_sliders(sections: _Sections, group: str, context: ImportContext) -> list[Part]:
    def get_value(section: str, key: str, default: float) -> float:
        return parse_real(sections.get(section, {}).get(key) or str(default))

    preamp_db = get_value("general", f"preamp{group}", 0)
    parts: list[Part] = [Gain(gain_db=preamp_db)] if preamp_db else []
    for key in sections.get(f"frequencies{group}", {}):
        slider = key.removeprefix("frequency")
        with locate_errors(f"Slider {slider[:20]}"):
            kind = int(min(max(get_value(f"filters{group}", f"filter{slider}", 0), -1), 1000))
            gain_db = get_value(f"gains{group}", f"gain{slider}", 0)
            if get_value(f"disabled{group}", f"disabled{slider}", 0) or (
                kind in _TYPES_WITH_GAIN and not gain_db
            ):
                continue
            frequency_hz = get_value(f"frequencies{group}", key, 0)
            quality = get_value(f"qualities{group}", f"quality{slider}", 0)
            parts += _build_slider_parts(kind, frequency_hz, gain_db, quality, context)
        validate_part_count(len(parts))
    return parts


def _build_slider_parts(
    kind: int, frequency_hz: float, gain_db: float, quality: float, context: ImportContext
) -> list[Part]:
    if kind in _CROSSOVERS:
        request = _CROSSOVERS[kind], min(quality, 1000), frequency_hz, context.get_rate_hz()
        return [make_butterworth(*request)] if kind < 12 else make_linkwitz_riley(*request)
    if kind not in _TYPES:
        raise make_unsupported_error("filter type", str(kind), "Import the peace.txt that Peace writes.")
    name, width = _TYPES[kind]
    return [build_apo_band(name, frequency_hz, {"gain": gain_db, width: quality}, context)]
