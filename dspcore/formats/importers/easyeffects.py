"""The equalizers of an EasyEffects or PulseEffects preset, which are those of the LSP plug-ins."""

import math
import re
from collections.abc import Iterator
from typing import Any

from dspcore.errors import DspError
from dspcore.formats.importers.bands import SHAPES_WITH_GAIN, Part, build_band, db_to_ratio
from dspcore.formats.importers.configuration import select_channel_steps
from dspcore.formats.importers.context import (
    ImportContext,
    locate_errors,
    make_unsupported_error,
    validate_part_count,
)
from dspcore.formats.importers.json_file import load_json
from dspcore.formats.importers.numbers import as_list, as_mapping, get_setting
from dspcore.formats.importers.result import WarningCode
from dspcore.special.equalizers import Gain
from dspcore.validation import validate_range

TITLE = "EasyEffects preset"

_SHAPES = {
    "Bell": "peak",
    "Lo-shelf": "low shelf",
    "Hi-shelf": "high shelf",
    "Lo-pass": "lowpass",
    "Hi-pass": "highpass",
    "Notch": "notch",
    "Allpass": "allpass",
    "Bandpass": "bandpass",
}
_RLC_SHAPES = (*SHAPES_WITH_GAIN, "lowpass", "highpass")


def can_read(text: str) -> bool:
    return bool(re.search(r'"(?:plugins_order|band0)" *:', text))


def read(text: str, context: ImportContext) -> Iterator[Part]:
    content = as_mapping(load_json(text))
    plugins = as_mapping(content.get("output") or content.get("input"))
    names = [str(name) for name in as_list(plugins.get("plugins_order", list(plugins)))]
    active = [name for name in names if _is_enabled(as_mapping(plugins.get(name)))]
    validate_part_count(len(active))
    equalizers = [as_mapping(plugins[name]) for name in active if name.partition("#")[0] == "equalizer"]
    if not equalizers:
        raise DspError("The preset has no enabled equalizer.")
    if others := [name[:40] for name in active if name.partition("#")[0] != "equalizer"]:
        context.warn(
            WarningCode.OMITTED, f"Only the equalizer is imported. Omitted: {', '.join(others[:12])}."
        )
    chains = {
        channel: [band for equalizer in equalizers for band in _list_active_bands(equalizer, side)]
        for channel, side in (("L", "left"), ("R", "right"))
    }
    for equalizer in equalizers:
        for key in ("input-gain", "output-gain"):
            yield Gain(gain_db=get_setting(equalizer, key, 0.0))
        if equalizer.get("mode", "IIR") != "IIR":
            context.warn(
                WarningCode.APPROXIMATED,
                "The equalizer runs in a linear-phase mode. The import has its gain, not its phase.",
            )
        if any(get_setting(equalizer, key, 0.0) for key in ("balance", "pitch-left", "pitch-right")):
            context.warn(WarningCode.OMITTED, "The equalizer's balance and pitch shift were omitted.")
    for number, band in enumerate(select_channel_steps(chains, context, chains), 1):
        with locate_errors(f"Band {number}"):
            yield from _parse_band(band, context)


def _is_enabled(plugin: dict[str, Any]) -> bool:
    """PulseEffects lists every plug-in, with its enabled flag under "state"."""
    return (
        bool(plugin) and not _is_set(plugin, "bypass") and ("state" not in plugin or _is_set(plugin, "state"))
    )


def _is_set(content: dict[str, Any], key: str) -> bool:
    return str(content.get(key)).lower() == "true"


def _list_active_bands(equalizer: dict[str, Any], side: str) -> list[dict[str, Any]]:
    entries = as_mapping(equalizer.get(side if _is_set(equalizer, "split-channels") else "left", equalizer))
    count = get_setting(equalizer, "num-bands", math.inf)
    numbered = {
        int(key[4:]): as_mapping(band) for key, band in entries.items() if re.fullmatch(r"band\d{1,4}", key)
    }
    bands = [band for number, band in sorted(numbered.items()) if number < count]
    audible = [band for band in bands if _is_set(band, "solo")] or bands
    return [band for band in audible if not _is_set(band, "mute") and band.get("type") != "Off"]


def _parse_band(band: dict[str, Any], context: ImportContext) -> list[Part]:
    kind, mode = str(band.get("type", "Bell")), str(band.get("mode", "RLC (BT)"))
    shape, gain_db = _SHAPES.get(kind, ""), get_setting(band, "gain", 0.0)
    q, count = get_setting(band, "q"), 1
    is_flat = shape in SHAPES_WITH_GAIN and not gain_db
    if shape in _RLC_SHAPES and (mode.startswith("RLC") or is_flat) and not mode.startswith("APO"):
        # The slope, x1 to x4, is the number of identical sections, among which the gain is divided.
        count = {"x2": 2, "x3": 3, "x4": 4}.get(str(band.get("slope")), 1)
        validate_range(q, 0, 1000, "q", "Q")
        gain_db /= count
        if shape == "peak":
            gain = db_to_ratio(gain_db)
            q = (1 + 2 * q / count) * math.sqrt(gain / (1 + gain * gain)) / 2
        else:
            q = (1 + q) / 2
        if mode.endswith("(MT)") and not is_flat:
            context.warn(
                WarningCode.APPROXIMATED,
                "Bands in the mode RLC (MT) were read as RLC (BT), which differs near Nyquist.",
            )
    elif not (shape and mode.startswith("APO")):
        raise make_unsupported_error("band type and mode", f"{kind}, {mode}", "Use the mode APO (DR).")
    frequency_hz, rate_hz = get_setting(band, "frequency"), context.get_rate_hz()
    if is_flat and frequency_hz >= rate_hz / 2:
        return []
    return [build_band(shape, frequency_hz, rate_hz, gain_db=gain_db, q=q)] * count
