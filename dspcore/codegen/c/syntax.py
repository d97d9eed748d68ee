"""Literals, tables and the header skeleton, shared by the two C formats."""

import math
import textwrap
from collections.abc import Iterable

import numpy as np

from dspcore.codegen.export import NEGATED_SIGN, Export, indent_lines, join_lines
from dspcore.datapath.block import Block
from dspcore.datapath.target import Arithmetic


def get_c_type(bits: int, arithmetic: Arithmetic) -> str:
    return f"int{bits}_t" if arithmetic.is_fixed else "float" if arithmetic is Arithmetic.F32 else "double"


def format_literal(value: float, arithmetic: Arithmetic) -> str:
    """Return the shortest literal that round-trips. A fixed-point `value` is an integer word."""
    if arithmetic.is_fixed:
        # 2147483648 is not an int, so its negation causes warnings.
        return "(-2147483647 - 1)" if value == -(2**31) else str(int(value))
    return f"{np.float32(value + 0.0)!s}f" if arithmetic is Arithmetic.F32 else repr(value + 0.0)


def format_literal_rows(block: Block, arithmetic: Arithmetic) -> list[list[str]]:
    """Return a block's coefficients as the target stores them."""
    values = block.get_stored_table(arithmetic.is_fixed)
    return [[format_literal(value, arithmetic) for value in row] for row in values.tolist()]


def wrap_literals(literals: Iterable[str]) -> list[str]:
    return textwrap.wrap(f"{', '.join(literals)},", 100, break_on_hyphens=False)


def write_braces(head: str, lines: Iterable[str], tail: str = "") -> list[str]:
    return [f"{head} {{".lstrip(), *indent_lines(lines), f"}}{tail}"]


def write_branches(condition: str, if_lines: list[str], else_lines: list[str]) -> list[str]:
    return [f"if ({condition}) {{", *indent_lines(if_lines), *write_braces("} else", else_lines)]


def write_struct(fields: list[str], name: str) -> str:
    return "\n".join(write_braces("typedef struct", fields, f" {name};"))


def write_header_file(export: Export, guard: str, usage: list[str], body: list[str]) -> str:
    comment = write_file_comment(export, usage)
    return join_lines([*comment, f"#ifndef {guard}", f"#define {guard}", "", *body, "", "#endif"])


def write_file_comment(export: Export, usage: list[str]) -> list[str]:
    return ["/*", *export.format_comments(" *", *usage, sign=_describe_sign(export)), " */", ""]


def _describe_sign(export: Export) -> str:
    has_other_coefficients = any(
        block.columns and "−a1" not in block.columns for block in export.section_stage.blocks
    )
    return (
        "as in the equations below; these are not biquad coefficients"
        if has_other_coefficients
        else NEGATED_SIGN
    )


def describe_overflow(export: Export) -> list[str]:
    round_off = export.verdict.round_off
    if round_off is None or (round_off.worst_case_headroom_db or 0) >= 0:
        return []
    worst_db = round_off.worst_case_headroom_db or 0
    return [
        "",
        f"Round-off aside, no input that peaks below {math.floor(10 * worst_db) / 10} dBFS can overflow.",
        "Overflow from a larger input saturates.",
    ]
