"""Reads a frequency response: REW text, FRD, AutoEq CSV, GraphicEQ, Touchstone, or any table."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum, StrEnum, auto
from functools import partial
from pathlib import Path

import numpy as np

from dspcore.arrays import Floats
from dspcore.curves.curve_table import MAX_ROW_COUNT, TextTable, split_table
from dspcore.curves.response_curve import MAX_CURVE_GAIN_DB, ResponseCurve
from dspcore.errors import FileError, SpecError
from dspcore.filesystem import PathName, read_bytes
from dspcore.io.errors import ContentError, ErrorCode
from dspcore.io.text import decode_text, is_binary_text, normalize_text, read_sample
from dspcore.units import format_count, format_frequency
from dspcore.validation import as_choice

MAX_FILE_BYTES = 16 * 2**20
MEASUREMENT_TITLE = "# Sweep measurement by DSP Workbench"
"""The first line of a measured response."""


class MagnitudeUnit(StrEnum):
    """The unit of a column whose file does not state one."""

    DB = "db"
    LINEAR = "linear"


class _Quantity(Enum):
    DECIBELS = auto()
    AMPLITUDE = auto()
    POWER = auto()
    REAL_PART = auto()
    IMAGINARY_PART = auto()
    UNSTATED = auto()
    OTHER = auto()


def _compile(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE | re.MULTILINE)


_GRAPHIC_EQ = _compile(r"^[ \t\"]*GraphicEQ[ \t]*:(.*)")
_FILTER_SETTINGS = _compile(r"^[ \t]*Filter[ \t]*+\d*+[ \t]*:[ \t]*(ON|OFF)\b")
_TOUCHSTONE_OPTIONS = _compile(
    r"^[ \t]*#((?:[ \t]+(?:[kmg]?hz|[syzhg]|db|ma|ri|r[ \t]+[\d.]+)\b){0,4})\s*?(?:!|$)"
)
_TOUCHSTONE_SUFFIX = _compile(r"\.s(\d+)p")
_FREQUENCY = _compile(r"fr[eé][qck]|hz\b|hertz|rad/s|omega|(?-i:ω)|^f$|частот|频率|周波数")
_FREQUENCY_UNIT = _compile(r"(?<![a-z])([kmg]?)[ _]?(hz|hertz|rad[/_ ]?s(?:ec)?|rad_per_s|[rc]pm)(?![a-z])")
_PREAMBLE_FREQUENCY_UNIT = _compile(r"(?:freq\w*|units?)\W{1,4}(?:in |units?\W{1,4})?([a-z/]+)")
_NOT_HERTZ = _compile(r"norm|sample|nyquist|π|\bpi\b|/ ?fs\b|period|wavelength|\bbins?\b|log ?(?:10|2)?\(")
_GAIN = _compile(r"gain|mag|level|ampl|response|^raw$|pegel")
_TIME = _compile(r"\btime|^t$|[(\[]m?s[)\]]|second|sample|date")
_AUTOEQ = _compile(r"^(raw|target|equalization)(?: \(.*\))?$")
_BRACKETED_UNIT = _compile(r"(?:\[|\s\(|\s/\s|\sin\s|(?<=\w{3})\()\s*([^()\[\]]{1,12}?)\s*[)\]]?$")
_PHASE = _compile(r"phase|(?<![a-z])(deg|rad\b|arg\b|v?ph?\()|°|angle")
_DERIVED_PHASE = _compile(r"delay|min|excess")
_QUANTITIES = {
    _compile(r"ohm|(?-i:[ΩΩ])|imped|admitt|^\|?z\b|swr"): _Quantity.OTHER,
    _compile(r"(?<![a-z])(v?db|spl)|decibel"): _Quantity.DECIBELS,
    _compile(rf"{_PHASE.pattern}|delay|coheren|thd|[(\[][mµ]?s[)\]]"): _Quantity.OTHER,
    _compile(r"(?<![a-z])(re|real)(?![a-z])"): _Quantity.REAL_PART,
    _compile(r"(?<![a-z])(im|imag|imaginary)(?![a-z])"): _Quantity.IMAGINARY_PART,
    _compile(r"(?<!/s)(²|\^2)|squared|[(\[][mkuµμ]?W[)\]]"): _Quantity.POWER,
    _compile(
        r"%|percent|(?<![a-z])(lin|linear|ratio|abs|volts?|voltage)(?![a-z])|\b(mag|vm)\(v\("
    ): _Quantity.AMPLITUDE,
}
"""By heading. The first pattern that matches applies."""
_AMPLITUDE_UNIT = _compile(
    r"(?:([mkuµμ]?)(v|pa|a|g|m/s(?:²|\^2)?)(?: ?(?:rms|pp|pk|p))?|([mkuµμ]?v|pa)/(v|pa)|x|times)"
)
_SI_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "m": 1e-3} | dict.fromkeys("uµμ", 1e-6)
_MAX_COMPLEX_PART = 1.2
_REFERENCE_PRESSURE_PA = 20e-6
_DECIBEL_SUFFIXES = (".frd", ".cal")
_IMPEDANCE_SUFFIXES = (".zma", ".zr")

type _Points = tuple[Floats, Floats, Floats | None]


@dataclass(frozen=True)
class CurveFile:
    """The magnitude columns of one file in dB, keyed by heading or else by column number."""

    path: PathName
    columns: dict[str, ResponseCurve]
    notes: tuple[str, ...] = ()
    is_transfer_function: bool = False
    """Whether the format or the headings show a gain, which is followed at any level."""
    point_parsers: dict[ResponseCurve, Callable[[], _Points]] = field(default_factory=dict, compare=False)

    def parse_points(self, curve: ResponseCurve) -> _Points:
        """Return the rows of `curve` in Hz, dB and degrees. The last is None if the file has no phase.

        The phase is parsed only here, so that an error in it does not prevent the use of the gain.
        """
        if curve not in self.point_parsers:
            raise FileError(self.path, "is audio. Export its response as text, with Hz, dB and degrees.")
        return self.point_parsers[curve]()

    is_measured: bool = False
    """Whether it is a sweep measurement or an impulse response, which is corrected at any level."""

    def get_default_column(self, *, correct: bool | None = None) -> str | None:
        """Return the column to use for a goal, or None if the user must choose.

        AutoEq's files hold the measurement as `raw`, and may hold its correction as `equalization`.
        """
        preferred = ["raw"] if correct else ["equalization", "raw", "S21"]
        name = next((name for name in preferred if name in self.columns), None)
        return name or (next(iter(self.columns)) if len(self.columns) == 1 else None)

    def get_curve(self, column: str | None = None, *, correct: bool | None = True) -> ResponseCurve:
        column = column or self.get_default_column(correct=correct) or self.get_default_column()
        for name, curve in self.columns.items():
            if column is not None and column.lower() in (name.lower(), name.lower().removeprefix("column ")):
                return curve
        cause = "holds several curves" if column is None else f"has no curve {column!r}"
        names = ", ".join(repr(name) for name in self.columns)
        raise FileError(self.path, f"{cause}. Choose one of {names}.", "column")

    def is_measurement(self, curve: ResponseCurve) -> bool:
        """Whether the default goal for `curve` is to correct it, rather than to follow it."""
        return (
            self.is_measured
            or self._is_autoeq_measurement(curve)
            or (curve.is_absolute_level and not self.is_transfer_function)
        )

    def get_target(self, curve: ResponseCurve) -> ResponseCurve | None:
        """Return the `target` column of an AutoEq file, if `curve` is the measurement beside it."""
        return self.columns.get("target") if self._is_autoeq_measurement(curve) else None

    def _is_autoeq_measurement(self, curve: ResponseCurve) -> bool:
        return any(self.columns.get(name) is curve for name in ("raw", "smoothed"))


def read_curve(
    path: PathName, *, column: str | None = None, unit: str | None = None, encoding: str | None = None
) -> ResponseCurve:
    """Read a frequency response from a text file of 16 MiB at most, converted to Hz and dB.

    An audio file is read as an impulse response, and its columns are its channels.
    `column` is a heading, or the column's number from 1 if there are none. It is needed when the file holds
    several curves. `unit` is "db" or "linear". It is needed when the file states no unit and the values fit
    both. `encoding`, such as "cp1251", is needed for a code page other than the default.
    Raises `FileError` with the cause if the file cannot be a response.
    """
    return read_curve_file(path, unit, encoding=encoding).get_curve(column)


def read_target_curve(path: PathName, *, encoding: str | None = None) -> ResponseCurve:
    """Read the curve that a correction aims at. It is in dB unless the file states another unit."""
    file = read_curve_file(path, MagnitudeUnit.DB, encoding=encoding)
    if "target" not in file.columns and file.get_default_column(correct=True) is None:
        raise FileError(path, "holds several curves. A target file must hold one.", "target")
    return file.columns.get("target") or file.get_curve()


def read_curve_file(path: PathName, unit: str | None = None, *, encoding: str | None = None) -> CurveFile:
    from dspcore.io.audio.format import AUDIO_SUFFIXES

    if Path(path).suffix.lower() in AUDIO_SUFFIXES:
        from dspcore.curves.impulse_file import read_impulse_curves

        columns = {f"column {number}": curve for number, curve in read_impulse_curves(path).items()}
        return CurveFile(path, columns, ("The audio was read as an impulse response.",), is_measured=True)
    return parse_curves(decode_text(read_bytes(path, limit_bytes=MAX_FILE_BYTES), encoding), path, unit)


def is_curve_file(path: PathName) -> bool:
    """Return whether the suffix, the headings or a GraphicEQ line identify a frequency response."""
    suffix = Path(path).suffix.lower()
    if suffix in (".frd", *_IMPEDANCE_SUFFIXES) or _TOUCHSTONE_SUFFIX.fullmatch(suffix):
        return True
    try:
        with Path(path).open("rb") as file:
            text = decode_text(read_sample(file, 8192))
        if MEASUREMENT_TITLE in text:
            return True
        if _GRAPHIC_EQ.search(text):
            return not _FILTER_SETTINGS.search(text)
        headings = split_table(text.rpartition("\n")[0]).headings
    except OSError, SpecError:
        return False
    first, *others = [heading for heading in headings if heading] or [""]
    return (
        bool(_FREQUENCY.search(first))
        and any(_classify_heading(name) is _Quantity.DECIBELS or _GAIN.search(name) for name in others)
        and not any(re.fullmatch(r"q|type|b0", name, re.IGNORECASE) for name in others)
    )


def parse_curves(text: str, path: PathName, unit: str | None = None) -> CurveFile:
    """`path` is not opened. It names the text in errors and curves, and its suffix may give the format."""
    unit = unit and as_choice(MagnitudeUnit, unit, "unit")
    suffix = Path(path).suffix.lower()
    try:
        if len(text) > MAX_FILE_BYTES:
            raise ContentError(ErrorCode.LIMIT, "is too long for a curve: the limit is 16 MiB.")
        text = normalize_text(text)
        if is_binary_text(text):
            raise ContentError(
                ErrorCode.UNSUPPORTED,
                "is not a text file. In REW, use File, Export, Export measurement as text.",
            )
        if suffix in _IMPEDANCE_SUFFIXES:
            raise ContentError(
                ErrorCode.NOT_A_RESPONSE,
                "holds an impedance in ohms, not a frequency response. Use the FRD file instead.",
            )
        if len(graphic_lines := _GRAPHIC_EQ.findall(text)) > 1:
            raise ContentError(
                ErrorCode.MULTIPLE_TABLES,
                f"holds {len(graphic_lines)} GraphicEQ lines. Keep only the one to match.",
            )
        if _FILTER_SETTINGS.search(text):
            raise ContentError(
                ErrorCode.NOT_A_RESPONSE,
                "holds filter settings, not a response alone. Open it as coefficients.",
            )
        table_text = (
            _convert_graphic_eq(graphic_lines[0]) if graphic_lines else _convert_touchstone(text, suffix)
        )
        default_unit = MagnitudeUnit.DB if suffix in _DECIBEL_SUFFIXES else None
        file = _extract_curves(split_table(table_text or text), path, unit or default_unit)
        file = replace(file, is_measured=MEASUREMENT_TITLE in " ".join(text[:8192].split()))
        return replace(file, is_transfer_function=True) if table_text else file
    except SpecError as error:
        raise FileError(path, str(error), "unit" if error.field == "unit" else None) from error


def _convert_graphic_eq(line: str) -> str:
    """Return the points as a table. Equalizer APO takes the numbers in pairs, whatever separates them."""
    line = line.partition("#")[0]
    if line.count(";") > MAX_ROW_COUNT:
        raise ContentError(ErrorCode.LIMIT, f"has a GraphicEQ line of more than {MAX_ROW_COUNT:,} points.")
    words = re.findall(r"[^\s;,\"]+" if "." in line or ";" not in line else r"[^\s;\"]+", line)
    if len(words) % 2:
        raise ContentError(
            ErrorCode.CELL_COUNT, "has a GraphicEQ line whose numbers do not pair up as frequency and gain."
        )
    return "\n".join(["Hz\tdB", *map("\t".join, zip(words[::2], words[1::2], strict=True))])


def _convert_touchstone(text: str, suffix: str) -> str | None:
    """Return a Touchstone file as a table with headings, or None for other text.

    The option line gives the frequency unit, the parameter and the format. Its defaults are GHz, S and MA.
    """
    suffix_match = _TOUCHSTONE_SUFFIX.fullmatch(suffix)
    option_line = _TOUCHSTONE_OPTIONS.search(text if suffix_match else text[:8192])
    options = option_line[1].upper().split() if option_line else []
    if not suffix_match and len(options) < 3:
        return None
    rows = [line.partition("!")[0].split() for line in text.split("\n", 2 * MAX_ROW_COUNT)]
    rows = [row for row in rows if row and not row[0].startswith("#")]
    names = {3: ["S11"], 9: ["S11", "S21", "S12", "S22"]}.get(len(rows[0])) if rows else None
    if not names or {*options} & {*"YZHG"} or (suffix_match and int(suffix_match[1]) > 2):
        raise ContentError(
            ErrorCode.UNSUPPORTED,
            "is a Touchstone file, of which only S parameters of one or two ports in version 1 are read.",
        )
    unit = next((option for option in options if option.endswith("HZ")), "GHZ")
    first, second = (
        ("dB", "deg") if "DB" in options else ("real", "imag") if "RI" in options else ("linear", "deg")
    )
    headings = [f"Frequency ({unit})", *(f"{name} ({part})" for name in names for part in (first, second))]
    # Noise parameters follow a two-port's data, in rows of five values.
    return "\n".join(map("\t".join, [headings, *(row for row in rows if len(row) != 5)]))


def _extract_curves(table: TextTable, path: PathName, unit: str | None) -> CurveFile:
    frequency_index = _find_frequency_column(table.headings)
    frequencies_hz = table.parse_column(frequency_index, is_frequency=True)
    frequencies_hz[~table.has_unit(frequency_index)] *= _get_frequency_scale(table, frequency_index)
    _reject_first_row(table, frequencies_hz < 0, frequency_index, "a negative frequency")
    quantities = _find_magnitude_columns(table, frequency_index)
    values = {index: table.parse_column(index, is_frequency=False) for index in quantities}
    if unstated := [index for index, quantity in quantities.items() if quantity is _Quantity.UNSTATED]:
        unit = unit or _infer_unit(table, [values[index] for index in unstated])
        quantities |= dict.fromkeys(
            unstated, _Quantity.DECIBELS if unit == MagnitudeUnit.DB else _Quantity.AMPLITUDE
        )
    columns, notes = {}, []
    parsers: dict[ResponseCurve, Callable[[], _Points]] = {}
    is_single = len(quantities) == 1
    for index, quantity in quantities.items():
        gains_db = _convert_to_db(table, index, quantity, values[index])
        usable = np.isfinite(frequencies_hz) & np.isfinite(gains_db)
        if not is_single and (usable.sum() < 2 or np.abs(gains_db[usable]).max() > MAX_CURVE_GAIN_DB):
            continue
        _reject_first_row(
            table, usable & (np.abs(gains_db) > MAX_CURVE_GAIN_DB), index, "too large for a gain in dB"
        )
        name = table.get_heading(index) or f"column {index + 1}"
        name = re.sub(
            r"^(S\d\d) \((?:dB|linear|real)\)$", r"\1", _AUTOEQ.sub(lambda match: match[1].lower(), name)
        )
        name += f" ({index + 1})" if name in columns else ""
        source = Path(path).name + ("" if is_single else f", {name}")
        try:
            columns[name] = ResponseCurve.from_points(frequencies_hz[usable], gains_db[usable], name=source)
        except SpecError as error:
            raise ContentError(ErrorCode.NO_DATA, f"cannot be a response. {error}") from error
        parsers[columns[name]] = partial(_parse_points, table, index, quantity, frequencies_hz, gains_db)
        if is_single:
            notes = _describe_dropped_rows(frequencies_hz, usable)
    if not columns:
        raise ContentError(ErrorCode.NO_DATA, "has no column of gains in dB beside its frequencies.")
    if {*quantities.values()} != {_Quantity.DECIBELS}:
        notes.append("Linear magnitudes were converted to dB.")
    for restart in table.restarts:
        before, after = (part[np.isfinite(part)] for part in np.split(frequencies_hz, [restart]))
        if len(before) > 1 and len(after) > 1 and after.min() < before.max() and before.min() < after.max():
            line = table.line_numbers[restart]
            raise ContentError(
                ErrorCode.MULTIPLE_TABLES,
                f"holds a second table from line {line}. Keep only the one to match.",
            )
    is_gain = all(re.search(r"(?i)gain|v/v|v\(", table.get_heading(index)) for index in quantities)
    return CurveFile(path, columns, tuple(notes), is_gain, point_parsers=parsers)


def _parse_points(
    table: TextTable, index: int, quantity: _Quantity, frequencies_hz: Floats, gains_db: Floats
) -> _Points:
    usable = np.isfinite(frequencies_hz) & np.isfinite(gains_db)
    phases = _parse_phase_column(table, index, quantity)
    # Programs that measure no phase write a column of zeros.
    if phases is None or not np.nan_to_num(phases[usable]).any():
        return frequencies_hz[usable], gains_db[usable], None
    usable &= np.isfinite(phases)
    return frequencies_hz[usable], gains_db[usable], phases[usable]


def _parse_phase_column(table: TextTable, index: int, quantity: _Quantity) -> Floats | None:
    """Return the degrees that belong to the magnitudes in column `index`, or None."""
    if quantity is _Quantity.REAL_PART:
        real, imaginary = (table.parse_column(part, is_frequency=False) for part in (index, index + 1))
        return np.degrees(np.arctan2(imaginary, real))
    # With three columns, the phase may come before the magnitude.
    for candidate in (
        sorted({0, 1, 2} - {index}, reverse=True) if table.width == 3 else range(index + 1, table.width)
    ):
        heading = table.get_heading(candidate)
        is_frd_layout = not heading and table.width == 3 and candidate > index
        if is_frd_layout or (_PHASE.search(heading) and not _DERIVED_PHASE.search(heading)):
            phases = table.parse_phases(candidate)
            return np.degrees(phases) if re.search(r"(?i)(?<![a-z])rad", heading) else phases
        if table.width > 3 and _classify_heading(heading) is not _Quantity.OTHER:
            break
    return None


def _find_frequency_column(headings: list[str]) -> int:
    named = [index for index, heading in enumerate(headings) if _FREQUENCY.search(heading)]
    named = [
        index for index in named if _classify_heading(headings[index]) is not _Quantity.DECIBELS
    ] or named
    if not named and headings and _TIME.search(headings[0]):
        raise ContentError(
            ErrorCode.NOT_A_RESPONSE,
            f"has {headings[0]!r} in its first column: it is a signal, not a frequency response.",
        )
    if any(re.fullmatch(r"q|b0|a1", heading, re.IGNORECASE) for heading in headings):
        raise ContentError(
            ErrorCode.NOT_A_RESPONSE, "lists filters, not a response. Open it as coefficients."
        )
    return named[0] if named else next((index for index, heading in enumerate(headings) if heading), 0)


def _get_frequency_scale(table: TextTable, index: int) -> float:
    """Return the size in Hz of the unit in the column's heading, or else in the lines above the table."""
    heading = table.get_heading(index)
    if _NOT_HERTZ.search(heading):
        raise ContentError(
            ErrorCode.UNSUPPORTED, f"has {heading!r} in place of a frequency. Export the frequencies in Hz."
        )
    candidates = [heading, *_PREAMBLE_FREQUENCY_UNIT.findall(table.preamble)]
    if not (match := next(filter(None, map(_FREQUENCY_UNIT.search, candidates)), None)):
        return 1 / math.tau if re.search(r"(?i)omega|ω|angular", heading) else 1.0
    # "mhz" and "MHZ" are megahertz. Only the exact spelling "mHz" is millihertz.
    prefix = match[1] if match[0] == "mHz" else match[1].upper()
    unit = match[2].lower()
    return _SI_PREFIXES[prefix] / (math.tau if unit.startswith("rad") else 60 if unit.endswith("pm") else 1)


