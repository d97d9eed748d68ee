"""JSON: this program's exports, pyfda's filter files, and files with conventional array names."""

import json
import re
from typing import Any

from dspcore.errors import DspError
from dspcore.filters import Stage
from dspcore.formats.importers.assembly import assemble_stages
from dspcore.formats.importers.context import (
    MAX_NESTING_DEPTH,
    ImportContext,
    make_number_error,
    quote_excerpt,
    validate_nesting_depth,
    validate_token_count,
    validate_value_count,
)
from dspcore.formats.importers.numbers import as_list, as_mapping, parse_literal
from dspcore.formats.importers.result import Topic
from dspcore.formats.importers.variables import (
    Content,
    Variable,
    parse_coefficient_label,
    split_variable_name,
)
from dspcore.io.errors import ContentError, ErrorCode

TITLE = "JSON"

_SIGNATURE = re.compile(r'\s*(?:\[\s*)?\{\s*"')
_TRAILING_COMMA = re.compile(r",(?=\s{0,200}[\]}])")
_PYFDA_UNITS_HZ = {"mHz": 1e-3, "Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
_DELAY_LINE_FIELDS = {"delay_samples": 0, "gain": 1, "feedforward": 0, "feedback": 0}


def can_read(text: str) -> bool:
    return bool(_SIGNATURE.match(text))


def load_json(text: str) -> object:
    try:
        return json.loads(_TRAILING_COMMA.sub("", text), parse_int=float)
    except json.JSONDecodeError as error:
        message = f"invalid JSON: {error.msg}."
        raise ContentError(ErrorCode.SYNTAX, message, value="JSON", line=error.lineno) from error
    except RecursionError as error:
        message = f"The nesting exceeds the limit of {MAX_NESTING_DEPTH} levels."
        raise ContentError(ErrorCode.LIMIT, message, value=MAX_NESTING_DEPTH) from error


def read(text: str, context: ImportContext) -> list[Stage]:
    content = load_json(text)
    is_own_chain = isinstance(content, dict) and "stages" in content and "written_by" in content
    slots = as_list(content)
    if slots and all("f_S" in slot and slot.keys() & {"ba", "sos"} for slot in map(as_mapping, slots)):
        content = _read_pyfda_slot(slots, context)
    elif isinstance(content, dict) and content.get("format") == "dsp-workbench-design":
        raise DspError("This is a design file. Save it with the suffix .dspw, and open that.")
    elif is_own_chain:
        assert isinstance(content, dict)
        content = {name: content.get(name) for name in ("fs", "stages")}
    variables: list[Variable] = []
    _collect_variables("", content, variables, 0)
    return assemble_stages(variables, context, in_series=is_own_chain)


def _read_pyfda_slot(slots: list[dict[str, Any]], context: ImportContext) -> dict[str, Any]:
    """Return the coefficients of one filter. pyfda's "Save all" writes a list of slots, the current first.

    `f_S` is in the displayed unit, `freq_specs_unit`. With a normalized unit the rate is unknown.
    """
    context.summary[Topic.FORMAT] = "a pyfda filter file"
    content = slots[0]
    if len(slots) > 1:
        options = {
            str(position): f"Slot {position}, {str(slot.get('info') or slot.get('ft') or 'unnamed')[:40]}"
            for position, slot in enumerate(slots, 1)
        }
        is_uniform = all(slot.get(key) == content.get(key) for slot in slots for key in ("ba", "sos", "f_S"))
        cause = f"The file holds {len(slots)} filters."
        content = slots[
            int(context.choose("pick", "Filter", options, "1" if is_uniform else None, cause)) - 1
        ]
    unit_hz, rate = _PYFDA_UNITS_HZ.get(str(content.get("freq_specs_unit"))), content["f_S"]
    context.stated_rate_hz = rate * unit_hz if unit_hz and isinstance(rate, float) else None
    name = "sos" if content.get("sos") else "ba"
    return {name: content.get(name)}


def _collect_variables(name: str, content: object, variables: list[Variable], depth: int) -> None:
    validate_nesting_depth(depth)
    validate_token_count(len(variables))
    if name == "delay_line" and isinstance(content, dict):
        allpass = content.get("allpass")
        row = [content.get(field, default) for field, default in _DELAY_LINE_FIELDS.items()]
        _collect_variables(
            "delay_lines", [*row, float(allpass is not None), allpass or 0.0], variables, depth + 1
        )
    elif isinstance(content, dict):
        # Once an object names its coefficients, the objects inside it are skipped as metadata.
        has_coefficients = any(
            isinstance(value, list) and _is_coefficient_key(key) for key, value in content.items()
        )
        for key, value in content.items():
            inherits_name = (
                name
                and not split_variable_name(name)[0]
                and isinstance(value, list)
                and _is_coefficient_key(key)
            )
            if not (has_coefficients and isinstance(value, dict)):
                _collect_variables(
                    f"{name}_{key}" if inherits_name and name != "stages" else key,
                    value,
                    variables,
                    depth + 1,
                )
    elif isinstance(content, list) and any(isinstance(member, dict) for member in content):
        for member in content:
            _collect_variables("", member, variables, depth + 1)
    elif isinstance(content, list):
        variables.append(_parse_array(name, content))
    elif (value := _parse_scalar(content)) is not None:
        variables.append(Variable.from_values(name, value))
    elif parse_coefficient_label(name):
        variables.append(Variable.from_error(name, make_number_error(name)))


def _is_coefficient_key(key: str) -> bool:
    return key == "sections" or split_variable_name(key)[0] not in (None, Content.RATE)


def _parse_array(name: str, content: list[object]) -> Variable:
    nested = [member for member in content if isinstance(member, list)]
    rows = nested if len(nested) == len(content) else [content]
    validate_value_count(len(rows) * max(map(len, rows), default=0))
    values = [[value for member in row if (value := _parse_scalar(member)) is not None] for row in rows]
    if sum(map(len, values)) < sum(map(len, rows)):
        # A list of strings is an error only where numbers are expected.
        if _is_coefficient_key(name) or any(values):
            return Variable.from_error(name, DspError(f"A value in {quote_excerpt(name)} is not a number."))
        return Variable.from_values(name, [])
    return Variable.from_rows(name, values)


def _parse_scalar(content: object) -> complex | None:
    """JSON has no complex numbers, so they are stored as strings."""
    if isinstance(content, str):
        return parse_literal(content.replace(" ", ""))
    return content if isinstance(content, float | int) and not isinstance(content, bool) else None
