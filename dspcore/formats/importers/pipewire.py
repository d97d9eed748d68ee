"""PipeWire's filter-chain module: one path through a graph of built-in nodes."""

import math
import re
from collections.abc import Iterator
from typing import Any

from dspcore.errors import DspError
from dspcore.formats.importers.bands import Part, build_band, db_to_ratio, make_gain_part
from dspcore.formats.importers.configuration import (
    read_referenced_text,
    resolve_referenced_path,
    select_channel_steps,
)
from dspcore.formats.importers.context import (
    ImportContext,
    locate_errors,
    make_undefined_error,
    make_unsupported_error,
    quote_excerpt,
    validate_count,
    validate_nesting_depth,
    validate_part_count,
    validate_token_count,
)
from dspcore.formats.importers.impulse_response import read_convolution_stages
from dspcore.formats.importers.numbers import UNSIGNED, as_list, as_mapping, get_setting, parse_real
from dspcore.formats.importers.result import WarningCode
from dspcore.formats.importers.transfer_functions import build_delay_stages, build_series_stages
from dspcore.io.errors import ContentError, ErrorCode
from dspcore.special.equalizers import BUTTERWORTH_Q

TITLE = "PipeWire filter chain"

_TOKEN = re.compile(r'#[^\n]*|"(?:[^"\\\n]|\\.){0,4000}"|[\[\]{}]|[^\s\[\]{}:=,"#]+')
_SHAPES = {"bq_peaking": "peak", "bq_lowshelf": "low shelf", "bq_highshelf": "high shelf"} | {
    f"bq_{name}": name for name in ("lowpass", "highpass", "bandpass", "notch", "allpass")
}
_DEFAULT_BAND_SETTINGS = {"freq": 0.0, "q": 1.0, "gain": 0.0}
_MAX_BAND_COUNT = 64
"""Per channel of a `param_eq` node, including the preamp."""
_BAND_LINE = re.compile(
    r"\s*\S+\s+\d+:\s*ON\s+(PK|LSC|HSC)\s+\S+\s+(\S{1,8})\s+\S+\s+\S+\s+(\S{1,6})\s+\S+\s+\S\s*(\S{1,6})"
)
"""Type, frequency, gain and Q, with the field widths of the `sscanf` format in PipeWire's `load_eq_bands`."""
_BAND_LABELS = {"PK": "bq_peaking", "LSC": "bq_lowshelf", "HSC": "bq_highshelf"}
_LINK_ENDPOINTS = ("output", "input")


def can_read(text: str) -> bool:
    return bool(re.search(r"filter\.graph\"?\s{0,40}[=:]?\s{0,40}\{", text))


def read(text: str, context: ImportContext) -> Iterator[Part]:
    tokens = []
    for match in _TOKEN.finditer(text):
        tokens.append(match[0])
        validate_token_count(len(tokens))
    stream = (token for token in tokens if not token.startswith("#"))
    graphs = [
        as_mapping(_parse_value(next(stream, ""), stream, 1))
        for t in stream
        if t.strip('"') == "filter.graph"
    ]
    chains = {
        f"{number}.{name}" if len(graphs) > 1 else name: path
        for number, graph in enumerate(graphs, 1)
        for name, path in _trace_paths(graph).items()
    }
    if not chains:
        raise DspError("filter.graph has no nodes, or its links form a cycle.")
    for node in select_channel_steps(chains, context):
        with locate_errors(f"The node {quote_excerpt(str(node.get('label')))}"):
            yield from _parse_node(node, context)


def _parse_value(token: str, stream: Iterator[str], depth: int) -> object:
    """SPA-JSON: JSON whose quotes, colons and commas are optional."""
    validate_nesting_depth(depth)
    if token not in ("{", "["):
        return token.strip('"')
    members = []
    while (member := next(stream, None)) != ("}" if token == "{" else "]"):
        if member in (None, "}", "]"):
            raise DspError("The brackets in filter.graph do not match.")
        members.append(_parse_value(str(member), stream, depth + 1))
    if token == "[":
        return members
    if len(members) % 2:
        raise DspError("A key in filter.graph has no value.")
    return dict(zip(map(str, members[::2]), members[1::2], strict=True))


def _trace_paths(graph: dict[str, Any]) -> dict[str, list[dict[str, Any]]]:
    """Return the path to each of the graph's output nodes, as nodes with their names removed."""
    node_list = list(map(as_mapping, as_list(graph.get("nodes"))))
    validate_part_count(len(node_list))
    nodes = {str(node.pop("name", number)): node for number, node in enumerate(node_list)}
    sources: dict[str, list[str]] = {name: [] for name in nodes}
    for link in map(as_mapping, as_list(graph.get("links"))):
        source, sink = (str(link.get(end)).partition(":")[0] for end in _LINK_ENDPOINTS)
        if source not in nodes or sink not in nodes:
            raise make_undefined_error("node", sink if source in nodes else source)
        sources[sink].append(source)
    linked = {source for inputs in sources.values() for source in inputs}
    ends = [str(port).partition(":")[0] for port in as_list(graph.get("outputs"))]
    paths = {}
    for end in [name for name in ends if name in nodes] or [name for name in nodes if name not in linked]:
        path = [end]
        while predecessors := sources[path[-1]]:
            if len(predecessors) > 1 or len(path) > len(nodes):
                cause = "has several inputs. Only nodes in series can be imported."
                raise ContentError(ErrorCode.NOT_SERIES, f"{quote_excerpt(path[-1])} {cause}", value=path[-1])
            path += predecessors
        paths[end[:255]] = [nodes[name] for name in reversed(path)]
    return paths