def _classify_heading(heading: str) -> _Quantity:
    for pattern, quantity in _QUANTITIES.items():
        if pattern.search(heading):
            return quantity
    unit = _BRACKETED_UNIT.search(heading)
    if unit and _AMPLITUDE_UNIT.fullmatch(unit[1]):
        return _Quantity.AMPLITUDE
    return _Quantity.UNSTATED


def _find_magnitude_columns(table: TextTable, frequency_index: int) -> dict[int, _Quantity]:
    """Return the columns that may be the response, by index. Those in dB take precedence."""
    indices = [index for index in range(table.width) if index != frequency_index and table.is_numeric(index)]
    if not indices and table.width > 1:
        indices = [1 - min(frequency_index, 1)]
    if not table.headings and table.width == 3:
        # The FRD layout: frequency, gain and phase.
        indices = indices[:1]
    # A second frequency column starts another curve, whose gains do not belong to the first.
    frequency_heading = table.get_heading(frequency_index)
    repeats = [index for index in indices if frequency_heading and table.headings[index] == frequency_heading]
    if repeats and any(row[frequency_index] != row[repeats[0]] for row in table.rows):
        raise ContentError(
            ErrorCode.MULTIPLE_TABLES, "holds several tables side by side. Keep only the one to match."
        )
    quantities = {
        index: _Quantity.DECIBELS
        if table.has_decibel_cells(index)
        else _classify_heading(table.get_heading(index))
        for index in indices
        if index not in repeats and (table.get_heading(index) or index > frequency_index)
    }
    in_db: dict[int, _Quantity] = {
        index: quantity for index, quantity in quantities.items() if quantity is _Quantity.DECIBELS
    }
    magnitudes: dict[int, _Quantity] = {
        index: quantity
        for index, quantity in quantities.items()
        if quantity not in (_Quantity.OTHER, _Quantity.IMAGINARY_PART)
        if quantity is not _Quantity.REAL_PART or quantities.get(index + 1) is _Quantity.IMAGINARY_PART
    }
    if quantities and not magnitudes:
        listed = ", ".join(repr(table.get_heading(index)) for index in quantities)
        raise ContentError(ErrorCode.NO_DATA, f"has no gains in dB and no linear magnitude, only {listed}.")
    return (
        in_db or {index: magnitudes[index] for index in magnitudes if index > frequency_index} or magnitudes
    )


