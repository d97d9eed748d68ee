"""Any other text: arrays in source code, or rows of numbers."""

import re
from dataclasses import replace

from dspcore.filters import Stage
from dspcore.formats.importers.assembly import assemble_stages
from dspcore.formats.importers.comments import get_text_ends
from dspcore.formats.importers.context import ImportContext, make_unsupported_error
from dspcore.formats.importers.numbers import parse_real
from dspcore.formats.importers.result import Topic
from dspcore.formats.importers.source_code import parse_source_code
from dspcore.formats.importers.source_tokens import extract_long_lists
from dspcore.formats.importers.table import parse_table
from dspcore.formats.importers.variables import Variable, parse_coefficient_label
from dspcore.io.errors import ContentError, ErrorCode

TITLE = "table of numbers"

_C_DECLARATION = re.compile(r"\]\s{0,40}=\s{0,200}\{|#define ")
_C_STATEMENTS = re.compile(r"\)\s{0,40}\{")
_C_COMMENT = re.compile(r"(?m)^[ \t]{0,40}/\*(?s:.*?)(?:\*/|\Z)")
_C_ARRAY_BODY = re.compile(r"\s*\(?-?[\d.]{1,30}\)? {0,9}\* {0,9}\(?-?[\d.]")
_UNSUPPORTED_C_EXPORT = re.compile(r"_taps\[|_DELAY_1(?:_DELAY)? \d|_NUM_FORWARD \d|_svf(?:_coeffs)?\[")
_OWN_C_VARIABLE = re.compile(r"(?:_coeffs|_POST_SHIFT|_SAMPLE_RATE_HZ)$")
_OWN_NEON_VARIABLE = re.compile(r"_neon$|^probe(?:_input)?$")
_REW_IMPULSE_HEADER = re.compile(r"(\S{1,40}) // Sample interval \(seconds\)(?s:.{0,400}?)\* Data start")
_VERILOG = re.compile(r"(?m)^[ \t]{0,40}endmodule\b|\b\d{1,2}'s?(?:d\d|h[\da-fA-F]|b[01])")
_NUMBERED_SECTIONS = re.compile(r"^Section #? ?\d", re.MULTILINE)
_OTHER_ASSIGNMENTS = {
    r"'(\w{1,40})', *(?=\[)": r"; \1 = ",  # MATLAB's pairs of names and values
    r": *(?:&?\[[^=\n]{1,30}\]|[\w.]{1,30}(?:\[[^=\n]{1,30}\])?) *=(?= *&?\[)": " =",  # Rust, typed Python
    r": {0,9}\w{1,40}(?: ?\([^()\n]{1,40}\))? {0,9}:=": " =",  # VHDL
    r"\bnew \w{1,10} ?(?:\[\w{0,10}\]){1,2}": "",  # Java, C#
    r"> (\w{1,60}) *\{": r"> \1 = {",  # C++
    r"<- *c(?=\()": "= ",  # R
    r"(?m)^\$(\w{1,40})$": r"\1 =",  # R's console
    r"(?m)^ {0,3}\[1\](?= +-?\d)|\n {0,3}\[\d{1,3}\](?= +-?\d)": "",
}
"""Substitutions that rewrite other languages' assignments as `name = values`."""


def can_read(text: str) -> bool:
    return True


