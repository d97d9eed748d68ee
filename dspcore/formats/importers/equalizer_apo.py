"""Filter settings from REW, AutoEq and Equalizer APO, read by the rules of Equalizer APO's source code."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from dspcore.errors import DspError
from dspcore.formats.importers.bands import Part, build_band, make_delay_parts, make_linkwitz_transform
from dspcore.formats.importers.configuration import (
    read_referenced_text,
    resolve_referenced_path,
    select_channel_steps,
    validate_channel_count,
)
from dspcore.formats.importers.context import (
    ImportContext,
    locate_errors,
    make_unsupported_error,
    quote_excerpt,
    validate_part_count,
    validate_token_count,
)
from dspcore.formats.importers.impulse_response import read_convolution_stages
from dspcore.formats.importers.numbers import parse_real
from dspcore.formats.importers.result import WarningCode
from dspcore.formats.importers.transfer_functions import build_series_stages
from dspcore.io.errors import ContentError, ErrorCode
from dspcore.io.tables.delimited import split_lines
from dspcore.special.delay import Delay
from dspcore.special.equalizers import Gain
from dspcore.units import format_frequency

TITLE = "REW or Equalizer APO filter settings"

_SIGNATURE = re.compile(
    r"^[ \t\"]{0,40}(?:Filter[^:\n]{0,60}:\s{0,9}(?:ON|OFF)\b|Preamp:|GraphicEQ:"
    r"|(?-i:Include|Convolution): ?[^\n]{1,260}\.\w{3,4}\"? *$)",
    re.IGNORECASE | re.MULTILINE,
)
_FILTER = re.compile(
    r"(ON|OFF)\b ?(?:([LH][SP]|Notch) Q(?= F)|(All pass|L-T|[A-Z_]+\d*)\b|$)(.*)", re.IGNORECASE
)
_SETTING = re.compile(
    r" (?:(Fc|Fp|Gain|Qp|Q|BW Oct|BW/60|T60 target) ?)?"
    r"([-+.,\d]*\d(?: \d{3}\b)?[.,\d]*(?:e[-+]?\d+)?) ?(k?H ?z|dB|ms)?(?= |$)",
    re.IGNORECASE,
)
_DELAY = re.compile(r"(\S{1,40}?) ?(ms|samples)(?: |$)", re.IGNORECASE)
_SHAPES = {
    "peak": "PK PEQ MODAL",
    "lowpass": "LP LPQ LP1",
    "highpass": "HP HPQ HP1",
    "bandpass": "BP",
    "notch": "NO NOTCH NOTCHQ",
    "allpass": "AP AP1 AP2 ALLPASS",
    "low shelf": "LS LSC LSQ",
    "high shelf": "HS HSC HSQ",
    "Linkwitz transform": "L-T",
}
_TYPES = {name: shape for shape, names in _SHAPES.items() for name in names.split()}
_DEFAULT_Q = {
    "lowpass": math.sqrt(0.5),
    "highpass": math.sqrt(0.5),
    "bandpass": math.sqrt(0.5),
    "notch": 30.0,
}
_DEFAULT_SLOPE = 0.9
_EQUALISER = re.compile(r"^Equali[sz]er: *(.{1,60})", re.MULTILINE)
_COOKBOOK_EQUALISERS = re.compile(r"generic|extended|minidsp|apo|camilla|parametric|2x4", re.IGNORECASE)
_MAX_SETTINGS_LENGTH = 200
_UNSUPPORTED_COMMANDS = ("copy", "if", "elseif", "eval", "vstplugin", "loudnesscorrection")
_CHANNEL_ALIASES = {"1": "L", "2": "R", "3": "C", "4": "SUB", "LFE": "SUB", "5": "RL", "6": "RR"}
_CHANNEL_ALIASES |= {"7": "SL", "8": "SR"}
"""Channel numbers, in the order of Windows' stereo, 5.1 and 7.1 layouts."""
_REW_HEADER = re.compile(
    r"^(?=.{0,200}\bEnabled\b)(?=.{0,200}\bControl\b)(?=.{0,200}\bType\b)(?=.{0,200}\bFrequency)",
    re.IGNORECASE | re.MULTILINE,
)
_REW_COLUMNS = {"frequency": "Fc", "gain": "Gain", "q": "Q"}
_WITH_Q_BUT_NO_GAIN = re.compile(r"[LH]P_Q|Notch_Q|AP2?|All_pass", re.IGNORECASE)


