"""Tells from a file's bytes how its text is encoded, and when that cannot be told."""

import codecs
import re

WESTERN = "cp1252"

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_BINARY_FORMATS = {
    b"PK\x03\x04": "a zip archive or an Office document",
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF-": "a PDF",
    b"PAR1\x15": "a Parquet file",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
}
_COMMON_CODE_PAGES = [
    *(f"cp{number}" for number in (*range(1250, 1259), 850, 866, 874, 932, 949, 950)),
    *("gb18030", "euc_jp", "koi8_r", "mac_roman"),
]
_MIN_COHERENCE = 0.4

# The high byte of a UTF-16 letter in an alphabetic script is one of these; UTF-8 text has few.
_ALPHABET_HIGH_BYTES = bytes([*range(0x0A), 0x0E, 0x10, 0x1E])
_MIN_SHARE_OF_HIGH_BYTES = 0.8

# Nearly any bytes decode as Windows-1252. These are the traces that other code pages leave.
_NOT_WESTERN = re.compile(
    r"""
    (?=[^\x00-\x7f])
    (?: [À-ÖØ-öø-ÿ]{4} | (?<!\w)[À-ÖØ-öø-ÿ]{2,3}(?!\w)       # Cyrillic, Greek, Hebrew, Arabic
      | [ŠšŽžŸÐðÞþÝýƒˆ˜¤¦¨¬¯¸] | [õÕ](?![eE]) | ì(?=[a-z])  # Central European, Turkish, Mac
      | ø[íìá] | (?<!\w)è(?=[aeiou]) | (?<=[a-z]{2})[¹³](?=[a-z])
      | (?<=[A-Za-z])[‚„†‡‰‹›¡¢£¥§©ª±¶¹³º¼½¾¿÷](?=[A-Za-z])  # a symbol inside a word
      | (?<=[a-z])[‚¿] | [¡-¿][À-ÿ][¡-¿]                     # DOS, Polish, East Asian
      | ‚[^\x00-\x7f] | (?<=[a-z])”(?=[a-zß-ÿ])              # Japanese, DOS
      | (?<=[ij])[êû](?!\w)                                  # Polish, Baltic
      | [ÂÃ][\xa0-¿] | â€                                    # UTF-8 further down the file
    )
    """,  # noqa: RUF001
    re.VERBOSE,
)


def binary_format(start: bytes) -> str | None:
    return next((name for magic, name in _BINARY_FORMATS.items() if start.startswith(magic)), None)


def evident_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16 or UTF-32, give away."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if b"\0" not in start:
        return None
    order = "le" if start[1::2].count(0) > start[0::2].count(0) else "be"
    for encoding in ("utf-32-le", "utf-32-be"):
        if _decode_start(start, encoding):
            return encoding
    text = _decode_start(start, f"utf-16-{order}")
    if not text or len(start) % 2:
        return None
    high_bytes = start[1::2] if order == "le" else start[0::2]
    other_bytes = high_bytes.translate(None, _ALPHABET_HIGH_BYTES)
    is_alphabetic = 1 - len(other_bytes) / len(high_bytes) >= _MIN_SHARE_OF_HIGH_BYTES
    is_ideographic = "\n" in text and _decode_start(start, "utf-8") is None
    return f"utf-16-{order}" if is_alphabetic or is_ideographic else None


def first_doubtful_character(western_text: str) -> int | None:
    """Where text decoded as Windows-1252 stops looking like a Western European language."""
    trace = _NOT_WESTERN.search(western_text)
    return trace.start() if trace else None


def likely_code_page(sample: bytes) -> str | None:
    """A guess that is good enough to suggest, but not to act on."""
    import charset_normalizer

    match = charset_normalizer.from_bytes(sample, cp_isolation=_COMMON_CODE_PAGES).best()
    return match.encoding if match and match.coherence >= _MIN_COHERENCE else None


def _decode_start(start: bytes, encoding: str) -> str | None:
    try:
        return codecs.getincrementaldecoder(encoding)().decode(start)
    except UnicodeDecodeError:
        return None
