"""CamillaDSP configurations, versions 1 to 4: each output channel's path through the pipeline."""

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dspcore.design.bilinear import AnalogSection, warp
from dspcore.errors import DspError
from dspcore.filesystem import read_bytes
from dspcore.filters import Biquad, Stage
from dspcore.formats.importers.bands import (
    Part,
    build_band,
    db_to_ratio,
    make_butterworth,
    make_delay_parts,
    make_gain_part,
    make_linkwitz_riley,
    make_linkwitz_transform,
)
from dspcore.formats.importers.configuration import (
    resolve_referenced_path,
    select_channel_steps,
    validate_channel_count,
)
from dspcore.formats.importers.context import (
    MAX_FILE_BYTES,
    ImportContext,
    locate_errors,
    make_undefined_error,
    make_unsupported_error,
    quote_excerpt,
    validate_part_count,
)
from dspcore.formats.importers.impulse_response import read_convolution_stages
from dspcore.formats.importers.numbers import as_list, as_mapping, as_number, get_setting
from dspcore.formats.importers.result import Diagnostic, WarningCode
from dspcore.formats.importers.safe_yaml import load_yaml
from dspcore.formats.importers.transfer_functions import (
    build_fir_stages,
    build_series_stages,
)
from dspcore.io.errors import ContentError, ErrorCode
from dspcore.io.text import decode_text
from dspcore.special.delay import Delay
from dspcore.validation import validate_frequency, validate_range

TITLE = "CamillaDSP configuration"

_SHAPES = {"Peaking": "peak", "Lowshelf": "low shelf", "Highshelf": "high shelf"} | {
    name: name.lower() for name in ("Lowpass", "Highpass", "Bandpass", "Notch", "Allpass")
}
_FIRST_ORDER = ("LowpassFO", "HighpassFO", "AllpassFO", "LowshelfFO", "HighshelfFO")
_CROSSOVER = re.compile(r"(Butterworth|LinkwitzRiley)(Lowpass|Highpass)")
_NOT_FIXED_FILTERS = ("Volume", "Loudness", "Dither", "Limiter", "Clipper")
_RAW_FORMATS = {"FLOAT64LE": "<f8", "F64LE": "<f8", "FLOAT32LE": "<f4", "F32LE": "<f4"}
_RAW_FORMATS |= {"S32LE": "<i4", "S16LE": "<i2"}
_SECONDS_PER_UNIT = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
_MIN_BAND_GAIN_DB = 0.001


class _PipelineStep(NamedTuple):
    """A filter's name, a mixer's gain, or an error that is raised if this channel is selected."""

    name: str | None = None
    gain: float = 1.0
    error: tuple[ErrorCode, str] | None = None
    warning: Diagnostic | None = None


def can_read(text: str) -> bool:
    has_filters = re.search(r"(?m)^filters:", text) or ('"filters"' in text and '"pipeline"' in text)
    return bool(has_filters and re.search(r"\btype\"? ?: *[\"']?[A-Z]", text))


def read(text: str, context: ImportContext) -> Iterator[Part]:
    content = as_mapping(load_yaml(text))
    filters, devices = as_mapping(content.get("filters")), as_mapping(content.get("devices"))
    context.stated_rate_hz = get_setting(devices, "samplerate", context.stated_rate_hz or 0) or None
    _replace_tokens(content, context)
    # A file with neither key is a fragment, to be merged into a configuration that has the pipeline.
    if "pipeline" in content or "capture" in devices:
        chains = _trace_output_channels(content)
        # A design cannot route one input to another output.
        names = [] if _has_routing(content) else [str(int(channel) + 1) for channel in chains]
        steps = select_channel_steps(chains, context, names)
        if filters and not steps:
            context.warn(
                WarningCode.OMITTED,
                "The pipeline applies none of the defined filters, so the signal passes unchanged.",
            )
    else:
        steps = [_PipelineStep(name) for name in filters]
        if len(steps) > 1:
            context.warn(
                WarningCode.AMBIGUOUS, "There is no pipeline, so all the filters were put in series."
            )
    for step in steps:
        if step.error:
            raise ContentError(*step.error)
        if step.warning:
            context.warn(*step.warning)
        if step.name is None:
            yield from [make_gain_part(step.gain)] if step.gain != 1 else []
        elif step.name not in filters:
            raise make_undefined_error("filter", step.name)
        else:
            with locate_errors(f"The filter {quote_excerpt(step.name)}"):
                yield from _parse_filter(step.name, as_mapping(filters[step.name]), context)


