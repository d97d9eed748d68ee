"""MATLAB's filter coefficient files, in decimal, hexadecimal or binary."""

import re
import struct

from dspcore.filters import Stage
from dspcore.formats.importers.assembly import assemble_stages
from dspcore.formats.importers.comments import StatedFacts
from dspcore.formats.importers.context import ImportContext, make_unsupported_error, quote_excerpt
from dspcore.formats.importers.numbers import to_signed_word
from dspcore.formats.importers.result import Topic
from dspcore.formats.importers.table import parse_table
from dspcore.io.errors import ContentError, ErrorCode

TITLE = "MATLAB filter coefficient file"

_SIGNATURE = re.compile(r"^(?:% *Coefficient Format *:|SOS Matrix *:)", re.IGNORECASE | re.MULTILINE)
_RADIX = re.compile(r"Coefficient Format *: *(Hex|Bin)", re.IGNORECASE)
_WORD_FORMAT = re.compile(
    r"^% *(Numerator|Denominator|Scale Values) *: *([su])(\d\d?),(-?\d{1,3})", re.MULTILINE
)
_OTHER_STRUCTURE = re.compile(r"Filter Structure *: *((?:Lattice|Parallel|State-Space|Coupled)[^\n]{0,40})")


def can_read(text: str) -> bool:
    return bool(_SIGNATURE.search(text))


def read(text: str, context: ImportContext) -> list[Stage]:
    if match := _OTHER_STRUCTURE.search(text):
        raise make_unsupported_error("structure", match[1].strip(), "Convert it to SOS in MATLAB.")
    if match := _RADIX.search(text):
        text = _convert_to_decimal(text, 16 if match[1].lower() == "hex" else 2, context)
    # The numbers are already scaled, even if they are integers and the header states a word format.
    context.is_quantized = bool(_WORD_FORMAT.search(text))
    context.stated = StatedFacts(mentions_fir=context.stated.mentions_fir)
    in_series = bool(re.search(r"Filter Structure *:[^\n]{0,80}(?:Cascade|Sections)", text))
    has_several_filters = len(re.findall(r"SOS Matrix *:", text, re.IGNORECASE)) > 1 and "Cascade" not in text
    return assemble_stages(
        parse_table(text, context), context, in_series=in_series and not has_several_filters
    )


def _convert_to_decimal(text: str, radix: int, context: ImportContext) -> str:
    """Words are IEEE floats, unless the header gives fixed-point formats such as "s16,14"."""
    formats = {
        name: (sign == "s", int(bits), int(fraction_bits))
        for name, sign, bits, fraction_bits in _WORD_FORMAT.findall(text)
    }
    kind = "fixed-point words, scaled as the header says" if formats else "IEEE floating-point words"
    context.summary[Topic.SCALE] = f"{'hexadecimal' if radix == 16 else 'binary'} {kind}"
    lines, heading = [], ""
    for line_number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if line.rstrip().endswith(":") and not line.startswith("%"):
            heading = line.strip(" \t:").title()
        elif words and heading and re.fullmatch(r"[0-9a-fA-F]+", words[0]):
            parts = (
                ["Numerator"] * 3 + ["Denominator"] * len(words)
                if heading == "Sos Matrix"
                else [heading] * len(words)
            )
            try:
                values = [
                    _decode_word(word, radix, formats[part] if formats else None)
                    for word, part in zip(words, parts, strict=False)
                ]
            except (KeyError, ValueError, OverflowError) as error:
                cause = "is not a row of float32 or float64 words, or of words that the header describes"
                message = f"{quote_excerpt(line.strip())} {cause}. Export in decimal."
                raise ContentError(ErrorCode.SYNTAX, message, line=line_number) from error
            line = " ".join(map(repr, values))
        lines.append(line)
    return "\n".join(lines)


def _decode_word(word: str, radix: int, word_format: tuple[bool, int, int] | None) -> float:
    bits = len(word) * (4 if radix == 16 else 1)
    if word_format is None:
        return float(struct.unpack({32: ">f", 64: ">d"}[bits], int(word, radix).to_bytes(bits // 8))[0])
    signed, length, fraction_bits = word_format
    if not 0 <= bits - length < 4:
        raise ValueError(word)
    return (to_signed_word(int(word, radix), length) if signed else int(word, radix)) * 2.0**-fraction_bits