def _infer_unit(table: TextTable, columns: list[Floats]) -> MagnitudeUnit:
    """Return dB if the values show it. Raises `SpecError` if they may be linear, complex or in ohms."""
    if re.search(r"(?i)(?<![a-z])(db|spl)", table.preamble) or any(map(_AUTOEQ.match, table.headings)):
        return MagnitudeUnit.DB
    columns = [column[np.isfinite(column)] for column in columns]
    is_small = np.abs(columns[0]).max(initial=0) <= _MAX_COMPLEX_PART
    if is_small and not table.headings and table.width == 3 and table.is_numeric(2):
        # A phase in degrees or radians does not stay this small, and an imaginary part does.
        third = np.nan_to_num(table.parse_column(2, is_frequency=False))
        if len(third) >= 8 and np.ptp(third) and np.abs(third).max() <= _MAX_COMPLEX_PART:
            raise ContentError(
                ErrorCode.AMBIGUOUS,
                "has no headings, and columns 2 and 3 may be real and imaginary parts. If so, add the "
                "headings 'frequency real imag'. Otherwise give the unit of column 2.",
                "unit",
            )
    if any(map(_is_evidently_db, columns)):
        return MagnitudeUnit.DB
    raise ContentError(
        ErrorCode.AMBIGUOUS,
        f"does not state the unit of its magnitudes, which run from {columns[0].min():.4g} to "
        f"{columns[0].max():.4g} and may be dB, linear or ohms. Give the unit: db or linear.",
        "unit",
    )


