"""Arrays as Python, NumPy, MATLAB and C write them. The text is parsed, and never run."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dspcore.errors import DspError
from dspcore.formats.importers.context import (
    MAX_NESTING_DEPTH,
    make_number_error,
    quote_excerpt,
    validate_nesting_depth,
    validate_token_count,
    validate_value_count,
)
from dspcore.formats.importers.numbers import parse_literal
from dspcore.formats.importers.source_tokens import Token, tokenize
from dspcore.formats.importers.variables import (
    Content,
    Variable,
    is_known_name,
    parse_coefficient_label,
    split_variable_name,
)
from dspcore.io.errors import ContentError, ErrorCode

_CLOSERS = {"[": "]", "{": "}", "(": ")"}
_WRAPPERS = re.compile(
    r"(?:\w+\.)?(?:(?:as)?array|matrix|single|double|float\d*|complex\d+|u?int\d+)"
    # Macros that convert a real number to a word.
    r"|_?I?Q\d\d?|FRAC\d\d|[A-Z\d_]{0,30}(?:TO_?|2)(?:FIX|Q\d)[A-Z\d_]{0,30}|SIGMASTUDIOTYPE_\w{1,20}_CONVERT"
)
_C_TYPES = {
    8: re.compile(r"q7_t|u?int8_[tT]|char|[su]8"),
    16: re.compile(r"q15_t|u?int16_[tT]|short|fract16|[su]16"),
    32: re.compile(r"q31_t|u?int32_[tT]|fract32|[su]32"),
    None: re.compile(r"float|double|float\d+_t|real\d*_T|int|long|signed|unsigned|const"),
}
_UNSIGNED_TYPES = re.compile(r"uint\d+_[tT]|u\d+|unsigned|char")
"""Whether `char` is signed depends on the compiler."""
_STATEMENT_ENDS = ("\n", ";", "")


Value = NDArray[Any] | list["Value"]
"""An array, or the members of a list that are not all of one shape."""


def parse_source_code(text: str, lists: Mapping[str, NDArray[Any]]) -> tuple[list[Variable], bool]:
    """Return the variables, and whether a name is followed by numbers with no brackets, as a console prints.

    `text` and `lists` are the results of `extract_long_lists`.
    """
    return _SourceParser(tokenize(text), lists).parse()


class _SourceParser:
    def __init__(self, tokens: list[Token], lists: Mapping[str, NDArray[Any]]) -> None:
        self._tokens, self._position, self._lists = tokens, 0, lists
        self._variables: list[Variable] = []
        self._has_bare_rows = False
        self._values_by_name: dict[str, NDArray[Any]] = {}
        self._referenced_names: set[str] = set()
        self._word_bits: int | None = None
        self._is_unsigned = False
        self._processed_value_count = 0
        self._unnamed_array_end = -2
        """The token index at which the last unnamed array ended. Another may follow it on the same line."""
        self._applied_scalars: set[str] = set()

    def parse(self) -> tuple[list[Variable], bool]:
        while self._peek_token().kind != "end":
            start = self._position
            self._parse_statement()
            self._position = max(self._position, start + 1)
        # A scalar that an array's expression uses must not be applied to it again as a gain.
        variables = [variable for variable in self._variables if variable.name not in self._applied_scalars]
        return variables, self._has_bare_rows

    def _peek_token(self, offset: int = 0) -> Token:
        return self._tokens[min(self._position + offset, len(self._tokens) - 1)]

    def _find_token(self, texts: tuple[str, ...], max_count: int) -> int:
        """Return the offset of the first of `texts` among the next `max_count` tokens, or 0."""
        return next((n for n in range(max_count) if self._peek_token(n).text in texts), 0)

    def _accept_token(self, *texts: str) -> bool:
        is_match = self._peek_token().text in texts and self._peek_token().kind != "end"
        self._position += is_match
        return is_match

    def _parse_statement(self) -> None:
        token, starts_line = (
            self._peek_token(),
            self._position == 0 or self._peek_token(-1).text in _STATEMENT_ENDS,
        )
        starts_line |= self._position in (self._unnamed_array_end, self._unnamed_array_end + 1)
        if token.text in _STATEMENT_ENDS:
            self._word_bits, self._is_unsigned = None, False
        elif token.text == "for":
            # A loop's counter is often k, which would be read as a gain.
            self._position += self._find_token(("\n", "{", ""), 40) or 40
        elif token.kind == "define" and self._peek_token(1).kind == "name":
            self._position += 2
            self._parse_assignment(self._peek_token(-1).text, [])
        elif starts_line and (token.text in _CLOSERS or _WRAPPERS.fullmatch(token.text)):
            if self._is_array_start():
                self._parse_assignment("", [])
                self._unnamed_array_end = self._position
        elif token.kind == "name":
            self._word_bits = _get_word_bits(token.text) or self._word_bits
            self._is_unsigned |= bool(_UNSIGNED_TYPES.fullmatch(token.text))
            self._parse_declaration()

    def _parse_declaration(self) -> None:
        """`name = value` or `name: value`, where a C declaration has sizes and attributes before the `=`."""
        declared = self._position > 0 and self._peek_token(-1).kind == "name"
        name, start, sizes = self._peek_token().text, self._position, []
        self._position += 1
        while (opener := self._peek_token().text) in ("[", "("):
            if not (offset := self._find_token((_CLOSERS[opener],), 16)):
                break
            sizes.append("".join(self._peek_token(n).text for n in range(1, offset)))
            self._position += offset + 1
        if sizes and self._peek_token().kind == "name":
            self._position += self._find_token(("=", *_STATEMENT_ENDS), 12)
        is_modified = self._peek_token().text in ("*=", "/=", "+=", "-=")
        if (
            is_modified or (sizes and not declared and self._peek_token().text == "=")
        ) and self._is_coefficient(name):
            cause = (
                f"{quote_excerpt(name)} is changed after it is set. Print its final values, and import those."
            )
            self._replace_variable(name, Variable.from_error(name, self._make_error(cause)))
        elif self._accept_token("=", ":"):
            indexed = len(sizes) == 1 and not declared and sizes[0].isdigit() and name != "Out"
            self._parse_assignment(f"{name}[{sizes[0]}]" if indexed else name, sizes if declared else [])
        else:
            self._position = start

    def _parse_assignment(self, name: str, sizes: list[str]) -> None:
        while name and self._peek_token().text == "\n" and self._is_value_start(1):
            self._position += 1
        if [self._peek_token(1).text, self._peek_token(2).text] == ["*", "\n"]:
            # The common factor that MATLAB prints above an array.
            self._has_bare_rows = True
            return
        start, literal = self._position, self._is_array_start()
        self._referenced_names.clear()
        try:
            value = self._parse_sum(0)
        except DspError as error:
            # A computed denominator is recorded, or its numerator would be read as an FIR filter.
            is_feedback = split_variable_name(name)[0] is Content.DENOMINATOR or parse_coefficient_label(name)
            if (
                literal
                or self._is_coefficient(name)
                or (is_feedback and self._peek_token(start - self._position).text not in _STATEMENT_ENDS)
            ):
                self._variables.append(Variable.from_error(name, error))
            self._position = max(self._position, start) if literal else start
            return
        if isinstance(value, list) or value.size > 1:
            self._applied_scalars |= {
                used for used in self._referenced_names - {name} if self._values_by_name[used].size == 1
            }
        if isinstance(value, np.ndarray) and value.ndim == 0 and self._has_more_numbers():
            self._has_bare_rows |= is_known_name(name)
        elif isinstance(value, list):
            self._add_members(name, value, padded=bool(sizes))
        elif name or value.ndim:
            if len(sizes) == 2 and value.ndim == 1 and sizes[1].isdigit() and len(sizes[1]) < 6:
                width = int(sizes[1])
                value = value.reshape(-1, width) if width and not len(value) % width else value
            self._values_by_name[name] = value
            variable = replace(Variable.from_values(name, value, self._word_bits), is_signed=self._is_signed)
            if name in self._referenced_names:
                self._replace_variable(name, variable)
            else:
                self._variables.append(variable)

    @property
    def _is_signed(self) -> bool:
        return self._word_bits is not None and not self._is_unsigned

    def _is_coefficient(self, name: str) -> bool:
        """Whether `name` has been assigned, and is not a counter or an accumulator in the code."""
        is_named = (
            split_variable_name(name)[0] not in (None, Content.RATE)
            or parse_coefficient_label(name) is not None
        )
        return name in self._values_by_name and (self._values_by_name[name].size > 1 or is_named)

    def _add_members(self, name: str, members: list[Value], *, padded: bool) -> None:
        arrays = [member for member in members if isinstance(member, np.ndarray)]
        if len(arrays) < len(members):
            self._variables.append(Variable.from_error(name, DspError("An array's rows differ in length.")))
        elif all(array.ndim <= 1 for array in arrays):
            rows = [array.ravel().tolist() for array in arrays]
            width = max(map(len, rows))
            validate_token_count(width * len(rows))
            # C fills a short row with zeros.
            rows = [row + [0] * (width - len(row)) for row in rows] if padded else rows
            self._variables.append(
                replace(Variable.from_rows(name, rows, self._word_bits), is_signed=self._is_signed)
            )
        else:
            self._variables += [Variable.from_values("", array) for array in arrays]

    def _replace_variable(self, name: str, variable: Variable) -> None:
        variables = self._variables
        last = next((n for n in range(len(variables) - 1, -1, -1) if variables[n].name == name), None)
        if last is not None:
            variables[last] = replace(variable, word_bits=variables[last].word_bits)

    def _is_value_start(self, offset: int) -> bool:
        token = self._peek_token(offset)
        return token.kind == "number" or token.text in ("\n", "-", *_CLOSERS) or self._is_wrapper(offset)

    def _is_wrapper(self, offset: int) -> bool:
        return (
            bool(_WRAPPERS.fullmatch(self._peek_token(offset).text))
            and self._peek_token(offset + 1).text == "("
        )

    def _is_array_start(self) -> bool:
        """Whether the next tokens are opening brackets followed by a number."""
        opened = False
        for offset in range(4 * MAX_NESTING_DEPTH):
            token = self._peek_token(offset)
            opened |= token.text in ("[", "{")
            if token.text in self._lists or token.kind == "condition":
                return opened
            if token.kind == "number":
                after = [self._peek_token(offset + n).text for n in (1, 2)]
                return opened or after[0] == "," or after == ["*", "["]
            if not (token.text in ("\n", "-", "+", *_CLOSERS) or self._is_wrapper(offset)):
                return opened and (token.text == "]" or _is_c_type(token.text))
        return opened

    def _has_more_numbers(self) -> bool:
        offset = next((n for n in range(6) if self._peek_token(n).text not in (",", ";", "\n", "-", "+")), 0)
        return self._peek_token(offset).kind == "number"

    def _parse_sum(self, depth: int) -> Value:
        value = self._parse_product(depth)
        while (sign := self._peek_token()).text in ("+", "-"):
            # NumPy pads between a real part and its imaginary part.
            imaginary = self._peek_token(1).kind == "number" and self._peek_token(1).text.endswith(("i", "j"))
            if sign.follows_space and not self._peek_token(1).follows_space and not imaginary:
                break
            self._position += 1
            value = self._apply_operator(
                np.add if sign.text == "+" else np.subtract, value, self._parse_product(depth)
            )
        return value

    def _parse_product(self, depth: int) -> Value:
        value = self._parse_unary(depth)
        while (operator := self._peek_token().text) in ("*", "/"):
            self._position += 1
            value = self._apply_operator(
                np.multiply if operator == "*" else np.divide, value, self._parse_unary(depth)
            )
        return value

    def _apply_operator(self, operation: np.ufunc, left: Value, right: Value) -> Value:
        if isinstance(left, list) or isinstance(right, list) or min(left.size, right.size) != 1:
            raise self._make_error("arithmetic on two arrays is not supported. Print the result.")
        self._count_processed_values(max(left.size, right.size))
        with np.errstate(all="ignore"):
            return np.asarray(operation(left, right))

    def _count_processed_values(self, values: int) -> None:
        """Bound the work: a name can reference a large array repeatedly, whatever the text's size."""
        self._processed_value_count += values
        validate_value_count(self._processed_value_count // 2)

    def _parse_unary(self, depth: int) -> Value:
        validate_nesting_depth(depth)
        if self._accept_token("-"):
            return self._apply_operator(np.multiply, np.array(-1.0), self._parse_unary(depth + 1))
        if self._accept_token("+"):
            return self._parse_unary(depth + 1)
        if (
            self._peek_token().text == "("
            and _is_c_type(self._peek_token(1).text)
            and self._peek_token(2).text == ")"
        ):
            self._position += 3
            return self._parse_unary(depth + 1)
        value = self._parse_atom(depth)
        if self._accept_token("^"):
            value = self._apply_operator(np.power, value, self._parse_unary(depth + 1))
        if self._peek_token().kind == "transpose" and isinstance(value, np.ndarray):
            self._position += 1
            value = np.atleast_2d(value).T
        return value

    def _parse_atom(self, depth: int) -> Value:
        token = self._peek_token()
        if token.kind == "number" and (value := parse_literal(token.text, self._word_bits)) is not None:
            self._position += 1
            return np.array(value)
        if token.kind == "condition":
            raise self._make_error("an array holds #if or #else. Keep one branch.", ErrorCode.UNSUPPORTED)
        if self._is_wrapper(0):
            self._position += 1
        elif (
            token.text in self._values_by_name
            and token.kind == "name"
            and self._peek_token(1).text not in ("(", "[")
        ):
            self._position += 1
            self._referenced_names.add(token.text)
            self._count_processed_values(self._values_by_name[token.text].size)
            return self._values_by_name[token.text]
        if self._peek_token().text in _CLOSERS:
            return self._parse_brackets(depth + 1)
        if token.kind == "ellipsis":
            raise self._make_error("'...' replaces omitted values. Print them all.", ErrorCode.MISSING)
        if token.kind == "end":
            raise self._make_error("the text ends inside an array.")
        raise make_number_error(token.text, token.line)

    def _make_error(self, message: str, code: ErrorCode = ErrorCode.SYNTAX) -> DspError:
        return ContentError(code, message, value=self._peek_token().text, line=self._peek_token().line)

    def _parse_brackets(self, depth: int) -> Value:
        opener = self._peek_token().text
        self._position += 1
        if self._peek_token().text in self._lists and self._peek_token(1).text == _CLOSERS[opener]:
            self._position += 2
            return self._lists[self._peek_token(-2).text]
        rows: list[list[Value]] = [[]]
        explicit = False
        while not self._accept_token(_CLOSERS[opener]):
            if self._peek_token().text == "dtype":
                self._position += 3
            elif self._accept_token(";", "\n"):
                explicit |= self._peek_token(-1).text == ";"
                rows.append([])
            else:
                rows[-1].append(self._parse_sum(depth))
                if self._accept_token(",") and self._peek_token().text == "\n" and opener != "{":
                    self._position += 1
        rows = [row for row in rows if row]
        members = [member for row in rows for member in row]
        if opener == "(" and len(members) == 1:
            return members[0]
        # A newline starts a row in MATLAB, but in NumPy's output and in C it may be line wrapping.
        flat = all(isinstance(member, np.ndarray) and member.ndim == 0 for member in members)
        is_matrix = (
            flat and len(rows) > 1 and (explicit or len({len(row) for row in rows}) == 1 < len(rows[0]))
        )
        if is_matrix and (explicit or (opener == "[" and len(rows[0]) in (5, 6)) or _is_b_and_a(rows)):
            return _stack_values([_stack_values(row) for row in rows])
        return _stack_values(members)


def _is_b_and_a(rows: list[list[Value]]) -> bool:
    """Rows of b and a, or of several denominators, are recognized by a second row that starts with 1."""
    return bool(rows[1][0] == 1)


def _stack_values(members: list[Value]) -> Value:
    shapes = {member.shape if isinstance(member, np.ndarray) else None for member in members}
    if len(shapes) > 1 or None in shapes or any(shape and len(shape) > 3 for shape in shapes):
        return members
    return np.array(members)


def _get_word_bits(word: str) -> int | None:
    return next((bits for bits, names in _C_TYPES.items() if names.fullmatch(word)), None)


def _is_c_type(word: str) -> bool:
    return any(names.fullmatch(word) for names in _C_TYPES.values())
