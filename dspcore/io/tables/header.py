"""Reads the column names, units and settings in the lines above a table's data."""

import contextlib
import json
import re
from collections import Counter
from itertools import pairwise, zip_longest

from dspcore.io.tables.delimited import COMMENT_MARK, SPACES, CellKind, classify_cell, split_lines
from dspcore.io.tables.names import (
    is_counter_name,
    is_possible_time_name,
    is_time_name,
    is_unit,
    parse_time_unit,
)

VALUE_KINDS = (CellKind.NUMBER, CellKind.TIMESTAMP)
VICON_SECTIONS = ("Devices", "Trajectories", "Objects", "Joints", "Segments", "Model Outputs")

_MAX_HEADING_ROW_COUNT = 5
_BANNERS = ("***", "Step Information:")
_NAMES_LABEL = re.compile(r"\W*(?:headers?|columns?|fields)\W*", re.IGNORECASE)
_NAMES_SETTING = re.compile(r"\W*channel ?(?:title|name|label)s? ?[=:]", re.IGNORECASE)
_JSON_NAMES = re.compile(r'"columns?": ?(\[[^\[\]]*\])')


def pad_row(row: list[str], width: int) -> list[str]:
    return (row + [""] * width)[:width]


def parse_heading(
    header: list[str], separator: str, kinds: list[CellKind | None], *, has_row_numbers: bool = False
) -> tuple[list[str], list[str]]:
    """Return each column's name with its unit, and the other lines of `header`.

    The rows are read upwards, past any units, until one has the names.
    """
    lines = [
        line
        for line in _join_wrapped_lines(header)
        if re.search(r"\w", line) and not line.startswith(_BANNERS)
    ]
    value_indexes = [index for index, kind in enumerate(kinds) if kind in VALUE_KINDS]
    names: list[str] = []
    units: list[str] = []
    preamble = lines.copy()
    for line in lines[: -_MAX_HEADING_ROW_COUNT - 1 : -1]:
        row = split_heading(line, separator, len(kinds))
        if has_row_numbers and line.startswith('"') and kinds[-1] is not CellKind.MISSING:
            # R gives its column of row numbers no cell in the heading.
            shorter = split_heading(line, separator, len(kinds) - 1)
            row = ["", *shorter] if len(shorter) == len(kinds) - 1 else row
        upper, lower = (
            [pad_row(cells, len(kinds))[index] for index in value_indexes] for cells in (row, names)
        )
        if not any(upper) or len(row) > len(kinds) + 4 or _is_setting(row, bool(names)):
            break
        if not all(upper[1:]):
            if names or len(row) < len(value_indexes):
                break
            # OpenSim names each marker once, above the first of its axes.
            axes = pad_row(units, len(kinds))
            if (
                any(upper[:2])
                and not axes[0]
                and all(pad_row(row, len(kinds))[n] or axes[n] for n in value_indexes)
            ):
                markers = _fill_forward(pad_row(row, len(kinds)))
                row = [
                    f"{marker}: {axis}" if axis else marker
                    for marker, axis in zip(markers, axes, strict=True)
                ]
                names, units = row, []
            else:
                units = row
        elif not names:
            names = row
        elif _is_unit_row(lower, upper, is_last_row=not units and len(row) == len(names)):
            names, units = row, names
        else:
            break
        preamble.pop()
    if not names and all(is_unit(cell) or is_time_name(cell) for cell in units if cell):
        names, units = units, []
    if not any(names):
        return _find_json_names(lines, len(value_indexes)) or _find_names_setting(
            lines, separator, len(kinds)
        ), lines
    names = [append_unit(name, unit) for name, unit in zip_longest(names, units, fillvalue="")]
    return _add_channel_names(names, preamble, separator)


def _add_channel_names(names: list[str], preamble: list[str], separator: str) -> tuple[list[str], list[str]]:
    """Prefix repeated names, such as "X" or "Voltage", from the nearest line that makes them distinct."""
    counts = Counter(names)
    # Vicon names a device or a marker above its columns even if there is only one.
    is_vicon = names[1:2] == ["Sub Frame"]
    indexes = [
        index
        for index, name in enumerate(names)
        if name
        and (
            index > 1 if is_vicon else counts[name] > 1 and not (is_time_name(name) or parse_time_unit(name))
        )
    ]
    for line_index in reversed(range(len(preamble) if indexes else 0)[-100:]):
        row = pad_row(split_heading(preamble[line_index], separator, len(names)), len(names))
        prefixes = _fill_forward(["", *row[1:]] if indexes[0] else row)
        prefixed = {index: f"{prefixes[index]}: {names[index]}" for index in indexes}
        is_text = all(classify_cell(prefixes[index]) is CellKind.TEXT for index in indexes)
        is_setting = row[0].endswith((":", "=")) and not _NAMES_SETTING.match(row[0])
        if is_text and not is_setting and len(set(prefixed.values())) == len(indexes):
            del preamble[line_index]
            return [prefixed.get(index, name) for index, name in enumerate(names)], preamble
    return names, preamble


