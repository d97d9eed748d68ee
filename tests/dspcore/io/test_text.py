import io

import pytest

from dspcore.errors import SpecError
from dspcore.io.text import (
    decode_text,
    escape_formula,
    is_binary_text,
    normalize_text,
    normalize_typography,
    read_sample,
)

TABLE = "time,volts\n0,1.5\n1,2.5\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_unicode_is_read_with_or_without_a_mark(encoding, end):
    text = "µV °C\n" + TABLE
    assert decode_text(text.replace("\n", end).encode(encoding)) == text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("text", ["µ", "±µ°²\n1\n", ".5\n.5\n", "–3,5 €\n", "Größe in µV\n" + TABLE, ""])
def test_short_text_with_symbols_is_decoded_exactly(text, encoding):
    assert decode_text(text.encode(encoding)) == text


@pytest.mark.parametrize(
    ("title", "encoding"),
    [
        ("Время, мс", "cp1251"),
        ("時間,電圧", "cp932"),
        ("时间,电压", "gbk"),
        ("시간,전압", "cp949"),
        ("Napětí", "cp1250"),
    ],
)
def test_other_code_pages_need_an_explicit_or_system_encoding(title, encoding, monkeypatch):
    text = f"{title}\n{TABLE}"
    assert decode_text(text.encode(encoding)).endswith(TABLE)
    assert decode_text(text.encode(encoding), encoding) == text
    monkeypatch.setattr("dspcore.io.text._CODE_PAGE", encoding)
    assert decode_text(text.encode(encoding)) == text
    assert decode_text(text.encode()) == text


@pytest.mark.parametrize("encoding", ["klingon", "base64", "idna", ""])
def test_an_unknown_encoding_is_rejected(encoding):
    with pytest.raises(SpecError) as caught:
        decode_text(b"1", encoding)
    assert caught.value.field == "encoding"


@pytest.mark.parametrize("byte_count", range(8, 40, 4))
def test_a_sample_ends_at_a_character_boundary(byte_count):
    text = "t,V 時間,電圧 µ " * 9
    assert text.startswith(decode_text(read_sample(io.BytesIO(text.encode()), byte_count)))


def test_typographic_characters_become_ascii():
    assert normalize_typography("“−１’000\u00a0µV”") == '"-1\'000 µV"'


def test_padding_and_colour_codes_are_dropped():
    assert normalize_text("\x1b[1;32m1.5\x1b[0m,\x002\n\ufeff3\x1a") == "1.5,2\n3"


def test_random_bytes_decode_and_look_binary(rng):
    assert all(is_binary_text(decode_text(rng.bytes(2000))) for _ in range(20))
    assert not is_binary_text(TABLE)


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-x", "@SUM(A1)", " \t=cmd"])
def test_a_label_never_becomes_a_formula(text):
    assert escape_formula(text) == "'" + text.strip()
