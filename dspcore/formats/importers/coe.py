"""Xilinx .coe files: the taps of an FIR filter, in a stated radix."""

import re
from dataclasses import replace

from dspcore.errors import DspError
from dspcore.filters import Stage
from dspcore.formats.importers.assembly import assemble_stages
from dspcore.formats.importers.context import ImportContext, quote_excerpt
from dspcore.formats.importers.numbers import parse_real, to_signed_word
from dspcore.formats.importers.variables import Variable

TITLE = "Xilinx coefficient file"

_DATA = re.compile(
    r"^[ \t]{0,40}(?:coefdata|memory_initialization_vector)\s{0,40}=([^;]*)", re.IGNORECASE | re.MULTILINE
)
_RADIX = re.compile(
    r"^[ \t]{0,40}(?:memory_initialization_)?radix\s{0,40}=\s{0,40}(\d\d?)", re.IGNORECASE | re.MULTILINE
)
_WIDTH = re.compile(r"^[ \t]{0,40}coefficient_width\s{0,40}=\s{0,40}(\d\d?)", re.IGNORECASE | re.MULTILINE)
_BITS_PER_DIGIT = {2: 1, 16: 4}


def can_read(text: str) -> bool:
    return bool(_RADIX.search(text) and _DATA.search(text))


def read(text: str, context: ImportContext) -> list[Stage]:
    # A semicolon ends a statement, and the rest of its line is a comment.
    text = re.sub(r"(?m)^;.+|(?<=;).+", "", text)
    radix, width = (int(match[1]) if (match := pattern.search(text)) else 0 for pattern in (_RADIX, _WIDTH))
    words = match[1].replace(",", " ").split() if (match := _DATA.search(text)) else []
    if radix not in (10, *_BITS_PER_DIGIT) or not words:
        raise DspError(f"Expected radix 2, 10 or 16 and coefdata, got radix {radix} and {len(words)} values.")
    if radix == 10:
        values = list(map(parse_real, words))
    else:
        width = width or _BITS_PER_DIGIT[radix] * max(map(len, words))
        digits = re.compile(r"[01]{1,53}" if radix == 2 else r"[0-9a-fA-F]{1,13}")
        if invalid_word := next((word for word in words if not digits.fullmatch(word)), None):
            raise DspError(f"{quote_excerpt(invalid_word)} is not a word in radix {radix}.")
        values = [to_signed_word(int(word, radix), width) for word in words]
    context.stated = replace(context.stated, word_bits=width or None)
    taps = replace(Variable.from_values("taps", values, width or None), is_signed=True)
    return assemble_stages([taps], context)