def _fill_forward(cells: list[str]) -> list[str]:
    previous = ""
    return [previous := cell or previous for cell in cells]


def _find_names_setting(lines: list[str], separator: str, width: int) -> list[str]:
    """LabChart lists its channels after "ChannelTitle=", without the time column."""
    for line in filter(_NAMES_SETTING.match, lines):
        names = split_lines([line], separator)[0][1:]
        if 0 <= width - len(names) <= 1:
            return [""] * (width - len(names)) + names
    return []


def _is_unit_row(lower: list[str], upper: list[str], *, is_last_row: bool) -> bool:
    """Accept recognized, blank or repeated units, and any units in the last row under distinct names."""
    has_counter_name = is_counter_name(lower[0]) and not is_counter_name(upper[0])
    if (_is_axis_name(lower[0]) or has_counter_name) and not is_unit(lower[0]):
        return False
    count = sum(not cell or is_unit(cell) or lower.count(cell) > 1 for cell in lower)
    is_under_axis = _is_axis_name(upper[0]) and not re.search(r"(?i)start|end|stop", upper[0])
    is_under_names = len(set(upper)) == len(upper) > 2 and CellKind.NUMBER not in map(classify_cell, upper)
    return count > len(lower) / 2 or (is_under_axis and count > 0) or (is_last_row and is_under_names)


def _is_axis_name(name: str) -> bool:
    return is_possible_time_name(name) or "freq" in name.lower()


def _is_setting(row: list[str], is_above_heading: bool) -> bool:
    """Match "Range=,10 V", "Length: 600 samples" or, above a row of units, "Horizontal Scale,0.001"."""
    if (
        re.search(r"[:=]$|: *\d", row[0])
        and classify_cell(row[0]) is CellKind.TEXT
        and not is_time_name(row[0])
    ):
        return True
    return is_above_heading and any(
        classify_cell(cell) in VALUE_KINDS and not cell.isdigit() for cell in row[1:]
    )


def _find_json_names(lines: list[str], width: int) -> list[str]:
    """OpenSignals lists the columns of each device in a line of JSON."""
    with contextlib.suppress(ValueError):
        lists = [json.loads(text) for line in lines for text in _JSON_NAMES.findall(line)]
        if len(names := [str(name) for cells in lists for name in cells]) == width:
            return names
    return []


def _join_wrapped_lines(lines: list[str]) -> list[str]:
    """Join the lines of a quoted name that a spreadsheet had wrapped in its cell."""
    joined: list[str] = []
    for line in lines:
        if joined and joined[-1].count('"') % 2 and '"' in line:
            joined[-1] += f" {line}"
        else:
            joined.append(line)
    return joined


def split_heading(line: str, separator: str, width: int) -> list[str]:
    """Return the cells of `line`, without a comment mark. Spaces must separate exactly `width` names."""
    if re.match(r'"?sep=', line, re.IGNORECASE):
        return []
    line = re.sub(rf"^\s*(?:{COMMENT_MARK}|; (?![^;]*;))+ *(?=[^\s,;])", "", line)
    row = split_lines([line], separator)[0]
    if len(row) == width + 1 and _NAMES_LABEL.fullmatch(row[0]):
        del row[0]
    # A serial monitor puts a timestamp before the row of names, as before every other.
    if row and classify_cell(row[0]) is CellKind.TIMESTAMP:
        row[0] = ""
    # Names with spaces in them: "Time (s) Level (V)", or set apart by wider gaps.
    has_split_name = any(cell.startswith(("(", "[")) and not is_unit(name) for name, cell in pairwise(row))
    if separator != SPACES or (len(row) == width and not has_split_name):
        return row
    for gap in (r"\s+(?![\s(\[])", r"\s{2,}|\t"):
        if len(row := re.split(gap, line.strip())) == width:
            return row
    return []


def append_unit(name: str, unit: str) -> str:
    symbol = re.sub(r"^[(\[] *(.*?) *[)\]]$", r"\1", unit.strip())
    is_new = classify_cell(symbol) is CellKind.TEXT and f"({symbol})" not in name
    return f"{name} ({symbol})" if name and is_new else name or symbol


def find_tabulated_settings(rows: list[list[str]]) -> dict[int, list[str]]:
    """Return settings whose value is below their name, such as Rigol's "Increment", by column index."""
    settings: dict[int, list[str]] = {}
    for upper, lower in pairwise(rows):
        for index, (name, value) in enumerate(zip(upper, lower, strict=False)):
            if classify_cell(value) is CellKind.NUMBER and classify_cell(name) is CellKind.TEXT:
                # Vicon heads each section with one word, and its rate alone on the next line.
                is_section = not any(upper[1:] + lower[1:]) and name in VICON_SECTIONS
                settings.setdefault(index, []).append(f"{'Rate' if is_section else name} {value}")
    return settings
