"""The records of a design file, in the current version: their keys, and their conversion to and from JSON.

A key belongs to the file format and an attribute to the code. To rename an attribute, write its entry as
`key=attribute`. To change a key or its meaning, add a version to `design_migrations`.
"""

import inspect
import types
from dataclasses import MISSING, fields
from functools import cache
from typing import Any, get_args, get_origin, get_type_hints

import msgspec

from dspcore.curves.curve_spec import CurveSpec
from dspcore.curves.response_curve import ResponseCurve
from dspcore.datapath.target import Target
from dspcore.design.channels import ChannelSpec
from dspcore.design.driver import Driver
from dspcore.design.fitted import Fitted, FittedSections
from dspcore.design.mask import Mask, MaskBand, ToleranceMask
from dspcore.design.multiband import MultibandMask
from dspcore.design.spec import Spec
from dspcore.errors import SpecError
from dspcore.filters import AllpassHalfband, Biquad, Cic, DelayLine, Fir, PolyphaseFir, Stage
from dspcore.recipes.registry import RECIPES
from dspcore.special.root import Root

_RECIPE_KEYS = {
    "allpass": "delay_samples coefficients frequency_hz",
    "analog": "numerator denominator scale_hz prewarp_hz match_magnitude",
    "bandpass": "frequency_hz q",
    "comb": "delay_samples feedback radius inverted normalized",
    "critically-damped": "frequency_hz time_constant_seconds unity_dc order",
    "curve-fir": "curve taps phase",
    "dc-blocker": "frequency_hz",
    "delay": "time_seconds samples distance_meters whole_samples",
    "delay-equalizer": "order spread_samples band_hz earlier_hz earlier_delay_samples",
    "differentiator": "pass_hz length stop_hz per_second",
    "emphasis": "time_constant_seconds shelf_seconds pre_emphasis",
    "fir-mask": "mask method length phase transitions",
    "fir-window": "window band length cutoff_hz attenuation_db phase beta unity_dc",
    "gain": "gain_db inverted",
    "goertzel": "frequency_hz block_samples",
    "halfband": "pass_hz attenuation_db length",
    "high-shelf": "frequency_hz q gain_db",
    "highpass": "frequency_hz q",
    "hilbert": "edge_hz ripple_db length",
    "hum": "frequency_hz harmonics width_hz odd_only aliases",
    "imported": "stages made_for_hz gain_db mask source reading quantized",
    "inverse-comb": "delay_samples",
    "low-shelf": "frequency_hz q gain_db",
    "lowpass": "frequency_hz q",
    "mask": "family mask margin",
    "moving-average": "length unity_dc",
    "notch": "frequency_hz q depth_db",
    "order": "family band order cutoff_hz ripple_db attenuation_db unity_dc",
    "peak": "frequency_hz q gain_db",
    "plucked-string": "delay_samples radius allpass",
    "pole-zero": "zeros poles gain_db inverted delay_samples mask",
    "raised-cosine": "samples_per_symbol rolloff span_symbols scale",
    "resampler": "output_rate_hz pass_hz stop_hz ripple_db attenuation_db nonlinear_phase cic plan",
    "resonator": "frequency_hz radius normalized",
    "root-raised-cosine": "samples_per_symbol rolloff span_symbols scale",
    "separator": "delay_samples feedback radius reject_delay_samples",
    "smoother": "frequency_hz time_constant_seconds unity_dc",
    "standard": "curve",
    "tuned-allpass": "frequency_hz q",
}

RECORD_KEYS: dict[type, str] = {
    **{recipe: _RECIPE_KEYS[kind] for kind, recipe in RECIPES.items()},
    AllpassHalfband: "up down branches",
    Biquad: "b0 b1 b2 a1 a2",
    ChannelSpec: "channel spec",
    Cic: "up down order=section_count delay",
    CurveSpec: "curve correct target smoothing_octaves range_hz max_boost_db tolerance_db rms_tolerance_db",
    DelayLine: "delay_samples feedforward feedback allpass gain",
    Driver: "channel name frequencies_hz gains_db phases_degrees",
    Fir: "taps",
    Fitted: "stages segments channels",
    FittedSections: "sections members gains unity_dc table",
    Mask: "band pass_hz stop_hz ripple_db attenuation_db unity_dc",
    MaskBand: "kind low_hz high_hz limit_db",
    MultibandMask: "bands unity_dc",
    PolyphaseFir: "up down taps",
    ResponseCurve: "frequencies_hz gains_db name",
    Root: "radius cycles paired",
    Target: "structure arithmetic scaling section_order coefficient_bits data_bits scale_taps auto_structure",
}

