"""Decodes and normalizes the text of every reader, and escapes text that a spreadsheet would evaluate."""

import locale
import re
import sys
from typing import BinaryIO

from dspcore.errors import SpecError

_CODE_PAGE = locale.getencoding() if sys.platform == "win32" else "cp1252"
_SAMPLE_BYTES = 4096
_INVISIBLE = re.compile(r"[\ufeff\u200b\x1a]|\x1b\[[\d;]{0,20}[A-Za-z]")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−‐‑‒–—", "-")
    | dict.fromkeys("“”„", '"')
    | dict.fromkeys("\u00a0\u202f\u2009", " ")
    | {"’": "'"}
    # Fullwidth forms
    | {chr(0xFEE0 + code): chr(code) for code in range(0x21, 0x7F)}
)


def validate_encoding(encoding: str | None) -> None:
    if encoding is not None:
        try:
            "0".encode(encoding).decode(encoding, "replace")
        except LookupError, ValueError:
            message = f"There is no text encoding {encoding!r}. Use a name such as cp1251, gbk or shift_jis."
            raise SpecError(message, "encoding") from None


def detect_encoding(content: bytes) -> str:
    """Return the encoding of a byte-order mark, or else the first of UTF-8 and a code page that is valid."""
    from charset_normalizer import from_bytes

    # `chunk_size=0` disables the language statistics, which misjudge short headers above numbers.
    # Latin-1 accepts every byte, so there is always a match.
    candidates = ["utf_8", "utf_16", "utf_32", _CODE_PAGE, "latin_1"]
    matches = from_bytes(content, steps=1, chunk_size=0, cp_isolation=candidates, preemptive_behaviour=False)
    return matches[0].encoding


def read_sample(file: BinaryIO, byte_count: int) -> bytes:
    """Read at most `byte_count` bytes, a multiple of 4, and end at a character boundary."""
    sample = file.read(byte_count)
    end = len(sample)
    while len(sample) == byte_count and end > 4 and sample[end - 1] >= 0x80:
        end -= 4
    return sample[:end]


def decode_text(content: bytes, encoding: str | None = None) -> str:
    """Return the normalized text. Raises `SpecError` only if `encoding` is unknown."""
    validate_encoding(encoding)
    return normalize_text(content.decode(encoding or detect_encoding(content), errors="replace"))


def normalize_text(text: str) -> str:
    """Convert line endings to "\\n". Remove byte-order marks, NUL, Ctrl-Z and ANSI colour codes.

    Without NUL, Latin text in UTF-16 or UTF-32 is legible even if it had no byte-order mark.
    """
    if any(character in text for character in "\ufeff\u200b\x00\x1a\x1b"):
        text = _INVISIBLE.sub("", text.replace("\0", ""))
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def normalize_typography(text: str) -> str:
    """Replace typographic dashes, quotation marks, spaces and fullwidth characters with ASCII."""
    return text if text.isascii() else text.translate(_TYPOGRAPHY)


def is_binary_text(text: str) -> bool:
    """Return whether over 2 % of the first characters are control characters."""
    sample = text[:_SAMPLE_BYTES]
    return len(_CONTROL.findall(sample)) > len(sample) / 50


def escape_formula(text: str) -> str:
    """Return `text` on one line, prefixed with an apostrophe if a spreadsheet would evaluate it.

    For labels only: it would also prefix a negative number. The caller does the CSV quoting.
    """
    line = " ".join(_CONTROL.sub(" ", text).split())
    return f"'{line}" if line.startswith(tuple("=+-@＝＋－＠")) else line
