"""Streams a file as text: decoded, without a byte-order mark, and with every line ending a LF."""

import codecs
import io
import logging
from collections.abc import Iterator

from fanfold.errors import InputError
from fanfold.inputs import encodings
from fanfold.inputs.limits import MAX_BYTES_PER_CHARACTER, exceeds, too_large
from fanfold.inputs.source import Source

logger = logging.getLogger(__name__)

CHUNK_BYTES = 256 * 1024
_DOS_END_OF_FILE = "\x1a"
_CODE_PAGE_EXAMPLES = "cp1252 (Western), cp1250 (Central European) or cp1251 (Cyrillic)"


def require_known_encoding(encoding: str) -> None:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(
            f'No encoding is named "{encoding}". Give --encoding a name such as cp1252 or cp932.'
        ) from None


def read_chunks(source: Source) -> Iterator[str]:
    line_endings = io.IncrementalNewlineDecoder(None, translate=True)
    with source.path.open("rb") as file:
        data = file.read(CHUNK_BYTES)
        decoder = _Decoder(source, start=data)
        is_first = True
        while data:
            following = file.read(CHUNK_BYTES)
            text = line_endings.decode(decoder.decode(data, not following), not following)
            if is_first:
                text = text.lstrip("\ufeff")
            yield text if following else text.removesuffix(_DOS_END_OF_FILE)
            data, is_first = following, False


def read_lines(source: Source) -> Iterator[tuple[int, str]]:
    """Yield numbered lines without their endings, and give up early on an oversized one."""
    limit = source.max_document_bytes
    surely_fits = limit // MAX_BYTES_PER_CHARACTER
    number = 1
    unfinished = io.StringIO()
    for chunk in read_chunks(source):
        *lines, rest = chunk.split("\n")
        if lines:
            lines[0] = unfinished.getvalue() + lines[0]
            unfinished = io.StringIO()
        for line in lines:
            if len(line) > surely_fits and exceeds(line, limit):
                raise too_large(source.line(number), limit)
            yield number, line
            number += 1
        unfinished.write(rest)
        if unfinished.tell() > limit:
            raise too_large(source.line(number), limit)
    if last := unfinished.getvalue():
        if exceeds(last, limit):
            raise too_large(source.line(number), limit)
        yield number, last


class _Decoder:
    """Takes a file for UTF-8 until it proves otherwise, which may be far from its start."""

    def __init__(self, source: Source, start: bytes) -> None:
        if kind := encodings.binary_format(start):
            raise InputError(
                f"{source.label}: this is {kind}, not text. "
                "Give the file its proper suffix, or save it as text."
            )
        self._source = source
        self._bytes_read = 0
        self._is_guess = False
        encoding = encodings.evident_encoding(start) or _unlike_ascii(source.encoding)
        self._may_be_code_page = encoding is None
        self._use(encoding or "utf-8")

    def decode(self, data: bytes, final: bool) -> str:
        self._bytes_read += len(data)
        return self._decode(data, final)

    def _decode(self, data: bytes, final: bool) -> str:
        try:
            text = self._decoder.decode(data, final)
        except UnicodeDecodeError as error:
            if self._may_be_code_page and self._suits_a_code_page(error):
                return self._switch_to_code_page(error.object, final)
            raise self._undecodable(error.object, error.start) from None
        if not text.isascii():
            self._may_be_code_page = False
            if self._is_guess and (at := encodings.first_doubtful_character(text)) is not None:
                raise self._undecodable(text.encode(encodings.WESTERN), at)
        return text

    def _suits_a_code_page(self, error: UnicodeDecodeError) -> bool:
        # Sound UTF-8 before the fault means a damaged or a mixed file, unless the user says
        # otherwise: two-byte code pages often begin with a pair that is valid by chance.
        return self._source.encoding is not None or error.object[: error.start].isascii()

    def _switch_to_code_page(self, data: bytes, final: bool) -> str:
        self._may_be_code_page = False
        self._is_guess = self._source.encoding is None
        self._use(self._source.encoding or encodings.WESTERN)
        text = self._decode(data, final)
        if self._is_guess:
            logger.warning(
                "%s is not UTF-8, and is read as Windows-1252. --encoding chooses another.",
                self._source.path,
            )
        return text

    def _use(self, encoding: str) -> None:
        self._encoding = encoding
        self._decoder = codecs.getincrementaldecoder(encoding)()

    def _undecodable(self, data: bytes, at: int) -> InputError:
        place = self._source.line(self._line_at(self._bytes_read - len(data) + at))
        if not self._is_guess:
            return InputError(
                f"{place}: byte 0x{data[at]:02X} is not valid {self._encoding}. The file is "
                "damaged or in another encoding: save it as UTF-8, or name that with --encoding."
            )
        likely = encodings.likely_code_page(data)
        advice = f"perhaps {likely}" if likely else f"such as {_CODE_PAGE_EXAMPLES}"
        return InputError(
            f"{place}: the text is not UTF-8. It is damaged, or its code page is unclear: save it "
            f"as UTF-8, or name the code page with --encoding, {advice}."
        )

    def _line_at(self, offset: int) -> int:
        """Read the file again to count its lines, which costs a sound file nothing."""
        decoder = codecs.getincrementaldecoder(self._encoding)("replace")
        text = io.IncrementalNewlineDecoder(decoder, translate=True)
        line = 1
        with self._source.path.open("rb") as file:
            while data := file.read(min(CHUNK_BYTES, offset - file.tell())):
                line += text.decode(data, final=file.tell() == offset).count("\n")
        return line


def _unlike_ascii(encoding: str | None) -> str | None:
    """An encoding whose bytes can pass for UTF-8 has to be used from the first byte."""
    if encoding is None:
        return None
    name = codecs.lookup(encoding).name
    if name in ("utf-16", "utf-32"):
        return f"{name}-le"
    return name if name.startswith(("utf", "iso2022")) else None