def _replace_tokens(content: dict[str, Any], context: ImportContext) -> None:
    """Substitute `$samplerate$` and `$channels$` in file names and in the pipeline's names, in place."""
    capture = as_mapping(content.get("devices")).get("capture")

    def substitute(value: object) -> object:
        if isinstance(value, str) and "$samplerate$" in value:
            value = value.replace("$samplerate$", f"{context.get_rate_hz():.0f}")
        if isinstance(value, str) and "$channels$" in value:
            value = value.replace("$channels$", f"{get_setting(capture, 'channels'):.0f}")
        return value

    parameters = [
        as_mapping(entry).get("parameters") for entry in as_mapping(content.get("filters")).values()
    ]
    entries: list[Any] = [*parameters, *as_list(content.get("pipeline"))]
    for entry in entries:
        for key in as_mapping(entry).keys() & {"filename", "name", "names"}:
            entry[key] = (
                list(map(substitute, entry[key])) if isinstance(entry[key], list) else substitute(entry[key])
            )


def _trace_output_channels(content: dict[str, Any]) -> dict[str, list[_PipelineStep]]:
    pipeline = [
        step for step in map(as_mapping, as_list(content.get("pipeline"))) if not step.get("bypassed")
    ]
    validate_part_count(len(pipeline))
    count = get_setting(as_mapping(content.get("devices")).get("capture"), "channels", 0)
    if not count:
        count = 1 + max(
            (1, *(channel for step in pipeline for channel in _get_selected_channels(step) or ()))
        )
    validate_channel_count(count)
    chains: list[list[_PipelineStep]] = [[] for _ in range(int(count))]
    for step in pipeline:
        kind, name = step.get("type"), str(step.get("name"))
        if kind == "Mixer":
            chains = _apply_mixer(chains, name, as_mapping(as_mapping(content.get("mixers")).get(name)))
        elif kind == "Processor":
            warning = f"The processor {quote_excerpt(name)} is not a fixed filter, and was omitted."
            chains = [
                [*chain, _PipelineStep(warning=Diagnostic(WarningCode.OMITTED, warning))] for chain in chains
            ]
        elif kind == "Filter":
            selected = _get_selected_channels(step)
            for channel in range(len(chains)) if selected is None else selected:
                _get_channel(chains, channel).extend(
                    _PipelineStep(str(name)) for name in as_list(step.get("names"))
                )
                validate_part_count(len(chains[channel]))
        else:
            raise make_unsupported_error("pipeline step type", str(kind))
    return {str(channel): chain for channel, chain in enumerate(chains)}


def _has_routing(content: dict[str, Any]) -> bool:
    steps = map(as_mapping, as_list(content.get("pipeline")))
    return any(step.get("type") == "Mixer" and not step.get("bypassed") for step in steps)


def _get_selected_channels(step: dict[str, Any]) -> list[int] | None:
    """An empty list selects no channel, and a missing one all."""
    channels = step.get("channels", step.get("channel"))
    return None if channels is None else [int(as_number(channel, "channel")) for channel in as_list(channels)]


def _get_channel(chains: list[list[Any]], channel: float) -> list[Any]:
    if not 0 <= channel < len(chains):
        raise DspError(f"The pipeline uses channel {channel:g}, but the channel count is {len(chains)}.")
    return chains[int(channel)]


def _apply_mixer(
    chains: list[list[_PipelineStep]], name: str, mixer: dict[str, Any]
) -> list[list[_PipelineStep]]:
    if not mixer:
        raise make_undefined_error("mixer", name)
    count = get_setting(mixer.get("channels"), "out")
    validate_channel_count(count)
    sources_by_output: list[list[Any]] = [[] for _ in range(int(count))]
    for mapping in map(as_mapping, as_list(mixer.get("mapping"))):
        if not mapping.get("mute"):
            sources = [
                source
                for source in map(as_mapping, as_list(mapping.get("sources")))
                if not source.get("mute")
            ]
            _get_channel(sources_by_output, get_setting(mapping, "dest")).extend(sources)
    return [
        _mix_sources(chains, sources, f"The mixer {quote_excerpt(name)}") for sources in sources_by_output
    ]


