"""Biquads for miniDSP's advanced mode, as written by miniDSP and REW."""

import re

from dspcore.filters import Biquad, Stage
from dspcore.formats.importers.context import ImportContext, validate_token_count
from dspcore.formats.importers.numbers import parse_real
from dspcore.formats.importers.plausibility import Ratio
from dspcore.formats.importers.result import Topic
from dspcore.formats.importers.transfer_functions import build_series_stages
from dspcore.io.errors import ContentError, ErrorCode
from dspcore.units import format_count

TITLE = "miniDSP biquads"

_SIGNATURE = re.compile(r"\bbiquad ?\d{1,4}[\s,;:\"]{1,20}[ab][012] *=", re.IGNORECASE)
_ENTRY = re.compile(r"\bbiquad ?\d|\b([ab][012]) *= *((?:[^\s,;\"]|,(?=\d))*)", re.IGNORECASE)
_COEFFICIENT_NAMES = ("b0", "b1", "b2", "a1", "a2")


def can_read(text: str) -> bool:
    return bool(_SIGNATURE.search(text))


def read(text: str, context: ImportContext) -> list[Stage]:
    slots: list[tuple[int, dict[str, float]]] = []
    for line_number, line in enumerate(text.split("\n"), 1):
        for match in _ENTRY.finditer(line.partition("#")[0]):
            name = (match[1] or "").lower()
            if not name or not slots or name in slots[-1][1]:
                slots.append((line_number, {}))
                validate_token_count(5 * len(slots))
            if name:
                slots[-1][1][name] = parse_real(match[2], line_number)
    # A title that mentions "biquad 1" leaves an empty slot.
    while slots and not slots[0][1]:
        del slots[0]
    ratios: list[Ratio] = []
    for line_number, slot in slots:
        if missing := [name for name in _COEFFICIENT_NAMES if name not in slot]:
            raise ContentError(
                ErrorCode.MISSING, f"the biquad has no {missing[0]}.", value=missing[0], line=line_number
            )
        ratios.append(([slot["b0"], slot["b1"], slot["b2"]], [slot.get("a0", 1.0), slot["a1"], slot["a2"]]))
    used = [ratio for ratio in ratios if ratio != ([1, 0, 0], [1, 0, 0])]
    context.summary[Topic.LAYOUT] = f"{format_count(len(used), 'section')} of b0 b1 b2 a1 a2"
    if len(used) < len(ratios):
        context.summary[Topic.LAYOUT] += f"; {format_count(len(ratios) - len(used), 'unused slot')} omitted"
    return (
        build_series_stages(used, context, sign="negated", sign_origin="as miniDSP stores it")
        if used
        else [Biquad(1)]
    )
