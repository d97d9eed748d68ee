"""Human-readable JSON: indented, with each list of numbers on one line."""

import json

import msgspec


def format_json(content: object) -> str:
    return _format_value(content, "\n") + "\n"


def _format_value(value: object, newline: str) -> str:
    inner = newline + "  "
    if isinstance(value, dict) and value:
        items = (f"{inner}{json.dumps(key)}: {_format_value(item, inner)}" for key, item in value.items())
        return f"{{{','.join(items)}{newline}}}"
    if isinstance(value, list | tuple) and value:
        if isinstance(value[0], int | float):
            # The standard library is twenty times as slow at numbers, and holds the GIL meanwhile.
            return msgspec.json.format(msgspec.json.encode(value, enc_hook=float), indent=0).decode()
        return f"[{','.join(inner + _format_value(item, inner) for item in value)}{newline}]"
    return json.dumps(value)