def read(text: str, context: ImportContext) -> list[Stage]:
    if _VERILOG.search(get_text_ends(text)):
        remedy = "Open the design, or import its coefficients as a list, JSON or a .coe file."
        raise make_unsupported_error("language", "Verilog", remedy)
    if header := _REW_IMPULSE_HEADER.search(text[:4000]):
        context.stated_rate_hz = round(1 / max(parse_real(header[1]), 1e-12), 3) or None
        columns = parse_table(text[header.end() :], context)
        return assemble_stages([replace(variable, name="taps") for variable in columns], context)
    # The body of a C array is often kept in a file of its own, under a comment.
    if _C_ARRAY_BODY.match(_strip_c_comments(get_text_ends(text))):
        text = f"{{{_strip_c_comments(text)}\n}}"
    text, lists = extract_long_lists(text)
    ends = get_text_ends(text)
    # Skip the slower source code parser for a long column of taps.
    is_long_table = ends is not text and not lists and not re.search(r"(?m)^[^#%/\n]{0,200}[\[{]", ends)
    for pattern, replacement in {} if is_long_table else _OTHER_ASSIGNMENTS.items():
        text = re.sub(pattern, replacement, text)
    ends = get_text_ends(text)
    if not is_long_table and re.search(r"[\[{(=#]", ends):
        variables, has_bare_rows = parse_source_code(text, lists)
        if _C_DECLARATION.search(ends) or _C_STATEMENTS.search(_strip_c_comments(ends)):
            return _assemble_c_program(variables, ends, context)
        if not has_bare_rows and any(map(_has_coefficients, variables)):
            context.is_source_code = True
            context.summary[Topic.FORMAT] = "arrays in Python, NumPy or MATLAB notation"
            return assemble_stages(variables, context, in_series="DSP Workbench" in ends)
    is_parallel = bool(re.search(r"(?m)^\W?parallel\W{1,3}b0", ends))
    in_series = len(_NUMBERED_SECTIONS.findall(ends)) > 1 or "DSP Workbench" in ends
    variables = parse_table(_strip_c_comments(text), context)
    return assemble_stages(variables, context, is_parallel=is_parallel, in_series=in_series)


def _assemble_c_program(variables: list[Variable], text: str, context: ImportContext) -> list[Stage]:
    is_own_export = "DSP Workbench" in text
    if is_own_export and _UNSUPPORTED_C_EXPORT.search(text):
        message = "Of this program's C exports, only a cascade of sections and taps can be imported."
        raise ContentError(ErrorCode.UNSUPPORTED, message, value="C")
    context.is_source_code = True
    context.summary[Topic.FORMAT] = "MATLAB's C header" if "MWSPT_NSEC" in text else "arrays in C"
    variables = [
        variable
        for variable in variables
        if not _is_metadata(variable) and (variable.name or not variable.error)
    ]
    if is_own_export and "_process(" in text:
        # The other arrays and variables belong to the generated functions.
        variables = [variable for variable in variables if _OWN_C_VARIABLE.search(variable.name)]
    elif is_own_export:
        # The Neon table of a CMSIS-DSP header repeats the sections, and its probe is no filter.
        variables = [variable for variable in variables if not _OWN_NEON_VARIABLE.search(variable.name)]
    if any(variable.name and variable.values.size > 1 for variable in variables):
        # If an array is declared, unnamed brackets belong to the code that uses it.
        variables = [variable for variable in variables if variable.name]
    if "SIGMASTUDIOTYPE" in text:
        # SigmaStudio defines each parameter's address, type and word beside its value.
        variables = [variable for variable in variables if variable.name.endswith("_VALUE")] or variables
    return assemble_stages(variables, context, in_series=is_own_export, is_program=True)


def _strip_c_comments(text: str) -> str:
    return _C_COMMENT.sub(lambda match: "\n" * match[0].count("\n"), text) if "/*" in text else text


def _has_coefficients(variable: Variable) -> bool:
    return (
        variable.values.size > 1 or bool(variable.error) or parse_coefficient_label(variable.name) is not None
    )


def _is_metadata(variable: Variable) -> bool:
    """MATLAB's headers list the length of each row, 1, 3, 1, ..."""
    values = variable.values.ravel().tolist()
    lengths = len(values) > 2 and len(values) % 2 and set(values[::2]) == {1} and set(values[1::2]) <= {2, 3}
    is_numerator = (
        values == [1, 2, 1]
        and variable.word_bits is None
        and not re.search(r"(?i)l$|len|size", variable.name)
    )
    return bool(lengths and not is_numerator)