class _RewTable:
    """REW's table of filters. Tabs, commas or spaces separate its cells, and the decimal mark is local."""

    def __init__(self, header: str) -> None:
        self._separator = next((mark for mark in ("\t", ";", ", ", ",") if mark in header), " ")
        # "Frequency(Hz)" is the column "frequency".
        self._columns = [re.split(r"\W", cell.lower())[0] for cell in self._split_cells(header)]

    def is_row(self, line: str) -> bool:
        return bool(re.search(r'(?i)^[\s",;]{0,9}\d|\b(?:true|false)\b', line))

    def convert_row(self, line: str) -> str:
        """Convert a row to the equivalent `Filter:` line."""
        row = dict(zip(self._columns, self._split_cells(line), strict=False))
        state, kind = {"true": "ON", "false": "OFF"}.get(row.get("enabled", "").lower()), row.get("type")
        if state is None or not kind:
            raise ContentError(
                ErrorCode.SHAPE,
                f"{quote_excerpt(line.strip())} does not match the table's header.",
                value=line,
            )
        if self._separator == " " and _WITH_Q_BUT_NO_GAIN.fullmatch(kind) and not row.get("q"):
            # With spaces as separators, an empty gain cell shifts Q into its column.
            row["q"] = row.pop("gain", "")
        settings = [f"{name} {row[column]}" for column, name in _REW_COLUMNS.items() if row.get(column)]
        return " ".join([f"Filter: {state} {kind}", *settings])

    def _split_cells(self, line: str) -> list[str]:
        if self._separator == " ":
            return line.split()
        cells = line.split(", ") if self._separator == ", " else split_lines([line], self._separator)[0]
        return [cell.strip('", ') for cell in cells]


class _Command(NamedTuple):
    name: str
    settings: str
    file: Path | None
    """For a Convolution in an included file, that file. The response's path is relative to it."""


class _LocatedCommand(NamedTuple):
    command: _Command
    location: str
    channels: tuple[str, ...] | None
    """None means all channels."""


def can_read(text: str) -> bool:
    return bool(_SIGNATURE.search(text) or _REW_HEADER.search(text))