def _mix_sources(chains: list[list[_PipelineStep]], sources: list[Any], label: str) -> list[_PipelineStep]:
    inputs = [_get_channel(chains, get_setting(source, "channel")) for source in sources]
    gain = sum(map(_parse_gain_ratio, sources))
    if not inputs:
        return [_PipelineStep(error=(ErrorCode.MISSING, f"{label} has no source for this channel."))]
    if any(chain != inputs[0] for chain in inputs):
        message = f"{label} sums channels with different filters. Only filters in series can be imported."
        return [_PipelineStep(error=(ErrorCode.NOT_SERIES, message))]
    if len(inputs) > 1:
        message = f"{label} sums channels. The import is the response to the same signal on all of them."
        return [*inputs[0], _PipelineStep(gain=gain, warning=Diagnostic(WarningCode.AMBIGUOUS, message))]
    return [*inputs[0], *([_PipelineStep(gain=gain)] if gain != 1 else [])]


def _parse_gain_ratio(parameters: dict[str, Any]) -> float:
    is_linear = parameters.get("scale") == "linear"
    gain = (
        get_setting(parameters, "gain", 1.0)
        if is_linear
        else db_to_ratio(get_setting(parameters, "gain", 0.0))
    )
    return 0.0 if parameters.get("mute") else -gain if parameters.get("inverted") else gain


def _parse_filter(name: str, entry: dict[str, Any], context: ImportContext) -> list[Part]:
    parameters, kind = as_mapping(entry.get("parameters")), str(entry.get("type"))
    if kind == "Biquad":
        return [*_parse_biquad(parameters, context)]
    if kind == "BiquadCombo":
        return _parse_biquad_combo(parameters, context.get_rate_hz())
    if kind == "Conv":
        return [*_parse_convolution(parameters, context)]
    if kind == "Gain":
        return [make_gain_part(_parse_gain_ratio(parameters))]
    if kind == "Delay":
        unit = str(parameters.get("unit") or parameters.get("delay_unit") or "ms")
        if unit not in (*_SECONDS_PER_UNIT, "mm", "samples"):
            raise make_unsupported_error("unit", unit)
        value, rate_hz = get_setting(parameters, "delay"), context.get_rate_hz()
        delay = Delay(
            time_seconds=value * _SECONDS_PER_UNIT[unit] if unit in _SECONDS_PER_UNIT else None,
            samples=value if unit == "samples" else None,
            distance_meters=value / 1000 if unit == "mm" else None,
            whole_samples=not parameters.get("subsample"),
        )
        if delay.compute_nominal_delay_samples(rate_hz) % 1:
            context.warn(
                WarningCode.APPROXIMATED,
                f"For the fraction of a sample in {quote_excerpt(name)}, CamillaDSP uses another allpass.",
            )
        return make_delay_parts(delay, rate_hz)
    if kind == "DiffEq":
        b, a = ([as_number(value, key) for value in as_list(parameters.get(key))] or [1.0] for key in "ba")
        if a[0] != 1:
            context.warn(
                WarningCode.AMBIGUOUS,
                f"The a0 of {quote_excerpt(name)} is {a[0]:g}. It was read as 1, as in CamillaDSP.",
            )
        return [*build_series_stages([(b, [1.0, *a[1:]])], context, sign="standard")]
    if kind in _NOT_FIXED_FILTERS:
        context.warn(
            WarningCode.OMITTED,
            f"The {kind} filter {quote_excerpt(name)} is not a fixed linear filter, and was omitted.",
        )
        return []
    raise make_unsupported_error("type", kind)


def _parse_biquad(parameters: dict[str, Any], context: ImportContext) -> list[Part]:
    def get_settings(*keys: str) -> list[float]:
        return [get_setting(parameters, key) for key in keys]

    def get_optional_setting(key: str) -> float | None:
        return None if parameters.get(key) is None else get_setting(parameters, key)

    kind = str(parameters.get("type"))
    if kind == "Free":
        ratio = get_settings("b0", "b1", "b2"), [1.0, *get_settings("a1", "a2")]
        return [*build_series_stages([ratio], context, sign="standard")]
    rate_hz = context.get_rate_hz()
    if kind == "LinkwitzTransform":
        box_hz, box_q, target_hz, target_q = get_settings("freq_act", "q_act", "freq_target", "q_target")
        return [make_linkwitz_transform(box_hz, box_q, target_hz, target_q, rate_hz)]
    if kind == "GeneralNotch":
        return [_parse_general_notch(parameters, rate_hz)]
    if kind not in (*_SHAPES, *_FIRST_ORDER):
        raise make_unsupported_error("type", kind)
    slope = get_optional_setting("slope")
    band = build_band(
        _SHAPES[kind.removesuffix("FO")],
        get_setting(parameters, "freq"),
        rate_hz,
        gain_db=get_optional_setting("gain"),
        q=get_optional_setting("q"),
        octaves=get_optional_setting("bandwidth"),
        slope=None if slope is None else slope / 12,
        first_order=kind in _FIRST_ORDER,
    )
    return [band]