def _parse_node(node: dict[str, Any], context: ImportContext) -> list[Part]:
    label, control, config = str(node.get("label")), node.get("control"), as_mapping(node.get("config"))
    if node.get("type") != "builtin":
        raise make_unsupported_error("node type", str(node.get("type")), "Only builtin is supported.")
    if label in _SHAPES:
        return _build_band_parts(
            label, [get_setting(control, key, 0.0) for key in ("Freq", "Q", "Gain")], context
        )
    if label == "bq_raw":
        return _parse_bq_raw(config, context)
    if label == "param_eq":
        return _parse_param_eq(config, context)
    if label in ("copy", "invert"):
        return [make_gain_part(-1)] if label == "invert" else []
    if label == "linear" and not get_setting(control, "Add", 0.0):
        return [make_gain_part(get_setting(control, "Mult", 1.0))]
    if label == "delay" and as_mapping(control).keys() <= {"Delay (s)"}:
        return [
            *build_delay_stages(math.floor(get_setting(control, "Delay (s)", 0.0) * context.get_rate_hz()))
        ]
    if label == "convolver" and not any(
        get_setting(config, key, 0.0) for key in ("delay", "offset", "length")
    ):
        path = resolve_referenced_path(str(config.get("filename")), context)
        taps = read_convolution_stages(path, int(get_setting(config, "channel", 0)), context)
        return [make_gain_part(get_setting(config, "gain", 1.0)), *taps]
    raise DspError("This node's label, or one of its settings, cannot be imported.")


def _build_band_parts(label: str, settings: list[float], context: ImportContext) -> list[Part]:
    shape, (frequency_hz, q, gain_db) = _SHAPES[label], settings
    if shape == "high shelf" and frequency_hz <= 0:
        # PipeWire's idiom for a preamp.
        return [make_gain_part(db_to_ratio(gain_db))]
    if q <= 0 and shape in ("low shelf", "high shelf", "lowpass", "highpass"):
        q = BUTTERWORTH_Q
    elif shape in ("lowpass", "highpass"):
        context.warn(
            WarningCode.AMBIGUOUS,
            "The Q of a lowpass or highpass was read as a Q. Some versions of PipeWire read it as the "
            "height of the resonance in dB.",
        )
    return [build_band(shape, frequency_hz, context.get_rate_hz(), q=q, gain_db=gain_db)]


def _parse_bq_raw(config: dict[str, Any], context: ImportContext) -> list[Part]:
    """A `bq_raw` node lists coefficients for several rates, and uses those of the nearest rate."""
    by_rate = {get_setting(entry, "rate"): entry for entry in as_list(config.get("coefficients"))}
    if not by_rate:
        raise DspError("`coefficients` is missing or empty.")
    if len(by_rate) == 1 or context.options.sample_rate_hz is None:
        target_hz = context.stated_rate_hz or context.options.assumed_rate_hz or 48_000
        context.stated_rate_hz = min(by_rate, key=lambda rate_hz: abs(rate_hz - target_hz))
    context.stated_rate_hz = min(by_rate, key=lambda rate_hz: abs(rate_hz - context.get_rate_hz()))
    coefficients = by_rate[context.stated_rate_hz]
    b, a = ([get_setting(coefficients, f"{letter}{n}", float(n == 0)) for n in range(3)] for letter in "ba")
    return [*build_series_stages([(b, a)], context, sign="standard")]


def _parse_param_eq(config: dict[str, Any], context: ImportContext) -> list[Part]:
    if any(key[-1:].isdigit() for key in config):
        raise DspError("Per-channel settings are not supported. Import one channel's as filters or filename.")
    if "filename" in config:
        path = resolve_referenced_path(str(config["filename"]), context)
        return _read_band_file(read_referenced_text(path, context), context)
    bands = list(map(as_mapping, as_list(config.get("filters"))))
    validate_count(len(bands), _MAX_BAND_COUNT, "filters for a PipeWire node")
    parts = []
    for band in bands:
        if (label := str(band.get("type"))) not in _SHAPES:
            raise make_unsupported_error("type", label)
        settings = [get_setting(band, key, default) for key, default in _DEFAULT_BAND_SETTINGS.items()]
        parts += _build_band_parts(label, settings, context)
    return parts


def _read_band_file(text: str, context: ImportContext) -> list[Part]:
    """Read the subset of Equalizer APO's syntax that PipeWire loads.

    The second word of line 1 is the preamp, whatever the line is. Only numbered PK, LSC and HSC lines follow.
    """
    validate_token_count(text.count("\n"))
    lines = text.removesuffix("\n").split("\n")
    parts: list[Part] = []
    skipped = []
    for line_number, line in enumerate(lines, 1):
        if len(parts) == _MAX_BAND_COUNT:
            message = f"PipeWire rejects any line after {_MAX_BAND_COUNT} entries."
            raise ContentError(ErrorCode.LIMIT, message, value=_MAX_BAND_COUNT, line=line_number)
        if line_number == 1:
            word = [*line.split(), "", ""][1][:6]
            if re.fullmatch(rf"[+-]?{UNSIGNED}", word):
                parts.append(make_gain_part(db_to_ratio(parse_real(word))))
                continue
        elif (band := _BAND_LINE.match(line)) and "," not in band[0]:
            frequency_hz, gain_db, q = (parse_real(word, line_number) for word in band.groups()[1:])
            parts += _build_band_parts(_BAND_LABELS[band[1]], [frequency_hz, q, gain_db], context)
            continue
        if re.match(r"\s*(?:Preamp:|Filter[^:]{0,60}:\s*ON\s+(?!None))", line):
            skipped.append(str(line_number))
    if skipped:
        context.warn(
            WarningCode.OMITTED,
            f"Skipped, as in PipeWire, these lines of the band file: {', '.join(skipped[:12])}. "
            "It reads a preamp on line 1, and then only numbered PK, LSC and HSC filters with a Q.",
        )
    return parts