def read(text: str, context: ImportContext) -> Iterator[Part]:
    commands = []
    for located in _iterate_commands(text, context, None, None, []):
        commands.append(located)
        validate_part_count(len(commands) // 8)
    if context.options.answers.get("pick", "all") != "all":
        context.options = context.options.with_answer(
            "pick", normalize_channel_name(context.options.answers["pick"])
        )
    # Every device has at least the two channels of stereo.
    channels = list(
        dict.fromkeys(["L", "R", *(name for located in commands for name in located.channels or ())])
    )
    validate_channel_count(len(channels))
    chains: dict[str, list[tuple[_Command, int]]] = {channel: [] for channel in channels}
    for command, _, selected in commands:
        for index, channel in enumerate(selected or channels):
            # The selected channels map cyclically onto the channels of an impulse response.
            chains[channel].append((command, index if command.name == "convolution" else 0))
    locations = {located.command: located.location for located in reversed(commands)}
    for command, index in select_channel_steps(chains, context, chains):
        with locate_errors(locations[command]):
            yield from _parse_command(command, index, context)
    if (device := _EQUALISER.search(text)) and not _COOKBOOK_EQUALISERS.search(device[1]):
        context.warn(
            WarningCode.AMBIGUOUS,
            f"The settings are for {quote_excerpt(device[1].strip())}, which may define Q differently. "
            "Choose the Generic equaliser in REW and export again.",
        )


def normalize_channel_name(word: str) -> str:
    return _CHANNEL_ALIASES.get(word.upper(), word.upper())


def _iterate_commands(
    text: str, context: ImportContext, file: Path | None, channels: tuple[str, ...] | None, devices: list[str]
) -> Iterator[_LocatedCommand]:
    """As in APO, any other line is a comment, and a Channel in an included file is local to that file."""
    validate_token_count(text.count("\n"))
    table = None
    for line_number, raw_line in enumerate(text.split("\n"), 1):
        location = f"Line {line_number}" + (f" of {file.name}" if file else "")
        line = " ".join(raw_line.partition("#")[0].split()).strip('",; ')
        if _REW_HEADER.match(line):
            table = _RewTable(raw_line)
        elif table and table.is_row(raw_line):
            with locate_errors(location):
                line = table.convert_row(raw_line)
        title, colon, settings = (piece.strip() for piece in line.partition(":"))
        name = "filter" if title.lower().startswith("filter") else title.lower()
        if not colon or (name == "filter" and _is_title(settings)):
            continue
        with locate_errors(location):
            _validate_command(name, settings)
            if name == "channel":
                channels = tuple(
                    dict.fromkeys(map(normalize_channel_name, settings.replace(",", " ").split()))
                )
                channels = None if "ALL" in channels else channels
            elif name == "device":
                devices[:] = [settings, *devices[1:]]
            elif name == "include":
                path = resolve_referenced_path(settings.strip('"'), context, relative_to=file)
                included = read_referenced_text(path, context, may_be_empty=True)
            elif name in ("filter", "preamp", "delay", "convolution") and channels != ():
                _validate_single_device(devices)
                yield _LocatedCommand(
                    _Command(name, settings, file if name == "convolution" else None), location, channels
                )
        if name == "include":
            yield from _iterate_commands(included, context, path, channels, devices)


def _validate_single_device(devices: list[str]) -> None:
    """`devices` holds the selected device, followed by the device of the earlier commands, if any."""
    if devices and devices[0].lower() != "all":
        if devices[1:] not in ([], devices[:1]):
            raise DspError("the command is for a second Device. Import the lines of one device.")
        devices[1:] = devices[:1]


def _validate_command(name: str, settings: str) -> None:
    if name == "graphiceq":
        raise DspError("GraphicEQ is a curve, not a filter. Fit an equalizer to it with Match a curve.")
    if name in _UNSUPPORTED_COMMANDS or (name == "stage" and "mix" not in settings.lower()):
        raise make_unsupported_error("command", name.title(), "Remove it, or comment it out with #.")
    if name in ("filter", "preamp", "delay", "channel", "include", "convolution") and "`" in settings:
        raise make_unsupported_error("expression", settings[settings.index("`") :], "Write its value.")


def _is_title(settings: str) -> bool:
    """Whether the line is a title, such as "Filter: Elliptic lowpass", rather than a command."""
    return not re.match(r"(?:ON|OFF)\b", settings, re.IGNORECASE) and not re.search(
        r"Fc |IIR Order", settings
    )


def _parse_command(command: _Command, channel_index: int, context: ImportContext) -> list[Part]:
    name, settings, file = command
    if name == "preamp":
        return [Gain(gain_db=parse_real(settings.lower().removesuffix("db").strip()))]
    if name == "convolution":
        path = resolve_referenced_path(settings.strip('"'), context, relative_to=file)
        return list(read_convolution_stages(path, channel_index, context))
    if name == "delay":
        if not (delay := _DELAY.match(settings)):
            raise DspError(
                f"Delay must be a number followed by ms or samples, got {quote_excerpt(settings)}."
            )
        value = parse_real(delay[1])
        seconds, samples = (value / 1000, None) if delay[2].lower() == "ms" else (None, value)
        return make_delay_parts(
            Delay(time_seconds=seconds, samples=samples, whole_samples=True), context.get_rate_hz()
        )
    match = _FILTER.fullmatch(settings)
    if match is None:
        raise DspError(f"a filter must be ON or OFF, got {quote_excerpt(settings)}.")
    kind = (f"{match[2]}Q" if match[2] else match[3] or "").upper().replace("_", "").replace(" ", "")
    if match[1].upper() == "OFF" or kind in ("NONE", ""):
        return []
    return _parse_iir(match[4], context) if kind == "IIR" else [_parse_band(kind, match[4], context)]


def _parse_iir(settings: str, context: ImportContext) -> list[Part]:
    match = re.fullmatch(r" Order (\d{1,6}) Coefficients (.*)", settings, re.IGNORECASE)
    if match is None:
        raise DspError("expected an IIR filter in the form: Order m Coefficients b0 ... bm a0 ... am.")
    words, length = match[2].split(), int(match[1]) + 1
    if len(words) != 2 * length:
        raise DspError(f"order {match[1]} takes {2 * length} coefficients, got {len(words)}.")
    values = list(map(parse_real, words))
    return list(build_series_stages([(values[:length], values[length:])], context, sign="standard"))


def _parse_band(kind: str, settings: str, context: ImportContext) -> Part:
    if kind not in _TYPES:
        raise make_unsupported_error("filter type", kind, f"Use {', '.join(_TYPES)} or IIR.")
    if unparsed := settings if len(settings) > _MAX_SETTINGS_LENGTH else _SETTING.sub("", settings).strip():
        raise make_unsupported_error("setting", unparsed)
    rate_hz = context.get_rate_hz()
    texts = {name.lower() or "slope": (value, unit) for name, value, unit in _SETTING.findall(settings)}
    if "fc" not in texts:
        raise DspError("the filter has no frequency, Fc.")
    frequency_hz = _parse_frequency_hz(*texts.pop("fc"), context)
    values = {name: parse_real(value) for name, (value, _) in texts.items()}
    if kind != "L-T":
        return build_apo_band(kind, frequency_hz, values, context)
    if not {"q", "fp", "qp"} <= values.keys():
        raise DspError("a Linkwitz transform needs Fc, Q, Fp and Qp.")
    return make_linkwitz_transform(frequency_hz, values["q"], values["fp"], values["qp"], rate_hz)


def build_apo_band(kind: str, frequency_hz: float, values: dict[str, float], context: ImportContext) -> Part:
    """`kind` is APO's name for the type, and `values` the other settings, by APO's names in lower case."""
    # APO treats a width of 0 as unspecified.
    values = {name: value for name, value in values.items() if value or name == "gain"}
    shape, octaves = _TYPES[kind], values.get("bw oct")
    if "bw/60" in values:
        # REW gives a Behringer band's width between its half-gain points as Fc (BW/60) √2.
        values["q"] = 60 / values["bw/60"] / math.sqrt(2)
    is_shelf = shape.endswith("shelf")
    from_corner = kind in ("LS", "HS") and ("q" in values or "slope" in values)
    if from_corner and "q" in values:
        context.warn(
            WarningCode.AMBIGUOUS,
            "An LS or HS with a Q has its Fc at the corner, as in APO. Write LSC or HSC for the midpoint.",
        )
    return build_band(
        shape,
        frequency_hz,
        context.get_rate_hz(),
        gain_db=values.get("gain"),
        q=values.get("q", _DEFAULT_Q.get(shape) if octaves is None else None),
        octaves=None if is_shelf else octaves,
        slope=values.get("slope", 12 * _DEFAULT_SLOPE) / 12 if is_shelf else None,
        first_order=kind.endswith("1"),
        from_corner=from_corner,
    )


def _parse_frequency_hz(text: str, unit: str, context: ImportContext) -> float:
    """REW groups thousands as its locale does, so APO reads "1.250" and "1,250" as 1250."""
    text = re.sub(r"^(\d{1,3})[., ](\d{3})(?=[.,])", r"\1\2", text).replace(" ", "")
    frequency_hz = parse_real(text)
    if unit.lower().startswith("k"):
        return frequency_hz * 1000
    if re.fullmatch(r"[1-9]\d?[.,]\d{3}", text) and frequency_hz * 1000 < context.get_rate_hz() / 2:
        frequency_hz = round(frequency_hz * 1000)
        context.warn(
            WarningCode.AMBIGUOUS,
            f"Fc {text} Hz was read as {format_frequency(frequency_hz)}, as APO reads it.",
        )
    return frequency_hz