_KINDS: dict[type, str] = {
    Biquad: "biquad",
    DelayLine: "delay-line",
    Fir: "fir",
    PolyphaseFir: "polyphase-fir",
    AllpassHalfband: "allpass-halfband",
    Cic: "cic",
    FittedSections: "sections",
    Mask: "mask",
    MultibandMask: "multiband",
    CurveSpec: "curve",
}
"""The value of the `kind` key, where a field accepts several types of stage or spec."""


def encode_value(value: Any, annotation: Any) -> Any:
    """The JSON form of `value`, which has the type `annotation`."""
    annotation = _strip_optional(annotation)
    record_type: type = type(value)
    if record_type in RECORD_KEYS:
        attributes = _get_attributes(record_type).items()
        record = {key: encode_value(getattr(value, name), hint) for key, (name, hint) in attributes}
        return {"kind": _KINDS[record_type], **record} if _get_kinds(annotation) else record
    if value is not None and (item_type := _get_record_item_type(annotation)):
        return [encode_value(item, item_type) for item in value]
    # A recipe may hold NumPy scalars.
    return msgspec.to_builtins(value, enc_hook=lambda scalar: scalar.item())


def decode_value(content: object, annotation: Any, path: str) -> Any:
    """The value of type `annotation` that `content` encodes. A `SpecError` names `path`."""
    required_type = _strip_optional(annotation)
    if content is None and required_type is not annotation:
        return None
    if required_type in RECORD_KEYS or _get_kinds(required_type):
        return _decode_record(_convert(content, dict[str, Any], path), required_type, path)
    if item_type := _get_record_item_type(required_type):
        items = enumerate(_convert(content, list[Any], path))
        return tuple(decode_value(item, item_type, f"{path}[{index}]") for index, item in items)
    return _convert(content, required_type, path)


def _decode_record(record: dict[str, Any], record_type: Any, path: str) -> Any:
    if kinds := _get_kinds(record_type):
        record = dict(record)
        if (kind := str(record.pop("kind", "mask" if record_type is ToleranceMask else None))) not in kinds:
            raise SpecError(f"`{path}.kind` must be one of {', '.join(kinds)}, got {kind!r}.")
        record_type = kinds[kind]
    attributes = _get_attributes(record_type)
    # A misspelt key would otherwise fall back to its default.
    if unknown_keys := record.keys() - attributes.keys():
        raise SpecError(f"`{path}` has no key {min(unknown_keys)!r}. Its keys are {', '.join(attributes)}.")
    required = {
        field.name for field in fields(record_type) if field.default is field.default_factory is MISSING
    }
    arguments = {}
    for key, (name, hint) in attributes.items():
        if key in record:
            arguments[name] = decode_value(record[key], hint, f"{path}.{key}")
        elif name in required:
            raise SpecError(f"`{path}.{key}` is missing.")
    return record_type(**arguments)


def _convert[Value](content: object, value_type: type[Value], path: str) -> Value:
    try:
        return msgspec.convert(content, value_type)
    except msgspec.ValidationError as error:
        raise SpecError(f"`{path}`: {error}.") from error


@cache
def _get_attributes(record_type: type) -> dict[str, tuple[str, Any]]:
    """The name and the type of the attribute that each key holds."""
    hints = get_type_hints(record_type)
    entries = (entry.partition("=") for entry in RECORD_KEYS[record_type].split())
    return {key: (name or key, hints[name or key]) for key, _, name in entries}


@cache
def _get_kinds(annotation: Any) -> dict[str, type]:
    """The record types that implement an abstract stage or spec type. Empty for any other type."""
    options = get_args(annotation) if isinstance(annotation, types.UnionType) else (annotation,)
    if not any(inspect.isabstract(option) and issubclass(option, Stage | Spec) for option in options):
        return {}
    return {kind: record_type for record_type, kind in _KINDS.items() if issubclass(record_type, annotation)}


def _get_record_item_type(annotation: Any) -> Any:
    """The item type of a tuple of records, or None."""
    item_type = get_args(annotation)[0] if get_origin(annotation) is tuple else None
    return item_type if item_type in RECORD_KEYS or _get_kinds(item_type) else None


def _strip_optional(annotation: Any) -> Any:
    if isinstance(annotation, types.UnionType) and types.NoneType in get_args(annotation):
        (annotation,) = set(get_args(annotation)) - {types.NoneType}
    return annotation