def _parse_general_notch(parameters: dict[str, Any], rate_hz: float) -> Biquad:
    zero_hz, pole_hz, q = (get_setting(parameters, key) for key in ("freq_z", "freq_p", "q_p"))
    for frequency_hz in (zero_hz, pole_hz):
        validate_frequency(frequency_hz, rate_hz, "frequency_hz", "frequency")
    validate_range(q, 1e-3, 1e6, "q", "Q")
    zero, pole = warp(zero_hz, rate_hz), warp(pole_hz, rate_hz)
    gain = (pole / zero) ** 2 if parameters.get("normalize_at_dc") else 1
    return AnalogSection((gain, 0, gain * zero**2), (1, pole / q, pole**2)).to_biquad()


def _parse_biquad_combo(parameters: dict[str, Any], rate_hz: float) -> list[Part]:
    kind = str(parameters.get("type"))
    if match := _CROSSOVER.fullmatch(kind):
        request = match[2].lower(), get_setting(parameters, "order"), get_setting(parameters, "freq"), rate_hz
        return [make_butterworth(*request)] if match[1] == "Butterworth" else make_linkwitz_riley(*request)
    if kind == "GraphicEqualizer":
        gains = [as_number(gain, "gain") for gain in as_list(parameters.get("gains"))]
        low_hz, high_hz = get_setting(parameters, "freq_min", 20), get_setting(parameters, "freq_max", 20_000)
        validate_part_count(len(gains))
        if not (gains and 0 < low_hz < high_hz):
            raise DspError(f"Expected gains and 0 < freq_min < freq_max, got {low_hz:g} and {high_hz:g} Hz.")
        octaves = math.log2(high_hz / low_hz) / len(gains)
        return [
            build_band("peak", low_hz * 2 ** ((n + 0.5) * octaves), rate_hz, gain_db=gain, octaves=octaves)
            for n, gain in enumerate(gains)
            if abs(gain) > _MIN_BAND_GAIN_DB
        ]
    # The other types are a low shelf, any peaks and a high shelf. Each row is a frequency, a Q and a gain.
    if kind == "Tilt":
        rows = [
            [110, 0.35, -get_setting(parameters, "gain") / 2],
            [3500, 0.35, get_setting(parameters, "gain") / 2],
        ]
    elif kind == "FivePointPeq":
        rows = [
            [get_setting(parameters, key + band) for key in "fqg"] for band in ("ls", "p1", "p2", "p3", "hs")
        ]
    elif kind == "NPointPeq":
        rows = [
            [get_setting(band, key) for key in ("freq", "q", "gain")]
            for band in as_list(parameters.get("bands"))
        ]
    else:
        raise make_unsupported_error("type", kind)
    validate_part_count(len(rows))
    shapes = ["low shelf", *["peak"] * (len(rows) - 2), "high shelf"]
    return [
        build_band(shape, frequency_hz, rate_hz, q=q, gain_db=gain_db)
        for shape, (frequency_hz, q, gain_db) in zip(shapes, rows, strict=False)
        if abs(gain_db) > _MIN_BAND_GAIN_DB
    ]


def _parse_convolution(parameters: dict[str, Any], context: ImportContext) -> list[Stage]:
    kind = parameters.get("type")
    if kind == "Dummy":
        return []
    if kind == "Values":
        return build_fir_stages([as_number(value, "tap") for value in as_list(parameters.get("values"))])
    path = resolve_referenced_path(str(parameters.get("filename")), context)
    if kind == "Wav":
        return read_convolution_stages(path, int(get_setting(parameters, "channel", 0)), context)
    content = read_bytes(path, limit_bytes=MAX_FILE_BYTES)
    start = int(max(get_setting(parameters, "skip_bytes_lines", 0), 0))
    stop = start + int(max(get_setting(parameters, "read_bytes_lines", 0), 0) or len(content))
    sample_format = str(parameters.get("format") or "TEXT").replace("_", "")
    if sample_format == "TEXT":
        lines = decode_text(content, context.options.encoding).rstrip().split("\n")[start:stop]
        return build_fir_stages([as_number(line.strip(), "tap") for line in lines])
    if sample_format not in _RAW_FORMATS:
        raise make_unsupported_error("sample format", sample_format, "Convert the taps to WAV.")
    word, content = np.dtype(_RAW_FORMATS[sample_format]), content[start:stop]
    taps = np.frombuffer(content, word, len(content) // word.itemsize)
    return build_fir_stages(taps / 2.0 ** (8 * word.itemsize - 1) if word.kind == "i" else taps)
