"""The tokens of source code, with long lists of plain numbers converted in bulk."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dspcore.formats.importers.context import validate_token_count, validate_value_count
from dspcore.formats.importers.numbers import UNSIGNED, parse_literal

_MIN_LONG_LIST_LENGTH = 3100
"""More than any table of sections holds, so a list this long can only be taps."""

_TOKEN = re.compile(
    rf"""(?P<define>\#[ \t]*define\b)
    |(?P<condition>\#(?:if|ifdef|ifndef|else|elif)\b[^\n]*)
    |(?P<transpose>(?<=[\])])\.?'(?![\w']))
    |(?P<skip>/\*.*?(?:\*/|\Z)|\"\"\".*?(?:\"\"\"|\Z)|(?://|[%\#])[^\n]*|[ \t"']+|\\\n|>>+)
    |(?P<ellipsis>\.\.\.[ \t]*(?:%[^\n]*)?\n?)
    |(?P<number>(?:0[xX][0-9a-fA-F]+|{UNSIGNED})(?:\w|\.(?![.*/]))*)
    |(?P<name>[^\W\d]\w*(?:(?:\.|->|::)[^\W\d]\w*)*)
    |(?P<mark>\.?[*/]=?|[-+=!<>]=|.)""",
    re.VERBOSE | re.DOTALL,
)
_LONG_LIST = re.compile(rf"(?<=[\[{{(])[^\[\]{{}}()]{{{2 * _MIN_LONG_LIST_LENGTH},}}+(?=[\]}})])")
_LIST_COMMENT = re.compile(r"/\*[^*]{0,200}\*/|(?://|%|\# |\.\.\.)[^\n]*|\\\n")
_LIST_PREFIX = "_long_list_"


class Token(NamedTuple):
    kind: str
    text: str
    line: int
    follows_space: bool
    """Whether white space comes before it, which in MATLAB distinguishes `1 -2` from `1 - 2`."""


def extract_long_lists(text: str) -> tuple[str, dict[str, NDArray[Any]]]:
    """Convert each long list of plain numbers in bulk, and replace it in `text` with its generated name."""
    lists: dict[str, NDArray[Any]] = {}

    def replace_list(match: re.Match[str]) -> str:
        body = _LIST_COMMENT.sub(" ", match[0])
        words = body.replace(",", " ").replace(";", " ").split()
        if len(words) < _MIN_LONG_LIST_LENGTH or 0 < body.count(";") < len(words) - 1:
            return match[0]
        validate_value_count(len(words) + sum(map(len, lists.values())))
        try:
            values = np.array([float(word.removesuffix("f")) for word in words])
        except ValueError:
            values = np.array(list(map(parse_literal, words)))
        if values.dtype == object:
            return match[0]
        lists[name := f"{_LIST_PREFIX}{len(lists)}"] = values
        # The comment keeps the line numbers of what follows.
        return name + "/*" + "\n" * match[0].count("\n") + "*/"

    return _LONG_LIST.sub(replace_list, text), lists


def tokenize(text: str) -> list[Token]:
    tokens: list[Token] = []
    line, follows_space, number_count = 1, False, 0
    for match in _TOKEN.finditer(text):
        kind, lexeme = match.lastgroup or "", match[0]
        is_continuation = kind == "ellipsis" and lexeme.endswith("\n") and tokens and tokens[-1].text != "\n"
        if kind == "skip" or is_continuation:
            follows_space = True
        else:
            tokens.append(Token(kind, lexeme.lstrip(".") if kind == "mark" else lexeme, line, follows_space))
            follows_space = lexeme == "\n"
            number_count += kind == "number"
            validate_token_count(max(number_count, len(tokens) // 8))
        line += lexeme.count("\n")
    return [*tokens, *[Token("end", "", line, True)] * 4]