def _is_evidently_db(values: Floats) -> bool:
    if len(values) < 2 or values.min() < 0 or not np.ptp(values):
        return True
    is_typed_table = len(values) < 8 and not (values % 0.5).any()
    is_sound_pressure_level = values.min() >= 10 and 50 <= np.median(values) <= 150
    # A boost returns to 0 dB. A linear magnitude that reaches 0 has a passband near 1.
    has_unity_end = np.abs(values[[0, -1]] - 1).min() < 0.05
    is_boost = values.min() < 0.05 * values.max() and 2 < values.max() <= 30 and not has_unity_end
    return bool(is_typed_table or is_sound_pressure_level or is_boost)


def _convert_to_db(table: TextTable, index: int, quantity: _Quantity, values: Floats) -> Floats:
    """Return NaN where a value is missing, and -inf for a magnitude of 0. Pascals become dB SPL."""
    if quantity is _Quantity.DECIBELS:
        return values
    if quantity is _Quantity.REAL_PART:
        values = np.hypot(values, table.parse_column(index + 1, is_frequency=False))
    _reject_first_row(table, values < 0, index, "negative, which a linear magnitude cannot be")
    heading = table.get_heading(index)
    scale = 0.01 if re.search(r"(?i)%|percent", heading) else 1.0
    if (bracket := _BRACKETED_UNIT.search(heading)) and (unit := _AMPLITUDE_UNIT.fullmatch(bracket[1])):
        scale = _SI_PREFIXES.get(unit[1] or (unit[3] or "")[:-1], 1.0)
        scale /= _REFERENCE_PRESSURE_PA if (unit[2] or "").lower() == "pa" else 1
    with np.errstate(divide="ignore", over="ignore"):
        return (10 if quantity is _Quantity.POWER else 20) * np.log10(scale * values)


def _reject_first_row(table: TextTable, is_invalid: np.ndarray, index: int, cause: str) -> None:
    if is_invalid.any():
        row = int(is_invalid.argmax())
        cell = table.rows[row][index][:40]
        raise ContentError(
            ErrorCode.OUT_OF_RANGE,
            f"cannot be a response: on line {table.line_numbers[row]}, {cell!r} is {cause}.",
        )


def _describe_dropped_rows(frequencies_hz: Floats, usable: np.ndarray) -> list[str]:
    notes = []
    if missing_count := int((~usable).sum()):
        notes.append(f"{format_count(missing_count, 'row')} with no value left out.")
    distinct, counts = np.unique(frequencies_hz[usable], return_counts=True)
    if counts.max() > 1:
        notes.append(
            f"Repeated frequencies, such as {format_frequency(distinct[counts.argmax()])}, are averaged."
        )
    return notes
